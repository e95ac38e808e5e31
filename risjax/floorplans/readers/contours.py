"""From the ragged edge of some pixels to few, straight segments. Lengths are in pixels."""

from itertools import pairwise
from typing import Any

import contourpy
import numpy as np
import shapely
from jaxtyping import Bool

from risjax import limits
from risjax.errors import InputError
from risjax.floorplans import lines
from risjax.floorplans.lines import Points, Segments, cross

Pixels = Bool[np.ndarray, "rows columns"]  # the first row is the lowest


def slack(scale: float) -> float:
    """For pixels of this many metres."""
    return max(1.3, 0.03 / scale)


def straight_rings(mask: Pixels, slack: float) -> list[Points]:
    """Closed rings around the mask, which stray by about `slack` from its edge at most."""
    padded = np.pad(mask, 1)
    edges = sum(np.count_nonzero(np.diff(padded, axis=axis)) for axis in (0, 1))
    _check_count(int(edges), limits.PLAN_SEGMENTS, "pixel edges")
    boxes = [np.flatnonzero(padded.any(axis=axis)) for axis in (0, 1)]
    if not edges:
        return []
    (left, right), (low, high) = ((some[0] - 1, some[-1] + 2) for some in boxes)
    traced: Any = contourpy.contour_generator(z=padded[low:high, left:right], line_type="Separate")
    rings = [np.add(ring, [left - 0.5, low - 0.5]) for ring in traced.lines(0.5)]
    _check_count(len(rings), limits.PIXEL_SHAPES, "separate shapes")
    pieces = [_pieces(ring, slack) for ring in rings]
    axis = _main_axis([piece for ring in pieces for piece in ring])
    found = [_fitted(ring, axis, slack) for ring in pieces]
    return [np.vstack([ring, ring[:1]]) for ring in found if len(ring) > 2]


def _check_count(count: int, limit: int, things: str) -> None:
    if count > limit:
        raise InputError(
            f"has more than the limit of {limit:,} {things}, as a photograph or a noisy scan has; "
            "clean it, or crop it"
        )


def _pieces(ring: Points, slack: float) -> list[Points]:
    """The ring in runs that are each nearly straight. It starts at a corner."""
    ring = np.roll(ring[:-1], -np.hypot(*(ring[:-1] - ring.mean(axis=0)).T).argmax(), axis=0)
    far = np.hypot(*(ring - ring[0]).T).argmax()
    found = []
    for half in (ring[: far + 1], np.vstack([ring[far:], ring[:1]])):
        line = shapely.LineString(half).simplify(slack, preserve_topology=False)
        kept = shapely.get_coordinates(line)
        cuts = np.flatnonzero(np.isin(half @ [1, 1j], kept @ [1, 1j]))
        found += [half[a : b + 1] for a, b in pairwise(cuts)]
    return found


def _heading(piece: Points) -> complex:
    """Of the line that fits best, without the ends, which turn the corners."""
    core = (piece[1:-1] if len(piece) > 4 else piece) @ [1, 1j]
    way = np.exp(0.5j * np.angle(np.sum((core - core.mean()) ** 2)))
    return complex(way * np.sign((way.conjugate() * (core[-1] - core[0])).real or 1))


def _main_axis(pieces: list[Points]) -> complex:
    """The direction that most walls run along or across."""
    ways, weights = np.array([*map(_heading, pieces)]) ** 4, np.array([*map(len, pieces)]) ** 2.0
    mean = np.sum(ways * weights)
    mean = np.sum((ways * weights)[np.abs(np.angle(ways / (mean or 1))) < 0.2]) or mean
    angle = np.angle(mean) / 4
    return complex(np.exp(1j * angle * (abs(angle) * np.sqrt(weights.max()) > 1)))


def _fitted(pieces: list[Points], axis: complex, slack: float) -> Points:
    """The corners at which the pieces' lines meet."""
    ring = shapely.LineString(np.concatenate(pieces))
    # A piece that only rounds a corner leaves that to its neighbours.
    long = [piece for piece in pieces if np.ptp(piece, axis=0).max() > 2 * slack]
    fits = [_line(piece, axis, slack) for piece in (long if len(long) > 1 else pieces)]
    corners = [
        corner
        for before, after in zip(fits[-1:] + fits[:-1], fits, strict=True)
        for corner in _joint(before, after, ring, slack)
    ]
    line = shapely.LineString([*corners, corners[0]]).simplify(0.2, preserve_topology=False)
    return shapely.get_coordinates(line)[:-1]


def _joint(
    before: Points, after: Points, ring: shapely.LineString, slack: float
) -> list[lines.Point]:
    """The corner between two lines, or the square step or end between two that are parallel."""
    a, b = lines.directions(np.stack([before, after]))
    gap = np.hypot(*(after[0] - before[1]))
    if abs(cross(a, b)) > 1e-6:
        meeting = before[0] + a * cross(after[0] - before[0], b) / cross(a, b)
        is_close = np.hypot(*(meeting - (before[1] + after[0]) / 2)) < 2 * slack + gap / 2
        if is_close and shapely.dwithin(ring, shapely.Point(meeting), slack):
            return [meeting]
    if abs(a @ b) < 0.9:
        return [before[1], after[0]]
    ends = before[1] @ a, after[0] @ a
    reach = max(ends) if a @ b < 0 else sum(ends) / 2
    return [point + a * (reach - point @ a) for point in (before[1], after[0])]


def _line(piece: Points, axis: complex, slack: float) -> Points:
    """The two ends of a piece's line, along the main axes if most of it stays that close."""
    points, way = piece @ [1, 1j], _heading(piece)
    square = axis * 1j ** round(np.angle(way / axis) / (np.pi / 2))
    aside = (points / square).imag
    if np.quantile(np.abs(aside - np.median(aside)), 0.9) <= 0.8 * slack:
        way = square
    local = points / way
    along = local[[0, -1]].real + np.array([0, 1e-6])
    ends = (along + 1j * np.median(local.imag)) * way
    return np.stack([ends.real, ends.imag], axis=1)


def segments(rings: list[Points]) -> Segments:
    return lines.join(map(lines.chain, rings))
