"""`risjax import`."""

import dataclasses
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import tyro

from risjax.cli.options import Command
from risjax.cli.output import note, print_json, print_table, working
from risjax.disk import check_writable, replacing
from risjax.errors import InputError, PlanRemark

if TYPE_CHECKING:
    from risjax.floorplans import PlanReport, PlanSurvey


@dataclass(frozen=True, kw_only=True)
class Import(Command):
    """Turn a floor plan into a scene. Given only the plan, it suggests the flags."""

    plan: tyro.conf.Positional[Path]
    """DXF, GeoJSON, IMDF (a folder or .zip), a Sionna scene (.xml), a mesh (.stl, .obj, .ply),
    a picture (.png, .jpg, .pgm) or a ROS map (.yaml)."""
    base_station: Annotated[tuple[float, float] | None, tyro.conf.arg(metavar="X Y")] = None
    """A point of the open floor, in the plan's own coordinates."""
    out: Annotated[Path | None, tyro.conf.arg(metavar="SCENE")] = None
    """The scene to write, .toml or .json. The preview gets the same name with .png."""
    layers: tuple[str, ...] = ()
    """Names or patterns ('*wall*') of the layers that block. DXF needs them."""
    glass: tuple[str, ...] = ()
    """Layers that block too, but are of glass and carry no RIS."""
    doors: tuple[str, ...] = ()
    """Layers of doors, which open the walls under them."""
    material: Annotated[
        tyro.conf.UseAppendAction[tuple[tuple[str, ...], ...]],
        tyro.conf.arg(metavar="PATTERN=NAME[:METRES] ..."),
    ] = ()
    """What layers are made of, and how thick, as in '*wall*=brick:0.12'."""
    units: Annotated[str | None, tyro.conf.arg(metavar="UNIT")] = None
    """m, cm, mm, in, ft, dm, yd, deg or web-mercator, in place of what the file declares."""
    scale: Annotated[float | None, tyro.conf.arg(metavar="METRES")] = None
    """Or else the metres of one unit of the drawing, or of one pixel."""
    level: Annotated[str | None, tyro.conf.arg(metavar="LEVEL")] = None
    """The level to take from GeoJSON or IMDF. For IMDF: an ordinal, a name or an id."""
    crop: Annotated[
        tuple[float, float, float, float] | None, tyro.conf.arg(metavar="X0 Y0 X1 Y1")
    ] = None
    """The part to keep, in the plan's own coordinates."""
    wall_thickness: float = 0.55
    """Lines up to this many metres apart are the two faces of one wall."""
    max_gap: float = 6.0
    """Gaps in the outer wall up to this many metres wide are bridged."""
    closed_doors: bool = False
    """Leave doors shut."""
    keep_closed_rooms: bool = False
    """Rooms without a door are floor too, to be served through their walls."""
    cut_height: Annotated[float | None, tyro.conf.arg(metavar="METRES")] = None
    """Cut a mesh at this height, and raise all that the cut meets to the ceiling."""
    heights: Annotated[
        tyro.conf.UseAppendAction[tuple[tuple[str, ...], ...]],
        tyro.conf.arg(metavar="PATTERN=[BOTTOM:]TOP ..."),
    ] = ()
    """Layers of low or raised things, in metres over the floor, as in 'desk*=0.7:0.75'."""
    floor_level: Annotated[float | None, tyro.conf.arg(metavar="Z")] = None
    """The height of a mesh's floor, in its own coordinates [the lowest floor]."""
    ceiling_height: Annotated[float | None, tyro.conf.arg(metavar="METRES")] = None
    """The height of the room [a mesh's own, or 3]."""
    station_height: Annotated[float | None, tyro.conf.arg(metavar="METRES")] = None
    """The height of the base station [at the ceiling]."""
    carrier_ghz: Annotated[float | None, tyro.conf.arg(metavar="GHZ")] = None
    """The carrier frequency, for the scene's [radio] table [140]."""
    details: bool = False
    """In the preview, show materials and heights, and each obstacle's number in the scene."""
    up: Annotated[str | None, tyro.conf.arg(metavar="{y,z}")] = None
    """A mesh's upward axis [z, or y if its shape says so]."""
    allow_outside: bool = False
    """Let the plan name files outside its own folder tree."""

    def run(self) -> None:
        own = "plan", "out", "json", "seed", "details"
        options = {name: value for name, value in vars(self).items() if name not in own}
        options |= {name: sum(options[name], ()) for name in ("material", "heights")}
        with warnings.catch_warnings(action="ignore", category=PlanRemark):
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
            if self.out is None:
                self._survey(options)
            else:
                self._import(options, self.out)

    def _survey(self, options: dict[str, Any]) -> None:
        from risjax.floorplans import survey_plan
        from risjax.plots.plan import plot_survey

        with working("Reading the plan"):
            survey = survey_plan(self.plan, **options)
        picture = Path(f"{self.plan.resolve().stem}-layers.png")
        picture = _beside(picture, survey.files)
        with replacing(picture) as scratch:
            plot_survey(survey).savefig(scratch, dpi=130)
        for warning in survey.warnings:
            note(f"warning: {warning}")
        if self.base_station or self.details:
            note("no scene is written without --out")
        if self.json:
            keys = "layers", "roles", "levels", "level", "units", "extent", "sizes", "warnings"
            record = {key: getattr(survey, key) for key in (*keys, "options", "command")}
            return print_json({"preview": str(picture)} | record)
        layers = [(name, n, survey.roles.get(name, "")) for name, n in survey.layers.items()]
        print_table(["layer", "entities", "likely"], layers)
        print()
        print_table(["", self.plan.name], [*_survey_rows(survey), ("preview", picture)])
        print(f"\n{survey.command}")

    def _import(self, options: dict[str, Any], out: Path) -> None:
        from risjax.files.scene_file import save_scene, scene_suffix
        from risjax.floorplans import import_plan
        from risjax.plots.plan import plot_plan

        scene_suffix(out)
        check_writable(out)
        if _is_among(out, [self.plan]):
            raise InputError(f"{out}: --out is the plan itself; give the scene another name")
        with working("Importing the plan"):
            imported = import_plan(self.plan, **options)
        if _is_among(out, imported.files):
            raise InputError(f"{out}: --out is a file of the plan; give the scene another name")
        preview = _beside(out.with_suffix(".png"), imported.files)
        with replacing(preview) as scratch:  # so that neither file is written without the other
            plot_plan(imported, details=self.details).savefig(scratch, dpi=130)
            save_scene(imported.scene, out)

        report = imported.report
        for warning in report.warnings:
            note(f"warning: {warning}")
        files = {"scene": str(out), "preview": str(preview)}
        if self.json:
            print_json(files | dataclasses.asdict(report))
        else:
            stated = [("height", f"{imported.scene.height:g} m")]
            stated += [("carrier", f"{imported.scene.make_radio().carrier_ghz:g} GHz")]
            print_table(["", self.plan.name], [*_rows(report), *stated, *files.items()])


