"""What a plan's layers hold, its units, and a point of its open floor: likely, not sure."""

import re

import numpy as np
import shapely

from risjax.errors import InputError
from risjax.floorplans import lines
from risjax.floorplans.drawing import Drawing, own_name
from risjax.floorplans.lines import Point, Segments
from risjax.floorplans.options import Options
from risjax.floorplans.repair.bridges import THICKEST, wall_ends
from risjax.floorplans.repair.floor import Floor, StationError, find_floor, rooms_among
from risjax.floorplans.repair.left_out import THICKEST_SHELL, open_point
from risjax.floorplans.repair.linework import Linework
from risjax.floorplans.repair.shell import enclosures
from risjax.floorplans.repair.swings import find_swings
from risjax.floorplans.units import METRES, check_size, likely_sizes, without_strays


def _any_of(inside: str, whole: str) -> re.Pattern[str]:
    """Parts of a name, and words that count only on their own."""
    parts, words = ("|".join(x.split()) for x in (inside, whole))
    return re.compile(rf"{parts}|(?<![^\W\d_])({words})(?![^\W\d_])")


_WALLS = _any_of(
    "wall partition column pillar w[aä]nd st[uü]tze cloison poteau pared tabique parete pilast "
    "стен 墙 牆 柱 壁 벽",
    "cols? murs? muros? muri pilar(es)? muur muren",
)
_GLASS = _any_of("glas glaz cr[iy]stal curtain vitr vidri verre vetr стекл 玻璃 幕墙", "cwall")
_WINDOWS = _any_of("window fenster fen[eê]tre ventana finestr janela окн 窗 窓", "wind? wndw")
_DOORS = _any_of("door puerta двер 门 門 扉", "t[uü]e?r(en)? portes? portas? deur(en)?")
_NOT_BUILT = _any_of(
    "text anno dimens hatch patt label symbol found footer footing stem demol above below overhead "
    "furn fixt equip grid axis axes roof ceil elevation title frame defpoints tile flooring "
    "garden fence retaining landscape",
    "dims? notes? iden tags? site demo fndn ovhd cntr",
)


def likely_layers(drawing: Drawing) -> list[dict[str, list[str]]]:
    """Those of walls, of glass and of doors by their names, and then the next likely choices."""
    names = {n: own_name(n).casefold() for n in drawing.layers if n not in drawing.aside}
    built = {n: text for n, text in names.items() if not _NOT_BUILT.search(text)}
    doors = [n for n, x in built.items() if _DOORS.search(x) and not re.search("(in|out)door", x)]
    glass = [n for n, text in built.items() if _GLASS.search(text) and n not in doors]
    windows = [n for n, text in built.items() if _WINDOWS.search(text)]
    rest = [name for name in built if name not in doors + glass + windows]
    walls = [n for n in rest if _WALLS.search(built[n])] or rest or [*(names or drawing.layers)]
    choices = [
        (walls, glass),
        (walls, glass + windows),
        *(([*walls, n], glass) for n in rest[:6]),
        (walls + rest, glass + windows),
    ]
    return [
        {"layers": [*a], "glass": [*b], "doors": sorted({*doors} - {*b})}
        for a, b in dict.fromkeys(tuple(tuple(sorted({*x})) for x in pair) for pair in choices)
    ]


def likely_units(
    drawing: Drawing, walls: Segments, doors: Segments
) -> tuple[str | None, list[str]]:
    """The declared ones unless size or doors deny them, or else the best guess; and any doubt."""
    try:
        is_sound = not check_size(walls, drawing.units, given=False)
    except InputError:
        is_sound = False
    if drawing.is_measured or (is_sound and not drawing.is_drafted):
        return drawing.units, []
    walls = without_strays(walls)
    sizes, gap = likely_sizes(np.ptp(walls.reshape(-1, 2), axis=0)), _usual_gap(walls)
    drawn = lines.join([doors, walls])[:20_000]
    has_doors = {name: len(find_swings(drawn * METRES[name])[1]) > 0 for name in sizes}

    def score(name: str) -> float:
        oddness = abs(np.log(gap * METRES[name] / 0.15)) if gap else 0
        prior = (name == drawing.units) - 0.6 * (name in ("in", "ft")) - (name in ("dm", "yd"))
        bulk = abs(np.log(sizes[name].max() / 25))
        return float(3 * has_doors[name] + prior - 1.5 * oddness - bulk)

    best, declared = max(sizes, key=score, default=None), drawing.units or ""
    if best is None or best == declared:
        return drawing.units, []
    if not is_sound or (has_doors[best] and not has_doors.get(declared)):
        return best, [f"--units {best} is a guess; check the size that it gives"]
    thick = (gap or 0.15) * METRES[declared]
    doubt = f"its walls seem {thick:.2g} m thick; if they are not, try --units {best}"
    return declared, [doubt] * (not 0.05 < thick < 0.48)


