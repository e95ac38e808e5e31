"""From a map's spaces to walls: a room has them all round, and an open area only where all ends."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np
import shapely

from risjax.floorplans import lines
from risjax.floorplans.drawing import Drawing
from risjax.floorplans.lines import Segments
from risjax.floorplans.readers.roles import Kind, Role

_SEAM = 0.1  # metres between open areas that were meant to touch


class Shape(NamedTuple):
    role: Role
    strokes: list[Segments]


def with_spaces(drawing: Drawing, shapes: list[Shape], metre: float, *, indoors: bool) -> Drawing:
    """The drawing with the lines of these shapes. `metre` is that length in their units."""

    def of(*kinds: Kind) -> list[Shape]:
        return [shape for shape in shapes if shape.role.kind in kinds]

    spaces = _area(of(Kind.OPEN, Kind.VOID, Kind.WALL, Kind.LEVEL) if indoors else [])
    if not spaces.is_empty:
        core, is_ground = spaces.buffer(-metre), drawing.level in (None, "0")
        shapes = [_unless_foreign(shape, spaces, core, is_ground) for shape in shapes]
    walls, areas = of(Kind.WALL, Kind.SOLID, Kind.LEVEL, Kind.FOOTPRINT), of(Kind.OPEN, Kind.VOID)
    used = {role.layer for role, _ in walls + areas}
    others = of(Kind.OTHER) + [door for door in of(Kind.DOOR) if door.role.layer not in used]
    parts: dict[str, list[Segments]] = defaultdict(list)
    for role, strokes in [*walls, *others, *_ends_of(areas, walls, metre)]:
        parts[role.layer] += strokes
    layers = {name: lines.join(some) for name, some in parts.items() if sum(map(len, some))}
    entities = Counter(role.layer for role, _ in [*walls, *others, *areas])

    # A door to a courtyard leads out of the building.
    yards = _yards(of(Kind.LEVEL, Kind.FOOTPRINT, Kind.OPEN) if indoors else [], spaces)
    doorways = lines_of(of(Kind.DOOR))
    warnings = list(drawing.warnings)
    if of(Kind.VOID):
        warnings.append("what is open to the level below blocks nothing, and so counts as floor")
    footprints = _area(of(Kind.FOOTPRINT))
    if areas and (footprints - spaces).area > footprints.area / 4:
        warnings.append(
            "much of the building has no space mapped on this level; open areas have no walls, "
            "so whatever adjoins them counts as floor"
        )
    return replace(
        drawing,
        layers=layers,
        entities=Counter({name: entities[name] for name in layers}),
        aside=dict.fromkeys(sorted(layers.keys() - used), ""),
        materials={role.layer: role.material for role, _ in shapes if role.material},
        doorways=doorways[~shapely.dwithin(yards, lines.middles(doorways), metre / 2)],
        openings=[
            one
            for one in drawing.openings
            if not (one.is_door and shapely.dwithin(yards, shapely.Point(one.point), metre / 2))
        ],
        solid=_area(of(Kind.SOLID)) | yards,
        walkways=_area(of(Kind.OPEN)),
        warnings=warnings,
    )


def lines_of(shapes: Iterable[Shape]) -> Segments:
    segments = lines.join(stroke for shape in shapes for stroke in shape.strokes)
    return segments[lines.lengths(segments) > 0]


def _unless_foreign(
    shape: Shape, spaces: shapely.Geometry, core: shapely.Geometry, is_ground: bool
) -> Shape:
    """Sets aside the outline of a neighbour, or of a storey that does not fit these spaces."""
    if shape.role.kind != Kind.FOOTPRINT:
        return shape
    own = _area([shape])
    fits = (own & spaces).area > own.area * (0.02 if is_ground else 0.5)
    if fits and not core.intersects(own.boundary):
        return shape
    return Shape(Role(Kind.OTHER, "other buildings"), shape.strokes)


def _ends_of(areas: list[Shape], walls: list[Shape], metre: float) -> list[Shape]:
    """The stretches of the open areas' edges at which the mapped floor ends, and no wall is."""
    if not areas:
        return []
    mapped = lines.closing(_area(areas + walls), _SEAM * metre)
    rim = lines.segments_of(shapely.segmentize(mapped, max(0.2 * metre, mapped.length / 200_000)))
    rim = rim[~lines.near(lines.middles(rim), shapely.linestrings(lines_of(walls)), 1e-3 * metre)]
    tree = shapely.STRtree([shapely.multilinestrings(lines_of([shape])) for shape in areas])
    edge, area = tree.query_nearest(lines.middles(rim), _SEAM * metre, all_matches=False)
    runs = {
        i: shapely.line_merge(shapely.multilinestrings(rim[edge[area == i]]))
        for i in np.unique(area)
    }
    return [
        Shape(areas[i].role, [lines.segments_of(run.simplify(1e-5 * metre))])
        for i, run in runs.items()
    ]


def _yards(shapes: list[Shape], spaces: shapely.Geometry) -> shapely.Geometry:
    """The shapes' holes in which no space is mapped."""
    parts = shapely.get_parts([_area([shape]) for shape in shapes] or shapely.Polygon())
    holes = [shapely.Polygon(ring) for part in parts for ring in getattr(part, "interiors", ())]
    empty = [hole for hole in holes if (hole & spaces).area < hole.area / 10]
    return shapely.union_all([shapely.Polygon(), *empty])


def _area(shapes: list[Shape]) -> shapely.Geometry:
    """What the shapes' rings enclose, less their holes."""
    areas = []
    for shape in shapes:
        rings = [s[:, 0] for s in shape.strokes if len(s) > 2 and (s[0, 0] == s[-1, 1]).all()]
        parts = [
            shapely.make_valid(shapely.Polygon(ring), method="structure", keep_collapsed=False)
            for ring in rings
        ]
        areas.append(reduce(shapely.symmetric_difference, parts, shapely.Polygon()))
    return shapely.union_all([shapely.Polygon(), *areas])
