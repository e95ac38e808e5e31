"""A slab and a ray's gain as textbooks write them, in complex vectors."""

import jax
import jax.numpy as jnp

from risjax.geometry.plane import length, unit
from risjax.tracing.gains import launched
from risjax.tracing.march import trace
from risjax.tracing.polarization import Heading, field, received
from risjax.tracing.surfaces import NOTHING


def coefficients(slab, cos, reflects):
    """R where it `reflects`, and else T: for the TE and for the TM part of a wave."""
    cos = jnp.maximum(cos, 1e-4)  # or air, edge-on, is 0/0
    eta = slab.permittivity - 1j * slab.loss
    root = jnp.sqrt(eta - 1 + cos**2)  # √(η − sin²θ)
    e = jnp.exp(-1j * slab.depth * root)  # one pass through the slab
    faces = (cos - root) / (cos + root), (eta * cos - root) / (eta * cos + root)
    te, tm = (
        jnp.where(reflects, r * (1 - e**2), (1 - r**2) * e) / (1 - r**2 * e**2) for r in faces
    )
    return te, tm


def gain(surfaces, chains, rays, start, end):
    """From the antenna at the start to that at the end, or zero if the ray does not arrive.

    A slab with the normal n turns E into c_TE (E·e) e + c_TM (E·(e × k)) (e × k′). Here
    e = unit(k × n), k′ is the direction that leaves, and c is the slab's R or T.
    """

    def interact(wave, kind):
        (k, before), surface = wave, surfaces[jnp.abs(kind).astype(int)]
        n = jnp.stack([surface.normal.x, surface.normal.y, surface.is_level], axis=-1)
        onward = jnp.where(kind[:, None] < 0, k - 2 * _dot(k, n) * n, k)
        head_on = length(jnp.cross(k, n))[:, None] < 1e-6  # then any e across the ray will do
        e = unit(jnp.cross(k, jnp.where(head_on, jnp.ones_like(n), n)))
        te, tm = coefficients(surface.slab, jnp.abs(_dot(k, n)[:, 0]), kind < 0)
        after = te[:, None] * _dot(before, e) * e
        after += tm[:, None] * _dot(before, jnp.cross(e, k)) * jnp.cross(e, onward)
        return (onward, jnp.where(kind[:, None] == NOTHING, before, after)), None

    _, arrives, log = trace(surfaces, chains, rays, launched(start, rays.heading), True)
    leaving = jax.tree.map(lambda x: x[:, 0], rays.heading)
    (k, v, h), (a, b) = leaving.axes(), (jnp.reshape(x, (-1, 1)) for x in field(start, leaving))
    k, arriving = jax.lax.scan(interact, (k, a * v + b * h + 0j), log[..., 0])[0]
    parts = (_dot(arriving, axis)[:, 0] for axis in Heading.of(k).axes()[1:])
    return arrives[:, 0] * received(end, Heading.of(-k), *parts)


def _dot(a, b):
    return jnp.sum(a * b, axis=-1, keepdims=True)
