"""`jit` for the functions that commands call from the host."""

import inspect
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache, lru_cache, wraps
from typing import Any

import jax
import numpy as np
from jax.stages import Lowered

from risjax import cache_folder
from risjax.checks.parts import holds_own_part
from risjax.compute.compiler import compiler_options, compiling, with_options
from risjax.compute.fingerprints import fingerprint
from risjax.compute.program_cache import Compile, kept
from risjax.compute.styles import Function, for_its_device, is_tracing, plain, style, written_for
from risjax.errors import quietly

MOST_SHAPES = 24  # of one function, beyond which its programs are dropped

_variant = jax.make_user_context(None)
"""What `jit` does not tell apart by itself."""
_is_rehearsal = ContextVar("rehearsal", default=False)
_is_followed = jax.make_user_context(False)
"""Within a program that is traced at every call, since it holds a user's part."""


def program(
    *static: str, outermost: bool = False, own: Callable[..., Any] | None = None
) -> Callable[[Function], Function]:
    """`jit` with these static arguments, in bounded memory, and kept on disk by the command line.

    A function that is `outermost`, never called under `jit`, gets the compiler's tuning too. One
    that runs a user's functions names in `own` what gives their fingerprints from its arguments.
    With a user's part among its arguments, or where `own` gives `True`, that is of the whole.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        signature, traces = inspect.signature(function), [0]

        @wraps(function)
        def counted(*args: Any, **kwargs: Any) -> Any:
            traces[0] += 1
            with _variant(None):
                return function(*args, **kwargs)

        @cache
        def jitted(**options: Any) -> Any:
            tuning: Any = {"compiler_options": options} if options else {}
            return jax.jit(for_its_device(counted), static_argnames=static, **tuning)

        @for_its_device
        def run(*args: Any, **kwargs: Any) -> Any:
            def attempt(options: dict[str, Any]) -> Any:
                if traces[0] > MOST_SHAPES:
                    traces[0] = 0
                    jitted(**options).clear_cache()
                return jitted(**options)(*args, **kwargs)

            mark = own and own(**signature.bind(*args, **kwargs).arguments)
            follows = mark is True or holds_own_part((args, kwargs))
            if follows and _is_followed.value:
                return function(*args, **kwargs)
            if follows:
                of_leaves, leaves, _ = _flattened(function, static, signature.bind(*args, **kwargs))
                with _is_followed(True), quietly():
                    mark = fingerprint(of_leaves, *leaves)
            # JAX takes two dataclasses of one shape for the same. Only their hashes differ.
            classes = hash(jax.tree.structure((args, kwargs)))
            with _variant((classes, mark)), _is_followed(follows):
                is_outermost = outermost and not is_tracing()
                return with_options(attempt, compiler_options()) if is_outermost else attempt({})

        @wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            if cache_folder.is_command and not is_tracing():
                return _run_kept(function, static, signature.bind(*args, **kwargs))
            return run(*args, **kwargs)

        return call

    return decorate


def shape_of(leaf: Any) -> tuple[Any, ...]:
    """All that a program knows of an argument, in a form that can be hashed and pickled."""
    kind = jax.typeof(leaf)
    return np.shape(leaf), str(kind.dtype), kind.weak_type


def _bare_type(leaf: Any) -> jax.ShapeDtypeStruct:
    """What a kept program gives has a pickled layout, which JAX takes for another than its own."""
    kind = jax.typeof(leaf)
    return jax.ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type)


def _flattened(function: Any, static: tuple[str, ...], given: inspect.BoundArguments) -> Any:
    """The call as a function of its arrays, those arrays, and all else that it depends on."""
    fixed = {name: given.arguments.pop(name) for name in static if name in given.arguments}
    leaves, structure = jax.tree.flatten(dict(given.arguments))

    def of_leaves(*leaves: Any) -> Any:
        given.arguments = jax.tree.unflatten(structure, leaves) | fixed
        return function(*given.args, **given.kwargs)

    return of_leaves, leaves, ((*fixed.items(),), structure)


def _run_kept(function: Any, static: tuple[str, ...], given: inspect.BoundArguments) -> Any:
    of_leaves, leaves, rest = _flattened(function, static, given)
    lowered: list[Lowered] = []
    identity = rest, tuple(map(shape_of, leaves)), style(), plain.value

    def build() -> tuple[Compile, None]:
        with written_for(style()):
            lowered.append(jax.jit(of_leaves).lower(*map(_bare_type, leaves)))
            return compiling(lowered[0]), None

    if not (slot := _slot((function, identity))):
        name = function.__module__, function.__qualname__, identity
        slot += kept(name, build)[0], lowered and lowered[0].out_info
    compiled, results = slot
    if _is_rehearsal.get():
        return jax.tree.map(
            lambda x: jax.device_put(np.zeros(x.shape, x.dtype)),
            results or compiled.result().out_info,
        )
    return compiled.result()(*leaves)


def rehearse(*calls: Callable[[], Any]) -> None:
    """Have a command's programs compile side by side. In these calls they only give zeros."""
    token = _is_rehearsal.set(True)
    try:
        for call in calls if cache_folder.is_command else ():
            call()
    finally:
        _is_rehearsal.reset(token)


@lru_cache(maxsize=4 * MOST_SHAPES)
def _slot(identity: Any) -> list[Any]:
    """For a program that may still be compiling, and the shapes of its results."""
    return []
