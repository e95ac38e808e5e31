"""Batches that fit a CPU's cache, or fill an accelerator."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from risjax.compute import loops
from risjax.compute.cpu import Tree, at_once, on_cpu


def leading_size(tree: Any) -> int:
    return len(jax.tree.leaves(tree)[0])


def concatenated(*groups: Tree) -> Tree:
    """Several groups of panels, segments or the like as one, in order."""
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *groups)


def round_size(count: int, unit: int) -> int:
    """At least `count` and `unit`, from few enough sizes that like scenes share their programs.

    They are multiples of `unit`, and beyond eight of those at most an eighth apart.
    """
    unit <<= max(0, (count // unit).bit_length() - 4)
    return max(unit, count + -count % unit)


def in_batches(tree: Any, size: int) -> Any:
    """Split the leading axis into equal batches of at most `size`, filled up with the last item."""
    batches = -(-leading_size(tree) // size)
    size = -(-leading_size(tree) // batches)

    def split(x: jax.Array) -> jax.Array:
        if len(x) % size:
            x = jnp.concatenate([x, jnp.repeat(x[-1:], -len(x) % size, axis=0)])
        return x.reshape(batches, size, *x.shape[1:])

    return jax.tree.map(split, tree)


def map_batches(function: Callable[[Any], Any], items: Any, size: int) -> Any:
    """`vmap(function)(items)`, at most `size` items at a time.

    Unlike `lax.map`, it takes empty leaves, and compiles no second program for a remainder.
    """
    return by_batches(jax.vmap(function), items, size)


def each(function: Callable[[Any], Any], items: Any) -> Any:
    """`vmap(function)(items)`: one after another on a CPU, and many at once elsewhere."""
    if leading_size(items) == 1:  # a loop would only take longer to trace
        return jax.tree.map(lambda x: jnp.asarray(x)[None], function(pick(items, 0)))
    return jax.lax.map(function, items) if on_cpu() else map_batches(function, items, at_once(4))


def vmapped(function: Callable[[Any], Any], items: Any) -> Any:
    """`vmap(function)(items)`. An axis of length one is not batched, which is sooner traced."""
    return each(function, items) if leading_size(items) == 1 else jax.vmap(function)(items)


def stacked(trees: Iterable[Tree]) -> Tree:
    return jax.tree.map(lambda *x: jnp.stack(x), *trees)


def pick(tree: Tree, index: Any) -> Tree:
    """`x[index]` of every array."""
    return jax.tree.map(lambda x: x[index], tree)


def repeat(count: int, step: Callable[[jax.Array, Tree], Tree], state: Tree) -> Tree:
    """A short loop of small steps, of which an accelerator launches several at once."""
    return loops.fori_loop(0, count, step, state, unroll=1 if on_cpu() else 4)


def by_batches(function: Callable[[Any], Any], items: Any, size: int) -> Any:
    """`map_batches` for a function that takes a whole batch."""
    count = leading_size(items)
    if count <= size:
        return function(items)
    results = jax.lax.map(function, in_batches(items, size))
    return jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2)[:count], results)


def true_first(mask: jax.Array) -> jax.Array:
    """The indices at which a flat mask is true, in order, and then zeros."""
    indices = jnp.arange(len(mask), dtype=jnp.int32)
    places = jnp.where(mask, jnp.cumsum(mask, dtype=jnp.int32) - 1, len(mask))
    return jnp.zeros_like(indices).at[places].set(indices, mode="drop")


def fold_true(
    mask: jax.Array, size: int, step: Callable[[Tree, jax.Array, jax.Array], Tree], carry: Tree
) -> Tree:
    """`step(carry, indices, which of them count)` for the true entries, `size` at a time."""
    batches, count = in_batches(jnp.pad(true_first(mask), (0, -len(mask) % size)), size), mask.sum()

    def one(i: jax.Array, carry: Tree) -> Tree:
        return step(carry, batches[i], i * size + jnp.arange(size) < count)

    return loops.fori_loop(0, -(-count // size), one, carry)


def fold_sparse(
    step: Callable[[Tree, Any], tuple[Tree, jax.Array]], states: Tree, items: Any
) -> Tree:
    """`step(states, item)` for each item in turn. It also tells which of the states it changed.

    Few items change any state, so an accelerator takes each state straight to its next one.
    """
    if on_cpu():
        return loops.scan(lambda states, item: (step(states, item)[0], None), states, items)[0]
    count = leading_size(items)

    def with_next(states: Tree, after: jax.Array) -> tuple[Tree, jax.Array]:
        order = jnp.arange(count).reshape(-1, *[1] * after.ndim)
        changes = jax.vmap(step, (None, 0))(states, items)[1]
        return states, jnp.where(changes & (order > after[None]), order, count).min(axis=0)

    def go_on(both: tuple[Tree, jax.Array]) -> tuple[Tree, jax.Array]:
        states, index = both
        moved = step(states, jax.tree.map(lambda x: x[jnp.minimum(index, count - 1)], items))[0]
        return with_next(jax.tree.map(partial(jnp.where, index < count), moved, states), index)

    start = with_next(states, jnp.full(jnp.shape(jax.tree.leaves(states)[0]), -1))
    return loops.while_loop(lambda both: (both[1] < count).any(), go_on, start)[0]


def fetch_rows(array: Any, rows: np.ndarray) -> np.ndarray:
    """`array[rows]` on the host, with no copy of the other rows, and on a CPU with no compiling."""
    return np.asarray((np.asarray(array) if on_cpu() else array)[rows])
