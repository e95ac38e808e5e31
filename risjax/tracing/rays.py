"""One ray for each chain of mirrors, by the image method, and what it loses on its way.

A chain is a whole number whose digits are rows of `Surfaces`, in the order of travel. Walls stand
upright, so a bounce off the floor or the ceiling changes nothing in the plan, and comes first in a
chain wherever it happens.
"""

import operator
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from risjax.compute import loops
from risjax.compute.algebra import safe_divisor
from risjax.compute.batching import materialize
from risjax.compute.split import Split
from risjax.compute.styles import on_cpu
from risjax.geometry.plane import XY
from risjax.tracing.fresnel import reflection, transmission
from risjax.tracing.surfaces import FIRST_UPRIGHT, NOTHING, Surface, Surfaces

_SURFACES_AT_ONCE = 1024  # on an accelerator; more would not fit its memory


class Place(NamedTuple):
    plan: XY
    z: Array


class Leg(NamedTuple):
    """A straight stretch of a ray, in the plan."""

    start: XY
    end: XY
    direction: XY
    z: Array
    """At its start, unfolded through the floor and the ceiling."""
    from_line: Array
    to_line: Array
    to_row: Array


class Ray(NamedTuple):
    legs: Leg
    """On a first axis, one more than a chain has digits. Those before its first wall are empty."""
    length: Array
    rise: Array
    """The sine of its elevation."""
    slope: Array
    exists: Array
    """Whether it meets each mirror within its ends."""


