"""Vector algebra on the floor plan. The last axis of every point holds (x, y)."""

import jax.numpy as jnp
from jaxtyping import Array

from risjax.compute.algebra import nonzero


def dot(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1]


def cross(a: Array, b: Array) -> Array:
    """Positive where `b` lies counter-clockwise of `a`."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def left(a: Array) -> Array:
    """`a` turned counter-clockwise by a right angle."""
    return jnp.stack([-a[..., 1], a[..., 0]], axis=-1)


def length(a: Array) -> Array:
    """The Euclidean norm over the last axis, with a finite gradient at zero."""
    square = jnp.sum(a * a, axis=-1)
    return jnp.where(square == 0, 0, jnp.sqrt(nonzero(square)))


def unit(a: Array) -> Array:
    """`a` scaled to length one. Zero stays zero."""
    return a / nonzero(length(a))[..., None]


def squared_distance(point: Array, start: Array, end: Array) -> Array:
    """From a point to a segment."""
    span, offset = end - start, point - start
    share = jnp.clip(dot(offset, span) / nonzero(dot(span, span)), 0, 1)
    gap = offset - share[..., None] * span
    return dot(gap, gap)
