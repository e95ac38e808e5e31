"""Doors and windows, however they are marked, cut into the walls. Lengths are in metres."""

from collections.abc import Callable

import numpy as np
import shapely

from risjax.floorplans import lines
from risjax.floorplans.drawing import DOOR, GLASS, Drawing, Substance
from risjax.floorplans.lines import Segments, dot
from risjax.floorplans.options import Options
from risjax.floorplans.repair.swings import find_swings
from risjax.floorplans.repair.walls import CRACK, PARALLEL

Group = tuple[Segments, Substance | None]
"""Lines, with what they are made of if that is known."""

_NARROWEST = 0.3  # a shorter line is the edge of a leaf
_SWINGS = (
    "doors' leaves and swings among the walls were left out, so that the doorways are open; "
    "--closed-doors keeps them"
)


def fit_openings(
    drawing: Drawing,
    options: Options,
    to_metres: Callable[[np.ndarray], np.ndarray],
    opaque: list[Group],
    glass: list[Group],
    doors: list[Group],
) -> tuple[list[Group], list[Group], list[str]]:
    """The opaque lines and the glass, with doors open or shut and windows glazed; and warnings."""
    reach, whole = max(options.wall_thickness, CRACK), lines.join(some for some, _ in opaque)

    def marked(*, is_door: bool) -> Segments:
        marks = [one for one in drawing.openings if one.is_door == is_door]
        points = to_metres(np.reshape([one.point for one in marks], (-1, 2)))
        return _spans(whole, points, np.array([one.width for one in marks]), reach)

    if drawing.is_drafted:
        doors = [(find_swings(some)[1], one) for some, one in doors]
    doors = [(some[lines.lengths(some) > _NARROWEST], one) for some, one in doors]
    warnings: list[str] = []
    # A door on a layer that the user has chosen is a wall.
    walls = lines.join(some for some, _ in [*opaque, *glass] if len(drawing.doorways))
    chosen = {line.tobytes() for line in walls}
    drawn = lines.join(d[None] for d in to_metres(drawing.doorways) if d.tobytes() not in chosen)
    if options.closed_doors:
        opaque = [*opaque, (drawn, DOOR), *doors]
    else:
        spans = [drawn, marked(is_door=True), *(some for some, _ in doors)]
        if drawing.is_drafted:
            swings = [(some, one, *find_swings(some)) for some, one in opaque]
            opaque = [(some[~symbols], one) for some, one, symbols, _ in swings]
            spans.append(lines.join(doorways for *_, doorways in swings))
            warnings = [_SWINGS] if len(spans[-1]) else []
        opaque = [(_cut(some, lines.join(spans), reach)[0], one) for some, one in opaque]
        glass = [(_cut(some, drawn, reach)[0], one) for some, one in glass]
    windows = marked(is_door=False)
    cuts = [(*_cut(some, windows, reach), one) for some, one in opaque]
    panes = lines.join(taken for _, taken, _ in cuts)
    return [(rest, one) for rest, _, one in cuts], [*glass, (panes, GLASS)], warnings


def _spans(walls: Segments, points: lines.Points, widths: lines.Numbers, reach: float) -> Segments:
    """The stretches of wall that doors or windows take, which are marked as points near one."""
    tree = shapely.STRtree(shapely.linestrings(walls))
    mark, host = tree.query_nearest(shapely.points(points), reach, all_matches=False)
    half = lines.directions(walls[host]) * widths[mark, None] / 2
    return np.stack([points[mark] - half, points[mark] + half], axis=1)


def _cut(walls: Segments, spans: Segments, reach: float) -> tuple[Segments, Segments]:
    """The walls without the stretches along `spans`, and those stretches.

    A hole goes through both faces of a wall, but spares the walls that meet it.
    """
    shapes = shapely.linestrings(walls)
    holes = shapely.buffer(shapely.linestrings(spans), reach, cap_style="flat")
    hole, wall = shapely.STRtree(shapes).query(holes, "intersects")
    parallel = np.abs(dot(lines.directions(walls[wall]), lines.directions(spans[hole]))) > PARALLEL
    hole, wall, taken = hole[parallel], wall[parallel], []
    for index in np.unique(wall):
        gone = shapely.union_all(holes[hole[wall == index]])
        taken.append(shapes[index] & gone)
        shapes[index] -= gone
    return lines.segments_of(shapes), lines.segments_of(np.array(taken, dtype=object))