def likely_floor(work: Linework, options: Options) -> Point | None:
    """Of a few wide places in the largest building, the one whose floor has the most wall."""
    walls, thickness = work.walls.noded, options.wall_thickness
    cells = lines.faces(walls)
    is_room = lines.roomy(cells, max(THICKEST, thickness))
    solids = shapely.get_parts(shapely.union_all(cells[~is_room]))
    cells = lines.faces(enclosures(walls, wall_ends(walls, solids, thickness), options.max_gap)[1])

    def attempt(room: shapely.Polygon) -> list[tuple[Point, Floor]]:
        point = open_point(room, walls)
        try:
            return [(point, find_floor(work, point, gap=options.max_gap, thickness=thickness))]
        except StationError:
            return []

    def merit(floor: Floor, point: Point) -> float:
        length = lines.lengths(walls[lines.near(lines.middles(walls), [floor.reached], 0.01)]).sum()
        if shapely.contains_xy(work.walkways, *point):
            return float(2 * length)
        is_roomy = lines.roomy(np.array([floor.reached]), THICKEST_SHELL)[0]
        return float(length if is_roomy else length / 5)

    tried: list[tuple[Point, Floor]] = []
    hull = shapely.multipoints(walls.reshape(-1, 2)).convex_hull
    for outline in [*sorted(lines.filled(cells), key=shapely.area)[-1:], hull]:
        for room in _longest_rooms(outline, work, thickness):
            if not any(floor.reached.contains(room.point_on_surface()) for _, floor in tried):
                tried += attempt(room)
    if not tried:
        return None
    point, floor = max(tried, key=lambda one: merit(one[1], one[0]))
    # That may be a garden. Then a room of the house gives a smaller building.
    rooms = rooms_among(cells[lines.within(cells, floor.building)], work, thickness)
    is_own = shapely.contains_xy(rooms, *point)
    yard = shapely.polygons(shapely.get_exterior_ring(rooms[is_own]))
    inner = rooms[lines.near(shapely.point_on_surface(rooms), yard, 0) & ~is_own]
    for other in attempt(max(inner, key=shapely.area)) if len(inner) and floor.enclosed else ():
        if other[1].building.area < 0.9 * floor.building.area:
            return other[0]
    return point


def _longest_rooms(
    outline: shapely.Polygon, work: Linework, thickness: float
) -> list[shapely.Polygon]:
    outline = outline & work.crop if work.crop else outline
    cells = lines.faces(lines.node(work.walls.noded, lines.segments_of(outline)))
    rooms = rooms_among(cells[lines.within(cells, outline)], work, thickness)
    return sorted(rooms, key=lambda room: -room.length)[:3]


def _usual_gap(walls: Segments) -> float | None:
    """Between the two faces of a wall, if most long lines have a second one close by."""
    length = lines.lengths(walls)
    long = walls[np.argsort(-length)[: min(300, (len(walls) + 1) // 2)]]
    way, offset = lines.directions(long), long.mean(axis=1)[:, None] - long[None, :, 0]
    along, across = lines.dot(offset, way[None]), np.abs(lines.cross(offset, way[None]))
    size = lines.lengths(long)
    beside = (np.abs(way @ way.T) > 0.999) & (along > 0) & (along < size) & (across > 1e-4 * size)
    gaps = np.where(beside & (across < 0.2 * size[:, None]), across, np.inf).min(axis=1)
    return float(np.median(gaps[gaps < np.inf])) if (gaps < np.inf).mean() > 0.4 else None
