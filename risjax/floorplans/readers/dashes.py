"""Dashed lines that were saved as their dashes, as in a plan made from a PDF."""

import numpy as np
import shapely

from risjax.floorplans import lines
from risjax.floorplans.lines import Segments, cross

_FEWEST = 6
_MOST_STROKES = 20_000  # of a layer; more are hatching


def find_dashes(drawn: Segments, longest: float) -> lines.Mask:
    """Which lines are lone strokes, up to `longest`, in a close and straight row of their like."""
    length, found = lines.lengths(drawn), np.zeros(len(drawn), bool)
    short = np.flatnonzero((length > 0) & (length <= longest))
    if len(short) < _FEWEST:
        return found
    lone = short[(lines.junctions(drawn)[1].reshape(-1, 2) == 1).all(axis=1)[short]]
    if not _FEWEST <= len(lone) <= _MOST_STROKES:
        return found
    strokes, size = drawn[lone], length[lone]
    ahead = strokes[:, 1] + (strokes[:, 1] - strokes[:, 0])
    reach = shapely.linestrings(np.stack([2 * strokes[:, 0] - strokes[:, 1], ahead], axis=1))
    a, b = shapely.STRtree(shapely.linestrings(strokes)).query(reach, "dwithin", size / 50)
    aside = cross(strokes[b] - strokes[a, :1], lines.directions(strokes)[a, None])
    in_line = np.abs(aside).max(axis=1) < size[a] / 50
    row = lines.groups(len(lone), a[in_line], b[in_line])
    found[lone] = np.bincount(row)[row] >= _FEWEST
    return found
