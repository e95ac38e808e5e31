"""What each edge of the floor is: its material, and whether a panel may hang on it."""

import numpy as np
import shapely

from risjax.floorplans import lines
from risjax.floorplans.drawing import AIR, GLASS, Substance
from risjax.floorplans.lines import Segments
from risjax.floorplans.repair.floor import Floor
from risjax.floorplans.repair.linework import Linework
from risjax.floorplans.repair.walls import PARALLEL


def substances(work: Linework) -> list[Substance | None]:
    """`None` is whatever the scene's default is."""
    return [*(one for _, one in work.opaque), None, *(one for _, one in work.glass), GLASS, AIR]


def finishes_of(edges: Segments, work: Linework, floor: Floor) -> np.ndarray:
    """[edges, 2] places in `substances`, for `edges` that lie along the floor's linework: of the
    nearest opaque wall, and of the glass, gap or open air that stands in for it, or -1."""
    unknown, last = len(work.opaque), len(substances(work)) - 1
    wall = _nearest_group(edges, [some for some, _ in work.opaque], default=unknown)
    # A gap in the shell is a window, and a mended crack is of its wall.
    is_drawn = lines.along(edges, work.walls.noded)
    cover = np.where(is_drawn, wall, last - floor.enclosed)
    if work.crop is not None:
        cropped = lines.along(edges, lines.segments_of(work.crop))
        cover[cropped & ~is_drawn] = last
    cover[lines.along(edges, work.walls.firm)] = -1
    pane = _nearest_group(edges, [some for some, _ in work.glass], default=len(work.glass))
    is_glass = lines.along(edges, work.walls.glass)
    return np.column_stack([wall, np.where(is_glass, unknown + 1 + pane, cover)])


def are_paired(
    bits: Segments, edge: lines.Indices, free: shapely.Geometry, thickness: float
) -> lines.Mask:
    """Which `bits` of the floor's edges have more floor within `thickness` behind them.

    They have the floor on their right. The tip of a sharp corner does not count.
    """
    filled = lines.closing(free, thickness + 0.01).buffer(-0.002)
    shapely.prepare(filled)
    thin = shapely.contains(filled, lines.middles(bits))
    way, middle = lines.directions(bits), bits.mean(axis=1)
    probes = np.stack([middle, middle + way[:, ::-1] * [-1, 1] * (thickness + 0.01)], axis=1)
    tree = shapely.STRtree(shapely.linestrings(bits))
    own, other = tree.query(shapely.linestrings(probes), "intersects")
    is_backed = np.isin(np.arange(len(bits)), own[lines.dot(way[own], way[other]) < -PARALLEL])
    stretch = np.cumsum((np.diff(edge, prepend=-1) != 0) | (thin != np.roll(thin, 1)))
    is_whole = np.bincount(edge, ~thin)[edge] == 0  # as the end of a wall is
    return thin & (is_whole | np.isin(stretch, stretch[is_backed]))


def _nearest_group(edges: Segments, groups: list[Segments], default: int) -> lines.Indices:
    """Of those that lie on each other, the last."""
    owner = np.repeat(np.arange(len(groups)), [len(some) for some in groups])
    if len(set(owner)) < 2 or not len(edges):
        return np.full(len(edges), owner[0] if len(owner) else default)
    tree = shapely.STRtree(shapely.linestrings(lines.join(groups)))
    found = owner[tree.nearest(lines.middles(edges))]
    for index, some in enumerate(groups):
        found[lines.along(edges, some)] = index
    return found
