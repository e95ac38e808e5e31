"""Loops whose steps are kernels. Outside `jit` Python runs them, so each keeps its own program."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import numpy as np

from risjax.compute import loops
from risjax.compute.batching import leading_size, pick
from risjax.compute.cpu import Tree
from risjax.compute.programs import is_tracing


def fold_steps(step: Callable[[Tree, Any], Tree], state: Tree, items: Any, mask: Any) -> Tree:
    """`step(state, item)` for each in turn. An item that the `mask` lacks must change nothing."""
    if is_tracing():
        return loops.scan(lambda state, item: (step(state, item), None), state, items)[0]
    items = jax.device_get(items)
    return reduce(step, (pick(items, i) for i in np.flatnonzero(mask)), state)


def map_steps(step: Callable[[Any], Any], items: Any) -> Any:
    """`step(item)` for each, stacked."""
    if is_tracing():
        return jax.lax.map(step, items)
    items = jax.device_get(items)
    return np.stack([step(pick(items, i)) for i in range(leading_size(items))])
