"""Rules for plain values: numbers, names, paths, functions and lists of them."""

import inspect
import math
import os
import reprlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, NoReturn

from risjax import limits, names
from risjax.errors import InputError, require_choice, require_range, tidy


def refuse(name: str, value: Any, wanted: str) -> NoReturn:
    raise InputError(f"{name} is {_described(value)}, but must be {wanted}")


def flag(name: str, value: Any) -> bool:
    if _item(name, value) not in (True, False):
        refuse(name, value, "True or False")
    return bool(value)


def whole(name: str, value: Any) -> int:
    item = _item(name, value)
    if type(item) is not int and not (type(item) is float and item.is_integer()):
        refuse(name, value, "a whole number")
    return int(item)


def number(name: str, value: Any) -> float:
    item = _item(name, value)
    if type(item) not in (int, float) or not abs(item) < 1e300:
        refuse(name, value, "a finite number")
    return item


def text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        refuse(name, value, "text in quotes")
    return value


def choice(name: str, value: Any) -> str:
    return tidy(text(name, value))


def path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in os.fsdecode(value):
        refuse(name, value, "a path")
    return Path(os.fsdecode(value))


def seed(name: str, value: Any) -> int:
    require_range(name, value := whole(name, value), 0, limits.SEED)
    return value


def grid(name: str, value: Any) -> Any:
    sides = several(name, value, whole, count=2) if _is_list(value) else (whole(name, value),)
    for side in sides:
        require_range("the grid's side", side, 1, limits.GRID_SIDE)
    return sides if len(sides) == 2 else sides[0]


def function(name: str, value: Any, arguments: int) -> Any:
    wanted = f"a function of {arguments} argument{'s' * (arguments != 1)}"
    if not callable(value):
        refuse(name, value, wanted)
    try:
        signature = inspect.signature(value, follow_wrapped=False)
    except (TypeError, ValueError):  # a built-in one
        return value
    try:
        signature.bind(*range(arguments))
    except TypeError:
        raise InputError(
            f"{name} takes ({', '.join(signature.parameters)}), not {wanted}"
        ) from None
    return value


def instance(name: str, value: Any, kind: type) -> Any:
    if not isinstance(value, kind):
        holders = [f for f in getattr(value, "_fields", ()) if type(getattr(value, f)) is kind]
        refuse(
            name,
            value,
            f"of the type {kind.__name__}" + "".join(f"; give its .{f}" for f in holders[:1]),
        )
    check = getattr(value, "_checked", None)
    return value if check is None else check(name)


def optional(rule: Callable[[str, Any], Any]) -> Callable[[str, Any], Any]:
    return lambda name, value: None if value is None else rule(name, value)


def several(
    name: str, value: Any, rule: Callable[[str, Any], Any], count: int | None = None
) -> tuple[Any, ...]:
    """A list as a tuple. One item alone stands for a list of it, unless `count` are needed."""
    items = list(value) if _is_list(value) else [value]
    if count is not None and len(items) != count:
        refuse(name, value, f"a list of {count} numbers")
    names = [f"{name}[{i}]" for i in range(len(items))] if _is_list(value) else [name]
    return tuple(map(rule, names, items))


def labelled(name: str, value: Any, rule: Callable[[str, Any], Any]) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not value:
        refuse(name, value, "a dict with at least one label")
    require_distinct(name, value)
    return {label: rule(f"{name}[{label!r}]", item) for label, item in value.items()}


def require_distinct(name: str, labels: Iterable[Any]) -> None:
    """Labels are shown as text, where 1 and "1" would be taken for one."""
    for text, count in Counter(map(str, labels)).items():
        if count > 1:
            raise InputError(f"{name}: {count} labels read {text!r}; give each its own")


def label(name: str, value: Any) -> str:
    return "" if value is None else str(value)


Name = Annotated[str, choice]
"""A name from a list, in any letter case."""
Label = Annotated[str, label]
Seed = Annotated[int, seed]
GridSize = Annotated[int | tuple[int, int], grid]
"""Cells along both sides, or (columns, rows)."""


def _is_list(value: Any) -> bool:
    single = isinstance(value, str | bytes | Mapping) or hasattr(value, "_fields")
    return hasattr(value, "__iter__") and not single and getattr(value, "ndim", 1) > 0


def _item(name: str, value: Any) -> Any:
    """A NumPy or JAX scalar as Python's own."""
    if getattr(value, "shape", None) != () or not hasattr(value, "item"):
        return None if hasattr(value, "shape") else value
    try:
        return value.item()
    except (TypeError, NotImplementedError, AttributeError):
        raise InputError(
            f"{name} must be a plain number, since it shapes the program or is used on the host; "
            "under jit, make it a static argument"
        ) from None


def _described(value: Any) -> str:
    if math.prod(shape := getattr(value, "shape", ())) != 1:
        return f"an array of shape {list(shape)}"
    own = type(value).__module__.startswith("risjax")
    return f"of the type {type(value).__name__}" if own else reprlib.repr(value)


def _station(name: str, value: Any) -> Any:
    if not isinstance(value, str):
        return whole(name, value)
    require_choice(name, value := choice(name, value), [names.BEST])
    return value


Station = Annotated[int | str, _station]
"""A base station's number, or "best"."""
