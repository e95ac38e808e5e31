"""The chains that can exist, found by clipping each image's beam to the surfaces that it reaches.

Every test here errs towards keeping a chain. `rays.follow` decides.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from risjax.compute import loops
from risjax.compute.algebra import safe_divisor
from risjax.compute.batching import materialized, true_first
from risjax.compute.styles import at_once
from risjax.geometry.plane import XY
from risjax.tracing.rays import mirrors_of
from risjax.tracing.surfaces import FIRST_UPRIGHT, NOTHING, Surface, Surfaces

Carry = TypeVar("Carry")
_CHAINS_A_BATCH, _CHAINS_AT_ONCE = 64, 1024  # on a CPU, and on an accelerator


class Beam(NamedTuple):
    """The points p with normal · p ≥ offset for three half-planes: two sides, and the mirror."""

    apex: XY
    normals: tuple[XY, ...]
    offsets: tuple[Array, ...]

    def reaches(self, centre: XY, halves: XY) -> Array:
        """Whether it may light some of a box."""
        room = [
            n.dot(centre) + jnp.abs(n.x) * halves.x + jnp.abs(n.y) * halves.y >= offset
            for n, offset in zip(self.normals, self.offsets, strict=True)
        ]
        return reduce(jnp.logical_and, room)


def count_chains(mirrors: int, reflections: int) -> int:
    walls = mirrors - FIRST_UPRIGHT
    flat = [1] + [walls * (walls - 1) ** n for n in range(reflections)]
    return sum(count * (1 + 2 * (reflections - n)) for n, count in enumerate(flat))


def every_chain(mirrors: int, reflections: int) -> Int[np.ndarray, " chains"]:
    """Whether it can exist or not. The straight line is the first."""
    levels, rows = [np.zeros(1, np.int32)], np.arange(mirrors, dtype=np.int32)[None]
    for _ in range(reflections):
        chains = levels[-1][:, None]
        levels.append((chains * mirrors + rows)[_may_follow(chains % mirrors, rows)])
    return np.concatenate(levels)


def fold_chains(
    surfaces: Surfaces,
    source: XY,
    reflections: int,
    visit: Callable[[Carry, Int[Array, " B"], Beam, Bool[Array, " B"]], Carry],
    carry: Carry,
    goal: XY | None = None,
) -> Carry:
    """`visit(carry, chains, their beams [B, 1], which are present)`, for all chains in batches.

    With a `goal`, those of full length whose beams miss it are passed over. The search goes depth
    first, so its stack holds the children of one batch for each depth at most.
    """
    base = surfaces.mirrors
    most = at_once(_CHAINS_A_BATCH, min(_CHAINS_AT_ONCE, count_chains(base, reflections)))
    batch = most if reflections else 1
    rows = surfaces[None, :base]

    @materialized
    def children(chains: Array, present: Array, beam: Beam, last: Surface) -> Array:
        """[B, rows] which mirrors may come next."""
        onward, is_lit = _reflected(beam, rows, surfaces.slack)
        is_lit &= rows.line != last.line
        wanted = _may_follow(last.row, rows.row) & (is_lit | rows.is_level)
        wanted &= (present & (chains < base ** (reflections - 1)))[:, None]
        if goal is not None:
            is_last = chains[:, None] * base + rows.row.astype(int) >= base ** (reflections - 1)
            wanted &= ~is_last | onward.reaches(goal, XY(surfaces.slack, surfaces.slack))
        return wanted

    def step(state: tuple[Array, Array, Carry]) -> tuple[Array, Array, Carry]:
        stack, size, carry = state
        rest = jnp.maximum(size - batch, 0)
        chains, present = jax.lax.dynamic_slice(stack, [rest], [batch]), jnp.arange(batch) < size
        beam = _all_round(source, batch)
        mirrors = mirrors_of(surfaces, chains[:, None], reflections)
        for mirror in mirrors:
            beam = _behind(beam, mirror, surfaces.slack)
        carry = visit(carry, chains, beam, present)
        if not reflections:
            return stack, rest, carry
        wanted = children(chains, present, beam, mirrors[-1]).ravel()
        parent, row = jnp.divmod(true_first(wanted), base)
        stack = jax.lax.dynamic_update_slice(stack, chains[parent] * base + row, [rest])
        return stack, rest + wanted.sum(dtype=rest.dtype), carry

    stack = jnp.zeros(batch * base * (reflections + 1), jnp.int32)
    return loops.while_loop(lambda state: state[1] > 0, step, (stack, jnp.int32(1), carry))[2]


def _may_follow(last: Array | np.ndarray, row: Array | np.ndarray) -> Array | np.ndarray:
    return (row != NOTHING) & (row != last) & ((row >= FIRST_UPRIGHT) | (last < FIRST_UPRIGHT))


def _all_round(source: XY, count: int) -> Beam:
    zero = jnp.zeros((count, 1), source.x.dtype)
    return Beam(source + XY(zero, zero), (XY(zero, zero),) * 3, (zero - 1,) * 3)


@materialized
def _behind(beam: Beam, mirror: Surface, slack: Array) -> Beam:
    return _reflected(beam, mirror, slack)[0]


@materialized
def _lit_part(beam: Beam, mirror: Surface) -> tuple[Array, Array]:
    """Its ends, as shares of the way along the mirror."""
    low, high = jnp.zeros(()), jnp.ones(())
    for normal, offset in zip(beam.normals, beam.offsets, strict=True):
        a, b = (normal.dot(end) - offset + mirror.margin for end in (mirror.start, mirror.end))
        cut = a / safe_divisor(a - b)
        low = jnp.maximum(low, jnp.where(a < 0, jnp.where(b < 0, 2, cut), 0))
        high = jnp.minimum(high, jnp.where(b < 0, cut, 1))
    return low, high


def _reflected(beam: Beam, mirror: Surface, slack: Array) -> tuple[Beam, Array]:
    """The beam behind the lit part of a mirror, and whether there is one."""
    low, high = _lit_part(beam, mirror)
    height, apex = mirror.height(beam.apex), mirror.image(beam.apex)
    ahead = mirror.normal * jnp.sign(height)
    along, depth = ahead.left(), jnp.maximum(jnp.abs(height), slack / 2)
    ends = [along.dot(mirror.start + (mirror.end - mirror.start) * t - apex) for t in (low, high)]
    # A ray within the margin of an end meets the plane the farther out, the flatter it comes in.
    first, last = jnp.minimum(*ends), jnp.maximum(*ends)
    first -= mirror.margin * (1 + jnp.abs(first) / depth)
    last += mirror.margin * (1 + jnp.abs(last) / depth)
    sides = [
        (along * depth - ahead * end) * (sign * jax.lax.rsqrt(end**2 + depth**2))
        for sign, end in ((1, first), (-1, last))
    ]
    offsets = (*(side.dot(apex) for side in sides), jnp.sign(height) * mirror.offset)
    onward = jax.tree.map(
        lambda new, old: jnp.where(mirror.is_upright, new, old),
        Beam(apex, (*sides, ahead), offsets),
        beam,
    )
    return onward, (low <= high) & (jnp.abs(height) > slack / 2)
