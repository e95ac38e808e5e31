"""Mean coverage and mean sum rate over many rooms.

Room i of a seed is the same in every sweep, and so are its users and scattered paths. Sweeps that
share a seed are therefore compared in pairs.
"""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from risjax import limits
from risjax.beams.rating import link_snr_db, scheme_rates
from risjax.channels.models import ignored_by_channel, link_of
from risjax.channels.radio import Radio
from risjax.checks.arrays import Snrs, on_host
from risjax.checks.calls import checked
from risjax.checks.doors import METHOD, Method, Scheme
from risjax.checks.own import Own, stamped
from risjax.checks.values import GridSize, Seed
from risjax.compute.averaging import Estimate, job_of, mean_of
from risjax.compute.batching import each
from risjax.compute.devices import ROOM_BYTES
from risjax.compute.mapping import prepared
from risjax.compute.serial import split_key
from risjax.compute.styles import Style, hurried
from risjax.errors import InputError, require_range
from risjax.geometry.plane import length
from risjax.geometry.positions import possible_heights
from risjax.geometry.raster import GRID
from risjax.geometry.room import USER_HEIGHT, Panels, Room, blockers, join_panels, serving_first
from risjax.geometry.sampling import RoomFamily, random_users
from risjax.geometry.sight import is_possible_height
from risjax.learning.networks import Network
from risjax.learning.pretrained import network_for
from risjax.learning.suits import unknown_sizes
from risjax.names import Progress
from risjax.placement.candidates import MOUNT_STEP
from risjax.placement.survey import Survey, surveying
from risjax.planning.placers import Placer, make_placer, place
from risjax.studies.records import FIRST_ROOMS, agreed, own_functions
from risjax.studies.rooms import Family, draw_room, example_room, owner, stage_keys, sweep_room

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

    def __call__(self, key: PRNGKeyArray) -> Float[Array, " placers"]:
        room = draw_room(self.family, key)
        survey, placed = place_all(key, room, self.placers, self.panels)
        return survey.coverages(placed) + _nan_if_misplaced(room, self.placers, placed)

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

    def __call__(self, key: PRNGKeyArray) -> Float[Array, "placers schemes snr"]:
        room = serving_first(draw_room(self.family, key), self.station)
        placed = place_all(key, room, self.placers, self.panels)[1]
        return self.rates(key, room, placed) + _nan_if_misplaced(room, self.placers, placed)

    def rates(self, key: PRNGKeyArray, room: Room, placed: Sequence[Panels]) -> Array:
        def over_drops(added: Panels) -> Array:
            panels = added if self.panels is None else join_panels(self.panels, added)
            keys = split_key(stage_keys(key)[2], self.drops)
            return each(lambda key: self._drop(key, room, panels), keys).mean(axis=0)

        return each(over_drops, jax.tree.map(lambda *x: jnp.stack(x), *placed))

    def _drop(self, key: PRNGKeyArray, room: Room, panels: Panels) -> Array:
        user_key, link_key, scheme_key = split_key(key, 3)
        height = _user_height(self.family, self.user_height)
        users = random_users(user_key, room, self.users, height=height)
        link = link_of(link_key, room, panels, users, self.radio)
        rates = [
            scheme_rates(s, scheme_key, link, self.radio, self.snr_db)[0] for s in self.schemes
        ]
        return jnp.stack(rates).sum(axis=-1)

    def room_bytes(self) -> int:
        antennas = self.radio.chains * math.prod(self.radio.subarray_elements)
        entries = math.prod(self.radio.panel_elements) * antennas
        may_scan = any(scheme == "scan" or callable(scheme) for scheme in self.schemes)
        beams = math.prod(self.radio.panel_beams) * self.users * may_scan
        panels = self.placers[0].count + (0 if self.panels is None else len(self.panels.mask))
        link = panels * max(8 * entries, 4 * beams)
        if self.radio.channel == "traced":
            link += _TRACED_LINK_BYTES * (self.users + panels * (1 + self.users))
        return max(link, CoverageStudy(self.family, self.placers).room_bytes())

    def effort(self) -> float:
        placing = CoverageStudy(self.family, self.placers).effort()
        drop = self.room_bytes() / ROOM_BYTES * (1 if self.radio.channel == "paper" else 30)
        climbs = 50 * np.size(self.snr_db) * ("gradient" in self.schemes)
        return placing + self.drops * drop * (1 + climbs)


@checked(on_host)
def sweep_coverage(
    family: Family,
    panel_counts: Sequence[int],
    *,
    method: Method,
    rooms: int,
    seed: Seed = 0,
    grid: GridSize = GRID,
    step: float = MOUNT_STEP,
    network: Network | None = None,
    radio: Radio | None = None,
    batch: int | None = None,
    folder: str | Path | None = None,
    progress: Progress | None = None,
    panels: Panels | None = None,
) -> Estimate:
    """The mean coverage for each number of panels that are added to `panels`.

    `family` is a `RoomFamily`, one `Room`, or any object with `draw(key) -> Room`.
    See `make_placer` for the method and its options, and `mean_over_rooms` for the rest.

    >>> result = rj.sweep_coverage(rj.RoomFamily("walls", 3), [0, 2], method="greedy", rooms=50)
    >>> bool(result.mean[1] > result.mean[0] + 0.15)
    True
    """
    if not len(panel_counts):
        raise InputError("panels: give at least one number of panels")
    options = {"grid": grid, "step": step, "network": network, "radio": radio}
    options["user_height"] = _user_height(family)
    placers = tuple(_placer(family, method, count, panels, **options) for count in panel_counts)
    return run_study(CoverageStudy(family, placers, panels), rooms, seed, batch, folder, progress)


