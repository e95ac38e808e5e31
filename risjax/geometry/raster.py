"""Floor maps as bit masks, made from one interval a row and not cell by cell.

A map is `uint32` [words, rows]: bit b of word w in row r is the cell in column 32 w + b. Rows come
last so that they vectorise.
"""

import math
import operator
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from risjax.checks.values import GridSize
from risjax.compute.algebra import nonzero
from risjax.compute.batching import in_batches, stored
from risjax.geometry.plane import cross, dot, left
from risjax.geometry.room import Room, Segments, blockers, outline_edges, polygon_edges
from risjax.geometry.sight import SLACK, shadow_wedge

GRID = 128

_ALL = np.uint32(0xFFFFFFFF)
_SHADOWS_A_PASS = 6  # joined in registers before a map goes back to memory


class Grid(NamedTuple):
    """Cell centres over the outline's bounding box: `first + step * (column, row)`."""

    first: Float[Array, " 2"]
    step: Float[Array, " 2"]
    columns: int
    rows: int


def make_grid(room: Room, size: GridSize) -> Grid:
    """`size` is the number of cells along both sides, or (columns, rows)."""
    columns, rows = (size, size) if isinstance(size, int) else size
    low, high = room.outline.min(axis=0), room.outline.max(axis=0)
    step = (high - low) / jnp.array([columns, rows], low.dtype)
    return Grid(low + step / 2, step, columns, rows)


def cell_centres(grid: Grid) -> Float[Array, "rows columns 2"]:
    indices = jnp.stack(jnp.meshgrid(jnp.arange(grid.columns), jnp.arange(grid.rows)), axis=-1)
    return grid.first[None, None] + grid.step[None, None] * indices


@jax.jit
def count_cells(*maps: UInt32[Array, "*#batch words rows"]) -> Int[Array, "*batch"]:
    """The cells that are set in any of the `maps`. Their batch axes broadcast.

    Few CPUs count bits in vector registers, so carry-save adders first squeeze sixteen slices
    into five (the Harley-Seal method). Joining slice by slice keeps the union out of memory.
    """
    *_, height, width = maps[0].shape
    words, rows = height // math.gcd(height, 4), width // math.gcd(width, 4)
    slices = [
        reduce(operator.or_, [x[..., i : i + words, j : j + rows] for x in maps])
        for i in range(0, height, words)
        for j in range(0, width, rows)
    ]
    total, weight = jnp.uint32(0), 1
    while slices:
        carries = []
        while len(slices) > 2:
            a, b, c, *slices = slices
            slices.append(a ^ b ^ c)
            carries.append((a & b) | ((a ^ b) & c))
        total += weight * sum(jax.lax.population_count(x) for x in slices)
        slices, weight = carries, 2 * weight
    return jnp.sum(total, axis=(-2, -1), dtype=jnp.int32)


def union(maps: Array) -> Array:
    """The cells set in any map along the first axis. (XLA's own OR reduction is not vectorised.)"""
    empty = jnp.zeros(maps.shape[1:], jnp.uint32)
    if len(maps) <= 8:
        return reduce(operator.or_, maps, empty)
    return jax.lax.scan(lambda both, one: (both | one, None), empty, maps)[0]


def unpack(grid: Grid, bits: UInt32[Array, "words rows"]) -> Bool[Array, "rows columns"]:
    cells = (bits.T[:, :, None] >> jnp.arange(32, dtype=jnp.uint32)[None, None]) & 1
    return cells.reshape(grid.rows, -1)[:, : grid.columns] == 1


def pack(cells: Bool[Array, "rows columns"]) -> UInt32[Array, "words rows"]:
    words = jnp.pad(cells, ((0, 0), (0, -cells.shape[1] % 32))).reshape(len(cells), -1, 32)
    return (words.astype(jnp.uint32) << jnp.arange(32, dtype=jnp.uint32)[None, None]).sum(-1).T


def free_map(room: Room, grid: Grid) -> UInt32[Array, "words rows"]:
    """The cells inside the outline and outside every circle and polygon."""
    solid = _interior(grid, polygon_edges(room)) | _discs(room, grid)
    past_last_column = _from_column(grid, jnp.full(grid.rows, grid.columns, jnp.uint32))
    return _interior(grid, outline_edges(room)) & ~solid & ~past_last_column


def view_maps(
    room: Room,
    grid: Grid,
    viewers: Float[Array, "P 2"],
    facing: Float[Array, "P 2"] | None,
    present: Bool[Array, " P"],
) -> UInt32[Array, "P words rows"]:
    """The cells that each viewer sees, right on the free floor only.

    A viewer sees nothing behind it, or all round if its `facing` is zero or there is none.
    """
    edges = blockers(room)
    first, last = circle_chords(room, viewers)
    a = jnp.concatenate([edges.start[:, None] - viewers[None], first])
    b = jnp.concatenate([edges.end[:, None] - viewers[None], last])
    normals, offsets = _shadow_planes(a, b, jnp.append(edges.mask, room.circle_mask)[:, None])
    if facing is not None or not len(a):  # what lies behind a viewer is one more shadow
        facing = jnp.zeros_like(viewers) if facing is None else facing
        back = jnp.where(dot(facing, facing) > 0, 0, -jnp.inf)
        normals = [jnp.concatenate([normal, -facing[None]]) for normal in normals]
        offsets = [jnp.concatenate([offset, back[None]]) for offset in offsets]
    origins = (viewers - grid.first[None]) / grid.step[None]
    rows = jnp.arange(grid.rows, dtype=jnp.float32)[None] - stored(origins[:, 1:])
    bounds = _row_bounds(grid, origins, *stored((jnp.stack(normals, 1), jnp.stack(offsets, 1))))

    def shade(shadow: Array, bounds: _Bounds) -> tuple[Array, None]:
        for low, high in zip(*stored(_interval(rows, bounds)), strict=True):
            shadow |= _between(grid, low, high)
        return shadow, None

    unshaded = jnp.where(present[:, None, None], _blank(grid)[None], _ALL)
    return ~jax.lax.scan(shade, unshaded, in_batches(stored(bounds), _SHADOWS_A_PASS))[0]


