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

from risjax import limits
from risjax.beamforming.drop import band_rates
from risjax.beamforming.schemes import scheme_of
from risjax.channels.defaults import needs_snr, room_for
from risjax.channels.each import common_grid, for_schemes
from risjax.channels.propagation import model_of
from risjax.channels.radio import Radio
from risjax.channels.wideband import Band
from risjax.checks.registry import METHOD
from risjax.checks.user_functions import Own
from risjax.compute.batching import Tree, concatenated, each
from risjax.compute.devices import ROOM_BYTES
from risjax.compute.serial import split_key
from risjax.compute.styles import Style, for_its_device
from risjax.geometry.families import Family
from risjax.geometry.plane import length
from risjax.geometry.room import USER_HEIGHT, Panels, Room, blockers, serving_first
from risjax.geometry.sampling import RoomFamily, random_users
from risjax.geometry.sight import is_possible_height
from risjax.placement.context import Survey, surveying
from risjax.solvers.placers import Placer, place
from risjax.studies.rooms import draw_room, example_room, owner, stage_keys, sweep_room

COVERAGE_SCALE, RATE_SCALE = 1.0, 100.0  # of histograms; a bin is 0.002 wide at 1 bit/s/Hz
_TRACED_LINK_BYTES = 2**17
_BRIEF_ROOMS, _LIGHT_ROOMS = 5000, 100_000  # up to which each style's slower code still pays


