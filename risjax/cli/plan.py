"""`risjax import`."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import tyro

from risjax.cli.options import Command
from risjax.cli.output import note, print_json, print_table
from risjax.errors import InputError

if TYPE_CHECKING:
    from risjax.plans import PlanReport


@dataclass(frozen=True, kw_only=True)
class Import(Command):
    """Turn a DXF or GeoJSON floor plan into a scene, with a preview picture beside it."""

    plan: tyro.conf.Positional[Path]
    """The drawing: a .dxf, .geojson or .json file."""
    base_station: Annotated[tuple[float, float], tyro.conf.arg(metavar="X Y")]
    """A point of the open floor, in the plan's own coordinates."""
    out: Path
    """The scene to write, .toml or .json. The preview gets the same name with .png."""
    layers: tuple[str, ...] = ()
    """Names or patterns ('*wall*') of the layers that block. Without it, a DXF's are listed."""
    glass: tuple[str, ...] = ()
    """Layers that block too, but carry no panel."""
    units: Annotated[str | None, tyro.conf.arg(metavar="UNIT")] = None
    """m, cm, mm, in, ft, dm, yd, deg or web-mercator, in place of what the file declares."""
    level: Annotated[str | None, tyro.conf.arg(metavar="LEVEL")] = None
    """The level to take from a GeoJSON file that has several."""
    crop: Annotated[
        tuple[float, float, float, float] | None, tyro.conf.arg(metavar="X0 Y0 X1 Y1")
    ] = None
    """The part to keep, in the plan's own coordinates."""
    wall_thickness: float = 0.55
    """Lines up to this many metres apart are the two faces of one wall."""
    max_gap: float = 6.0
    """Gaps in the outer shell up to this many metres wide are bridged."""
    closed_doors: bool = False
    """Leave the walls whole where GeoJSON marks a door as a point."""

    def run(self) -> None:
        from risjax.disk import check_writable, replacing
        from risjax.files.scene import save_scene, scene_suffix
        from risjax.plans import import_plan
        from risjax.plots.plan import plot_plan

        scene_suffix(self.out)
        preview = self.out.with_suffix(".png")
        check_writable(self.out)
        check_writable(preview)
        if self.out.exists() and self.plan.exists() and self.out.samefile(self.plan):
            raise InputError(f"{self.out}: --out is the plan itself; give the scene another name")
        imported = import_plan(
            self.plan,
            base_station=self.base_station,
            layers=self.layers,
            glass=self.glass,
            units=self.units,
            level=self.level,
            crop=self.crop,
            wall_thickness=self.wall_thickness,
            max_gap=self.max_gap,
            closed_doors=self.closed_doors,
        )
        with replacing(preview) as scratch:  # so that neither file is written without the other
            plot_plan(imported).savefig(scratch, dpi=130)
            save_scene(imported.scene, self.out)

        report = imported.report
        for warning in report.warnings:
            note(f"warning: {warning}")
        files = {"scene": str(self.out), "preview": str(preview)}
        if self.json:
            print_json(files | dataclasses.asdict(report))
        else:
            print_table(["", self.plan.name], [*_rows(report), *files.items()])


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
        "no panels on": f"{report.length_unmountable:,.1f} m of glass, gaps and open air",
    }
    return [(name, text) for name, text in rows.items() if text]
