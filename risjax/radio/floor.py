"""The link budget of every cell of the floor."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, UInt32

from risjax.batching import stored
from risjax.errors import require_range
from risjax.geometry.coverage import station_views
from risjax.geometry.plane import dot, length
from risjax.geometry.raster import (
    GRID,
    Grid,
    GridSize,
    cell_centres,
    free_map,
    make_grid,
    unpack,
    view_maps,
)
from risjax.geometry.room import USER_HEIGHT, Panels, Room
from risjax.geometry.sight import eyes, feeds
from risjax.radio.aperture import far_sum, is_far, near_sum, seen_from
from risjax.radio.budget import direct_snr_db, reflected_snr_db
from risjax.radio.propagation import decibels_of, element_leg, friis
from risjax.radio.settings import Radio

_TILE = 32


class SnrMap(NamedTuple):
    """`link_budget`'s SNR for a user in each cell of the grid."""

    centres: Array
    """[rows, columns, 2] in metres."""
    free: Array
    """[rows, columns] cells of the free floor."""
    snr_db: Array
    """[rows, columns] -inf where no route is clear, and off the free floor."""

    def share(self, threshold_db: ArrayLike) -> Float[Array, ""]:
        """The share of the free floor that has at least this SNR. At -inf: that has any route."""
        reached = (self.snr_db >= threshold_db) & (self.snr_db > -jnp.inf)
        return reached.sum() / jnp.maximum(self.free.sum(), 1)


class Tile(NamedTuple):
    """A square of cells, one word of a bit map wide. It may reach past the grid."""

    rows: Array
    columns: Array
    snr_db: Array


def snr_map(
    room: Room,
    panels: Panels,
    radio: Radio,
    *,
    station: int | None = None,
    user_height: ArrayLike = USER_HEIGHT,
    grid: GridSize = GRID,
) -> SnrMap:
    """The SNR over the floor, `user_height` metres up, by each cell's best route.

    Every base station counts, unless `station` names one (counted from 0). The cells are those of
    `coverage`. For a gradient, give `link_budget` the places of interest as users.
    """
    elements = jnp.array(radio.panel_elements, jnp.float32)
    return sized_snr_map(keep_station(room, station), panels, radio, elements, user_height, grid)


def keep_station(room: Room, station: int | None) -> Room:
    """The room with only this base station, or with all."""
    if station is None:
        return room
    require_range("station", station, 0, len(room.stations) - 1)
    return room.replace(
        station_mask=room.station_mask & (jnp.arange(len(room.stations)) == station)
    )


def sized_snr_map(
    room: Room,
    panels: Panels,
    radio: Radio,
    elements: Float[Array, " 2"],
    user_height: ArrayLike,
    grid: GridSize,
) -> SnrMap:
    """`snr_map` with the panels' size traced, so that one program serves every size."""
    radio.check(users=1, panels=0)
    radio = radio.replace(panel_elements=(1, 1))
    return _best_routes(room, panels, radio, elements, user_height, grid)


@partial(jax.jit, static_argnames="grid")
def _best_routes(
    room: Room,
    panels: Panels,
    radio: Radio,
    elements: Array,
    user_height: ArrayLike,
    grid: GridSize,
) -> SnrMap:
    cells = make_grid(room, grid)
    free, centres = free_map(room, cells), cell_centres(cells)

    def add_station(best: Array, station: tuple[Array, Array]) -> tuple[Array, None]:
        position, view = station
        offset = centres - position[None, None, :2]
        distance = jnp.sqrt(dot(offset, offset) + (position[2] - user_height) ** 2)
        return jnp.maximum(best, friis(radio, distance) * unpack(cells, view & free)), None

    def keep_best(best: Array, tile: Tile) -> Array:
        return best.at[tile.rows[:, None], tile.columns[None]].max(tile.snr_db, mode="drop")

    add_panel = partial(paint_panel_snr, room, cells, radio, elements, user_height, free, keep_best)
    nothing = jnp.zeros_like(centres[..., 0])
    direct = jax.lax.scan(add_station, nothing, (room.stations, station_views(room, cells)))[0]
    best = direct_snr_db(radio, decibels_of(direct))
    if len(panels.mask):
        best = jax.lax.scan(lambda best, panel: (add_panel(best, panel), None), best, panels)[0]
    return SnrMap(centres, unpack(cells, free), best)


def paint_panel_snr(
    room: Room,
    grid: Grid,
    radio: Radio,
    elements: Float[Array, " 2"],
    user_height: ArrayLike,
    wanted: UInt32[Array, "words rows"],
    paint: Callable[[Array, Tile], Array],
    canvas: Array,
    panel: Panels,
) -> Array:
    """`paint` onto the canvas the SNR through one panel, in the `wanted` cells that it sees.

    The floor goes by in tiles. Most of a building's are out of sight and cost nothing, and few of
    the rest are near enough to need the finer sum.
    """
    one = jax.tree.map(lambda x: x[None], panel)
    look, lit = partial(seen_from, panel.position, panel.facing), feeds(room, one)[0]
    distances = length(room.stations - panel.position[None])
    strengths = jnp.where(lit, element_leg(radio, look(room.stations).ahead, distances), -1)
    source = look(room.stations[jnp.argmax(strengths)][None])
    view = view_maps(room, grid, eyes(room, one), one.facing, lit.any()[None])[0] & wanted
    view = jnp.pad(view, ((0, 0), (0, -grid.rows % _TILE))).reshape(len(view), -1, _TILE)
    in_sight = view.max(axis=-1) > 0
    order = jnp.argwhere(in_sight, size=in_sight.size)

    def visit(i: Array, canvas: Array) -> Array:
        corner = _TILE * order[i]
        part = Grid(grid.first + grid.step * corner, grid.step, _TILE, _TILE)
        centres = cell_centres(part).reshape(-1, 2)
        targets = stored(look(jnp.pad(centres, ((0, 0), (0, 1)), constant_values=user_height)))
        far = is_far(radio, elements, source) & is_far(radio, elements, targets)
        amplitude = jax.lax.cond(far, far_sum, near_sum, radio, elements, source, targets)
        seen = amplitude.reshape(_TILE, _TILE) * unpack(part, view[*order[i]][None])
        columns, rows = corner[:, None] + jnp.arange(_TILE)[None]
        return paint(canvas, Tile(rows, columns, reflected_snr_db(radio, decibels_of(seen))))

    return jax.lax.fori_loop(0, in_sight.sum(), visit, canvas)
