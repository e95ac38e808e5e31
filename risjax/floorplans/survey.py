"""A first look at a plan: what it holds, and the import that it likely needs."""

import glob
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, replace
from inspect import unwrap
from pathlib import Path
from typing import Any

import numpy as np

from risjax.checks.calls import checked
from risjax.errors import InputError, blaming, require_choice
from risjax.floorplans import lines
from risjax.floorplans.drawing import Drawing
from risjax.floorplans.guesses import likely_floor, likely_layers, likely_units
from risjax.floorplans.importer import import_plan, imported
from risjax.floorplans.lines import Point, Segments
from risjax.floorplans.options import Options, numbers
from risjax.floorplans.readers.mitsuba import exported_scene
from risjax.floorplans.readers.sources import locate, read_plan
from risjax.floorplans.repair.left_out import TILES
from risjax.floorplans.repair.linework import choose_layers, clip, drawn_on, make_linework
from risjax.floorplans.report import NOT_ENCLOSED, PlanReport
from risjax.floorplans.units import likely_sizes, metres_per_unit, without_strays
from risjax.geometry.room import ROOM_HEIGHT

_UNDER_CEILING = 0.3  # metres, for a base station
_PLAIN_LINES = 200  # more are seldom all walls
_DEFAULTS = {"base_station": None} | (unwrap(import_plan).__kwdefaults__ or {})


@dataclass(frozen=True, eq=False)
class PlanSurvey:
    """What a floor plan holds, in its own coordinates.

    Attributes:
        path: The plan's file.
        lines: [segments, 2, 2] the lines of each layer.
        layers: The number of entities on each layer.
        roles: "walls", "glass" or "doors", for the layers that are likely to hold them.
        levels: A description of each level.
        level: The level that is shown.
        units: The units that the file declares or implies.
        extent: The box x0, y0, x1, y1 round the likely walls.
        sizes: The size of that box in metres, under each likely unit.
        options: The suggested arguments of `import_plan`.
        command: The same suggestion as a command line.
        warnings: Doubts about the plan and the suggestion.
        files: All files that were read.
    """

    path: Path
    lines: dict[str, Segments]
    layers: dict[str, int]
    roles: dict[str, str]
    levels: dict[str, str]
    level: str | None
    units: str | None
    extent: tuple[float, float, float, float]
    sizes: dict[str, tuple[float, float]]
    options: dict[str, Any]
    command: str
    warnings: tuple[str, ...]
    files: list[Path]


@checked()
def survey_plan(path: str | Path, **options: Any) -> PlanSurvey:
    """List what a floor plan holds, and suggest the arguments of `import_plan`.

    Args:
        path: A DXF, GeoJSON or IMDF plan, a Sionna scene, a mesh, a picture or a ROS map.
        options: Any arguments of `import_plan`. They are kept in the suggestion.

    Returns:
        A `PlanSurvey`.
    """
    given = _given(options)
    with blaming(Path(path)):
        chosen = Options.among(_DEFAULTS | given)
        main, tree = locate(Path(path), chosen)
        drawing = read_plan(main, tree, chosen, browsing=True)
        is_export = exported_scene(main, chosen, tree) is not None
        station = given.get("base_station")
        station = None if station is None else numbers("--base-station", station, 2)
        guessed, warnings = ({}, []) if is_export else _suggested(main, drawing, chosen, station)
        chosen = replace(chosen, **{n: x for n, x in guessed.items() if n != "base_station"})
        roles = dict(zip(("walls", "glass", "doors"), choose_layers(drawing, chosen), strict=True))
        walls = _seen(drawing, roles["walls"] + roles["glass"], chosen)
    if not (chosen.unit or drawing.units):
        warnings.append("it has no size of its own: put the metres of one pixel or unit for METRES")
        guessed["scale"] = None
    (x0, y0), (x1, y1) = walls.min(axis=(0, 1)).tolist(), walls.max(axis=(0, 1)).tolist()
    names = sorted(drawing.layers, key=str.casefold)
    return PlanSurvey(
        path=Path(path),
        lines={name: _shown(drawing, name) for name in names},
        layers={name: drawing.entities[name] for name in names},
        roles={name: role for role, some in roles.items() for name in some},
        levels=drawing.levels,
        level=drawing.level,
        units="px" if drawing.in_pixels else drawing.units,
        extent=(x0, y0, x1, y1),
        sizes=_sizes(drawing, chosen, np.array([x1 - x0, y1 - y0]), y0),
        options={"base_station": None} | {name: options[name] for name in given} | guessed,
        command=_command(Path(path), given | guessed),
        warnings=tuple(dict.fromkeys(drawing.warnings + warnings + drawing.doubts)),
        files=tree.read,
    )


def _shown(drawing: Drawing, layer: str) -> Segments:
    pieces = [x.shape for x in drawing.furniture if x.layer == layer]
    return lines.join([drawn_on(drawing, [layer]), lines.segments_of(pieces or None)])


def _given(options: Mapping[str, Any]) -> dict[str, Any]:
    """Those that differ from the defaults, as `import_plan` reads them."""
    rules = vars(import_plan)["rules"]
    for name in options:
        require_choice("argument", name, _DEFAULTS)
    read = {name: rules[name](name, value) for name, value in options.items()}
    return {n: v for n, v in read.items() if repr(v) != repr(rules[n](n, _DEFAULTS[n]))}


