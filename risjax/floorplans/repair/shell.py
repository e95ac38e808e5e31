"""Finding a building's outer shell across the gaps of its doors and windows.

Every gap is bridged, inside and out. Whatever the walls then enclose is the building, and only the
bridges on its edge are kept, so inner doorways stay open.
"""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import Delaunay

from risjax.floorplans import lines
from risjax.floorplans.lines import Point, Segments
from risjax.floorplans.repair.bridges import (
    THICKEST,
    USUAL_GAP,
    Ends,
    are_posts,
    find_bridges,
    wall_ends,
)

_MOST = 0.8  # the share of the walls that makes an enclosure the building
_NARROWEST = 0.5  # metres, of a neck: a finer mesh along straight walls takes Qhull minutes


class Shell(NamedTuple):
    """The edge of a building."""

    outline: shapely.Polygon
    bridges: Segments  # the inner and outer faces of what fills its gaps
    others: np.ndarray  # polygons: whatever else the walls enclose, such as the next building


def enclosures(walls: Segments, ends: Ends, gap: float) -> tuple[np.ndarray, Segments]:
    """The bridges at the ends of the noded `walls`, and the linework with them."""
    bridges = find_bridges(walls, ends, gap)
    return bridges, lines.node(walls, lines.segments_of(bridges))


def find_shell(
    walls: Segments, station: Point, *, gap: float, thickness: float, indoors: np.ndarray
) -> Shell | None:
    """The shell around `station`, or else the one that holds most of the noded `walls`.

    There is none if the walls stand free. `indoors` are shapes that lie in no garden.
    """
    here = shapely.Point(station)
    cells = lines.faces(walls)
    solids = shapely.get_parts(shapely.union_all(cells[~shapely.intersects(cells, here)]))
    ends = wall_ends(walls, solids, thickness)
    bridges, closed = enclosures(walls, ends, gap)
    cells = lines.faces(closed)
    parts = lines.filled(cells)

    # Necks would also close the spaces between free-standing walls. They count only if the walls
    # then make a building.
    necked, more, wider = closed, cells, parts
    loose = ends.shapes()[~ends.stub]
    loose = loose[~lines.near(loose, bridges)]
    shallowest = 0.75 if gap <= USUAL_GAP else 0.3  # a building's inner corner has up to 0.25
    for widest in np.geomspace(gap / 4, gap, 5) if gap else ():
        # Posts at some distance from a building that is closed already stand in its garden.
        posts = float(widest) <= gap / 4 or not shapely.intersects(wider, here).any()
        if widest < _NARROWEST:
            continue
        if len(necks := _necks(necked, wider, widest, loose, shallowest, posts=posts)):
            necked = lines.node(necked, necks)
            wider = lines.filled(more := lines.faces(necked))
    if _shares(walls, wider).sum() >= _MOST:
        cells, parts = more, wider

    around = parts[shapely.intersects(parts, here)]
    if not len(around):
        missed = parts[_shares(walls, parts) >= _MOST]
        return Shell(missed[0], walls[:0], missed[:0]) if len(missed) else None
    outline = _within_fence(max(around, key=shapely.area), closed, walls, here, indoors)
    drawn_closed = lines.along(lines.segments_of(outline), walls).all()
    if not drawn_closed and _stand_free(walls, solids, outline, cells):
        return None
    others = shapely.get_parts(shapely.difference(parts, outline))
    return Shell(outline, lines.segments_of(bridges[_on_edge(bridges, outline)]), others)


def _stand_free(
    walls: Segments, solids: np.ndarray, outline: shapely.Polygon, cells: np.ndarray
) -> bool:
    """Whether `outline` is a mere nook among thick walls, of which many border on no room."""
    middles, share = lines.middles(walls), lines.lengths(walls) / lines.lengths(walls).sum()
    if share[lines.near(middles, [outline])].sum() >= 0.6:
        return False
    rooms = cells[~shapely.is_empty(shapely.buffer(cells, -THICKEST / 2))]
    apart = lines.near(middles, solids) & ~lines.near(middles, rooms, THICKEST)
    return bool(share[apart].sum() > 1 - _MOST)


def _shares(walls: Segments, parts: np.ndarray) -> lines.Numbers:
    """The share of the walls' length that each part holds, if it is wide enough to be a room."""
    part, wall = shapely.STRtree(lines.middles(walls)).query(parts, "dwithin", lines.TOUCH)
    length = lines.lengths(walls)
    roomy = shapely.area(parts) > shapely.length(parts) * THICKEST / 2
    return roomy * np.bincount(part, length[wall], len(parts)) / length.sum()


def _on_edge(bridges: np.ndarray, outline: shapely.Polygon) -> lines.Mask:
    """Which bridges run along the outline, rather than just end on it."""
    edge = shapely.linestrings(lines.segments_of(outline))
    found = lines.near(bridges, edge)
    for index in np.flatnonzero(found):
        sides = lines.segments_of(bridges[index])
        long = lines.lengths(sides) > 0.5 * lines.lengths(sides).max()
        found[index] = shapely.dwithin(lines.middles(sides[long]), outline.exterior, 0.01).any()
    return found


