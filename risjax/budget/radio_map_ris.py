"""The SNR through one panel, over the floor."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int, UInt32

from risjax.budget import ris_gain
from risjax.budget.powers import along_lines, reflected_snr_db
from risjax.budget.radio_map_paths import CellPaths
from risjax.budget.radio_map_traced import BLOCK, Walls
from risjax.budget.ris_gain import Feed, Light, through
from risjax.channels.arrays import Offset, panel_array, seen_from, station_array, user_array
from risjax.channels.each import is_fixed
from risjax.channels.free_space import decibels_of
from risjax.channels.paths import in_front, is_any_tilted, lines_of_sight
from risjax.channels.plates import patch_wave
from risjax.channels.polarizations import of_panel, of_station, of_user
from risjax.channels.radio import Radio
from risjax.compute import loops
from risjax.compute.batching import fold_true, materialize
from risjax.compute.split import Split
from risjax.compute.styles import at_once, on_cpu
from risjax.geometry.raster import Grid, cell_users, unpack, view_maps
from risjax.geometry.room import Panels, Room
from risjax.geometry.sight import is_possible_height, live_stations, viewpoints

_FRESNEL_SHARE = 0.2  # of √(λr), up to which the phase over a patch counts as linear


class Canvas(NamedTuple):
    """The cells to paint."""

    room: Room
    grid: Grid
    user_height: ArrayLike
    wanted: UInt32[Array, "words rows"]
    walls: Walls | CellPaths | None
    """`None` where only lines of sight count."""
    least_db: ArrayLike = -jnp.inf
    """A lower SNR may be painted as none."""


class Tile(NamedTuple):
    """A block of cells, whole words of a bit map wide. It may reach past the grid."""

    rows: Int[Array, " rows"]
    columns: Int[Array, " columns"]
    snr_db: Float[Array, "rows columns"]


def paint_panel_snr(
    canvas: Canvas,
    radio: Radio,
    elements: Float[Array, " 2"],
    paint: Callable[[Array, Tile], Array],
    picture: Array,
    panel: Panels,
) -> Array:
    """`paint` onto the picture the SNR through one panel, from each base station that lights it.

    The floor goes by in tiles. Most of a building's hold no wanted cell that the panel sees, and
    cost nothing. Few of the rest are near enough to need the finer sums. An accelerator takes the
    whole floor as one tile.
    """
    room, grid, user_height, _, walls, least_db = canvas
    lit, view = _reach(canvas, radio, panel)
    view = jnp.pad(view, ((0, 0), (0, -grid.rows % BLOCK)))
    words, height = (1, BLOCK) if on_cpu() else view.shape
    view = view.reshape(-1, words, view.shape[1] // height, height).swapaxes(1, 2)
    in_sight = view.max(axis=(2, 3)) > 0
    order, stations = jnp.argwhere(in_sight, size=in_sight.size), jnp.argsort(~lit)
    least_db = least_db if isinstance(walls, Walls) else -jnp.inf  # only walls never amplify

    def from_station(b: Array, picture: Array) -> Array:
        station = room.stations[stations[b]]
        shade = walls and walls.shade(radio, elements, station, panel)
        onward = walls.onward(radio, station, panel) if walls else None
        feed = Feed(radio, panel.position - station, panel.facing, elements, shade)
        amplitudes = (_plate_sums if is_fixed(radio) else _tile_sums)(feed)

        def visit(i: Array, picture: Array) -> Array:
            corner = BLOCK * order[i]
            part = Grid(grid.first + grid.step * corner, grid.step, BLOCK * words, height)
            users = cell_users(part, user_height)
            targets = seen_from(radio, panel.facing, legs := users - panel.position[None])
            seen = amplitudes(*materialize((targets, unpack(part, view[*order[i]]).ravel())))
            seen *= _of_the_ends(feed, legs, walls)
            snr_db = reflected_snr_db(radio, decibels_of(seen.reshape(height, -1)))
            if onward:
                block = order[i, 0] * in_sight.shape[1] + order[i, 1]
                hopeful = materialize((snr_db >= least_db) & (snr_db > -jnp.inf))
                left = loops.cond(
                    hopeful.any(),
                    lambda: onward(block, users, hopeful).astype(snr_db.dtype),
                    lambda: hopeful.astype(snr_db.dtype),  # zeros
                )
                snr_db += decibels_of(left)
            columns, rows = corner[0] + jnp.arange(part.columns), corner[1] + jnp.arange(height)
            return paint(picture, Tile(rows, columns, snr_db))

        if in_sight.size == 1:
            return visit(jnp.int32(0), picture)
        return loops.fori_loop(0, in_sight.sum(), visit, picture)

    return loops.fori_loop(0, lit.sum() * in_sight.any(), from_station, picture)


def _of_the_ends(feed: Feed, legs: Float[Array, "P 3"], walls: Walls | CellPaths | None) -> Any:
    """The patterns and polarisations on both hops, as far as the `walls` do not count them."""
    if isinstance(walls, CellPaths):
        return 1.0
    radio = feed.radio
    ends = station_array(radio), panel_array(radio, feed.facing, False), user_array(radio)
    own = of_station(radio), of_panel(radio, feed.facing, feed.leg), of_user(radio)
    both = (None, None, None) if walls else own
    return along_lines(ends[:2], both[:2], feed.leg) * along_lines(ends[1:], both[1:], legs)


def _reach(canvas: Canvas, radio: Radio, panel: Panels) -> tuple[Array, Array]:
    """The base stations that may feed a panel, and the wanted cells that it may serve."""
    room, one = canvas.room, jax.tree.map(lambda x: x[None], panel)
    if canvas.walls is None:
        lines = lines_of_sight(room, room.stations, one, one.position, radio)
        lit = (lines.feed.gain[:, 0, 0] > 0) & live_stations(room)
    else:
        hangs, no_edges = is_possible_height(room, panel.position[2]), jnp.zeros((0, 3, 2))
        stop_all = room.circle_mask & (room.heights is None)
        lit = in_front(radio, one, room.stations)[0] & hangs & live_stations(room)
        if isinstance(canvas.walls, CellPaths):
            return lit, canvas.wanted
        room = room.replace(  # only circles stop a ray, and a low one is left to the tracer
            convex=True,
            circle_mask=stop_all,
            heights=None,
            **{"walls": no_edges[:, 1:], "polygon_corners": no_edges},
            **dict.fromkeys(("wall_mask", "polygon_mask"), jnp.zeros(0, bool)),
        )
    ahead = None if is_any_tilted(radio, one) else one.facing
    view = view_maps(room, canvas.grid, viewpoints(room, one), ahead, lit.any()[None])[0]
    return lit, view & canvas.wanted


def _tile_sums(feed: Feed) -> Callable[[Offset, Array], Array]:
    """From a tile's cells, and which of them count, to their amplitudes."""
    smooth, side = ris_gain.is_smooth(feed), 2 * feed.halves.max()
    samples = loops.cond(smooth, _few_samples, ris_gain.sampled_light, feed)
    near = ris_gain.gathered(feed, samples, ris_gain.NEAR_NODES)
    far = ris_gain.gathered(feed, near, ris_gain.FAR_NODES)

    def close_by(target: Offset) -> Array:
        return loops.cond(
            smooth,
            lambda: ris_gain.through_smooth(feed, near, target),
            lambda: through(feed.radio, samples, target)[0],
        )

    def amplitudes(targets: Offset, seen: Array) -> Array:
        gaps = jnp.where(seen, ris_gain.gap(feed, targets), jnp.inf)
        sums = (partial(through, feed.radio, light, targets) for light in (far, near))
        quick = seen * loops.cond(gaps.min() > ris_gain.FAR * side, *sums)
        return _mend(close_by, targets, gaps < ris_gain.NEAR * side, quick)

    return amplitudes


