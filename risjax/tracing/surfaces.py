"""A room as the tracer sees it: one table of all that a ray can meet."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from risjax import limits
from risjax.compute.algebra import safe_divisor, with_gradient_of
from risjax.compute.batching import concatenated, fold_sparse
from risjax.compute.cpu import materialized
from risjax.errors import InputError
from risjax.geometry.heights import heights_of
from risjax.geometry.materials import slabs_of
from risjax.geometry.plane import XY, cross, dot, left, length, squared_distance, unit
from risjax.geometry.room import (
    ENDLESS,
    ON_WALL,
    Room,
    Segments,
    ceiling,
    clearance,
    full_spans,
    outline_corners,
    outline_edges,
    polygon_edges,
    wall_edges,
)
from risjax.tracing.fresnel import Slab, at_carrier

NOTHING, FLOOR, CEILING = range(3)
"""Rows of the table. The levels of lids follow, the flat upright surfaces, circles and lids."""
_AIR = (0.0, 1.0, 0.0, 1.0)


class Extent(NamedTuple):
    """What the table also holds if obstacles have heights."""

    bottom: Array
    top: Array
    corners: tuple[XY, XY, XY]
    """Of a lid, counter-clockwise."""


class Surface(NamedTuple):
    """Rows of the table. A circle or a lid starts and ends at its centre, and padding has no size.

    All lids of one height are one mirror, their level, which reflects only where there is a lid.
    """

    start: XY
    end: XY
    normal: XY
    """Zero unless it is flat and upright."""
    offset: Array
    altitude: Array
    """Of a horizontal surface."""
    radius: Array
    margin: Array
    """How far from the segment a ray may pass, and still meet it."""
    line: Array
    """Shared by collinear surfaces. Their rows adjoin, and the first that a ray meets counts."""
    row: Array
    inward: Array
    """For one of a wall's two faces, ±1: the sign of `normal` that points into the wall."""
    horizontal: Array
    slab: Slab
    extent: Extent | None

    @property
    def is_upright(self) -> Array:
        return (self.row > CEILING) & ~self.is_level

    @property
    def is_level(self) -> Array:
        return self.horizontal > 0

    def is_behind(self, direction: XY) -> Array:
        """Whether a ray comes from within a wall, whose first face has acted for all of it."""
        return self.inward * self.normal.dot(direction) < 0

    def height(self, point: XY) -> Array:
        """The signed distance from its plane."""
        return self.normal.dot(point) - self.offset

    def image(self, point: XY) -> XY:
        return point - self.normal * (2 * self.height(point))

    def turned(self, direction: XY) -> XY:
        return direction - self.normal * (2 * self.normal.dot(direction))


def _fields(has_heights: bool) -> Any:
    points, zeros = [XY(0, 0)] * 3, Slab._make([0] * 3)
    extent = Extent._make([0, 0, tuple(points)]) if has_heights else None
    return jax.tree.structure(Surface._make([*points, *[0] * 8, zeros, extent]))


class Surfaces(struct.PyTreeNode):
    """`surfaces[rows]` gives a `Surface` of that shape."""

    table: Float[Array, "rows fields"]
    slack: Float[Array, ""]
    """Rays pass this far to one side, so that rounding never decides at a corner or a seam."""
    ceiling: Float[Array, ""]
    boxes: Bool[Array, " upright"]
    """Which of the flat upright surfaces are a polygon's, whose inside is on their left."""
    mirrors: int = struct.field(pytree_node=False)
    """The rows before the circles."""
    first_upright: int = struct.field(pytree_node=False)
    lids: int = struct.field(pytree_node=False)
    has_heights: bool = struct.field(pytree_node=False)

    def __getitem__(self, rows: Any) -> Surface:
        return _fields(self.has_heights).unflatten(self._columns(rows))

    @materialized
    def _columns(self, rows: Any) -> Array:
        return jnp.moveaxis(self.table[rows], -1, 0)

    def picked(self, rows: Array) -> Surface:
        """The same for rows that differ from ray to ray. Only the fields in use are fetched."""
        fields = [x.at[rows].get(mode="promise_in_bounds") for x in self.table.T]
        return _fields(self.has_heights).unflatten(fields)._replace(row=rows)

    @property
    def has_circles(self) -> bool:
        return len(self.table) > self.mirrors + self.lids

    @property
    def nan_if_unknown(self) -> Array:
        """Or else zero. Under `jit`, a carrier outside a material's table cannot be refused."""
        return jnp.where(jnp.isnan(self.table).any(), jnp.nan, 0)


