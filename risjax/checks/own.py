"""A user's own function, and how to tell whether it is still the same one."""

import hashlib
import sys
import sysconfig
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Number
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np

from risjax.errors import InputError

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_MOST_OBJECTS = 20_000  # a function may reach a whole application through one global


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False)
class Own:
    """A callable that `jit` can take as a static argument, hashable or not."""

    function: Callable[..., Any]
    kind: str
    stamp: str = ""
    """Its `fingerprint` at some time. `jit` would not notice that a global has changed since."""

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self.function(*arguments)
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise InputError(
                f"your {self.kind} runs under jit and vmap, so it needs jax.numpy in place of "
                f"NumPy, and jnp.where in place of if: {str(error).splitlines()[0]}"
            ) from error
        except RecursionError:
            mend = "; hand on radio.replace(channel=NAME)" * (self.kind == "channel")
            raise InputError(f"your {self.kind} calls itself without end{mend}") from None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Own) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[Any, ...]:
        f = self.function  # a bound method is a new object at each look
        return *map(id, (f.__func__, f.__self__) if isinstance(f, MethodType) else (f,)), self.stamp


def stamped(choice: Any) -> Any:
    """An `Own` as it is now. Anything else stays as it is."""
    if isinstance(choice, Own):
        return replace(choice, stamp=fingerprint(choice.function))
    return choice


def fingerprint(function: Any) -> str:
    """A hash of a function's code, and of the numbers, arrays and functions that it can read.

    If any of that cannot be looked into, no two fingerprints are alike: it may have changed.
    """
    digest, queue = hashlib.sha256(), [function]
    seen: dict[int, int] = {}
    for place, value in enumerate(queue):
        if isinstance(value, str | bytes | Number | np.generic | None):
            digest.update(f"{value!r},".encode())
        elif isinstance(value, np.ndarray | jax.Array) and value.dtype != object:
            digest.update(_array_bytes(value))
        elif len(seen) > _MOST_OBJECTS:
            return _unknown()
        elif id(value) in seen and not isinstance(value, tuple):  # equal ones may be one or two
            digest.update(f"@{seen[id(value)]},".encode())
        else:
            seen[id(value)] = place
            parts = [*_parts(value)]
            queue += [type(value).__name__, len(parts), *parts]
    return digest.hexdigest()


def _array_bytes(array: Any) -> bytes:
    if isinstance(array, jax.core.Tracer):
        return str(id(array)).encode()
    is_key = jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)
    return (
        f"{array.shape}{array.dtype}".encode()
        + np.asarray(jax.random.key_data(array) if is_key else array).tobytes()
    )


def _parts(value: Any) -> Iterable[Any]:
    """What an object holds. Installed code counts by its name alone."""
    match value:
        case Mapping():
            return [part for item in value.items() for part in item]
        case list() | tuple():
            return value
        case set() | frozenset():
            return sorted(map(repr, value))
        case jax.tree_util.PyTreeDef():
            return value.node_data(), value.children()
        case CodeType():
            return value.co_code, value.co_consts, value.co_names
        case MethodType():
            return value.__func__, value.__self__
        case partial():
            return value.func, value.args, value.keywords
        case property():
            return [value.fget]
        case cached_property():
            return [value.func]
        case staticmethod() | classmethod():
            return [value.__func__]
        case ModuleType():
            return value.__name__, _members(value, value.__name__)
        case type():
            return [(base.__name__, _members(base, base.__module__)) for base in value.__mro__]
        case FunctionType() if not hasattr(value, "__wrapped__") or not _is_installed(
            value.__globals__.get("__name__")
        ):
            return _function_parts(value)
    if callable(value) and hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    return type(value), _state(value)


def _members(owner: Any, module: str) -> dict[str, Any]:
    members = {} if _is_installed(module) else vars(owner)
    return {n: x for n, x in members.items() if not n.startswith(("__", "_abc_")) or callable(x)}


def _state(value: Any) -> Any:
    """What pickle would save of an object: that includes slots, and what C code holds."""
    try:
        saved = value.__reduce_ex__(4)
    except Exception:  # whatever a foreign class raises
        return _unknown()
    if isinstance(saved, str):
        return saved, getattr(value, "__dict__", None)
    return [list(part) if isinstance(part, Iterator) else part for part in saved]


def _unknown() -> str:
    return uuid.uuid4().hex


def _function_parts(function: FunctionType) -> list[Any]:
    cells = [cell.cell_contents for cell in function.__closure__ or () if "empty" not in repr(cell)]
    if _is_installed(function.__globals__.get("__name__")):
        is_nameless = "<" in function.__qualname__  # a lambda, or made anew by another function
        own = [function.__code__, function.__defaults__] * is_nameless
        return [function.__module__, function.__qualname__, cells, *own]
    codes = [function.__code__]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, CodeType)]
    names = [name for code in codes for name in code.co_names]
    named = [function.__globals__.get(name) for name in names]
    imported = [name for name in names if name in sys.modules and not _is_installed(name)]
    named += [sys.modules[name] for name in imported]  # inside the function
    defaults = function.__defaults__, function.__kwdefaults__
    return [codes[0], cells, named, *defaults, *vars(function).items()]


def _is_installed(module: str | None) -> bool:
    name = module or "__main__"
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    ours = name.partition(".")[0] in ("risjax", *sys.stdlib_module_names)
    return ours or (name != "__main__" and file.startswith(_INSTALLED))