def _plate_sums(feed: Feed) -> Callable[[Offset, Array], Array]:
    """The same for `plate_waves`, with as few patches as the nearest of the cells allows."""
    radio, size, shade = feed.radio, 2 * feed.halves, feed.shade

    def amplitudes(targets: Offset, seen: Array) -> Array:
        nearest = jnp.where(seen, ris_gain.gap(feed, targets), jnp.inf).min()
        reach = 1 / (1 / nearest + 1 / ris_gain.gap(feed, feed.source)[0])
        longest = _FRESNEL_SHARE * jnp.sqrt(radio.wavelength * reach)
        if shade is not None:
            longest *= jnp.array([shade.min() >= 0.95 * shade.max(), True])
        counts = jnp.clip(jnp.ceil(size / longest), 1, feed.elements)

        def add(patch: Array, total: Split) -> Split:
            shares = (jnp.stack(jnp.divmod(patch, counts[1])) + 0.5) / counts
            x, z = (shares - 0.5) * size
            wave = Split.of(patch_wave(radio, size / counts, x, z, feed.source, targets))
            left = 1 if shade is None else shade[(shares[0] * len(shade)).astype(int)]
            return total + wave * left

        nothing = Split(*[jnp.zeros_like(targets.ahead)] * 2)
        return seen * jnp.abs(loops.fori_loop(0, counts.prod().astype(int), add, nothing).whole())

    return amplitudes


def _few_samples(feed: Feed) -> Light:
    """Smooth light, padded with dark places to the shape of the finest, as `cond` needs."""
    padding = (0, ris_gain.FINE_SAMPLES - ris_gain.SMOOTH_SAMPLES)
    light = ris_gain.sampled_light(feed, ris_gain.SMOOTH_SAMPLES)
    return Light(*(jnp.pad(x, padding) for x in light))


def _mend(
    exactly: Callable[[Offset], Array], targets: Offset, close: Array, amplitudes: Array
) -> Array:
    """Work out the `close` cells again: on a CPU, one at a time."""

    def some_cells(amplitudes: Array, cells: Array, count: Array) -> Array:
        exact = jax.vmap(exactly)(Offset(*(x[cells, None] for x in targets)))
        return amplitudes.at[jnp.where(count, cells, len(close))].set(exact, mode="drop")

    if not on_cpu():
        return fold_true(close, at_once(4), some_cells, amplitudes)

    def next_cell(state: tuple[Array, Array]) -> tuple[Array, Array]:
        left, amplitudes = state
        cell = jnp.argmax(left)
        amplitude = exactly(Offset(*(x[cell][None] for x in targets)))
        return left.at[cell].set(False), amplitudes.at[cell].set(amplitude)

    return loops.while_loop(lambda state: state[0].any(), next_cell, (close, amplitudes))[1]
