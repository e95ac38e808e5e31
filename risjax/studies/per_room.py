"""What a sweep works out for one room."""

import math
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import PRNGKeyArray

from risjax.channels.system import model_of, resolve
from risjax.checks.user_functions import Own
from risjax.compute.devices import ROOM_BYTES
from risjax.compute.meshes import on_any_mesh
from risjax.compute.stages import Stage, as_one
from risjax.geometry.families import Family
from risjax.geometry.room import Panels, Room, blockers
from risjax.geometry.sampling import RoomFamily
from risjax.placement.methods import method_of
from risjax.radio.radio import Radio
from risjax.radio.terminals import common_panel
from risjax.solvers.placers import Placer
from risjax.studies.placing import nan_if_misplaced, place_all
from risjax.studies.rate_stages import Furnishing, Linking, Rating
from risjax.studies.rooms import draw_room, sweep_room

COVERAGE_SCALE, RATE_SCALE = 1.0, 100.0  # of histograms; a bin is 0.002 wide at 1 bit/s/Hz
_TRACED_LINK_BYTES, _KEPT_BYTES = 2**17, 2**19


class Study(Protocol):
    """A pytree of settings, and a function of a room's key."""

    def __call__(self, key: PRNGKeyArray) -> Any: ...

    def room_bytes(self) -> int:
        """Roughly, to choose the first batch. The compiler has the last word on an accelerator."""


class StagedStudy(struct.PyTreeNode):
    """A `Study` that runs as several programs."""

    def stages(self) -> list[Stage]:
        """The last ones."""
        raise NotImplementedError

    def joined(self, results: list[Any], xp: Any = np) -> Any:
        """Its result from theirs, after any leading axis of rooms."""
        raise NotImplementedError

    def room_bytes(self) -> int:
        raise NotImplementedError

    def __call__(self, key: PRNGKeyArray) -> Any:
        return self.joined(as_one(self.stages(), key), jnp)


class CoverageStudy(struct.PyTreeNode):
    """From a room's key to the coverage that each placer reaches in it."""

    family: Family
    placers: tuple[Placer, ...]
    panels: Panels | None = None
    distribution: bool = struct.field(pytree_node=False, default=False)
    """Whether the result is a pair, with the values [placers, 1] to count in a histogram."""

    @property
    def histogram_scale(self) -> float | None:
        return COVERAGE_SCALE if self.distribution else None

    @on_any_mesh
    def __call__(self, key: PRNGKeyArray) -> Any:
        room = draw_room(self.family, key)
        survey, placed = place_all(key, room, self.placers, self.panels)
        shares = survey.coverages(placed) + nan_if_misplaced(room, self.placers, placed)
        return (shares, shares[:, None]) if self.distribution else shares

    def room_bytes(self) -> int:
        cells = math.prod(np.broadcast_to(self.placers[0].grid, 2).tolist())
        on_all_walls = [
            p for p in self.placers if {"mounts", "radio"} & {*method_of(p.method).needs}
        ]
        steps = max((p.mounts for p in on_all_walls), default=0)
        return max(ROOM_BYTES, (6 * _obstacles(self.family) + steps) * cells // 8)


class RateStudy(StagedStudy):
    """From a room's key to its mean sum rate [placers, schemes, SNRs] over its drops."""

    family: Family
    schemes: tuple[str | Own, ...] = struct.field(pytree_node=False)
    users: int = struct.field(pytree_node=False)
    drops: int = struct.field(pytree_node=False)
    placers: tuple[Placer, ...]
    radio: Radio
    snr_db: ArrayLike
    panels: Panels | None = None
    user_height: float | None = struct.field(pytree_node=False, default=None)
    station: int = struct.field(pytree_node=False, default=0)
    distribution: bool = struct.field(pytree_node=False, default=False)
    """Whether the result is a pair, with the users' rates [SNRs, n] to count in a histogram."""
    every_chain: bool = struct.field(pytree_node=False, default=False)
    """For the record: whether its scheme uses all chains of a fully digital base station."""
    metric: str | Own | None = struct.field(pytree_node=False, default=None)
    """In place of the sum rate."""

    @property
    def histogram_scale(self) -> float | None:
        return RATE_SCALE if self.distribution else None

    def stages(self, setting: Stage | None = None) -> list[Stage]:
        """One for each scheme. All get the same channels."""
        setting, linking = setting or Stage(self.furnishing()), self.linking()
        given = Stage(linking, (setting,)) if self._kept_bytes() else setting
        kept = self.distribution, self.metric
        ratings = (Rating(linking, self.snr_db, one, *kept) for one in self.schemes)
        return [Stage(rating, (given,)) for rating in ratings]

    def joined(self, results: list[Any], xp: Any = np) -> Any:
        means, each_user, _ = zip(*results, strict=True)
        mean = xp.stack(means, axis=-2)
        return (mean, each_user[0]) if self.distribution else mean

    def furnishing(self) -> Furnishing:
        who = self.users, self.drops, self.user_height, self.station
        return Furnishing(self.family, self.placers, self.panels, *who, model_of(self.radio).traces)

    def linking(self) -> Linking:
        return Linking(self.radio, self.station)

    def landmarks(self, room: Room) -> dict[str, Any]:
        """What a data set keeps of the room."""
        kept = {
            "base_station": room.stations[self.station],
            "circles": room.circles,
            "walls": room.walls,
        }
        if room.heights is not None:
            kept["circle_heights"] = jnp.minimum(room.heights.circles, room.height)
            kept["wall_heights"] = jnp.minimum(room.heights.walls, room.height)
        return kept

    def link_bytes(self) -> int:
        """Of the channels of one drop, subcarrier and base station."""
        system, count = resolve(self.radio), self._panel_count()
        antennas = system.stations.usual.chains * system.stations.usual.size
        elements = count * math.prod(common_panel(system.panels, count).elements)
        times = 1 if system.travel is None else 2
        return 8 * times * elements * (antennas + elements * system.ris_to_ris)

    def room_bytes(self) -> int:
        radio, size = self.radio, self.link_bytes()
        if model_of(radio).traces:
            size += _TRACED_LINK_BYTES * (self.users + self._panel_count() * (1 + self.users))
        if radio.estimator:  # a cascade for each user at each SNR
            size += 4 * self.users * np.size(self.snr_db) * self.link_bytes()
        placing = CoverageStudy(self.family, self.placers).room_bytes() if self.placers else 0
        return int(max(size, placing, ROOM_BYTES, self._kept_bytes()))

    def _kept_bytes(self) -> int:
        """Of the channels that a stage keeps for a room, or zero if they are too many to keep."""
        count = self.drops * max(len(self.placers), 1)
        size = count * max(self.link_bytes(), 1)
        return size if count == 1 or size <= _KEPT_BYTES else 0

    def _panel_count(self) -> int:
        return self.placers[0].count + (0 if self.panels is None else len(self.panels.mask))


def _obstacles(family: Any) -> int:
    if isinstance(family, RoomFamily):
        return family.count
    room = sweep_room(family, 0)
    return len(room.circles) + len(jax.eval_shape(blockers, room).mask)
