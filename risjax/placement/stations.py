"""Where to put base stations, given that panels will follow. Runs on the host."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from risjax.checks.values import GridSize
from risjax.compute.batching import concatenated, each, map_batches
from risjax.compute.cpu import at_once
from risjax.compute.programs import kernel
from risjax.errors import InputError
from risjax.geometry.coverage import Lighting
from risjax.geometry.raster import count_cells, free_map, make_grid, union, view_maps
from risjax.geometry.room import Panels, Room, with_user_height
from risjax.geometry.sight import are_free, live_stations, panels_see, viewpoints
from risjax.placement.building import compact_choices, wall_mounts
from risjax.placement.candidates import face_length
from risjax.placement.search import Choices, greedy, weighed

_SITES = 256  # at most, evenly over the floor
_MOUNTS = 800  # roughly; the panels are placed afresh, and finely, once the stations stand
_SHORTLIST = 64  # sites that are tried with their panels, for each station in each round
_ROUNDS = 3

_live = kernel()(live_stations)


def stations_by_sight(
    room: Room, count: int, kept: int, panel_count: int, *, panels: Panels, grid: GridSize
) -> np.ndarray:
    """[count, 3] places for base stations, of which the first `kept` are the room's own.

    One station at a time moves to the site where it, the other stations, the room's `panels` and
    `panel_count` greedily chosen new ones together see most. The room's own sites take part.
    """
    own = own_stations(room)
    sites: Any = station_sites(room, own, count, _SITES)[0]
    mounts = wall_mounts(room, max(0.25, float(face_length(room)) / _MOUNTS), lit_only=False)
    mounts = jax.tree.map(lambda x: x[:: 1 + len(x) // (2 * _MOUNTS)], mounts)  # many short faces
    # To the raster, a site is a viewer that faces all round.
    all_round = sites, np.zeros_like(sites[:, :2]), np.ones(len(sites), bool)
    viewers = concatenated(Panels(*jax.device_put(all_round)), panels, mounts)
    choices = compact_choices(jax.device_get(viewers), lambda some: _unfed(room, some, grid), grid)
    fed = _fed(room, choices.candidates, sites)
    fixed: Any = np.arange(len(choices.views)) < len(sites) + len(panels.mask)

    picks: Any = np.where(np.arange(count) < len(own), np.arange(count), -1)
    for _ in range(_ROUNDS):
        before = picks.copy()
        for slot in reversed(range(kept, count)):  # the empty slots first
            picks[slot] = _best_site(choices, fed, fixed, picks, slot, panel_count)
        if (picks == before).all():
            break
    return sites[picks]


def own_stations(room: Room) -> np.ndarray:
    return np.asarray(room.stations)[np.asarray(_live(room))]


def with_stations_at(room: Room, places: np.ndarray) -> Room:
    return room.replace(stations=jnp.asarray(places), station_mask=jnp.ones(len(places), bool))


def station_sites(room: Room, own: np.ndarray, count: int, most: int) -> tuple[np.ndarray, float]:
    """The `own`, then a lattice over the free floor at the first one's height; and its spacing."""
    low, high = np.min(room.outline, axis=0), np.max(room.outline, axis=0)
    spacing = np.sqrt(np.prod(high - low) / most)
    height = np.vstack([own, room.stations])[0, 2]
    for _ in range(2):  # the second time, spaced by the share of the box that is floor
        used = spacing
        # An odd offset keeps sites off walls, which tend to stand at round coordinates.
        axes = [
            np.arange(a + 0.4871 * min(spacing, b - a), b, spacing)
            for a, b in zip(low, high, strict=True)
        ]
        points: Any = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2).astype(np.float32)
        free = np.asarray(are_free(with_user_height(room, height), points))
        spacing *= np.sqrt(max(free.mean(), 0.01))
    sites = np.vstack([own, np.pad(points[free], ((0, 0), (0, 1)), constant_values=height)])
    if len(sites) < count:
        raise InputError(f"stations is {count}, but the free floor has only {len(sites)} sites")
    return sites, float(used)


@kernel("grid")
def _unfed(room: Room, viewers: Panels, grid: GridSize) -> Choices:
    """What each viewer sees of the whole floor, were it lit."""
    cells = make_grid(room, grid)
    free = free_map(room, cells)
    views = view_maps(room, cells, viewpoints(room, viewers), viewers.facing, viewers.mask)
    return weighed(room, grid, Choices(viewers, views & free[None], Lighting(free, free)))


@kernel()
def _fed(room: Room, viewers: Panels, sites: jax.Array) -> jax.Array:
    """[sites, viewers] what a station at each site brings to life: itself, and panels in sight."""
    sight = map_batches(lambda site: panels_see(room, viewers, site[None])[:, 0], sites, at_once(1))
    return sight | jnp.eye(len(sites), len(viewers.mask), dtype=bool)


@kernel("panel_count")
def _best_site(
    choices: Choices,
    fed: jax.Array,
    fixed: jax.Array,
    picks: jax.Array,
    slot: int,
    panel_count: int,
) -> jax.Array:
    others = picks.at[slot].set(-1)
    fed_by_others = (fed[others] & (others >= 0)[:, None]).any(axis=0)

    def seen(site: jax.Array) -> jax.Array:
        alive = fed_by_others | fed[site]
        given = union(jnp.where((alive & fixed)[:, None, None], choices.views, jnp.uint32(0)))
        offered = choices.candidates._replace(mask=alive & ~fixed)
        rest = choices._replace(candidates=offered, views=choices.views & ~given[None])
        return count_cells(given, rest.lit_by(greedy(rest, panel_count)))

    adds = count_cells(choices.views[: len(fed)], choices.lit_by(others)[None])
    taken = (jnp.arange(len(fed))[:, None] == others[None]).any(axis=1)
    shortlist = jax.lax.top_k(jnp.where(taken, -1, adds), min(_SHORTLIST, len(fed)))[1]
    # Its present site comes first, so that it moves only for a gain.
    sites = jnp.append(jnp.where(picks[slot] >= 0, picks[slot], shortlist[0]), shortlist)
    return sites[jnp.argmax(jnp.where(taken[sites], -1, each(seen, sites)))]
