"""Carrying each wall straight on across the door or window at which it stops."""

from typing import NamedTuple

import numpy as np
import shapely

from risjax.floorplans import lines
from risjax.floorplans.lines import Segments, cross, dot

THICKEST = 1.2  # metres: no column is wider, nor a wall unless the user says so
_ASTRAY = 0.06  # how far out of line the two sides of a gap may be
_NICK = 0.015  # an edge this short is a slip of the pen, or the end of a pane
_DOOR = 1.5
USUAL_GAP, _WINDOW = 6.0, 12.0  # a smaller --max-gap holds for windows too


class Ends(NamedTuple):
    """Places where a wall stops."""

    faces: Segments  # of no length for a wall that is a single line
    heading: lines.Points
    stub: lines.Mask  # so short that it may be a pilaster

    def shapes(self) -> np.ndarray:
        return shapely.convex_hull(shapely.multipoints(self.faces))


def find_bridges(walls: Segments, ends: Ends, gap: float) -> np.ndarray:
    """Shapely shapes that fill the gaps, up to `gap` wide, at the ends of the noded `walls`."""
    far = gap if gap < USUAL_GAP else max(gap, _WINDOW)
    tree = shapely.STRtree(shapely.linestrings(walls))
    spans = [_span(tree, face, heading, far) for face, heading, _ in zip(*ends, strict=True) if gap]
    found = [index for index, span in enumerate(spans) if span]
    if not found:
        return np.empty(0, object)
    shapes, landings = np.array([span for span in spans if span], object).T
    faces = ends.shapes()
    starts, heading = faces[found], ends.heading[found]

    def meets(places: np.ndarray, others: np.ndarray, ways: lines.Points) -> tuple[np.ndarray, ...]:
        own, other = shapely.STRtree(others).query(places, "dwithin", 0.2)
        return own, dot(heading[own], ways[other])

    # A wall that ends opposite another, or opposite a stub, is sure. Of the rest, a porch's post
    # does not join the house, and an end at the side of a window is a corner and points at nothing.
    each = np.arange(len(found))
    own, cosine = meets(landings, faces, ends.heading)
    answered = np.isin(each, own[cosine < -0.9])
    piece = lines.pieces(walls)
    small, source = are_posts(walls, piece), piece[tree.nearest(starts)]
    joins = small[source] & ~small[piece[tree.nearest(landings)]]
    post = joins & ~np.isin(source, source[joins & answered])
    width = shapely.distance(starts, landings)
    usual = np.array(shapes)
    usual[~answered & (width > gap + _NICK)] = None
    own, cosine = meets(starts, usual, heading)
    corner = np.isin(each, own[np.abs(cosine) < 0.5]) & (width > _DOOR)
    window = answered & ~small[source] & ~small[piece[tree.nearest(landings)]]
    sure = window | ((width <= gap + _NICK) & (answered | ~(post | corner)))
    return shapely.get_parts(shapes[sure & ~ends.stub[found]])


def wall_ends(walls: Segments, solids: np.ndarray, thickness: float) -> Ends:
    tips, way = walls.reshape(-1, 2), lines.directions(walls)
    free = lines.junctions(walls)[1] == 1
    free[free] = ~lines.near(shapely.points(tips[free]), solids)
    faces = [np.stack([tips[free], tips[free]], axis=1)]
    headings = [np.stack([-way, way], axis=1).reshape(-1, 2)[free]]
    stubs = [np.zeros(free.sum(), bool)]

    # A thick wall ends in a short edge at which its boundary turns right round.
    for ring in shapely.get_rings(shapely.orient_polygons(shapely.simplify(solids, 0.005))):
        edges = lines.segments_of(ring)
        edges = edges[lines.lengths(edges) > _NICK]
        way, length = lines.directions(edges), lines.lengths(edges)
        before, after = np.roll(way, 1, axis=0), np.roll(way, -1, axis=0)
        flank = np.maximum(np.roll(length, 1), np.roll(length, -1))
        found = lines.turns_round(edges) & (length <= max(thickness, THICKEST))
        # The side of a short pier turns round too, but is longer than the end next to it.
        span = np.where(found, length, np.inf)
        found &= length < 1.5 * np.minimum(np.roll(span, 1), np.roll(span, -1))
        stubs.append((flank < 0.45 * length)[found])
        faces.append(edges[found])
        headings.append(lines.directions(np.stack([after[found], before[found]], axis=1)))
        hairpin = dot(way, after) < -0.999
        faces.append(edges[hairpin][:, [1, 1]])
        headings.append(way[hairpin])
        stubs.append(np.zeros(hairpin.sum(), bool))
    return Ends(lines.join(faces), np.concatenate(headings), np.concatenate(stubs))


def _span(
    walls: shapely.STRtree, face: lines.Points, heading: lines.Point, gap: float
) -> tuple[shapely.Geometry, shapely.Point] | None:
    """The bridge from one wall's end to the first thing ahead, and where it lands."""
    middle = face.mean(axis=0)
    half = abs(cross(heading, face[1] - face[0])) / 2
    clear = np.abs((face - middle) @ heading).max() + _NICK
    ahead = np.array([clear, gap + clear, gap + clear, clear])[:, None] * heading
    aside = np.array([1, 1, -1, -1])[:, None] * (half + _ASTRAY) * heading[::-1] * [-1, 1]
    lane = shapely.polygons(middle + ahead + aside)
    met = walls.geometries[walls.query(lane, "intersects")]
    gaps = shapely.distance(met, shapely.points(middle))
    met = met[gaps <= gaps.min(initial=np.inf) + 2 * (half + _ASTRAY + clear)]  # for speed
    points = shapely.get_coordinates(met & lane)
    if not len(points):
        return None
    ahead, aside = (points - middle) @ heading, np.abs(cross(heading, points - middle))
    first = np.argmin(ahead + 0.01 * aside)
    if ahead[first] < clear + lines.TOUCH:
        return None
    far = face + heading * (ahead[first] - (face - middle) @ heading)[:, None]
    bridge, landing = shapely.MultiPoint([*face, *far]).convex_hull, shapely.Point(points[first])
    if shapely.dwithin(met, bridge, lines.GRID / 1000).any():
        return bridge, landing
    if half < lines.TOUCH:
        return shapely.LineString([middle, points[first]]), landing
    return shapely.GeometryCollection([bridge, shapely.shortest_line(bridge, landing)]), landing


def are_posts(walls: Segments, label: lines.Indices) -> lines.Mask:
    """Which of the labelled pieces of wall are no larger than a column."""
    low, high = np.full((2, label.max() + 1, 2), [[[np.inf]], [[-np.inf]]])
    np.minimum.at(low, label, walls.min(axis=1))
    np.maximum.at(high, label, walls.max(axis=1))
    return (high - low).max(axis=1) <= THICKEST
