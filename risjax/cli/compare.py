"""`risjax compare`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from risjax.cli.options import FloorCommand, grid_size, is_traced_in, remark_on_flags
from risjax.cli.output import note, or_null, print_json, print_table, working
from risjax.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Compare(FloorCommand):
    """Several designs of one floor, side by side in a table and an HTML report."""

    threshold_db: float = 10.0
    """The SNR in dB that the floor should have."""
    out: Path = Path("comparison.html")
    """The report."""
    names: tuple[str, ...] = ()
    """A name for each design [those of the files]."""
    grid: tuple[int, ...] = ()
    """Cells along both sides, or columns and rows [128, or more for a large scene]."""

    def run(self) -> None:
        from risjax.channels.defaults import for_budget
        from risjax.designs import compare_designs
        from risjax.report import check_report, results, save_report
        from risjax.summary import facts_of_panels

        check_report(self.out)
        names = self.names or [path.stem for path in self.scenes]
        if not self.names and len(set(names)) < len(names):
            names = [*map(str, self.scenes)]
        if not len(set(names)) == len(names) == len(self.scenes):
            raise InputError("each design needs a name of its own; give one for each with --names")
        scenes = [scene for _, scene in self.load()]
        remark_on_flags(self.radio, for_budget(scenes[0].make_radio()).channel)
        with working("Compiling", in_logs=any(map(is_traced_in, scenes))):
            designs = compare_designs(
                dict(zip(names, scenes, strict=True)),
                threshold_db=self.threshold_db,
                grid=grid_size(self.grid, scenes[0].grid),
                user_height=self.height_in(scenes[0]),
            )
        with working("Writing the report"):
            save_report(designs, self.out)
        if not self.json:
            print_table(["", *names], results(designs))
            return note(f"The report is {self.out}.")
        for path, one in zip(self.scenes, designs, strict=True):
            record: dict[str, Any] = {"scene": str(path), "name": one.name, "report": str(self.out)}
            radio = for_budget(one.scene.make_radio())
            record |= {"channel": radio.channel, "carrier_ghz": radio.carrier_ghz}
            record["panels"] = facts_of_panels(radio, len(one.scene.panels))
            print_json(
                record
                | {key: getattr(one, key) for key in ("threshold_db", "share", "reflections")}
                | {key: or_null(getattr(one, key)) for key in ("median_db", "edge_db")}
                | {"zones": one.scene._zone_records(one.zones)}
                | {"snr_db": [*map(or_null, one.users_db.tolist())]}
            )
