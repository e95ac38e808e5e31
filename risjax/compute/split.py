"""Complex arrays as two real ones. On a CPU, complex arithmetic does not vectorise; this does."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array

from risjax.compute.algebra import matmul
from risjax.compute.cpu import materialize, on_cpu


class Split(struct.PyTreeNode):
    """Arithmetic and indexing work as on a complex array. A term or factor may be a real one."""

    real: Array
    imag: Array

    @staticmethod
    def of(z: Array) -> "Split":
        return Split(z.real, z.imag)

    @staticmethod
    def where(condition: Array, a: "Split", b: "Split") -> "Split":
        return Split(jnp.where(condition, a.real, b.real), jnp.where(condition, a.imag, b.imag))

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

    def __add__(self, other: Any) -> "Split":
        if isinstance(other, Split):
            return Split(self.real + other.real, self.imag + other.imag)
        return Split(self.real + other, self.imag)

    def __sub__(self, other: Any) -> "Split":
        return self + other * -1

    def __mul__(self, other: Any) -> "Split":
        if isinstance(other, Split) or jnp.iscomplexobj(other):
            a, b, c, d = self.real, self.imag, other.real, other.imag
            return Split(a * c - b * d, a * d + b * c)
        return self.map(lambda x: x * other)


class Matrix(NamedTuple):
    """A complex matrix [..., E, A] in real blocks, which a product reads only once."""

    blocks: tuple[Array, ...]
    """The real and the imaginary part, apart or side by side."""
    transposed: Array | None = None

    @staticmethod
    def of(z: Array, *, in_loop: bool = False) -> "Matrix":
        """`in_loop`, it pays to copy it into the layouts that a product and its gradient want."""
        if not in_loop:
            return Matrix(materialize((z.real, z.imag)))
        both = materialize(jnp.concatenate([z.real, z.imag], axis=-1))
        return Matrix((both,), materialize(both.mT) if on_cpu() else None)

    def after(self, rows: Split) -> Split:
        """`rows @ matrix`."""
        both = jnp.concatenate([rows.real, rows.imag], axis=-2)
        if self.transposed is None:
            products = [matmul(both, block) for block in self.blocks]
        else:
            products = [_times_either(both, *self.blocks, self.transposed)]
        parts = products if len(products) == 2 else jnp.split(products[0], 2, axis=-1)
        (a, c), (b, d) = (jnp.split(part, 2, axis=-2) for part in parts)
        return Split(a - d, b + c)


_times_either = jax.custom_vjp(lambda rows, matrix, _: matmul(rows, matrix))
_times_either.defvjp(
    lambda rows, matrix, transposed: (matmul(rows, matrix), (rows, transposed)),
    lambda kept, slope: (matmul(slope, kept[1]), matmul(kept[0].mT, slope), None),
)
