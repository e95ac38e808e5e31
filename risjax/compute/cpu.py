"""What XLA needs to be told on a CPU. Kernels give the same answers without it."""

import os
from functools import wraps
from typing import TypeVar, cast

import jax
from jaxtyping import Array

from risjax.checks.calls import Function

Tree = TypeVar("Tree")

for_cpu = jax.make_user_context(None)
"""`with for_cpu(False):` gives the code for a GPU, a TPU or a mesh, on any machine."""

plain = jax.make_user_context(os.environ.get("RISJAX_PLAIN", "0") not in ("", "0"))
"""Whether to do without XLA's internal attributes."""

_identity = jax.jit(lambda leaves: leaves)


def on_cpu() -> bool:
    """Whether small serial steps pay. Devices of a mesh cannot share a CPU's loops over rooms."""
    if for_cpu.value is not None:
        return for_cpu.value
    device = jax.default_device.value or jax.default_backend()
    return getattr(device, "platform", device) == "cpu" and jax.sharding.get_abstract_mesh().empty


def at_once(on_a_cpu: int, elsewhere: int | None = None) -> int:
    """A batch that fits a CPU's cache, or the far larger one that keeps an accelerator busy."""
    return on_a_cpu if on_cpu() else elsewhere or 64 * on_a_cpu


def materialize(tree: Tree) -> Tree:
    """`tree` unchanged, but worked out once and kept in memory.

    XLA on a CPU fuses cheap operations into every consumer and repeats them for each element,
    which makes programs many times slower to run and to compile. `optimization_barrier` does not
    stop it; a call that may not be inlined does. Other devices are left to fuse as they like.
    """
    if plain.value or not on_cpu():
        return tree
    from jax.experimental.xla_metadata import set_xla_metadata  # a later JAX may lack it

    leaves, structure = jax.tree.flatten(tree)  # `jit` can mix up two dataclasses of one shape
    with set_xla_metadata(inlineable="false"):
        return jax.tree.unflatten(structure, _identity(leaves))


def materialized(function: Function) -> Function:
    """Marks a function whose result is to `materialize`, so that its formula stays plain."""
    return cast(Function, wraps(function)(lambda *args, **kw: materialize(function(*args, **kw))))


def rounded_once(x: Tree) -> Tree:
    """`x` unchanged, for logic that compares it with itself, as a ranking or a queue does.

    A GPU's compiler may otherwise work it out in each kernel that reads it, with other rounding.
    """
    return x if on_cpu() else jax.lax.optimization_barrier(jax.lax.stop_gradient(x))


def materialize_parts(z: Array) -> Array:
    """`materialize` for a complex array, as two real ones, which vectorise."""
    return jax.lax.complex(*materialize((z.real, z.imag)))
