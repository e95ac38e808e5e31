"""What jaxtyping's import hook puts round the package's functions while they are tested."""

import types
from typing import Annotated, get_args, get_origin

from beartype import beartype


def states_a_shape(annotation):
    parts = get_args(annotation)[: 1 if get_origin(annotation) is Annotated else None]
    return hasattr(annotation, "dim_str") or any(map(states_a_shape, parts))


def with_shapes_checked(function):
    """Other annotations are left to mypy, and so are constructors: JAX fills them with anything."""
    if not isinstance(function, types.FunctionType) or function.__name__ == "__init__":
        return function
    shaped = {n: a for n, a in function.__annotations__.items() if states_a_shape(a)}
    if not shaped:
        return function
    copy = types.FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    copy.__kwdefaults__, copy.__annotations__ = function.__kwdefaults__, shaped
    return beartype(copy)
