"""The inverse Cholesky factor of I + M Mᴴ, without LAPACK and without forming that product."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from risjax.compute import loops
from risjax.compute.algebra import power
from risjax.compute.lanes import over_lanes


class Whitening(NamedTuple):
    matrix: Complex[Array, "R R *lanes"]
    """The lower triangular T with T (I + M Mᴴ) Tᴴ = I, so that Tᴴ T is the inverse."""
    rows: Complex[Array, "R X *lanes"]
    """T M."""
    log_det: Float[Array, "*lanes"]
    """ln det(I + M Mᴴ), which stays precise however small M is."""


def whitening(m: Complex[Array, "R X *lanes"]) -> Whitening:
    """By Gram and Schmidt on the rows of [M, I]. In float32, M Mᴴ would drown I past 70 dB."""
    count, width = m.shape[:2]
    ones = over_lanes(jnp.eye(count, width + count, width, m.dtype), m)
    is_later = over_lanes(jnp.triu(jnp.ones((count, count), bool), 1), m)

    def step(rest: Array, i: Array) -> tuple[Array, tuple[Array, Array]]:
        excess = power(rest[i]).sum(0)  # a row's own 1 stays out of `rest`, and orthogonal to it
        row = (rest[i] + ones[i]) * jax.lax.rsqrt(1 + excess)[None]
        overlaps = jnp.sum(rest * row.conj()[None], axis=1) * is_later[i]
        return rest - overlaps[:, None] * row[None], (row, jnp.log1p(excess))

    if count == 1:  # one antenna needs no loop
        scale = jax.lax.rsqrt(1 + (excess := power(m).sum(axis=(0, 1))))[None, None]
        return Whitening(scale * ones[:, width:], scale * m, jnp.log1p(excess))
    padding = (0, 0), (0, count), *[(0, 0)] * (m.ndim - 2)
    rows, logs = loops.scan(step, jnp.pad(m, padding), jnp.arange(count))[1]
    return Whitening(rows[:, width:], rows[:, :width], logs.sum(axis=0))
