"""`risjax sweep`: means over random rooms, or over the users of one scene."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from risjax.cli.options import (
    NO_RADIO_FLAGS,
    Command,
    RadioFlags,
    SurfaceFlags,
    grid_size,
    remark_on_flags,
    remark_on_own_keys,
)
from risjax.cli.output import note, print_json, print_table, progress_bar
from risjax.compute.effort import unoptimised_if
from risjax.errors import InputError, blaming, quietly, remark, require_choice, tidy
from risjax.names import METRICS, MethodName, MetricName, Obstacles, SchemeName

_POWER = "P/N0 (dB)"


@dataclass(frozen=True, kw_only=True)
class Sweep(Command):
    obstacles: Obstacles = "circles"
    """The kind of obstacle."""
    count: int = 5
    """Obstacles in a room (I)."""
    method: MethodName = "full-search"
    """The RIS placement method."""
    rooms: int = 2000
    """Rooms to average over."""
    weights: Path | None = None
    """A network from `risjax train`, in place of the shipped one."""
    grid: tuple[int, ...] = ()
    """Cells along both sides, or columns and rows: 128, or a scene's own."""
    step: float = 0.1
    """Metres between the wall positions of `optimal`."""
    size: tuple[float, float] = (10.0, 10.0)
    """The room's sides in metres."""
    height: float = 3.0
    """The room's height, with its base station at the ceiling."""
    radius: tuple[float, float] = (0.5, 1.5)
    """The range of the circles' radii in metres."""
    wall_length: tuple[float, float] = (1.0, 7.3)
    """The range of the walls' lengths in metres."""
    bottom: tuple[float, ...] = ()
    """Where the obstacles begin, in metres over the floor: one height, or a range [the floor]."""
    top: tuple[float, ...] = ()
    """Where they end: one height, or a range [the ceiling]."""
    panel_height: float = 1.5
    """The height above the floor at which a RIS is placed, in metres."""
    panel_width: float | None = None
    """A RIS's width for coverage: by default a point, or from --carrier-ghz."""
    user_height: float = 1.0
    """The height of the users' antennas in metres."""
    station_height: float | None = None
    """The base station's height in metres [the ceiling's, or for ray tracing 0.1 less]."""
    materials: tuple[str, ...] = ()
    """PART=NAME[:THICKNESS] for the outline, floor, ceiling or walls, such as walls=brick:0.1."""
    batch: int | None = None
    """Rooms that a device takes at once; by default chosen by platform and memory."""
    distributed: bool = False
    """Join the other hosts of a SLURM job, an MPI run or a TPU pod."""
    radio: RadioFlags = NO_RADIO_FLAGS

    def in_family(self) -> dict[str, Any]:
        """The arguments of a sweep that say where it takes place."""
        from risjax.files.scene import implied_panel_width
        from risjax.geometry.sampling import RoomFamily
        from risjax.radio.radio import Radio

        settings = {field.name: getattr(self, field.name) for field in fields(RoomFamily)}
        settings["panel_width"] = implied_panel_width(self.panel_width, self.radio)
        settings |= {"bottom": self.bottom or None, "top": self.top or None}
        settings["materials"] = _materials(self.materials)
        radio = Radio(**self.radio.model_dump(exclude_defaults=True))
        return {"family": RoomFamily(**settings), "radio": radio, "grid": (128, 128)}

    def measure(self, sweep: Callable[..., Any], where: dict[str, Any], **options: Any) -> Any:
        from risjax.channels.defaults import for_link
        from risjax.learning.weights import load_network
        from risjax.placement.methods import method_of

        has_link = "scheme" in options or "radio" in method_of(self.method).needs
        channel = for_link(where["radio"], where["family"]).channel if has_link else None
        remark_on_flags(self.radio, channel)
        if self.materials and not has_link:
            remark("line-of-sight coverage ignores --materials; the channel 'traced' uses them")
        with progress_bar() as progress, unoptimised_if(self._is_short(where, options)):
            return sweep(
                **where | {"grid": grid_size(self.grid, where["grid"])},
                method=self.method,
                rooms=self.rooms,
                seed=self.seed,
                step=self.step,
                network=load_network(self.weights) if self.weights else None,
                batch=self.batch,
                progress=progress,
                **options,
            )

    def _is_short(self, where: dict[str, Any], options: dict[str, Any]) -> bool:
        """Whether it is a few thousand of the paper's own rooms and drops."""
        is_the_papers = not (self.radio.model_dump(exclude_defaults=True) or where["radio"].surface)
        is_the_papers &= not (self.grid or self.materials or self.panel_width or "panels" in where)
        is_quick = self.method in ("random", "greedy", "full-search") and self.count <= 5
        is_quick &= options.get("scheme") not in ("gradient", "wmmse")
        is_quick &= max(options.get("panel_counts") or [options.get("panel_count", 0)]) <= 4
        return is_the_papers and is_quick and self.rooms * options.get("drops", 1) <= 5000

    def title(self) -> str:
        return f"{self.count} {self.obstacles}, {self.method}, {self.rooms:,} rooms"

    def join_hosts(self) -> None:
        """Before anything else touches a device."""
        if self.distributed:
            from risjax.compute.devices import join_hosts

            join_hosts()

    def report(
        self, key: str, points: Sequence[float], headers: Sequence[str], result: Any, **more: Any
    ) -> None:
        """`more` goes into the JSON, but for the `model` in words, which stands over the table.
        Its `percentiles` and `outage` are also columns."""
        import jax

        if jax.process_index():
            return
        model = more.pop("model")
        if self.json:
            ci95 = [None if math.isnan(x) else x for x in result.ci95]
            print_json(
                {key: points, "mean": result.mean, "ci95": ci95, "rooms": result.rooms} | more
            )
            return
        columns = {headers[1]: result.mean, "± (95%)": result.ci95}
        columns |= {f"Percentile {q}": x for q, x in more.get("percentiles", {}).items()}
        columns |= {f"Outage at {rate}": x for rate, x in more.get("outage", {}).items()}
        rows = zip(points, *columns.values(), strict=True)
        print_table(
            [headers[0], *columns],
            [(f"{x:g}", *(f"{y:.4f}" for y in ys)) for x, *ys in rows],
            title=f"{self.title()}\n{model}",
        )


