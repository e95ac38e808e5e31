"""Floor maps as bit masks, made from one interval a row and not cell by cell.

A map is `uint32` [words, rows]: bit b of word w in row r is the cell in column 32 w + b. Rows come
last so that they vectorise.
"""

import operator
from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int, UInt32

from risjax.checks.values import GridSize
from risjax.compute import loops
from risjax.compute.algebra import safe_divisor
from risjax.compute.batching import each, in_batches
from risjax.compute.cpu import materialize, materialized, on_cpu
from risjax.compute.serial import Rows, in_one_kernel, map_true, room_by_room, row
from risjax.geometry.plane import cross, dot, left, length
from risjax.geometry.room import (
    Heights,
    Room,
    Segments,
    blocker_spans,
    blockers,
    clearance,
    cut_at,
    outline_edges,
    polygon_edges,
)
from risjax.geometry.sight import SLACK, lid_shares, shadow_wedge, shares_within

GRID = 128

_ALL = np.uint32(0xFFFFFFFF)
_FAR = 1e15  # the offset of a half-plane that holds the whole floor
_SHADOWS_A_PASS = 6  # joined in registers before a map goes back to memory


class Grid(struct.PyTreeNode):
    """Cell centres over the outline's bounding box: `first + step * (column, row)`."""

    first: Float[Array, " 2"]
    step: Float[Array, " 2"]
    columns: int = struct.field(pytree_node=False)
    rows: int = struct.field(pytree_node=False)


@partial(jax.jit, static_argnames="size")
def make_grid(room: Room, size: GridSize) -> Grid:
    """`size` is the number of cells along both sides, or (columns, rows)."""
    columns, rows = (size, size) if isinstance(size, int) else size
    low, high = room.outline.min(axis=0), room.outline.max(axis=0)
    step = (high - low) / jnp.array([columns, rows], low.dtype)
    return Grid(low + step / 2, step, columns, rows)


def cell_users(grid: Grid, height: ArrayLike) -> Float[Array, "cells 3"]:
    """A user at the centre of each cell, row by row."""
    return jnp.pad(cell_centres(grid).reshape(-1, 2), ((0, 0), (0, 1)), constant_values=height)


def cell_centres(grid: Grid) -> Float[Array, "rows columns 2"]:
    indices = jnp.stack(jnp.meshgrid(jnp.arange(grid.columns), jnp.arange(grid.rows)), axis=-1)
    return grid.first[None, None] + grid.step[None, None] * indices


@jax.jit
def count_cells(*maps: UInt32[Array, "*#batch words rows"]) -> Int[Array, "*batch"]:
    """The cells that are set in any of the `maps`. Their batch axes broadcast."""
    return in_one_kernel(lambda: count_bits(*maps))  # only there does a CPU vectorise the count


def count_bits(*maps: UInt32[Array, "*#batch words rows"]) -> Int[Array, "*batch"]:
    """`count_cells` for use within a kernel."""
    bits = jax.lax.population_count(reduce(operator.or_, maps))
    return jnp.sum(bits, axis=(-2, -1), dtype=jnp.int32)


def union(maps: Array) -> Array:
    """The cells set in any map along the first axis. (On a CPU, XLA's is not vectorised.)"""
    if not on_cpu():
        return jnp.bitwise_or.reduce(maps, axis=0)
    empty = jnp.zeros(maps.shape[1:], jnp.uint32)
    if len(maps) <= 8:
        return reduce(operator.or_, maps, empty)
    return loops.scan(lambda both, one: (both | one, None), empty, maps)[0]


def unpack(grid: Grid, bits: UInt32[Array, "words rows"]) -> Bool[Array, "rows columns"]:
    cells = (bits.T[:, :, None] >> jnp.arange(32, dtype=jnp.uint32)[None, None]) & 1
    return cells.reshape(grid.rows, -1)[:, : grid.columns] == 1


def pack(cells: Bool[Array, "rows columns"]) -> UInt32[Array, "words rows"]:
    words = jnp.pad(cells, ((0, 0), (0, -cells.shape[1] % 32))).reshape(len(cells), -1, 32)
    bits = words.astype(jnp.uint32) << jnp.arange(32, dtype=jnp.uint32)[None, None]
    return bits.sum(-1, dtype=jnp.uint32).T


