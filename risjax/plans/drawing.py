"""What every reader returns: straight segments by layer, in the drawing's own coordinates."""

import difflib
import fnmatch
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from risjax import limits
from risjax.errors import InputError
from risjax.plans.lines import Point, Segments


class Opening(NamedTuple):
    """A door or a window that is marked as a point on a wall."""

    point: Point
    width: float  # metres
    is_door: bool


@dataclass(frozen=True)
class Drawing:
    """One level of a plan, before anything is known about which lines are walls."""

    layers: dict[str, Segments]
    entities: Counter[str]  # how many gave lines, by layer
    ignored: Counter[str]  # how many gave none, by kind
    units: str | None  # as the file declares or implies them
    level: str | None = None
    openings: list[Opening] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def check_segment_count(count: int) -> None:
    """Refuse a drawing that would grow past the limit."""
    if count > limits.PLAN_SEGMENTS:
        raise InputError(
            f"the drawing has more than {limits.PLAN_SEGMENTS:,} line segments; "
            "save a copy with only the walls of one floor"
        )


def printable(name: object) -> str:
    """A name from a file, without what a terminal or a text file cannot take."""
    text = unicodedata.normalize("NFC", str(name).strip())
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def list_layers(drawing: Drawing) -> str:
    """The layers with their entity counts, one a line."""
    names = sorted(drawing.layers, key=str.casefold)
    return "".join(f"\n  {drawing.entities[name]:>7}  {name}" for name in names)


def match_layers(drawing: Drawing, patterns: Sequence[str], *, option: str) -> list[str]:
    """The layers that `patterns` name, in any letter case. Each pattern must match one."""
    chosen: set[str] = set()
    for pattern in patterns:
        found = _matches(drawing.layers, printable(pattern).casefold())
        if not found:
            folded = {name.casefold(): name for name in drawing.layers}
            near = difflib.get_close_matches(pattern.casefold(), folded, n=1)
            hint = f" (did you mean '{folded[near[0]]}'?)" if near else ""
            raise InputError(
                f"{option}: no layer with lines matches '{printable(pattern)}'{hint}. "
                f"The layers, with their entity counts, are:{list_layers(drawing)}"
            )
        chosen.update(found)
    return sorted(chosen)


def _matches(names: Iterable[str], pattern: str) -> list[str]:
    folded = {name: name.casefold() for name in names}
    # The exact name comes first, since a name may hold brackets or stars of its own. Last comes
    # the name without the prefix that an external reference gives it, as in "site$0$A-WALL".
    return (
        [name for name, text in folded.items() if text == pattern]
        or [name for name, text in folded.items() if fnmatch.fnmatchcase(text, pattern)]
        or [name for name, text in folded.items() if re.split(r"\$\d+\$|\|", text)[-1] == pattern]
    )
