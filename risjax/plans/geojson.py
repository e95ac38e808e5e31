"""Reading one level of a GeoJSON file.

Rings are read as lines, so one that crosses itself, is left open or runs the wrong way is no harm.
"""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from risjax.disk import read_text
from risjax.errors import InputError
from risjax.plans import lines
from risjax.plans.drawing import Drawing, Opening, check_segment_count, printable

_LEVEL_KEYS = ("level", "level_id", "floor", "floor_num", "storey")
_NESTING = {  # how many lists lie around a run of positions
    "Point": -1,
    "MultiPoint": 0,
    "LineString": 0,
    "MultiLineString": 1,
    "Polygon": 1,
    "MultiPolygon": 2,
}
_UNNAMED = "features"  # the layer of those that name none
_STRAY_DEGREES = 0.1
_USUAL_WIDTH = 0.9  # of a door or window, in metres


def read_geojson(path: Path, *, level: str | None) -> Drawing:
    """The lines, doors and windows on `level`. A feature that names no level is on all of them."""
    root = _load(path)
    features = _features(root)
    tags = [_tags(feature) for feature in features]
    levels = [_levels(one) for one in tags]
    level = _choose_level(Counter(name for names in levels for name in names), level)

    layers: dict[str, list[lines.Segments]] = defaultdict(list)
    entities: Counter[str] = Counter()
    ignored: Counter[str] = Counter()
    marks, size = [], 0
    for index, feature in enumerate(features):
        if levels[index] and level not in levels[index]:
            ignored["features on other levels"] += 1
            continue
        runs = list(_runs(feature.get("geometry"), f"features[{index}]"))
        strokes = [lines.chain(run) for run in runs if len(run) > 1]
        check_segment_count(size := size + sum(map(len, strokes)))
        if strokes and "highway" in tags[index] and not any(map(_is_ring, runs)):
            ignored["footways"] += 1  # OpenStreetMap's routes run down the middle of corridors
        elif strokes:
            layer = printable(tags[index].get("layer", "")) or _UNNAMED
            layers[layer] += strokes
            entities[layer] += 1
        elif found := [one for run in runs if len(run) and (one := _opening(run[0], tags[index]))]:
            marks += [(mark, bool(levels[index])) for mark in found]
        else:
            ignored["points" if runs else "features without geometry"] += 1

    drawn = lines.join(part for parts in layers.values() for part in parts)
    units = _units(root, drawn)
    warnings = _doubt_metres(root) if units == "m" else []
    if units == "deg":
        middle = np.median(drawn.reshape(-1, 2), axis=0)
        layers = {n: [_without_spikes(p, middle) for p in parts] for n, parts in layers.items()}
    joined = {name: lines.join(parts) for name, parts in layers.items()}
    everything = lines.join(joined.values())
    # OpenStreetMap gives a door no level: it is a vertex of the rooms on its own.
    vertices = set(map(tuple, everything.reshape(-1, 2))) if marks else set()
    several = len(set().union(*levels)) > 1
    openings = [mark for mark, own in marks if own or not several or tuple(mark.point) in vertices]
    ignored["points"] += len(marks) - len(openings)
    if len(everything) < len(drawn):
        warnings.append(
            "vertices that stray over 10 km from the plan, as to (0, 0), were left out; "
            "check the preview for a missing corner"
        )
    return Drawing(joined, entities, +ignored, units, level, openings, warnings)


def _load(path: Path) -> dict[str, Any]:
    try:
        root = json.loads(read_text(path))
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}); "
            "mend it there, or export the file again"
        ) from None
    except (RecursionError, ValueError):
        raise InputError("holds too deep a list or too long a number; export it again") from None
    if isinstance(root, dict) and "outline" in root and "type" not in root:
        raise InputError("is a scene already; give it to `risjax coverage` or `risjax place`")
    if not isinstance(root, dict) or not isinstance(root.get("type"), str):
        raise InputError('not GeoJSON: it must be an object with "type": "FeatureCollection"')
    return root


def _features(root: dict[str, Any]) -> list[dict[str, Any]]:
    if root["type"] != "FeatureCollection":
        return [root if root["type"] == "Feature" else {"geometry": root}]
    features = root.get("features")
    if not isinstance(features, list) or not all(isinstance(one, dict) for one in features):
        raise InputError("features: must be a list of Feature objects; export the file again")
    return [one if "coordinates" not in one else {"geometry": one} for one in features]


def _tags(feature: dict[str, Any]) -> dict[str, Any]:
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
    if found := [level for level in inherited if level is not None]:
        tags.setdefault("level", found)
    return tags