def free_map(room: Room, grid: Grid) -> UInt32[Array, "words rows"]:
    """The cells inside the outline and outside every circle and polygon."""
    solid = interior(grid, polygon_edges(room)) if room.heights is None else _solids(room, grid)
    room = cut_at(room, room.heights and room.heights.users)
    solid |= _discs(grid, room.circles, room.circle_mask)
    past_last_column = _from_column(_words(grid), jnp.full(grid.rows, grid.columns, jnp.uint32))
    return interior(grid, outline_edges(room)) & ~solid & ~past_last_column


@materialized
def free_cells(room: Room, grid: Grid) -> Bool[Array, "rows columns"]:
    return unpack(grid, free_map(room, grid))


def view_maps(
    room: Room,
    grid: Grid,
    eyes: Float[Array, "P 3"],
    facing: Float[Array, "P 2"] | None,
    present: Bool[Array, " P"],
    within: UInt32[Array, "words rows"] | None = None,
) -> UInt32[Array, "P words rows"]:
    """The cells, of those `within`, that each viewer sees. It is right on the free floor only.

    A viewer sees nothing behind it, or all round if its `facing` is zero or there is none.
    """
    if not len(eyes):
        return _blank(grid)[None][:0]
    edges, viewers = blockers(room), eyes[:, :2]
    first, last = circle_chords(room, viewers)
    a = jnp.concatenate([edges.start[:, None] - viewers[None], first])
    b = jnp.concatenate([edges.end[:, None] - viewers[None], last])
    normals, offsets = shadow_planes(a, b, jnp.append(edges.mask, room.circle_mask)[:, None])
    if room.heights is not None:
        normals, offsets = with_heights(room, room.heights, eyes, normals, offsets)
    if facing is not None or not len(a):  # what lies behind a viewer is one more shadow
        facing = jnp.zeros_like(viewers) if facing is None else facing
        back = jnp.where(dot(facing, facing) > 0, 0, -jnp.inf)
        normals = [jnp.concatenate([normal, -facing[None]]) for normal in normals]
        offsets = [jnp.concatenate([offset, back[None]]) for offset in offsets]
    origins = (viewers - grid.first[None]) / grid.step[None]
    bounds = _row_bounds(
        grid, origins, *materialize((jnp.stack(normals, 1), jnp.stack(offsets, 1)))
    )
    within = ~_blank(grid) if within is None else within
    if on_cpu():
        passes = in_batches(jnp.stack(bounds, axis=1), _SHADOWS_A_PASS)
        views = _view_by_view(jnp.moveaxis(passes, -1, 0), origins[:, 1], present, within)
    else:
        rises = jnp.arange(grid.rows, dtype=jnp.float32)[None] - origins[:, 1:]
        shadow = union(_between(len(within), *_interval(rises, bounds)))
        views = jnp.where(present[:, None, None], within[None] & ~shadow, 0)
    if room.heights is None or not len(room.circles):
        return views
    return views & ~each(partial(_round_shadows, room, room.heights, grid), eyes)


def with_heights(
    room: Room, heights: Heights, eyes: Array, normals: list[Array], offsets: list[Array]
) -> tuple[list[Array], list[Array]]:
    """Four half-planes for each shadow, and those of the lids.

    What a line of sight meets at a share s of its length hides the cell 1/s times as far away. So
    the shadow of a low segment starts and ends, and that of a lid is the lid enlarged.
    """
    spans = jnp.concatenate([blocker_spans(room, heights), heights.circles])
    first, last = jax.vmap(shares_within, (None, 0, None), 1)(spans, eyes[:, 2], heights.users)
    casts = offsets[2] > -jnp.inf
    offset = jnp.where(casts, offsets[2], 0)  # an infinite one would make gradients NaN
    begins = jnp.where(casts & (first < last), offset / safe_divisor(last), -jnp.inf)
    ends = jnp.where(first > 0, jnp.minimum(-offset / safe_divisor(first), _FAR), _FAR)
    share = jax.vmap(lid_shares, (None, 0, None), 1)(heights, eyes[:, 2], heights.users)
    a = heights.lids[:, :, None] - eyes[None, None, :, :2]
    along = jnp.roll(a, -1, axis=1) - a
    inside = (cross(a, along) + clearance(room) * length(along)) / safe_divisor(share)[:, None]
    inside = jnp.where((share[:, None] > 0) & (length(along) > 0), inside, -jnp.inf)
    normals, offsets = [*normals, -normals[2]], [*offsets[:2], begins, ends]
    return (
        [jnp.concatenate([x, left(along[:, i % 3])]) for i, x in enumerate(normals)],
        [jnp.concatenate([x, inside[:, i % 3]]) for i, x in enumerate(offsets)],
    )


