"""Loops that a CPU runs as one routine, taking only the steps that each room needs."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from risjax.compute import loops
from risjax.compute.cpu import Tree, materialize, on_cpu, plain


class Rows(NamedTuple):
    """`array[*at]`, which is not copied until a row of it is taken."""

    array: jax.Array
    at: tuple[jax.Array, ...] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape[len(self.at) :]


def row(rows: Rows | jax.Array, index: Any) -> jax.Array:
    """`rows[index]` for a traced index that is known to be in range."""
    array, at = rows if isinstance(rows, Rows) else (rows, ())
    shape = array.shape[len(at) + 1 :]
    starts = [jnp.asarray(i, jnp.int32) for i in (*at, index, *[0] * len(shape))]
    sizes = (1,) * (len(at) + 1) + shape
    return jax.lax.dynamic_slice(array, starts, sizes, allow_negative_indices=False).reshape(shape)


def in_one_kernel(function: Callable[[], Tree]) -> Tree:
    """`function()`, which a CPU compiles as one routine for one thread.

    Otherwise XLA hands each small step of a loop to its threads, which costs as much as the step.
    It may not sort, scatter or add up many floats. JAX 0.10 also fails at an unused argument, or a
    last step that is large enough for threads: the barrier and `materialize` rule those out.
    Call it under `jit`, or it compiles each time.
    """
    if plain.value or not on_cpu() or _may_be_split():
        return function()
    from jax.experimental.xla_metadata import set_xla_metadata  # a later JAX may lack it

    traced, shapes = jax.make_jaxpr(function, return_shape=True)()
    if not all(x.size for x in (*traced.consts, *jax.tree.leaves(shapes))):
        return function()  # empty arrays fail too
    kernel = jax.jit(
        lambda arrays: materialize(jax.core.eval_jaxpr(traced.jaxpr, materialize(arrays)))
    )
    results = kernel(jax.lax.optimization_barrier(list(traced.consts)))
    results = set_xla_metadata(results, inlineable="false", xla_cpu_small_call="true")
    return jax.tree.unflatten(jax.tree.structure(shapes), results)


def _may_be_split() -> bool:
    """Whether XLA may share the program out among devices, which one routine does not survive."""
    return jax.device_count() > 1 and not jax.sharding.get_abstract_mesh().are_all_axes_manual


def one_by_one(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """On a CPU `vmap` turns it into a loop, or each room would take the steps of the slowest."""
    return jax.custom_batching.sequential_vmap(function) if on_cpu() else function


def room_by_room(function: Callable[..., Tree]) -> Callable[..., Tree]:
    """`function` of arrays, `in_one_kernel`, which `vmap` turns into a loop. It has no gradient.

    It gets its first array, the largest, as `Rows`.
    """
    function = jax.jit(function)

    @jax.custom_batching.custom_vmap
    def call(first: jax.Array, *others: jax.Array) -> Tree:
        return in_one_kernel(partial(function, Rows(first), *others))

    @call.def_vmap
    def loop(size: int, batched: list[bool], *arrays: jax.Array) -> tuple[Tree, Any]:
        def looped(first: Rows, *others: jax.Array) -> Tree:
            def one(index: jax.Array) -> Tree:
                own = (row(x, index) if b else x for x, b in zip(others, batched[1:], strict=True))
                return function(Rows(first.array, first.at + (index,) * batched[0]), *own)

            return jax.lax.map(one, jnp.arange(size))

        if size:
            result = room_by_room(looped)(*arrays)
        else:  # there is no room to take a row of
            one = [jnp.zeros(x.shape[b:], x.dtype) for x, b in zip(arrays, batched, strict=True)]
            shapes = jax.eval_shape(call, *one)
            result = jax.tree.map(lambda x: jnp.zeros((0, *x.shape), x.dtype), shapes)
        return result, jax.tree.map(lambda _: True, result)

    return jax.jit(lambda *arrays: call(*map(jax.lax.stop_gradient, arrays)))


def map_true(
    function: Callable[[jax.Array], jax.Array], mask: jax.Array, out: jax.Array
) -> jax.Array:
    """`out` with `function(i)` in each row i where the mask is true. It suits `in_one_kernel`."""
    stops = jnp.append(mask, True)

    def next_true(start: Any) -> jax.Array:
        return loops.while_loop(lambda i: ~row(stops, i), lambda i: i + 1, start)

    def step(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        i, out = state
        out = jax.lax.dynamic_update_index_in_dim(
            out, function(i), i, 0, allow_negative_indices=False
        )
        return next_true(i + 1), out

    return loops.while_loop(lambda s: s[0] < len(mask), step, (next_true(jnp.int32(0)), out))[1]
