"""The pseudo-inverse of a tiny complex matrix, fast under `vmap` and finite under `grad`."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from risjax.compute import loops
from risjax.compute.algebra import adjoint, normalised, power, product, safe_divisor
from risjax.compute.cpu import materialize, materialized
from risjax.compute.whitening import whitening

_RANK_CUTOFF = 1e-4  # singular values under this share of the largest count as zero
_ROUNDING = 1e-6  # of a row's norm
_FAINT = 1e-10  # a squared norm well under that cutoff
_ORTHOGONAL, _SWEEPS = 1e-6, 30  # a squared cosine that one more sweep takes down to rounding


@materialized
def inverse_directions(matrix: Complex[Array, "K L"]) -> Complex[Array, "L K"]:
    """The columns of the pseudo-inverse, each of unit norm, or zero where the row is zero."""
    rows = materialize(normalised(matrix, axis=1))
    if len(rows) <= 2:
        return (rows if len(rows) == 1 else _away_from_each_other(rows)).conj().T
    if len(rows) > rows.shape[1]:  # the work grows with the cube of the rows
        return unit_columns(adjoint(_pseudo_inverse(adjoint(rows))), matrix)
    return unit_columns(_pseudo_inverse(rows), matrix)


def regularised_inverse(matrix: Complex[Array, "K L"]) -> Complex[Array, "L K"]:
    """(I + Mᴴ M)⁻¹ Mᴴ from at most L × L equations, however strong or alike the rows are.

    Gram and Schmidt first give M = B Q, from the strongest row down. What is only rounding of a row
    becomes an exact zero in B, since the inverse would blow it up.
    """
    rows = normalised(matrix.ravel(), 0).reshape(matrix.shape)
    size, rounding = jnp.sum(matrix * rows.conj()).real, _ROUNDING**2 * power(rows).sum(axis=1)

    def step(state: tuple[Array, Array], i: Array) -> tuple[tuple[Array, Array], Array]:
        rest, basis = state
        q = rest[power(rest).sum(axis=1).argmax()][None]
        q = normalised(q - product(product(q, adjoint(basis)), basis), 1)  # less earlier rounding
        along = jnp.sum(rest * q.conj(), axis=1)
        rest -= along[:, None] * q
        return (rest * (power(rest).sum(axis=1) > rounding)[:, None], basis.at[i].set(q[0])), along

    start = rows, jnp.zeros_like(rows[: min(rows.shape)])
    (_, basis), coefficients = loops.scan(step, start, jnp.arange(min(rows.shape)))
    t, t_b, _ = whitening(size * coefficients.conj())
    return product(adjoint(product(t, basis)), t_b)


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
    turned = product(turn, rows)
    strength = jax.lax.stop_gradient(power(turned).sum(axis=1))
    kept = strength > _RANK_CUTOFF**2 * strength.max()
    scale = jnp.where(kept, jax.lax.rsqrt(safe_divisor(strength)), 0)[:, None]
    basis = scale * turned
    # The Gram matrix is I - E, whose inverse is (I + E)(I + E²) up to the fourth power of E.
    excess = jnp.diag(kept).astype(basis.dtype) - product(basis, basis.conj().T)
    solved = scale * turn
    for term in (excess, product(excess, excess)):
        solved += product(term, solved)
    return product(basis.conj().T, solved)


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
