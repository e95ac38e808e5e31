"""What the surfaces on a ray's way do to its field, whose V and H parts are followed."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from risjax.compute import loops
from risjax.compute.cpu import materialize
from risjax.compute.split import Split
from risjax.tracing.fresnel import coefficients
from risjax.tracing.polarization import (
    Heading,
    Polarization,
    at_port,
    field,
    normalised_pair,
    received,
    takes_both,
)
from risjax.tracing.surfaces import NOTHING, Surface, Surfaces

_DIFFERENTIATED = 48  # interactions; the coefficient of a ray with more has no gradient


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


def received_gain(antenna: Polarization | None, wave: Wave) -> Array:
    return received(antenna, wave.heading.reversed(), wave.v.whole(), wave.h.whole())


def at_ports(antenna: Polarization | None, wave: Wave) -> tuple[Split, Split]:
    """V and H for a receiver of both. Any other has one port, and nothing at the second."""
    if antenna is None:
        return wave.v, wave.h * 0
    both, port = takes_both(antenna), at_port(antenna, wave.heading.reversed(), wave.v, wave.h)
    return Split.where(both, wave.v, port), wave.h * both


def received_power(antenna: Polarization | None, wave: Wave) -> Array:
    """The square of `received_gain`, in real arithmetic."""
    first, second = at_ports(antenna, wave)
    return first.power() + second.power()


@jax.custom_jvp
def with_gradient(
    surfaces: Surfaces, first: Wave, log: Int[Array, "steps ..."], last: Wave
) -> Wave:
    """The `last` wave, which became of the `first` along the way in the `log`."""
    return last


@with_gradient.defjvp
def _replayed(primals: Any, tangents: Any) -> tuple[Wave, Wave]:
    """A loop that stops early cannot be run backwards, so this one has a fixed length."""
    log, last = primals[2:]

    def through(surfaces: Surfaces, wave: Wave) -> Wave:
        def step(wave: Wave, kind: Array) -> tuple[Wave, None]:
            return interact(wave, surfaces.picked(jnp.abs(kind)), kind < 0, kind != NOTHING), None

        return loops.scan(jax.checkpoint(step), wave, log[:_DIFFERENTIATED])[0]

    with loops.varies_over(loops.axes_of(primals)):
        change = jax.jvp(through, primals[:2], tangents[:2])[1]
    is_whole = ~log[_DIFFERENTIATED:].any(axis=0)
    return last, jax.tree.map(lambda x: x * is_whole, change)
