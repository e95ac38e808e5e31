"""`checked`, which reads a public function's arguments by their annotations.

A rule takes an argument's name and value, and gives the value in the form that the annotation
promises, or raises `InputError`. An annotation names its rule with `Annotated`, or has one by its
type. A class adds to its type's rule with a method `_checked(name)`.
"""

import functools
import inspect
import operator
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, cast, get_args, get_origin

from risjax.checks import values
from risjax.checks.values import Rule
from risjax.errors import InputError, suggest

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)

_PLAIN: dict[Any, Rule] = {
    Any: lambda name, value: value,
    bool: values.flag,
    int: values.whole,
    float: values.number,
    str: values.text,
    str | Path: values.path,
}


class CallError(InputError, TypeError):
    """A misspelt or missing argument, which Python itself calls a `TypeError`."""


def checked(*together: Callable[..., Any]) -> Callable[[Function], Function]:
    """Apply each argument's rule, then give all arguments by name to each of `together`.

    One that gives a dict replaces those arguments. It goes outside `jit`, where values can still
    be seen.
    """

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        parameters = signature.parameters.values()
        rules = {p.name: rule_for(p.annotation) for p in parameters if p.annotation is not p.empty}
        defaults = {p.name: p.default for p in parameters if p.default is not p.empty}

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            bound = _bind(function, signature, args, kwargs)
            given = bound.arguments
            given.update({n: rules[n](n, value) for n, value in given.items() if n in rules})
            for check in together:
                if isinstance(settled := check(**defaults | given), dict):
                    given.update(settled)
            return function(*bound.args, **bound.kwargs)

        vars(call)["rules"] = rules
        _shorten_signature(function)
        return call

    return decorate


def checked_settings(kind: Class) -> Class:
    """`checked` for the constructor of a dataclass."""
    cast(Any, kind).__init__ = checked()(cast(Any, kind).__init__)
    return kind


def checked_keywords(kind: Class) -> Class:
    """Only the spelling of a constructor's keywords, for a pytree: JAX fills it with anything."""
    construct = cast(Any, kind).__init__

    @functools.wraps(construct)
    def call(*args: Any, **kwargs: Any) -> None:
        try:
            construct(*args, **kwargs)
        except TypeError:
            _bind(construct, inspect.signature(construct), args, kwargs)
            raise

    _shorten_signature(construct)
    cast(Any, kind).__init__ = call
    return kind


def rule_for(annotation: Any) -> Rule:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return parts[-1]
    if origin in (Union, UnionType) and NoneType in parts:
        others = functools.reduce(operator.or_, [p for p in parts if p is not NoneType])
        return values.optional(rule_for(others))
    if origin is Callable:
        return functools.partial(values.function, arguments=len(parts[0]))
    if origin in (Sequence, tuple):
        count = len(parts) if origin is tuple else None
        return functools.partial(values.several, rule=rule_for(parts[0]), count=count)
    if origin is Mapping:
        return functools.partial(values.labelled, rule=rule_for(parts[1]))
    if annotation in _PLAIN:
        return _PLAIN[annotation]
    if hasattr(annotation, "dim_str"):  # one of jaxtyping's
        from risjax.checks.arrays import conform  # commands answer --help without JAX

        return functools.partial(conform, annotation=annotation)
    if isinstance(annotation, type):
        return functools.partial(values.instance, kind=annotation)
    raise TypeError(f"no rule reads {annotation}; give it one with Annotated")


def _shorten_signature(function: Any) -> None:
    """For `help`, where the annotations' rules would bury the names. Docstrings give the types.

    It goes on the inner function, since `functools.wraps` would copy it from the outer one.
    """
    parameters = inspect.signature(function).parameters.values()
    function.__signature__ = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])


def _bind(
    function: Any, signature: inspect.Signature, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> inspect.BoundArguments:
    try:
        return signature.bind(*args, **kwargs)
    except TypeError as error:
        name = function.__qualname__.removesuffix(".__init__")
        known = [p for p in signature.parameters if p != "self"]
        if unknown := [word for word in kwargs if word not in known]:
            word = unknown[0]
            raise CallError(f"{name} has no argument {word!r}: {suggest(word, known)}") from None
        raise CallError(f"{name}: {error}; see help(risjax.{name})") from None
