"""Loops whose steps are kernels. Outside `jit` Python runs them, so each keeps its own program."""

from collections.abc import Callable, Sequence
from functools import partial, reduce, wraps
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from risjax.checks.calls import Function
from risjax.compute import loops
from risjax.compute.batching import leading_size, pick
from risjax.compute.cpu import Tree
from risjax.compute.programs import is_tracing, kernel
from risjax.compute.threads import started


def of_steps(*static: str) -> Callable[[Function], Function]:
    """For a function with these loops. Under `jit` it is one kernel, and so works on any mesh."""

    def decorate(function: Any) -> Any:
        whole = kernel(*static)(function)

        @wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            return (whole if is_tracing() else function)(*args, **kwargs)

        return call

    return decorate


def fold_steps(step: Callable[[Tree, Any], Tree], state: Tree, items: Any, mask: Any) -> Tree:
    """`step(state, item)` for each in turn. An item that the `mask` lacks must change nothing."""
    if is_tracing():
        return loops.scan(lambda state, item: (step(state, item), None), state, items)[0]
    items = jax.device_get(items)
    return reduce(step, (pick(items, i) for i in np.flatnonzero(mask)), state)


def steps_where(flags: Sequence[Any], step: Callable[[Any, Tree], Tree], state: Tree) -> Tree:
    """`step(i, state)` for each flag that is set. Those must follow each other."""
    if is_tracing():
        first = jnp.argmax(each := jnp.stack(flags))
        return loops.fori_loop(first, first + each.sum(), step, state)
    return reduce(lambda state, i: step(i, state), np.flatnonzero(flags).tolist(), state)


def map_steps(step: Callable[[Any], Any], items: Any) -> Any:
    """`step(item)` for each, stacked. The first compiles, and the others run on all cores."""
    if is_tracing():
        return jax.lax.map(step, items)
    items = jax.device_get(items)

    def one(i: int) -> np.ndarray:
        return np.asarray(step(pick(items, i)))

    first, others = one(0), [started(partial(one, i)) for i in range(1, leading_size(items))]
    try:
        return np.stack([first, *(x.result() for x in others)])
    finally:  # or an interrupted command would wait for them all
        for job in others:
            job.cancel()
