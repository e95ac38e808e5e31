"""From a drawing and the user's choices to mended walls, in metres."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from risjax import limits
from risjax.errors import InputError
from risjax.floorplans import lines
from risjax.floorplans.drawing import (
    AIR,
    DOOR,
    GLASS,
    Drawing,
    Substance,
    list_layers,
    match_layers,
    passed_over,
)
from risjax.floorplans.heights import Piece, raised, with_heights
from risjax.floorplans.lines import Point, Segments
from risjax.floorplans.options import Options
from risjax.floorplans.repair.openings import Group, fit_openings
from risjax.floorplans.repair.walls import Walls, mend
from risjax.floorplans.units import Unit, check_size, metres_per_unit


@dataclass(frozen=True)
class Frame:
    """Metres from a place by the walls, so that coordinates far from the origin lose nothing."""

    anchor: Point
    scale: Point

    @classmethod
    def near(cls, place: Point, walls: Segments, unit: Unit) -> "Frame":
        corners = walls.reshape(-1, 2)
        anchor = corners[np.abs(corners - place).sum(axis=1).argmin()]
        if unit != "deg":
            anchor = anchor.round()  # so that round numbers in the drawing stay on the grid
        return cls(anchor, metres_per_unit(unit, float(anchor[1])))

    def to_metres(self, points: np.ndarray) -> np.ndarray:
        return (points - self.anchor) * self.scale

    def shape(self, shape: shapely.Geometry | None) -> shapely.Geometry | None:
        return None if shape is None else shapely.transform(shape, self.to_metres)

    def spell(self, point: Point) -> list[str]:
        """A point in the drawing's coordinates, to the nearest 10 cm or better."""
        digits = max(0, int(np.ceil(np.log10(self.scale.max() / 0.1))))
        return [f"{value:.{digits}f}" for value in self.anchor + point / self.scale]


@dataclass(frozen=True)
class Linework:
    """The chosen lines, in metres."""

    frame: Frame
    chosen: list[str]  # the layers
    opaque: list[Group]
    glass: list[Group]  # and open air
    walls: Walls
    crop: shapely.Polygon | None
    solid: shapely.Geometry | None
    walkways: shapely.Geometry | None
    is_closed: bool
    furniture: list[tuple[Piece, Substance | None]]
    warnings: list[str]


def choose_layers(drawing: Drawing, options: Options) -> tuple[list[str], list[str], list[str]]:
    """The names of the layers of walls, of glass, and of doors."""
    if drawing.is_drafted and not options.layers and not options.glass:
        alone = "Everything is on one layer, so any floor tiles or furniture will block like walls."
        raise InputError(
            "choose the layers that hold walls with --layers (names, or patterns such as "
            "'*wall*'); `risjax import PLAN` alone suggests them.\n"
            f"{list_layers(drawing)}" + f"\n{alone}" * (len(drawing.layers) == 1)
        )
    glass = match_layers(drawing, options.glass, option="--glass")
    doors = match_layers(drawing, options.doors, option="--doors")
    names = match_layers(drawing, options.layers, option="--layers")
    if not options.layers and not drawing.is_drafted:
        names = [name for name in drawing.layers if name not in drawing.aside]
    own = {name: drawing.materials.get(name, {}) for name in names}
    clear = [n for n, one in own.items() if one == AIR or one.get("name") == "glass"]
    glass += [name for name in clear if name not in glass]
    names = [name for name in names if name not in glass + doors]
    if not len(drawn_on(drawing, names + glass)):
        mend = "give the outer walls no --heights" if options.heights else "choose other --layers"
        raise InputError(f"the chosen lines have no length, seen from above; {mend}")
    return names, glass, [name for name in doors if name not in glass]


