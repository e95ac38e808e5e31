"""What a search in one building serves: the floor or some users, by sight or by their SNR."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from risjax.activity import doing
from risjax.budget.link_budget import by_route, found_by, user_budgets
from risjax.channels.system import System
from risjax.checks.values import GridSize
from risjax.compute.batching import by_batches
from risjax.compute.programs import kernel
from risjax.errors import quietly
from risjax.geometry.coverage import Lighting
from risjax.geometry.raster import pack
from risjax.geometry.room import Panels, Room, no_panels, serving_first
from risjax.geometry.sight import is_covered, lit_spots, panels_see
from risjax.names import BEST
from risjax.placement.search import Choices, make_choices, weighed
from risjax.placement.snr import snr_choices, snr_lighting
from risjax.radio.builds import StationBuild

_LINKS_A_BATCH = 1024  # each of which keeps hundreds of paths


class Goal(NamedTuple):
    choose: Callable[[Panels], Choices]
    """What some candidates would add to the room's own panels."""
    direct: Callable[[], float]
    """The share that is served without any panel."""


def floor_in_sight(room: Room, panels: Panels, grid: GridSize, *, lit_mounts: bool) -> Goal:
    choose = partial(make_choices, room, grid=grid, lit_mounts=lit_mounts)
    return Goal(partial(choose, panels=panels), lambda: choose(no_panels()).lighting.exact_share())


def floor_over(
    threshold_db: float, room: Room, panels: Panels, system: System, height: float, grid: GridSize
) -> Goal:
    doing("Making the radio map without a new RIS")
    bare, light = snr_lighting(room, panels, system, threshold_db, height, grid)
    alone = Choices(no_panels(), np.zeros((0, *bare.free.shape), np.uint32), bare)  # type: ignore[arg-type]
    return Goal(
        lambda candidates: snr_choices(room, candidates, system, threshold_db, light, height, grid),
        lambda: weighed(room, grid, alone).lighting.exact_share(),
    )


def users_served(
    threshold_db: float | None, room: Room, panels: Panels, system: System, users: Any
) -> Goal:
    """Each user is one cell, and has its best base station."""

    @quietly()
    def served(panels: Panels | None) -> np.ndarray:
        if threshold_db is None:
            return np.asarray(is_covered(room, panels, users))
        snr_db = user_budgets(room, panels or no_panels(), users, system, BEST).snr_db
        return np.asarray(snr_db) >= threshold_db

    doing("Finding the users' paths")
    dark = ~served(panels)
    return Goal(
        lambda candidates: _for_users(room, candidates, users, dark, system, threshold_db),
        lambda: float(np.mean(served(None) if len(panels.mask) else ~dark)),
    )


@kernel()
def _for_users(
    room: Room, candidates: Panels, users: Array, dark: Any, system: System, threshold_db: Any
) -> Choices:
    model = system.propagation._for_candidates()

    def through(build: StationBuild, station: Array) -> Bool[Array, "T K"]:
        def some(panels: Panels) -> Array:
            sites = system.for_new_panels().sites(
                serving_first(room, station), panels, users, build
            )
            return by_route(system, sites, found_by(model, sites))[1][1:]

        return by_batches(some, candidates, max(16, _LINKS_A_BATCH // len(users))) >= threshold_db

    if threshold_db is None:
        each = panels_see(room, lit_spots(room, candidates), users)
    else:
        numbers = jnp.arange(len(room.stations))
        each = system.stations.map(through, numbers, mapper=jax.lax.map)
    serves = each.reshape(-1, len(candidates.mask), len(users)).any(axis=0) & dark[None]
    light = Lighting(pack(jnp.ones_like(dark)[None]), pack(dark[None]))
    return Choices(candidates, jax.vmap(pack)(serves[:, None]), light)
