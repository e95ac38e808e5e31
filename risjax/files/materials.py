"""From the materials of a scene file to `Materials`."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import shapely

from risjax.errors import InputError
from risjax.files.schema import FaceTable, MaterialsTable, MaterialTable, PolygonTable, WallTable
from risjax.geometry.materials import DEFAULTS, Material, Materials, make_slabs, slabs_of
from risjax.geometry.room import ON_WALL, Room, ring_edges


def read_materials(
    table: MaterialsTable, walls: Sequence[WallTable], polygons: Sequence[PolygonTable]
) -> Materials | None:
    """`None` if the scene states none."""
    shared = {part: _material(f"materials.{part}", DEFAULTS[part], given) for part, given in table}
    own: dict[str, Any] = {
        kind: [_own(f"{kind}[{i}]", one, table.walls) for i, one in enumerate(obstacles)]
        for kind, obstacles in (("walls", walls), ("polygons", polygons))
    }
    stated = [*shared.values(), *own["walls"], *own["polygons"]]
    return Materials(**shared | own) if any(stated) else None


def with_faces(
    room: Room, faces: Sequence[FaceTable], runs: Sequence[np.ndarray], usual: MaterialTable | None
) -> Room:
    """The room with a row for each edge that a face describes. `runs` are the faces' vertices.

    A face that names no material has that of its polygon, and on the outline that of the walls.
    """
    rim = ring_edges(room.outline)
    edges = np.concatenate([rim, np.asarray(room.polygon_corners, float)[:, 1:]])
    # A band's round ends fall 8% short, and a polygon's corner may have been moved that far.
    bands = shapely.buffer([shapely.LineString(run) for run in runs], 1.1 * ON_WALL, quad_segs=2)
    face, edge = shapely.STRtree(shapely.linestrings(edges)).query(bands, "covers")
    described = [i for i, f in enumerate(faces) if f.paired or f.material or f.thickness]
    for i in sorted(set(described) - set(face)):
        raise InputError(
            f"faces[{i}]: covers no whole edge of the outline or of a polygon; "
            "give it their vertices"
        )
    if not described:
        return room
    face, edge = (x[np.isin(face, described)] for x in (face, edge))
    slabs, on_polygon = slabs_of(room), edge >= len(rim)
    inherits = on_polygon & ~np.array([_names_material(faces[i]) for i in face])
    stated = sorted(set(face[~inherits]))
    own = [_own(f"faces[{i}]", faces[i], usual) for i in stated]
    made, rows = make_slabs(Materials(walls=own), len(own), 0), np.zeros((len(face), 4))
    rows[~inherits] = made.walls[np.searchsorted(stated, face[~inherits])]
    rows[inherits] = np.asarray(slabs.polygons)[edge[inherits] - len(rim)]
    for row in np.flatnonzero(inherits):
        one = faces[face[row]]
        rows[row, 3] = one.thickness or (one.material and one.material.thickness) or rows[row, 3]
    table = np.column_stack([edges[edge].reshape(-1, 4), rows, [faces[i].paired for i in face]])
    assumed = [*slabs.assumed, *(words for words in made.assumed if words.startswith("walls"))]
    slabs = slabs.replace(faces=table.astype(np.float32), assumed=tuple(dict.fromkeys(assumed)))
    return room.replace(materials=jax.device_put(slabs))


def _names_material(face: FaceTable) -> bool:
    return bool(face.material and (face.material.name or face.material.permittivity))


def _own(place: str, obstacle: Any, usual: MaterialTable | None) -> Material | None:
    """It takes the thickness of `materials.walls` only with that material: no glass is 20 cm."""
    table = obstacle.material
    if table and table.thickness and obstacle.thickness:
        raise InputError(f"{place}: gives its thickness twice; keep one")
    if usual and (table is None or table.name == (usual.name or DEFAULTS["walls"])):
        table = table or usual
        table = table.model_copy(update={"thickness": table.thickness or usual.thickness})
    if obstacle.thickness:
        table = (table or MaterialTable()).model_copy(update={"thickness": obstacle.thickness})
    return _material(place, DEFAULTS["walls"], table)


def _material(place: str, default: str, table: MaterialTable | None) -> Material | None:
    if table is None:
        return None
    if table.permittivity is None:
        return Material(table.name or default, table.thickness)
    if table.thickness is None:
        raise InputError(f"{place}: a material of your own needs a thickness, in metres")
    return Material(None, table.thickness, table.permittivity, table.conductivity)
