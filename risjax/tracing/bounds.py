"""A bound on the gain of all rays of a beam, and so on that of all beams that come from it.

A surface that both edges of a beam cross is crossed by all of it, and passes at most what it does
head-on. A mirror reflects at most what it does at the flattest angle in the beam.
"""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from risjax.compute import loops
from risjax.compute.algebra import power, safe_divisor
from risjax.compute.batching import concatenated, pick
from risjax.compute.cpu import materialized
from risjax.geometry.plane import XY
from risjax.geometry.room import ENDLESS
from risjax.tracing.candidates import Beam
from risjax.tracing.fresnel import Slab
from risjax.tracing.rays import Place, image_of
from risjax.tracing.surfaces import NOTHING, Surface, Surfaces

_INSET = 8  # margins, by which the edges are taken inside a beam, since they pass through corners


class Bound(NamedTuple):
    """Of beams [B, 1]."""

    gain: Any
    """The most power that the surfaces leave, up to the last mirror."""
    nearest: Any
    """The least length in the plan of a ray that has come so far."""
    up: Any
    """How far the rays climb and fall in all."""

    def at(self, run: Array) -> Array:
        """The most gain over the squared length, after this run in the plan."""
        return self.gain / (jnp.maximum(run, self.nearest) ** 2 + self.up**2 + 1e-12)


FREE_SPACE = Bound(1.0, 0.0, 0.0)


@materialized
def sure_losses(surfaces: Surfaces) -> Float[Array, " rows"]:
    """The nepers of power that each mirror takes from any ray that crosses it in the plan.

    There are none where a ray may pass over it, or through a door or a window that replaces it.
    """
    ours, theirs = surfaces[: surfaces.mirrors, None], surfaces[None, : surfaces.mirrors]
    along = ours.normal.left()
    (a, b), (c, d) = ((along.dot(x.start), along.dot(x.end)) for x in (ours, theirs))
    shared = jnp.minimum(jnp.maximum(a, b), jnp.maximum(c, d)) - jnp.maximum(
        jnp.minimum(a, b), jnp.minimum(c, d)
    )
    replaced = (theirs.line == ours.line) & (theirs.row < ours.row) & (shared > 2 * surfaces.slack)
    is_sure = ours.is_upright & ~replaced.any(axis=1, keepdims=True)
    if ours.extent is not None:
        is_sure &= (ours.extent.bottom < 0) & (ours.extent.top >= ENDLESS)
    return jnp.where(is_sure, _one_pass(ours.slab), 0)[:, 0]


def bounded(
    surfaces: Surfaces,
    losses: Array,
    mirrors: Surface,
    beam: Beam,
    heights: tuple[Array, Array],
    least: Array,
) -> tuple[Beam, Bound]:
    """The beams, each ending at the first wall that takes it under `least`, and their bounds."""
    last, nothing = pick(mirrors, -1), surfaces[jnp.zeros_like(mirrors.row[:1], int)]
    edges, nearest = _edges(beam, last)
    up = jnp.abs(image_of(mirrors, Place(beam.apex, heights[1])).z - heights[0])
    level = nearest * jax.lax.rsqrt(nearest**2 + up**2 + 1e-20)
    rows = surfaces[None, : surfaces.mirrors]

    def back(state: tuple[XY, list[XY]], pair: tuple[Surface, Surface]) -> tuple[tuple, tuple]:
        """One leg, from the last to the first."""
        (apex, edges), (before, after) = state, pair
        cuts = _cutting(rows, before, after, apex, edges)
        cos = level * jnp.minimum(*(jnp.abs(before.normal.dot(edge)) for edge in edges))
        taken = jnp.sum(cuts * losses[None], axis=1, keepdims=True)
        return (before.image(apex), [*map(before.turned, edges)]), (taken, cos)

    before, after = concatenated(nothing, mirrors), concatenated(mirrors, nothing)
    taken, cos = loops.scan(back, (beam.apex, edges), (before, after), reverse=True)[1]
    gain = jnp.where(before.is_upright, _most_reflected(before.slab, cos), 1).prod(axis=0)
    bound = Bound(gain * jnp.exp(-taken[:-1].sum(axis=0)), nearest, up)
    return _ended(surfaces, losses, beam, last, edges, bound, least), bound