@materialized
def make_surfaces(room: Room, carrier_ghz: ArrayLike, tone_ghz: Any = None) -> Surfaces:
    ghz = carrier_ghz, tone_ghz, room.materials is None
    slack, top = 2 * clearance(room), ceiling(room)
    edges, made_of, inward, shell = upright_edges(room)
    air = jnp.array([_AIR], shell.dtype)
    line, normal, offset = shared_planes(edges, slack / 2)
    astray = jnp.maximum(*(jnp.abs(dot(normal, end) - offset) for end in edges[:2]))
    heights = room.heights
    rows: Any = partial(_rows, ghz=ghz, has_heights=heights is not None)
    upright = rows(
        jnp.where(edges.mask[:, None], made_of, air),
        spans=heights and upright_spans(room),
        start=edges.start,
        end=jnp.where(edges.mask[:, None], edges.end, edges.start),
        normal=normal,
        offset=offset,
        margin=astray + 2 * slack,
        line=line,
        inward=jnp.sign(dot(inward, normal)),
    )[order := jnp.argsort(line, stable=True)]
    altitude = jnp.array([0, 0, 1]) * top
    level = rows(
        jnp.concatenate([air, shell[1:]]),
        altitude=altitude,
        horizontal=jnp.array([0, 1, 1]),
        line=-1,
    )
    centres, radii = room.circles[:, :2], room.circles[:, 2] * room.circle_mask
    round_ones = {"start": centres, "end": centres, "radius": radii, "margin": radii + 2 * slack}
    circles = rows(
        jnp.tile(air, (len(radii), 1)), spans=heights and heights.circles, **round_ones, line=-2
    )
    lids = circles[:0]
    if heights is not None and len(heights.lids):
        levels = jnp.where(heights.levels < top, heights.levels, 0)
        planes = rows(jnp.tile(air, (len(levels), 1)), altitude=levels, horizontal=1, line=-1)
        level, centres = jnp.concatenate([level, planes]), heights.lids.mean(axis=1)
        lids = rows(
            jnp.asarray(slabs_of(room).polygons)[heights.lid_edges],
            corners=heights.lids,
            start=centres,
            end=centres,
            margin=length(heights.lids - centres[:, None]).max(axis=1) + 2 * slack,
            altitude=levels[heights.lid_levels],
            horizontal=1,
            line=len(upright) + heights.lid_levels,
        )
    table = jnp.concatenate([level, upright, circles, lids])
    column = _fields(heights is not None).unflatten(range(table.shape[1])).row
    table = table.at[:, column].set(jnp.arange(len(table)))
    counts = len(level) + len(upright), len(level), len(lids)
    boxes = order >= len(room.walls) + len(room.outline)
    return Surfaces(table, slack, top, boxes, *counts, heights is not None)


def upright_spans(room: Room) -> Float[Array, "S 2"]:
    """The bottom and the top of each of the `upright_edges`."""
    heights = heights_of(room)
    return jnp.concatenate([heights.walls[::-1], full_spans(len(room.outline)), heights.polygons])


def upright_edges(
    room: Room,
) -> tuple[Segments, Float[Array, "S 4"], Float[Array, "S 2"], Float[Array, "3 4"]]:
    """The flat upright surfaces, their rows of `Slabs`, the way into the wall of those that are
    one of its two faces, and the shell's rows.

    Where they overlap, an earlier one hides a later: walls from the last, outline, polygons.
    """
    slabs, walls = slabs_of(room), Segments(*(x[::-1] for x in wall_edges(room)))
    edges = concatenated(walls, outline_edges(room), polygon_edges(room))
    rim = jnp.tile(slabs.shell[:1], (len(room.outline), 1))
    made_of = jnp.concatenate([slabs.walls[::-1], rim, slabs.polygons])
    has_length = (edges.start != edges.end).any(axis=1)
    edges, inward = edges._replace(mask=edges.mask & has_length), jnp.zeros_like(edges.start)
    if len(slabs.faces):
        face, lies_on = _face_under(edges, jnp.asarray(slabs.faces))
        is_wall = jnp.arange(len(made_of)) < len(room.walls)  # a window keeps its own material
        made_of = jnp.where((lies_on & ~is_wall)[:, None], face[:, 4:8], made_of)
        inward = left(face[:, 2:4] - face[:, :2]) * face[:, 8:] * lies_on[:, None]
    return edges, made_of, inward, jnp.asarray(slabs.shell)


def _face_under(edges: Segments, faces: Float[Array, "F 9"]) -> tuple[Array, Array]:
    """For each edge: the face that comes nearest to holding it, and whether that does."""
    start, end = faces[None, :, :2], faces[None, :, 2:4]
    gaps = jnp.maximum(*(squared_distance(point[:, None], start, end) for point in edges[:2]))
    gaps = jnp.where((start != end).any(axis=-1), gaps, jnp.inf)
    return faces[jnp.argmin(gaps, axis=1)], gaps.min(axis=1) <= ON_WALL**2


