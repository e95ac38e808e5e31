"""One ray for each chain of mirrors, by the image method.

A chain lists rows of `Surfaces` in the order of travel, after any zeros that pad it. Walls stand
upright, so a bounce off the floor, the ceiling or a lid changes nothing in the plan, and comes
first in a chain wherever it happens.
"""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from risjax.compute.algebra import safe_divisor
from risjax.compute.cpu import materialized
from risjax.geometry.plane import XY
from risjax.tracing.polarization import Heading
from risjax.tracing.surfaces import Surface, Surfaces


class Place(NamedTuple):
    plan: Any
    """An `XY`, or `None` for anywhere."""
    z: Array


class Leg(NamedTuple):
    """A straight stretch of a ray, in the plan."""

    start: XY
    end: XY
    direction: XY
    run: Array
    """How far the ray has come at its start, in the plan."""
    from_line: Array
    to_line: Array
    to_row: Array


class Ray(NamedTuple):
    legs: Leg
    """On a first axis, one more than a chain has places. Those before its first wall are empty."""
    length: Array
    departure: Heading
    arrival: Heading
    """From its end, back along it."""
    bounces: list[Array]
    """How far it has come at each mirror, in the plan; infinity for an empty place."""
    exists: Array
    """Whether it meets each mirror within its ends, and on a side that reflects."""
    heights: tuple[Array, Array]
    """Those of its start and its end."""


def mirrors_of(surfaces: Surfaces, chains: Int[Array, "... reflections"]) -> list[Surface]:
    return [surfaces[rows] for rows in jnp.unstack(chains, axis=-1)]


def image_of(mirrors: list[Surface], point: Place) -> Place:
    """Where the end of a ray seems to be, from its start."""
    for mirror in reversed(mirrors):
        z = jnp.where(mirror.is_level, 2 * mirror.altitude - point.z, point.z)
        point = Place(mirror.image(point.plan), z)
    return point


@materialized
def follow(mirrors: list[Surface], source: Place, target: Place, slack: Array) -> Ray:
    image = image_of(mirrors, target)
    up = image.z - source.z
    direction, run, length = _heading(image.plan - source.plan, up)
    point = source.plan + direction.left() * (slack * _side(mirrors, source, target))
    exists, legs, no_line = jnp.ones(run.shape, bool), [], -jnp.ones((1,) * run.ndim, run.dtype)
    departure, line, gone = Heading.along(direction, run / length, up / length), no_line, 0 * run
    bounces, z, climbed, rise = [], source.z, 0 * run, departure.rise
    run_a_climb = run / jnp.maximum(jnp.abs(up), 1e-10)
    for mirror in mirrors:
        closing = mirror.normal.dot(direction)
        reach = -mirror.height(point) / jnp.where(jnp.abs(closing) < 1e-9, 1, closing)
        # Not the clipped step: a GPU may round `run` in two ways, and find that step short of it.
        meets = (reach > 0) & (reach < run) & _straddles(mirror, point, direction)
        step = jnp.clip(reach, 0, run)
        exists &= (meets & ~mirror.is_behind(direction)) | ~mirror.is_upright
        end, onward, run = _behind(mirror, point, direction, run, step)
        legs.append(Leg(point, end, direction, gone, line, mirror.line, mirror.row))
        point, direction, gone, line = end, onward, gone + step, mirror.line
        climbed += mirror.is_level * jnp.abs(mirror.altitude - z)
        z = jnp.where(mirror.is_level, mirror.altitude, z)
        rise = jnp.where(mirror.is_level, -rise, rise)
        at_level = jnp.where(mirror.is_level, climbed * run_a_climb, jnp.inf)
        bounces.append(jnp.where(mirror.is_upright, gone, at_level))
    legs.append(Leg(point, point + direction * run, direction, gone, line, no_line, no_line))
    stacked = jax.tree.map(lambda *x: jnp.stack(jnp.broadcast_arrays(*x)), *legs)
    arrival = Heading.along(direction, departure.level, rise).reversed()
    heights = source.z + 0 * length, target.z + 0 * length
    return Ray(stacked, length, departure, arrival, bounces, exists, heights)


@materialized
def _heading(across: XY, up: Array) -> tuple[XY, Array, Array]:
    """A straight line's direction in the plan, its length there, and its length in space."""
    run, length = (jnp.sqrt(across.dot(across) + x**2 + 1e-20) for x in (0, up))
    return across * (1 / run), run, length


@materialized
def _behind(mirror: Surface, point: XY, direction: XY, run: Array, step: Array) -> tuple:
    """The point, the direction and the run that is left, after a step to a mirror."""
    return point + direction * step, mirror.turned(direction), run - step


def meet(leg: Leg, surface: Surface, last_line: Array, circles: bool) -> tuple[Array, Array]:
    """Whether a leg passes through a surface, and whether it is stopped there.

    A circle stops it. So does a surface that hides the mirror which it heads for, since the chain
    with that surface is the true one.
    """
    straddles = _straddles(surface, leg.start, leg.direction)
    parts = (surface.height(leg.start) > 0) != (surface.height(leg.end) > 0)
    is_new = (surface.line != leg.from_line) & (surface.line != last_line)
    at_mirror = surface.line == leg.to_line
    stops = straddles & at_mirror & (surface.row < leg.to_row)
    if circles and surface.extent is None:  # `heights.meet` looks at those with heights
        offset, run = surface.start - leg.start, (leg.end - leg.start).dot(leg.direction)
        gap = offset - leg.direction * jnp.clip(offset.dot(leg.direction), 0, run)
        stops |= gap.dot(gap) < surface.radius**2
    return straddles & parts & is_new & ~at_mirror, stops


def run_to(surface: Surface, leg: Leg) -> Array:
    """How far a ray has come, in the plan, where a leg passes a surface's plane."""
    step = -surface.height(leg.start) / safe_divisor(surface.normal.dot(leg.direction))
    return leg.run + jnp.maximum(jnp.minimum(step, (leg.end - leg.start).dot(leg.direction)), 0)


def _side(mirrors: list[Surface], source: Place, target: Place) -> Array:
    """1 to pass on the left, or -1: the same side of each corner, from either end of a link."""
    order = jnp.where(
        source.z == target.z, (target.plan - source.plan).dot(XY(1, 0.618)), source.z - target.z
    )
    flips = reduce(jnp.multiply, [jnp.where(m.is_upright, -1, 1) for m in mirrors], jnp.array(-1))
    return jnp.where(order > 0, 1, flips)


def _straddles(surface: Surface, point: XY, direction: XY) -> Array:
    """A vertex is on one side for both surfaces that share it, so no ray slips between them."""
    start, end = (direction.cross(vertex - point) > 0 for vertex in (surface.start, surface.end))
    return start != end
