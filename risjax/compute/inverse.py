"""The pseudo-inverse of a tiny complex matrix, fast under `vmap` and finite under `grad`."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from risjax.compute import loops
from risjax.compute.algebra import matmul, normalised, power, safe_divisor
from risjax.compute.batching import materialize, materialized

_RANK_CUTOFF = 1e-4  # singular values under this share of the largest count as zero
_FAINT = 1e-10  # a squared norm well under that cutoff
_ORTHOGONAL, _SWEEPS = 1e-6, 30  # a squared cosine that one more sweep takes down to rounding


@materialized
def inverse_directions(matrix: Complex[Array, "K L"]) -> Complex[Array, "L K"]:
    """The columns of the pseudo-inverse, each of unit norm, or zero where the row is zero."""
    rows = materialize(normalised(matrix, axis=1))
    if len(rows) <= 2:
        return (rows if len(rows) == 1 else _away_from_each_other(rows)).conj().T
    return unit_columns(_pseudo_inverse(rows), matrix)


def unit_columns(columns: Complex[Array, "L K"], matrix: Complex[Array, "K _"]) -> Array:
    """Zero where the matrix's row is: rounding noise must not be normalised into a direction."""
    return normalised(columns * jnp.any(matrix != 0, axis=1)[None], axis=0)


def _away_from_each_other(rows: Complex[Array, "2 L"]) -> Complex[Array, "2 L"]:
    """Two rows of norm one or zero, each without its part along the other, normalised again."""
    other = rows[::-1]

    def reject(x: Array) -> Array:
        return x - jnp.sum(x * other.conj(), axis=1, keepdims=True) * other

    rest = reject(reject(rows))  # the second pass takes out the rounding of the first
    square = power(rest).sum(axis=1, keepdims=True)
    # The rest's norm is the sine of the rows' angle: twice the ratio of their singular values.
    apart = square.min() > (2 * _RANK_CUTOFF) ** 2
    return jnp.where(apart, rest * jax.lax.rsqrt(jnp.where(apart, square, 1)), rows)


def _pseudo_inverse(rows: Array) -> Array:
    """pinv(W) = pinv(U W) U holds for any unitary U, so U can be a constant to `grad`.

    With a U that makes the rows orthogonal, what is left to invert is nearly the identity. So
    derivatives stay finite where singular values are equal or zero, and nothing is squared that
    float32 could not resolve.
    """
    turn = _orthogonalising_turn(jax.lax.stop_gradient(rows))
    turned = matmul(turn, rows)
    strength = jax.lax.stop_gradient(power(turned).sum(axis=1))
    kept = strength > _RANK_CUTOFF**2 * strength.max()
    scale = jnp.where(kept, jax.lax.rsqrt(safe_divisor(strength)), 0)[:, None]
    basis = scale * turned
    # The Gram matrix is I - E, whose inverse is (I + E)(I + E²) up to the fourth power of E.
    excess = jnp.diag(kept).astype(basis.dtype) - matmul(basis, basis.conj().T)
    solved = scale * turn
    for term in (excess, matmul(excess, excess)):
        solved += matmul(term, solved)
    return matmul(basis.conj().T, solved)


def _orthogonalising_turn(rows: Complex[Array, "K L"]) -> Complex[Array, "_ K"]:
    """A unitary U, with a row of zeros if K is odd, such that the rows of U W are orthogonal.

    It takes Jacobi's rotations. LAPACK's batched SVD can deadlock XLA's thread pool on a CPU.
    """
    users, chains = rows.shape
    both = jnp.pad(jnp.hstack([rows, jnp.eye(users, dtype=rows.dtype)]), ((0, users % 2), (0, 0)))
    half = len(both) // 2
    # Row i meets row half + i. All but the first then move round a ring, as in a tournament.
    ring = np.r_[1:half, len(both) - 1 : half - 1 : -1]
    seats = np.zeros(len(both), int)
    seats[ring] = np.roll(ring, 1)

    def rotate(both: Array, _: None) -> tuple[Array, Array]:
        p, q = both[:half], both[half:]
        a, b = (power(x[:, :chains]).sum(axis=1, keepdims=True) for x in (p, q))
        overlap = jnp.sum(p[:, :chains] * q[:, :chains].conj(), axis=1, keepdims=True)
        reach = jnp.abs(b - a) + jnp.hypot(b - a, 2 * jnp.abs(overlap))
        tan = materialize(overlap * (jnp.where(b >= a, 2, -2) / safe_divisor(reach)))
        cos = jax.lax.rsqrt(1 + power(tan))
        rotated = jnp.concatenate([cos * (p - tan * q), cos * (q + tan.conj() * p)])
        return materialize(rotated)[seats], jnp.max(power(overlap) / ((a + _FAINT) * (b + _FAINT)))

    def sweep(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        both, cosines = loops.scan(rotate, state[0], length=2 * half - 1)
        return both, cosines.max(), state[2] + 1

    start = both, jnp.ones((), rows.real.dtype), 0
    both = loops.while_loop(lambda s: (s[1] > _ORTHOGONAL) & (s[2] < _SWEEPS), sweep, start)[0]
    return both[:, chains:]