def count_surfaces(room: Room) -> int:
    lids = len(room.heights.lids) if room.heights else 0
    return lids + sum(map(len, (room.outline, room.walls, room.polygon_mask, room.circles)))


def require_traceable(room: Room) -> None:
    """Finding the surfaces that share a plane takes memory for each pair of them."""
    if (count := count_surfaces(room)) > limits.TRACED_SURFACES:
        raise InputError(
            f"the room has {count:,} surfaces, over the channel 'traced's limit "
            f"of {limits.TRACED_SURFACES:,}; crop the plan, or use the channel 'physical'"
        )


def off_corners(room: Room, points: Float[Array, "N 2"]) -> Float[Array, "N 2"]:
    """Points on a corner that juts into the floor, moved a hair out along its bisector.

    From there an antenna sees along both of the corner's walls, as it does from a millimetre away.
    """
    corners, exists = room.polygon_corners, room.polygon_mask
    if not room.convex:
        corners, exists = concatenated((corners, exists), outline_corners(room))
    if not len(corners):
        return points
    gap, tips = 4 * clearance(room), corners[:, 1]
    arriving, leaving = unit(tips - corners[:, 0]), unit(corners[:, 2] - tips)
    juts = exists & (cross(arriving, leaving) > 1e-3)  # the floor is on the right
    offsets = points[:, None] - tips[None]
    on = juts[None] & (dot(offsets, offsets) < gap**2)
    outside = (tips + 2 * gap * unit(arriving - leaving))[on.argmax(axis=1)]
    return with_gradient_of(points, jnp.where(on.any(axis=1)[:, None], outside, points))


def lifted(room: Room, points: XY) -> XY:
    """Points that touch a surface, moved a hair off it, towards the floor where in doubt."""
    gap = jax.lax.stop_gradient(4 * clearance(room))

    def lift(points: XY, edge: tuple[XY, XY, Array]) -> tuple[XY, Array]:
        start, along, size = edge
        height, run = (points - start).cross(along), (points - start).dot(along)
        touches = (jnp.abs(run - size / 2) < size / 2 + gap / 2) & (jnp.abs(height) < 0.95 * gap)
        # The floor is on the right.
        move = jnp.where(touches, jnp.where(height > -gap / 4, gap, -gap) - height, 0)
        return points - along.left() * move, touches

    start, end, mask = concatenated(outline_edges(room), polygon_edges(room), wall_edges(room))
    edges = XY(*start.T), XY(*unit(end - start).T), jnp.where(mask, length(end - start), -jnp.inf)
    moved = fold_sparse(lift, *jax.lax.stop_gradient((points, edges)))
    return jax.tree.map(with_gradient_of, points, jax.lax.stop_gradient(moved))


def shared_planes(edges: Segments, rounding: Array) -> tuple[Array, Array, Array]:
    """For each segment: the longest that lies on its line, and that one's normal and offset."""
    span = edges.end - edges.start
    along, size = unit(span), length(span)
    start, end = (point[None] - edges.start[:, None] for point in edges[:2])  # [theirs, ours, 2]
    astray = jnp.maximum(*(jnp.abs(cross(along[:, None], point)) for point in (start, end)))
    runs = [jnp.clip(dot(along[:, None], point), 0, size[:, None]) for point in (start, end)]
    overlaps = jnp.abs(runs[0] - runs[1]) > 4 * ON_WALL
    collinear = astray <= jnp.where(overlaps, jnp.maximum(ON_WALL, rounding), rounding)
    collinear &= edges.mask[:, None] & edges.mask[None]
    line = jnp.argmax(jnp.where(collinear | jnp.eye(len(size), dtype=bool), size[:, None], -1), 0)
    line = line[line][line]
    own = left(along) * edges.mask[:, None]
    own *= jnp.sign(safe_divisor(dot(own, own[line])))[:, None]
    normal, offset = (with_gradient_of(x, x[line]) for x in (own, dot(own, edges.start)))
    return line, normal, offset


def _rows(
    materials: Array,
    ghz: tuple[Any, Any, bool],
    has_heights: bool,
    spans: Any = None,
    corners: Any = None,
    **fields: Any,
) -> Float[Array, "rows fields"]:
    zero = jnp.zeros(len(materials), materials.dtype)
    points = [
        XY(*fields[name].T) if name in fields else XY(zero, zero) for name in Surface._fields[:3]
    ]
    numbers = [zero + fields.get(name, 0) for name in Surface._fields[3:-2]]
    bottom, top = (zero, zero) if spans is None else spans.T
    lid = [XY(zero, zero) if corners is None else XY(*corners[:, i].T) for i in range(3)]
    extent = (jnp.where(bottom > 0, bottom, -ENDLESS), top, lid) if has_heights else ()
    return jnp.stack(
        jax.tree.leaves((points, numbers, at_carrier(materials, *ghz), extent)), axis=1
    )
