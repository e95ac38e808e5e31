"""Doors as architects draw them: a leaf that stands open, and the arc of its swing."""

from collections.abc import Iterator
from itertools import compress, pairwise

import numpy as np
import shapely

from risjax.floorplans import lines
from risjax.floorplans.lines import Points, Segments, cross, dot

_NARROWEST, _WIDEST = 0.5, 1.4  # metres, of a leaf
_PLAY = 0.08  # how far a leaf's edges may be from the radius that it stands on


def find_swings(drawn: Segments) -> tuple[lines.Mask, Segments]:
    """Which lines belong to a door's symbol, and the doorway that each door would shut."""
    length, shapes = lines.lengths(drawn), shapely.linestrings(drawn)
    tree, symbol, doorways = shapely.STRtree(shapes), np.zeros(len(drawn), bool), []
    for arc in _curves(drawn[length < _NARROWEST]):
        if (hinge := _hinge(arc)) is None:
            continue
        radii = np.array([[hinge, arc[0]], [hinge, arc[-1]]])
        along = [tree.query(line.buffer(_PLAY), "contains") for line in shapely.linestrings(radii)]
        has_leaf = [(length[found] > 0.8 * lines.lengths(radii)[0]).any() for found in along]
        if not any(has_leaf):
            continue  # a rounded corner
        symbol[tree.query(shapely.LineString(arc).buffer(2 * lines.TOUCH), "contains")] = True
        symbol[np.concatenate([*compress(along, has_leaf)])] = True
        # With a threshold there are two radii, and the doorway is the one that ends at a wall.
        ends = drawn[~symbol].reshape(-1, 2) if all(has_leaf) else np.empty((0, 2))
        gaps = [np.hypot(*(ends - tip).T).min(initial=np.inf) for tip in radii[:, 1]]
        doorways.append(radii[[int(np.argmin(gaps)) if all(has_leaf) else has_leaf.index(False)]])
    return symbol, lines.join(doorways)


def _curves(short: Segments) -> Iterator[Points]:
    """The runs of at least four pieces that bend gently."""
    pieces = np.unique(short.round(4), axis=0)
    runs = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(pieces)))
    for run in runs[shapely.get_num_points(runs) > 4] if len(pieces) else ():
        points = shapely.get_coordinates(run)
        way = lines.directions(lines.chain(points))
        corners = [0, *np.flatnonzero(dot(way[:-1], way[1:]) < 0.9) + 1, len(way)]
        yield from (points[a : b + 1] for a, b in pairwise(corners) if b - a > 3)


def _hinge(arc: Points) -> lines.Point | None:
    """The centre of an arc that is as wide as a door, and about a quarter turn or less."""
    a, b = arc[len(arc) // 2] - arc[0], arc[-1] - arc[0]
    if abs(cross(a, b)) < 1e-3:
        return None
    centre = arc[0] + np.linalg.solve([a, b], [a @ a / 2, b @ b / 2])
    radius = np.hypot(*(arc - centre).T)
    fits = np.ptp(radius) < 0.03 and _NARROWEST <= radius[0] <= _WIDEST
    return centre if fits and lines.lengths(lines.chain(arc)).sum() < 2 * radius[0] else None
