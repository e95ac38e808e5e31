"""What the surfaces on a ray's way do to its field, whose V and H parts are followed."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from risjax.compute import loops
from risjax.compute.cpu import materialize, rounded_once
from risjax.compute.split import Split
from risjax.tracing.fresnel import coefficients
from risjax.tracing.interactions import interactions
from risjax.tracing.polarization import Heading, Polarization, field, normalised_pair, received
from risjax.tracing.rays import Ray
from risjax.tracing.surfaces import NOTHING, Surface, Surfaces

LAST = 2**31 - 1
"""The ticket of no interaction."""
_DIFFERENTIATED = 48  # interactions; the coefficient of a ray with more has no gradient


class Tickets(NamedTuple):
    """A ray's interactions as whole numbers that sort by run, and whose last bits are the kind."""

    rows: int
    per_metre: Any
    """The share of the ray's run that one metre is."""

    @staticmethod
    def along(surfaces: Surfaces, ray: Ray) -> "Tickets":
        return Tickets(len(surfaces.table), materialize(1 / (ray.length * ray.departure.level)))

    @property
    def bits(self) -> int:
        return (2 * self.rows).bit_length()

    def of(self, run: Array, kind: Array) -> Array:
        place = jnp.clip(run * self.per_metre, 0, 1) * (0.99 * 2 ** (31 - self.bits))
        return (rounded_once(place.astype(jnp.int32)) << self.bits) + (
            kind.astype(jnp.int32) + self.rows
        )

    def kind(self, ticket: Array) -> Array:
        return jnp.where(ticket == LAST, NOTHING, (ticket & 2**self.bits - 1) - self.rows)

    def are_alike(self, ticket: Array, other: Array) -> Array:
        return ((ticket ^ other) & 2**self.bits - 1 == 0) & (ticket != LAST)


class Wave(NamedTuple):
    heading: Heading
    v: Split
    h: Split


def launched(antenna: Polarization | None, heading: Heading) -> Wave:
    zero = jnp.zeros_like(heading.rise)
    return Wave(heading, *(Split(part + zero, zero) for part in field(antenna, heading)))


def interact(wave: Wave, surface: Surface, reflects: Array, acts: Array) -> Wave:
    """One slab's 2 × 2 gain. The plane of incidence lies along (a, b), in terms of V and H."""
    (plan, level, rise), v, h = wave
    normal, slab = materialize((surface.normal, surface.slab))
    closing, is_level = normal.dot(plan), surface.is_level
    a, b = materialize(normalised_pair(rise * closing, plan.cross(normal)))
    cos = jnp.where(is_level, jnp.abs(rise), level * jnp.abs(closing))
    te, tm = materialize(coefficients(slab, cos, reflects))
    te, tm = materialize((te * (h * a - v * b), tm * (v * a + h * b)))
    a = jnp.where(reflects & ~is_level, -a, a)  # of the ray that leaves
    plan = plan - normal * (2 * closing * (reflects & acts))
    rise = jnp.where(is_level & reflects & acts, -rise, rise)
    v, h = Split.where(acts, tm * a - te * b, v), Split.where(acts, te * a + tm * b, h)
    return Wave(Heading(plan, level, rise), v, h)


def gain(
    surfaces: Surfaces,
    mirrors: list[Surface],
    ray: Ray,
    start: Polarization | None,
    end: Polarization | None,
) -> Array:
    """[P] from the antenna at the start to that at the end, or zero if the ray does not arrive."""
    found = interactions(surfaces, mirrors, ray)
    tickets = jax.vmap(Tickets.along(surfaces, ray).of)(found.runs, found.kinds)
    queue = jnp.where(found.kinds == NOTHING, LAST, tickets)
    _, v, h = _through(surfaces, launched(start, ray.departure), materialize(queue))
    return received(end, ray.arrival, v.whole(), h.whole()) * found.arrives


@jax.custom_jvp
def _through(surfaces: Surfaces, wave: Wave, queue: Array) -> Wave:
    """Each ray takes its next ticket, for as long as any has one left."""

    def step(state: tuple[Wave, Array]) -> tuple[Wave, Array]:
        wave, ticket = state
        return _served(surfaces, wave, ticket), jnp.where(queue > ticket[None], queue, LAST).min(0)

    with loops.varies_over(loops.axes_of((surfaces, wave, queue))):
        return loops.while_loop(lambda state: state[1].min() < LAST, step, (wave, queue.min(0)))[0]


@_through.defjvp
def _through_jvp(primals: Any, tangents: Any) -> Any:
    """A loop that stops early cannot be run backwards, so this one has a fixed length."""
    queue = jnp.sort(primals[2], axis=0)

    def through(surfaces: Surfaces, wave: Wave) -> Wave:
        step = jax.checkpoint(lambda wave, ticket: (_served(surfaces, wave, ticket), None))
        return loops.scan(step, wave, queue[:_DIFFERENTIATED])[0]

    with loops.varies_over(loops.axes_of(primals)):
        wave, change = jax.jvp(through, primals[:2], tangents[:2])
        if len(queue) <= _DIFFERENTIATED:
            return wave, change
        is_whole = queue[_DIFFERENTIATED] == LAST
        return _through(*primals), jax.tree.map(lambda x: x * is_whole, change)


def _served(surfaces: Surfaces, wave: Wave, ticket: Array) -> Wave:
    kind = materialize(Tickets(len(surfaces.table), 1).kind(ticket))
    return interact(wave, surfaces.picked(jnp.abs(kind)), kind < 0, kind != NOTHING)
