"""The one way in for a method, a scheme or a channel model, built in or the user's own."""

import inspect
import pkgutil
from collections.abc import Callable, Mapping
from functools import cache
from typing import Annotated, Any, NamedTuple

from risjax import names
from risjax.checks import values
from risjax.checks.parts import part_of_kind
from risjax.checks.user_functions import Own
from risjax.errors import InputError, require_choice

_load = cache(pkgutil.resolve_name)


class Registry(NamedTuple):
    kind: str
    table: Mapping[str, str]
    arguments: tuple[str, ...]
    """What a user's function is given, in this order. A built-in one names what it needs."""

    def read(self, name: str, value: Any) -> str | Own:
        """The rule for an argument that is a name or a function."""
        if isinstance(value, Own):
            return value
        if hasattr(value, "_is_own") and self is CHANNEL:
            raise InputError("channel: give a model of the paths as Radio(propagation=YourClass())")
        if hasattr(value, "_is_own") and self is SCHEME:
            return Own(part_of_kind("Scheme")(name, value), self.kind)
        if callable(value):
            return Own(values.function(name, value, len(self.arguments)), self.kind)
        if not isinstance(value, str):
            values.refuse(name, value, f"a name, or a function of ({', '.join(self.arguments)})")
        require_choice(self.kind, tidy := values.choice(name, value), self.table)
        return value if tidy == value else tidy

    def find(self, choice: Any) -> Any:
        choice = self.read(self.kind, choice)
        if isinstance(choice, Own):
            return choice
        return _load(f"risjax.{self.table[choice]}")

    def takes(self, choice: Any) -> tuple[str, ...]:
        found = self.find(choice)
        return self.arguments if isinstance(found, Own) else (*inspect.signature(found).parameters,)

    def call(self, found: Any, gives: type, **offered: Any) -> Any:
        """Call a function with what it takes of the `offered`, and hold its result to a type."""
        if isinstance(found, Own):
            result = found(*(offered[name] for name in self.arguments))
        else:
            names = inspect.signature(found).parameters
            result = found(**{name: offered[name] for name in names if name in offered})
        return values.instance(f"the {self.kind}'s result", result, gives)


METHOD = Registry("method", names.METHODS, ("key", "room", "count"))
SCHEME = Registry("scheme", names.SCHEMES, ("key", "link", "radio", "snr_db"))
CHANNEL = Registry("channel", names.CHANNELS, ("key", "room", "panels", "users", "radio"))

Method = Annotated[str | Callable[..., Any], METHOD.read]
SchemeChoice = Annotated[Any, SCHEME.read]
"""A name, a `Scheme`, or a function."""
