"""The features of a GeoJSON text, with their tags, levels and points.

Rings are read as lines, so one that crosses itself, is left open or runs the wrong way is no harm.
"""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from risjax.errors import InputError
from risjax.floorplans import lines
from risjax.floorplans.drawing import printable

Feature = dict[str, Any]

_NUMBER = r"-?\d{1,3}(?:\.\d+)?"
_LEVEL_KEYS = ("level", "level_id", "floor", "floor_num", "storey")
_IMDF_TYPES = (
    *("address", "amenity", "anchor", "building", "detail", "fixture", "footprint", "geofence"),
    *("kiosk", "level", "occupant", "opening", "relationship", "section", "unit", "venue"),
)
_NESTING = {  # how many lists lie around a run of positions
    "Point": -1,
    "MultiPoint": 0,
    "LineString": 0,
    "MultiLineString": 1,
    "Polygon": 1,
    "MultiPolygon": 2,
}


def parse_json(text: str) -> dict[str, Any]:
    try:
        root = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}); "
            "correct it there, or export the file again"
        ) from None
    except (RecursionError, ValueError):
        raise InputError("holds too deep a list or too long a number; export it again") from None
    if isinstance(root, dict) and "outline" in root and "type" not in root:
        raise InputError("is a scene already; give it to `risjax coverage` or `risjax place`")
    if not isinstance(root, dict) or not isinstance(root.get("type"), str):
        raise InputError('not GeoJSON: it must be an object with "type": "FeatureCollection"')
    return root


def features_of(root: dict[str, Any]) -> list[dict[str, Any]]:
    if root["type"] != "FeatureCollection":
        return [root if root["type"] == "Feature" else {"geometry": root}]
    features = root.get("features")
    if not isinstance(features, list) or not all(isinstance(one, dict) for one in features):
        raise InputError("features: must be a list of Feature objects; export the file again")
    return [one if "coordinates" not in one else {"geometry": one} for one in features]


def tags_of(feature: dict[str, Any]) -> dict[str, Any]:
    """A feature's properties with keys in lower case, and those that OpenStreetMap tools nest."""

    def table(value: Any) -> dict[str, Any]:
        items = value.items() if isinstance(value, dict) else ()
        return {key.strip().lower(): item for key, item in items if item not in (None, "")}

    own = table(feature.get("properties"))
    relations = own.get("relations", own.get("@relations"))
    inherited = [
        table(table(relation).get("reltags")).get("level")
        for relation in (relations if isinstance(relations, list) else [])
    ]
    tags = table(own.get("tags")) | own
    tags.pop("feature_type", None)  # IMDF's stands beside the properties
    if feature.get("feature_type") in _IMDF_TYPES:
        tags["feature_type"] = feature["feature_type"]
    if found := [level for level in inherited if level is not None]:
        tags.setdefault("level", found)
    return tags


def levels_of(tags: dict[str, Any], among: Iterable[str] = ()) -> set[str]:
    """The levels of a feature: a list, "0;1", or "0-2", which holds any `among` those too."""
    value: Any = next((tags[key] for key in _LEVEL_KEYS if key in tags), [])
    items = [*(value if isinstance(value, list) else [value]), tags.get("repeat_on", "")]
    names: set[str] = set()
    for part in ";".join(map(str, items)).split(";"):
        if span := re.fullmatch(rf"({_NUMBER})\s*-\s*({_NUMBER})", part.strip()):
            low, high = sorted(map(float, span.groups()))
            whole = map(str, range(int(low), int(high) + 1))
            known = [*whole, *map(level_name, span.groups()), *among]
            names.update(x for x in known if re.fullmatch(_NUMBER, x) and low <= float(x) <= high)
        elif part.strip():
            names.add(level_name(part))
    return names


def level_name(text: str) -> str:
    """One spelling for 1, 1.0 and "01"."""
    name = printable(text)
    return f"{float(name) + 0:.12g}" if re.fullmatch(r"[-+]?\d{1,9}(\.\d+)?", name) else name


def describe_levels(counts: Counter[str]) -> dict[str, str]:
    """From the lowest up, with how many features each has."""
    numbers = {name: float(name) for name in counts if re.fullmatch(r"-?\d+(\.\d+)?", name)}
    names = sorted(counts, key=lambda name: (numbers.get(name, np.inf), name))
    return {name: f"{counts[name]} features" for name in names}


def choose_level(levels: dict[str, str], wanted: str | None, *, browsing: bool) -> str | None:
    if wanted is None and (browsing or len(levels) <= 1):
        return "0" if "0" in levels else next(iter(levels), None)
    if not levels:
        raise InputError("--level: no feature names a level; leave the option out")
    for name in levels:
        if wanted is not None and name.casefold() == level_name(wanted).casefold():
            return name
    cause = f"has {len(levels)} levels" if wanted is None else f"has no level '{printable(wanted)}'"
    listing = ", ".join(f"{name} ({words})" for name, words in levels.items())
    raise InputError(f"{cause}; choose one with --level: {listing}")


def runs_of(geometry: Any, where: str, depth: int = 0) -> Iterator[lines.Points]:
    """Each point, line and closed ring of a geometry, without heights."""
    if geometry is None:
        return
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    if kind == "GeometryCollection" and depth < 16:
        for part in _as_list(geometry.get("geometries"), where):
            yield from runs_of(part, where, depth + 1)
        return
    if not isinstance(kind, str) or kind not in _NESTING:
        raise InputError(f"{where}: the geometry's type must be one of {', '.join(_NESTING)}")
    coordinates = _as_list(geometry.get("coordinates"), where)
    runs = [[coordinates] if kind == "Point" and coordinates else coordinates]
    for _ in range(_NESTING[kind]):
        runs = [_as_list(inner, where) for outer in runs for inner in outer]
    for run in runs:
        points = np.array([_position(one, where) for one in run]).reshape(-1, 2)
        if kind == "MultiPoint":
            yield from points[:, None]
        elif kind.endswith("Polygon") and len(points) and (points[0] != points[-1]).any():
            yield np.concatenate([points, points[:1]])
        else:
            yield points


def is_ring(run: lines.Points) -> bool:
    return len(run) > 3 and bool((run[0] == run[-1]).all())


def _as_list(value: Any, where: str) -> list[Any]:
    if not isinstance(value, list):
        raise InputError(f"{where}: the geometry lacks a list that its type needs; export it again")
    return value


def _position(value: Any, where: str) -> tuple[float, float]:
    pair = value[:2] if isinstance(value, list) else []
    if len(pair) < 2 or not all(type(one) in (int, float) and abs(one) < 1e15 for one in pair):
        raise InputError(
            f"{where}: {printable(value)[:60]} is not a position; "
            "write [x, y] with finite numbers, a decimal point and no quotes"
        )
    return float(pair[0]), float(pair[1])
