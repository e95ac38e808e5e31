"""Mending walls as they are drawn: hollow, and cracked."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from risjax.floorplans import lines
from risjax.floorplans.lines import Segments, cross, dot

PARALLEL = 0.94  # the cosine of 20°
CRACK = 0.05  # a loose end this near to any line was meant to touch it


class Walls(NamedTuple):
    """Linework that blocks sight."""

    noded: Segments  # all of it
    firm: Segments  # where a panel may hang,
    glass: Segments  # unless this lies there too


def mend(groups: Sequence[Segments], glass: Segments, *, thickness: float) -> Walls:
    """Merge repeats, close cracks, and cap the hollow between lines up to `thickness` apart.

    Where the opaque `groups` meet in a straight line, it stays in pieces.
    """
    both = lines.join([*groups, glass])
    lines.neighbours(shapely.linestrings(both), both, 0.0)  # refuses too many crossings in time
    opaque, glass = lines.join(map(lines.tidy, groups)), lines.tidy(glass)
    drawn = lines.node(opaque, glass)
    caps, patches = _links(drawn, thickness)
    return Walls(lines.node(drawn, caps, patches), lines.join([opaque, caps]), glass)


def _links(segments: Segments, thickness: float) -> tuple[Segments, Segments]:
    """Short lines from segments' ends: across to a parallel line, and ahead over a crack."""
    ends = segments.reshape(-1, 2)
    heading, length = lines.directions(segments), lines.lengths(segments)
    junction, degree = lines.junctions(segments)
    # The many short pieces of a curve need not look far, unless the curve ends there.
    joined = np.minimum(thickness, 4 * length.repeat(2))
    reach = np.where(degree == 1, max(thickness, CRACK), joined)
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
    beside = (np.abs(dot(outward, way)) > PARALLEL) & (np.abs(forward) < 0.35)
    # Between closed shapes only a long slit is a hollow: not the room behind a column.
    slit = np.ptp(own, axis=1) > 2 * distance
    hollow = loose | slit | (degree[2 * other] == 1) | (degree[2 * other + 1] == 1)
    cap = beside & hollow
    patch = loose & ~cap & ((forward > 0.5) | ((distance < CRACK) & (forward > -0.5)))

    # Each end keeps its shortest link to the left, to the right and ahead.
    slot = 3 * end + np.where(patch, 2, cross(outward, link) > 0)
    order = np.flatnonzero(cap | patch)
    order = order[np.argsort(distance[order], kind="stable")]
    best = order[np.unique(slot[order], return_index=True)[1]]
    links = np.stack([ends[end[best]], foot[best]], axis=1)
    return links[cap[best]], links[patch[best]]
