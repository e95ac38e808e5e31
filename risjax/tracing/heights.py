"""Rays among obstacles with heights: over them, under them, and through or off their lids."""

from functools import reduce
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from risjax.compute.algebra import safe_divisor
from risjax.geometry.plane import XY
from risjax.tracing import rays
from risjax.tracing.rays import Leg, Ray
from risjax.tracing.surfaces import CEILING, FLOOR, Surface, Surfaces


class Stretch(NamedTuple):
    """A part of a ray that only climbs or only falls. There are as many as legs."""

    start: Array
    end: Array
    """Their heights."""
    run: Array
    """How far the ray has come at its start, in the plan."""
    turns: Array
    """Whether it ends at a mirror."""


class Profile(NamedTuple):
    """A ray's height along its run in the plan: a zigzag that turns at its horizontal mirrors."""

    z: Array
    slope: Array
    whole_run: Array
    """The whole run. That of a vertical ray is too short to show in its legs' ends."""
    turns: list[tuple[Array, Array]]
    """The run and the altitude of each."""

    def at(self, run: Any) -> Any:
        z = self.z + self.slope * run
        for turn, altitude in self.turns:
            z = z + (run > turn) * 2 * (altitude - z)
        return z


class Meeting(NamedTuple):
    """What becomes of a ray at a surface."""

    passes: Array
    stops: Array
    run: Array
    lands: Any = False
    """Whether it is the lid that the ray reflects from."""


def profile_of(mirrors: list[Surface], ray: Ray) -> Profile:
    pairs = zip(mirrors, ray.bounces, strict=True)
    turns = [(jnp.where(m.is_level, run, jnp.inf), m.altitude) for m, run in pairs]
    return Profile(
        ray.heights[0],
        ray.departure.rise / ray.departure.level,
        ray.length * ray.departure.level,
        turns,
    )


def stretches_of(mirrors: list[Surface], ray: Ray) -> Stretch:
    """On a first axis, as the ray's legs are."""
    found, (start, end), run = [], ray.heights, jnp.zeros_like(ray.length)
    for mirror, bounce in zip(mirrors, ray.bounces, strict=True):
        turn = jnp.where(mirror.is_level, mirror.altitude, start)
        found.append(Stretch(start, turn, run, mirror.is_level))
        start, run = turn, jnp.where(mirror.is_level, bounce, run)
    found.append(Stretch(start, end, run, jnp.array(False)))
    return jax.tree.map(lambda *x: jnp.stack([jnp.broadcast_to(y, run.shape) for y in x]), *found)


def zigzags(mirrors: list[Surface], start: Array, end: Array) -> Array:
    """Whether a ray can reach its horizontal mirrors and then its end, turning back at each."""
    holds, way = jnp.array(True), jnp.zeros(())
    for mirror in mirrors:
        climb = jnp.where(mirror.is_level, mirror.altitude - start, 0)
        holds &= way * climb <= 0
        # The floor and the ceiling have one side, even for an antenna that lies on them.
        side = jnp.where(is_lid_level(mirror), climb, mirror.row - (FLOOR + CEILING) / 2)
        way, start = (
            jnp.where(mirror.is_level, side, way),
            jnp.where(mirror.is_level, mirror.altitude, start),
        )
    return holds & (way * (end - start) <= 0)


def is_possible(mirrors: list[Surface], ray: Ray) -> Array:
    """Whether the ray zigzags, and meets each upright mirror between its bottom and its top."""
    holds, profile = zigzags(mirrors, *ray.heights), profile_of(mirrors, ray)
    for mirror, run in zip(mirrors, ray.bounces, strict=True):
        holds &= ~mirror.is_upright | _holds(
            mirror, profile.at(jnp.where(mirror.is_upright, run, 0))
        )
    return holds


def is_lid_level(mirror: Surface) -> Array:
    return mirror.is_level & (mirror.row > CEILING)


def meet(
    surfaces: Surfaces, surface: Surface, leg: Leg, last_line: Array, profile: Profile | None
) -> Meeting:
    """`rays.meet`, but only where the leg is level with the surface."""
    passes, stops = rays.meet(leg, surface, last_line, surfaces.has_circles)
    run = rays.run_to(surface, leg)
    if profile is None:
        return Meeting(passes, stops, run)
    is_level = _holds(surface, profile.at(run))
    in_circle = _in_circle(surface, leg, profile) if surfaces.has_circles else False
    return Meeting(passes & is_level, (stops & is_level) | in_circle, run)


def meet_lid(lid: Surface, stretch: Stretch, legs: Leg, profile: Profile, slack: Array) -> Meeting:
    """A lid reaches a hair past its edges, so that no ray slips between two, or past a side."""
    assert lid.extent is not None
    run = stretch.run + jnp.abs((lid.altitude - stretch.start) / safe_divisor(profile.slope))
    point = legs.start[0]
    for i in range(len(legs.run)):
        leg = jax.tree.map(itemgetter(i), legs)
        here, is_on = leg.start + leg.direction * (run - leg.run), run >= leg.run
        point = XY(jnp.where(is_on, here.x, point.x), jnp.where(is_on, here.y, point.y))
    within, (a, b, c) = lid.is_level & (lid.altitude > 0), lid.extent.corners
    for start, end in ((a, b), (b, c), (c, a)):
        side = end - start
        within &= side.cross(point - start) + slack / 4 * jnp.sqrt(side.dot(side)) > 0
    crosses = (stretch.start - lid.altitude) * (stretch.end - lid.altitude) < 0
    lands = within & stretch.turns & (stretch.end == lid.altitude)
    return Meeting(within & crosses, jnp.array(False), run, lands)


def _holds(surface: Surface, z: Array) -> Array:
    """Half open, so that no ray slips between a sill and the glass over it."""
    assert surface.extent is not None
    return (surface.extent.bottom <= z) & (z < surface.extent.top)


def _in_circle(circle: Surface, leg: Leg, profile: Profile) -> Array:
    """Whether the heights that a leg takes over a circle's disc overlap the circle's own."""
    assert circle.extent is not None
    offset, size = circle.start - leg.start, (leg.end - leg.start).dot(leg.direction)
    square = circle.radius**2 - leg.direction.cross(offset) ** 2
    middle, half = offset.dot(leg.direction), jnp.sqrt(jnp.maximum(square, 0))
    size = jnp.where(leg.to_row < 0, jnp.maximum(size, profile.whole_run - leg.run), size)
    first, last = (leg.run + jnp.clip(middle + x, 0, size) for x in (-half, half))
    heights = [
        profile.at(jnp.clip(run, first, last))
        for run in (first, last, *(x for x, _ in profile.turns))
    ]
    low, high = reduce(jnp.minimum, heights), reduce(jnp.maximum, heights)
    over_disc = (square > 0) & (middle + half > 0) & (middle - half < size)
    return over_disc & (low < circle.extent.top) & (high > circle.extent.bottom)
