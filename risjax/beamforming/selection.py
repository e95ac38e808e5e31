"""Which streams to serve, where they are alike or outnumber the RF chains."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, Int

from risjax.compute import loops
from risjax.compute.algebra import normalised, power, safe_divisor

_APART = 1e-4  # the least sine of the angle between a stream and those chosen before it
_SHORTLIST = 4  # users for each RF chain


def best_streams(
    rows: Complex[Array, "S L"], weights: Float[Array, " S"], budget: float
) -> tuple[Int[Array, " m"], Bool[Array, " m"]]:
    """Dimić and Sidiropoulos's greedy choice: m = min(S, L) streams, and which of them to serve.

    Each next stream is the one that gives the highest weighted rate under zero-forcing, with equal
    shares of the power `budget`. With more streams than chains, several take turns to go first.
    """
    rows, weights = jax.lax.stop_gradient((rows, weights))
    alone, (count, chains) = weights * jnp.log1p(budget * power(rows).sum(axis=1)), rows.shape
    leaders = jax.lax.top_k(alone, min(count, _SHORTLIST * chains) if count > chains else 1)[1]
    picks, rates = jax.vmap(partial(_greedy, rows, weights, budget))(leaders)
    best = rates.max(axis=1).argmax()
    return picks[best], jnp.arange(picks.shape[1]) <= rates[best].argmax()


def _greedy(rows: Array, weights: Array, budget: float, leader: Array) -> tuple[Array, Array]:
    """Each next stream, and the rate with it.

    A row is kept as its rest outside the span of the chosen ones, followed by its coefficients on
    them. Those tell what each of them would lose by it.
    """
    chains, slots = rows.shape[1], jnp.arange(min(rows.shape))
    least = _APART**2 * power(rows).sum(axis=1)

    def add(state: tuple[Array, Array, Array], slot: Array) -> tuple[tuple, tuple]:
        both, gains, worth = state
        own, is_new = power(both[:, :chains]).sum(axis=1)[:, None], (slots == slot)[None]
        left = gains[None] / (1 + gains[None] * power(both[:, chains:]) / safe_divisor(own))
        gains, worth = (
            jnp.where(is_new, own, left),
            jnp.where(is_new, weights[:, None], worth[None]),
        )
        rates = jnp.sum(worth * jnp.log1p(gains * budget / (slot + 1)), axis=1)
        rates = jnp.where(own[:, 0] > least, rates, -1)
        best = jnp.where(slot > 0, rates.argmax(), leader)
        pivot = both[best] + jnp.pad(is_new[0], (chains, 0))
        shares = jnp.sum(both[:, :chains] * pivot[None, :chains].conj(), axis=1, keepdims=True)
        both -= shares / safe_divisor(own[best, 0]) * pivot[None]
        return (both, gains[best], worth[best]), (best, rates[best])

    none = jnp.zeros(len(slots), least.dtype)
    start = jnp.pad(rows, ((0, 0), (0, len(slots)))), none, none.astype(weights.dtype)
    return loops.scan(add, start, slots)[1]


def are_served(h: Complex[Array, "K R L"], weights: Array, budget: float) -> Bool[Array, " K"]:
    """Who has one of the `best_streams`."""
    users, antennas, _ = h.shape
    picks, served = best_streams(jax.lax.collapse(h, 0, 2), jnp.repeat(weights, antennas), budget)
    return ((picks[None] // antennas == jnp.arange(users)[:, None]) & served[None]).any(axis=1)


def are_apart(h: Complex[Array, "K R L"], weights: Array) -> Bool[Array, " K"]:
    """Who is served once the power is boundless. Of users who are alike, that is one."""
    return are_served(normalised(h.ravel(), 0).reshape(h.shape), weights, 1e20)


def shortlist(h: Complex[Array, "K R L"], weights: Array) -> Int[Array, " few"] | None:
    """The greedy choice and the strongest others, or `None` if there are few users anyway.

    Hardly more users than chains are ever served, and WMMSE's work grows with the cube of those
    that it weighs.
    """
    if len(h) <= (few := _SHORTLIST * h.shape[2]):
        return None
    alone = weights * jnp.log1p(power(h).sum(axis=(1, 2)))
    scores = jnp.where(are_served(h, weights, len(h)), jnp.inf, jax.lax.stop_gradient(alone))
    return jax.lax.top_k(scores, few)[1]
