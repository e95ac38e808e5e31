"""Mean coverage and mean sum rate over random rooms.

Room i of a seed is the same in every sweep, and so are its users and scattered paths. Sweeps that
share a seed are therefore compared in pairs.
"""

import dataclasses
import hashlib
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
from risjax.channels.models import draw_link
from risjax.channels.radio import Radio, ignored_by_channel
from risjax.checks.arrays import Snrs, on_host
from risjax.checks.calls import checked
from risjax.checks.values import GridSize, Name, Seed
from risjax.compute.averaging import Estimate, mean_over_rooms, room_key, was_begun_with
from risjax.compute.devices import ROOM_BYTES, batch_size
from risjax.errors import InputError, remark, require_choice, require_range
from risjax.geometry.raster import GRID
from risjax.geometry.room import USER_HEIGHT, Panels, Room
from risjax.geometry.sampling import RoomFamily, random_users
from risjax.learning.networks import Network
from risjax.learning.pretrained import superseded
from risjax.learning.suits import unknown_sizes
from risjax.names import NETWORK_METHODS, SCHEMES, Progress
from risjax.placement.candidates import MOUNT_STEP
from risjax.planning.placers import Placer, Survey, link_snr_db, make_placer, scheme_rates


class Study(Protocol):
    """A pytree of settings, and a function of a room's key."""

    def __call__(self, key: PRNGKeyArray) -> Any: ...

    def room_bytes(self) -> int: ...


