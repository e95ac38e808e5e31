"""Digital precoders, from the effective channel W [K, L] to F_D [L, K]."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex

from risjax.geometry.plane import nonzero
from risjax.radio.algebra import normalised, power, product

_RANK_CUTOFF = 1e-4  # singular values under this share of the largest count as zero


def zero_forcing(effective: Complex[Array, "K L"]) -> Complex[Array, "L K"]:
    """Equation 30: the columns of W's pseudo-inverse, each of unit norm.

    W may be singular. The column of a user whose row is zero is zero; left alone, its rounding
    noise would be normalised into an interferer of full power.
    """
    rows = normalised(effective, axis=1)
    served = jnp.any(rows != 0, axis=1)
    return normalised(_pseudo_inverse(rows) * served[None], axis=0)


def _pseudo_inverse(rows: Array) -> Array:
    """pinv(W) = pinv(U W) U holds for any unitary U, so U can be a constant to `grad`.

    With a U that makes the rows orthogonal, what is left to invert is nearly the identity. So
    derivatives stay finite where singular values are equal or zero, and nothing is squared that
    float32 could not resolve.
    """
    turn = _orthogonalising(jax.lax.stop_gradient(rows))
    turned = product(turn, rows)
    strength = jax.lax.stop_gradient(power(turned).sum(axis=1))
    kept = strength > _RANK_CUTOFF**2 * strength.max()
    scale = jnp.where(kept, jax.lax.rsqrt(nonzero(strength)), 0)[:, None]
    basis = scale * turned
    gram = product(basis, basis.conj().T) + jnp.diag(~kept)
    return product(basis.conj().T, solve_definite(gram, scale * turn))


def _orthogonalising(rows: Array) -> Array:
    """A unitary matrix that makes rows of norm one or zero orthogonal: Uᴴ of their SVD."""
    identity = jnp.eye(len(rows), dtype=rows.dtype)
    if len(rows) == 1:
        return identity
    if len(rows) > 2:
        return jnp.linalg.svd(rows, full_matrices=len(rows) > rows.shape[1])[0].conj().T
    # Two rows of equal norm: their sum and their difference, once they are in phase.
    overlap = normalised(jnp.sum(rows[0] * rows[1].conj(), keepdims=True), axis=0)[0]
    return jnp.where(overlap == 0, identity, jnp.array([[1, overlap], [1, -overlap]]) / 2**0.5)


def solve_definite(matrix: Complex[Array, "K K"], right: Complex[Array, "K n"]) -> Array:
    """matrix⁻¹ right, for a positive definite matrix. Tiny ones skip the slow batched LAPACK."""
    size = len(matrix)
    if size > 4:
        return jnp.linalg.solve(matrix, right)
    system = jnp.concatenate([matrix, right], axis=1)
    for k in range(size):
        pivot = system[k : k + 1] / system[k, k].real
        system = jnp.where(
            jnp.arange(size)[:, None] == k, pivot, system - system[:, k, None] * pivot
        )
    return system[:, size:]
