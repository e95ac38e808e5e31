"""`risjax coverage` and `place`: questions about a user's own scenes."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from risjax import limits
from risjax.cli.options import FloorCommand, grid_size, is_traced_in, remark_on_flags
from risjax.cli.output import note, print_json, print_table, working
from risjax.compute.effort import unoptimised_if
from risjax.errors import InputError, blaming, quietly, remark
from risjax.names import MethodName

if TYPE_CHECKING:
    from risjax.files.scene import Scene
    from risjax.geometry.room import Room
    from risjax.solvers.building import Placement


@dataclass(frozen=True, kw_only=True)
class MapCommand(FloorCommand):
    plot: Path | None = None
    """Draw the coverage of each base station and RIS into this file."""
    grid: tuple[int, ...] = ()
    """Cells along both sides, or columns and rows: 128, or more for a detailed or large plan."""

    def draw(self, scene: "Scene", title: str) -> None:
        if self.plot:
            from risjax.geometry.room import with_user_height
            from risjax.plots.room import plot_coverage
            from risjax.plots.style import save_figure

            room, panels, users = scene.make_room(), scene.make_panels(), scene.make_users()
            marks: Any = {"users": users, "origin": scene.origin, "radio": scene.make_radio()}
            with working("Drawing"):
                figure = plot_coverage(
                    with_user_height(room, self.user_height), panels, title=title, **marks
                )
                save_figure(figure, self.plot)


@dataclass(frozen=True, kw_only=True)
class Coverage(MapCommand):
    """Line-of-sight coverage of a scene as it stands."""

    def run(self) -> None:
        from risjax.channels.advice import remark_on_materials
        from risjax.geometry.coverage import exact_coverage
        from risjax.geometry.padding import pad_room
        from risjax.geometry.room import with_user_height
        from risjax.summary import sight_in_words

        records = []
        for path, scene in self.load(plot=self.plot):
            room, grid = scene.make_room(), grid_size(self.grid, scene.grid)
            room, panels = with_user_height(room, self.user_height), scene.make_panels()
            remark_on_materials(room, "coverage, which counts lines of sight,")
            _remark_on_hardware(scene, "budget")
            both = panels, panels._replace(mask=panels.mask & False)
            with working("Counting the floor in sight"), unoptimised_if(_is_small(room, grid)):
                total, direct = (exact_coverage(pad_room(room), p, grid) for p in both)
            records.append(
                {
                    "scene": str(path),
                    "coverage": total,
                    "direct": direct,
                    "free_area": scene.free_area(user_height=self.height_in(scene)),
                    "model": sight_in_words(scene.make_radio(), room.panel_width),
                }
            )
            self.draw(scene, f"{path.name}: {total:.1%} covered, {direct:.1%} directly")
        remark_on_flags(self.radio, None)
        if self.json:
            for record in records:
                print_json(record)
        else:
            rows = [
                (r["scene"], f"{r['coverage']:.4f}", f"{r['direct']:.4f}", f"{r['free_area']:.2f}")
                for r in records
            ]
            print_table(["Scene", "Coverage", "Direct", "Free area (m²)"], rows)
            print(*dict.fromkeys(record["model"] for record in records), sep="\n")


@dataclass(frozen=True, kw_only=True)
class Place(MapCommand):
    """Place RIS panels in a scene, and base stations too if asked."""

    panels: int | None = None
    """How many RIS panels to add (J); with --target, the most that may be."""
    method: MethodName = "optimal"
    """The placement method."""
    target: float | None = None
    """Find the fewest RIS panels that reach this coverage, such as 0.95."""
    stations: int | None = None
    """Place this many base stations too, in place of the scene's own."""
    add_stations: int | None = None
    """Add this many base stations like the scene's first, and leave its own where they are."""
    threshold_db: float | None = None
    """Count the floor that has this SNR in dB, and not the floor with a line of sight."""
    serve: Literal["floor", "zones", "users"] | None = None
    """What counts: the whole floor, or the scene's zones or users [the zones, if it has any]."""
    save: Path | None = None
    """Write the scene with what was placed to this file."""
    step: float | None = None
    """Metres between the wall positions of `optimal`: 0.1, or a cell if that is wider."""
    time_limit: float = 20.0
    """Seconds that `optimal` may spend on its proof."""
    weights: Path | None = None
    """A network from `risjax train`, in place of the shipped one."""
    snr_db: float | None = None
    """The SNR that `max-rate` places for: 10, or in real units the link budget's."""

    def run(self) -> None:
        from risjax.files.scene_file import save_scene

        scenes = self.load(plot=self.plot, save=self.save)
        for (path, scene), placement in [(pair, self._plan(*pair)) for pair in scenes]:
            placed = scene.with_stations(placement.room.stations) if self._moves else scene
            placed = placed.with_panels(placement.panels)
            what = "covered" if self.threshold_db is None else f"above {self.threshold_db:g} dB"
            bare = "directly" if self.threshold_db is None else "without a RIS"
            what = f"of the {serves} {what}" if (serves := self._serves(scene)) != "floor" else what
            title = f"{path.name}: {placement.coverage:.1%} {what}"
            title += f", {placement.direct:.1%} {bare}" if placed.panels else ""
            if self.save:
                save_scene(placed, self.save)
            (self.draw if self.threshold_db is None else self._draw_snr)(placed, title)
            record = self._record(path, scene, placement)
            if self.json:
                print_json(record)
            else:
                _print_places(record, scene, title)
                print(self._planned_for(placed))
            for line in self._remarks(placement):
                note(line)

    @property
    def _moves(self) -> bool:
        return bool(self.stations or self.add_stations)

    def _serves(self, scene: "Scene") -> str:
        return self.serve or ("zones" if scene.zones else "floor")

    def _channel(self, scene: "Scene") -> Any:
        """`None` where only sight counts."""
        from risjax.channels.defaults import for_budget, for_link

        if self.threshold_db is not None:
            return for_budget(scene.make_radio()).channel
        radio = scene.make_radio()
        return for_link(radio, None, self.snr_db).channel if self.method == "max-rate" else None

    def _planned_for(self, scene: "Scene") -> str:
        from risjax.summary import facts_of_a_new_panel, panels_in_words

        radio, width = scene.make_radio(), scene.make_room().panel_width
        kind = facts_of_a_new_panel(radio)["kind"].replace("ris", "RIS")
        size = f"{radio.carrier_ghz:g} GHz, and a {panels_in_words(radio, 0)}"
        if channel := self._channel(scene):
            size = size if scene.panels else f"{radio.carrier_ghz:g} GHz"
            return f"Planned for {size}, with the channel '{channel}'."
        if not scene.panels:
            return "Planned for lines of sight."
        taken = f"{100 * width:.1f} cm wide" if width else "a point"
        return f"Planned for lines of sight, with the {kind} as {taken}. The radio has {size}."

    def _plan(self, path: Path, scene: "Scene") -> "Placement":
        from risjax.learning.weights import load_network
        from risjax.solvers.building import plan_placement

        network = load_network(self.weights) if self.weights else None
        room, radio = scene.make_room(), scene.make_radio()
        if (serves := self._serves(scene)) != "floor" and not getattr(scene, serves):
            raise InputError(
                f"{path}: has no {serves} to serve; add [[{serves}]], or serve the floor"
            )
        room = room if serves == "zones" else room.replace(zones=None)
        if self.stations and 0 < self.stations <= limits.STATIONS:  # with the antennas to be saved
            radio = scene.with_stations([room.stations[0]] * self.stations).make_radio()
        remark_on_flags(self.radio, channel := self._channel(scene))
        if not channel:
            _remark_on_hardware(scene, "--threshold-db")
            if scene.radio.channel == "traced" or room.materials:
                remark(
                    "this counts lines of sight, and ignores what walls and their materials "
                    "give; for that, use --threshold-db"
                )
        grid = grid_size(self.grid, scene.grid)
        shown = working("Placing", in_logs=channel == "traced")
        searches = not (channel or self._moves or self.step) and (self.panels or 3) <= 2
        with blaming(path), shown, unoptimised_if(searches and _is_small(room, grid)):
            return plan_placement(
                room,
                self.panels,
                method=self.method,
                panels=scene.make_panels(),
                target=self.target,
                stations=self.stations,
                add_stations=self.add_stations,
                threshold_db=self.threshold_db,
                grid=grid,
                step=self.step,
                time_limit=self.time_limit,
                network=network,
                radio=radio,
                snr_db=self.snr_db,
                seed=self.seed,
                user_height=self.user_height,
                users=scene.make_users() if serves == "users" else None,
            )

    def _draw_snr(self, scene: "Scene", title: str) -> None:
        if self.plot:
            from risjax.budget.floor import judge
            from risjax.plots.budget import plot_snr
            from risjax.plots.style import save_figure

            room, panels, radio = scene.make_room(), scene.make_panels(), scene.make_radio()
            where: Any = {
                "user_height": self.height_in(scene),
                "grid": grid_size(self.grid, scene.grid),
            }
            with working("Making the radio map to draw", in_logs=is_traced_in(scene)), quietly():
                budget = judge(room, panels, (), radio, station=None, **where)
            floor, bare = budget.snr, budget.bare
            figure = plot_snr(
                room,
                panels,
                floor,
                threshold_db=self.threshold_db,
                users=scene.make_users(),
                title=title,
                origin=scene.origin,
                without=bare if scene.panels else None,
                radio=radio,
            )
            save_figure(figure, self.plot)

    def _record(self, path: Path, scene: "Scene", placement: "Placement") -> dict[str, Any]:
        from risjax.summary import facts_of_a_new_panel

        panels, stations, radio = placement.panels, placement.room.stations, scene.make_radio()
        record = {
            "scene": str(path),
            "coverage": placement.coverage,
            "direct": placement.direct,
            "reachable": placement.reachable,
            "panels": scene.to_scene(panels.position),
            "facing": (panels.facing.astype(float).round(7) + 0.0).tolist(),
            "base_stations": scene.to_scene(stations),
            "candidates": scene.to_scene(placement.candidates.position),
            "serves": self._serves(scene),
            "channel": self._channel(scene),
            "carrier_ghz": radio.carrier_ghz,
            "panel": facts_of_a_new_panel(radio),
            "panel_width": placement.room.panel_width,
        }
        if placement.coverage_bound is not None:
            record["coverage_bound"] = placement.coverage_bound
        if self.target is not None:
            record["target_met"] = self._is_met(placement)
            record["fewest_proved"] = bool(placement.fewest_proved)
        if scene.source:
            record["panels_in_drawing"] = scene.to_drawing(panels.position)
            record["base_stations_in_drawing"] = scene.to_drawing(stations)
        return record

    def _is_met(self, placement: "Placement") -> bool:
        from risjax.geometry.coverage import reaches

        return reaches(placement.coverage, self.target or 0)

    def _remarks(self, placement: "Placement") -> list[str]:
        count, bound, remarks = len(placement.panels.mask), placement.coverage_bound, []
        if self.target is None:
            if count < (self.panels or 0):
                remarks.append(f"Only {count} of {self.panels} RIS panels have a candidate place.")
        elif self._is_met(placement) and not count:
            remarks.append(f"No new RIS is needed: {placement.coverage:.1%} is reached as it is.")
        elif self._is_met(placement):
            fewer = "fewer cannot" if placement.fewest_proved else "no way with fewer was found"
            remarks.append(f"RIS panels that reach {self.target:.1%}: {count}; {fewer}.")
        else:
            remarks.append(
                f"{self.target:.1%} is not reached. The most reachable coverage, with a RIS at "
                f"every candidate, is {placement.reachable:.2%}; more base stations can raise it."
            )
        if count and self.threshold_db is not None and placement.coverage <= placement.direct:
            remarks.append("The RIS adds nothing: as much has that SNR without it.")
        if bound is not None and bound > placement.coverage:
            remarks.append(f"Not proved best in the time limit: no choice exceeds {bound:.2%}.")
        elif bound is not None and count and not self.json:
            remarks.append(f"Proved best among {len(placement.candidates.mask):,} candidates.")
        if self._moves and not self.json:
            remarks.append("The base stations' places come from a local search.")
        return remarks


