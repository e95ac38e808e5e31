"""Tiny matrices with the batch on their last axes, the lanes, along which a CPU vectorises."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from risjax.compute import loops
from risjax.compute.algebra import product, safe_divisor
from risjax.compute.cpu import Tree, on_cpu

_TINY = 256  # entries; a larger matrix fills the vectors by itself


def in_lanes(function: Callable[..., Tree], *given: Any) -> Tree:
    """`function(*given)`, all of whose arrays may have lanes, which `vmap` then uses."""
    if not on_cpu() or max(x.size for x in jax.tree.leaves(given)) > _TINY:
        return function(*given)
    last = jax.custom_batching.custom_vmap(function)

    @last.def_vmap
    def _(size: int, batched: Any, *given: Any) -> tuple[Tree, Any]:
        def to_lanes(is_batched: bool, x: Array) -> Array:
            return jnp.moveaxis(x if is_batched else jnp.broadcast_to(x, (size, *x.shape)), 0, -1)

        found = last(*jax.tree.map(to_lanes, tuple(batched), given))
        first = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), found)
        return first, jax.tree.map(lambda _: True, found)

    call = jax.custom_jvp(lambda *given: last(*given))
    call.defjvp(lambda primals, tangents: jax.jvp(function, primals, tangents))
    return call(*given)


def over_lanes(x: Array, matrices: Array) -> Array:
    """With an axis of length one for each that the `matrices` have after their two."""
    return x.reshape(*x.shape, *[1] * (matrices.ndim - 2))


def times(a: Array, b: Array) -> Array:
    """The product of matrices."""
    return product(a, b) if a.ndim == 2 else jnp.sum(a[:, :, None] * b[None], axis=1)


def adjoint(a: Array) -> Array:
    return a.conj().swapaxes(0, 1)


def diagonal(a: Array) -> tuple[Array, Array]:
    """Its entries, and the matrix without them."""
    eye = over_lanes(jnp.eye(len(a), dtype=bool), a)
    return jnp.where(eye, a, 0).sum(axis=1), jnp.where(eye, 0, a)


def solved(diagonal: Array, less: Array, sides: Array) -> Array:
    """x for (diag(d) - B) x = `sides`, by Gauss and Jordan. With B ≥ 0 that needs no pivoting."""
    eye = over_lanes(jnp.eye(len(less), dtype=bool), less)

    def step(both: Array, i: Array) -> tuple[Array, None]:
        row = both[i][None] / safe_divisor(both[i, i])[None, None]
        return jnp.where(eye[i][:, None], row, both - both[:, i][:, None] * row), None

    both = jnp.concatenate([jnp.where(eye, diagonal[None], -less), sides], axis=1)
    return loops.scan(step, both, jnp.arange(len(less)))[0][:, len(less) :]
