"""The one error that bad input raises."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Input that risjax cannot use. The message names the cause and the mend."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A hint for a misspelt `word`: the nearest known one, or else all of them."""
    options = list(known)
    nearest = difflib.get_close_matches(word.strip().lower(), options, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(options)}"


def require_choice(name: str, value: str, known: Iterable[str]) -> None:
    """Refuse a `value` that is not among the `known` ones."""
    options = list(known)
    if value not in options:
        raise InputError(f"unknown {name} {value!r}: {suggest(str(value), options)}")


def require_range(name: str, value: float, low: float, high: float) -> None:
    """Refuse a `value` outside [low, high], NaN included."""
    if not low <= value <= high:
        raise InputError(f"{name} is {value}, but must be from {low:,} to {high:,}")


@contextmanager
def blaming(name: object) -> Iterator[None]:
    """Put the name of the file in front of any `InputError` from within."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
