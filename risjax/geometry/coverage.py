"""The share of the free floor in sight of a base station, directly or through one panel."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from risjax.checks.arrays import Length
from risjax.checks.calls import checked
from risjax.checks.values import GridSize
from risjax.compute.cpu import materialized
from risjax.compute.programs import kernel
from risjax.geometry.positions import possible_heights
from risjax.geometry.raster import (
    GRID,
    Grid,
    cell_centres,
    count_cells,
    free_map,
    make_grid,
    union,
    unpack,
    view_maps,
)
from risjax.geometry.room import Panels, Room, no_panels, with_user_height
from risjax.geometry.sight import lit_spots, live_stations, viewpoints
from risjax.geometry.soft import Softness, any_route, is_hard, remark_if_differentiated, soft_routes
from risjax.geometry.zones import cell_weights, exact_weights, weighted_share, zones_have_cells


class Lighting(NamedTuple):
    """The free floor and the part of it that is still dark, as bit maps [words, rows]."""

    free: UInt32[Array, "words rows"]
    dark: UInt32[Array, "words rows"]

    def share(self, gained: Int[Array, "..."] | int = 0) -> Float[Array, "..."]:
        """The coverage once `gained` more cells are lit."""
        free = count_cells(self.free)
        return (free - count_cells(self.dark) + gained) / jnp.maximum(free, 1)

    def exact_share(self, gained: int = 0) -> float:
        """The same on the host, in float64: 9,000 of 10,000 cells are 0.9, not a hair less."""
        free, dark = (int(np.bitwise_count(np.asarray(cells)).sum()) for cells in self)
        return (free - dark + int(gained)) / max(free, 1)


def reaches(share: float, target: float) -> bool:
    """Whether a share meets a target, which may have been rounded up to float32."""
    return share >= target * (1 - 2**-23)


class CoverageMap(NamedTuple):
    """Line-of-sight coverage, cell by cell.

    Attributes:
        centres: [rows, columns, 2] the centres of the grid's cells, in metres.
        free: [rows, columns] which cells are free floor, that is, in the room and in no obstacle.
        stations: [B, rows, columns] the free cells that each base station sees.
        panels: [J, rows, columns] the free cells that each RIS sees, provided that a base station
            sees it.
    """

    centres: Float[Array, "rows columns 2"]
    free: Bool[Array, "rows columns"]
    stations: Bool[Array, "B rows columns"]
    panels: Bool[Array, "J rows columns"]


@jax.jit
def station_views(room: Room, grid: Grid) -> UInt32[Array, "B words rows"]:
    return view_maps(room, grid, room.stations, None, live_stations(room))


def panel_views(
    room: Room, grid: Grid, panels: Panels, within: Array | None = None
) -> UInt32[Array, "J words rows"]:
    """What each panel lights of the cells `within`: nothing unless a base station sees it."""
    spots = lit_spots(room, panels)
    views = view_maps(room, grid, viewpoints(room, spots), spots.facing, spots.mask, within)
    if not room.panel_width or not len(views):
        return views
    return union(views.reshape(-1, len(panels.mask), *views.shape[1:]))


def mount_views(
    room: Room, grid: Grid, mounts: Panels, within: Array
) -> UInt32[Array, "J words rows"]:
    """`panel_views`, a little faster, for places on walls whose mask says that they are lit."""
    if room.panel_width:
        return panel_views(room, grid, mounts, within)
    nothing_behind = room.convex and room.mount_on == "outline"
    facing = None if nothing_behind else mounts.facing
    return view_maps(room, grid, viewpoints(room, mounts), facing, mounts.mask, within)


@materialized
def lighting(room: Room, grid: Grid, panels: Panels | None = None) -> Lighting:
    free = free_map(room, grid)
    dark = free & ~union(station_views(room, grid))
    if panels is not None and len(panels.mask):
        dark &= ~union(panel_views(room, grid, panels))
    return Lighting(free, dark)


def _stepwise(room: Room, panels: Panels | None, softness: Any, **_: Any) -> None:
    if is_hard(softness):
        remark_if_differentiated((room, panels), "give coverage a softness in metres")


@checked(possible_heights, zones_have_cells, _stepwise)
@kernel("grid")
def coverage(
    room: Room,
    panels: Panels | None = None,
    *,
    grid: GridSize = GRID,
    user_height: Length | None = None,
    softness: Softness = 0.0,
) -> Float[Array, ""]:
    """The share of the floor with a line of sight to a base station, directly or through a RIS.

    This is the paper's normalised coverage C. It is counted at the centres of grid cells over the
    outline's bounding box, so it moves in steps. With a `softness` it is smooth, and gradients
    reach the RIS panels, the base stations and the obstacles. In a room with zones, it is the
    weighted share of those.

    Args:
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        panels: The J RIS panels, or `None` for none.
        grid: The number of grid cells along both sides of the room, or (columns, rows).
        user_height: The height of the users in metres, which matters among low obstacles; by
            default 1.
        softness: The metres over which the edges of shadows are blurred, also where a base station
            lights a RIS. Use a cell's width or more.

    Returns:
        One number from 0 to 1.

    >>> square = [[0, 0], [10, 0], [10, 10], [0, 10]]
    >>> float(rj.coverage(rj.make_room(square, [[2, 5]], walls=[[[7.5, 0], [7.5, 10]]])))
    0.75
    """
    room, cells = with_user_height(room, user_height), make_grid(room, grid)
    if not is_hard(softness):
        routes = soft_routes(room, cells, panels or no_panels(), softness)
        return weighted_share(*any_route(room, cells, routes), cell_weights(room, cells))
    light = lighting(room, cells, panels)
    if room.zones is None:
        return light.share()
    free, dark = (unpack(cells, bits) for bits in light)
    return weighted_share(free & ~dark, free, cell_weights(room, cells))


@checked()
def exact_coverage(room: Room, panels: Panels, grid: GridSize) -> float:
    """`coverage` in float64, on the host."""
    free, dark = map(np.asarray, _free_and_dark(room, panels, grid))
    return float(weighted_share(free & ~dark, free, exact_weights(room, free)))


@kernel("grid")
def _free_and_dark(room: Room, panels: Panels, grid: GridSize) -> list[Array]:
    cells = make_grid(room, grid)
    return [unpack(cells, bits) for bits in lighting(room, cells, panels)]


@checked(possible_heights)
@kernel("grid")
def coverage_map(
    room: Room,
    panels: Panels | None = None,
    *,
    grid: GridSize = GRID,
    user_height: Length | None = None,
) -> CoverageMap:
    """Find which base stations and RIS panels cover each cell behind `coverage`.

    Args:
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        panels: The J RIS panels, or `None` for none.
        grid: The number of grid cells along both sides of the room, or (columns, rows).
        user_height: The height of the users in metres, which matters among low obstacles; by
            default 1.

    Returns:
        A `CoverageMap`.
    """
    room, cells = with_user_height(room, user_height), make_grid(room, grid)
    free = free_map(room, cells)
    spread = jax.vmap(lambda view: unpack(cells, view & free))
    views = panel_views(room, cells, no_panels() if panels is None else panels)
    return CoverageMap(
        cell_centres(cells), unpack(cells, free), spread(station_views(room, cells)), spread(views)
    )
