"""What long work is doing just now. Whoever listens may show it; by default nobody does."""

from collections.abc import Callable
from contextvars import ContextVar

listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def doing(what: str) -> None:
    if tell := listener.get():
        tell(what)