def _round_shadows(room: Room, heights: Heights, grid: Grid, eye: Float[Array, " 3"]) -> Array:
    return _discs(grid, *round_ends(room, heights, eye))


def round_ends(room: Room, heights: Heights, eye: Float[Array, " 3"]) -> tuple[Array, Array]:
    """The discs that the circles' two ends hide, with their chords' shadows between; and a mask."""
    first, last = shares_within(heights.circles, eye[2], heights.users)
    share, centre = jnp.append(first, last), eye.at[2].set(0)[None]
    circles = centre + (jnp.tile(room.circles, (2, 1)) - centre) / safe_divisor(share)[:, None]
    return circles, jnp.tile(room.circle_mask & (first < last), 2) & (share > 0)


def _solids(room: Room, grid: Grid) -> Array:
    """The cells in polygons, which may overlap. An edge changes the winding to its right."""
    start, end, mask = polygon_edges(cut_at(room, room.heights and room.heights.users))
    start, end = (
        ((point - grid.first[None]) / grid.step[None]).T[..., None] for point in (start, end)
    )
    rows = jnp.arange(grid.rows)[None]
    turns = mask[:, None] * ((start[1] > rows).astype(int) - (end[1] > rows))
    x = start[0] + (end[0] - start[0]) / safe_divisor(end[1] - start[1]) * (rows - start[1])
    column = jnp.ceil(jnp.clip(x, 0, grid.columns)).astype(int)
    steps = jnp.zeros((grid.rows, grid.columns + 1), int).at[rows, column].add(turns)
    return pack(steps[:, :-1].cumsum(axis=1) != 0)


@room_by_room
def _view_by_view(
    passes: Rows, viewer_rows: Array, present: Array, within: Array
) -> UInt32[Array, "P words rows"]:
    """`view_maps` on a CPU, from bounds [P, passes, S, 3, 3]. Absent viewers cost nothing."""
    words, rows = within.shape
    numbers = jnp.asarray(np.arange(rows, dtype=np.float32)[None])  # an iota would not vectorise

    def view(viewer: Array) -> Array:
        rises = materialize(numbers - row(viewer_rows, viewer))

        def shade(seen: Array, some: Array) -> tuple[Array, None]:
            bounds = _Bounds(*jnp.unstack(materialize(some)[..., None], axis=1))
            shadows = _between(words, *_interval(rises, bounds))
            return seen & ~reduce(operator.or_, jnp.unstack(shadows[:, 0])), None

        return materialize(loops.scan(shade, within, row(passes, viewer))[0])

    return map_true(view, present, jnp.zeros((len(present), words, rows), jnp.uint32))


def circle_chords(room: Room, viewers: Float[Array, "P 2"]) -> tuple[Array, Array]:
    """The clockwise and counter-clockwise tangent points [C, P, 2], relative to the viewers.

    A circle shadows the same free floor as the chord between them.
    """
    centre, radius = room.circles[:, None, :2] - viewers[None], room.circles[:, None, 2]
    square = safe_divisor(dot(centre, centre))
    tangent_square = jnp.maximum(square - radius**2, 0)
    along, across = materialize(
        (tangent_square / square, radius * jnp.sqrt(tangent_square) / square)
    )
    along, across = along[..., None] * centre, across[..., None] * left(centre)
    return along - across, along + across