def _is_among(path: Path, files: list[Path]) -> bool:
    return path.exists() and any(one.exists() and path.samefile(one) for one in files)


def _beside(picture: Path, sources: list[Path]) -> Path:
    """The picture's name, or another if the plan is read from that very file."""
    while _is_among(picture, sources):
        picture = picture.with_stem(f"{picture.stem}-preview")
    return picture


def _survey_rows(survey: "PlanSurvey") -> list[tuple[str, str]]:
    x0, y0, x1, y1 = survey.extent
    return [
        *((f"level {name}", words) for name, words in survey.levels.items()),
        ("extent", f"x from {x0:.10g} to {x1:.10g}, y from {y0:.10g} to {y1:.10g}"),
        ("units of the file", survey.units or "none"),
        *((f"size in {unit}", f"{x:,.1f} × {y:,.1f} m") for unit, (x, y) in survey.sizes.items()),
    ]


def _rows(report: "PlanReport") -> list[tuple[str, str]]:
    def counted(counts: dict[str, int]) -> str:
        return ", ".join(f"{name} ({count})" for name, count in counts.items())

    width, depth = report.size
    rows = {
        "units": report.units,
        "level": report.level,
        "floor": f"{report.free_area:,.1f} m² within {width:.1f} × {depth:.1f} m",
        "building": f"{report.building_area:,.1f} m² with its walls and sealed rooms",
        "segments": f"{report.segments_read:,} read, {report.segments:,} in the scene",
        "layers kept": counted(report.layers),
        "layers left out": counted(report.layers_left_out),
        "not walls": counted(report.ignored),
        "repeats merged": f"{report.length_repeated:,.1f} m",
        "walls left out": f"{report.length_left_out:,.1f} m that do not touch the floor",
        "no RIS on": f"{report.length_unmountable:,.1f} m of glass, gaps and open air",
    }
    left_out = [
        ("floor left out", f"{one['area']:,.1f} m², {one['cause']}: {one['option']}")
        for one in report.left_out
    ]
    return [(name, text) for name, text in rows.items() if text] + left_out
