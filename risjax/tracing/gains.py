"""What the surfaces on a ray's way do to its field."""

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from risjax.compute import loops
from risjax.compute.styles import with_twin
from risjax.geometry.plane import length, unit
from risjax.tracing import gains_fast
from risjax.tracing.fresnel import coefficients
from risjax.tracing.interactions import interactions
from risjax.tracing.polarization import Polarization, field, received
from risjax.tracing.rays import Ray
from risjax.tracing.surfaces import NOTHING, Surface, Surfaces

_Wave = tuple[Float[Array, "P 3"], Complex[Array, "P 3"]]
"""Its direction k, and its field E."""


@with_twin(gains_fast.gain)
def gain(
    surfaces: Surfaces,
    mirrors: list[Surface],
    ray: Ray,
    start: Polarization | None,
    end: Polarization | None,
) -> Complex[Array, " P"]:
    """From the antenna at the start to that at the end, or zero if the ray does not arrive.

    A slab with the normal n turns E into c_TE (E·e) e + c_TM (E·(e × k)) (e × k′). Here
    e = unit(k × n), k′ is the direction that leaves, and c is the slab's R or T.
    """

    def interact(wave: _Wave, kind: Array) -> tuple[_Wave, None]:
        (k, before), surface = wave, surfaces[jnp.abs(kind).astype(int)]
        n = jnp.stack([surface.normal.x, surface.normal.y, surface.is_level], axis=-1)
        onward = jnp.where(kind[:, None] < 0, k - 2 * _dot(k, n) * n, k)
        head_on = length(jnp.cross(k, n))[:, None] < 1e-6  # then any e across the ray will do
        e = unit(jnp.cross(k, jnp.where(head_on, jnp.ones_like(n), n)))
        te, tm = coefficients(surface.slab, jnp.abs(_dot(k, n)[:, 0]), kind < 0)
        after = te[:, None] * _dot(before, e) * e
        after += tm[:, None] * _dot(before, jnp.cross(e, k)) * jnp.cross(e, onward)
        return (onward, jnp.where(kind[:, None] == NOTHING, before, after)), None

    found, (k, v, h) = interactions(surfaces, mirrors, ray), ray.departure.axes()
    a, b = (jnp.reshape(part, (-1, 1)) for part in field(start, ray.departure))
    kinds = jnp.take_along_axis(found.kinds, jnp.argsort(found.runs, axis=0), axis=0)
    _, arriving = loops.scan(interact, (k, a * v + b * h + 0j), kinds)[0]
    parts = (_dot(arriving, axis)[:, 0] for axis in ray.arrival.reversed().axes()[1:])
    return found.arrives * received(end, ray.arrival, *parts)


def _dot(a: Array, b: Array) -> Array:
    return jnp.sum(a * b, axis=-1, keepdims=True)
