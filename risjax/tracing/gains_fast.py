"""The twin of `gains.py`, in real arithmetic, and its steps, which `tiles.py` takes too."""

import operator
from functools import reduce

import jax
import jax.numpy as jnp
from jaxtyping import Array

from risjax.compute import loops
from risjax.compute.batching import materialize
from risjax.compute.split import Split
from risjax.compute.styles import on_cpu
from risjax.geometry.plane import XY
from risjax.tracing.fresnel import reflection, transmission
from risjax.tracing.rays import Ray, incidence, meet, mixing, stretch_of
from risjax.tracing.surfaces import FIRST_UPRIGHT, NOTHING, Surface, Surfaces

_SURFACES_AT_ONCE = 1024  # on an accelerator; more would not fit its memory


def bounce(mirror: Surface, direction: XY, rise: Array) -> Split:
    cos, te_share = incidence(mirror, direction, rise)
    wave = reflection(mirror.slab, jnp.where(mirror.is_level, jnp.abs(rise), cos), te_share)
    sign = jnp.where(mirror.is_level, -1, ~mirror.is_behind(direction))
    return _where(mirror.row == NOTHING, 1, Split.of(wave) * sign)


def passage(surface: Surface, direction: XY, rise: Array) -> tuple[Split, Split]:
    """The amplitude that is left behind a surface, and the share β that is turned horizontal."""
    cos, te_share = incidence(surface, direction, rise)
    left, apart = map(Split.of, transmission(surface.slab, cos, te_share))
    behind = surface.is_behind(direction)
    return _where(behind, 1, left), apart * (mixing(surface, direction, rise) * ~behind)


def add_turn(turns: Split, turn: Split, stretch: Array) -> Split:
    """`turns` [stretches + 1, ...] holds Σβ on each straight stretch of a ray, and last Σβ²."""
    count = len(turns.real) - 1  # a ray has no more, so its numbers differ modulo this
    turn, stretch = materialize((turn, stretch - count * (stretch >= count)))
    slots = jnp.arange(len(turns.real)).reshape(-1, *[1] * stretch.ndim)
    return (
        turns + turn[None] * (slots == stretch[None]) + (turn * turn)[None] * (slots == slots[-1:])
    )


def turned_back(turns: Split) -> Split:
    """1 + Σβᵢβⱼ."""
    squares = [turns[i] * turns[i] for i in range(len(turns.real) - 1)]
    return (reduce(operator.add, squares) - turns[-1]) * 0.5 + 1


def gain(surfaces: Surfaces, mirrors: list[Surface], ray: Ray) -> Array:
    by_leg, turns = _passages(surfaces, ray)
    waves = [by_leg[-1] * ray.exists, turned_back(materialize(turns.map(lambda x: x.sum(axis=1))))]
    if mirrors:
        bounces = materialize(bounce(stacked(mirrors), ray.legs.direction[:-1], ray.rise[None]))
        waves += [bounces[i] * by_leg[i] for i in range(len(mirrors))]
    wave = reduce(lambda a, b: materialize(a * b), waves)
    return jax.lax.complex(wave.real, wave.imag)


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


def _where(condition: Array, real: float, wave: Split) -> Split:
    return Split(jnp.where(condition, real, wave.real), jnp.where(condition, 0, wave.imag))
