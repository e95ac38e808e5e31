"""Mending walls as they are drawn: hollow, cracked, and with doors that are only marked."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from risjax.plans import lines
from risjax.plans.drawing import Opening
from risjax.plans.lines import Segments, cross, dot

_PARALLEL = 0.94  # the cosine of 20°
_CRACK = 0.05  # a loose end this near to any line was meant to touch it


class Walls(NamedTuple):
    """Linework that blocks sight."""

    noded: Segments  # all of it
    firm: Segments  # where a panel may hang,
    glass: Segments  # unless this lies there too


def mend(opaque: Segments, glass: Segments, *, thickness: float) -> Walls:
    """Merge repeats, close cracks, and cap the hollow between lines up to `thickness` apart."""
    both = lines.join([opaque, glass])
    lines.neighbours(shapely.linestrings(both), both, 0.0)  # refuses too many crossings in time
    opaque, glass = lines.tidy(opaque), lines.tidy(glass)
    drawn = lines.node(opaque, glass)
    caps, patches = _links(drawn, thickness)
    return Walls(lines.node(drawn, caps, patches), lines.join([opaque, caps]), glass)


def _links(segments: Segments, thickness: float) -> tuple[Segments, Segments]:
    """Short lines from segments' ends: across to a parallel line, and ahead over a crack."""
    ends = segments.reshape(-1, 2)
    heading, length = lines.directions(segments), lines.lengths(segments)
    junction, degree = lines.junctions(segments)
    # The many short pieces of a curve need not look far, unless the curve ends there.
    reach = np.where(
        degree == 1, max(thickness, _CRACK), np.minimum(thickness, 4 * length.repeat(2))
    )
    end, other = lines.neighbours(shapely.points(ends), segments, reach)
    apart = (junction[end] != junction[2 * other]) & (junction[end] != junction[2 * other + 1])
    end, other = end[apart], other[apart]

    start, way = segments[other, 0], heading[other]
    own = np.clip(dot(segments[end // 2] - start[:, None], way[:, None]), 0, length[other, None])
    foot = start + way * own[np.arange(len(end)), end % 2, None]
    link = foot - ends[end]
    distance = np.hypot(*link.T)
    outward = heading[end // 2] * np.where(end % 2, 1, -1)[:, None]
    forward = dot(link, outward) / np.maximum(distance, 1e-12)

    loose = degree[end] == 1
    beside = (np.abs(dot(outward, way)) > _PARALLEL) & (np.abs(forward) < 0.35)
    # Between closed shapes only a long slit is a hollow: not the room behind a column.
    slit = np.ptp(own, axis=1) > 2 * distance
    hollow = loose | slit | (degree[2 * other] == 1) | (degree[2 * other + 1] == 1)
    cap = beside & hollow
    patch = loose & ~cap & ((forward > 0.5) | ((distance < _CRACK) & (forward > -0.5)))

    # Each end keeps its shortest link to the left, to the right and ahead.
    slot = 3 * end + np.where(patch, 2, cross(outward, link) > 0)
    order = np.flatnonzero(cap | patch)
    order = order[np.argsort(distance[order], kind="stable")]
    best = order[np.unique(slot[order], return_index=True)[1]]
    links = np.stack([ends[end[best]], foot[best]], axis=1)
    return links[cap[best]], links[patch[best]]


def cut_openings(
    opaque: Segments, openings: Sequence[Opening], *, thickness: float
) -> tuple[Segments, Segments]:
    """The walls without their marked doors and windows, and the windows' glass."""
    if not openings or not len(opaque):
        return opaque, opaque[:0]
    shapes, heading = shapely.linestrings(opaque), lines.directions(opaque)
    tree = shapely.STRtree(shapes)
    holes: dict[int, list[tuple[shapely.Polygon, bool]]] = {}
    for point, width, is_door in openings:
        for host in tree.query_nearest(shapely.Point(point), max(thickness, _CRACK))[:1]:
            # The hole goes through both faces of the wall, but spares walls that meet it.
            reach = heading[host] * width / 2
            axis = shapely.LineString([point - reach, point + reach])
            hole = axis.buffer(max(thickness, _CRACK), cap_style="flat")
            for wall in tree.query(hole, "intersects"):
                if abs(heading[wall] @ heading[host]) > _PARALLEL:
                    holes.setdefault(wall, []).append((hole, is_door))
    panes = []
    for wall, found in holes.items():
        doors = shapely.union_all([hole for hole, is_door in found if is_door])
        windows = shapely.union_all([hole for hole, is_door in found if not is_door])
        panes.append((shapes[wall] - doors) & windows)
        shapes[wall] = shapes[wall] - doors - windows
    return lines.segments_of(shapes), lines.segments_of(np.array(panes, dtype=object))