class Study(Protocol):
    """A pytree of settings, and a function of a room's key."""

    def __call__(self, key: PRNGKeyArray) -> Any: ...

    def room_bytes(self) -> int: ...

    def effort(self) -> float:
        """Roughly a room's work, where a search for two panels in the paper's room is one."""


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

    @for_its_device
    def __call__(self, key: PRNGKeyArray) -> Any:
        room = draw_room(self.family, key)
        survey, placed = place_all(key, room, self.placers, self.panels)
        shares = survey.coverages(placed) + _nan_if_misplaced(room, self.placers, placed)
        return (shares, shares[:, None]) if self.distribution else shares

    def room_bytes(self) -> int:
        cells = math.prod(np.broadcast_to(self.placers[0].grid, 2).tolist())
        on_all_walls = [p for p in self.placers if {"mounts", "radio"} & {*METHOD.takes(p.method)}]
        steps = max((p.mounts for p in on_all_walls), default=0)
        return max(ROOM_BYTES, (6 * _obstacles(self.family) + steps) * cells // 8)

    def effort(self) -> float:
        viewers = 2 * _obstacles(self.family)
        subsets = sum(math.comb(viewers, p.count) for p in self.placers if p.method != "greedy")
        plain = all(p.method in ("random", "greedy", "full-search") for p in self.placers)
        spots = 1 + 50 * getattr(self.family, "panel_width", 0)
        size = self.room_bytes() / ROOM_BYTES * spots
        return size * max(1, viewers / 10, subsets / 100) * (1 if plain else 30)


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

    @for_its_device
    def __call__(self, key: PRNGKeyArray) -> Any:
        room, placed, misplaced = self.furnished(key)
        if not self.distribution:
            return self.rates(key, room, placed) + misplaced
        rates = self.each_drop(key, room, placed[0], self._user_rates)[:, 0] + misplaced
        return rates.sum(axis=-1).mean(axis=0)[None, None], jax.lax.collapse(
            rates.swapaxes(0, 1), 1
        )

    def furnished(self, key: PRNGKeyArray) -> tuple[Room, list[Panels], ArrayLike]:
        """The room, each placer's panels, and NaN or zero to add to what comes of them."""
        room = serving_first(room_for(self.radio, draw_room(self.family, key)), self.station)
        placed = place_all(key, room, self.placers, self.panels)[1]
        return room, placed, _nan_if_misplaced(room, self.placers, placed)

    def rates(self, key: PRNGKeyArray, room: Room, placed: Sequence[Panels]) -> Array:
        def over_drops(added: Panels) -> Array:
            sums = self.each_drop(key, room, added, lambda *drop: self._user_rates(*drop).sum(-1))
            return sums.mean(axis=0)

        return each(over_drops, jax.tree.map(lambda *x: jnp.stack(x), *placed))

    def each_drop(
        self, key: PRNGKeyArray, room: Room, added: Panels, work: Callable[[Array, Band], Tree]
    ) -> Tree:
        """`work(the scheme's key, the drop)`, stacked."""
        panels = added if self.panels is None else concatenated(self.panels, added)
        height = height_of_users(self.family, self.user_height)

        def drop(key: PRNGKeyArray) -> Tree:
            user_key, link_key, scheme_key = split_key(key, 3)
            users = random_users(user_key, room, self.users, height=height)
            return work(scheme_key, Band(link_key, room, panels, users, self.radio, self.station))

        return each(drop, split_key(stage_keys(key)[2], self.drops))

    def _user_rates(self, key: PRNGKeyArray, band: Band) -> Float[Array, "schemes snr K"]:
        return jnp.stack([x.rates for x in band_rates(self.schemes, key, band, self.snr_db)])

    def landmarks(self, room: Room) -> dict[str, Any]:
        """What a data set keeps of the room."""
        kept = {"base_station": room.stations[0], "circles": room.circles, "walls": room.walls}
        if room.heights is not None:
            kept["circle_heights"] = jnp.minimum(room.heights.circles, room.height)
            kept["wall_heights"] = jnp.minimum(room.heights.walls, room.height)
        return kept

    def link_bytes(self) -> int:
        """Of the channels of one drop, subcarrier and base station."""
        antennas = self.radio.chains * math.prod(self.radio.subarray_elements)
        count = self._panel_count()
        return 8 * count * math.prod(common_grid(self.radio, count)) * antennas

    def room_bytes(self) -> int:
        radio = for_schemes(self.radio, panels := self._panel_count())
        may_scan = any(scheme_of(one)._scans for one in self.schemes)
        scans = may_scan * (1 if radio.pilots is None else np.size(self.snr_db))
        link = max(
            self.link_bytes(), 4 * panels * math.prod(radio.panel_beams) * self.users * scans
        )
        if model_of(radio)._traces:
            link += _TRACED_LINK_BYTES * (self.users + panels * (1 + self.users))
        if self._climbs() and radio.subcarriers > 1:
            link += min(self.link_bytes() * radio.subcarriers, 8 * limits.KEPT_BAND_ENTRIES)
        if radio.estimator:  # a cascade for each antenna of each user
            rows = self.users * math.prod(radio.user_elements) * np.size(self.snr_db)
            link += rows * 4 * self.link_bytes()
        if radio.interference:
            link *= len(example_room(self.family, with_obstacles=False).stations)
        return int(max(link, ROOM_BYTES, self._placing()[0]))

    def effort(self) -> float:
        drop = self.room_bytes() / ROOM_BYTES * (1 if needs_snr(self.radio) else 30)
        climbs = 50 * np.size(self.snr_db) * self._climbs()
        noise = 10 * (self.radio.pilots is not None)
        solves = 30 * np.size(self.snr_db) * (self.radio.precoder in ("wmmse", "joint"))
        slots = self.users * self.radio.chains if self.radio.scheduler else 1
        work = self.radio.subcarriers + climbs + noise + solves
        return self._placing()[1] + self.drops * drop * slots * work

    def _placing(self) -> tuple[int, float]:
        """Its bytes and its effort."""
        study = CoverageStudy(self.family, self.placers)
        return study.room_bytes(), study.effort()

    def _climbs(self) -> bool:
        return any(scheme_of(one)._climbs for one in self.schemes)

    def _panel_count(self) -> int:
        return self.placers[0].count + (0 if self.panels is None else len(self.panels.mask))


def style_for(effort: float) -> Style | None:
    return "brief" if effort <= _BRIEF_ROOMS else "light" if effort <= _LIGHT_ROOMS else None


def place_all(
    key: PRNGKeyArray, room: Room, placers: Sequence[Placer], panels: Panels | None = None
) -> tuple[Survey, list[Panels]]:
    """Each placer's panels. They share one grid and survey, and each recipe's weights."""
    key, weights = stage_keys(key)[1], {p.network.recipe: p.network for p in placers if p.network}
    with surveying(room, panels, placers[0].grid, max(p.count for p in placers)) as survey:
        sharing = [
            p.replace(network=weights[p.network.recipe]) if p.network else p for p in placers
        ]
        return survey, [place(placer, key, survey) for placer in sharing]


def height_of_users(family: Any, given: float | None = None) -> float:
    return getattr(owner(family), "user_height", USER_HEIGHT) if given is None else given


def _obstacles(family: Any) -> int:
    if isinstance(family, RoomFamily):
        return family.count
    room = sweep_room(family, 0)
    return len(room.circles) + len(jax.eval_shape(blockers, room).mask)


def _nan_if_misplaced(room: Room, placers: Sequence[Placer], placed: Sequence[Panels]) -> ArrayLike:
    """Or else zero. A user's panel at NaN would pass for one that merely lights nothing."""
    own = [panels for p, panels in zip(placers, placed, strict=True) if callable(p.method)]
    return jnp.where(_can_hang(room, concatenated(*own)), 0.0, jnp.nan) if own else 0.0


@jax.jit
def _can_hang(room: Room, panels: Panels) -> Array:
    position, facing, mask = panels
    sound = jnp.isfinite(position).all(axis=1) & (jnp.abs(length(facing) - 1) <= 0.01)
    return jnp.all(sound & is_possible_height(room, position[:, 2]) | ~mask)
