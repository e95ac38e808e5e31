"""Digital precoders, from the effective channel W [K, L] to F_D [L, K].

As in the paper, each column is fed with P/K, so the power limit is ‖F_D‖² ≤ K.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from risjax.compute.algebra import from_db
from risjax.compute.batching import materialized
from risjax.compute.inverse import inverse_directions, unit_columns


def zero_forcing(effective: Complex[Array, "K L"]) -> Complex[Array, "L K"]:
    """Equation 27: the columns of W's pseudo-inverse, each of unit norm. W may be singular."""
    return inverse_directions(effective)


@materialized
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
    return unit_columns(inverse_directions(widened)[:chains], effective)


PRECODERS: dict[str, Callable[[Array, ArrayLike], Array]] = {
    "zf": lambda effective, _: zero_forcing(effective),
    "mmse": regularised,
}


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
