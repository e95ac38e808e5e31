"""From a floor plan on disk to a scene, with an account of what was kept."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import shapely

from risjax.checks.calls import checked
from risjax.checks.values import Label, Name, label
from risjax.errors import InputError, PlanRemark, blaming, remark
from risjax.files.scene import Scene
from risjax.floorplans import lines
from risjax.floorplans.drawing import Drawing, printable
from risjax.floorplans.furnishing import furnished_scene
from risjax.floorplans.heights import read_heights
from risjax.floorplans.lines import Point, Segments
from risjax.floorplans.options import ByLayer, Numbers, Options, numbers
from risjax.floorplans.readers.mitsuba import exported_scene
from risjax.floorplans.readers.sources import locate, read_plan
from risjax.floorplans.repair import left_out as losses
from risjax.floorplans.repair.finishes import substances
from risjax.floorplans.repair.floor import StationError, find_floor
from risjax.floorplans.repair.linework import drawn_on, make_linework
from risjax.floorplans.repair.shapes import make_shapes
from risjax.floorplans.report import PlanReport, account, account_of_scene
from risjax.floorplans.tables import scene_tables
from risjax.settings import SETTINGS


@dataclass(frozen=True, eq=False)
class ImportedPlan:
    """The answer of `import_plan`. Its geometry is in the scene's coordinates, in metres.

    Attributes:
        scene: The `Scene`.
        report: What was kept and left out. It has the `units`, the `level`, the floor's `size`, its
            `free_area` and the `building_area` in m², the `layers`, `layers_left_out` and `ignored`
            entities, the `segments_read` and `segments` kept, the `length_repeated`,
            `length_left_out` and `length_unmountable` of walls, the `warnings`, and the floor that
            is `left_out`, with its cause and the option that brings it in.
        chosen_lines: [segments, 2, 2] the lines of the layers that block.
        other_lines: [segments, 2, 2] the lines of the other layers.
        left_out: The shape of each of `report.left_out`.
        crop: The part that was kept, or `None`.
        files: All files that were read.
    """

    scene: Scene
    report: PlanReport
    chosen_lines: Segments
    other_lines: Segments
    left_out: list[shapely.Geometry] = field(default_factory=list)
    crop: shapely.Polygon | None = None
    files: list[Path] = field(default_factory=list)


@checked()
def import_plan(
    path: str | Path,
    *,
    base_station: Numbers | None,
    layers: Sequence[Label] = (),
    glass: Sequence[Label] = (),
    doors: Sequence[Label] = (),
    material: ByLayer = (),
    units: Name | None = None,
    scale: float | None = None,
    level: Annotated[str | int, label] | None = None,
    crop: Numbers | None = None,
    wall_thickness: float = 0.55,
    max_gap: float = 6.0,
    closed_doors: bool = False,
    keep_closed_rooms: bool = False,
    cut_height: float | None = None,
    up: Name | None = None,
    allow_outside: bool = False,
    heights: Annotated[Any, read_heights] = (),
    floor_level: float | None = None,
    ceiling_height: float | None = None,
    station_height: float | None = None,
    carrier_ghz: float | None = None,
) -> ImportedPlan:
    """Turn a floor plan into a scene, whose floor is all that adjoins the base station.

    `survey_plan` suggests the arguments. Each of the report's warnings is also a `Remark`.

    Args:
        path: A DXF, GeoJSON or IMDF plan, a Sionna scene, a mesh, a picture or a ROS map.
        base_station: Its x and y, in the plan's own coordinates. For what `export_scene` wrote,
            `None` keeps the scene's own.
        layers: Names or patterns (`*wall*`) of the layers that block, in any letter case. DXF needs
            them. The other formats take all that their files call walls.
        glass: Layers that block too, but are of glass and carry no RIS.
        doors: Layers of doors, which open the walls under them.
        material: Materials by layer, as in `{"*wall*": "brick:0.12", "core": Material(...)}`. A
            later one wins. Without a thickness in metres, the material's usual one counts, and not
            the drawn one.
        units: m, cm, mm, in, ft, dm, yd, deg or web-mercator, in place of what the file declares.
        scale: Or else the metres of one unit of the drawing, or of one pixel.
        level: The level to take from GeoJSON or IMDF that has several.
        crop: The part to keep, as x0, y0, x1, y1 in the plan's own coordinates.
        wall_thickness: Lines up to this many metres apart are the two faces of one wall.
        max_gap: Gaps in the outer wall up to this many metres wide are bridged.
        closed_doors: Leave doors shut. Those of `doors`, and doors that are lines, become wood.
        keep_closed_rooms: Count rooms without a door as floor, to be served through their walls.
        cut_height: Cut a mesh this many metres above its lowest floor, and raise all that the cut
            meets to the ceiling. By default its furniture keeps its heights.
        up: A mesh's upward axis, "z" or "y".
        allow_outside: Let the plan name files outside its own folder tree.
        heights: The top, or the bottom and the top, of what some layers hold, in metres, as in
            `{"screens": 1.5, "desk*": (0.7, 0.75)}`. They need not be among `layers`.
        floor_level: The height of a mesh's floor, in its own coordinates; by default the lowest.
        ceiling_height: The room's height in metres; by default a mesh's own, or else 3.
        station_height: The base station's height in metres; by default it has none, and so hangs
            at the ceiling.
        carrier_ghz: The carrier that the scene states; by default 140, or an export's own.

    Returns:
        An `ImportedPlan`.
    """
    given = dict(locals())
    with blaming(Path(path)):
        options = Options.among(given)
        station = None if base_station is None else numbers("--base-station", base_station, 2)
        main, tree = locate(Path(path), options)
        if (scene := exported_scene(main, options, tree)) is not None:
            scene = scene.with_radio(carrier_ghz=carrier_ghz) if carrier_ghz else scene
            plan = _restored(scene, station, station_height)
        elif station is None:
            raise InputError("give --base-station X Y; `risjax import PLAN` alone suggests a point")
        else:
            plan = imported(main, read_plan(main, tree, options), options, station)
    plan.files.extend(tree.read)
    for warning in plan.report.warnings:
        remark(warning, PlanRemark)
    return plan


def _restored(scene: Scene, station: Point | None, height: float | None) -> ImportedPlan:
    """An export's own scene. Its meshes are in the kernels' coordinates, and so is `station`."""
    if station is not None or height:
        (x, y, z), *others = np.array(scene.make_room().stations)
        place = (x, y) if station is None else station
        scene = scene.with_stations([[*place, height or z], *others])
    return ImportedPlan(scene, account_of_scene(scene), lines.join([]), lines.join([]))


def imported(path: Path, drawing: Drawing, options: Options, station: Point) -> ImportedPlan:
    window, thickness = options.window, options.wall_thickness
    if window is not None and not (window.area and shapely.contains_xy(window, *station)):
        raise InputError(
            "the base station is not inside --crop; give two opposite corners, "
            "X0 Y0 X1 Y1, in the plan's own coordinates"
        )
    try:
        work = make_linework(drawing, options, station)
        drawn, here = drawn_on(drawing, work.chosen), work.frame.to_metres(station)
        if window is None:
            _check_near(station, drawn)
        floor = find_floor(work, here, gap=options.max_gap, thickness=thickness)
    except StationError as error:
        place = ", ".join(f"{value:.10g}" for value in station)
        raise InputError(
            f"the base station ({place}) {error}. "
            "--base-station takes a point of the open floor, in the plan's own coordinates"
        ) from None
    shapes = make_shapes(work, floor, options, pairs=drawing.has_paired_faces)
    left_out = losses.find_left_out(work, floor, here, options)
    advice = losses.tiles_among(floor)
    if drawing.is_drafted or drawing.is_exact or drawing.in_pixels:  # a map has no wall's inside
        advice += losses.thick_walls_among(floor, thickness)
    advice += [] if options.keep_closed_rooms else losses.misplaced_station(work, floor, here)

    frame, corner = work.frame, shapes.outline.min(axis=0)
    scaled = "px" if drawing.in_pixels else "units"
    units = scaled if options.scale else options.units or drawing.units or "m"
    source = {
        "file": printable(path.name),
        "origin": (frame.anchor + corner / frame.scale).tolist(),
        "scale": frame.scale.tolist(),
        "units": units,
        "layers": work.chosen,
    } | ({} if drawing.level is None else {"level": drawing.level})
    room = {"height": options.ceiling_height, "station": options.station_height} | drawing.room
    data = scene_tables(shapes, substances(work), room, here) | {"source": source}
    data["radio"] = {"carrier_ghz": options.carrier_ghz or SETTINGS["carrier_ghz"].default}
    scene, notes = furnished_scene(data, shapes, work.furniture)
    work.warnings.extend(notes)
    others = drawn_on(drawing, [name for name in drawing.layers if name not in work.chosen])

    def placed(shape: shapely.Geometry) -> shapely.Geometry:
        return shapely.transform(shape, lambda points: points - corner)

    return ImportedPlan(
        scene=scene,
        report=account(drawing, work, floor, scene, corner, left_out, advice),
        chosen_lines=frame.to_metres(drawn) - corner,
        other_lines=frame.to_metres(others) - corner,
        left_out=[placed(shapely.MultiPolygon(one.parts)) for one in left_out],
        crop=None if work.crop is None else placed(work.crop),
    )


def _check_near(station: Point, walls: Segments) -> None:
    low, high = walls.min(axis=(0, 1)), walls.max(axis=(0, 1))
    if not ((low <= station) & (station <= high)).all():
        swapped = all((low <= station[::-1]) & (station[::-1] <= high))
        raise StationError(
            f"lies outside the walls, which run from x = {low[0]:.10g} to {high[0]:.10g} and from "
            f"y = {low[1]:.10g} to {high[1]:.10g}" + " (x, or longitude, comes first)" * swapped
        )