def shadow_planes(a: Array, b: Array, mask: Array) -> tuple[list[Array], list[Array]]:
    """Three half-planes `normal · p + offset >= 0` that meet in the shadow of each segment."""
    first, last, casts = shadow_wedge(a, b)
    turn = cross(a, b)
    away = jnp.where(turn[..., None] >= 0, left(a - b), left(b - a))
    far_side = jnp.where(mask & casts, -(1 + SLACK) * jnp.abs(turn), -jnp.inf)
    return [left(first), -left(last), away], [jnp.zeros_like(turn), jnp.zeros_like(turn), far_side]


class _Bounds(NamedTuple):
    """Half-planes: `low <= column - slope * row <= high`, from the viewer's row."""

    slope: Float[Array, "S sides P"]
    low: Float[Array, "S sides P"]
    high: Float[Array, "S sides P"]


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
    sides = range(bounds.slope.shape[1])
    shift = [bounds.slope[:, i, :, None] * rows[None] for i in sides]
    lows = [shift[i] + bounds.low[:, i, :, None] for i in sides]
    highs = [shift[i] + bounds.high[:, i, :, None] for i in sides]
    # One instruction each, where `maximum` and `minimum` take three to pass NaN on.
    low = reduce(lambda x, y: jnp.where(x > y, x, y), lows)
    high = reduce(lambda x, y: jnp.where(x < y, x, y), highs)
    first = materialize(_next_column(low))
    return first, materialize(jnp.maximum(_next_column(high), first))


def interior(grid: Grid, edges: Segments) -> Array:
    """The cells inside closed rings, by the parity of the edges to their left."""
    if not len(edges.mask):
        return _blank(grid)
    start, end = ((point - grid.first[None]) / grid.step[None] for point in edges[:2])
    slope = (end[:, 0] - start[:, 0]) / safe_divisor(end[:, 1] - start[:, 1])
    rows = jnp.arange(grid.rows)

    def past(start: Array, end: Array, slope: Array, mask: Array) -> Array:
        crosses = mask & ((start[1] > rows) != (end[1] > rows))
        x = jnp.where(crosses, start[0] + slope * (rows - start[1]), grid.columns)
        return _from_column(_words(grid), _next_column(x))

    sides = start, end, slope, edges.mask
    if not on_cpu():
        return jnp.bitwise_xor.reduce(jax.vmap(past)(*sides), axis=0)
    return loops.scan(lambda inside, edge: (inside ^ past(*edge), None), _blank(grid), sides)[0]


def _discs(grid: Grid, circles: Float[Array, "C 3"], mask: Bool[Array, " C"]) -> Array:
    if not len(circles):
        return _blank(grid)
    x, y, radius = circles.T[:, :, None]
    rise = grid.first[1] + grid.step[1] * jnp.arange(grid.rows)[None] - y
    half = jnp.sqrt(jnp.maximum(radius**2 - rise**2, 0)) * mask[:, None]
    ends = [_next_column((x + side - grid.first[0]) / grid.step[0]) for side in (-half, half)]
    return union(_between(_words(grid), *materialize(ends)))


def _next_column(x: Array) -> Array:
    """x rounded up, and no lower than zero."""
    # Adding 2^23 leaves the nearest integer in the low bits, at a fraction of a cast's cost.
    rounded = (jnp.where(x > -0.5, x + 0.5, 0) + 2.0**23).astype(jnp.float32)
    return rounded.view(jnp.uint32) - np.float32(2**23).view(np.uint32)


def _between(words: int, low: Array, high: Array) -> Array:
    """Maps of the columns [low, high), where low <= high."""
    return _from_column(words, low) ^ _from_column(words, high)


def _from_column(words: int, column: UInt32[Array, "*batch rows"]) -> Array:
    """Maps [*batch, words, rows] of the cells from `column` onwards."""
    starts = 32 * jnp.arange(words, dtype=jnp.uint32)
    starts = starts.reshape((1,) * (column.ndim - 1) + (-1, 1))
    shift = jnp.maximum(column[..., None, :], starts) - starts
    return _ALL << shift  # XLA defines a shift of 32 or more as zero


def _blank(grid: Grid) -> Array:
    return jnp.zeros((_words(grid), grid.rows), jnp.uint32)


def _words(grid: Grid) -> int:
    return -(-grid.columns // 32)
