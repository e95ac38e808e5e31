"""Whether a user's function is still the same one, judged by the program that it traces to.

`jit` knows a function by its identity, and would miss a change in anything that the function reads.
"""

import hashlib
import weakref
from collections.abc import Callable
from enum import Enum
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal

from risjax.compute.devices import on_the_host

# Beside their program, these hold Python functions that are new at every trace. Those are rules
# for derivatives, which a program that is only run never asks for.
_WITH_RULES = ("custom_jvp_call", "custom_vjp_call", "reduce", "reduce_window")

_seen: weakref.WeakKeyDictionary[Any, "Fingerprint"] = weakref.WeakKeyDictionary()


class Fingerprint(NamedTuple):
    """Two are equal if their programs are, constants included."""

    digest: str
    """Of the operations, shapes and numbers. It is the same in another process."""
    objects: tuple[Any, ...]
    """What else the program holds, such as shardings and callbacks."""

    @property
    def is_complete(self) -> bool:
        """Whether the digest alone settles the results. It does not if Python is called back."""
        calls = (callable(x) and not isinstance(x, jax.sharding.Mesh) for x in self.objects)
        return bool(self.digest) and not any(calls)


def fingerprint(function: Callable[..., Any], *examples: Any) -> Fingerprint:
    """Of `function` as it is now, for arguments like the `examples`."""
    try:
        return of_program(jax.make_jaxpr(lambda *x: function(*x))(*examples))  # never cached
    except Exception:  # whoever runs it will say what is wrong, and until then it is like no other
        return Fingerprint("", (object(),))


def of_program(program: Any) -> Fingerprint:
    """Of a jaxpr. Those of `jit`'s cache come up again and again, and are read only once."""
    if program not in _seen:
        reader = _Reader()
        reader.read(getattr(program, "consts", ()))
        reader.read_operations(getattr(program, "jaxpr", program))
        _seen[program] = Fingerprint(reader.digest.hexdigest(), tuple(reader.objects))
    return _seen[program]


@lru_cache(maxsize=4096)
def _words(kind: Any) -> str:
    return repr(kind)


class _Reader:
    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        self.objects: dict[Any, int] = {}

    def write(self, *words: Any) -> None:
        self.digest.update(repr(words).encode())

    def read_operations(self, jaxpr: Any) -> None:
        numbers: dict[Any, int] = {}

        def define(variables: Any) -> None:
            for variable in variables:
                numbers[variable] = len(numbers)
                self.write(_words(variable.aval))

        def use(atoms: Any) -> None:
            self.read(
                [(x.val, _words(x.aval)) if type(x) is Literal else numbers[x] for x in atoms]
            )

        define([*jaxpr.constvars, *jaxpr.invars])
        for step in jaxpr.eqns:
            has_rules = step.primitive.name in _WITH_RULES
            self.write(step.primitive.name)
            self.read(step.ctx)
            use(step.invars)
            for name, value in step.params.items():
                if not has_rules or isinstance(value, Jaxpr | ClosedJaxpr | tuple | int):
                    self.read((name, value))
            define(step.outvars)
        use(jaxpr.outvars)

    def read(self, value: Any) -> None:
        if isinstance(value, str | int | float | complex | Enum | np.dtype | None):
            self.write(value)
        elif isinstance(value, tuple | list):
            self.write(len(value))
            for part in value:
                self.read(part)
        elif isinstance(value, Jaxpr | ClosedJaxpr):
            self.read(tuple(of_program(value)))
        elif isinstance(value, jax.core.Tracer):  # it has no value yet, and is like no other
            self.read(object())
        elif isinstance(value, np.ndarray | np.generic | jax.Array):
            self.write(value.shape, str(value.dtype))
            self.digest.update(on_the_host(value).tobytes())
        else:
            self.write("object", self.objects.setdefault(value, len(self.objects)))