def circle_chords(room: Room, viewers: Float[Array, "P 2"]) -> tuple[Array, Array]:
    """The clockwise and counter-clockwise tangent points [C, P, 2], relative to the viewers.

    A circle shadows the same free floor as the chord between them.
    """
    centre, radius = room.circles[:, None, :2] - viewers[None], room.circles[:, None, 2]
    square = nonzero(dot(centre, centre))
    tangent_square = jnp.maximum(square - radius**2, 0)
    along, across = stored((tangent_square / square, radius * jnp.sqrt(tangent_square) / square))
    along, across = along[..., None] * centre, across[..., None] * left(centre)
    return along - across, along + across


def _shadow_planes(a: Array, b: Array, mask: Array) -> tuple[list[Array], list[Array]]:
    """Three half-planes `normal · p + offset >= 0` that meet in the shadow of each segment."""
    first, last, casts = shadow_wedge(a, b)
    turn = cross(a, b)
    away = jnp.where(turn[..., None] >= 0, left(a - b), left(b - a))
    far_side = jnp.where(mask & casts, -(1 + SLACK) * jnp.abs(turn), -jnp.inf)
    return [left(first), -left(last), away], [jnp.zeros_like(turn), jnp.zeros_like(turn), far_side]


class _Bounds(NamedTuple):
    """Half-planes: `low <= column - slope * row <= high`, from the viewer's row."""

    slope: Float[Array, "S 3 P"]
    low: Float[Array, "S 3 P"]
    high: Float[Array, "S 3 P"]


def _row_bounds(grid: Grid, origins: Array, normal: Array, offset: Array) -> _Bounds:
    across, up = normal[..., 0] * grid.step[0], normal[..., 1] * grid.step[1]
    least = 1e-12 * jnp.abs(up) + 1e-18  # an edge parallel to the rows is merely very steep
    across = jnp.where(jnp.abs(across) < least, least, across)
    column = origins[None, None, :, 0] - offset / across
    lower = across > 0
    return _Bounds(
        -up / across, jnp.where(lower, column, -jnp.inf), jnp.where(lower, jnp.inf, column)
    )


def _interval(rows: Float[Array, "P rows"], bounds: _Bounds) -> tuple[Array, Array]:
    """The columns [low, high) of each row that lie within all bounds."""
    shift = [bounds.slope[:, i, :, None] * rows[None] for i in range(3)]
    lows = [shift[i] + bounds.low[:, i, :, None] for i in range(3)]
    highs = [shift[i] + bounds.high[:, i, :, None] for i in range(3)]
    # One instruction each, where `maximum` and `minimum` take three to pass NaN on.
    low = reduce(lambda x, y: jnp.where(x > y, x, y), lows)
    high = reduce(lambda x, y: jnp.where(x < y, x, y), highs)
    return _next_column(low), _next_column(high)


def _interior(grid: Grid, edges: Segments) -> Array:
    """The cells inside closed rings, by the parity of the edges to their left."""
    start, end = ((point - grid.first[None]) / grid.step[None] for point in edges[:2])
    slope = (end[:, 0] - start[:, 0]) / nonzero(end[:, 1] - start[:, 1])
    rows = jnp.arange(grid.rows)

    def flip(inside: Array, edge: tuple[Array, ...]) -> tuple[Array, None]:
        start, end, slope, mask = edge
        crosses = mask & ((start[1] > rows) != (end[1] > rows))
        x = jnp.where(crosses, start[0] + slope * (rows - start[1]), grid.columns)
        return inside ^ _from_column(grid, _next_column(x)), None

    return jax.lax.scan(flip, _blank(grid), (start, end, slope, edges.mask))[0]


def _discs(room: Room, grid: Grid) -> Array:
    x, y, radius = room.circles.T[:, :, None]
    rise = grid.first[1] + grid.step[1] * jnp.arange(grid.rows)[None] - y
    half = jnp.sqrt(jnp.maximum(radius**2 - rise**2, 0)) * room.circle_mask[:, None]
    ends = [_next_column((x + side - grid.first[0]) / grid.step[0]) for side in (-half, half)]
    return union(_between(grid, *stored(ends)))


def _next_column(x: Array) -> Array:
    """x rounded up, and no lower than zero."""
    # Adding 2^23 leaves the nearest integer in the low bits, at a fraction of a cast's cost.
    rounded = (jnp.where(x > -0.5, x + 0.5, 0) + 2.0**23).astype(jnp.float32)
    return rounded.view(jnp.uint32) - np.float32(2**23).view(np.uint32)


def _between(grid: Grid, low: Array, high: Array) -> Array:
    return _from_column(grid, low) & ~_from_column(grid, high)


def _from_column(grid: Grid, column: UInt32[Array, "*batch rows"]) -> Array:
    """Maps [*batch, words, rows] of the cells from `column` onwards."""
    starts = jnp.arange(0, grid.columns, 32, dtype=jnp.uint32)
    starts = starts.reshape((1,) * (column.ndim - 1) + (-1, 1))
    shift = jnp.maximum(column[..., None, :], starts) - starts
    return _ALL << shift  # XLA defines a shift of 32 or more as zero


def _blank(grid: Grid) -> Array:
    return jnp.zeros((-(-grid.columns // 32), grid.rows), jnp.uint32)
