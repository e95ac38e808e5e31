"""The obvious way in JAX: a sight test for one cell, mapped over all cells.

The few obstacles are unrolled, so that XLA vectorises along the cells.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np

import risjax as rj
from benchmarks.baselines.numpy_coverage import XS, YS
from risjax.compute.cpu import materialize


def is_free(room: rj.Room, x: jax.Array, y: jax.Array) -> jax.Array:
    free = jnp.array(True)
    for cx, cy, radius in room.circles:
        free &= (x - cx) ** 2 + (y - cy) ** 2 >= radius**2
    return free


def sees(room: rj.Room, viewer: jax.Array, x: jax.Array, y: jax.Array) -> jax.Array:
    px, py, hidden = x - viewer[0], y - viewer[1], jnp.array(False)
    for cx, cy, radius in room.circles:
        ax, ay = cx - viewer[0], cy - viewer[1]
        tangent, along = ax * ax + ay * ay - radius**2, px * ax + py * ay
        hidden |= (along > tangent) & (along * along >= tangent * (px * px + py * py))
    for (ax, ay), (bx, by) in room.walls - viewer[None, None, :2]:
        turn = ax * by - ay * bx
        first, last = jnp.sign(turn) * (ax * py - ay * px), jnp.sign(turn) * (px * by - py * bx)
        hidden |= (first >= 0) & (last >= 0) & (first + last > jnp.abs(turn))
    return ~hidden


def best_pair(room: rj.Room) -> jax.Array:
    view, candidates = jax.vmap(sees, (None, None, 0, 0)), rj.tangent_candidates(room)
    free = jax.vmap(is_free, (None, 0, 0))(room, XS, YS)
    dark = materialize(free & ~view(room, room.stations[0], XS, YS))
    views = jax.vmap(view, (None, 0, None, None))(room, candidates.position, XS, YS)
    views = materialize(views & candidates.mask[:, None] & dark[None])
    pairs = np.array(list(itertools.combinations(range(len(views)), 2)))
    gains = jax.lax.map(lambda pair: jnp.sum(views[pair[0]] | views[pair[1]]), pairs)
    return 1 - (dark.sum() - gains.max()) / free.sum()