def mirrors_of(surfaces: Surfaces, chains: Int[Array, "..."], reflections: int) -> list[Surface]:
    places = reversed(range(reflections))
    return [surfaces[chains // surfaces.mirrors**i % surfaces.mirrors] for i in places]


def image_of(mirrors: list[Surface], point: Place) -> Place:
    """Where the end of a ray seems to be, from its start."""
    for mirror in reversed(mirrors):
        z = jnp.where(mirror.is_level, 2 * mirror.altitude - point.z, point.z)
        point = Place(mirror.image(point.plan), z)
    return point


def follow(mirrors: list[Surface], source: Place, target: Place, slack: Array) -> Ray:
    image = image_of(mirrors, target)
    across, up = image.plan - source.plan, image.z - source.z
    run, length = (jnp.sqrt(across.dot(across) + x**2 + 1e-20) for x in (0, up))
    direction, run, length = materialize((across * (1 / run), run, length))
    point = source.plan + direction.left() * (slack * _side(mirrors, source, target))
    exists, legs, no_line = jnp.ones(run.shape, bool), [], -jnp.ones((1,) * run.ndim, run.dtype)
    z, slope, line = -no_line * source.z, up / run, no_line
    for mirror in mirrors:
        closing = mirror.normal.dot(direction)
        step = jnp.clip(
            -mirror.height(point) / jnp.where(jnp.abs(closing) < 1e-9, 1, closing), 0, run
        )
        meets = (step > 0) & (step < run) & _straddles(mirror, point, direction)
        exists &= meets | ~mirror.is_upright
        end, onward, run = materialize(
            (point + direction * step, mirror.turned(direction), run - step)
        )
        legs.append(Leg(point, end, direction, z, line, mirror.line, mirror.row))
        point, direction, z, line = end, onward, z + slope * step, mirror.line
    legs.append(Leg(point, point + direction * run, direction, z, line, no_line, no_line))
    stacked = jax.tree.map(lambda *x: jnp.stack(jnp.broadcast_arrays(*x)), *legs)
    return materialize(Ray(stacked, length, up / length, slope, exists))


def bounce(mirror: Surface, direction: XY, rise: Array) -> Split:
    """The amplitude that is left after one mirror. At the floor and the ceiling it is R_TM."""
    cos, te_share = _incidence(mirror, direction, rise)
    wave = reflection(mirror.slab, jnp.where(mirror.is_level, jnp.abs(rise), cos), te_share)
    sign = jnp.where(mirror.is_level, -1, ~mirror.is_behind(direction))
    return _where(mirror.row == NOTHING, 1, Split.of(wave) * sign)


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
    if circles:
        offset, run = surface.start - leg.start, (leg.end - leg.start).dot(leg.direction)
        gap = offset - leg.direction * jnp.clip(offset.dot(leg.direction), 0, run)
        stops |= gap.dot(gap) < surface.radius**2
    return straddles & parts & is_new & ~at_mirror, stops


def passage(surface: Surface, direction: XY, rise: Array) -> tuple[Split, Split]:
    """The amplitude that is left behind a surface, and the share β that is turned horizontal."""
    cos, te_share = _incidence(surface, direction, rise)
    left, apart = map(Split.of, transmission(surface.slab, cos, te_share))
    sine, cosine = surface.normal.cross(direction), surface.normal.dot(direction)
    mixing = sine * cosine * rise / _sine_squared(sine, rise)  # ±√(w(1 − w))
    behind = surface.is_behind(direction)
    return _where(behind, 1, left), apart * (mixing * ~behind)


def run_to(surface: Surface, leg: Leg) -> Array:
    """How far along a leg, in the plan, it passes a surface's plane."""
    return -surface.height(leg.start) / safe_divisor(surface.normal.dot(leg.direction))


def stretch_of(surface: Surface, leg: Leg, slope: Array, ceiling: Array) -> Array:
    """How many bounces off floor and ceiling come before a leg passes a surface."""
    return jnp.abs(jnp.floor((leg.z + slope * run_to(surface, leg)) / ceiling))


def add_turn(turns: Split, turn: Split, stretch: Array) -> Split:
    """`turns` [stretches + 1, ...] holds Σβ on each straight stretch of a ray, and last Σβ²."""
    count = len(turns.real) - 1  # a ray has no more, so its numbers differ modulo this
    turn, stretch = materialize((turn, stretch - count * (stretch >= count)))
    slots = jnp.arange(len(turns.real)).reshape(-1, *[1] * stretch.ndim)
    return (
        turns + turn[None] * (slots == stretch[None]) + (turn * turn)[None] * (slots == slots[-1:])
    )


def turned_back(turns: Split) -> Split:
    """1 + Σβᵢβⱼ: what one wall turns horizontal, a later one on that stretch turns back."""
    squares = [turns[i] * turns[i] for i in range(len(turns.real) - 1)]
    return (reduce(operator.add, squares) - turns[-1]) * 0.5 + 1


def gain(surfaces: Surfaces, mirrors: list[Surface], ray: Ray) -> Split:
    """The product of all coefficients along a ray, or zero if it does not exist."""
    by_leg, turns = _passages(surfaces, ray)
    waves = [by_leg[-1] * ray.exists, turned_back(materialize(turns.map(lambda x: x.sum(axis=1))))]
    if mirrors:
        bounces = materialize(bounce(stacked(mirrors), ray.legs.direction[:-1], ray.rise[None]))
        waves += [bounces[i] * by_leg[i] for i in range(len(mirrors))]
    return reduce(lambda a, b: materialize(a * b), waves)


def _passages(surfaces: Surfaces, ray: Ray) -> tuple[Split, Split]:
    """What the surfaces on each leg leave of its amplitude, and the turns of `add_turn`."""
    ones, rows = jnp.ones_like(ray.legs.start.x), jnp.arange(FIRST_UPRIGHT, len(surfaces.table))
    numbers = jnp.arange(len(ones)).reshape(-1, *[1] * ray.rise.ndim)

    @jax.checkpoint
    def through(state: tuple[Split, Split, Array], row: Array) -> tuple[tuple, None]:
        (wave, turns, last_line), surface = state, surfaces[row]
        passes, stops = materialize(meet(ray.legs, surface, last_line, surfaces.has_circles))
        left, turn = materialize(passage(surface, ray.legs.direction, ray.rise[None]))
        stretch = numbers + stretch_of(surface, ray.legs, ray.slope[None], surfaces.ceiling)
        turns = add_turn(turns, _where(~passes, 0, turn), stretch)
        wave *= _where(~passes, 1, left) * ~stops
        return (wave, turns, jnp.where(passes, surface.line, last_line)), None

    none = jnp.zeros((len(ones) + 1, *ones.shape), ones.dtype)
    start = Split(ones, 0 * ones), Split(none, none), -ones
    if on_cpu() or len(rows) > _SURFACES_AT_ONCE:
        return loops.scan(through, start, rows)[0][:2]

    def alone(row: Array, last_line: Array) -> tuple[Split, Split, Array]:
        return through((*start[:2], last_line), row)[0]

    # All surfaces at once. A first look finds the line that each leg passed before each of them.
    lines = jnp.concatenate([-ones[None], jax.vmap(alone, (0, None))(rows, -ones)[2]])
    order = jnp.arange(len(lines)).reshape(-1, *[1] * ones.ndim)
    latest = jax.lax.cummax(jnp.where(lines >= 0, order, 0))[:-1]
    waves, turns, _ = jax.vmap(alone)(rows, jnp.take_along_axis(lines, latest, axis=0))
    return Split.of(jnp.prod(waves.whole(), axis=0)), turns.map(lambda x: x.sum(axis=0))


def stacked(mirrors: list[Surface]) -> Surface:
    return materialize(jax.tree.map(lambda *x: jnp.stack(x), *mirrors))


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


def _incidence(surface: Surface, direction: XY, rise: Array) -> tuple[Array, Array]:
    """cos θ at a wall, and the share w = sin²φ / sin²θ of a vertical polarisation that is TE."""
    level, sine = (
        jnp.sqrt(safe_divisor(jnp.maximum(1 - rise**2, 0))),
        surface.normal.cross(direction),
    )
    return level * jnp.abs(surface.normal.dot(direction)), sine**2 / _sine_squared(sine, rise)


def _sine_squared(sine: Array, rise: Array) -> Array:
    """sin²θ at a wall, from sin φ in the plan. It is never zero."""
    return (1 - rise**2) * sine**2 + rise**2 + 1e-8


def _where(condition: Array, real: float, wave: Split) -> Split:
    return Split(jnp.where(condition, real, wave.real), jnp.where(condition, 0, wave.imag))
