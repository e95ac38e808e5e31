"""Closing the slits that rounded coordinates leave where walls are meant to meet."""

from typing import Any

import numpy as np
import shapely

from risjax.geometry.room import ON_WALL

_ALONGSIDE = 0.5  # metres; a wall that stays this long beside another lies on it, as a window does
_PASSES = 3  # since moving a wall's end may open a slit for one that ends on it


def seated(polygons: list[shapely.Polygon], outline: shapely.Polygon) -> list[shapely.Polygon]:
    """The polygons, with each corner that is within 5 mm of the outline moved onto it."""
    corners, owners = shapely.get_coordinates(polygons, return_index=True)
    points, rim = shapely.points(corners), outline.exterior
    shapely.prepare([rim, outline])
    short = shapely.dwithin(rim, points, ON_WALL) & shapely.contains(outline, points)
    short &= ~shapely.dwithin(rim, points, _rounding(outline))
    corners[short] = shapely.get_coordinates(shapely.shortest_line(rim, points[short]))[::2]
    moved = {i: shapely.Polygon(corners[owners == i]) for i in np.unique(owners[short])}
    return [moved[i] if i in moved and moved[i].is_valid else p for i, p in enumerate(polygons)]


def joined(
    walls: np.ndarray,
    outline: shapely.Polygon,
    polygons: list[shapely.Polygon],
    circles: np.ndarray,
) -> np.ndarray:
    """The walls [W, 2, 2], with each end that is within 5 mm of something moved onto it."""
    rings = [shapely.get_coordinates(shape) for shape in (outline, *polygons)]
    edges = np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])
    lines, rounding = np.concatenate([walls, edges]), _rounding(outline)
    for _ in range(_PASSES * bool(len(walls))):
        ends = shapely.points(lines[: len(walls)]).ravel()
        end, line = shapely.STRtree(shapely.linestrings(lines)).query(ends, "dwithin", ON_WALL)
        is_apart = ~shapely.dwithin(ends[end], shapely.linestrings(lines[line]), rounding)
        near = np.split(line, np.searchsorted(end, np.arange(1, len(ends))))
        short = np.unique(end[is_apart & ~_alongside(lines, end, line)])
        if not sum(_close(lines, len(walls), one, near[one], rounding) for one in short):
            break
    return _into_circles(lines[: len(walls)], circles, rounding)


def _close(lines: np.ndarray, walls: int, end: int, near: np.ndarray, rounding: float) -> bool:
    """Move an end, with the ends that it is joined to, onto the nearest of the lines `near` it."""
    place = lines.reshape(-1, 2)[end].copy()
    is_joined = (np.linalg.norm(lines[near] - place, axis=2) <= rounding) & (near < walls)[:, None]
    sizes = np.linalg.norm(lines[near, 1] - lines[near, 0], axis=1)
    if (sizes[is_joined.any(axis=1)] <= 2 * ON_WALL).any():  # such a wall could shrink to nothing
        return False
    others = near[~is_joined.any(axis=1)]
    others = shapely.linestrings(lines[others[~_alongside(lines, end, others)]])
    tip = shapely.LineString([place, _back_from(lines, end, 2 * ON_WALL)])
    if not len(others) or shapely.dwithin(others, tip, rounding).any():  # it touches or crosses
        return False
    nearest = others[shapely.distance(others, shapely.Point(place)).argmin()]
    rows, sides = np.nonzero(is_joined)
    lines[near[rows], sides] = shapely.shortest_line(nearest, shapely.Point(place)).coords[0]
    return True


def _alongside(lines: np.ndarray, end: Any, other: np.ndarray) -> np.ndarray:
    """Whether the wall of each end runs along the other line."""
    behind = shapely.points(_back_from(lines, end, _ALONGSIDE))
    return shapely.dwithin(shapely.linestrings(lines[other]), behind, ON_WALL)


def _back_from(lines: np.ndarray, end: Any, metres: float) -> np.ndarray:
    """The point so far along a wall from one of its ends, which are counted two for each wall."""
    here, there = (lines.reshape(-1, 2)[i] for i in (end, end ^ 1))
    size = np.linalg.norm(there - here, axis=-1, keepdims=True)
    return here + (there - here) * metres / np.maximum(size, metres)


def _into_circles(walls: np.ndarray, circles: np.ndarray, rounding: float) -> np.ndarray:
    ends = walls.reshape(-1, 2)
    reach = shapely.STRtree(shapely.points(ends)).query(
        shapely.points(circles[:, :2]), "dwithin", circles[:, 2] + ON_WALL
    )
    for (*centre, radius), end in zip(circles[reach[0]], reach[1], strict=True):
        if (distance := np.hypot(*(ends[end] - centre))) > radius + rounding:
            ends[end] = centre + (ends[end] - centre) * (radius - rounding) / distance
    return ends.reshape(walls.shape)


def _rounding(outline: shapely.Polygon) -> float:
    """A gap that no ray finds, since the kernels keep farther than this from every wall."""
    return 5e-7 * np.abs(outline.bounds).max()
