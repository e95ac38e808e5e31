"""Digital precoders, from the effective channel W [K, L] to F_D [L, K].

As in the paper, each column is fed with P/K, so the power limit is ‖F_D‖² ≤ K.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from risjax.compute.algebra import from_db, normalised, power
from risjax.compute.batching import stored
from risjax.geometry.plane import nonzero

_RANK_CUTOFF = 1e-4  # singular values under this share of the largest count as zero
_FAINT = 1e-10  # a squared norm well under that cutoff
_ORTHOGONAL, _SWEEPS = 1e-6, 30  # a squared cosine that one more sweep takes down to rounding

_times = partial(jnp.matmul, precision="highest")


def zero_forcing(effective: Complex[Array, "K L"]) -> Complex[Array, "L K"]:
    """Equation 27: the columns of W's pseudo-inverse, each of unit norm.

    W may be singular. The column of a user whose row is zero is zero; left alone, its rounding
    noise would be normalised into an interferer of full power.
    """
    rows = stored(normalised(effective, axis=1))
    if len(rows) <= 2:
        return stored((rows if len(rows) == 1 else _away_from_each_other(rows)).conj().T)
    return _unit_columns(_pseudo_inverse(rows), effective)


def regularised(
    effective: Complex[Array, "K L"],
    snr_db: ArrayLike,
    *,
    priorities: Float[Array, " K"] | None = None,
) -> Complex[Array, "L K"]:
    """The MMSE precoder: the columns of (I + (P/K) Wᴴ Λ W)⁻¹ Wᴴ, each of unit norm.

    Λ holds the `priorities`, ones by default: how much each user is spared interference.
    """
    users, chains = effective.shape
    strength = from_db(snr_db) / users * (jnp.ones(users) if priorities is None else priorities)
    # These are the first rows of the pseudo-inverse of [W, I], which squares nothing.
    identity = jnp.eye(users, dtype=effective.dtype)
    widened = jnp.concatenate([jnp.sqrt(strength)[:, None] * effective, identity], axis=1)
    return _unit_columns(zero_forcing(widened)[:chains], effective)


def joint_precoder(
    effective: Complex[Array, "K L"], snr_db: ArrayLike, logits: Float[Array, "2 K"]
) -> Complex[Array, "L K"]:
    """`regularised` with free priorities and powers, each a softmax of one row of `logits`.

    By uplink-downlink duality this family holds the best linear precoder under the total power
    limit, for every objective that grows with each user's rate. It has 2K unknowns in place of
    2LK, and keeps its nulls in place as the phases move.
    """
    served = jnp.any(effective != 0, axis=1)
    logs = jax.nn.log_softmax(jnp.where(served[None], logits, -1e9), axis=1)
    priorities, amplitudes = jnp.exp(jnp.maximum(logs[0], -30)), jnp.exp(logs[1] / 2)
    directions = regularised(effective, snr_db, priorities=len(effective) * priorities)
    return directions * (len(effective) ** 0.5 * amplitudes[None])


def _unit_columns(columns: Array, effective: Array) -> Array:
    return stored(normalised(columns * jnp.any(effective != 0, axis=1)[None], axis=0))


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
    turned = _times(turn, rows)
    strength = jax.lax.stop_gradient(power(turned).sum(axis=1))
    kept = strength > _RANK_CUTOFF**2 * strength.max()
    scale = jnp.where(kept, jax.lax.rsqrt(nonzero(strength)), 0)[:, None]
    basis = scale * turned
    # The Gram matrix is I - E, whose inverse is (I + E)(I + E²) up to the fourth power of E.
    excess = jnp.diag(kept).astype(basis.dtype) - _times(basis, basis.conj().T)
    solved = scale * turn
    for term in (excess, _times(excess, excess)):
        solved += _times(term, solved)
    return _times(basis.conj().T, solved)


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
        tan = stored(overlap * (jnp.where(b >= a, 2, -2) / nonzero(reach)))
        cos = jax.lax.rsqrt(1 + power(tan))
        rotated = jnp.concatenate([cos * (p - tan * q), cos * (q + tan.conj() * p)])
        return stored(rotated)[seats], jnp.max(power(overlap) / ((a + _FAINT) * (b + _FAINT)))

    def sweep(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        both, cosines = jax.lax.scan(rotate, state[0], length=2 * half - 1)
        return both, cosines.max(), state[2] + 1

    start = both, jnp.ones((), rows.real.dtype), 0
    both = jax.lax.while_loop(lambda s: (s[1] > _ORTHOGONAL) & (s[2] < _SWEEPS), sweep, start)[0]
    return both[:, chains:]