def _suggested(
    path: Path, drawing: Drawing, chosen: Options, station: Point | None
) -> tuple[dict[str, Any], list[str]]:
    """The first likely options that give a closed floor, or else the likeliest; and warnings."""
    choices: list[dict[str, Any]] = [{}]
    if not chosen.layers and drawing.is_drafted:
        choices = likely_layers(drawing)[: 1 if chosen.heights else None]
    elif not chosen.layers and drawing.is_exact and len(drawing.layers) > 1:  # all of a mesh blocks
        choices = [likely_layers(drawing)[0] | {"layers": []}]
    first, least = None, np.zeros(2)
    for layers in choices:
        guessed = {n: some for n, some in layers.items() if some and not getattr(chosen, n)}
        doubts = _guess_options(drawing, chosen, guessed)
        try:
            report = _tried(path, drawing, replace(chosen, **guessed), station, guessed)
        except InputError as error:
            guessed |= {} if station is not None else {"base_station": None}
            first = first or (guessed, [*doubts, f"no closed floor was found: {error}"])
            continue
        doubts += [*report.warnings, *["the layers are a second guess; check them"] * bool(first)]
        # Other layers must close the whole plan, and not just a nook or a tile of it.
        if NOT_ENCLOSED not in doubts and TILES not in str(doubts) and all(report.size >= least):
            return guessed, doubts
        first, least = first or (guessed, doubts), least if first else np.multiply(0.9, report.size)
    return first or ({}, [])


def _guess_options(drawing: Drawing, chosen: Options, guessed: dict[str, Any]) -> list[str]:
    """Adds all but the point to the `guessed` layers, and gives the doubts about them."""
    doubts: list[str] = []
    walls, glass, doors = choose_layers(drawing, replace(chosen, **guessed))
    drawn = _seen(drawing, walls + glass, chosen)
    if not chosen.unit and not drawing.in_pixels:
        units, doubts = likely_units(drawing, drawn, drawn_on(drawing, doors))
        if units and (drawing.is_drafted or units != drawing.units):
            guessed["units"] = units
    if chosen.level is None and len(drawing.levels) > 1:
        guessed["level"] = drawing.level
    if drawing.is_drafted and len(drawing.layers) == 1 and len(drawn) > _PLAIN_LINES:
        doubts.append("all is on one layer, so any tiles or furniture will block like walls")
    if not chosen.station_height:
        height = chosen.ceiling_height or drawing.room.get("height", ROOM_HEIGHT)
        guessed["station_height"] = round(max(height - _UNDER_CEILING, height / 2), 2)
    return doubts


def _sizes(
    drawing: Drawing, chosen: Options, span: Point, y: float
) -> dict[str, tuple[float, float]]:
    unit = chosen.unit or drawing.units
    is_map = drawing.in_pixels or drawing.units in ("deg", "web-mercator")
    sizes = {} if is_map else likely_sizes(span)
    if unit:
        sizes[unit if isinstance(unit, str) else f"{unit:g} m"] = span * metres_per_unit(unit, y)
    return {name: (round(float(x), 3), round(float(y), 3)) for name, (x, y) in sizes.items()}


def _seen(drawing: Drawing, names: list[str], chosen: Options) -> Segments:
    walls = drawn_on(drawing, names)
    cropped = walls if chosen.window is None else clip(walls, chosen.window)
    return without_strays(cropped if len(cropped) else walls)


def _tried(
    path: Path, drawing: Drawing, chosen: Options, station: Any, guessed: dict[str, Any]
) -> PlanReport:
    """The import's report. Without a `station`, a point of the open floor joins `guessed`."""
    walls, glass, _ = choose_layers(drawing, chosen)
    points = _seen(drawing, walls + glass, chosen).reshape(-1, 2)
    if not chosen.unit and not drawing.units:  # any size that a building has will do
        chosen = replace(chosen, scale=20 / float(np.ptp(points, axis=0).max()))
    if station is None:
        work = make_linework(drawing, chosen, np.median(points, axis=0))
        if (found := likely_floor(work, chosen)) is None:
            raise InputError(
                "there is no open floor among these walls; choose other --layers, or --crop"
            )
        guessed["base_station"] = station = [float(text) for text in work.frame.spell(found)]
    return imported(path, drawing, chosen, np.array(station)).report


def _command(path: Path, options: Mapping[str, Any]) -> str:
    def spelt(x: Any) -> str:
        return np.format_float_positional(x, trim="-") if isinstance(x, float) else str(x)

    words = ["risjax", "import", f"./{path}" if str(path).startswith("-") else str(path)]
    for name, value in options.items():
        if name == "material":
            value = [f"{p}={':'.join(map(spelt, m.values()))}" for p, m in value if "name" in m]
        if name == "heights":
            value = [f"{pattern}={bottom:g}:{top:g}" for pattern, (bottom, top) in value]
        if name in ("layers", "glass", "doors", "material", "heights"):  # or it would be a flag
            value = [f"[-]{glob.escape(x[1:])}" if x.startswith("-") else x for x in value]
        if value is None:
            value = ["X", "Y"] if name == "base_station" else "METRES"
        values = [] if value is True else np.array(value, object).ravel().tolist()
        words += [f"--{name.replace('_', '-')}", *map(spelt, values)]
    return shlex.join([*words, "--out", f"{path.resolve().stem.lstrip('-')}.toml"])
