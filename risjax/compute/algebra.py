"""Complex arithmetic that stays fast on tiny arrays, and finite under `grad` at zero."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from risjax.compute.batching import materialize
from risjax.compute.styles import is_tuned, on_cpu, style, written_for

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
    """exp(j·radians). With `once` it is materialized, for the value and its gradient.

    Tuned for a CPU, where XLA's sine and cosine are not vectorised, it is a polynomial in float32,
    good to 3e-7 on [-π, π].
    """
    return _phasor(radians.dtype == jnp.float32 and is_tuned(), once and style(), radians)


# A derivative's rule runs after its kernel has ended, so it is handed the kernel's style.
@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _phasor(tuned: bool, once_for: Any, radians: Array) -> Array:
    if once_for:
        with written_for(once_for):
            return materialize_parts(_phasor.fun(tuned, False, radians))
    if not tuned:
        radians = radians.astype(jnp.result_type(radians, np.float32))
        return jax.lax.complex(jnp.cos(radians), jnp.sin(radians))
    half_turns = jnp.floor(radians / jnp.pi + 0.5)
    x = radians - jnp.pi * half_turns  # within ±π/2
    sign = 1 - 2 * (half_turns - 2 * jnp.floor(half_turns / 2))
    cosine, sine = jnp.zeros_like(x), jnp.zeros_like(x)
    for n in range(6, -1, -1):
        cosine = (-1) ** n / math.factorial(2 * n) + x * x * cosine
        sine = (-1) ** n / math.factorial(2 * n + 1) + x * x * sine
    return jax.lax.complex(sign * cosine, sign * x * sine)


@_phasor.defjvp
def _phasor_jvp(tuned: bool, once_for: Any, primals: Any, tangents: Any) -> tuple[Array, Array]:
    value = _phasor(tuned, once_for, *primals)
    return value, jax.lax.complex(-value.imag * tangents[0], value.real * tangents[0])


def materialize_parts(z: Array) -> Array:
    """`materialize` for a complex array, as two real ones, which vectorise."""
    return jax.lax.complex(*materialize((z.real, z.imag)))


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
    if not is_tuned():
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
