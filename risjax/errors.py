"""The one error that bad input raises, and the one warning."""

import difflib
import inspect
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_BETWEEN = ("risjax", "jax", "jaxtyping")  # whose frames lie between a script and a remark
_is_quiet = ContextVar("is_quiet", default=False)
_ALIKE = 0.75  # difflib's ratio, which one slip in four letters still reaches
_UNITS = {
    *("hz", "khz", "mhz", "ghz", "thz", "db", "dbi", "dbm", "dbw", "w", "mw"),
    *("deg", "rad", "mm", "cm", "m", "km"),
}


class InputError(ValueError):
    """Raised for input that risjax cannot use. The message names the cause and how to fix it."""


class Remark(UserWarning):
    """A warning that an answer is right, but perhaps not to the question that was meant."""


class PlanRemark(Remark):
    """One of an import's `report.warnings`."""


def remark(message: str, kind: type[Remark] = Remark) -> None:
    """Warn, from the first line outside risjax, so that each of a script's calls is told once."""
    if _is_quiet.get():
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _BETWEEN:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, kind, stacklevel=level)


@contextmanager
def quietly() -> Iterator[None]:
    """Without remarks, where they are made elsewhere or are not the user's doing."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def tidy(name: str) -> str:
    """A name as risjax spells it: " Full search" is "full-search"."""
    return re.sub(r"[\s_]+", "-", name.strip().lower())


def suggest(word: str, known: Iterable[str]) -> str:
    """A hint for a misspelt `word`: the known one that it stands for, or else all of them.

    One that is merely similar, as "glass" is to "low-e glass", would change the meaning.
    """
    options, given = list(known), _words(word)
    alike = [option for option in options if _is_spelling_of(given, _words(option))]
    if not alike:  # it may lack its ending, such as a unit, or have another
        stem = given[:-1] if len(given) > 1 and given[-1] in _UNITS else given
        alike = [option for option in options if _words(option)[: len(stem)] == stem]
        if len(alike) == 1 and stem != given:
            return f"did you mean '{alike[0]}'? Mind its unit"
        alike = alike if len(alike) == 1 else []
    nearest = difflib.get_close_matches(word.strip().lower(), alike, n=1, cutoff=0)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(options)}"


def _words(name: str) -> list[str]:
    return tidy(name).split("-")


def _is_spelling_of(given: list[str], known: list[str]) -> bool:
    def alike(a: str, b: str) -> bool:
        is_other = {a, b} <= _UNITS or abs(len(a) - len(b)) > 2
        return a == b or (not is_other and difflib.SequenceMatcher(None, a, b).ratio() >= _ALIKE)

    if len(given) != len(known):
        return "".join(given) == "".join(known)
    return all(map(alike, given, known))


def require_choice(name: str, value: str, known: Iterable[str]) -> None:
    """Refuse a `value` that is not among the `known` ones."""
    options = list(known)
    if not isinstance(value, str) or value not in options:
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
        named = str(error).startswith(f"{name}:")
        raise InputError(str(error) if named else f"{name}: {error}") from None