def _levels(tags: dict[str, Any]) -> set[str]:
    """The levels of a feature, which may be a list, "0;1" or "0-2"."""
    value: Any = next((tags[key] for key in _LEVEL_KEYS if key in tags), [])
    items = [*(value if isinstance(value, list) else [value]), tags.get("repeat_on", "")]
    names: set[str] = set()
    for part in ";".join(map(str, items)).split(";"):
        if span := re.fullmatch(r"(-?\d{1,3})-(-?\d{1,3})", part.strip()):
            low, high = sorted(map(int, span.groups()))
            names.update(map(str, range(low, high + 1)))
        elif part.strip():
            names.add(_level_name(part))
    return names


def _level_name(text: str) -> str:
    """One spelling for 1, 1.0 and "01"."""
    name = printable(text)
    return f"{float(name) + 0:.12g}" if re.fullmatch(r"[-+]?\d{1,9}(\.\d+)?", name) else name


def _choose_level(counts: Counter[str], wanted: str | None) -> str | None:
    if wanted is None and len(counts) <= 1:
        return next(iter(counts), None)
    if not counts:
        raise InputError("--level: no feature names a level; leave the option out")
    for name in counts:
        if wanted is not None and name.casefold() == _level_name(wanted).casefold():
            return name
    numbers = {name: float(name) for name in counts if re.fullmatch(r"-?\d+(\.\d+)?", name)}
    names = sorted(counts, key=lambda name: (numbers.get(name, np.inf), name))
    cause = f"has {len(counts)} levels" if wanted is None else f"has no level '{printable(wanted)}'"
    listing = ", ".join(f"{name} ({counts[name]} features)" for name in names)
    raise InputError(f"{cause}; choose one with --level: {listing}")


def _runs(geometry: Any, where: str, depth: int = 0) -> Iterator[lines.Points]:
    """Each point, line and closed ring of a geometry, without heights."""
    if geometry is None:
        return
    kind = geometry.get("type") if isinstance(geometry, dict) else None
    if kind == "GeometryCollection" and depth < 16:
        for part in _as_list(geometry.get("geometries"), where):
            yield from _runs(part, where, depth + 1)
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


def _is_ring(run: lines.Points) -> bool:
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


def _opening(point: lines.Point, tags: dict[str, Any]) -> Opening | None:
    def says(*words: str) -> bool:
        kinds = [str(tags.get(key)).lower() for key in ("type", "kind", "indoor")]
        denied = ("no", "false", "0")
        return any(word in kinds or str(tags.get(word, 0)).lower() not in denied for word in words)

    if not says("door", "entrance", "window"):
        return None
    given = re.fullmatch(r"\s*(\d+(?:[.,]\d+)?)\s*m?\s*", str(tags.get("width")))
    width = float(given[1].replace(",", ".")) if given else 0
    is_door = says("door", "entrance")
    return Opening(point, width if 0.1 <= width <= 20 else _USUAL_WIDTH, is_door)


def _units(root: dict[str, Any], segments: lines.Segments) -> str:
    """Degrees are the standard, but many files are in metres and few say so."""
    if re.search(r"\b(3857|900913|102100)\b", str(root.get("crs"))):
        return "web-mercator"
    points = segments.reshape(-1, 2)
    if not len(points):
        return "m"
    # The odd vertex strays, to (0, 0) above all, so the plan is judged by its bulk.
    reach = np.abs(points - np.median(points, axis=0)).max(axis=1)
    bulk = (reach <= 1000 * np.quantile(reach, 0.6, method="higher")).reshape(-1, 2)
    if (np.abs(points[bulk.ravel()]) > (360, 90)).any():
        return "m"  # whatever it names: programs write CRS84 into files without any
    # In metres, these would be a building under 1 m across, or one with no line over 10 cm.
    longest = lines.lengths(segments[bulk.all(axis=1)]).max(initial=0)
    return "deg" if np.ptp(points[bulk.ravel()], axis=0).max() < 1 or longest < 0.1 else "m"


def _without_spikes(chain: lines.Segments, middle: lines.Point) -> lines.Segments:
    """A line in degrees, without vertices that lie far from the plan while its others are in it."""
    points = np.concatenate([chain[:, 0], chain[-1:, 1]])
    near = np.abs(points - middle).max(axis=1) < _STRAY_DEGREES
    if near.all() or not near.any() or lines.lengths(chain).max() < _STRAY_DEGREES:
        return chain
    kept = points[near]
    return lines.chain(
        np.concatenate([kept, kept[:1]]) if _is_ring(points) and not near[0] else kept
    )


def _doubt_metres(root: dict[str, Any]) -> list[str]:
    """UTM zones are in metres, but other projections, such as US state planes, may be in feet."""
    code = re.search(r"EPSG\D+(\d+)", str(root.get("crs")), re.IGNORECASE)
    if not code or re.fullmatch(r"(32[67]|258)\d\d", code[1]):
        return []
    return [f"the units of EPSG:{code[1]} are not known; if they are feet, --units ft is needed"]
