"""`jit` for the functions that commands call from the host."""

import inspect
from collections.abc import Callable
from functools import cache, lru_cache, partial, wraps
from typing import Any

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state
from jax.stages import Compiled

from risjax import cache_folder
from risjax.checks.calls import like_jit
from risjax.compute.store import Compile, kept
from risjax.compute.styles import Style, compiler_options, style

MOST_SHAPES = 24  # of one function, beyond which its programs are dropped

with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()


def program(*static: str, outermost: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """`jit` with these static arguments, in bounded memory, and kept on disk by the command line.

    A function that is `outermost`, never called under `jit`, gets the compiler's tuning too.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        signature, traces = inspect.signature(function), [0]

        @wraps(function)
        def counted(*args: Any, **kwargs: Any) -> Any:
            traces[0] += 1
            return function(*args, **kwargs)

        plain: Any = jax.jit(counted, static_argnames=static)

        @cache  # not at import, which must leave the devices alone
        def tuned(_: Style) -> Any:
            return jax.jit(counted, static_argnames=static, compiler_options=compiler_options())

        @like_jit(plain)
        @wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            if cache_folder.is_command and get_opaque_trace_state() == _UNTRACED:
                return _run_kept(function, static, signature.bind(*args, **kwargs))
            jitted = tuned(style()) if outermost else plain
            if traces[0] > MOST_SHAPES:
                traces[0] = 0
                jitted.clear_cache()
            return jitted(*args, **kwargs)

        return call

    return decorate


def shape_of(leaf: Any) -> tuple[Any, ...]:
    """All that a program knows of an argument, in a form that can be hashed and pickled."""
    kind = jax.typeof(leaf)
    return np.shape(leaf), str(kind.dtype), kind.weak_type


def _run_kept(function: Any, static: tuple[str, ...], given: inspect.BoundArguments) -> Any:
    fixed = {name: given.arguments.pop(name) for name in static if name in given.arguments}
    leaves, structure = jax.tree.flatten(dict(given.arguments))
    identity = (*fixed.items(),), structure, tuple(map(shape_of, leaves)), style()

    def of_leaves(*leaves: Any) -> Any:
        given.arguments = jax.tree.unflatten(structure, leaves) | fixed
        return function(*given.args, **given.kwargs)

    def build() -> tuple[Compile, None]:
        return partial(jax.jit(of_leaves).lower(*leaves).compile, compiler_options()), None

    if not (slot := _slot((function, identity))):
        name = function.__module__, function.__qualname__, identity
        slot.append(kept(name, build)[0].result())
    return slot[0](*leaves)


@lru_cache(maxsize=4 * MOST_SHAPES)
def _slot(identity: Any) -> list[Compiled]:
    return []
