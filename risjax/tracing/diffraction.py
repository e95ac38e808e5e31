"""One diffraction at an edge, by the uniform theory of Kouyoumjian and Pathak.

Each of its four terms makes up for one wave that ends at a boundary: what the faces take from the
straight wave, and what each face reflects. Those come from `interact`, as the rays' own do, so the
field is continuous for any material.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from risjax.compute import loops
from risjax.compute.algebra import safe_divisor, safe_sqrt
from risjax.compute.batching import concatenated, pick, stacked
from risjax.compute.cpu import materialize, materialized
from risjax.compute.split import Split
from risjax.geometry.plane import XY
from risjax.tracing.bounds import sure_losses
from risjax.tracing.edges import Edges, Vector, cross, dot
from risjax.tracing.gains import Wave, interact, launched
from risjax.tracing.march import Arrival
from risjax.tracing.polarization import Heading, Polarization, normalised_pair
from risjax.tracing.rays import Place, Rays, aim
from risjax.tracing.surfaces import Surfaces

# A fit of exp(u²) erfc(u) along u = √(jx), within 0.04%, which is exact at both ends.
_OVER, _UNDER = (0.28774, 0.84569, 1), (0.28774 * math.pi**0.5, 1.50292, 1.97655, 1)
_ON_THE_BOUNDARY = 4  # slacks


class Way(NamedTuple):
    """From a source over an edge's line to a target, at equal angles with it."""

    along: Array
    """Where it meets the line, from the edge's start."""
    radii: Float[Array, "2 ..."]
    """Of the source and the target from the line."""
    angles: Float[Array, "2 ..."]
    """Theirs from the first face, φ′ and φ."""
    length: Array

    @staticmethod
    @materialized
    def over(edges: Edges, source: Vector, target: Vector) -> "Way":
        ends = jnp.stack(jnp.broadcast_arrays(source - edges.start, target - edges.start), axis=1)
        frame = edges.face, cross(edges.axis, edges.face), edges.axis
        x, y, runs = (dot(ends, axis[:, None]) for axis in frame)
        radii = jnp.sqrt(x**2 + y**2 + 1e-12)
        angles = jnp.arctan2(-y, jnp.where(radii > 1e-5, -x, 1)) + jnp.pi
        along = (runs[0] * radii[1] + runs[1] * radii[0]) / (radii[0] + radii[1])
        return Way(
            along, radii, angles, jnp.sqrt((radii[0] + radii[1]) ** 2 + (runs[1] - runs[0]) ** 2)
        )

    def point(self, edges: Edges) -> Vector:
        return edges.start + edges.axis * jnp.clip(self.along, 0, edges.length)[None]

    def exists(self, edges: Edges, run: Any = 0.0, turn: Any = 0.0) -> Array:
        """Also for a target that is so much further along or round the edge."""
        half = edges.wedge * jnp.pi / 2
        in_air = (self.angles[0] <= 2 * half) & (
            jnp.abs(_wrapped(self.angles[1] - half, 1)) <= half + turn
        )
        return in_air & (edges.length > 0) & (self.along > -run) & (self.along < edges.length + run)

    def clearances(self, edges: Edges) -> Float[Array, "4 ..."]:
        """The angles by which the target is on the lit side of the straight wave's two boundaries,
        and of those of the two faces' reflections."""
        less, more = self.angles[1] - self.angles[0], self.angles[1] + self.angles[0]
        return _wrapped(jnp.pi + jnp.stack([-less, less, -more, more]), edges.wedge[None])


def _wrapped(angle: Array, turns: Any) -> Array:
    return angle - 2 * jnp.pi * turns * jnp.round(angle / (2 * jnp.pi * turns))


def legs_over(
    surfaces: Surfaces,
    edges: Edges,
    way: Way,
    source: Place,
    targets: Place,
    antenna: Polarization | None,
) -> tuple[Rays, Wave]:
    """[3 B, T] the rays to the edges: from the source, and from the targets with V and with H.

    By reciprocity the last two tell what arrives, so one march takes all three.
    """
    turn = way.point(edges) + edges.nudge
    zero = jnp.zeros_like(turn[0])
    starts = (jax.tree.map(lambda x: x + zero, one) for one in (source, targets, targets))
    x, y, z = jnp.tile(turn, (1, 3, 1))
    rays = aim(
        surfaces, jnp.zeros((len(z), 1), jnp.int32), concatenated(*starts), Place(XY(x, y), z)
    )
    first = launched(antenna, pick(rays.heading, slice(len(zero))))
    none, one = Split(zero, zero), Split(zero + 1, zero)
    return rays, Wave(
        rays.heading, concatenated(first.v, one, none), concatenated(first.h, none, one)
    )


def joined(
    surfaces: Surfaces, edges: Edges, way: Way, legs: Arrival, is_shadowed: Any = None
) -> Wave:
    """[B, T] the waves at the targets over free space's for the whole length, from `legs_over`.

    On the very boundary, the straight ray decides whether a target `is_shadowed`.
    """
    arriving, back_v, back_h = (pick(jax.tree.map(_thirds, legs.wave), i) for i in range(3))
    leaving, weights = back_v.heading.reversed(), _weights(surfaces, edges, way, is_shadowed)
    straight = materialize(weights[0] + weights[1])
    ended = _ended_waves(surfaces, edges, arriving)
    # The straight wave and the two reflections end, and what passes through the faces begins.
    terms = zip((straight, weights[2], weights[3], straight * -1), (arriving, *ended), strict=True)
    parts = [[weight * x for x in _about(edges, *wave)] for weight, wave in terms]
    v, h = materialize(
        _about(edges, leaving, *(sum(x[1:], x[0]) for x in zip(*parts, strict=True)))
    )
    arrives = _thirds(legs.arrives).all(axis=0) & way.exists(edges)
    received = (v * back.v - h * back.h for back in (back_v, back_h))
    return Wave(leaving, next(received) * arrives, next(received) * -1 * arrives)


