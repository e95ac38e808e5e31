"""The floor that is connected to the base station, and the rooms that are not."""

from typing import NamedTuple

import numpy as np
import shapely

from risjax.errors import InputError
from risjax.floorplans import lines
from risjax.floorplans.lines import Point, Segments
from risjax.floorplans.repair.linework import Linework
from risjax.floorplans.repair.shell import find_shell

_CLEARANCE = 0.01  # between the base station and any wall
_NARROWEST = 0.6  # metres: a narrower cell is the inside of a wall
_SMALLEST_ROOM = 1.5  # m²
SMALL = 4.0  # m²: a closed cell under this is a tile or a cupboard


class StationError(InputError):
    """The base station is in a place that has no floor. The message continues its name."""


class Floor(NamedTuple):
    """In metres."""

    reached: shapely.Polygon  # from the base station
    closed_rooms: np.ndarray  # polygons of the same building
    building: shapely.Geometry  # within the shell and the crop
    others: np.ndarray  # polygons that are enclosed, but are no part of it
    noded: Segments  # the walls with the shell and the crop
    enclosed: bool


def find_floor(work: Linework, station: Point, *, gap: float, thickness: float) -> Floor:
    """The floor that can be reached from `station` without leaving the building or the crop."""
    here, walls, crop = shapely.Point(station), work.walls.noded, work.crop
    if lines.near(np.array([here]), shapely.linestrings(walls), _CLEARANCE)[0]:
        raise StationError("lies on a wall")
    if work.solid is not None and work.solid.contains(here):
        raise StationError("lies in an obstacle, or where the plan has no floor")
    gap = 0 if work.is_closed else gap
    indoors = np.array([*shapely.linestrings(work.walls.glass), work.walkways], object)
    shell = None
    if len(walls):
        shell = find_shell(walls, station, gap=gap, thickness=thickness, indoors=indoors)
    if shell is not None and not shell.outline.intersects(here):
        if crop is None:
            raise StationError(
                "lies outside the building (if its room has a gap wider than --max-gap, raise that)"
            )
        shell = None
    hull = crop or shapely.multipoints(walls.reshape(-1, 2)).convex_hull
    outline, bridges, others = shell or (hull, walls[:0], np.empty(0, object))
    noded = lines.node(walls, bridges, lines.segments_of([outline, crop]))
    cells = lines.faces(noded)
    around = shapely.contains(cells, here)
    if not around.any() or not outline.contains(here):
        raise StationError("lies outside the building")
    building = outline & crop if crop else outline
    _check_room(cells[around][0], here, building.area)
    if work.is_closed:  # the walls between its rooms are not drawn, but all is one building
        building, others = shapely.union_all([outline, *others]) & (crop or hull), others[:0]
    rest = cells[~around & lines.within(cells, building)]
    others = shapely.get_parts(others & crop) if crop else others
    closed_rooms, others = (rooms_among(some, work, thickness) for some in (rest, others))
    return Floor(cells[around][0], closed_rooms, building, others, noded, bool(shell))


def rooms_among(cells: np.ndarray, work: Linework, thickness: float) -> np.ndarray:
    """The polygons that are neither walls, nor columns, nor known to be solid."""
    cells = cells[shapely.area(cells) >= _SMALLEST_ROOM]
    cells = cells[lines.roomy(cells, max(_NARROWEST, thickness))]
    return cells[~lines.within(cells, work.solid)]


def _check_room(floor: shapely.Polygon, here: shapely.Point, building_area: float) -> None:
    if floor.boundary.distance(here) < _CLEARANCE:
        raise StationError("lies on the edge of the floor")
    if lines.width(floor) < _NARROWEST:
        raise StationError("lies inside a wall or a column")
    if floor.area < min(SMALL, building_area / 2):
        raise StationError(
            f"is shut in a cell of only {floor.area:.1f} m², of the building's "
            f"{building_area:,.0f} m². If floor tiles, a grid or furniture are mixed with the "
            "walls, they block like walls: leave their layers out of --layers, or, where they "
            "share a layer, move the walls to one of their own in a CAD program"
        )
