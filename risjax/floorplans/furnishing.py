"""Obstacles with heights as tables of a scene file."""

from typing import Any

import numpy as np
import shapely

from risjax.floorplans import lines
from risjax.floorplans.drawing import Substance
from risjax.floorplans.heights import Piece
from risjax.floorplans.readers.faces import some_names
from risjax.floorplans.repair.shapes import Shapes, as_circle
from risjax.floorplans.tables import material_keys
from risjax.geometry.room import ROOM_HEIGHT
from risjax.itu import USUAL_THICKNESS

_RECESS = 0.25  # metres, of a pane in its wall


def with_furniture(
    data: dict[str, Any], shapes: Shapes, furniture: list[tuple[Piece, Substance | None]]
) -> tuple[dict[str, Any], list[str]]:
    """With the pieces on the floor and the walls along its edge, such as sills; and a warning."""
    corner, height = shapes.outline.min(axis=0), data.get("height", ROOM_HEIGHT)
    inner, outer = shapes.free.buffer(-0.01), shapes.free.buffer(0.004)
    in_walls: list[str] = []
    shapely.prepare([inner, outer])
    added: dict[str, list[Any]] = {"circles": [], "polygons": [], "walls": []}

    def place(shape: Any) -> Any:
        return (np.round(shapely.get_coordinates(shape) - corner, 4) + 0.0).tolist()

    for (shape, bottom, top, layer, is_sheet), made_of in furniture:
        if bottom >= height - 1e-3:
            continue
        ends = {"bottom": round(float(bottom), 4), "top": round(float(top), 4)}
        ends = {
            key: z for key, z in ends.items() if z > 0 and (key == "bottom" or z < height - 1e-3)
        }
        own = made_of or {}
        if is_sheet and own:
            own = own | {
                "thickness": own.get("thickness", USUAL_THICKNESS.get(own.get("name", ""), 0.025))
                / 2
            }
        keys = (
            ends
            | material_keys(own or None)
            | ({"mountable": False} if own.get("name") == "glass" else {})
        )
        absorbs = own.get("permittivity") == 1 and own["conductivity"] < 1
        if not shape.area:
            if inner.intersects(shape) or outer.contains(shape.centroid):
                added["walls"].append(dict(zip(("start", "end"), place(shape), strict=True)) | keys)
        elif not inner.intersects(shape):
            in_walls += [layer] * bool(shapely.dwithin(outer, shape, _RECESS))
        elif absorbs and (circle := as_circle(shape.exterior)):
            centre = place(shapely.Point(circle[0]))[0]
            added["circles"].append({"center": centre, "radius": round(circle[1], 4)} | ends)
        else:
            parts = shapely.get_parts(shapely.set_precision(shape, lines.GRID))
            rings = [
                x.exterior
                for part in parts[shapely.area(parts) > 0]
                for x in lines.without_holes(part)
            ]
            added["polygons"] += [{"vertices": place(ring)[:-1]} | keys for ring in rings]
    # The first wall along a line replaces the later ones there, as a sill does the glass.
    return data | {kind: some + data[kind] for kind, some in added.items()}, [
        "sills, lintels or panes within the outer walls were left out, so those walls are alike "
        f"from floor to ceiling, and their gaps are glass: {some_names(in_walls)}"
    ] * bool(in_walls)
