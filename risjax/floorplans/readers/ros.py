"""The occupancy maps of ROS: a YAML file that places a picture."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import yaml
from scipy import ndimage

from risjax import limits
from risjax.disk import read_text
from risjax.errors import InputError
from risjax.floorplans import lines
from risjax.floorplans.drawing import AIR, Drawing
from risjax.floorplans.readers.contours import Pixels, segments, slack, straight_rings
from risjax.floorplans.readers.pictures import SPECK, load_grey, opened, pixel_drawing, specks
from risjax.floorplans.readers.tree import Tree

_SLIT, _RAGGED, _BLUR = 0.15, 0.09, 0.25  # metres
_UNKNOWN = 205  # the grey that ROS saves for it, whatever thresholds it writes


def read_ros_map(path: Path, tree: Tree) -> Drawing:
    """The edge of the free cells, in the map's own frame."""
    settings = _settings(path)
    scale, (x, y, yaw) = settings["resolution"], settings["origin"]
    free, occupied = _cells(*load_grey(tree.file(settings["image"]), [], mean=True), settings)
    turn = scale * np.array([[math.cos(yaw), math.sin(yaw)], [-math.sin(yaw), math.cos(yaw)]])

    def placed(points: np.ndarray) -> np.ndarray:
        return points @ turn + [x, y]

    side = max(1, round(_SLIT / scale)) | 1  # narrower free space is a stray ray, or a slit
    occupied = ~opened(~occupied, side)  # a wall may have been seen only in dots,
    free = ~opened(~free, side) & ~occupied  # and the floor between a scanner's rays
    small = specks(~free, scale)
    count = ndimage.label(small & occupied)[1]
    notes = [
        f"{count} obstacles under {SPECK} m across, such as legs of chairs, were left out"
    ] * bool(count)
    free, occupied = free | small, occupied & ~small
    if free[[0, -1]].mean() + free[:, [0, -1]].mean() > 1:  # drawn, with nothing unknown around it
        walls = placed(segments(straight_rings(occupied, slack(scale))))
        return pixel_drawing({"walls": walls}, "m", warnings=notes, is_measured=True)
    rings = straight_rings(opened(free, side), max(slack(scale), _RAGGED / scale))
    edge = lines.segments_of(shapely.segmentize(shapely.linestrings(segments(rings)), side))
    reach = max(3, round(_BLUR / scale))
    across = lines.directions(edge)[:, None, ::-1] * [1, -1] * np.arange(-reach, reach + 1)[:, None]
    samples = (edge.mean(axis=1, keepdims=True) + across).clip(0, np.array(free.shape[::-1]) - 1)
    is_wall = occupied[*samples.astype(int).T[::-1]].any(axis=0)
    is_wall = ndimage.grey_closing(is_wall, 3, mode="wrap")  # a wall may lack a dot
    if (unseen := lines.lengths(edge[~is_wall]).sum() * scale) > 1:
        notes.append(f"{unseen:,.1f} m of the free space's edge is unknown, and became open air")
    mapped = shapely.build_area(shapely.multilinestrings(lines.node(edge)))
    solid = shapely.transform(shapely.box(0, 0, *free.shape[::-1]) - mapped, placed)
    drawn = {"walls": placed(lines.tidy(edge[is_wall]))}
    drawn["unknown"] = placed(lines.tidy(edge[~is_wall]))
    if len(rings) > 1:
        notes.append("a map has no heights, so any furniture in it was raised to the ceiling")
    known: Any = dict.fromkeys(("is_exact", "is_closed", "is_measured"), True)
    known |= {"materials": {"unknown": AIR}, "solid": solid}
    return pixel_drawing(drawn, "m", warnings=notes, **known)


def _cells(
    grey: np.ndarray, opaque: Pixels | None, settings: dict[str, Any]
) -> tuple[Pixels, Pixels]:
    """The free ones and the occupied ones, as ROS reads them; but a likely wall is a wall."""
    value = np.arange(256)
    chance, known = (value if settings["negate"] else 255 - value) / 255, value >= 0
    if settings["mode"] == "raw":
        chance, known = value / 100, value <= 100
    elif settings["mode"] == "trinary" and not settings["negate"] and grey.max() > 250:
        known = value != _UNKNOWN
    free = known & (chance < settings["free_thresh"])
    occupied = known & (chance > min(settings["occupied_thresh"], 0.5))
    seen = True if opaque is None else opaque
    return free[grey] & seen, occupied[grey] & seen


def _settings(path: Path) -> dict[str, Any]:
    try:
        given = yaml.load(read_text(path, limit=limits.MAP_FILE_BYTES), yaml.BaseLoader)  # all text
    except (yaml.YAMLError, RecursionError) as error:
        place = getattr(error, "problem_mark", None)
        line = f"line {place.line + 1}: " if place else ""
        raise InputError(f"{line}not valid YAML; correct it") from None
    if not isinstance(given, dict) or not isinstance(given.get("image"), str):
        raise InputError("is not a ROS map: it needs `image`, `resolution` and `origin`")

    def number(key: str, text: Any, low: float, high: float) -> float:
        try:
            value = float({"true": "1", "false": "0"}.get(text.lower(), text))
        except (AttributeError, ValueError):
            value = math.nan
        if not low <= value <= high:
            raise InputError(
                f"{key}: must be a number from {low:g} to {high:g}, with a decimal point"
            )
        return value

    origin, mode = given.get("origin"), given.get("mode", "trinary")
    if not isinstance(origin, list) or len(origin) != 3:
        raise InputError("origin: must be [x, y, yaw], in metres and radians")
    if not isinstance(mode, str) or mode.lower() not in ("trinary", "scale", "raw"):
        raise InputError("mode: must be trinary, scale or raw")
    if str(origin[2]).lower().lstrip("-.") == "nan":  # as ROS 2 writes a yaw that it does not have
        origin[2] = "0"
    usual = {"negate": "0", "occupied_thresh": "0.65", "free_thresh": "0.196"}
    return {key: number(key, given.get(key, text), 0, 1) for key, text in usual.items()} | {
        "image": given["image"],
        "mode": mode.lower(),
        "resolution": number("resolution", given.get("resolution"), 1e-4, 10),
        "origin": [number("origin", text, -1e9, 1e9) for text in origin],
    }
