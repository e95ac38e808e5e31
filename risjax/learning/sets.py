"""The network of the method `learned`, for sets of candidates and obstacles of any size.

It splits each shadow into a few parts of its own making, and guesses what each part is worth and
how likely each candidate is to miss it. A part counts once, however many panels light it, so a
candidate's value depends on the earlier picks.
"""

from functools import reduce
from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from risjax.compute import loops
from risjax.compute.algebra import matmul
from risjax.compute.cpu import materialized
from risjax.learning.features import Features

_WIDTH, _MESSAGE, _BLOCKS, _PARTS = 64, 32, 2, 8


class Outlook(NamedTuple):
    """What the network makes of a room."""

    worth: Float[Array, " P"]
    """Of each part of each shadow, as a share of the floor."""
    misses: Float[Array, "P T"]
    """The logarithm of the chance that a candidate leaves a part dark."""


class _Dense(nn.Module):
    """A dense layer on the first axis. With features last, a CPU trains half as fast."""

    width: int
    gain: float = 1.0

    @nn.compact
    def __call__(self, x: Array) -> Array:
        spread = nn.initializers.normal(self.gain / len(x) ** 0.5)
        kernel = self.param("kernel", spread, (self.width, len(x)), jnp.float32)
        bias = self.param("bias", nn.initializers.zeros, (self.width,), jnp.float32)
        flat = matmul(kernel, x.reshape(len(x), -1)) + bias[:, None]
        return flat.reshape(self.width, *x.shape[1:])


class SetNetwork(nn.Module):
    """Obstacles pass messages to one another, in the frame of each candidate.

    The features of several rooms may be stacked on a last axis.
    """

    @nn.compact
    def __call__(self, features: Features) -> Outlook:
        present, valid = features.obstacle_mask, features.candidate_mask
        itself = jnp.eye(len(present), dtype=bool).reshape(
            2 * present.shape[:1] + (1,) * valid.ndim
        )
        others = present[None, :, None] & ~itself
        state = nn.relu(_Dense(_WIDTH, 2)(features.pairs))
        sent = _Dense(_MESSAGE, 0.5)(state)[:, None] + _Dense(_MESSAGE, 2)(features.crossings)
        heard = reduce(jnp.add, jnp.unstack(jnp.where(others[None], nn.relu(sent), 0), axis=2)) / 2
        state = nn.relu(_Dense(_WIDTH)(state) + _Dense(_WIDTH)(heard))
        for _ in range(_BLOCKS):
            state += nn.relu(_Dense(_WIDTH, 0.7)(state))
        out = _Dense(2 * _PARTS, 0.1)(state).reshape(2, _PARTS, *state.shape[1:])
        votes, sights = jnp.where(features.mirrored[None, None, None], out[:, ::-1], out)
        votes = jnp.sum(votes * (valid / jnp.maximum(valid.sum(0), 1)[None])[None, None], axis=2)
        worth = (present * features.wedge)[None] * nn.sigmoid(votes) * (2 / _PARTS)
        sights = 3 * sights - 1
        misses = -jnp.log(1 + jnp.exp(jnp.minimum(sights, 20))) * valid[None, None]
        return Outlook(jax.lax.collapse(worth, 0, 2), jax.lax.collapse(misses, 0, 2))


def plan_picks(outlook: Outlook, valid: Array, count: int) -> Int[Array, " J"]:
    """Pick one at a time, each for what it adds to the earlier ones.

    The best single panel is often no part of the best pair. So every candidate is tried as the
    first pick, and the line that ends best is kept.
    """
    if not count:
        return jnp.zeros(0, jnp.int32)
    hits = 1 - jnp.exp(outlook.misses.T)
    index = jnp.arange(len(valid), dtype=jnp.int32)

    def extend(line: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        dark, free = line  # [lines, P] and [lines, T]
        best = jnp.argmax(jnp.where(free, matmul(dark, hits.T), -1), axis=1).astype(jnp.int32)
        pick = jnp.where(free.any(axis=1), best, -1)
        taken = index[None] == pick[:, None]
        return (dark * (1 - matmul(taken, hits)), free & ~taken), pick

    start = outlook.worth[None] * (1 - hits), valid[None] & (index[None] != index[:, None])
    (dark, _), later = loops.scan(extend, start, length=count - 1)
    line = jnp.argmin(jnp.where(valid, _left_dark(dark), jnp.inf))
    return jnp.where(valid.any(), jnp.concatenate([index[None], later])[:, line], -1)


@materialized
def _left_dark(dark: Float[Array, "lines P"]) -> Float[Array, " lines"]:
    # Lines that reach one set in another order tie to rounding. Were the sums worked out anew for
    # each use, a compiler could take some picks from one line and some from another.
    return jax.lax.optimization_barrier(dark.sum(axis=1))
