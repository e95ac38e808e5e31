"""Complex arrays as two real ones. On a CPU, complex arithmetic does not vectorise; this does."""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array

from risjax.compute import loops
from risjax.compute.algebra import phasor
from risjax.compute.batching import materialize
from risjax.compute.styles import Style, is_tuned, on_cpu, style, written_for

_TABLE_ENTRIES = 2**17


class Split(struct.PyTreeNode):
    """Arithmetic and indexing work as on a complex array. A term or factor may be a real one."""

    real: Array
    imag: Array

    @staticmethod
    def of(z: Array) -> "Split":
        return Split(z.real, z.imag)

    def whole(self) -> Array:
        """As one complex array, worked out once."""
        return jax.lax.complex(*materialize((self.real, self.imag)))

    def map(self, function: Callable[[Array], Array]) -> "Split":
        """Any real-linear function, such as a reshape or a sum."""
        return Split(function(self.real), function(self.imag))

    def __getitem__(self, index: Any) -> "Split":
        return self.map(lambda x: x[index])

    def power(self) -> Array:
        """|z|²."""
        return self.real**2 + self.imag**2

    def each_row(self, factors: "Split") -> "Split":
        """[K, N] times `factors` [N]. Its gradient adds rows, where a CPU would reduce slowly."""
        if len(self.real) > 4 or not is_tuned():
            return self * factors[None]
        rows = [self[k] * factors for k in range(len(self.real))]
        return jax.tree.map(lambda *x: jnp.stack(x), *rows)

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
            a, b, c, d = self.real, self.imag, other.real, other.imag
            return Split(a * c - b * d, a * d + b * c)
        return self.map(lambda x: x * other)


class Matrix(NamedTuple):
    """A complex matrix [E, A] in real blocks, which a product reads only once."""

    blocks: tuple[Array, ...]
    """The real and the imaginary part, apart or side by side."""
    transposed: Array | None = None

    @staticmethod
    def of(z: Array, *, in_loop: bool = False) -> "Matrix":
        """`in_loop`, it pays to copy it into the layouts that a product and its gradient want."""
        if not in_loop:
            return Matrix(materialize((z.real, z.imag)))
        both = materialize(jnp.concatenate([z.real, z.imag], axis=1))
        return Matrix((both,), materialize(both.T) if on_cpu() else None)

    def after(self, rows: Split) -> Split:
        """`rows @ matrix`."""
        both = jnp.concatenate([rows.real, rows.imag])
        if self.transposed is None:
            products = [_times(both, block) for block in self.blocks]
        else:
            products = [_times_either(both, *self.blocks, self.transposed)]
        parts = products if len(products) == 2 else jnp.split(products[0], 2, axis=1)
        (a, c), (b, d) = (jnp.split(part, 2) for part in parts)
        return Split(a - d, b + c)


_times = partial(jnp.matmul, precision="highest")
_times_either = jax.custom_vjp(lambda rows, matrix, _: _times(rows, matrix))
_times_either.defvjp(
    lambda rows, matrix, transposed: (_times(rows, matrix), (rows, transposed)),
    lambda kept, slope: (_times(slope, kept[1]), _times(kept[0].T, slope), None),
)


def exp_j(radians: Array) -> Split:
    """`phasor`, worked out once for the value and its gradient."""
    return _exp_j(style(), radians)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _exp_j(chosen: Style, radians: Array) -> Split:
    with written_for(chosen):
        return materialize(Split.of(phasor(radians)))


@_exp_j.defjvp
def _exp_j_jvp(chosen: Style, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Split, Split]:
    value = _exp_j(chosen, *primals)
    return value, Split(-value.imag, value.real) * tangents[0]


def polynomial_power(coefficients: Array, z: Array) -> Array:
    """|Σₙ coefficients[n] zⁿ|² by Horner's rule."""
    x, y = materialize((z.real, z.imag))

    def step(total: Split, term: Split) -> tuple[Split, None]:
        real = total.real * x + (term.real - total.imag * y)  # grouped for fused multiply-adds
        return Split(real, total.real * y + (term.imag + total.imag * x)), None

    terms = Split.of(coefficients)
    last = terms[-1].map(lambda part: jnp.broadcast_to(part, z.shape))
    total = loops.scan(step, last, terms[:-1], reverse=True, unroll=32)[0]
    return total.power()


def mirrored_power(coefficients: Array, radians: np.ndarray) -> Array:
    """The larger of `polynomial_power` at exp(j·radians) and at its conjugate.

    Counted from the middle term, the two sums are C ± jS, where C has only cosines and S sines.
    Tables of those take a third of the arithmetic, for as long as they stay in the cache.
    """
    count = len(coefficients)
    if count * radians.size > _TABLE_ENTRIES:
        z = jnp.asarray(np.exp(1j * radians), coefficients.dtype)
        left, right = (polynomial_power(coefficients, x) for x in (z, z.conj()))
        return jnp.where(left > right, left, right)
    terms = Split.of(coefficients)
    upper, lower = terms[count // 2 :], terms[(count - 1) // 2 :: -1]
    orders = np.arange(count // 2, count) - (count - 1) / 2

    def series(weights: Split, wave: Callable[[Any], np.ndarray]) -> Split:
        halved = np.where(orders == 0, 0.5, 1)  # the middle term is in both halves
        tables = [
            (h * wave(k * radians)).astype(terms.real.dtype)
            for h, k in zip(halved, orders, strict=True)
        ]
        return weights.map(
            lambda w: reduce(operator.add, map(operator.mul, jnp.unstack(w), tables))
        )

    c, s = map(series, materialize((upper + lower, upper - lower)), (np.cos, np.sin))
    return c.power() + s.power() + 2 * jnp.abs(c.real * s.imag - c.imag * s.real)