def _thirds(x: Array) -> Array:
    return x.reshape(3, -1, *x.shape[1:])


def _about(edges: Edges, heading: Heading, v: Split, h: Split) -> tuple[Split, Split]:
    """From V and H to the parts along the edge and across it, and back."""
    flat = XY(edges.axis[0], edges.axis[1])
    upwards = heading.rise * heading.plan.dot(flat) - heading.level * edges.axis[2]
    cos, sin = materialize(normalised_pair(upwards, heading.plan.cross(flat)))
    return materialize((v * cos + h * sin, v * sin - h * cos))


def _ended_waves(surfaces: Surfaces, edges: Edges, wave: Wave) -> list[Wave]:
    """What each face reflects, and what passes through both."""
    faces, is_wall = stacked(edges.faces(surfaces)), edges.rows[0] == edges.rows[1]

    def step(last: Wave, i: Array) -> tuple[Wave, Wave]:
        face, reflects = pick(faces, i % 2), i < 2
        start = jax.tree.map(lambda *x: jnp.where(i == 3, *x), last, wave)
        acts = reflects | ~(face.is_behind(wave.heading.plan) | (is_wall & (i == 3)))
        return (found := interact(start, face, reflects, acts)), found

    each = loops.scan(step, wave, jnp.arange(4, dtype=jnp.int32))[1]
    return [pick(each, i) for i in (0, 1, 3)]


@materialized
def _weights(surfaces: Surfaces, edges: Edges, way: Way, is_shadowed: Any) -> Split:
    """[4, B, T] each term's, which goes to -1/2 on the lit side of its boundary, and 1/2 beyond.

    It is cot(ε/2n) F(2kL sin²(ε/2)) over -2n √(2πjkL), with F written by erfc.
    """
    angle, wedge = materialize(way.clearances(edges)), edges.wedge[None]
    reach = way.radii[0] * way.radii[1] / way.length  # L
    is_lit = angle > 0
    if is_shadowed is not None:
        is_close = jnp.abs(angle[:2]) * reach[None] < _ON_THE_BOUNDARY * surfaces.slack
        is_lit = is_lit.at[:2].set(jnp.where(is_close, ~is_shadowed[None], is_lit[:2]))
    half = jnp.maximum(jnp.abs(angle), 1e-6) / 2
    sine, tangent = materialize((jnp.abs(jnp.sin(half)), jnp.tan(half / wedge)))
    root = materialize(sine * jnp.sqrt(edges.wavenumber * reach)[None])
    size = materialize(jnp.where(is_lit, -1, 1) * sine / (2 * wedge * tangent))
    over, under = (materialize(_polynomial(x, Split(root, root))) for x in (_OVER, _UNDER))
    return over * Split(under.real, -under.imag) * (size / under.power())


def _polynomial(coefficients: tuple[float, ...], u: Split) -> Split:
    total = u * coefficients[0] + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * u + coefficient
    return total


@materialized
def most_power(edges: Edges, way: Way, radius: Any) -> Array:
    """A bound on the gain over the squared length, for targets within a `radius` of the way's."""
    turn = jnp.minimum(1.6 * radius / way.radii[1], jnp.pi)
    run = radius * (1 + way.length / way.radii.sum(axis=0))
    reach = way.radii[0] * jnp.maximum(way.radii[1] - radius, 0) / (way.length + radius)
    gaps = jnp.maximum(jnp.abs(way.clearances(edges)) - turn[None], 0)
    terms = 1 / jnp.maximum(gaps * jnp.sqrt(2 * jnp.pi * edges.wavenumber * reach)[None], 2)
    amplitude = 2 * (terms[0] + terms[1]) + terms[2] + terms[3]
    return way.exists(edges, run, turn) * (amplitude / jnp.maximum(way.length - radius, 1e-3)) ** 2


@materialized
def left_by_walls(surfaces: Surfaces, edges: Edges, source: XY) -> Float[Array, " E"]:
    """The most of the power that reaches each edge, past the walls that hide all of it."""
    walls, first = surfaces[None, : surfaces.mirrors], edges.start + edges.nudge
    hides: Any = True
    for x, y, _ in (first, first + edges.axis * edges.length[None]):
        end = XY(x, y)[:, None]
        a, b = ((end - source).cross(one - source) for one in (walls.start, walls.end))
        parts = walls.height(source) * walls.height(end) < 0
        hides &= (a * b < 0) & parts & ~walls.is_behind(end - source)
    return jnp.exp(-jnp.sum(hides * sure_losses(surfaces)[None], axis=1))


def unfolded(
    edges: Edges, way: Way, source: Vector
) -> tuple[Float[Array, "B 3"], Float[Array, "B 3 3"]]:
    """The `leg` and the `mirror` of `Paths`, for one target that is turned round the edge."""
    edges, way = pick((edges, way), (..., 0))
    ahead = way.point(edges) - source[:, 0]
    leg = ahead * (way.length / safe_divisor(safe_sqrt(dot(ahead, ahead))))[None]
    turn = (way.angles[0] + jnp.pi - way.angles[1])[None, None]
    own, eye = edges.axis[:, None] * edges.axis[None], jnp.eye(3, dtype=leg.dtype)[..., None]
    mirror = own + jnp.cos(turn) * (eye - own) + jnp.sin(turn) * cross(edges.axis[:, None], eye)
    return leg.T, jnp.moveaxis(mirror, -1, 0)