def _within_fence(
    outline: shapely.Polygon,
    closed: Segments,
    walls: Segments,
    here: shapely.Point,
    indoors: np.ndarray,
) -> shapely.Polygon:
    """The building, if `outline` is only a fence or a sheet's frame that stands clear of it."""
    label = lines.pieces(closed)
    fence = np.isin(label, label[lines.along(closed, lines.segments_of(outline))])
    cells = lines.faces(closed[~fence])
    parts, middles = lines.filled(cells), lines.middles(walls)
    within = lines.near(middles, [outline])
    for inner in parts[shapely.intersects(parts, here)]:
        gaps, outer_gaps = (_gaps(one, walls) for one in (inner, outline))
        holds_most = lines.near(middles, [inner]).sum() >= _MOST * within.sum()
        # A house has several rooms, and more ways in than its fence, unless that is mere posts.
        # A fence has no rooms along it.
        rooms = _rooms(cells[shapely.covers(inner, cells)])
        is_house = rooms > 1 >= _rooms(lines.faces(closed[fence]))
        is_house &= len(gaps) > len(outer_gaps) or outer_gaps.sum() > _MOST * outline.length
        is_garden = not shapely.intersects(indoors, outline - inner.buffer(THICKEST / 2)).any()
        if len(gaps) > 1 and is_garden and (holds_most or is_house):  # a hall's room has one door
            return _within_fence(inner, closed[~fence], walls, here, indoors)
    return outline


def _rooms(cells: np.ndarray) -> int:
    return int(lines.roomy(cells, THICKEST).sum())


def _gaps(outline: shapely.Polygon, walls: Segments) -> lines.Numbers:
    """The widths of the stretches that are not drawn."""
    edges = lines.segments_of(outline)
    return lines.lengths(edges[~lines.along(edges, walls)])


def _necks(
    closed: Segments,
    parts: np.ndarray,
    widest: float,
    ends: np.ndarray,
    shallowest: float,
    *,
    posts: bool,
) -> Segments:
    """Lines across the ways in, up to `widest`, that lead to a room and not to a mere recess.

    These are the gaps that no wall points across: at corners, in curves, at a corridor's end.
    Between two `ends` of walls, a room may be as little as `shallowest` times as deep as wide.
    """
    inside = lines.near(lines.middles(closed), parts)
    edge = closed[~inside | lines.along(closed, lines.segments_of(parts))]
    if not posts:
        piece = lines.pieces(edge)
        edge = edge[~are_posts(edge, piece)[piece]]
    mouths = _mouths(edge, widest) if len(edge) else edge
    mouths = mouths[~lines.along(mouths, edge) & ~lines.near(lines.middles(mouths), parts)]
    if not len(mouths):
        return mouths
    pockets = lines.faces(lines.node(edge, mouths))
    pocket, mouth = shapely.STRtree(lines.middles(mouths)).query(pockets, "dwithin", lines.TOUCH)
    keep = np.zeros(len(mouths), bool)
    jambs = shapely.points(mouths.reshape(-1, 2))
    framed = lines.near(jambs, ends, 0.02).reshape(-1, 2).all(axis=1)
    for index in np.unique(pocket[shapely.area(pockets[pocket]) > 2]):
        own = mouth[pocket == index]
        sizes = lines.lengths(mouths[own])
        deep = pockets[index].area > (shallowest if framed[own].all() else 4) * sizes.sum() ** 2
        keep[own] |= deep or lines.width(pockets[index]) > 1.15 * sizes.max()
    return mouths[keep]


def _mouths(edge: Segments, widest: float) -> Segments:
    """Where a flood from outside stops, if it passes only between points over `widest` apart."""
    step = max(widest / 4, lines.lengths(edge).sum() / 200_000)
    dense = shapely.segmentize(shapely.linestrings(edge), step)
    points = np.unique(shapely.get_coordinates(dense), axis=0)
    frame = shapely.box(*points.min(axis=0) - 2 * widest - 1, *points.max(axis=0) + 2 * widest + 1)
    mesh = Delaunay(np.concatenate([shapely.get_coordinates(frame)[:4], points]))
    # Side k of a triangle lies opposite its corner k, and towards its neighbour k.
    sides = mesh.points[mesh.simplices[:, [[1, 2], [2, 0], [0, 1]]]].reshape(-1, 2, 2)
    count = len(mesh.simplices)
    own, other = np.repeat(np.arange(count), 3), mesh.neighbors.ravel() % (count + 1)
    wide = lines.lengths(sides) > widest
    label = lines.groups(count + 1, own[wide], other[wide])
    flooded = label == label[count]
    return sides[flooded[own] & ~flooded[other]]
