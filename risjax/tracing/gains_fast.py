"""The twin of `gains.py`, whose step `tiles.py` takes too.

It follows the field's V and H components in real arithmetic, and stops after the last interaction.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from risjax.compute import loops
from risjax.compute.batching import materialize
from risjax.compute.split import Split
from risjax.compute.styles import style, written_for
from risjax.tracing.fresnel import coefficients
from risjax.tracing.interactions import in_order, interactions
from risjax.tracing.polarization import Heading, Polarization, field, normalised_pair, received
from risjax.tracing.rays import Ray
from risjax.tracing.surfaces import NOTHING, Surface, Surfaces


class Wave(NamedTuple):
    heading: Heading
    v: Split
    h: Split


def launched(antenna: Polarization | None, heading: Heading) -> Wave:
    zero = jnp.zeros_like(heading.rise)
    return Wave(heading, *(Split(part + zero, zero) for part in field(antenna, heading)))


def interact(surfaces: Surfaces, wave: Wave, kind: Array) -> Wave:
    """One slab's 2 × 2 gain. The plane of incidence lies along (a, b), in terms of V and H."""
    (plan, level, rise), v, h = wave
    surface, reflects = surfaces.picked(jnp.abs(kind)), kind < 0
    normal, slab = materialize((surface.normal, surface.slab))
    closing, is_level = normal.dot(plan), surface.is_level
    a, b = materialize(normalised_pair(rise * closing, plan.cross(normal)))
    cos = jnp.where(is_level, jnp.abs(rise), level * jnp.abs(closing))
    te, tm = materialize([*map(Split.of, coefficients(slab, cos, reflects))])
    te, tm = materialize((te * (h * a - v * b), tm * (v * a + h * b)))
    a = jnp.where(reflects & ~is_level, -a, a)  # of the ray that leaves
    onward = Heading(
        plan - normal * (2 * closing * reflects), level, jnp.where(is_level, -rise, rise)
    )
    acts = kind != NOTHING
    return Wave(
        onward, Split.where(acts, tm * a - te * b, v), Split.where(acts, te * a + tm * b, h)
    )


def gain(
    surfaces: Surfaces,
    mirrors: list[Surface],
    ray: Ray,
    start: Polarization | None,
    end: Polarization | None,
) -> Array:
    found = interactions(surfaces, mirrors, ray)
    _, v, h = _through(style(), surfaces, launched(start, ray.departure), *found[:2])
    return (received(end, ray.arrival, v, h) * found.arrives).whole()


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _through(for_style: Any, surfaces: Surfaces, wave: Wave, kinds: Array, runs: Array) -> Wave:
    """Each ray takes its nearest interaction, for as long as any has one left."""

    def step(state: tuple[Wave, Array]) -> tuple[Wave, Array]:
        wave, runs = state
        nearest = materialize(runs.min(axis=0))
        tied = (runs == nearest[None]) & (runs < jnp.inf)
        kind = materialize(jnp.where(tied, kinds, jnp.inf).min(axis=0))
        left = jnp.where(tied & (kinds == kind[None]), jnp.inf, runs)
        return interact(surfaces, wave, jnp.where(kind < jnp.inf, kind, NOTHING)), left

    with written_for(for_style), loops.varies_over(loops.axes_of((surfaces, wave, runs))):
        return loops.while_loop(lambda state: state[1].min() < jnp.inf, step, (wave, runs))[0]


@_through.defjvp
def _through_jvp(for_style: Any, primals: Any, tangents: Any) -> Any:
    """A loop that stops early cannot be run backwards, so this one goes through all slots."""

    def through(surfaces: Surfaces, wave: Wave) -> Wave:
        @jax.checkpoint
        def step(wave: Wave, kind: Array) -> tuple[Wave, None]:
            return loops.cond(
                kind.any(), partial(interact, surfaces), lambda x, _: x, wave, kind
            ), None

        return loops.scan(step, wave, in_order(*primals[2:]))[0]

    with written_for(for_style), loops.varies_over(loops.axes_of(primals)):
        return jax.jvp(through, primals[:2], tangents[:2])
