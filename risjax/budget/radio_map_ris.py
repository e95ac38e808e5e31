"""The SNR through one panel, over the floor."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from risjax.budget import ris_gain
from risjax.budget.powers import feed_of, reflected_snr_db, steering_losses_db
from risjax.budget.ris_gain import Feed, Light, through
from risjax.channels.arrays import Offset, seen_from
from risjax.channels.floors.ground import BLOCK, Face, Floor, Ground
from risjax.channels.plates import patch_wave
from risjax.channels.system import System
from risjax.checks.user_functions import own_kinds
from risjax.compute import loops
from risjax.compute.algebra import decibels_of
from risjax.compute.batching import fold_true
from risjax.compute.cpu import at_once, materialize, on_cpu
from risjax.compute.split import Split
from risjax.geometry.raster import Grid, cell_users, unpack
from risjax.geometry.room import Panels
from risjax.radio.builds import PanelBuild

_FRESNEL_SHARE = 0.2  # of √(λr), up to which the phase over a patch counts as linear


class Canvas(NamedTuple):
    """The cells to paint."""

    ground: Ground
    floor: Floor
    wanted: UInt32[Array, "words rows"]


class Brush(NamedTuple):
    """One kind of panel. A RIS's size is traced, so that one program serves the search for it."""

    build: PanelBuild
    elements: Float[Array, " 2"]
    losses_db: list[Any]
    """Its `steering_losses_db`, one for each side that it serves."""

    @staticmethod
    def of(system: System, build: PanelBuild) -> "Brush":
        elements: Any = np.array(build.elements, np.float32)
        losses_db = steering_losses_db(system.ris, build)
        if not (build.is_fixed or own_kinds(system.propagation)):  # which may read the size
            build = build.replace(elements=(1, 1), ris_elements=(1, 1))
        return Brush(build, elements, losses_db)


class Tile(NamedTuple):
    """A block of cells, whole words of a bit map wide. It may reach past the grid."""

    rows: Int[Array, " rows"]
    columns: Int[Array, " columns"]
    snr_db: Float[Array, "rows columns"]


def paint_panel_snr(
    canvas: Canvas,
    brush: Brush,
    paint: Callable[[Array, Tile], Array],
    picture: Array,
    panel: Panels,
) -> Array:
    """`paint` onto the picture the SNR through one panel, on each side that it serves, from
    each base station that lights its front."""
    (ground, floor, wanted), front = canvas, Face(panel, brush.build)
    lit = floor.feeders(front)

    def paint_side(picture: Array, is_back: bool) -> Array:
        face = front.back if is_back else front
        view = floor.view(face, lit.any()) & wanted

        def from_station(b: Array, picture: Array) -> Array:
            origin = ground.room.stations[jnp.argsort(~lit)[b]]
            paths = floor.feed(origin, front)
            feed = feed_of(ground, brush.build, panel.facing, brush.elements, paths)

            def onward(part: Grid, corner: Array) -> tuple[Array, Array]:
                return floor.onward(origin, face, cell_users(part, ground.user_height))

            return paint_face(ground, Lit(feed, is_back, view, onward), brush, paint, picture)

        return loops.fori_loop(0, lit.sum() * view.any(), from_station, picture)

    return reduce(paint_side, (False, True)[: len(brush.losses_db)], picture)


class Lit(NamedTuple):
    """One side of a panel that one base station feeds."""

    feed: Feed
    is_back: bool
    view: UInt32[Array, "words rows"]
    onward: Callable[[Grid, Array], tuple[Array, Array]]
    """As that of a `Floor`, for a part of the grid with its first column and row."""


