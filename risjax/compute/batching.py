"""Steering XLA: batches that fit the cache, and results that are worked out once."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata

Tree = TypeVar("Tree")
Function = TypeVar("Function", bound=Callable[..., Any])
_identity = jax.jit(lambda tree: tree)


def leading_size(tree: Any) -> int:
    return len(jax.tree.leaves(tree)[0])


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

    return jax.lax.fori_loop(0, -(-count // size), one, carry)


def tuned_jit(function: Callable[..., Any], *, static_argnames: tuple[str, ...] = ()) -> Any:
    """`jit` for an outermost program, which lets a CPU use its widest vector registers."""
    options = {"xla_cpu_prefer_vector_width": 512} if jax.default_backend() == "cpu" else None
    return jax.jit(function, static_argnames=static_argnames, compiler_options=options)


def stored(tree: Tree) -> Tree:
    """`tree` unchanged, but worked out once and kept in memory.

    XLA on a CPU fuses cheap operations into every consumer and repeats them for each element,
    which makes programs many times slower to run and to compile. `optimization_barrier` does not
    stop it; a call that may not be inlined does. Other devices are left to fuse as they like.
    """
    if jax.default_backend() != "cpu":
        return tree
    with set_xla_metadata(inlineable="false"):
        return _identity(tree)


def in_one_kernel(function: Callable[[], Tree]) -> Tree:
    """`function()`, which a CPU compiles as one routine for one thread.

    Otherwise XLA hands each small step of a loop to its threads, which costs as much as the step.
    It may not sort or scatter, and must use every array that it names, or JAX 0.10 aborts.
    """
    if jax.default_backend() != "cpu":
        return function()
    return set_xla_metadata(jax.jit(function)(), inlineable="false", xla_cpu_small_call="true")


def worked_out_once(function: Function) -> Function:
    """A function whose result is `stored`, so that its formula stays free of that."""
    return cast(Function, wraps(function)(lambda *args, **kw: stored(function(*args, **kw))))