def _remark_on_hardware(scene: "Scene", instead: str) -> None:
    """Name what a scene says of its antennas and panels, beyond where they are and how large."""
    tables = scene.radio, *scene.base_stations, *scene.users, *scene.panels
    stated = {key for table in tables for key in table.model_dump(exclude_defaults=True)}
    limiting = {
        "pattern",
        "user_pattern",
        "max_scan_deg",
        "panel_max_scan_deg",
        "kind",
        "panel_kind",
    }
    if ignored := sorted(stated & limiting):
        remark(
            f"line-of-sight coverage ignores {' and '.join(ignored)}, and takes each panel for a "
            f"RIS that reaches all that it sees; for the real hardware, use {instead}"
        )


def _is_small(room: "Room", grid: tuple[int, int]) -> bool:
    """Whether its maps take less time than compiling them well would."""
    edges = sum(map(len, (room.outline, room.circles, room.walls, room.polygon_corners)))
    return edges * math.prod(grid) <= 64 * 128**2 and not room.panel_width


def _print_places(record: dict[str, Any], scene: "Scene", title: str) -> None:
    def pair(point: list[float], spec: str) -> str:
        return ", ".join(format(x, spec) for x in point)

    imported, rows = scene.source is not None, []
    unit = max(scene.source.scale) if scene.source else 1.0  # in metres
    decimals = max(0, math.ceil(math.log10(1000 * unit) - 0.1))  # to about a millimetre
    # Base stations count from 0, as --station does.
    for key, name, first in (("base_stations", "Base station", 0), ("panels", "New RIS", 1)):
        for i, position in enumerate(record[key]):
            facing = pair(record["facing"][i], ".2f") if key == "panels" else ""
            drawing = [pair(record[f"{key}_in_drawing"][i], f".{decimals}f")] if imported else []
            rows.append([f"{name} {first + i}", pair(position, ".3f"), facing, *drawing])
    print_table(["", "x, y, z (m)", "Facing", *["In the drawing"] * imported], rows, title=title)
