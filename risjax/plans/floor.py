"""The floor that is connected to the base station, as the shapes of a scene."""

from typing import NamedTuple

import numpy as np
import shapely

from risjax.errors import InputError
from risjax.plans import lines
from risjax.plans.lines import Point, Points, Segments
from risjax.plans.shell import find_shell
from risjax.plans.walls import Walls

_DETAIL = 0.004  # metres that an edge may move, to save segments
_CLEARANCE = 0.01  # between the base station and any wall
_SMALLEST = 4.0  # m²: a closed cell under this is a tile or a cupboard


class StationError(InputError):
    """The base station is in a place that has no floor. The message continues its name."""


class Floor(NamedTuple):
    """Connected floor, in metres."""

    outline: Points
    polygons: list[Points]
    circles: list[tuple[Point, float]]
    walls: Segments  # that stand in the floor and may carry panels
    bare: Segments  # that carry none: in the floor or along its edge
    building_area: float
    enclosed: bool


def find_floor(walls: Walls, station: Point, *, gap: float, crop: shapely.Polygon | None) -> Floor:
    """The floor that can be reached from `station` without leaving the building or the crop."""
    here = shapely.Point(station)
    if lines.near(np.array([here]), shapely.linestrings(walls.noded), _CLEARANCE)[0]:
        raise StationError("lies on a wall")
    shell = find_shell(walls.noded, station, gap=gap) if len(walls.noded) else None
    if shell is not None and not shell.outline.intersects(here):
        if crop is None:
            raise StationError("lies outside the building")
        shell = None
    if shell is not None:
        outline, bridges = shell
    else:
        outline = crop or shapely.multipoints(walls.noded.reshape(-1, 2)).convex_hull
        bridges = walls.noded[:0]
    noded = lines.node(walls.noded, bridges, lines.segments_of([outline, crop]))
    cells = lines.faces(noded)
    around = cells[shapely.contains(cells, here)]
    if not len(around) or not outline.contains(here):
        raise StationError("lies outside the building")
    floor = around[0]
    building_area = (outline & crop if crop else outline).area
    _check_room(floor, here, building_area)

    def firm(segments: Segments) -> lines.Mask:
        return lines.along(segments, walls.firm) & ~lines.along(segments, walls.glass)

    shapely.prepare(floor)
    standing = noded[shapely.contains(floor, lines.middles(noded))]
    standing = standing[~lines.along(standing, lines.segments_of(floor))]
    rings, circles, slivers = [floor.exterior], [], []
    for ring in floor.interiors:
        if circle := _as_circle(ring):
            circles.append(circle)
        elif len(sliver := _as_line(ring)):
            slivers.append(sliver)
        else:
            rings.append(ring)
    standing = lines.join([standing, *slivers])
    corners, edge = _simplify(rings, firm(lines.segments_of(rings)))
    hangs = firm(standing)
    bare = lines.join([_fewer(standing[~hangs]), edge])
    return Floor(
        corners[0], corners[1:], circles, _fewer(standing[hangs]), bare, building_area, bool(shell)
    )


def _check_room(floor: shapely.Polygon, here: shapely.Point, building_area: float) -> None:
    if floor.boundary.distance(here) < _CLEARANCE:
        raise StationError("lies on the edge of the floor")
    if lines.width(floor) < 0.6:
        raise StationError("lies inside a wall or a column")
    if floor.area < min(_SMALLEST, building_area / 2):
        raise StationError(
            f"is shut in a cell of only {floor.area:.1f} m², of the building's "
            f"{building_area:,.0f} m². If floor tiles, a grid or furniture are mixed with the "
            "walls, they block like walls: leave their layers out of --layers, or, where they "
            "share a layer, move the walls to one of their own in a CAD program"
        )


def _as_circle(ring: shapely.LinearRing) -> tuple[Point, float] | None:
    """A round column's centre and radius: one obstacle in place of dozens of edges."""
    radius = float(shapely.minimum_bounding_radius(ring))
    polygon = shapely.Polygon(ring)
    if radius > 1 or polygon.area < 0.985 * np.pi * radius**2:
        return None
    return shapely.get_coordinates(polygon.centroid)[0], radius


def _as_line(ring: shapely.LinearRing) -> Segments:
    """The one wall that a hair-thin hole stands for, when a line was repeated not quite exactly."""
    if _width(ring) > _DETAIL:
        return np.empty((0, 2, 2))
    points = shapely.get_coordinates(ring)
    start = points[np.hypot(*(points - points[0]).T).argmax()]
    return np.array([[start, points[np.hypot(*(points - start).T).argmax()]]])


def _width(ring: shapely.LinearRing) -> float:
    """Of the narrowest strip that holds it. Such a strip lies along an edge of its convex hull."""
    hull = shapely.get_coordinates(ring.convex_hull)
    along = np.diff(hull, axis=0)
    normals = along[:, ::-1] * [1, -1] / np.hypot(*along.T)[:, None]
    return min((float(np.ptp((hull - hull[0]) @ normal)) for normal in normals), default=0.0)


def _fewer(segments: Segments) -> Segments:
    runs = shapely.line_merge(shapely.multilinestrings(shapely.linestrings(segments)))
    return lines.straighten(lines.segments_of(shapely.simplify(runs, _DETAIL)))


def _simplify(rings: list[shapely.LinearRing], firm: lines.Mask) -> tuple[list[Points], Segments]:
    """The rings' corners, and the stretches that are not `firm`, which stay exactly along them."""
    runs, owners, hangs = [], [], []
    for index, ring in enumerate(rings):
        edges = lines.segments_of(ring)
        mask, firm = firm[: len(edges)], firm[len(edges) :]
        changes = np.flatnonzero(mask != np.roll(mask, 1))
        first = changes[0] if len(changes) else 0
        edges, mask = np.roll(edges, -first, axis=0), np.roll(mask, -first)
        for run in np.split(np.arange(len(edges)), changes[1:] - first):
            runs.append(shapely.LineString([*edges[run, 0], edges[run[-1], 1]]))
            owners.append(index)
            hangs.append(mask[run[0]])
    simpler = shapely.get_parts(shapely.simplify(shapely.MultiLineString(runs), _DETAIL))
    corners, bare = [], []
    owner, soft = np.array(owners), ~np.array(hangs)
    for index, ring in enumerate(rings):
        own = simpler[owner == index]
        points = lines.segments_of(own)[:, 0]
        if len(points) < 3 or not shapely.Polygon(points).is_valid:
            own, points = np.array(runs)[owner == index], shapely.get_coordinates(ring)
        polygon = shapely.simplify(shapely.Polygon(points), lines.GRID)
        corners.append(shapely.get_coordinates(polygon)[:-1])
        stretches = own[soft[owner == index]]
        bare.append(lines.segments_of(stretches[shapely.length(stretches) > 0.02]))
    return corners, lines.join(bare)
