"""One level of GeoJSON's features, as a drawing."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from risjax.disk import read_text
from risjax.floorplans import lines
from risjax.floorplans.drawing import Drawing, Opening, check_segment_count, printable
from risjax.floorplans.readers import features as parsing
from risjax.floorplans.readers import imdf
from risjax.floorplans.readers.faces import some_names
from risjax.floorplans.readers.roles import Kind, Tags, is_marked, maps_indoors, role_of
from risjax.floorplans.readers.spaces import Shape, lines_of, with_spaces
from risjax.floorplans.units import METRES, metres_per_unit

_STRAY_DEGREES = 0.1
_USUAL_WIDTH = 0.9  # of a door or window, in metres


def read_geojson(path: Path, *, level: str | None, browsing: bool) -> Drawing:
    root = parsing.parse_json(read_text(path))
    return draw_features(parsing.features_of(root), root.get("crs"), level, browsing=browsing)


def draw_features(
    features: list[parsing.Feature], crs: Any, level: str | None, *, browsing: bool
) -> Drawing:
    """The lines, doors and windows on `level`. A feature that names no level is on all of them."""
    tags = [parsing.tags_of(feature) for feature in features]
    kinds = {one.get("feature_type") for one in tags}
    if "level" in kinds:
        levels, level, described = imdf.find_level(features, tags, level, browsing=browsing)
    else:
        named = set().union(*map(parsing.levels_of, tags))
        levels = [parsing.levels_of(one, named) for one in tags]
        described = parsing.describe_levels(Counter(name for names in levels for name in names))
        level = parsing.choose_level(described, level, browsing=browsing)

    shapes, marks, ignored, size = [], [], Counter[str](), 0
    indoors, unread = any(map(maps_indoors, tags)), set()
    for index, (feature, own, homes) in enumerate(zip(features, tags, levels, strict=True)):
        if homes and level not in homes:
            ignored["features on other levels"] += 1
            continue
        runs = list(parsing.runs_of(feature.get("geometry"), f"features[{index}]"))
        strokes = [lines.chain(run) for run in runs if len(run) > 1]
        check_segment_count(size := size + sum(map(len, strokes)))
        is_ring = any(map(parsing.is_ring, runs))
        role = role_of(own, is_ring=is_ring, has_level=bool(homes), indoors=indoors)
        if strokes and role.kind == Kind.ROUTE:
            ignored["footways"] += 1
        elif strokes:
            shapes.append(Shape(role, strokes))
            if role.kind in (Kind.WALL, Kind.SOLID) and "material" in own and not role.material:
                unread.add(f"material={printable(own['material'])}")
        elif found := [one for run in runs if len(run) and (one := _opening(run[0], own, indoors))]:
            marks += [(mark, bool(homes)) for mark in found]
            if "width" in own and not _width(own):
                unread.add(f"width={printable(own['width'])}")
        else:
            ignored["points" if runs else "features without geometry"] += 1

    drawn = lines_of(shape for shape in shapes if shape.role.kind != Kind.OTHER)
    drawn = drawn if len(drawn) else lines_of(shapes)
    units, count = _units(crs, drawn), len(lines_of(shapes))
    warnings = _doubt_metres(crs) if units == "m" else []
    if unread:
        warnings += [
            f"these tags were not read, so defaults stand in: {some_names(sorted(unread))}"
        ]
    middle = np.median(drawn.reshape(-1, 2), axis=0) if len(drawn) else np.zeros(2)
    if units == "deg":
        shapes = [Shape(role, [_without_spikes(s, middle) for s in some]) for role, some in shapes]
    if len(lines_of(shapes)) < count:
        warnings.append(
            "vertices that stray over 10 km from the plan, as to (0, 0), were left out; "
            "check the preview for a missing corner"
        )
    # OpenStreetMap gives a door no level: it is a vertex of the rooms on its own.
    vertices = set(map(tuple, lines_of(shapes).reshape(-1, 2))) if marks else set()
    several = len(described) > 1
    openings = [mark for mark, own in marks if own or not several or tuple(mark.point) in vertices]
    ignored["points"] += len(marks) - len(openings)
    if "unit" in kinds and "level" not in kinds:
        warnings.append("this is a part of IMDF; for its levels and doors, name the whole folder")
    drawing = Drawing({}, Counter(), +ignored, units, level, openings, warnings, described)
    metre = 1 / metres_per_unit(units, float(middle[1])).max()
    return with_spaces(drawing, shapes, metre, indoors=indoors or "level" in kinds)


def _opening(point: lines.Point, tags: Tags, indoors: bool) -> Opening | None:
    # In Simple Indoor Tagging, door=no is a doorway without a door.
    is_door = is_marked(tags, "door", "entrance") or (indoors and "door" in tags)
    if not is_door and not is_marked(tags, "window"):
        return None
    return Opening(point, _width(tags) or _USUAL_WIDTH, is_door)


def _width(tags: Tags) -> float:
    """In metres, from 0.9, 90 cm or 2'11", or else zero."""
    text = str(tags.get("width")).replace("'", "ft").replace('"', "in").replace(",", ".")
    part = r"\s*(\d+(?:\.\d+)?)(?![\d.])\s*(mm|cm|m|ft|in|$)"
    width = sum(float(x) * METRES[unit or "m"] for x, unit in re.findall(part, text))
    return width if 0.1 <= width <= 20 and not re.sub(part, "", text).strip() else 0.0


def _units(crs: Any, segments: lines.Segments) -> str:
    """Degrees are the standard, but many files are in metres and few say so."""
    if re.search(r"\b(3857|900913|102100)\b", str(crs)):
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
    kept, has_lost_start = points[near], parsing.is_ring(points) and not near[0]
    return lines.chain(np.concatenate([kept, kept[:1]]) if has_lost_start else kept)


def _doubt_metres(crs: Any) -> list[str]:
    """UTM zones are in metres, but other projections, such as US state planes, may be in feet."""
    code = re.search(r"EPSG\D+(\d+)", str(crs), re.IGNORECASE)
    if not code or re.fullmatch(r"(32[67]|258)\d\d", code[1]):
        return []
    return [f"the units of EPSG:{code[1]} are not known; if they are feet, --units ft is needed"]
