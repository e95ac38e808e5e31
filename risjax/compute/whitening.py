"""The inverse Cholesky factor of I + M Mᴴ, without LAPACK and without forming that product."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from risjax.compute import loops
from risjax.compute.algebra import power


class Whitening(NamedTuple):
    matrix: Complex[Array, "R R"]
    """The lower triangular T with T (I + M Mᴴ) Tᴴ = I, so that Tᴴ T is the inverse."""
    rows: Complex[Array, "R X"]
    """T M."""
    log_det: Float[Array, ""]
    """ln det(I + M Mᴴ), which stays precise however small M is."""


def whitening(m: Complex[Array, "R X"]) -> Whitening:
    """By Gram and Schmidt on the rows of [M, I]. In float32, M Mᴴ would drown I past 70 dB."""
    count, width = m.shape
    ones, order = jnp.eye(count, width + count, width, m.dtype), jnp.arange(count)

    def step(rest: Array, i: Array) -> tuple[Array, tuple[Array, Array]]:
        excess = power(rest[i]).sum()  # a row's own 1 stays out of `rest`, and orthogonal to it
        row = (rest[i] + ones[i]) * jax.lax.rsqrt(1 + excess)
        overlaps = jnp.sum(rest * row.conj()[None], axis=1) * (order > i)
        return rest - overlaps[:, None] * row[None], (row, jnp.log1p(excess))

    if count == 1:  # one antenna needs no loop
        scale = jax.lax.rsqrt(1 + (excess := power(m).sum()))
        return Whitening(scale * ones[:, width:], scale * m, jnp.log1p(excess))
    rows, logs = loops.scan(step, jnp.pad(m, ((0, 0), (0, count))), order)[1]
    return Whitening(rows[:, width:], rows[:, :width], logs.sum())
