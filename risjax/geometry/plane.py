"""Vector algebra on the floor plan. The last axis of a point holds (x, y), except in `XY`.

Under `jit`, a helper is traced once for each shape, and not at every call.
"""

from typing import Any

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array

from risjax.compute.algebra import safe_divisor, safe_sqrt


class XY(struct.PyTreeNode):
    """Vectors with x and y as two arrays. Long formulas vectorise so, and not over a last axis."""

    x: Any
    y: Any

    def __getitem__(self, index: Any) -> "XY":
        return XY(self.x[index], self.y[index])

    def __add__(self, other: "XY") -> "XY":
        return XY(self.x + other.x, self.y + other.y)

    def __sub__(self, other: "XY") -> "XY":
        return XY(self.x - other.x, self.y - other.y)

    def __mul__(self, scale: Any) -> "XY":
        return XY(self.x * scale, self.y * scale)

    def dot(self, other: "XY") -> Array:
        return self.x * other.x + self.y * other.y

    def cross(self, other: "XY") -> Array:
        return self.x * other.y - self.y * other.x

    def left(self) -> "XY":
        return XY(-self.y, self.x)


@jax.jit
def dot(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1]


@jax.jit
def cross(a: Array, b: Array) -> Array:
    """Positive where `b` lies counter-clockwise of `a`."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


@jax.jit
def left(a: Array) -> Array:
    """`a` turned counter-clockwise by a right angle."""
    return a[..., ::-1] * jnp.array([-1, 1], a.dtype, ndmin=a.ndim)  # a stack would not fuse


@jax.jit
def length(a: Array) -> Array:
    """The Euclidean norm over the last axis, with a finite gradient at zero."""
    return safe_sqrt(jnp.sum(a * a, axis=-1))


def unit(a: Array) -> Array:
    """`a` scaled to length one. Zero stays zero."""
    return a / safe_divisor(length(a))[..., None]


@jax.jit
def squared_distance(point: Array, start: Array, end: Array) -> Array:
    """From a point to a segment."""
    span, offset = end - start, point - start
    share = jnp.clip(dot(offset, span) / safe_divisor(dot(span, span)), 0, 1)
    gap = offset - share[..., None] * span
    return dot(gap, gap)
