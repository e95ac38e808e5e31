"""Twins that have the axis of `vmap` last, so that a CPU's vector lanes hold different drops.

A drop's own matrices may be as small as 3 × 3, and would leave the lanes empty.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from risjax.compute.batching import materialize
from risjax.compute.styles import Function, is_tuned, with_twin, written_for

_TERMS = 12  # that one kernel adds up


def with_lanes_twin(
    twin: Callable[..., Any], when: Callable[..., bool], static: int = 0
) -> Callable[[Function], Function]:
    """`with_twin`, for one whose arrays end in an axis of drops. Derivatives are the definition's.

    The last `static` arguments are no arrays.
    """

    def decorate(definition: Function) -> Function:
        def fast(*args: Any) -> Any:
            arrays, fixed = args[: len(args) - static], args[len(args) - static :]
            call = jax.custom_jvp(partial(_on_one_drop, lambda *x: twin(*x, *fixed)))
            call.defjvp(partial(jax.jvp, lambda *x: definition(*x, *fixed)))
            return call(*jax.tree.map(jnp.asarray, arrays))

        return with_twin(fast, lambda *args: is_tuned() and when(*args))(definition)

    return decorate


def _on_one_drop(twin: Callable[..., Any], *arrays: Any) -> Any:
    @jax.custom_batching.custom_vmap
    def on_lanes(*arrays: Any) -> Any:
        with written_for("tuned"):  # `vmap` may call it after its kernel has returned
            return twin(*arrays)

    @on_lanes.def_vmap
    def on_more_lanes(size: int, batched: Any, *arrays: Any) -> tuple[Any, Any]:
        def joined(x: jax.Array, is_batched: bool) -> jax.Array:
            x = x if is_batched else jnp.broadcast_to(x, (size, *x.shape))
            return jax.lax.collapse(jnp.moveaxis(x, 0, -2), x.ndim - 2)

        def parted(x: jax.Array) -> jax.Array:
            return jnp.moveaxis(x.reshape(*x.shape[:-1], size, lanes), -2, 0)

        lanes = jax.tree.leaves(arrays)[0].shape[-1]
        found = on_lanes(*jax.tree.map(joined, arrays, tuple(batched)))
        return jax.tree.map(parted, found), jax.tree.map(lambda _: True, found)

    return jax.tree.map(
        lambda x: x[..., 0], on_lanes(*jax.tree.map(lambda x: x[..., None], arrays))
    )


def total(tree: Any, axis: int) -> Any:
    """The sum along an axis, as sums of slices: XLA's own runs ten times slower off the last."""
    count = jax.tree.leaves(tree)[0].shape[axis]
    terms = next((n for n in range(_TERMS, 3, -1) if count % n == 0), min(count, _TERMS))

    def add(x: jax.Array) -> jax.Array:
        padding = [(0, -count % terms * (i == axis)) for i in range(x.ndim)]
        first, *others = jnp.split(jnp.pad(x, padding) if count % terms else x, terms, axis)
        return sum(others, first)

    tree = materialize(jax.tree.map(add, tree))
    return total(tree, axis) if count > terms else jax.tree.map(lambda x: x.squeeze(axis), tree)
