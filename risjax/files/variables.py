"""What a file of arrays holds, known before any of it is read."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from risjax import limits
from risjax.errors import InputError

Shape = tuple[int, ...]


class Variable(NamedTuple):
    """An array of numbers if it can be `read`, a struct if it has `fields`, or something else."""

    shape: Shape
    read: Callable[[], np.ndarray] | None = None
    fields: Callable[[], Mapping[str, "Variable"]] | None = None
    text: Callable[[], np.ndarray] | None = None
    """For a variable of characters."""


def require_readable(name: str, variable: Variable) -> None:
    if variable.fields is not None:
        raise InputError(f"{name} is not a full array but a struct; name a field, as {name}.FIELD")
    if variable.read is None:
        raise InputError(
            f"{name} is not a full array of numbers; turn cells, arrays of structs, tables, lists, "
            "text, a gpuArray or a sparse matrix into one"
        )
    require_size(name, variable.shape)


def require_size(name: str, shape: Shape) -> None:
    if math.prod(shape) > limits.FILE_ARRAY_ENTRIES:
        raise InputError(
            f"{name} has {math.prod(shape):,} entries, over the limit of "
            f"{limits.FILE_ARRAY_ENTRIES:,}; split the batch into several files"
        )
