"""The floor's shapes as the tables of a scene file."""

from collections import defaultdict
from itertools import compress
from typing import Any

import numpy as np
import shapely

from risjax.floorplans import lines
from risjax.floorplans.drawing import Substance
from risjax.floorplans.lines import Point
from risjax.floorplans.repair.shapes import Run, Shapes

_SHORTEST = 0.02  # metres, of glass or a gap that gets a wall of its own


def scene_tables(
    shapes: Shapes, made_of: list[Substance | None], room: dict[str, Any], station: Point
) -> dict[str, Any]:
    """With the origin at the lower left. `made_of` is what the shapes' numbers stand for."""
    corner = shapes.outline.min(axis=0)

    def place(points: np.ndarray) -> Any:
        return (np.round(points - corner, 4) + 0.0).tolist()

    middles = shapely.points([run.points[:2].mean(axis=0) for run in shapes.faces])
    outer = shapely.dwithin(shapely.LinearRing(shapes.outline), middles, 0.001)
    outer &= ~np.array([run.paired for run in shapes.faces], bool)
    rim = _usual([*compress(shapes.faces, outer)], made_of)
    usual = _usual([*compress(shapes.faces, ~outer), *shapes.standing], made_of)

    def own(index: int) -> dict[str, Any]:
        return {} if made_of[index] == usual else material_keys(made_of[index])

    faces = [
        {"vertices": place(run.points)}
        | ({"paired": True} if run.paired else {})
        | (material_keys(made_of[run.wall]) if is_outer else own(run.wall))
        for run, is_outer in zip(shapes.faces, outer, strict=True)
        if run.paired or made_of[run.wall] != (rim if is_outer else usual)
    ]
    faces += [{"vertices": place(jamb), "mountable": False} for jamb in shapes.jambs]
    covered = [run for run in shapes.covers if shapely.LineString(run.points).length > _SHORTEST]
    walls = [
        {"start": start, "end": end}
        | (own(run.wall) if run.cover < 0 else {"mountable": False} | own(run.cover))
        for run in [*sorted(shapes.standing, key=lambda run: run.cover >= 0), *covered]
        for start, end in place(lines.chain(run.points))
        if start != end
    ]
    parts = {"outline": rim, "walls": usual} | {k: room.get(k) for k in ("floor", "ceiling")}
    stated = {
        "height": room.get("height"),
        "materials": {part: one for part, one in parts.items() if one},
        "faces": faces,
    }
    return {
        "format": 1,
        "outline": place(shapes.outline),
        "mount_on": "any",
        "base_stations": [{"position": place(station) + [room["station"]] * bool(room["station"])}],
        "circles": [{"center": place(at), "radius": round(size, 4)} for at, size in shapes.circles],
        "polygons": [{"vertices": place(polygon)} for polygon in shapes.polygons],
        "walls": walls,
    } | {key: value for key, value in stated.items() if value}


def material_keys(substance: Substance | None) -> dict[str, Any]:
    """Of a wall or a face, as a user would type them."""
    if substance is None or "name" not in substance:
        return {"material": substance} if substance else {}
    return {"material" if key == "name" else key: value for key, value in substance.items()}


def _usual(runs: list[Run], made_of: list[Substance | None]) -> Substance | None:
    """What most of these walls are made of, if that is known of all."""
    lengths: dict[int, float] = defaultdict(float)
    for run in runs:
        lengths[run.wall] += shapely.LineString(run.points).length * (run.cover < 0)
    if not any(lengths.values()) or any(made_of[i] is None for i in lengths if lengths[i]):
        return None
    return made_of[max(lengths, key=lambda index: lengths[index])]
