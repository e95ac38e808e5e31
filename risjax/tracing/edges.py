"""The edges that diffract: walls' free ends, corners, and the tops and bottoms of obstacles."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from risjax.compute.algebra import safe_divisor, safe_sqrt
from risjax.compute.batching import pick
from risjax.compute.cpu import materialized
from risjax.geometry.plane import XY
from risjax.geometry.room import ON_WALL
from risjax.tracing.fresnel import WAVENUMBER
from risjax.tracing.surfaces import FLOOR, Surface, Surfaces

_FLAT = 0.05  # radians, by which a corner must jut out
_SAME = 1e-3  # in radians or metres
_OUT, _ASIDE = 40, 2.5  # slacks

Vector = Float[Array, "3 ..."]


def dot(a: Vector, b: Vector) -> Array:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vector, b: Vector) -> Vector:
    return jnp.stack([a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)])


class Edges(NamedTuple):
    """Wedges, on the last axes. Angles run round the `axis`, from the first face into the air."""

    start: Vector
    axis: Vector
    face: Vector
    """The unit vector from the edge along its first face."""
    nudge: Vector
    """From the edge to where rays turn: off both faces, and to one side of their plane, so that
    whatever closes the gap beside a wall is passed once."""
    length: Array
    """Zero where there is no edge."""
    wedge: Array
    """The angle to the second face, over π. It is 2 for a wall, and 1.5 for a box."""
    rows: Int[Array, "2 ..."]
    """Of the two faces. `FLOOR` stands for a lid, which has the material of the first."""
    wavenumber: Array

    def some(self, which: Array) -> "Edges":
        """[B, 1]"""
        return pick(self, (..., which[:, None]))

    def faces(self, surfaces: Surfaces) -> tuple[Surface, Surface]:
        first, second = (surfaces.picked(rows) for rows in self.rows)
        slab = jax.tree.map(lambda *x: jnp.where(second.is_level, *x), first.slab, second.slab)
        return first, second._replace(slab=slab)


@materialized
def make_edges(surfaces: Surfaces, frequency_ghz: Any) -> Edges:
    walls = surfaces[surfaces.first_upright : surfaces.mirrors]
    top = 0 * walls.row + surfaces.ceiling
    spans = (0 * top, top)
    if walls.extent is not None:
        spans = jnp.maximum(walls.extent.bottom, 0), jnp.minimum(walls.extent.top, top)
    back = walls._replace(start=walls.end, end=walls.start)
    found = [_upright(ours, walls, spans) for ours in (walls, back)]
    if walls.extent is not None:
        found.append(_level(back, spans[1], -1, spans[1] < top - _SAME, surfaces.boxes))
        found.append(_level(walls, spans[0], 1, spans[0] > _SAME, surfaces.boxes))
    start, axis, face, length, wedge, rows = (
        jnp.concatenate(x, -1) for x in zip(*found, strict=True)
    )
    half = wedge * jnp.pi / 2
    out = face * jnp.cos(half)[None] + cross(axis, face) * jnp.sin(half)[None]
    nudge = jax.lax.stop_gradient(surfaces.slack * (_OUT * out + _ASIDE * cross(axis, out)))
    wavenumber = jnp.broadcast_to(WAVENUMBER * frequency_ghz, length.shape).astype(length.dtype)
    return Edges(start, axis, face, nudge, length, wedge, rows.astype(jnp.int32), wavenumber)


def _along(walls: Surface) -> tuple[XY, Array]:
    size = safe_sqrt((walls.end - walls.start).dot(walls.end - walls.start))
    return (walls.end - walls.start) * (1 / safe_divisor(size)), size


def _upright(ours: Surface, walls: Surface, spans: tuple[Array, Array]) -> tuple[Array, ...]:
    """At the start of each of `ours`. Its wedge ends at the next surface that is as high there."""
    (along, size), (bottom, top) = _along(ours), spans
    corner, ahead, others = jax.lax.stop_gradient(
        (ours.start[:, None], along[:, None], pick(walls, None))
    )
    theirs, width = _along(others)
    run = (corner - others.start).dot(theirs)
    touches = (jnp.abs((corner - others.start).cross(theirs)) <= ON_WALL) & (width > ON_WALL)
    touches &= jnp.abs(run - width / 2) <= width / 2 + ON_WALL
    touches &= (bottom[None] <= bottom[:, None] + _SAME) & (top[None] >= top[:, None] - _SAME)
    leaves = jnp.hstack([touches & (run < width - ON_WALL), touches & (run > ON_WALL)])
    turn = jnp.arctan2(ahead.cross(theirs), ahead.dot(theirs))
    turn, rows = (jnp.hstack([turn, turn + jnp.pi]) + _SAME) % (2 * jnp.pi), jnp.tile(walls.row, 2)
    is_on_ours = leaves & (turn < 2 * _SAME)
    turn = jnp.where(leaves & ~is_on_ours, turn - _SAME, 2 * jnp.pi)
    wedge = turn.min(axis=1) / jnp.pi
    # Of two that share an edge, the higher has it, or else the one that hides the other.
    is_anothers = (touches & ((top - bottom)[None] > (top - bottom)[:, None] + _SAME)).any(axis=1)
    is_anothers |= (is_on_ours & (rows[None] < ours.row[:, None])).any(axis=1)
    exists = (size > ON_WALL) & (wedge > 1 + _FLAT / jnp.pi) & ~is_anothers
    second, zero = jnp.where(wedge < 2 - _SAME, rows[turn.argmin(axis=1)], ours.row), 0 * size
    start, up = jnp.stack([ours.start.x, ours.start.y, bottom]), jnp.stack([zero, zero, zero + 1])
    face = jnp.stack([along.x, along.y, zero])
    return start, up, face, exists * (top - bottom), wedge, jnp.stack([ours.row, second])


def _level(walls: Surface, z: Array, rise: int, exists: Array, boxes: Array) -> tuple[Array, ...]:
    """Along the top of each, or the bottom, from which its face has this `rise`."""
    (along, size), zero = _along(walls), 0 * z
    start, axis = jnp.stack([walls.start.x, walls.start.y, z]), jnp.stack([along.x, along.y, zero])
    rows = jnp.stack([walls.row, jnp.where(boxes, FLOOR, walls.row)])
    return (
        start,
        axis,
        jnp.stack([zero, zero, zero + rise]),
        exists * size,
        2 - boxes / 2 + zero,
        rows,
    )
