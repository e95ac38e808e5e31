"""What every reader returns: straight segments by layer, in the drawing's own coordinates."""

import difflib
import fnmatch
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import shapely

from risjax import limits
from risjax.errors import InputError
from risjax.floorplans.lines import Point, Segments, join

DASHED = " (dashed)"  # after the name of a layer, for those of its lines


class Opening(NamedTuple):
    """A door or a window that is marked as a point on a wall."""

    point: Point
    width: float  # metres
    is_door: bool


Substance = dict[str, Any]
"""The keys of a material in a scene file."""
GLASS: Substance = {"name": "glass"}
DOOR: Substance = {"name": "wood"}
AIR: Substance = {"permittivity": 1.0, "conductivity": 0.0, "thickness": 1e-6}


@dataclass(frozen=True)
class Drawing:
    """One level of a plan, with what its file says about which lines are walls."""

    layers: dict[str, Segments]
    entities: Counter[str]  # how many gave lines, by layer
    ignored: Counter[str]  # how many gave none, by kind
    units: str | None  # as the file declares or implies them
    level: str | None = None
    openings: list[Opening] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    levels: dict[str, str] = field(default_factory=dict)  # all of them, each with a description
    aside: dict[str, str] = field(default_factory=dict)  # layers of no walls, and what they hold
    materials: dict[str, Substance] = field(default_factory=dict)  # by layer
    doorways: Segments = field(default_factory=lambda: join([]))  # doors marked as lines on a wall
    solid: shapely.Geometry | None = None  # what is enclosed, but is no room
    walkways: shapely.Geometry | None = None  # floor that is known to be no closed room
    room: dict[str, Any] = field(default_factory=dict)  # height, and floor and ceiling materials
    furniture: list[Any] = field(default_factory=list)  # each a `heights.Piece`
    has_paired_faces: bool = True  # or else each face of a wall is a whole slab
    is_measured: bool = False  # so its size is not in doubt
    is_drafted: bool = False  # so the layers must be chosen, and doors are symbols
    is_exact: bool = False  # so a slit is no hollow wall
    is_closed: bool = False  # so no gap is to be bridged
    in_pixels: bool = False
    doubts: list[str] = field(default_factory=list)  # the warnings that matter most, told last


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
    rows = (f"\n  {drawing.entities[n]:>7}  {n}" for n in sorted(drawing.layers, key=str.casefold))
    return "The layers, with their entity counts, are:" + "".join(rows)


def match_layers(drawing: Drawing, patterns: Sequence[str], *, option: str) -> list[str]:
    """The layers that `patterns` name, in any letter case. Each pattern must match one.

    One that is set aside counts only if the pattern matches no other.
    """
    chosen: set[str] = set()
    for pattern in patterns:
        found = _matches(drawing.layers, printable(pattern).casefold())
        found = [name for name in found if name not in drawing.aside] or found
        if not found:
            folded = {name.casefold(): name for name in drawing.layers}
            near = difflib.get_close_matches(pattern.casefold(), folded, n=1)
            hint = f" (did you mean '{folded[near[0]]}'?)" if near else ""
            fault = f"{option}: no layer with lines matches '{printable(pattern)}'{hint}"
            raise InputError(f"{fault}. {list_layers(drawing)}")
        chosen.update(found)
    return sorted(chosen)


def passed_over(drawing: Drawing, patterns: Sequence[str], chosen: Sequence[str]) -> list[str]:
    """A warning for each kind of layer that is set aside, and that `patterns` might have meant."""
    kinds: dict[str, list[str]] = {}
    for name, holds in drawing.aside.items():
        near = [name, name.removesuffix(DASHED)]
        meant = not patterns or any(_matches(near, printable(p).casefold()) for p in patterns)
        if meant and name not in chosen and holds:
            kinds.setdefault(holds, []).append(f"'{name}'")
    return [
        f"{holds} were not taken for walls; if they are, add {', '.join(names)} to --layers"
        for holds, names in kinds.items()
    ]


def own_name(layer: str) -> str:
    """Without the prefix that an external reference gives it, as in "site$0$A-WALL"."""
    return re.split(r"\$\d+\$|\|", layer)[-1]


def _matches(names: Iterable[str], pattern: str) -> list[str]:
    folded = {name: name.casefold() for name in names}
    # The exact name comes first, since a name may hold brackets or stars of its own.
    return (
        [name for name, text in folded.items() if text == pattern]
        or [name for name, text in folded.items() if fnmatch.fnmatchcase(text, pattern)]
        or [name for name, text in folded.items() if own_name(text) == pattern]
    )