@dataclass(frozen=True, kw_only=True)
class Averaging(Sweep):
    out: Path | None = None
    """A folder that keeps the sweep's state. Run the same command again to resume."""
    percentiles: tuple[float, ...] = ()
    """From 0 to 100: of the users' rates, or of the rooms' coverage."""
    plot: Path | None = None
    """Draw their distribution into this file."""

    def averaging(self) -> dict[str, Any]:
        """The arguments of a sweep that say what it keeps."""
        if self.plot:
            from risjax.plots.style import check_picture

            check_picture(self.plot)
        return {"folder": self.out, "percentiles": self.percentiles or (50,) * bool(self.plot)}

    def distribution(self, result: Any, points: list[str], **labels: str) -> dict[str, Any]:
        """Draws the plot, and gives the percentiles for the report."""
        import jax

        if self.plot and not jax.process_index():
            from risjax.plots.curves import plot_distribution
            from risjax.plots.style import save_figure

            figure = plot_distribution({"": result}, points=points, title=self.title(), **labels)
            save_figure(figure, self.plot)
        if not self.percentiles:
            return {}
        return {"percentiles": _by_number(self.percentiles, result.percentiles)}


@dataclass(frozen=True, kw_only=True)
class SweepCoverage(Averaging):
    """Mean line-of-sight coverage over random rooms."""

    panels: tuple[int, ...] = (1, 2, 3, 4)
    """The numbers of RIS panels (J)."""

    def run(self) -> None:
        self.join_hosts()
        from risjax.studies.sweeps import sweep_coverage
        from risjax.summary import sight_in_words

        where = self.in_family()
        result = self.measure(sweep_coverage, where, panel_counts=self.panels, **self.averaging())
        more = self.distribution(result, [f"J = {j}" for j in self.panels], xlabel="Coverage")
        more["model"] = sight_in_words(where["radio"], where["family"].panel_width)
        self.report("panel_counts", self.panels, ["RIS panels", "Coverage"], result, **more)


