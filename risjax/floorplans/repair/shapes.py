"""The floor as few shapes of a scene, each edge with its finish."""

from itertools import chain, groupby
from typing import Any, NamedTuple

import numpy as np
import shapely

from risjax.floorplans import lines
from risjax.floorplans.lines import Point, Points, Segments
from risjax.floorplans.options import Options
from risjax.floorplans.repair.finishes import are_paired, finishes_of
from risjax.floorplans.repair.floor import Floor
from risjax.floorplans.repair.linework import Linework

_DETAIL = 0.004  # metres that an edge may move, to save segments
_STEP = 0.25  # along an edge, at which its wall is judged to have a second face
_JAMB = 0.25  # the end of a thinner wall is a door's frame


class Run(NamedTuple):
    """A stretch of the floor's edge that is alike all along. See `finishes_of`."""

    points: Points
    wall: int
    cover: int
    paired: bool


class Shapes(NamedTuple):
    """In metres."""

    outline: Points
    polygons: list[Points]
    circles: list[tuple[Point, float]]
    standing: list[Run]  # walls without thickness
    faces: list[Run]  # the outline and the polygons, in stretches of one wall
    covers: list[Run]  # the glass, gaps and open air among them
    jambs: Segments
    free: shapely.Geometry


def make_shapes(work: Linework, floor: Floor, options: Options, *, pairs: bool) -> Shapes:
    thickness = options.wall_thickness
    free = _with_closed_rooms(floor) if options.keep_closed_rooms else floor.reached
    shapely.prepare(free)
    standing = floor.noded[shapely.contains(free, lines.middles(floor.noded))]
    standing = standing[~lines.along(standing, lines.segments_of(free))]
    parts, circles, slivers = [], [], []
    for part in shapely.get_parts(shapely.orient_polygons(free, exterior_cw=True)):
        holes = []
        for ring in part.interiors:
            if circle := as_circle(ring):
                circles.append(circle)
            elif len(sliver := _as_line(ring)):
                slivers.append(sliver)
            else:
                holes.append(ring)
        parts.append([part.exterior, *holes])

    rings = [ring for part in parts for ring in part]
    runs = _simplified(_runs(rings, work, floor, free, thickness * pairs))
    faces = [_joined(own, cover=-1) for own in runs]
    corners = [np.concatenate([face.points[:-1] for face in own]) for own in faces]
    if len(parts) == 1:
        outline, polygons = corners[0], corners[1:]
    else:
        each = iter(corners)
        rooms = [shapely.Polygon(next(each), [next(each) for _ in part[1:]]) for part in parts]
        outline, polygons = _around(rooms, thickness)
    standing = lines.join([standing, *slivers])
    kinds = finishes_of(standing, work, floor)
    kinds[kinds[:, 1] >= 0, 0] = 0
    walls = [
        Run(segment, wall, cover, False)
        for wall, cover in np.unique(kinds, axis=0)
        for segment in _fewer(standing[(kinds == (wall, cover)).all(axis=1)])
    ]
    covers = [run for own in runs for run in _joined(own, wall=0) if run.cover >= 0]
    jambs = lines.join(map(_jambs, corners))
    return Shapes(outline, polygons, circles, walls, [*chain(*faces)], covers, jambs, free)


def _with_closed_rooms(floor: Floor) -> shapely.Geometry:
    """A hair's gap between two rooms is floor too, so that their one wall stands in it."""
    free, cells = shapely.union_all([floor.reached, *floor.closed_rooms]), lines.faces(floor.noded)
    hairs = cells[shapely.is_empty(shapely.buffer(cells, -_DETAIL / 2))]
    parts = shapely.get_parts(shapely.union_all([free, *hairs[lines.near(hairs, [free])]]))
    return shapely.multipolygons(parts[shapely.area(parts) > 1])


def as_circle(ring: shapely.LinearRing) -> tuple[Point, float] | None:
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


