"""Arrays of straight segments, and the way to shapely and back. Lengths are in metres."""

import inspect
from collections.abc import Iterable
from typing import Any

import numpy as np
import shapely
from jaxtyping import Bool, Float, Int
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from risjax import limits
from risjax.errors import InputError
from risjax.geometry import plane

dot, cross = map(inspect.unwrap, (plane.dot, plane.cross))  # on NumPy, in float64

Segments = Float[np.ndarray, "_segments 2 2"]  # start and end, x and y
Points = Float[np.ndarray, "_points 2"]
Point = Float[np.ndarray, "2"]
Mask = Bool[np.ndarray, "_items"]
Numbers = Float[np.ndarray, "_items"]
Indices = Int[np.ndarray, "_items"]

GRID = 1e-4  # every point is rounded to this
TOUCH = 5 * GRID  # what rounding can put between things that were drawn touching


def join(groups: Iterable[Segments]) -> Segments:
    """Any number of groups as one."""
    return np.concatenate([np.empty((0, 2, 2)), *groups])


def chain(points: Float[np.ndarray, "points axes"]) -> Float[np.ndarray, "_segments 2 axes"]:
    """The segments from each point to the next."""
    return np.stack([points[:-1], points[1:]], axis=1)


def segments_of(shapes: Any) -> Segments:
    """The segments of shapely lines and of polygons' rings."""
    parts = shapely.get_parts(shapely.get_parts(shapes))
    lines = np.concatenate([parts[shapely.get_dimensions(parts) == 1], shapely.get_rings(parts)])
    points, owner = shapely.get_coordinates(lines, return_index=True)
    segments = chain(points)[owner[:-1] == owner[1:]]
    return segments[lengths(segments) > 0]


def lengths(segments: Segments) -> Numbers:
    return np.hypot(*(segments[:, 1] - segments[:, 0]).T)


def directions(segments: Segments) -> Points:
    return (segments[:, 1] - segments[:, 0]) / lengths(segments)[:, None]


def middles(segments: Segments) -> np.ndarray:
    """The segments' midpoints, as shapely points."""
    return shapely.points(segments.mean(axis=1))


def node(*groups: Segments) -> Segments:
    """The same linework on the grid, split wherever lines meet, with repeats merged."""
    lines = shapely.multilinestrings(shapely.linestrings(join(groups)))
    return segments_of(shapely.union_all([lines], grid_size=GRID))


def tidy(segments: Segments) -> Segments:
    """Noded linework in which a straight run between two junctions is one segment."""
    runs = shapely.line_merge(shapely.multilinestrings(shapely.linestrings(node(segments))))
    return segments_of(shapely.simplify(runs, 2 * GRID))


def faces(noded: Segments) -> np.ndarray:
    """The polygons into which noded linework cuts the plane, but for the unbounded one."""
    return shapely.get_parts(shapely.polygonize(shapely.linestrings(noded)))


def filled(polygons: np.ndarray) -> np.ndarray:
    """The connected parts of the union of `polygons`, without their holes."""
    parts = shapely.get_parts(shapely.union_all(polygons))
    return shapely.polygons(shapely.get_exterior_ring(parts))


def width(polygon: shapely.Polygon) -> float:
    """The diameter of the largest disc that fits in `polygon`."""
    return 2 * shapely.maximum_inscribed_circle(polygon, 0.01).length


def roomy(polygons: np.ndarray, narrowest: float) -> Mask:
    """Which `polygons` are mostly wider than `narrowest`, as a room is and a wall is not."""
    cores = shapely.buffer(polygons, -narrowest / 2, join_style="mitre")
    kept = shapely.area(shapely.buffer(cores, narrowest / 2, join_style="mitre"))
    return kept > shapely.area(polygons) / 2


def within(cells: np.ndarray, shape: shapely.Geometry | None) -> Mask:
    """Which `cells` lie in a shape whose edge cuts none of them."""
    return shapely.contains(shape, shapely.point_on_surface(cells))