@dataclass(frozen=True, kw_only=True)
class Drops(SurfaceFlags, Sweep):
    scene: Path | None = None
    """Average over users and channels in this scene, with its own RIS and radio."""
    station: int | None = None
    """The scene's only base station that serves, from 0 [in real units each user's best, or 0]."""
    panels: int | None = None
    """The number of RIS panels to place (J): 2, or none beside a scene's own."""
    scheme: SchemeName | None = None
    """It sets the analog beams and the RIS phases [scan, or gradient for a --surface]."""
    snr_db: tuple[float, ...] = ()
    """The transmit SNR P/N0 in dB. Channels in real units take it from the link budget."""
    drops: int = 1
    """Draws of users and channels in each room."""
    users: int = 2
    """Users in a drop (K)."""

    def over_drops(
        self, sweep: Callable[..., Any], station: int | None, **options: Any
    ) -> tuple[Any, Sequence[float], dict[str, Any]]:
        """Its result, its SNRs, and more for the report."""
        from risjax.beamforming.defaults import drop_radio, scheme_for
        from risjax.beamforming.drop_checks import most_beams
        from risjax.channels.defaults import for_link, needs_snr
        from risjax.placement.rate_surrogate import DESIGN_SNR_DB
        from risjax.summary import model_facts, model_in_words

        where = self.in_family() if self.scene is None else self._in_scene(self.scene)
        radio = where["radio"].replace(surface=self.make_surface())
        radio = where["radio"] = for_link(radio, where["family"], self.snr_db)
        count = (0 if self.scene else 2) if self.panels is None else self.panels
        options |= {name: getattr(self, name) for name in ("scheme", "snr_db", "drops", "users")}
        result = self.measure(sweep, where, panel_count=count, station=station, **options)
        stations = len(where["family"].stations) if self.scene else 1
        count += len(where["panels"].mask) if self.scene else 0
        scheme, choices = scheme_for(radio, self.scheme), stations if station is None else 1
        with quietly():
            radio = drop_radio(radio, scheme, self.snr_db, choices, self.users)
        tried = most_beams(scheme, radio, stations, self.users, count)
        snr_db = self.snr_db or [DESIGN_SNR_DB if needs_snr(radio) else float(radio.snr_db)]
        model = model_facts(radio, scheme, count) | {"model": model_in_words(radio, scheme, count)}
        return result, snr_db, {"beams_tried": tried} | model

    def title(self) -> str:
        return f"{self.scene}, {self.rooms * self.drops:,} drops" if self.scene else super().title()

    def _in_scene(self, path: Path) -> dict[str, Any]:
        from risjax.files.scene_file import load_scene
        from risjax.geometry.sampling import RoomFamily

        for name in (field.name for field in fields(RoomFamily) if field.name != "user_height"):
            if getattr(self, name) != getattr(Sweep, name):
                flag = name.replace("_", "-")
                raise InputError(f"--{flag} is for random rooms; leave it out, or edit the scene")
        scene = load_scene(path)
        with blaming(path):
            scene = scene.with_radio(**(flags := self.radio.model_dump(exclude_defaults=True)))
            remark_on_own_keys(scene, flags)
            return {
                "family": scene.make_room(),
                "panels": scene.make_panels(),
                "radio": scene.make_radio(station=self.station or 0),
                "grid": scene.grid,
                "user_height": self.user_height,
            }


@dataclass(frozen=True, kw_only=True)
class SweepRate(Averaging, Drops):
    """Mean sum rate over random rooms, or over random users in one scene."""

    outage: tuple[float, ...] = ()
    """Rates in bit/s/Hz at which to give the outage probability; 1 with --percentiles."""
    metric: MetricName = "sum"
    """What is averaged: the sum rate, the least rate, the power or the uplink's sum rate."""

    def run(self) -> None:
        self.join_hosts()
        from risjax.studies.sweeps import sweep_rate

        outage = self.outage or (1.0,) * bool(self.percentiles)
        result, snr_db, more = self.over_drops(
            sweep_rate, self.station, outage=outage, metric=self.metric, **self.averaging()
        )
        more |= self.distribution(result, [f"{snr:.3g} dB" for snr in snr_db])
        if outage:
            more["outage"] = _by_number(outage, result.outage)
        self.report("snr_db", snr_db, (_POWER, METRICS[self.metric]), result, **more)


@dataclass(frozen=True, kw_only=True)
class SweepChannels(Drops):
    """Write the drops of `sweep rate` to a file: channels, positions, beams and rates."""

    out: Path
    """A .npz or .mat file, which `risjax optimize` reads. A large one becomes numbered parts."""
    paths: bool = False
    """Also write the delays, gains and angles of all paths. It needs a channel in real units."""

    def run(self) -> None:
        self.join_hosts()
        from risjax.files.datasets import sweep_channels

        data, snr_db, more = self.over_drops(
            sweep_channels, self.station or 0, path=self.out, paths=self.paths
        )
        more["files"] = [str(path) for path in data.files]
        self.report("snr_db", snr_db, (_POWER, METRICS["sum"]), data.sum_rate, **more)
        note(f"Wrote {', '.join(more['files'])}")


def _by_number(numbers: Sequence[float], table: Any) -> dict[str, Any]:
    return {f"{number:.12g}": column for number, column in zip(numbers, table.T, strict=True)}


def _materials(words: Sequence[str]) -> Any:
    from risjax.geometry.materials import DEFAULTS, Materials, parse_material

    parts = {}
    for word in words:
        part, _, material = word.partition("=")
        if not material:
            raise InputError(
                f"--materials: {word!r} is not PART=NAME[:METRES], as in walls=brick:0.1"
            )
        require_choice("part in --materials", part := tidy(part), DEFAULTS)
        if part in parts:
            raise InputError(f"--materials: gives {part} twice; keep one")
        parts[part] = parse_material("--materials", material)
    return Materials(**parts) if parts else None