def make_linework(drawing: Drawing, options: Options, place: Point) -> Linework:
    """The walls around `place`, which is in the drawing's coordinates."""
    unit = options.unit or drawing.units
    drawing, low = with_heights(drawing, options.heights, metres_per_unit(unit or "m", place[1]))
    names, glass_names, door_names = choose_layers(drawing, options)
    chosen = sorted({*names, *glass_names, *low})
    if options.closed_doors:
        door_names += [n for n in drawing.aside if n in drawing.materials and n not in chosen]
    if drawing.in_pixels and options.scale is None:
        raise InputError("a picture has no size; give the metres of one pixel with --scale")
    drawn, window = drawn_on(drawing, chosen), options.window
    seen = drawn if window is None else clip(drawn, window)
    warnings = drawing.warnings + passed_over(drawing, options.layers, chosen)
    if not drawing.is_measured:
        warnings += check_size(seen if len(seen) > 3 else drawn, unit, given=bool(options.unit))
    frame = Frame.near(place, drawn, unit or "m")
    crop = frame.shape(window)
    region = _region(frame.to_metres(drawn), frame.to_metres(place), crop)

    def in_metres(layers: Sequence[str]) -> Segments:
        return clip(frame.to_metres(drawn_on(drawing, layers)), region)

    if (count := len(in_metres(chosen))) > limits.PLAN_WALL_SEGMENTS:
        raise InputError(
            f"the chosen layers have {count:,} line segments, more than the limit of "
            f"{limits.PLAN_WALL_SEGMENTS:,}; choose fewer with --layers, or a part with --crop"
        )
    made_of = _materials(drawing, options, chosen + door_names)

    def alike(layers: list[str], usual: Substance | None) -> list[Group]:
        """The layers' lines in groups of one material."""
        groups: dict[str, list[str]] = {}
        for name in layers:
            groups.setdefault(repr(made_of.get(name)), []).append(name)
        return [(in_metres(some), made_of.get(some[0]) or usual) for some in groups.values()]

    opaque, glass, doors = alike(names, None), alike(glass_names, GLASS), alike(door_names, DOOR)
    opaque, glass, notes = fit_openings(drawing, options, frame.to_metres, opaque, glass, doors)
    thickness = 0 if drawing.is_exact else options.wall_thickness
    walls = mend([some for some, _ in opaque], lines.join(s for s, _ in glass), thickness=thickness)
    known = frame.shape(drawing.solid), frame.shape(drawing.walkways)
    made_of = dict.fromkeys(glass_names, GLASS) | made_of
    pieces = [
        (x._replace(shape=frame.shape(x.shape)), made_of.get(x.layer))
        for x in drawing.furniture
        if x.layer in chosen
    ]
    warnings += notes + raised(drawing, names)
    drawn_parts = frame, chosen, opaque, glass, walls, crop
    return Linework(*drawn_parts, *known, drawing.is_closed, pieces, warnings)


def drawn_on(drawing: Drawing, names: Sequence[str]) -> Segments:
    """The sound lines of these layers, in the drawing's coordinates."""
    segments = lines.join(drawing.layers[name] for name in names)
    segments = segments[(np.abs(segments) < 1e15).all(axis=(1, 2))]
    return segments[lines.lengths(segments) > 0]


def clip(segments: Segments, box: shapely.Polygon) -> Segments:
    low, high = np.reshape(box.bounds, (2, 2))
    inside = ((segments >= low) & (segments <= high)).all(axis=(1, 2))
    touching = ((segments.max(axis=1) >= low) & (segments.min(axis=1) <= high)).all(axis=1)
    cut = shapely.linestrings(segments[touching & ~inside]) & box
    return lines.join([segments[inside], lines.segments_of(cut)])


def _materials(drawing: Drawing, options: Options, used: list[str]) -> dict[str, Substance]:
    made_of = dict(drawing.materials)
    for pattern, substance in options.material:
        found = match_layers(drawing, [pattern], option="--material")
        if not set(found) & set(used):
            raise InputError(
                f"--material: the layer '{found[0]}' is not chosen; add it to --layers"
            )
        made_of |= dict.fromkeys(found, substance)
    return made_of


def _region(walls: Segments, place: Point, crop: shapely.Polygon | None) -> shapely.Polygon:
    """Where the walls matter. A crop through a building needs the rest, to tell in from out."""
    reach = shapely.box(*place - limits.SCENE_METRES, *place + limits.SCENE_METRES)
    if crop is None:
        return reach
    nearby = clip(walls, reach)
    cuts = shapely.intersects(shapely.linestrings(nearby), crop.exterior).any()
    return reach if cuts and len(nearby) <= limits.PLAN_WALL_SEGMENTS else crop & reach
