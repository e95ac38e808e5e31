"""What the four parts share: propagation, aperture, surface and scheme."""

from collections.abc import Callable
from difflib import get_close_matches
from types import FunctionType
from typing import Any, ClassVar

import jax
from flax import struct

from risjax.checks import values
from risjax.checks.user_functions import explaining
from risjax.errors import remark


class Part(struct.PyTreeNode):
    """A frozen dataclass and a pytree, whose fields are traced.

    Names that begin with an underscore are for the package, and may change.
    """

    _kind: ClassVar[str]
    _base: ClassVar[type]
    _is_own: ClassVar[bool] = False
    _any_own: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if Part in cls.__bases__:
            cls._kind, cls._base = cls.__name__, cls
        if not cls.__module__.startswith("risjax."):
            cls._is_own = Part._any_own = True
            for name, method in list(vars(cls).items()):
                if isinstance(method, FunctionType) and name[0] != "_" and name != "replace":
                    setattr(cls, name, explaining(cls._kind.lower())(method))
                    known = [n for n in vars(cls._base) if n[0] != "_"]
                    for meant in {*get_close_matches(name, known, 1, 0.7)} - {name}:
                        remark(f"risjax never calls {cls.__name__}.{name}; did you mean {meant}?")

    def _checked(self, name: str) -> Any:
        """A built-in part that users make checks its fields here."""
        return self

    def _overrides(self, method: str) -> bool:
        """Whether a subclass has replaced this method of its kind's base class."""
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


def holds_own_part(tree: Any) -> bool:
    nodes = jax.tree.leaves(tree, is_leaf=lambda x: isinstance(x, Part)) if Part._any_own else ()
    return any(isinstance(node, Part) and node._is_own for node in nodes)
