"""Complex arrays as two real ones. On a CPU, complex arithmetic does not vectorise; this does."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array

from risjax.compute.algebra import phasor
from risjax.compute.batching import stored


class Split(struct.PyTreeNode):
    """Arithmetic and indexing work as on a complex array. A term or factor may be a real one."""

    real: Array
    imag: Array

    @staticmethod
    def of(z: Array) -> "Split":
        return Split(z.real, z.imag)

    def whole(self) -> Array:
        """As one complex array, worked out once."""
        return jax.lax.complex(*stored((self.real, self.imag)))

    def map(self, function: Callable[[Array], Array]) -> "Split":
        """Any real-linear function, such as a reshape or a sum."""
        return Split(function(self.real), function(self.imag))

    def __getitem__(self, index: Any) -> "Split":
        return self.map(lambda x: x[index])

    def power(self) -> Array:
        """|z|²."""
        return self.real**2 + self.imag**2

    def __add__(self, other: Any) -> "Split":
        if isinstance(other, Split):
            return Split(self.real + other.real, self.imag + other.imag)
        return Split(self.real + other, self.imag)

    def __sub__(self, other: Any) -> "Split":
        return self + other * -1

    def __truediv__(self, other: "Split") -> "Split":
        return self * (Split(other.real, -other.imag) * (1 / other.power()))

    def __mul__(self, other: Any) -> "Split":
        if isinstance(other, Split) or jnp.iscomplexobj(other):
            return self._product(jnp.multiply, other)
        return self.map(lambda x: x * other)

    def __matmul__(self, other: "Split") -> "Split":
        return self._product(partial(jnp.matmul, precision="highest"), other)

    def _product(self, times: Callable[[Array, Array], Array], other: Any) -> "Split":
        a, b, c, d = self.real, self.imag, other.real, other.imag
        return Split(times(a, c) - times(b, d), times(a, d) + times(b, c))


@jax.custom_jvp
def exp_j(radians: Array) -> Split:
    """`phasor`, worked out once for the value and its gradient."""
    return stored(Split.of(phasor(radians)))


@exp_j.defjvp
def _exp_j_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Split, Split]:
    value = exp_j(*primals)
    return value, Split(-value.imag, value.real) * tangents[0]


def polynomial_power(coefficients: Array, z: Array) -> Array:
    """|Σₙ coefficients[n] zⁿ|² by Horner's rule."""
    x, y = stored((z.real, z.imag))

    def step(total: Split, term: Split) -> tuple[Split, None]:
        real = total.real * x + (term.real - total.imag * y)  # grouped for fused multiply-adds
        return Split(real, total.real * y + (term.imag + total.imag * x)), None

    terms = Split.of(coefficients)
    last = terms[-1].map(lambda part: jnp.broadcast_to(part, z.shape))
    total = jax.lax.scan(step, last, terms[:-1], reverse=True, unroll=32)[0]
    return total.power()