def paint_face(
    ground: Ground, lit: Lit, brush: Brush, paint: Callable[[Array, Tile], Array], picture: Array
) -> Array:
    """The floor goes by in tiles.

    Most of a building's hold no wanted cell that the panel sees, and cost nothing. Few of the rest
    are near enough to need the finer sums. An accelerator takes the whole floor as one tile.
    """
    grid, build, feed = ground.grid, brush.build, lit.feed
    view = jnp.pad(lit.view, ((0, 0), (0, -grid.rows % BLOCK)))
    words, height = (1, BLOCK) if on_cpu() else view.shape
    view = view.reshape(-1, words, view.shape[1] // height, height).swapaxes(1, 2)
    in_sight = view.max(axis=(2, 3)) > 0
    order = jnp.argwhere(in_sight, size=in_sight.size)
    amplitudes = (_plate_sums if build.is_fixed else _tile_sums)(feed)

    def visit(i: Array, picture: Array) -> Array:
        corner = BLOCK * order[i]
        part = Grid(grid.first + grid.step * corner, grid.step, BLOCK * words, height)
        legs, gains = lit.onward(part, corner)
        targets = seen_from(build, feed.facing, legs)
        targets = targets._replace(ahead=-targets.ahead) if lit.is_back else targets
        seen = unpack(part, view[*order[i]]).ravel()
        gain_db = decibels_of(amplitudes(*materialize((targets, seen))) * gains)
        snr_db = reflected_snr_db(ground, build, gain_db, brush.losses_db[lit.is_back])
        columns, rows = corner[0] + jnp.arange(part.columns), corner[1] + jnp.arange(height)
        return paint(picture, Tile(rows, columns, snr_db.reshape(height, -1)))

    if in_sight.size == 1:
        return visit(jnp.int32(0), picture)
    return loops.fori_loop(0, in_sight.sum(), visit, picture)


def keep_best(best: Float[Array, "rows columns"], tile: Tile) -> Array:
    return best.at[tile.rows[:, None], tile.columns[None]].max(tile.snr_db, mode="drop")


def _tile_sums(feed: Feed) -> Callable[[Offset, Array], Array]:
    """From a tile's cells, and which of them count, to their amplitudes.

    The sum over the elements is a quadrature. A tile that is far from the panel takes the fewest
    nodes, a nearer one more, and each cell that is close by is then worked out again in full.
    """
    smooth, side = ris_gain.is_smooth(feed), 2 * feed.halves.max()
    samples = loops.cond(smooth, _few_samples, ris_gain.sampled_light, feed)
    near = ris_gain.gathered(feed, samples, ris_gain.NEAR_NODES)
    far = ris_gain.gathered(feed, near, ris_gain.FAR_NODES)

    def close_by(target: Offset) -> Array:
        return loops.cond(
            smooth,
            lambda: ris_gain.through_smooth(feed, near, target),
            lambda: through(feed, samples, target)[0],
        )

    def amplitudes(targets: Offset, seen: Array) -> Array:
        gaps = jnp.where(seen, ris_gain.gap(feed, targets), jnp.inf)
        sums = (partial(through, feed, light, targets) for light in (far, near))
        quick = seen * loops.cond(gaps.min() > ris_gain.FAR * side, *sums)
        return _mend(close_by, targets, gaps < ris_gain.NEAR * side, quick)

    return amplitudes


def _plate_sums(feed: Feed) -> Callable[[Offset, Array], Array]:
    """The same for `plate_waves`, with as few patches as the nearest of the cells allows."""
    spectrum, size, shade = feed.spectrum, 2 * feed.halves, feed.shade

    def amplitudes(targets: Offset, seen: Array) -> Array:
        nearest = jnp.where(seen, ris_gain.gap(feed, targets), jnp.inf).min()
        reach = 1 / (1 / nearest + 1 / ris_gain.gap(feed, feed.source)[0])
        longest = _FRESNEL_SHARE * jnp.sqrt(spectrum.wavelength * reach)
        if shade is not None:
            longest *= jnp.array([shade.min() >= 0.95 * shade.max(), True])
        counts = jnp.clip(jnp.ceil(size / longest), 1, feed.elements)

        def add(patch: Array, total: Split) -> Split:
            shares = (jnp.stack(jnp.divmod(patch, counts[1])) + 0.5) / counts
            x, z = (shares - 0.5) * size
            wave = Split.of(
                patch_wave(feed.panel, spectrum, size / counts, x, z, feed.source, targets)
            )
            left = 1 if shade is None else shade[(shares[0] * len(shade)).astype(int)]
            return total + wave * left

        nothing = Split(*[jnp.zeros_like(targets.ahead)] * 2)
        total = loops.fori_loop(0, counts.prod().astype(int), add, nothing)
        return seen * feed.gain * jnp.abs(total.whole())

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
