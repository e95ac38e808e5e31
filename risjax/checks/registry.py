"""The one way in for a method, a scheme or a channel model, built in or the user's own."""

import pkgutil
from collections.abc import Callable, Mapping
from functools import cache
from typing import Annotated, Any, NamedTuple

from risjax import names
from risjax.checks import values
from risjax.checks.parts import Part, part_of_kind
from risjax.checks.user_functions import Own
from risjax.errors import InputError, require_choice

_load = cache(pkgutil.resolve_name)


class Registry(NamedTuple):
    kind: str
    table: Mapping[str, str]
    arguments: tuple[str, ...]
    """What a user's function is given, in this order."""

    def read(self, name: str, value: Any) -> str | Own:
        """The rule for an argument that is a name or a function."""
        if isinstance(value, Own) or (type(value) is str and value in self.table):
            return value
        if isinstance(value, Part) and self is CHANNEL:
            raise InputError("channel: give a model of the paths as Radio(propagation=YourClass())")
        if isinstance(value, Part) and self is SCHEME:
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


METHOD = Registry("method", names.METHODS, ("key", "room", "count"))
SCHEME = Registry("scheme", names.SCHEMES, ("key", "link", "radio", "snr_db"))
CHANNEL = Registry("channel", names.CHANNELS, ("key", "room", "panels", "users", "radio"))

Method = Annotated[str | Callable[..., Any], METHOD.read]
SchemeChoice = Annotated[Any, SCHEME.read]
"""A name, a `Scheme`, or a function."""
