"""Obstacles with heights as tables of a scene file."""

import re
from collections import defaultdict
from typing import Any

import numpy as np
import shapely

from risjax.errors import InputError
from risjax.files.scene import Scene, parse_scene
from risjax.floorplans import lines
from risjax.floorplans.drawing import Substance
from risjax.floorplans.heights import Piece
from risjax.floorplans.readers.faces import some_names
from risjax.floorplans.repair.shapes import Shapes, as_circle
from risjax.floorplans.tables import material_keys
from risjax.geometry.room import ROOM_HEIGHT
from risjax.itu import USUAL_THICKNESS

_RECESS = 0.25  # metres, of a pane in its wall
_SLIVER = 0.0015  # a scene holds no obstacle under a millimetre
_TOO_SMALL = "parts that are under 1.5 mm high or long were left out"
_IN_WALLS = (
    "sills, lintels or panes within the outer walls were left out, so those walls are alike "
    "from floor to ceiling, and their gaps are glass"
)


def furnished_scene(
    data: dict[str, Any], shapes: Shapes, furniture: list[tuple[Piece, Substance | None]]
) -> tuple[Scene, list[str]]:
    """With the pieces on the floor and the walls along its edge, such as sills; and warnings."""
    corner, height = shapes.outline.min(axis=0), data.get("height", ROOM_HEIGHT)
    inner, outer = shapes.free.buffer(-0.01), shapes.free.buffer(0.004)
    shapely.prepare([inner, outer])
    added: dict[str, list[Any]] = defaultdict(list)  # the tables of each kind, with their layers
    told: dict[str, list[str]] = defaultdict(list)

    def place(shape: Any) -> Any:
        return (np.round(shapely.get_coordinates(shape) - corner, 4) + 0.0).tolist()

    for (shape, bottom, top, layer, is_sheet), made_of in furniture:
        own, ends = made_of or {}, {"bottom": round(float(bottom), 4)} if bottom > 0 else {}
        ends |= {"top": round(float(top), 4)} if top < height - 1e-3 else {}
        if is_sheet and own:
            usual = own.get("thickness", USUAL_THICKNESS.get(own.get("name", ""), 0.025))
            own = own | {"thickness": usual / 2}
        keys = ends | material_keys(own or None)
        keys |= {"mountable": False} if own.get("name") == "glass" else {}
        absorbs = own.get("permittivity") == 1 and own["conductivity"] < 1
        if min(min(top, height) - bottom, shape.area**0.5 or shape.length) < _SLIVER:
            told[_TOO_SMALL].append(layer)
        elif not shape.area:
            if inner.intersects(shape) or outer.contains(shape.centroid):
                start, end = place(shape)
                added["walls"].append(({"start": start, "end": end} | keys, layer))
        elif not inner.intersects(shape):
            told[_IN_WALLS] += [layer] * bool(shapely.dwithin(outer, shape, _RECESS))
        elif absorbs and (circle := as_circle(shape.exterior)):
            table = {"center": place(shapely.Point(circle[0]))[0], "radius": round(circle[1], 4)}
            added["circles"].append((table | ends, layer))
        else:
            whole = shapely.get_parts(shapely.set_precision(shape, lines.GRID))
            parts = [x for some in whole for x in lines.without_holes(some) if x.area > _SLIVER**2]
            added["polygons"] += [({"vertices": place(x)[:-1]} | keys, layer) for x in parts]
    # The first wall along a line replaces the later ones there, as a sill does the glass.
    data = data | {kind: [x for x, _ in some] + data[kind] for kind, some in added.items()}
    try:
        scene = parse_scene(data, name="the scene")
    except InputError as error:
        layers = {f"{k}[{i}]": f"'{x[1]}'" for k, some in added.items() for i, x in enumerate(some)}
        words = re.sub(r"\w+\[\d+\]", lambda x: layers.get(x[0], x[0]), str(error))
        raise InputError(words) from None
    return scene, [f"{what}: {some_names(names)}" for what, names in told.items() if names]
