"""Obstacles with a bottom and a top: a mesh's furniture, or the layers that are given heights."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import shapely

from risjax import limits
from risjax.checks import values
from risjax.errors import InputError
from risjax.floorplans import lines
from risjax.floorplans.drawing import Drawing, match_layers, own_name, printable
from risjax.floorplans.lines import Segments
from risjax.geometry.room import ROOM_HEIGHT

LARGEST = 12.0  # m²: a larger ring is no piece of furniture, but walls round some floor
_FURNITURE = re.compile(
    "furn|desk|chair|table|cabinet|shel[fv]|m[oö]e?bel|mobili|mueble|мебел|家具"
)


class Piece(NamedTuple):
    shape: shapely.Geometry
    """A polygon, or one straight line."""
    bottom: float
    top: float
    layer: str
    is_sheet: bool = False
    """Whether its lid and its underside together stand for one slab."""


def read_heights(name: str, given: Any) -> list[tuple[str, tuple[float, float]]]:
    """{"desk*": (0.7, 0.75), "screens": 1.5}, or ["desk*=0.7:0.75", "screens=1.5"]."""

    def span(pattern: Any, ends: Any) -> tuple[str, tuple[float, float]]:
        try:
            found = np.array(ends.split(":") if isinstance(ends, str) else ends, float, ndmin=1)
            bottom, top = [0.0, *found.tolist()] if found.shape == (1,) else found.tolist()
            if isinstance(pattern, str) and pattern and 0 <= bottom < top <= limits.SCENE_METRES:
                return pattern, (bottom, top)
        except (TypeError, ValueError):
            pass
        raise InputError(
            f"--heights: '{printable(pattern)}={printable(ends)}' is not PATTERN=[BOTTOM:]TOP in "
            "metres over the floor, as in 'desks=0.7:0.75'"
        )

    if isinstance(given, Mapping):
        return [span(*pair) for pair in given.items()]
    return [span(*word.rpartition("=")[::2]) for word in values.several(name, given, values.text)]


def with_heights(drawing: Drawing, heights: Any, metres: np.ndarray) -> tuple[Drawing, list[str]]:
    """With the lines of these layers as furniture, and their names. A closed ring is a solid."""
    spans = {n: x for p, x in heights for n in match_layers(drawing, [p], option="--heights")}
    pieces = [
        x._replace(bottom=spans[x.layer][0], top=spans[x.layer][1]) if x.layer in spans else x
        for x in drawing.furniture
    ]
    warnings = list(drawing.warnings)
    for name, (bottom, top) in spans.items():
        drawn = drawing.layers[name]
        anchor = drawn[:1, :1] if len(drawn) else np.zeros(2)
        cells = lines.faces(own := lines.node((drawn - anchor) * metres))
        is_solid = (shapely.area(cells) < LARGEST) | ~lines.roomy(cells, 0.6)
        solid = shapely.union_all([shapely.Polygon(), *cells[is_solid]])
        if len(cells) and solid.area < shapely.area(cells).sum() - 1:
            warnings.append(f"rings of over {LARGEST:g} m² on '{name}' became walls without a lid")
        shapes = [
            *shapely.get_parts(solid.simplify(0.02)),
            *shapely.linestrings(without(own, solid.buffer(0.005))),
        ]
        shapes = shapely.transform(shapes, lambda x, anchor=anchor: x / metres + anchor.ravel())
        pieces += [Piece(x, bottom, top, name) for x in shapes if not x.is_empty]
    layers = drawing.layers | dict.fromkeys(spans, lines.join([]))
    return replace(drawing, layers=layers, furniture=pieces, warnings=warnings), [*spans]


def check_heights(drawing: Drawing, options: Any) -> None:
    ceiling = options.ceiling_height or drawing.room.get("height", ROOM_HEIGHT)
    tops = {f"--heights: '{pattern}'": top for pattern, (_, top) in options.heights}
    for name, top in (tops | {"--station-height": options.station_height or 0}).items():
        if top > ceiling:
            raise InputError(
                f"{name} reaches {top:g} m, but the room is {ceiling:g} m high; give metres, "
                "or raise --ceiling-height"
            )


def raised(drawing: Drawing, chosen: list[str]) -> list[str]:
    """A warning if layers that are named like furniture block like walls."""
    names = [n for n in chosen if len(drawing.layers[n]) and _FURNITURE.search(own_name(n).lower())]
    return [
        f"layers that seem to hold furniture were raised to the ceiling: {', '.join(names)}; "
        f"give their heights in metres, as in --heights '{name}=0.75'"
        for name in names[:1]
    ]


def without(noded: Segments, shape: shapely.Geometry) -> Segments:
    """Whole straight lines, less what lies within a shape."""
    rest = lines.tidy(lines.segments_of(shapely.linestrings(noded) - shape))
    return rest[lines.lengths(rest) > 0.005]
