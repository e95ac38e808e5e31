"""What the four parts share: propagation, aperture, surface and scheme."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
from flax import struct

from risjax.checks import values


class Part(struct.PyTreeNode):
    """A frozen dataclass and a pytree, whose fields are traced.

    Names that begin with an underscore are for the package, and may change.
    """

    _kind: ClassVar[str]
    _base: ClassVar[type]
    _own_kind: ClassVar[str | None] = None
    """Its kind in words, if a user wrote it."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if Part in cls.__bases__:
            cls._kind, cls._base = cls.__name__, cls
        if not cls.__module__.startswith("risjax."):
            cls._own_kind = cls._kind.lower()

    def _checked(self, name: str) -> Any:
        """A built-in part that users make checks its fields here."""
        return self

    def _overrides(self, method: str) -> bool:
        """For a base class's own shortcuts: whether a subclass has replaced this method."""
        return getattr(type(self), method) is not getattr(self._base, method)


def part_of_kind(kind: str) -> Callable[[str, Any], Any]:
    """The rule for an argument that is such a part."""

    def rule(name: str, value: Any) -> Any:
        if not isinstance(value, Part) or value._kind != kind:
            values.refuse(name, value, f"an instance of a subclass of risjax.{kind}")
        for field, leaf in jax.tree.leaves_with_path(value):
            if isinstance(leaf, str) or callable(leaf):
                wanted = "a number or an array; declare it flax.struct.field(pytree_node=False)"
                values.refuse(name + jax.tree_util.keystr(field), leaf, wanted)
        return value._checked(name)

    return rule