def turns_round(ring: Segments) -> Mask:
    """The edges of a ring at which it turns left and right round, as at a wall's end."""
    way = directions(ring)
    before, after = np.roll(way, 1, axis=0), np.roll(way, -1, axis=0)
    return (cross(before, way) > 0.5) & (cross(way, after) > 0.5) & (dot(before, after) < -0.9)


def closing(shape: shapely.Geometry, gap: float) -> shapely.Geometry:
    """The shape with whatever is narrower than `gap` filled in."""
    return shape.buffer(gap / 2, join_style="mitre").buffer(-gap / 2, join_style="mitre")


def near(shapes: np.ndarray, others: Any, distance: float = TOUCH) -> Mask:
    """Which `shapes` lie within `distance` of any of `others`."""
    found = shapely.STRtree(shapes).query(np.array(others, object), "dwithin", distance)[1]
    return np.isin(np.arange(len(shapes)), found)


def along(segments: Segments, others: Segments) -> Mask:
    """Which `segments` lie along `others`, given that they were noded together."""
    return near(middles(segments), shapely.linestrings(others))


def neighbours(
    shapes: np.ndarray, segments: Segments, distance: float | Numbers
) -> tuple[Indices, Indices]:
    """The pairs (shape, segment) within `distance`, found in batches so as to stop at the limit."""
    tree = shapely.STRtree(shapely.linestrings(segments))
    found, count = [np.empty((2, 0), int)], 0
    reach = np.broadcast_to(distance, len(shapes))
    for start in range(0, len(shapes), 128):
        pairs = tree.query(shapes[start : start + 128], "dwithin", reach[start : start + 128])
        found.append(pairs + np.array([[start], [0]]))
        count += pairs.shape[1]
        if count > limits.PLAN_NEIGHBOURS:
            raise InputError(
                f"more than {limits.PLAN_NEIGHBOURS:,} pairs of lines cross or nearly touch, as "
                "in hatching; choose only the walls with --layers, and check --units"
            )
    first, second = np.concatenate(found, axis=1)
    return first, second


def junctions(segments: Segments) -> tuple[Indices, Indices]:
    """For the ends, in the order of `segments.reshape(-1, 2)`: their junction, and its degree."""
    ends = segments.reshape(-1, 2) @ np.array([1, 1j])
    _, junction, count = np.unique(ends, return_inverse=True, return_counts=True)
    return junction, count[junction]


def groups(count: int, first: Indices, second: Indices) -> Indices:
    """Labels for `count` items, equal for those that the pairs (first, second) connect."""
    links = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def pieces(noded: Segments) -> Indices:
    """Labels that are equal for segments that hang together."""
    junction, _ = junctions(noded)
    return groups(junction.max() + 1, junction[::2], junction[1::2])[junction[::2]]


def straighten(noded: Segments) -> Segments:
    """Merge the pieces of each straight line, across junctions too."""
    runs = shapely.line_merge(shapely.multilinestrings(shapely.linestrings(noded)))
    parts = segments_of(shapely.simplify(runs, TOUCH))
    first, second = neighbours(shapely.linestrings(parts), parts, GRID)
    heading = directions(parts)
    straight = np.abs(cross(heading[first], heading[second])) < 1e-3
    label = groups(len(parts), first[straight], second[straight])
    order = np.argsort(label, kind="stable")
    merged = []
    for members in np.split(order, np.flatnonzero(np.diff(label[order])) + 1) if len(order) else []:
        points = parts[members].reshape(-1, 2)
        reach = points @ heading[members[0]]
        line = points[[reach.argmin(), reach.argmax()]][None]
        bent = np.abs(cross(points - line[0, 0], directions(line))).max() > TOUCH
        merged.append(parts[members] if bent else line)
    return join(merged)


def without_holes(solid: shapely.Polygon) -> list[shapely.Polygon]:
    """Pieces that meet at the solid's own vertices, so that a scene merges them exactly."""
    if not solid.interiors:
        return [solid]
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(solid))
    order = np.argsort(shapely.get_x(shapely.centroid(triangles)))
    halves = [shapely.coverage_union_all(triangles[half]) for half in np.array_split(order, 2)]
    return [piece for part in shapely.get_parts(halves) for piece in without_holes(part)]
