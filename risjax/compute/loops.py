"""JAX's loops and branches, in a form that also works under `shard_map`.

There a value's type says over which axes of the mesh it varies, and a loop's state may not change
its type. So a state that starts as a constant must be marked as varying with the kernel's inputs.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

Tree = TypeVar("Tree")

varies_over = jax.make_user_context(frozenset())
"""The axes over which the running kernel's inputs vary. `meshes.on_any_mesh` sets it."""


def axes_of(tree: Any) -> frozenset[Any]:
    """The axes of the mesh over which any leaf varies."""
    traced = (x for x in jax.tree.leaves(tree) if isinstance(x, jax.core.Tracer))
    return frozenset().union(*(jax.typeof(x).manual_axis_type.varying for x in traced))


def varying(tree: Tree) -> Tree:
    """`tree` unchanged, but marked as varying with the kernel's inputs."""

    def marked(x: Any) -> Any:
        missing = varies_over.value - axes_of(x)
        return jax.lax.pcast(x, tuple(sorted(missing)), to="varying") if missing else x

    return jax.tree.map(marked, tree) if varies_over.value else tree


def scan(step: Callable[..., Any], state: Any, items: Any = None, **options: Any) -> Any:
    return jax.lax.scan(step, varying(state), items, **options)


def fori_loop(start: Any, stop: Any, step: Callable[..., Any], state: Any, **options: Any) -> Any:
    return jax.lax.fori_loop(start, stop, step, varying(state), **options)


def while_loop(goes_on: Callable[..., Any], step: Callable[..., Any], state: Any) -> Any:
    return jax.lax.while_loop(goes_on, step, varying(state))


def cond(holds: Any, if_so: Callable[..., Any], if_not: Callable[..., Any], *operands: Any) -> Any:
    """Under `shard_map` it works out both branches: JAX cannot batch one that holds a constant."""
    if not varies_over.value:
        return jax.lax.cond(holds, if_so, if_not, *operands)
    return jax.tree.map(partial(jnp.where, holds), if_so(*operands), if_not(*operands))
