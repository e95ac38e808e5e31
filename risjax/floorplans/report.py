"""The account of what an import kept and left out."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import shapely

from risjax.files.scene import Scene
from risjax.floorplans import lines
from risjax.floorplans.drawing import Drawing
from risjax.floorplans.repair.floor import SMALL, Floor
from risjax.floorplans.repair.left_out import LeftOut
from risjax.floorplans.repair.linework import Linework

NOT_ENCLOSED = (
    "no closed floor was found: the walls enclose nothing around the base station, so the floor "
    "ends at the crop or at their convex hull; if they should, add layers or raise --max-gap"
)


@dataclass(frozen=True, kw_only=True)
class PlanReport:
    """What an import kept and left out. Lengths are in metres, areas in m²."""

    units: str
    level: str | None = None
    layers: dict[str, int] = field(default_factory=dict)  # walls and glass, with entity counts
    layers_left_out: dict[str, int] = field(default_factory=dict)
    ignored: dict[str, int] = field(default_factory=dict)  # text, points, other levels, by kind
    size: tuple[float, float]  # of the floor
    free_area: float
    building_area: float  # within the shell and the crop: the floor, walls and sealed rooms
    segments_read: int  # on the chosen layers
    segments: int  # of the scene
    length_repeated: float = 0.0  # drawn more than once, and merged
    length_left_out: float = 0.0  # of walls that do not touch the floor
    length_unmountable: float  # glass, bridged gaps, the crop's edge and open air
    warnings: tuple[str, ...] = ()
    left_out: tuple[dict[str, Any], ...] = ()  # floor: its cause, area, and the option for it


def account(
    drawing: Drawing,
    work: Linework,
    floor: Floor,
    scene: Scene,
    corner: lines.Point,
    left_out: list[LeftOut],
    advice: list[str],
) -> PlanReport:
    """Compare the walls that were read with the `scene`, whose origin is at their `corner`."""
    walls = lines.join(some for some, _ in [*work.opaque, *work.glass]) - corner
    merged = lines.node(walls)
    length = lines.lengths(merged)
    # Lines are cut short first, so that one that runs past the floor counts in part.
    step = max(0.25, length.sum() / 100_000)
    bits = lines.segments_of(shapely.segmentize(shapely.linestrings(merged), step))
    whole = [one.vertices for one in scene.polygons if one.top is one.bottom is None]
    solids = shapely.union_all([*map(shapely.Polygon, whole)])
    shape = shapely.Polygon(scene.outline) - solids
    shapely.prepare(shape)
    touching = shapely.dwithin(shape, lines.middles(bits), 0.01)
    warnings = [*work.warnings, *(one.warning() for one in left_out if one.area >= SMALL), *advice]
    warnings += [*drawing.doubts, *[NOT_ENCLOSED] * (not floor.enclosed)]
    counts = dict(sorted(drawing.entities.items()))
    return replace(
        account_of_scene(scene),
        level=drawing.level,
        layers={name: count for name, count in counts.items() if name in work.chosen},
        layers_left_out={name: count for name, count in counts.items() if name not in work.chosen},
        ignored=dict(drawing.ignored.most_common()),
        building_area=round(floor.building.area, 3),
        segments_read=sum(len(drawing.layers[name]) for name in work.chosen),
        length_repeated=round(max(0.0, float(lines.lengths(walls).sum() - length.sum())), 2),
        length_left_out=round(float(lines.lengths(bits[~touching]).sum()), 2),
        warnings=tuple(warnings),
        left_out=tuple(one.summary() for one in left_out),
    )


def account_of_scene(scene: Scene) -> PlanReport:
    """What the scene alone tells."""
    width, depth = np.ptp(scene.outline, axis=0).round(4).tolist()
    rings = [scene.outline, *(polygon.vertices for polygon in scene.polygons)]
    segments = sum(map(len, [*rings, scene.walls, scene.circles]))
    bare = np.reshape([(w.start, w.end) for w in scene.walls if not w.mountable], (-1, 2, 2))
    return PlanReport(
        units=scene.source.units if scene.source else "m",
        size=(width, depth),
        free_area=round(scene.free_area(), 3),
        building_area=round(shapely.Polygon(scene.outline).area, 3),
        segments_read=segments,
        segments=segments,
        length_unmountable=round(float(lines.lengths(bare).sum()), 2),
    )
