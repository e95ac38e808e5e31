"""A user's own function, as an argument that `jit` can take."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import MethodType
from typing import Any

import jax
import numpy as np

from risjax.checks.arrays import concrete
from risjax.errors import InputError

_PLAIN = {int, float, bool, str, type(None)}


@contextmanager
def explaining(kind: str) -> Iterator[None]:
    """Say what a user's code must mind, when JAX cannot trace it."""
    try:
        yield
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        static = ""
        if kind in ("propagation", "aperture", "surface"):
            static = "; a field that gives a size needs struct.field(pytree_node=False)"
        raise InputError(
            f"your {kind} runs under jit and vmap, so it needs jax.numpy in place of "
            f"NumPy, and jnp.where in place of if{static}: {str(error).splitlines()[0]}"
        ) from error
    except RecursionError:
        mend = "; hand on radio.replace(channel=NAME)" if kind == "channel" else ""
        raise InputError(f"your {kind} calls itself without end{mend}") from None


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False)
class Own:
    """A user's function that `jit` can take as a static argument, hashable or not."""

    function: Any
    kind: str

    def __call__(self, *arguments: Any) -> Any:
        with explaining(self.kind):
            return self.function(*arguments)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Own) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[Any, ...]:
        f = self.function  # a bound method is a new object at each look
        return tuple(map(id, (f.__func__, f.__self__) if isinstance(f, MethodType) else (f,)))


def require_gradient(value: Any) -> None:
    """An ascent gives NaN for its `value` if a gradient was not finite. Under `jit` that is all."""
    if (seen := concrete(value)) is not None and np.isnan(seen).any():
        raise InputError(
            "the objective or its gradient is NaN or infinite, so the ascent cannot go on. A root, "
            "logarithm or division does that to a gradient even where jnp.where leaves it out, so "
            "guard its argument too"
        )


def own_kinds(value: Any) -> set[str]:
    """Of the user's functions and parts anywhere in `value`, static fields included."""
    if isinstance(value, Own):
        return {value.kind}
    if hasattr(type(value), "__dataclass_fields__"):
        return {value._own_kind} if getattr(value, "_own_kind", None) else own_kinds(vars(value))
    if not isinstance(value, tuple | list | dict):
        return set()
    parts = value.values() if isinstance(value, dict) else value
    return set().union(*[own_kinds(x) for x in parts if type(x) not in _PLAIN])
