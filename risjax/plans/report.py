"""The account of what an import kept and left out."""

from dataclasses import dataclass

import numpy as np
import shapely

from risjax.plans import lines
from risjax.plans.drawing import Drawing
from risjax.plans.floor import Floor


@dataclass(frozen=True)
class PlanReport:
    """What an import kept and left out. Lengths are in metres, areas in m²."""

    units: str
    level: str | None
    layers: dict[str, int]  # read as walls or glass, with their entity counts
    layers_left_out: dict[str, int]
    ignored: dict[str, int]  # what draws no wall (text, points, other levels), by kind
    size: tuple[float, float]  # of the floor
    free_area: float
    building_area: float  # within the shell and the crop: the floor, walls and sealed rooms
    segments_read: int  # on the chosen layers
    segments: int  # of the scene
    length_repeated: float  # drawn more than once, and merged
    length_left_out: float  # of walls that do not touch the floor
    length_unmountable: float  # glass, bridged gaps, the crop's edge and open air
    warnings: tuple[str, ...]


def account(
    drawing: Drawing,
    chosen: list[str],
    units: str,
    walls: lines.Segments,
    floor: Floor,
    warnings: list[str],
) -> PlanReport:
    """Compare the `walls` that were read, in metres, with the `floor` that came of them."""
    shape = shapely.Polygon(floor.outline, floor.polygons)
    area = shape.area - sum(np.pi * radius**2 for _, radius in floor.circles)
    merged = lines.node(walls)
    length = lines.lengths(merged)
    # Lines are cut short first, so that one that runs past the floor counts in part.
    step = max(0.25, length.sum() / 100_000)
    bits = lines.segments_of(shapely.segmentize(shapely.linestrings(merged), step))
    shapely.prepare(shape)
    touching = shapely.dwithin(shape, lines.middles(bits), 0.01)
    if not floor.enclosed:
        warnings = [
            *warnings,
            "the walls enclose nothing around the base station, so the floor ends at the crop, or "
            "else at the walls' convex hull; if they should, add layers or raise --max-gap",
        ]
    if area < 0.4 * floor.building_area:
        warnings = [
            *warnings,
            f"only {area / floor.building_area:.0%} of the building is connected to the base "
            "station, and the rest is sealed off; check in the preview whether it stands in a "
            "closed room, and if so move --base-station",
        ]
    width, depth = np.ptp(floor.outline, axis=0).round(4).tolist()
    counts = dict(sorted(drawing.entities.items()))
    edges = sum(map(len, [floor.outline, *floor.polygons, floor.walls, floor.bare]))
    return PlanReport(
        units=units,
        level=drawing.level,
        layers={name: count for name, count in counts.items() if name in chosen},
        layers_left_out={name: count for name, count in counts.items() if name not in chosen},
        ignored=dict(drawing.ignored.most_common()),
        size=(width, depth),
        free_area=round(float(area), 3),
        building_area=round(floor.building_area, 3),
        segments_read=sum(len(drawing.layers[name]) for name in chosen),
        segments=edges + len(floor.circles),
        length_repeated=round(max(0.0, float(lines.lengths(walls).sum() - length.sum())), 2),
        length_left_out=round(float(lines.lengths(bits[~touching]).sum()), 2),
        length_unmountable=round(float(lines.lengths(floor.bare).sum()), 2),
        warnings=tuple(warnings),
    )
