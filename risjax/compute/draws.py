"""Random numbers. They are fixed for each seed, since stored sweeps go on with them."""

from functools import partial

import jax
import jax.numpy as jnp

from risjax.compute.algebra import phasor
from risjax.compute.cpu import materialize_parts
from risjax.compute.serial import in_one_kernel


@partial(jax.jit, static_argnames="count")
def split_key(key: jax.Array, count: int = 2) -> jax.Array:
    """`jax.random.split`, whose loop a CPU otherwise runs as a hundred kernels."""
    return in_one_kernel(lambda: jax.random.split(key, count))


@partial(jax.jit, static_argnames="shape")
def uniform(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """The same for `jax.random.uniform`, in float32."""
    return in_one_kernel(lambda: jax.random.uniform(key, shape, jnp.float32))


@partial(jax.jit, static_argnames="shape")
def uniform_at(key: jax.Array, number: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """`uniform` for the key with a number folded in."""
    return in_one_kernel(lambda: uniform(jax.random.fold_in(key, number), shape))


def complex_normal(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    """CN(0, 1) by Box and Muller. A CPU repeats JAX's own in every consumer."""
    size, turn = jnp.moveaxis(uniform(key, (*shape, 2)), -1, 0)
    return materialize_parts(jnp.sqrt(-jnp.log1p(-size)) * phasor(2 * jnp.pi * turn, once=True))
