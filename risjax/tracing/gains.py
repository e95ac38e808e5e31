"""What a ray loses at the surfaces on its way, between vertically polarised antennas."""

import jax.numpy as jnp
from jaxtyping import Array

from risjax.compute import loops
from risjax.compute.styles import with_twin
from risjax.geometry.plane import XY
from risjax.tracing import gains_fast
from risjax.tracing.fresnel import reflection, transmission
from risjax.tracing.rays import Ray, incidence, meet, mixing, stretch_of
from risjax.tracing.surfaces import FIRST_UPRIGHT, NOTHING, Surface, Surfaces


@with_twin(gains_fast.gain)
def gain(surfaces: Surfaces, mirrors: list[Surface], ray: Ray) -> Array:
    """Π R · Π T · (1 + Σ βᵢβⱼ), or zero if the ray does not exist.

    A wall that is passed turns the share β of the wave horizontal. A later wall on the same
    straight stretch turns some of that back, so the sum is over the pairs of such walls.
    """
    legs, rise, none = ray.legs, ray.rise[None], jnp.zeros_like(ray.legs.start.x)
    numbers = jnp.indices(none.shape)[0]

    def through(state: tuple[Array, ...], row: Array) -> tuple[tuple[Array, ...], None]:
        (wave, sums, squares, line), surface = state, surfaces[row]
        passes, stops = meet(legs, surface, line, surfaces.has_circles)
        acts = passes & ~surface.is_behind(legs.direction)
        t, apart = transmission(surface.slab, *incidence(surface, legs.direction, rise))
        beta = jnp.where(acts, apart * mixing(surface, legs.direction, rise), 0)
        stretch = numbers + stretch_of(surface, legs, ray.slope[None], surfaces.ceiling)
        sums += jnp.sum(beta[None] * (numbers[:, None] == stretch[None] % len(none)), axis=1)
        wave *= jnp.where(acts, t, 1) * ~stops
        return (wave, sums, squares + beta**2, jnp.where(passes, surface.line, line)), None

    start = none + 0j + 1, none + 0j, none + 0j, none - 1
    rows = jnp.arange(FIRST_UPRIGHT, len(surfaces.table))
    wave, sums, squares, _ = loops.scan(through, start, rows)[0]
    wave = ray.exists * wave.prod(axis=0) * (1 + jnp.sum(sums**2 - squares, axis=0) / 2)
    for i, mirror in enumerate(mirrors):
        wave *= _reflected(mirror, legs.direction[i], ray.rise)
    return wave


def _reflected(mirror: Surface, direction: XY, rise: Array) -> Array:
    """R of one mirror. At the floor and the ceiling the wave is all TM."""
    cos, te_share = incidence(mirror, direction, rise)
    r = reflection(mirror.slab, jnp.where(mirror.is_level, jnp.abs(rise), cos), te_share)
    r *= jnp.where(mirror.is_level, -1, ~mirror.is_behind(direction))
    return jnp.where(mirror.row == NOTHING, 1, r)