@checked(on_host)
def sweep_rate(
    family: Family,
    panel_count: int,
    *,
    method: Method,
    scheme: Scheme = "scan",
    snr_db: Snrs | None = None,
    rooms: int,
    drops: int = 1,
    users: int = 2,
    seed: Seed = 0,
    grid: GridSize = GRID,
    step: float = MOUNT_STEP,
    network: Network | None = None,
    radio: Radio | None = None,
    batch: int | None = None,
    folder: str | Path | None = None,
    progress: Progress | None = None,
    panels: Panels | None = None,
    user_height: float | None = None,
    station: int = 0,
) -> Estimate:
    """The mean sum rate in bit/s/Hz for each SNR, with `drops` draws of users and channels a room.

    Args:
        family: a `RoomFamily`, one `Room`, or any object with `draw(key) -> Room`.
        panel_count: how many the `method` adds. "max-rate" places them for the median SNR.
        scheme: a name, or your own `f(key, link, radio, snr_db) -> Beams`.
        snr_db: left out for a channel in real units, which takes its one SNR from `radio`.
        panels: those that already hang.
        user_height: in metres; by default the family's own `user_height`, or else 1.
        station: the base station that serves, counted from 0.

    See `make_placer` for the method and its options, and `mean_over_rooms` for the rest.
    """
    radio = Radio() if radio is None else radio.replace(channel=stamped(radio.channel))
    require_range("drops", drops, 1, limits.DROPS)
    radio.check(users=users, panels=max(panel_count, 0) + (len(panels.mask) if panels else 0))
    if "radio" not in METHOD.takes(method):  # or its placer says the same
        height = _user_height(family, user_height)
        room = example_room(family, with_obstacles=radio.channel == "traced")
        ignored_by_channel(radio, room, panels=panels, user_height=height)
    snrs = link_snr_db(radio, snr_db)
    options = {"grid": grid, "step": step, "network": network, "radio": radio, "users": users}
    options |= {"snr_db": float(np.median(snrs)), "user_height": _user_height(family, user_height)}
    placers = (_placer(family, method, panel_count, panels, **options),)
    where = panels, user_height, station
    study = RateStudy(family, (stamped(scheme),), users, drops, placers, radio, snrs, *where)
    result = run_study(study, rooms, seed, batch, folder, progress)
    return Estimate(result.mean[0, 0], result.ci95[0, 0], rooms)


def run_study(
    study: Study,
    rooms: int,
    seed: int,
    batch: int | None = None,
    folder: str | Path | None = None,
    progress: Progress | None = None,
) -> Estimate:
    run, settings = partial(mean_of, room_bytes=study.room_bytes(), seed=seed, batch=batch), None

    def finite(result: Estimate) -> Estimate:
        kinds = {own.kind for own in own_functions(study)}
        if kinds and not np.isfinite(result.mean).all():
            panel = ", or a panel at an impossible height or whose facing is no unit vector"
            raise InputError(
                f"your {' or '.join(sorted(kinds))} gave NaN or infinity in some room"
                f"{panel * ('method' in kinds)}; "
                "look for it among those of sweep_room"
            )
        return result

    with hurried(_style_for(rooms * study.effort())):
        if folder is not None:
            study, settings = agreed(study, folder, lambda: finite(run(study, rooms=FIRST_ROOMS)))
        return finite(run(study, rooms=rooms, folder=folder, settings=settings, progress=progress))


def prepare_study(study: Study, rooms: int, seed: int) -> None:
    """Start to compile what `run_study` will need."""
    with hurried(_style_for(rooms * study.effort())):
        prepared(job_of(study, seed), rooms, None, study.room_bytes())


def _style_for(effort: float) -> Style | None:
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


def _placer(family: Any, method: Any, count: int, panels: Panels | None, **options: Any) -> Placer:
    if "network" in METHOD.takes(method) and count:
        if isinstance(family, RoomFamily) and (problem := unknown_sizes(family)):
            raise InputError(f"the '{method}' network {problem}; use the method 'greedy'")
        options["network"] = network_for(
            method, sweep_room(family, 0), count, network=options["network"]
        )
        for index in range(FIRST_ROOMS if isinstance(family, Own) else 0):  # it states no ranges
            network_for(method, sweep_room(family, index), count, network=options["network"])
    room = example_room(family, with_obstacles=bool({"network", "radio"} & {*METHOD.takes(method)}))
    possible_heights(room, panels)
    return make_placer(method, room, count, **options)


def _user_height(family: Any, given: float | None = None) -> float:
    return getattr(owner(family), "user_height", USER_HEIGHT) if given is None else given


def _obstacles(family: Any) -> int:
    if isinstance(family, RoomFamily):
        return family.count
    room = sweep_room(family, 0)
    return len(room.circles) + len(jax.eval_shape(blockers, room).mask)


def _nan_if_misplaced(room: Room, placers: Sequence[Placer], placed: Sequence[Panels]) -> ArrayLike:
    """Or else zero. A user's panel at NaN would pass for one that merely lights nothing."""
    own = [panels for p, panels in zip(placers, placed, strict=True) if callable(p.method)]
    return jnp.where(_can_hang(room, join_panels(*own)), 0.0, jnp.nan) if own else 0.0


@jax.jit
def _can_hang(room: Room, panels: Panels) -> Array:
    position, facing, mask = panels
    sound = jnp.isfinite(position).all(axis=1) & (jnp.abs(length(facing) - 1) <= 0.01)
    return jnp.all(sound & is_possible_height(room, position[:, 2]) | ~mask)
