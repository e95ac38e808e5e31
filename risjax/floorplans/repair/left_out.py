"""Floor that an import leaves out, and the option that would bring it in."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from risjax.floorplans import lines
from risjax.floorplans.lines import Point
from risjax.floorplans.options import Options
from risjax.floorplans.repair.floor import SMALL, Floor, StationError, find_floor, rooms_among
from risjax.floorplans.repair.linework import Linework

CLOSED, NEARLY, APART = "closed rooms", "nearly enclosed", "apart from this building"
THICKEST_SHELL = 1.7  # metres: a narrower cell may be the inside of a wall
TILES = "closed cells are alike, as tiles or a grid are"
_GENEROUS = 30  # metres: a wider gap is no window


@dataclass(frozen=True)
class LeftOut:
    """Floor that is not in the scene."""

    cause: str
    option: str  # that brings it in
    parts: list[shapely.Polygon]  # in metres

    @property
    def area(self) -> float:
        return float(sum(part.area for part in self.parts))

    def summary(self) -> dict[str, Any]:
        return {"cause": self.cause, "area": round(self.area, 3), "option": self.option}

    def warning(self) -> str:
        size = f"{self.area:,.1f} m²"
        if self.cause == CLOSED:
            return (
                f"{size} is left out in rooms that have no doors to this floor "
                f"({len(self.parts)} of them); {self.option} brings them in"
            )
        if self.cause == NEARLY:
            return f"{size} is nearly enclosed, but left out; if it is indoors, give {self.option}"
        return (
            f"{size} is enclosed apart from this building, and left out: a scene holds one "
            "building. The report has a point of it, for a scene of its own"
        )


def find_left_out(work: Linework, floor: Floor, station: Point, options: Options) -> list[LeftOut]:
    has_gaps = floor.enclosed and not work.is_closed
    found = _nearly_enclosed(work, floor, station, options) if has_gaps else []
    if len(floor.closed_rooms) and not options.keep_closed_rooms:
        found.insert(0, LeftOut(CLOSED, "--keep-closed-rooms", list(floor.closed_rooms)))
    if len(floor.others):
        point = point_in(max(floor.others, key=shapely.area), work)
        found.append(LeftOut(APART, f"--base-station {point}", list(floor.others)))
    return found


def misplaced_station(work: Linework, floor: Floor, station: Point) -> list[str]:
    """A warning if the base station is shut in one plain room, beside a larger floor."""
    own = floor.reached
    larger = [room for room in floor.closed_rooms if room.area > 1.5 * own.area]
    is_passage = own.length**2 > 25 * own.area or shapely.contains_xy(work.walkways, *station)
    if is_passage or not larger:
        return []
    best = max(larger, key=shapely.area)
    return [
        f"the base station stands in a closed room of {own.area:,.1f} m²; "
        f"--base-station {point_in(best, work)} gives a floor of {best.area:,.1f} m²"
    ]


def thick_walls_among(floor: Floor, thickness: float) -> list[str]:
    """A warning if closed cells are long and narrow, and run round the building's edge."""
    cells = floor.closed_rooms[~lines.roomy(floor.closed_rooms, THICKEST_SHELL)]
    cells = cells[lines.near(cells, [floor.building.boundary])]
    widths = 2 * shapely.area(cells) / shapely.length(cells)
    is_wall = shapely.length(cells) > 12 * widths
    if shapely.area(cells[is_wall]).sum() < SMALL:
        return []
    needed = math.ceil(10 * max(thickness, 1.2 * widths[is_wall].max()) + 0.5) / 10
    return [
        f"{shapely.area(cells[is_wall]).sum():,.1f} m² of the closed rooms may be the inside of "
        f"thick walls; if so, give --wall-thickness {needed:g}"
    ]


def tiles_among(floor: Floor) -> list[str]:
    """A warning if many closed cells are small and alike."""
    areas = shapely.area(floor.closed_rooms)
    small = areas[areas < floor.building.area / 200]
    counts = np.unique(np.log(small).round(2), return_counts=True)[1]
    if counts.max(initial=0) < 50:
        return []
    return [
        f"{counts.max()} {TILES}; these block like walls, "
        "so leave their layers out, or move the walls to one of their own in a CAD program"
    ]


def open_point(region: shapely.Polygon, walls: lines.Segments) -> Point:
    """The point of `region` that is farthest from its edge and from the `walls`."""
    drawn = shapely.linestrings(walls)
    shapely.prepare(region)
    inner = drawn[shapely.contains_properly(region, lines.middles(walls))]
    free = region - shapely.union_all(shapely.buffer(inner, 0.01, quad_segs=1))
    circle = shapely.maximum_inscribed_circle(free if free.area else region, 0.05)
    return shapely.get_coordinates(circle)[0]


def point_in(region: shapely.Polygon, work: Linework) -> str:
    return " ".join(work.frame.spell(open_point(region, work.walls.noded)))


def _nearly_enclosed(
    work: Linework, floor: Floor, station: Point, options: Options
) -> list[LeftOut]:
    """What a larger --max-gap adds, with a value that was tried and does."""
    known = shapely.union_all([floor.building, *floor.others])
    walls = lines.middles(work.walls.noded)
    if (shapely.multilinestrings(work.walls.noded).convex_hull - known).area < SMALL:
        return []
    outside = walls[~lines.near(walls, [known], 0.01)]

    def gained(gap: float) -> tuple[np.ndarray, np.ndarray]:
        """The new floor that adjoins the old, and new closed rooms with walls of their own."""
        try:
            wider = find_floor(work, station, gap=gap, thickness=options.wall_thickness)
        except StationError:
            wider = floor
        wider = wider if wider.enclosed else floor
        new = (shapely.difference(some, known) for some in ([wider.reached], wider.closed_rooms))
        parts = map(shapely.get_parts, new)
        reached, closed = (rooms_among(x, work, options.wall_thickness) for x in parts)
        return reached, closed[lines.near(closed, outside)]

    widest = min(100, max(_GENEROUS, 2 * math.ceil(options.max_gap)))
    reached, closed = gained(widest)
    area = shapely.area([*reached, *closed]).sum()
    if area < SMALL:
        return []
    least = math.floor(options.max_gap)
    while widest - least > 1:
        gap = (least + widest) // 2
        enough = shapely.area(np.concatenate(gained(gap))).sum() > 0.95 * area
        least, widest = (least, gap) if enough else (gap, widest)
    also = " --keep-closed-rooms" * bool(len(closed) and not options.keep_closed_rooms)
    return [LeftOut(NEARLY, f"--max-gap {widest:g}{also}", [*reached, *closed])]
