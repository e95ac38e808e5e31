"""Who is served at one time, when there are more users than RF chains.

A slot has one seat for each chain, which holds a user's number, or `UNSERVED` if it is empty.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, Shaped

from risjax.channels.link import UNSERVED
from risjax.compute import loops
from risjax.compute.batching import each


def round_robin(users: int, seats: int) -> Int[np.ndarray, "slots seats"]:
    """The users take the seats in turn, until all have had the same time."""
    return np.arange(math.lcm(users, seats)).reshape(-1, seats) % users


def greedy(sum_rate: Callable[[Array], Array], users: int, seats: int) -> Int[Array, "1 seats"]:
    """One slot. Add the user who raises the `sum_rate` of the seats most, while any does."""

    def add(state: tuple[Array, Array], seat: Array) -> tuple[tuple[Array, Array], None]:
        taken, best = state
        rates = each(lambda user: sum_rate(taken.at[seat].set(user)), everyone)
        rates = jnp.where(jnp.isin(everyone, taken), 0, jax.lax.stop_gradient(rates))
        chosen = jnp.where(rates.max() > best, everyone[rates.argmax()], UNSERVED)
        return (taken.at[seat].set(chosen), jnp.maximum(best, rates.max())), None

    everyone = jnp.arange(users)
    nobody = jnp.full(seats, UNSERVED, everyone.dtype), jnp.zeros((), float)
    return loops.scan(add, nobody, jnp.arange(seats))[0][0][None]


def by_user(values: Array, seats: Int[Array, " seats"], users: int) -> Shaped[Array, " K"]:
    """From one value for each seat. Who has none gets zero."""
    return jnp.sum((seats[:, None] == jnp.arange(users)[None]) * values[:, None], axis=0)
