"""From a floor plan on disk to a scene, with an account of what was kept."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import shapely

from risjax import limits
from risjax.checks.calls import checked, rule_for
from risjax.checks.values import Label, Name, label
from risjax.errors import InputError, require_choice, require_range
from risjax.files.scene import Scene, parse_scene
from risjax.plans import lines
from risjax.plans.drawing import Drawing, list_layers, match_layers, printable
from risjax.plans.dxf import read_dxf
from risjax.plans.floor import Floor, StationError, find_floor
from risjax.plans.geojson import read_geojson
from risjax.plans.lines import Point, Segments
from risjax.plans.report import PlanReport, account
from risjax.plans.units import UNITS, check_size, metres_per_unit
from risjax.plans.walls import cut_openings, mend

Numbers = Annotated[Sequence[float], rule_for(Any)]
"""`_numbers` checks them, so that its refusal names the file and the flag."""


@dataclass(frozen=True, eq=False)
class ImportedPlan:
    """A scene, its report, and the drawing's lines [segments, 2, 2] in the scene's coordinates."""

    scene: Scene
    report: PlanReport
    chosen_lines: Segments
    other_lines: Segments


@checked()
def import_plan(
    path: str | Path,
    *,
    base_station: Numbers,
    layers: Sequence[Label] = (),
    glass: Sequence[Label] = (),
    units: Name | None = None,
    level: Annotated[str | int, label] | None = None,
    crop: Numbers | None = None,
    wall_thickness: float = 0.55,
    max_gap: float = 6.0,
    closed_doors: bool = False,
) -> ImportedPlan:
    """Turn a DXF or GeoJSON plan into a scene whose floor is all that the base station adjoins.

    Args:
        path: a .dxf, .geojson or .json file.
        base_station: its x and y, in the plan's own coordinates.
        layers: names or patterns (`*wall*`) of the layers that block, in any letter case. DXF
            needs them. GeoJSON takes every feature, unless they choose by its `layer` property.
        glass: layers that block too, but carry no panel.
        units: m, cm, mm, in, ft, dm, yd, deg or web-mercator, in place of what the file declares.
        level: the level to take from a GeoJSON file that has several.
        crop: the part to keep, as x0, y0, x1, y1 in the plan's own coordinates.
        wall_thickness: lines up to this many metres apart are the two faces of one wall.
        max_gap: gaps in the outer shell up to this many metres wide are bridged.
        closed_doors: leave the walls whole where GeoJSON marks a door as a point.

    Raises:
        InputError: with the cause and the mend, such as the layers or levels to choose from.
    """
    path = Path(path)
    try:
        station = _numbers("--base-station", base_station, 2)
        window = None if crop is None else _window(_numbers("--crop", crop, 4), station)
        require_range("--wall-thickness", wall_thickness, 0, 3)
        require_range("--max-gap", max_gap, 0, 100)
        if units is not None:
            require_choice("--units", units, UNITS)
        drawing, names, glass_names = _read(path, level, layers, glass)

        drawn = _drawn(drawing, names + glass_names)
        seen = drawn if window is None else _clip(drawn, window)
        warnings = drawing.warnings + check_size(
            seen if len(seen) > 3 else drawn, units or drawing.units, given=units is not None
        )
        frame = _Frame.near(station, drawn, units or drawing.units or "m")
        _check_near(station, drawn if window is None else lines.segments_of(window))
        box = None if window is None else shapely.transform(window, frame.to_metres)
        opaque, panes = (frame.to_metres(_drawn(drawing, one)) for one in (names, glass_names))
        region = _region(lines.join([opaque, panes]), frame.to_metres(station), box)
        opaque, panes = _clip(opaque, region), _clip(panes, region)
        _check_count(len(opaque) + len(panes))

        openings = [
            one._replace(point=frame.to_metres(one.point))
            for one in drawing.openings
            if not (one.is_door and closed_doors)
        ]
        opaque, windows = cut_openings(opaque, openings, thickness=wall_thickness)
        panes = lines.join([panes, windows])
        walls = mend(opaque, panes, thickness=wall_thickness)
        floor = find_floor(walls, frame.to_metres(station), gap=max_gap, crop=box)
    except StationError as error:
        place = ", ".join(f"{value:.10g}" for value in station)
        raise InputError(
            f"{path}: the base station ({place}) {error}. "
            "--base-station takes a point of the open floor, in the plan's own coordinates"
        ) from None
    except InputError as error:
        named = str(error).startswith(f"{path}:")
        raise InputError(str(error) if named else f"{path}: {error}") from None

    corner = floor.outline.min(axis=0)
    chosen = sorted(names + glass_names)
    source = {
        "file": printable(path.name),
        "origin": (frame.anchor + corner / frame.scale).tolist(),
        "scale": frame.scale.tolist(),
        "units": frame.units,
        "layers": chosen,
    } | ({} if drawing.level is None else {"level": drawing.level})
    data = _scene_data(floor, frame.to_metres(station), corner) | {"source": source}
    others = _drawn(drawing, [name for name in drawing.layers if name not in chosen])
    return ImportedPlan(
        scene=parse_scene(data, name=str(path)),
        report=account(drawing, chosen, frame.units, lines.join([opaque, panes]), floor, warnings),
        chosen_lines=frame.to_metres(drawn) - corner,
        other_lines=frame.to_metres(others) - corner,
    )


@dataclass(frozen=True)
class _Frame:
    """Metres from a place by the walls, so that coordinates far from the origin lose nothing."""

    anchor: Point
    scale: Point
    units: str

    @classmethod
    def near(cls, station: Point, walls: Segments, units: str) -> "_Frame":
        corners = walls.reshape(-1, 2)
        anchor = corners[np.abs(corners - station).sum(axis=1).argmin()]
        if units != "deg":
            anchor = anchor.round()  # so that round numbers in the drawing stay on the grid
        return cls(anchor, metres_per_unit(units, float(anchor[1])), units)

    def to_metres(self, points: np.ndarray) -> np.ndarray:
        return (points - self.anchor) * self.scale


def _numbers(option: str, values: Sequence[float], count: int) -> np.ndarray:
    try:
        numbers = np.array(values, dtype=float) if np.isrealobj(values) else np.empty(0)
    except (TypeError, ValueError, OverflowError):
        numbers = np.empty(0)
    if numbers.shape != (count,) or not (np.abs(numbers) < 1e15).all():
        raise InputError(f"{option} is {values}, but must be {count} finite numbers")
    return numbers


def _window(crop: np.ndarray, station: Point) -> shapely.Polygon:
    window = shapely.box(*np.sort(crop.reshape(2, 2), axis=0).ravel())
    if not (window.area and shapely.contains_xy(window, *station)):
        raise InputError(
            "the base station is not inside --crop; give two opposite corners, "
            "X0 Y0 X1 Y1, in the plan's own coordinates"
        )
    return window


def _read(
    path: Path, level: str | int | None, layers: Sequence[str], glass: Sequence[str]
) -> tuple[Drawing, list[str], list[str]]:
    """The drawing, with the names of its layers of walls and of glass."""
    is_dxf = path.suffix.lower() == ".dxf"
    if not is_dxf and path.suffix.lower() not in (".geojson", ".json"):
        raise InputError("a plan must be a .dxf, .geojson or .json file; export it as one of them")
    if is_dxf and level is not None:
        raise InputError("--level: DXF has no levels; choose a floor with --layers or --crop")
    drawing = read_dxf(path) if is_dxf else read_geojson(path, level=_text(level))
    if not drawing.layers:
        found = ", ".join(f"{count} {kind}" for kind, count in drawing.ignored.items())
        notes = "".join(f"; {warning}" for warning in drawing.warnings)
        raise InputError(
            f"has no lines{' in its model space' * is_dxf}{f', only {found}' * bool(found)}"
            f"{notes}; export the plan with its walls as lines or polygons"
        )
    if is_dxf and not layers and not glass:
        alone = (
            "\nEverything is on one layer, so any floor tiles or furniture will block like walls."
        )
        raise InputError(
            "choose the layers that hold walls with --layers (names, or patterns such as "
            f"'*wall*').\nThe layers, with their entity counts, are:{list_layers(drawing)}"
            + alone
            * (len(drawing.layers) == 1)
        )
    glass_names = match_layers(drawing, glass, option="--glass")
    names = match_layers(drawing, layers, option="--layers") if layers or is_dxf else drawing.layers
    names = [name for name in names if name not in glass_names]
    if not len(_drawn(drawing, names + glass_names)):
        raise InputError("the chosen lines have no length, seen from above; choose other --layers")
    return drawing, names, glass_names


def _text(level: str | int | None) -> str | None:
    return None if level is None else str(level)


def _drawn(drawing: Drawing, names: Sequence[str]) -> Segments:
    segments = lines.join(drawing.layers[name] for name in names)
    segments = segments[(np.abs(segments) < 1e15).all(axis=(1, 2))]
    return segments[lines.lengths(segments) > 0]


def _check_near(station: Point, walls: Segments) -> None:
    low, high = walls.min(axis=(0, 1)), walls.max(axis=(0, 1))
    if not ((low <= station) & (station <= high)).all():
        swapped = ((low <= station[::-1]) & (station[::-1] <= high)).all()
        raise StationError(
            f"lies outside the walls, which run from x = {low[0]:.10g} to {high[0]:.10g} and from "
            f"y = {low[1]:.10g} to {high[1]:.10g}"
            + " (x, or longitude, comes first)"
            * int(swapped)
        )


def _region(walls: Segments, station: Point, crop: shapely.Polygon | None) -> shapely.Polygon:
    """Where the walls matter. A crop through a building needs the rest, to tell in from out."""
    reach = shapely.box(*station - limits.SCENE_METRES, *station + limits.SCENE_METRES)
    if crop is None:
        return reach
    nearby = _clip(walls, reach)
    cuts = shapely.intersects(shapely.linestrings(nearby), crop.exterior).any()
    return reach if cuts and len(nearby) <= limits.PLAN_WALL_SEGMENTS else crop & reach


def _clip(segments: Segments, box: shapely.Polygon) -> Segments:
    low, high = np.reshape(box.bounds, (2, 2))
    inside = ((segments >= low) & (segments <= high)).all(axis=(1, 2))
    touching = ((segments.max(axis=1) >= low) & (segments.min(axis=1) <= high)).all(axis=1)
    cut = shapely.linestrings(segments[touching & ~inside]) & box
    return lines.join([segments[inside], lines.segments_of(cut)])


def _check_count(count: int) -> None:
    if count > limits.PLAN_WALL_SEGMENTS:
        raise InputError(
            f"the chosen layers have {count:,} line segments, more than the limit of "
            f"{limits.PLAN_WALL_SEGMENTS:,}; choose fewer with --layers, or a part with --crop"
        )


def _scene_data(floor: Floor, station: Point, corner: Point) -> dict[str, Any]:
    def place(points: np.ndarray) -> Any:
        return (np.round(points - corner, 4) + 0.0).tolist()

    return {
        "format": 1,
        "outline": place(floor.outline),
        "mount_on": "any",
        "base_stations": [{"position": place(station)}],
        "circles": [{"center": place(at), "radius": round(size, 4)} for at, size in floor.circles],
        "polygons": [{"vertices": place(polygon)} for polygon in floor.polygons],
        "walls": [{"start": start, "end": end} for start, end in place(floor.walls)]
        + [{"start": start, "end": end, "mountable": False} for start, end in place(floor.bare)],
    }
