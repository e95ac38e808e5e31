"""What a sweep works out for one room."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from risjax.beamforming.drop import rates_of, transmitting
from risjax.beamforming.schemes import scheme_of
from risjax.channels.defaults import room_for
from risjax.channels.drops import Drop
from risjax.channels.system import System, model_of, resolve
from risjax.checks.user_functions import Own
from risjax.compute.batching import concatenated, each, stacked
from risjax.compute.cpu import Tree
from risjax.compute.devices import ROOM_BYTES
from risjax.compute.draws import split_key
from risjax.compute.meshes import on_any_mesh
from risjax.geometry.families import Family
from risjax.geometry.plane import length
from risjax.geometry.room import USER_HEIGHT, Panels, Room, blockers, serving_first
from risjax.geometry.sampling import RoomFamily, random_users
from risjax.geometry.sight import is_possible_height
from risjax.placement.methods import method_of
from risjax.placement.survey import Placed, Survey
from risjax.radio.radio import Radio
from risjax.radio.terminals import common_panel
from risjax.solvers.placers import Placer, place
from risjax.studies.rooms import draw_room, owner, stage_keys, sweep_room

COVERAGE_SCALE, RATE_SCALE = 1.0, 100.0  # of histograms; a bin is 0.002 wide at 1 bit/s/Hz
_TRACED_LINK_BYTES = 2**17


class Study(Protocol):
    """A pytree of settings, and a function of a room's key."""

    def __call__(self, key: PRNGKeyArray) -> Any: ...

    def room_bytes(self) -> int:
        """Roughly, to choose the first batch. The compiler has the last word on an accelerator."""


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
        shares = survey.coverages(placed) + _nan_if_misplaced(room, self.placers, placed)
        return (shares, shares[:, None]) if self.distribution else shares

    def room_bytes(self) -> int:
        cells = math.prod(np.broadcast_to(self.placers[0].grid, 2).tolist())
        on_all_walls = [
            p for p in self.placers if {"mounts", "radio"} & {*method_of(p.method).needs}
        ]
        steps = max((p.mounts for p in on_all_walls), default=0)
        return max(ROOM_BYTES, (6 * _obstacles(self.family) + steps) * cells // 8)


class RateStudy(struct.PyTreeNode):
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

    @property
    def histogram_scale(self) -> float | None:
        return RATE_SCALE if self.distribution else None

    @on_any_mesh
    def __call__(self, key: PRNGKeyArray) -> Any:
        room, placed, misplaced = self.furnished(key)
        if not self.distribution:
            return self.rates(key, room, placed) + misplaced
        rates = self.each_drop(key, room, placed[0], self._user_rates)[:, 0] + misplaced
        return rates.sum(axis=-1).mean(axis=0)[None, None], jax.lax.collapse(
            rates.swapaxes(0, 1), 1
        )

    def furnished(self, key: PRNGKeyArray) -> tuple[Any, list[Panels], ArrayLike]:
        """The room, each placer's panels, and NaN or zero to add to what comes of them."""
        room = room_for(self.radio, draw_room(self.family, key))
        placed = place_all(key, serving_first(room, self.station), self.placers, self.panels)[1]
        return room, [x.panels for x in placed], _nan_if_misplaced(room, self.placers, placed)

    def rates(self, key: PRNGKeyArray, room: Room, placed: Sequence[Panels]) -> Array:
        def over_drops(added: Panels) -> Array:
            sums = self.each_drop(key, room, added, lambda *drop: self._user_rates(*drop).sum(-1))
            return sums.mean(axis=0)

        return each(over_drops, stacked(placed))

    def each_drop(
        self, key: PRNGKeyArray, room: Any, added: Panels, work: Callable[[Array, Drop], Tree]
    ) -> Tree:
        """`work(the scheme's key, the drop)`, stacked."""
        panels = added if self.panels is None else concatenated(self.panels, added)
        system, stations = self.system(room), transmitting(self.radio, room, self.station)

        def drop(key: PRNGKeyArray) -> Tree:
            user_key, link_key, scheme_key = split_key(key, 3)
            users = self.draw_users(user_key, room)
            return work(scheme_key, Drop(link_key, room, panels, users, system, stations))

        return each(drop, split_key(stage_keys(key).drops, self.drops))

    def system(self, room: Any) -> System:
        return resolve(self.radio, room)

    def draw_users(self, key: PRNGKeyArray, room: Any) -> Float[Array, "K 3"]:
        height = height_of_users(self.family, self.user_height)
        return random_users(key, room, self.users, height=height)

    def _user_rates(self, key: PRNGKeyArray, drop: Drop) -> Float[Array, "schemes snr K"]:
        """All schemes get the same channels."""
        links, schemes = drop.links(), map(scheme_of, self.schemes)
        return jnp.stack([rates_of(one, key, drop, links, self.snr_db).rates for one in schemes])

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
        return 8 * count * math.prod(common_panel(system.panels, count).elements) * antennas

    def room_bytes(self) -> int:
        radio, size = self.radio, self.link_bytes()
        if model_of(radio).traces:
            size += _TRACED_LINK_BYTES * (self.users + self._panel_count() * (1 + self.users))
        if radio.estimator:  # a cascade for each user at each SNR
            size += 4 * self.users * np.size(self.snr_db) * self.link_bytes()
        placing = CoverageStudy(self.family, self.placers).room_bytes() if self.placers else 0
        return int(max(size, placing, ROOM_BYTES))

    def _panel_count(self) -> int:
        return self.placers[0].count + (0 if self.panels is None else len(self.panels.mask))


def place_all(
    key: PRNGKeyArray, room: Room, placers: Sequence[Placer], panels: Panels | None = None
) -> tuple[Survey, list[Placed]]:
    """Each placer's panels. They share one grid and survey."""
    survey = Survey(room, panels, placers[0].grid, max(p.count for p in placers))
    return survey, [place(placer, stage_keys(key).placement, survey) for placer in placers]


def height_of_users(family: Any, given: float | None = None) -> float:
    return getattr(owner(family), "user_height", USER_HEIGHT) if given is None else given


def _obstacles(family: Any) -> int:
    if isinstance(family, RoomFamily):
        return family.count
    room = sweep_room(family, 0)
    return len(room.circles) + len(jax.eval_shape(blockers, room).mask)


def _nan_if_misplaced(room: Room, placers: Sequence[Placer], placed: Sequence[Placed]) -> ArrayLike:
    """Or else zero. A user's panel at NaN would pass for one that merely lights nothing."""
    own = [found.panels for p, found in zip(placers, placed, strict=True) if callable(p.method)]
    return jnp.where(_can_hang(room, concatenated(*own)), 0.0, jnp.nan) if own else 0.0


@jax.jit
def _can_hang(room: Room, panels: Panels) -> Array:
    position, facing, mask = panels
    sound = jnp.isfinite(position).all(axis=1) & (jnp.abs(length(facing) - 1) <= 0.01)
    return jnp.all(sound & is_possible_height(room, position[:, 2]) | ~mask)