@materialized
def _edges(beam: Beam, last: Surface) -> tuple[list[XY], Array]:
    """Unit vectors just inside a beam's two sides, and the distance to its window in the mirror."""
    first, second, ahead = beam.normals
    a, b, depth = first.left() * -1, second.left(), jnp.abs(last.height(beam.apex))
    reach = [depth / safe_divisor(ahead.dot(edge)) for edge in (a, b)]
    nearest = jnp.where(ahead.cross(a) * ahead.cross(b) > 0, jnp.minimum(*reach), depth)
    width = nearest * jnp.sqrt((b - a).dot(b - a))
    inset = jnp.minimum(_INSET * last.margin / safe_divisor(width), 0.5)
    edges = [a + (b - a) * inset, b + (a - b) * inset]
    return [edge * jax.lax.rsqrt(edge.dot(edge) + 1e-20) for edge in edges], nearest


def _run_to(surface: Surface, apex: XY, edge: XY) -> Array:
    return -surface.height(apex) / safe_divisor(surface.normal.dot(edge))


@materialized
def _cutting(rows: Surface, before: Surface, after: Surface, apex: XY, edges: list[XY]) -> Array:
    """[B, rows] the surfaces that all these rays cross between two mirrors."""

    def crosses(edge: XY) -> Array:
        run, (a, b) = (
            _run_to(rows, apex, edge),
            (edge.cross(x - apex) for x in (rows.start, rows.end)),
        )
        start = _run_to(before, apex, edge)
        is_last = before.is_upright & (after.row == NOTHING)  # other legs without a wall are empty
        end = jnp.where(is_last, jnp.inf, _run_to(after, apex, edge))
        return (a * b < 0) & (start < run) & (run < end) & ~rows.is_behind(edge)

    is_between = (rows.line != before.line) & (rows.line != after.line)
    return reduce(jnp.logical_and, map(crosses, edges), is_between)


@materialized
def _ended(
    surfaces: Surfaces,
    losses: Array,
    beam: Beam,
    last: Surface,
    edges: list[XY],
    bound: Bound,
    least: Array,
) -> Beam:
    rows, nothing = surfaces[None, : surfaces.mirrors], surfaces[jnp.zeros_like(last.row, int)]
    runs = [_run_to(rows, beam.apex, edge) for edge in edges]
    is_opaque = bound.at(jnp.abs(rows.height(beam.apex))) * jnp.exp(-losses[None]) < least
    ends = _cutting(rows, last, nothing, beam.apex, edges) & is_opaque
    wall = surfaces[jnp.argmin(jnp.where(ends, reduce(jnp.add, runs), jnp.inf), 1, keepdims=True)]
    side = jnp.sign(wall.height(beam.apex))
    offset = jnp.where(wall.is_upright, side * wall.offset - 2 * wall.margin, -1)
    return Beam(beam.apex, (*beam.normals, wall.normal * side), (*beam.offsets, offset))


def _one_pass(slab: Slab) -> Array:
    """The nepers of power that a wave loses inside a slab, head-on."""
    return -2 * slab.depth * jnp.sqrt(slab.permittivity - 1j * slab.loss).imag


def _most_reflected(slab: Slab, cos: Array) -> Array:
    """|R|² for TE, which exceeds TM, with the echo from the far face in step."""
    root = jnp.sqrt(slab.permittivity - 1j * slab.loss - 1 + cos**2)
    face, echo = power(cos - root) / safe_divisor(power(cos + root)), jnp.exp(-_one_pass(slab))
    return face * ((1 + echo) / (1 + face * echo)) ** 2
