"""The link budget of every cell of the floor."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int, UInt32

from risjax.budget import aperture
from risjax.budget.aperture import Feed, Light, Offset, seen_from, through
from risjax.budget.powers import direct_snr_db, reflected_snr_db
from risjax.channels.models import ignored_by_budget
from risjax.channels.propagation import decibels_of, friis
from risjax.channels.radio import Radio
from risjax.checks.arrays import Length, reals
from risjax.checks.calls import checked
from risjax.checks.values import GridSize
from risjax.compute.batching import stored
from risjax.errors import require_range
from risjax.geometry.coverage import station_views
from risjax.geometry.plane import dot
from risjax.geometry.positions import possible_heights
from risjax.geometry.raster import (
    GRID,
    Grid,
    cell_centres,
    free_map,
    make_grid,
    unpack,
    view_maps,
)
from risjax.geometry.room import USER_HEIGHT, Panels, Room, no_panels
from risjax.geometry.sight import eyes, feeds, is_possible_height

_TILE = 32

Threshold = Annotated[ArrayLike, reals(-jnp.inf, jnp.inf)]


class SnrMap(NamedTuple):
    """`link_budget`'s SNR for a user in each cell of the grid."""

    centres: Float[Array, "rows columns 2"]
    """In metres."""
    free: Bool[Array, "rows columns"]
    """The cells of the free floor."""
    snr_db: Float[Array, "rows columns"]
    """-inf where no route is clear, and off the free floor."""

    @checked()
    def share(self, threshold_db: Threshold) -> Float[Array, ""]:
        """The share of the free floor that has at least this SNR. At -inf: that has any route."""
        reached = (self.snr_db >= threshold_db) & (self.snr_db > -jnp.inf)
        return reached.sum() / jnp.maximum(self.free.sum(), 1)


def exact_share(floor: SnrMap, threshold_db: float) -> float:
    """`SnrMap.share` on the host, in float64: 9,000 of 10,000 cells are 0.9, not a hair less."""
    snr_db, free = np.asarray(floor.snr_db), np.asarray(floor.free)
    return int(np.sum((snr_db >= threshold_db) & (snr_db > -np.inf))) / max(int(free.sum()), 1)


class Tile(NamedTuple):
    """A square of cells, one word of a bit map wide. It may reach past the grid."""

    rows: Int[Array, " 32"]
    columns: Int[Array, " 32"]
    snr_db: Float[Array, "32 32"]


@checked(possible_heights, ignored_by_budget)
def snr_map(
    room: Room,
    panels: Panels | None,
    radio: Radio,
    *,
    station: int | None = None,
    user_height: Length = USER_HEIGHT,
    grid: GridSize = GRID,
) -> SnrMap:
    """The SNR over the floor, `user_height` metres up, by each cell's best route.

    Every base station counts, unless `station` names one (counted from 0). The cells are those of
    `coverage`. For a gradient, give `link_budget` the places of interest as users.

    >>> room = rj.make_room([[0, 0], [10, 0], [10, 10], [0, 10]], [[5, 5, 3]])
    >>> floor = rj.snr_map(room, None, rj.Radio(carrier_ghz=28), grid=32)
    >>> floor.snr_db.shape, float(floor.share(20))
    ((32, 32), 1.0)
    """
    elements = jnp.array(radio.panel_elements, jnp.float32)
    room, panels = keep_station(room, station), panels or no_panels()
    return sized_snr_map(room, panels, radio, elements, user_height, grid)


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
    best = jnp.where(is_possible_height(room, user_height), best, -jnp.inf)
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
    """`paint` onto the canvas the SNR through one panel, from each base station that lights it.

    The floor goes by in tiles. Most of a building's hold no `wanted` cell that the panel sees, and
    cost nothing. Few of the rest are near enough to need the finer sums.
    """
    one = jax.tree.map(lambda x: x[None], panel)
    lit = feeds(room, one)[0]
    view = view_maps(room, grid, eyes(room, one), one.facing, lit.any()[None])[0] & wanted
    view = jnp.pad(view, ((0, 0), (0, -grid.rows % _TILE))).reshape(len(view), -1, _TILE)
    in_sight = view.max(axis=-1) > 0
    order, stations = jnp.argwhere(in_sight, size=in_sight.size), jnp.argsort(~lit)

    def from_station(b: Array, canvas: Array) -> Array:
        feed = Feed(radio, panel.position - room.stations[stations[b]], panel.facing, elements)
        amplitudes = _tile_sums(feed)

        def visit(i: Array, canvas: Array) -> Array:
            corner = _TILE * order[i]
            part = Grid(grid.first + grid.step * corner, grid.step, _TILE, _TILE)
            centres = cell_centres(part).reshape(-1, 2)
            users = jnp.pad(centres, ((0, 0), (0, 1)), constant_values=user_height)
            targets = seen_from(panel.position, panel.facing, users)
            seen = amplitudes(*stored((targets, unpack(part, view[*order[i]][None]).ravel())))
            snr_db = reflected_snr_db(radio, decibels_of(seen.reshape(_TILE, _TILE)))
            columns, rows = corner[:, None] + jnp.arange(_TILE)[None]
            return paint(canvas, Tile(rows, columns, snr_db))

        return jax.lax.fori_loop(0, in_sight.sum(), visit, canvas)

    return jax.lax.fori_loop(0, lit.sum() * in_sight.any(), from_station, canvas)


def _tile_sums(feed: Feed) -> Callable[[Offset, Array], Array]:
    """From a tile's cells, and which of them count, to their amplitudes."""
    smooth, side = aperture.is_smooth(feed), 2 * feed.halves.max()
    samples = jax.lax.cond(smooth, _few_samples, aperture.sampled_light, feed)
    near = aperture.gathered(feed, samples, aperture.NEAR_NODES)
    far = aperture.gathered(feed, near, aperture.FAR_NODES)

    def close_by(target: Offset) -> Array:
        return jax.lax.cond(
            smooth,
            lambda: aperture.through_smooth(feed, near, target),
            lambda: through(feed.radio, samples, target)[0],
        )

    def amplitudes(targets: Offset, seen: Array) -> Array:
        gaps = jnp.where(seen, aperture.gap(feed, targets), jnp.inf)
        sums = (partial(through, feed.radio, light, targets) for light in (far, near))
        quick = seen * jax.lax.cond(gaps.min() > aperture.FAR * side, *sums)
        return _mend(close_by, targets, gaps < aperture.NEAR * side, quick)

    return amplitudes


def _few_samples(feed: Feed) -> Light:
    """Smooth light, padded with dark places to the shape of the finest, as `cond` needs."""
    padding = (0, aperture.FINE_SAMPLES - aperture.SMOOTH_SAMPLES)
    light = aperture.sampled_light(feed, aperture.SMOOTH_SAMPLES)
    return Light(*(jnp.pad(x, padding) for x in light))


def _mend(
    exactly: Callable[[Offset], Array], targets: Offset, close: Array, amplitudes: Array
) -> Array:
    """Work out the `close` cells again, one at a time."""

    def next_cell(state: tuple[Array, Array]) -> tuple[Array, Array]:
        left, amplitudes = state
        cell = jnp.argmax(left)
        amplitude = exactly(Offset(*(x[cell][None] for x in targets)))
        return left.at[cell].set(False), amplitudes.at[cell].set(amplitude)

    return jax.lax.while_loop(lambda state: state[0].any(), next_cell, (close, amplitudes))[1]
