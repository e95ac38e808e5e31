"""The search for the chains that can matter, order by order, until the answer settles."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from risjax import limits
from risjax.compute import loops
from risjax.compute.batching import true_first
from risjax.compute.cpu import at_once, on_cpu
from risjax.geometry.plane import XY
from risjax.names import AUTO
from risjax.tracing.bounds import Bound, bounded, sure_losses
from risjax.tracing.candidates import (
    Beam,
    beam_of,
    count_chains,
    every_chain,
    lead_to,
    next_mirrors,
    zigzag_of,
)
from risjax.tracing.rays import Chains, Place, mirrors_of
from risjax.tracing.surfaces import NOTHING, Surfaces

Carry = TypeVar("Carry")
Reflections = int | str

FAINT = 1e-3
"""A beam is dropped if it is this share of what a receiver has so far, or of the noise."""
UNSETTLED_DB, UNSETTLED_SHARE = 1.0, 0.01
"""A map has settled once its last order adds more than this to no more than this share of cells."""
USUAL_ORDERS = 2  # reflections, which "auto" always traces
_FEW_CHAINS, _MANY_SURFACES = 5_000, 2_500  # among which no beam is dropped, and any may be
_ALL_AT_ONCE = 256  # chains, which an accelerator follows sooner than it searches them
_CHAINS_A_BATCH, _TESTS_AT_ONCE = 64, 2**20  # on a CPU; and of a beam against a mirror elsewhere


class Batch(NamedTuple):
    """Of chains."""

    rows: Chains
    beam: Beam
    bound: Bound | None
    present: Bool[Array, " B"]


class Pass(NamedTuple):
    """One search. It visits the chains of `first` to `last` reflections."""

    first: Any
    last: Any
    least: Array | None
    """The gain over the squared length under which a beam is dropped."""


class Powers(NamedTuple):
    """Power at some receivers."""

    total: Array
    earlier: Array
    """The same without the last order."""
    reflections: Array


def most_reflections(reflections: Reflections) -> int:
    return limits.AUTO_REFLECTIONS if isinstance(reflections, str) else reflections


def drops_beams(surfaces: Surfaces, reflections: Reflections) -> bool:
    most = most_reflections(reflections)
    has_many = most > complete_orders(surfaces) and count_chains(surfaces, most) > _FEW_CHAINS
    return reflections == AUTO or has_many


def complete_orders(surfaces: Surfaces) -> int:
    """The reflections up to which no beam is dropped."""
    return USUAL_ORDERS if len(surfaces.table) <= _MANY_SURFACES else 0


def unsettled_share(total: Any, earlier: Any, noise: Any, cells: Any) -> Any:
    """Of the cells. Those that stay under the noise do not count as changed."""
    step = 10 ** (UNSETTLED_DB / 10)
    return (cells & (total > step * earlier) & (total > noise)).sum() / (cells.sum() + 1e-9)


def fold_chains(
    surfaces: Surfaces,
    source: Place,
    goal: Place,
    reflections: int,
    one: Pass,
    visit: Callable[[Carry, Batch], Carry],
    carry: Carry,
) -> tuple[Carry, Array]:
    """`visit` for all chains of a pass in batches, and how many beams that took.

    The `goal` may be only a height. The search goes depth first, so its stack holds the children of
    one batch for each depth at most.
    """
    base, heights = surfaces.mirrors, (source.z, goal.z)
    widest = min(
        1024, max(_CHAINS_A_BATCH, _TESTS_AT_ONCE // base), count_chains(surfaces, reflections)
    )
    batch = at_once(_CHAINS_A_BATCH, widest) if reflections else 1
    if not on_cpu() and one.least is None and count_chains(surfaces, reflections) <= _ALL_AT_ONCE:
        every = jnp.asarray(every_chain(surfaces, reflections))
        beam = beam_of(source.plan, mirrors_of(surfaces, every), surfaces.slack)
        return visit(carry, Batch(every, beam, None, jnp.ones(len(every), bool))), jnp.int32(0)
    losses = None if one.least is None else sure_losses(surfaces)

    def step(state: tuple[Array, Array, Carry, Array]) -> tuple[Array, Array, Carry, Array]:
        stack, size, carry, beams = state
        rest = jnp.maximum(size - batch, 0)
        chains, present = jax.lax.dynamic_slice_in_dim(stack, rest, batch), jnp.arange(batch) < size
        mirrors, order = mirrors_of(surfaces, chains), orders_of(chains)
        beam, bound = beam_of(source.plan, mirrors, surfaces.slack), None
        if losses is not None and one.least is not None:
            beam, bound = bounded(surfaces, losses, mirrors, beam, heights, one.least)
            present &= bound.at(bound.nearest)[:, 0] >= one.least
        wanted = present & (order >= one.first)
        if surfaces.lids:
            wanted &= zigzag_of(mirrors, heights[0]).leads_to(heights[1])[:, 0]
        if goal.plan is not None:
            wanted &= beam.reaches(goal.plan, XY(surfaces.slack, surfaces.slack))[:, 0]
        carry, parents = (
            visit(carry, Batch(chains, beam, bound, wanted)),
            present & (order < one.last),
        )

        def children() -> tuple[Array, Array]:
            kept = next_mirrors(surfaces, mirrors, beam, heights) & parents[:, None]
            if goal.plan is not None:
                kept &= (order[:, None] + 1 < one.last) | lead_to(surfaces, beam, goal.plan)
            return true_first(kept.ravel()), kept.sum(dtype=jnp.int32)

        def push(i: Array, stack: Array) -> Array:
            parent, row = jnp.divmod(jax.lax.dynamic_slice_in_dim(found, i * chunk, chunk), base)
            longer = jnp.column_stack([chains[parent, 1:], row])
            return jax.lax.dynamic_update_slice_in_dim(stack, longer, rest + i * chunk, 0)

        if not reflections:
            return stack, rest, carry, beams
        chunk = at_once(batch, batch * base)
        if chunk == batch * base:
            found, count = children()
            return push(jnp.int32(0), stack), rest + count, carry, beams + size - rest
        none = jnp.zeros(batch * base, jnp.int32), jnp.int32(0)
        found, count = loops.cond(parents.any(), children, lambda: none)
        stack = loops.fori_loop(0, -(-count // chunk), push, stack)
        return stack, rest + count, carry, beams + size - rest

    stack = jnp.zeros((batch * base * (reflections + 1), reflections), jnp.int32)
    start = stack, jnp.int32(1), carry, jnp.int32(0)
    return loops.while_loop(lambda state: state[1] > 0, step, start)[2:]


def orders_of(chains: Chains) -> Int[Array, " B"]:
    return (chains != NOTHING).sum(axis=1)


def deepen(
    surfaces: Surfaces,
    reflections: Reflections,
    search: Callable[[Carry, Powers, Any, Any], tuple[Carry, Array, Array]],
    has_settled: Callable[[Powers], Array],
    carry: Carry,
    nothing: Array,
    deepest: Any,
    patience: int = 1,
) -> tuple[Carry, Powers]:
    """Add one order after another, since what has arrived tells which beams can still matter.

    `search(carry, progress, first, last)` gives the carry, the powers [2, ...] of the orders before
    `last` and of that one, and its count of beams. For "auto" it ends once the answer has settled
    `patience` times in a row, at the `deepest` order, or if the next would take too many beams.
    """
    most, prunes = most_reflections(reflections), drops_beams(surfaces, reflections)

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        carry, so_far, calm, _ = state
        first = so_far.reflections + 1
        last = jnp.maximum(first, complete_orders(surfaces) if prunes else most)
        carry, (earlier, newest), beams = search(carry, so_far, first, last)
        now = Powers(so_far.total + earlier + newest, so_far.total + earlier, last)
        return carry, now, jnp.where(has_settled(now), calm + 1, 0), beams

    def goes_on(state: tuple[Any, ...]) -> Array:
        _, so_far, calm, beams = state
        is_needed = (calm < patience) & (beams < limits.AUTO_BEAMS // len(surfaces.table))
        is_needed &= so_far.reflections < deepest
        is_needed |= so_far.reflections < USUAL_ORDERS
        return (so_far.reflections < most) & (is_needed | (reflections != AUTO))

    start = carry, Powers(nothing, nothing, jnp.int32(-1)), jnp.int32(0), jnp.int32(0)
    return (loops.while_loop(goes_on, step, start) if prunes else step(start))[:2]
