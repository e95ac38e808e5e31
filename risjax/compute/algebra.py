"""Complex arithmetic that stays fast on tiny arrays, and finite under `grad` at zero."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from risjax.compute.cpu import materialize, materialize_parts, on_cpu

_NEPERS_A_DB = math.log(10) / 20

matmul = partial(jnp.matmul, precision="highest")
"""In full float32, which recent GPUs and all TPUs do not use unless they are told to."""


def is_tiny(x: Array) -> Array:
    """Whether `x` is too small to divide by: under about 1e-37 in float32.

    A CPU flushes subnormal numbers to zero. A GPU keeps them, and their reciprocals are infinite.
    """
    return jnp.abs(x) < 8 * jnp.finfo(jnp.result_type(x, float)).tiny


def safe_divisor(x: Array) -> Array:
    """`x` with ones where it `is_tiny`: a safe input to a division, a root or their gradients."""
    return jnp.where(is_tiny(x), 1, x)


def safe_sqrt(x: Array) -> Array:
    """√x, with a finite gradient at zero."""
    return jnp.where(is_tiny(x), 0, jnp.sqrt(safe_divisor(x)))


def with_gradient_of(plain: Array, precise: Array) -> Array:
    """`precise`, differentiated as `plain`, which is the same quantity by a shorter formula."""
    return jax.lax.stop_gradient(precise) + (plain - jax.lax.stop_gradient(plain))


def phasor(radians: Float[Array, "*shape"], *, once: bool = False) -> Complex[Array, "*shape"]:
    """exp(j·radians). With `once` it is materialized, for the value and its gradient."""
    return _phasor(once, radians.astype(jnp.result_type(radians, np.float32)))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _phasor(once: bool, radians: Array) -> Array:
    value = jax.lax.complex(jnp.cos(radians), jnp.sin(radians))
    return materialize_parts(value) if once else value


@_phasor.defjvp
def _phasor_jvp(once: bool, primals: Any, tangents: Any) -> tuple[Array, Array]:
    value = _phasor(once, *primals)
    return value, jax.lax.complex(-value.imag * tangents[0], value.real * tangents[0])


def sinc(x: Array) -> Array:
    """sin(πx)/(πx), with a finite gradient at zero."""
    angle = jnp.pi * jnp.where(jnp.abs(x) < 1e-4, 1e-4, x)
    return phasor(angle).imag / angle


def times(a: Array, b: Array) -> Array:
    """a · b for complex arrays, in real arithmetic, which a CPU vectorises."""
    return jax.lax.complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


def power(z: Any) -> Array:
    """|z|²."""
    return z.real**2 + z.imag**2


def angle(z: Array) -> Array:
    """The phase of z, however tiny it is, and 0 for a zero of either sign."""
    return jnp.angle(safe_divisor(_near_one(z, _larger_part(z))))


def quantised(radians: Array, bits: int | None) -> Array:
    """The nearest of 2^bits evenly spaced phases. `None` leaves them as they are."""
    if bits is None:
        return radians
    step = 2 * jnp.pi / 2**bits
    return step * (jnp.round(radians / step) % 2**bits)


def normalised(z: Array, axis: int) -> Array:
    """z with unit norm along `axis`, however tiny it is. Zero vectors stay zero."""
    z = _near_one(z, _larger_part(z).max(axis, keepdims=True))
    return z * jax.lax.rsqrt(safe_divisor(power(z).sum(axis, keepdims=True)))


def _larger_part(z: Array) -> Array:
    return jnp.maximum(jnp.abs(z.real), jnp.abs(z.imag))


def _near_one(z: Array, size: Array) -> Array:
    """z over its `size`, so that its square does not underflow, here or in a gradient."""
    return z * jax.lax.stop_gradient(1 / safe_divisor(size))


def product(a: Array, b: Array) -> Array:
    """a @ b for complex matrices, in full precision and in the form that runs fastest."""
    rows, inner, columns = *a.shape[-2:], b.shape[-1]
    if not on_cpu() and min(rows, columns) <= 4:  # cuBLAS would fill a tile of 32 × 32 for each
        return jnp.sum(a[..., :, :, None] * b[..., None, :, :], axis=-2)
    if not on_cpu():
        return matmul(a, b)
    if 0 < inner <= 4 and rows * columns <= 16:
        return _unrolled_product(a, b)
    # Real arithmetic vectorises on a CPU; complex arithmetic does not.
    a, b = materialize_parts(a), materialize_parts(b)
    dot = _unrolled_product if 0 < inner <= 8 else matmul
    real = dot(a.real, b.real) - dot(a.imag, b.imag)
    imag = dot(a.real, b.imag) + dot(a.imag, b.real)
    return jax.lax.complex(*materialize((real, imag)))


def _unrolled_product(a: Array, b: Array) -> Array:
    terms = [a[..., :, i, None] * b[..., None, i, :] for i in range(a.shape[-1])]
    return sum(terms[1:], terms[0])


def from_db(db: jax.typing.ArrayLike) -> Array:
    """A power ratio from decibels."""
    return 10 ** (jnp.asarray(db) / 10)


def adjoint(z: Array) -> Array:
    """zᴴ, on the last two axes."""
    return z.conj().mT


def amplitude_of(db: ArrayLike) -> Array:
    """An amplitude ratio from decibels."""
    return jnp.exp(_NEPERS_A_DB * jnp.asarray(db))


def decibels_of(amplitude: Array) -> Array:
    """The reverse of `amplitude_of`. Zero gives -inf, with a zero gradient."""
    return jnp.where(is_tiny(amplitude), -jnp.inf, jnp.log(safe_divisor(amplitude)) / _NEPERS_A_DB)
