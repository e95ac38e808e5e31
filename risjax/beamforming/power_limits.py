"""Cooperating base stations as one, whose B equal groups of RF chains may each send P/B.

Each station's power gets a price, its limit's Lagrange multiplier. At the right prices, the best
precoder under one limit on the priced power keeps to all B. It is that of a channel whose columns
are scaled, so any precoder serves.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from risjax.compute import loops
from risjax.compute.algebra import power, safe_divisor

_ROUNDS = 16
_CHEAPEST = 1e-4  # of the mean price, for a station that cannot use its power


def loads(precoder: Any, stations: int) -> Any:
    """[B] each one's ‖F_b‖², times B."""
    chains = power(precoder).sum(axis=1)
    return stations * chains.reshape(stations, len(chains) // stations, *chains.shape[1:]).sum(1)


def scaled_to(precoder: Complex[Array, "L S *lanes"], stations: int, limit: Any) -> Array:
    """So that the most loaded station sends its share of ‖F‖² = `limit`. That keeps the nulls."""
    excess = loads(precoder, stations).max(axis=0) / limit
    return precoder * jax.lax.rsqrt(safe_divisor(excess))[None, None]


def gains_of(prices: Float[Array, "B *lanes"], chains: int) -> Float[Array, "L *lanes"]:
    """The scales of the channel's columns, and of the rows of the precoder that is found for it."""
    return jnp.repeat(jax.lax.rsqrt(prices), chains // len(prices), axis=0)


def repriced(prices: Float[Array, "B *lanes"], precoder: Complex[Array, "L S *lanes"]) -> Array:
    """Dearer for those that send more than the others. For one user, one step is exact."""
    spent = loads(precoder, len(prices))
    prices *= jnp.sqrt(jnp.maximum(spent / safe_divisor(spent.mean(axis=0))[None], _CHEAPEST**2))
    return jnp.maximum(prices / prices.mean(axis=0)[None], _CHEAPEST)


def balanced(
    precode: Callable[[Array], Array], w: Complex[Array, "K R L"], stations: int
) -> tuple[Array, Array]:
    """The precoder at the last prices, and the priced ‖F‖² that it was found with."""

    def step(prices: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        gains = gains_of(prices, w.shape[2])
        found = precode(w * gains[None, None])
        precoder = gains[:, None] * found
        return repriced(prices, precoder), (precoder, power(found).sum())

    precoders, spent = loops.scan(step, jnp.ones(stations, w.real.dtype), length=_ROUNDS)[1]
    return precoders[-1], spent[-1]


def within_each_limit(
    precode: Callable[[Array], Array], w: Complex[Array, "K R L"], stations: int
) -> Array:
    if stations == 1:
        return precode(w)
    precoder, spent = balanced(precode, w, stations)
    return scaled_to(precoder, stations, safe_divisor(spent))
