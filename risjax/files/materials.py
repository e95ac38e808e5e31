"""From the materials of a scene file to `Materials`."""

from collections.abc import Sequence
from typing import Any

from risjax.errors import InputError
from risjax.files.schema import MaterialsTable, MaterialTable, PolygonTable, WallTable
from risjax.geometry.materials import DEFAULTS, Material, Materials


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