class CoverageStudy(struct.PyTreeNode):
    """From a room's key to the coverage that each placer reaches in it."""

    family: RoomFamily = struct.field(pytree_node=False)
    placers: tuple[Placer, ...]

    def __call__(self, key: PRNGKeyArray) -> Float[Array, " placers"]:
        return survey_room(key, self.family, self.placers).coverages(self.placers)

    def room_bytes(self) -> int:
        cells = math.prod(np.broadcast_to(self.placers[0].grid, 2).tolist())
        steps = max(p.mounts if p.method in ("optimal", "max-rate") else 0 for p in self.placers)
        return max(ROOM_BYTES, (6 * self.family.count + steps) * cells // 8)


class RateStudy(struct.PyTreeNode):
    """From a room's key to its mean sum rate [placers, schemes, SNRs] over its drops."""

    family: RoomFamily = struct.field(pytree_node=False)
    schemes: tuple[str, ...] = struct.field(pytree_node=False)
    users: int = struct.field(pytree_node=False)
    drops: int = struct.field(pytree_node=False)
    placers: tuple[Placer, ...]
    radio: Radio
    snr_db: ArrayLike

    def __call__(self, key: PRNGKeyArray) -> Float[Array, "placers schemes snr"]:
        return self.rates(key, survey_room(key, self.family, self.placers))

    def rates(self, key: PRNGKeyArray, survey: Survey) -> Float[Array, "placers schemes snr"]:
        placed = [survey.placed(placer) for placer in self.placers]

        def over_drops(panels: Panels) -> Array:
            keys = jax.random.split(_keys(key)[2], self.drops)
            return jax.lax.map(lambda key: self._drop(key, survey.room, panels), keys).mean(axis=0)

        return jax.lax.map(over_drops, jax.tree.map(lambda *x: jnp.stack(x), *placed))

    def _drop(self, key: PRNGKeyArray, room: Room, panels: Panels) -> Array:
        user_key, link_key, scheme_key = jax.random.split(key, 3)
        users = random_users(user_key, room, self.users, height=self.family.user_height)
        link = draw_link(link_key, room, panels, users, self.radio)
        rates = [
            scheme_rates(s, scheme_key, link, self.radio, self.snr_db)[0] for s in self.schemes
        ]
        return jnp.stack(rates).sum(axis=-1)

    def room_bytes(self) -> int:
        antennas = self.radio.chains * math.prod(self.radio.subarray_elements)
        entries = math.prod(self.radio.panel_elements) * antennas
        beams = math.prod(self.radio.panel_beams) * self.users * ("scan" in self.schemes)
        link = self.placers[0].count * max(8 * entries, 4 * beams)
        return max(link, CoverageStudy(self.family, self.placers).room_bytes())


@checked()
def sweep_room(family: RoomFamily, index: int, *, seed: Seed = 0) -> Room:
    """The very room that the sweeps with this seed draw as number `index`, from 0."""
    require_range("index", index, 0, limits.ROOMS)
    return _room_at(family, np.uint32(seed), np.uint32(index))


@checked(on_host)
def sweep_coverage(
    family: RoomFamily,
    panel_counts: Sequence[int],
    *,
    method: Name,
    rooms: int,
    seed: Seed = 0,
    grid: GridSize = GRID,
    step: float = MOUNT_STEP,
    network: Network | None = None,
    radio: Radio | None = None,
    batch: int | None = None,
    folder: str | Path | None = None,
    progress: Progress | None = None,
) -> Estimate:
    """The mean coverage for each number of panels.

    See `make_placer` for the method and its options, and `mean_over_rooms` for the rest.
    """
    if not len(panel_counts):
        raise InputError("panels: give at least one number of panels")
    options = {"grid": grid, "step": step, "network": network, "radio": radio}
    placers = tuple(_family_placer(family, method, count, **options) for count in panel_counts)
    study = _as_begun(CoverageStudy(family, placers), folder)
    return run_study(study, rooms, seed, batch, folder, progress)


@checked(on_host)
def sweep_rate(
    family: RoomFamily,
    panel_count: int,
    *,
    method: Name,
    scheme: Name = "scan",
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
) -> Estimate:
    """The mean sum rate in bit/s/Hz for each SNR, with `drops` draws of users and channels a room.

    The physical channel takes its one SNR from `radio`. "max-rate" places for the median SNR.
    See `make_placer` for the method and its options, and `mean_over_rooms` for the rest.
    """
    radio = radio or Radio()
    require_choice("scheme", scheme, SCHEMES)
    require_range("drops", drops, 1, limits.DROPS)
    radio.check(users=users, panels=max(panel_count, 0))
    if method != "max-rate":  # whose placer says the same
        ignored_by_channel(radio)
    snrs = link_snr_db(radio, snr_db)
    placer = _family_placer(
        family,
        method,
        panel_count,
        grid=grid,
        step=step,
        network=network,
        radio=radio,
        snr_db=float(np.median(snrs)),
        users=users,
    )
    study = _as_begun(RateStudy(family, (scheme,), users, drops, (placer,), radio, snrs), folder)
    result = run_study(study, rooms, seed, batch, folder, progress)
    return Estimate(result.mean[0, 0], result.ci95[0, 0], rooms)


def _family_placer(family: RoomFamily, method: str, count: int, **options: Any) -> Placer:
    if method in NETWORK_METHODS and count and (problem := unknown_sizes(family)):
        raise InputError(f"the '{method}' network {problem}; use the method 'greedy'")
    room = sweep_room(family, 0)
    return make_placer(method, room, count, user_height=family.user_height, **options)


def _as_begun(study: Any, folder: str | Path | None) -> Any:
    """The study, or what version 0.1.0 made of the same request if that began the folder."""

    def earlier(placer: Placer) -> Placer:
        if placer.network is not None:
            return placer.replace(network=superseded(placer.network))
        ignored_height = placer.user_height is not None and isinstance(study, CoverageStudy)
        return placer.replace(user_height=np.float32(USER_HEIGHT)) if ignored_height else placer

    if folder is None or was_begun_with(folder, describe(study)):
        return study
    begun = study.replace(placers=tuple(map(earlier, study.placers)))
    if not was_begun_with(folder, describe(begun)):
        return study
    is_network = any(placer.network is not None for placer in begun.placers)
    what = (
        "the weights that shipped before these" if is_network else "panels placed for users at 1 m"
    )
    remark(f"{folder} was begun with {what}, and goes on with them; use a new folder to start anew")
    return begun


def run_study(
    study: Study,
    rooms: int,
    seed: int,
    batch: int | None = None,
    folder: str | Path | None = None,
    progress: Progress | None = None,
) -> Estimate:
    batch = batch_size(study.room_bytes()) if batch is None else batch
    return mean_over_rooms(
        study,
        rooms=rooms,
        seed=seed,
        batch=batch,
        folder=folder,
        settings=describe(study),
        progress=progress,
    )


def describe(value: Any) -> Any:
    """Settings as plain JSON. Weights stand as their hash."""
    if isinstance(value, Network):
        weights = b"".join(np.asarray(x, np.float32).tobytes() for x in jax.tree.leaves(value))
        return hashlib.sha256(weights).hexdigest()
    if dataclasses.is_dataclass(value):
        return {f.name: describe(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, tuple | list):
        return [describe(item) for item in value]
    return np.asarray(value).tolist()


def _keys(key: PRNGKeyArray) -> Array:
    """For the room, its placement, and its drops."""
    return jax.random.split(key, 3)


@partial(jax.jit, static_argnums=0)
def _room_at(family: RoomFamily, seed: Array, index: Array) -> Room:
    return family.draw(_keys(room_key(seed, index))[0])


def survey_room(key: PRNGKeyArray, family: RoomFamily, placers: Sequence[Placer]) -> Survey:
    keys = _keys(key)
    return Survey(keys[1], family.draw(keys[0]), None, max(placers, key=lambda p: p.count))