def _runs(
    rings: list[shapely.LinearRing],
    work: Linework,
    floor: Floor,
    free: shapely.Geometry,
    thickness: float,
) -> list[list[Run]]:
    """Each ring, cut where its finish changes."""
    step = max(_STEP, shapely.length(rings).sum() / 200_000)
    edges = [lines.segments_of(ring) for ring in rings]
    whole = shapely.linestrings(lines.join(edges))
    points, edge = shapely.get_coordinates(shapely.segmentize(whole, step), return_index=True)
    bits, edge = lines.chain(points)[np.diff(edge) == 0], edge[1:][np.diff(edge) == 0]
    paired = are_paired(bits, edge, free, thickness)
    kinds = np.column_stack([finishes_of(bits, work, floor), paired])
    ends = np.searchsorted(edge, np.cumsum([*map(len, edges)]))[:-1]
    found = []
    for own, kind in zip(np.split(bits, ends), np.split(kinds, ends), strict=True):
        changes = np.flatnonzero((kind != np.roll(kind, 1, axis=0)).any(axis=1))
        first = changes[0] if len(changes) else 0
        own, kind = np.roll(own, -first, axis=0), np.roll(kind, -first, axis=0)
        cuts = np.split(np.arange(len(own)), changes[1:] - first)
        corners = [np.vstack([own[c, 0], own[c[-1], 1]]) for c in cuts]
        found.append([Run(x, *kind[c[0]].tolist()) for x, c in zip(corners, cuts, strict=True)])
    return found


def _simplified(runs: list[list[Run]]) -> list[list[Run]]:
    """With fewer points, all together so that none comes to cross another."""
    plain = [
        shapely.LineString(run.points).simplify(1e-9, preserve_topology=False)
        for own in runs
        for run in own
    ]
    simpler = shapely.get_parts(shapely.simplify(shapely.MultiLineString(plain), _DETAIL))
    found, start = [], 0
    for own in runs:
        some = simpler[start : start + len(own)]
        points = lines.segments_of(some)[:, 0]
        if len(points) < 3 or not shapely.Polygon(points).is_valid:
            some = plain[start : start + len(own)]
        pairs = zip(own, map(shapely.get_coordinates, some), strict=True)
        found.append([run._replace(points=points) for run, points in pairs])
        start += len(own)
    return found


def _joined(runs: list[Run], **ignored: Any) -> list[Run]:
    """A ring's runs, with neighbours as one if they differ only in what is `ignored`."""
    runs = [run._replace(**ignored) for run in runs]
    first = next((i for i, run in enumerate(runs) if run[1:] != runs[i - 1][1:]), None)
    found = []
    for _, some in groupby(runs[first or 0 :] + runs[: first or 0], lambda run: run[1:]):
        head, *rest = some
        points = np.vstack([head.points, *(run.points[1:] for run in rest)])
        line = shapely.Polygon(points) if first is None else shapely.LineString(points)
        found.append(head._replace(points=shapely.get_coordinates(line.simplify(lines.GRID))))
    return found


def _jambs(corners: Points) -> Segments:
    """The short edges of a ring at which a wall ends."""
    edges = lines.chain(np.vstack([corners, corners[:1]]))
    return edges[lines.turns_round(edges) & (lines.lengths(edges) < _JAMB)]


def _around(rooms: list[shapely.Polygon], thickness: float) -> tuple[Points, list[Points]]:
    """One outline around rooms that thick walls part, and those walls as polygons without holes."""
    edges = lines.segments_of(rooms)
    free = shapely.union_all(shapely.make_valid(rooms, method="structure", keep_collapsed=False))
    closings = (lines.closing(free, (thickness + 0.1) * 2**power) for power in range(5))
    for whole in chain(closings, [free.convex_hull]):
        solids = lines.faces(lines.node(edges, lines.segments_of(whole)))
        outline, *others = lines.filled(solids)
        if not others:
            break
    solids = solids[~lines.within(solids, free)]
    pieces = [outline, *chain(*map(lines.without_holes, solids))]
    first, *rest = (shapely.get_coordinates(piece)[:-1] for piece in pieces)
    return first, rest
