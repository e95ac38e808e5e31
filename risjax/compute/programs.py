"""`jax.jit` for risjax's kernels, with the three things that it does not see to by itself.

It knows a function by its identity, and so misses a change in what a user's function reads. It
takes two dataclasses of one shape for the same. And it keeps programs until Linux ends the process.
"""

import gc
import hashlib
import inspect
import itertools
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache, wraps
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal, get_opaque_trace_state, subjaxprs
from jax.stages import Traced

from risjax.checks.calls import Function
from risjax.checks.user_functions import own_kinds
from risjax.compute.cpu import for_cpu
from risjax.compute.devices import on_the_host
from risjax.compute.effort import OPTIONS, Effort, effort_at_hand
from risjax.compute.meshes import on_any_mesh
from risjax.errors import quietly

_REMEMBERED = 24  # programs with a user's code, and programs of sweeps
_MOST_MAPPINGS = 40_000  # each compiled kernel has a few, and Linux allows a process 65,530
_MAPPINGS = Path("/proc/self/maps")

_classes = jax.make_user_context(None)
_remembered: dict[Any, Any] = {}  # the last used comes last
_fingerprints: dict[Any, str | None] = {}
_grown = threading.Event()  # by a program, since the mappings were last counted

with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()


def is_tracing() -> bool:
    return get_opaque_trace_state() != _UNTRACED


def kernel(*static: str) -> Callable[[Function], Function]:
    """`jax.jit` with these static arguments. A call with a user's code is traced each time."""

    def decorate(function: Any) -> Any:
        @wraps(function)
        def traced(*args: Any, **kwargs: Any) -> Any:
            _grown.set()
            with _classes(None):
                return on_any_mesh(function)(*args, **kwargs)

        @cache
        def jitted(effort: Effort) -> Any:
            return jax.jit(traced, static_argnames=static, compiler_options=OPTIONS[effort])

        signature = inspect.signature(function)

        @wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            if _grown.is_set() and not is_tracing():
                _make_room()
            if own_kinds((args, kwargs)):
                return _call_afresh(traced, static, signature.bind(*args, **kwargs))
            with _classes(hash(jax.tree.structure((args, kwargs)))):  # which tells classes apart
                return jitted("full" if is_tracing() else effort_at_hand("full"))(*args, **kwargs)

        return call

    return decorate


def _call_afresh(function: Any, static: tuple[str, ...], given: inspect.BoundArguments) -> Any:
    """It is compiled again only if its program has changed."""
    fixed = {name: given.arguments.pop(name) for name in static if name in given.arguments}
    leaves, structure = jax.tree.flatten(dict(given.arguments))
    signature = given.signature

    def of_leaves(*leaves: Any) -> Any:
        whole: Any = jax.tree.unflatten(structure, leaves) | fixed
        bound = inspect.BoundArguments(signature, whole)
        return function(*bound.args, **bound.kwargs)

    fresh = jax.jit(of_leaves)
    if is_tracing():  # the caller's own `jit` keeps the program, if there is one
        return fresh(*leaves)
    program = fresh.trace(*leaves)
    return remembered((fingerprint(program), program.out_tree), lambda: fresh)(*leaves)


def fingerprint(program: Traced, platform: str | None = None) -> str | None:
    """A hash of all that a program does, or `None` if it calls Python back.

    Lowering takes as long as thousands of drops, so the same calls of the same kernels skip it.
    """
    try:
        known = _fingerprints.get(outline := (_outline(program.jaxpr), platform))
    except TypeError:  # a step that cannot be hashed
        return _of_text(program, platform)
    _fingerprints[outline] = known = known or _of_text(program, platform)
    _keep_latest(_fingerprints)
    return known


def _outline(program: Any) -> tuple[Any, ...]:
    """Its own steps. A jaxpr that one of them calls counts by its identity."""
    jaxpr, numbers = program.jaxpr, defaultdict[Any, int](itertools.count().__next__)

    def atoms(*some: Any) -> tuple[Any, ...]:
        return tuple(
            (x.aval, _digest(x.val) if isinstance(x, Literal) else numbers[x]) for x in some
        )

    given = atoms(*jaxpr.constvars, *jaxpr.invars), *map(_digest, program.consts)
    steps = [(x.primitive, *_options(x), atoms(*x.invars, *x.outvars)) for x in jaxpr.eqns]
    return given, *steps, atoms(*jaxpr.outvars)


def _options(step: Any) -> Any:
    """A derivative's rule is new at each trace, and no part of the program."""
    is_custom = step.primitive.name == "custom_jvp_call"
    return _outline(step.params["call_jaxpr"]) if is_custom else step.params.items()


def _digest(array: Any) -> bytes:
    return hashlib.sha256(on_the_host(array).tobytes()).digest()


def _of_text(program: Traced, platform: str | None) -> str | None:
    jaxprs = [*_with_inner(program.jaxpr.jaxpr)]
    names = {step.primitive.name for jaxpr in jaxprs for step in jaxpr.eqns}
    if any("callback" in name or "debug" in name for name in names):
        return None
    text = program.lower(lowering_platforms=(platform,) if platform else None).as_text()
    digest = hashlib.sha256(text.encode())
    for constant in (x for jaxpr in jaxprs for x in _large_constants(jaxpr)):
        digest.update(on_the_host(constant).tobytes())
    return digest.hexdigest()


def portable_fingerprint(function: Callable[..., Any], *examples: Any) -> str | None:
    """One to store, which is the same on every device."""
    with for_cpu(False), quietly():
        return fingerprint(jax.jit(lambda *x: function(*x)).trace(*examples), "cpu")


def _large_constants(jaxpr: Any) -> Iterator[Any]:
    """Newer versions of JAX hand these to a program as arguments, so its text lacks them."""
    atoms = [*(x for step in jaxpr.eqns for x in step.invars), *jaxpr.outvars]
    yield from (x.val for x in atoms if isinstance(x, Literal) and np.ndim(x.val))
    yield from getattr(jaxpr, "consts", ())  # where JAX 0.12 keeps them


def _with_inner(jaxpr: Any) -> Iterator[Any]:
    yield jaxpr
    for inner in dict.fromkeys(subjaxprs(jaxpr)):
        yield from _with_inner(inner)


def remembered(key: tuple[Any, ...], build: Callable[[], Any]) -> Any:
    """What `build` gave for this key, unless its first entry is `None`, which is like no other."""
    if key not in _remembered:
        _make_room()
    if key[0] is None:
        return build()
    found = _remembered.pop(key, None) or build()
    _remembered[key] = found
    _keep_latest(_remembered)
    return found


def _keep_latest(table: dict[Any, Any]) -> None:
    for oldest in list(table)[:-_REMEMBERED]:
        table.pop(oldest, None)  # another thread may have done so


def _make_room() -> None:
    """Drop all programs before the process runs out of memory mappings."""
    _grown.clear()
    if _MAPPINGS.exists() and _MAPPINGS.read_bytes().count(b"\n") > _MOST_MAPPINGS:
        _remembered.clear()
        jax.clear_caches()
        gc.collect()
