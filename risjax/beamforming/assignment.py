"""Who gets which route (Algorithm 3), or which base station."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from risjax.channels.link import UNSERVED
from risjax.compute.batching import repeat

# Gains this close to the best, relatively, tie with it. Round coordinates fall exactly between
# two beams, and rounding must not choose.
TIE = 1e-5


def first_best(gains: Float[Array, " n"], best: Array) -> Array:
    """The lowest index whose gain ties with `best`."""
    last = len(gains) - 1
    return jnp.min(jnp.where(gains >= (1 - TIE) * best, jnp.arange(len(gains)), last))


def assign_routes(gains: Float[Array, "routes K"]) -> Int[Array, " K"]:
    """Algorithm 3. A RIS serves one user, and row 0, the direct route, serves any number."""
    routes, users = gains.shape
    return assign(gains, np.array([users] + [1] * (routes - 1)))


def assign(gains: Float[Array, "rows K"], capacity: np.ndarray) -> Int[Array, " K"]:
    """Give the strongest open pair of row and user its row, K times. Ties go to the lowest."""
    row_ids, user_ids = jnp.indices(gains.shape)

    def add(_: Array, rows: Array) -> Array:
        is_full = jnp.sum(rows[None] == row_ids, axis=1) >= capacity
        left = jnp.where(is_full[:, None] | (rows[None] != UNSERVED), 0, gains)
        row, user = jnp.divmod(first_best(left.ravel(), left.max()), len(rows))
        return jnp.where((user_ids[0] == user) & (left.max() > 0), row, rows)

    nobody = jnp.full(gains.shape[1], UNSERVED, row_ids.dtype)
    return repeat(len(nobody), add, nobody)
