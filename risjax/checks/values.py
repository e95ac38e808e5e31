"""Rules for plain values: numbers, names, paths, functions and lists of them."""

import inspect
import math
import os
import reprlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, NoReturn

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError

from risjax import limits, names
from risjax.errors import InputError, require_choice, tidy

Rule = Callable[[str, Any], Any]


def refuse(name: str, value: Any, wanted: str) -> NoReturn:
    raise InputError(f"{name} is {_described(value)}, but must be {wanted}")


def rule_from(kind: Any, wanted: str) -> Rule:
    """The rule that has pydantic read a type. It is strict, so that no text passes for a number."""
    validate = TypeAdapter(kind).validator.validate_python

    def rule(name: str, value: Any) -> Any:
        try:
            return validate(_plain(name, value), strict=True)
        except ValidationError:
            pass  # refused below, so that pydantic's traceback is not shown as well
        refuse(name, value, wanted)

    return rule


def _integral(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("should be a whole number")
    return int(value) if isinstance(value, float) and value.is_integer() else value


Whole = Annotated[int, BeforeValidator(_integral)]
"""8.0 is one, and `True` is not."""
_Side = Annotated[Whole, Field(ge=1, le=limits.GRID_SIDE)]

whole = rule_from(Whole, "a whole number")
number = rule_from(Annotated[int | float, Field(gt=-1e300, lt=1e300)], "a finite number")
text = rule_from(str, "text in quotes")
seed = rule_from(
    Annotated[Whole, Field(ge=0, le=limits.SEED)], f"a whole number from 0 to {limits.SEED:,}"
)
grid = rule_from(
    _Side | tuple[_Side, _Side], f"one or two whole numbers from 1 to {limits.GRID_SIDE:,}"
)


def flag(name: str, value: Any) -> bool:
    if _plain(name, value) not in (True, False):
        refuse(name, value, "True or False")
    return bool(value)


def choice(name: str, value: Any) -> str:
    return tidy(text(name, value))


def path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in os.fsdecode(value):
        refuse(name, value, "a path")
    return Path(os.fsdecode(value))


def function(name: str, value: Any, arguments: int) -> Any:
    noun = "argument" if arguments == 1 else "arguments"
    wanted = f"a function of {arguments} {noun}"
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
        mend = f"; give its .{holders[0]}" if holders else ""
        refuse(name, value, f"of the type {kind.__name__}{mend}")
    check = getattr(value, "_checked", None)
    return value if check is None else check(name)


def optional(rule: Rule) -> Rule:
    return lambda name, value: None if value is None else rule(name, value)


def several(name: str, value: Any, rule: Rule, count: int | None = None) -> tuple[Any, ...]:
    """A list as a tuple. One item alone stands for a list of it, unless `count` are needed."""
    items = list(value) if _is_list(value) else [value]
    if count is not None and len(items) != count:
        refuse(name, value, f"a list of {count} numbers")
    names = [f"{name}[{i}]" for i in range(len(items))] if _is_list(value) else [name]
    return tuple(map(rule, names, items))


def labelled(name: str, value: Any, rule: Rule) -> dict[str, Any]:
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


def _plain(name: str, value: Any) -> Any:
    """NumPy's and JAX's numbers as Python's own, and their arrays and lists as tuples."""
    if hasattr(value, "shape") and hasattr(value, "item"):
        try:
            value = value.item() if value.shape == () else value.tolist()
        except (TypeError, NotImplementedError, AttributeError):
            raise InputError(
                f"{name} must be a plain number, since it shapes the program or is used on the "
                "host; under jit, make it a static argument"
            ) from None
    return tuple(_plain(name, x) for x in value) if isinstance(value, list | tuple) else value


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
