"""`risjax sweep`: means over random rooms."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from risjax.cli.options import NO_RADIO_FLAGS, Command, RadioFlags, grid_size, remark_on_flags
from risjax.cli.output import print_json, print_table, progress_bar
from risjax.names import Method, Obstacles, Scheme


@dataclass(frozen=True, kw_only=True)
class Sweep(Command):
    obstacles: Obstacles = "circles"
    """The kind of obstacle."""
    count: int = 5
    """Obstacles in a room (I)."""
    method: Method = "full-search"
    """How panels are placed."""
    rooms: int = 2000
    """Rooms to average over."""
    out: Path | None = None
    """A folder that keeps the sweep's state. Run the same command again to resume."""
    weights: Path | None = None
    """A network from `risjax train`, in place of the shipped one."""
    grid: tuple[int, ...] = (128,)
    """Cells along both sides, or columns and rows."""
    step: float = 0.1
    """Metres between the wall positions of `optimal`."""
    size: tuple[float, float] = (10.0, 10.0)
    """The room's sides in metres."""
    height: float = 3.0
    """The room's height, where its base station hangs."""
    radius: tuple[float, float] = (0.5, 1.5)
    """The range of the circles' radii."""
    wall_length: tuple[float, float] = (1.0, 7.3)
    """The range of the walls' lengths."""
    panel_height: float = 1.5
    """Where panels hang."""
    panel_width: float | None = None
    """A panel's width for coverage: by default a point, or from --carrier-ghz."""
    user_height: float = 1.0
    """Where users' antennas are."""
    batch: int | None = None
    """Rooms that a device takes at once; by default chosen by platform and memory."""
    distributed: bool = False
    """Join the other hosts of a SLURM job, an MPI run or a TPU pod."""
    radio: RadioFlags = NO_RADIO_FLAGS

    def measure(self, sweep: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        from risjax.channels.radio import Radio
        from risjax.files.scene import implied_panel_width
        from risjax.geometry.sampling import RoomFamily
        from risjax.learning.weights import load_network

        family = RoomFamily(
            self.obstacles,
            self.count,
            size=self.size,
            height=self.height,
            radius=self.radius,
            wall_length=self.wall_length,
            panel_height=self.panel_height,
            panel_width=implied_panel_width(self.panel_width, self.radio),
            user_height=self.user_height,
        )
        has_link = "scheme" in options or self.method == "max-rate"
        remark_on_flags(self.radio, (self.radio.channel or "paper") if has_link else None)
        with progress_bar() as progress:
            return sweep(
                family,
                *arguments,
                method=self.method,
                rooms=self.rooms,
                seed=self.seed,
                grid=grid_size(self.grid, (128, 128)),
                step=self.step,
                network=load_network(self.weights) if self.weights else None,
                radio=Radio(**self.radio.model_dump(exclude_none=True)),
                batch=self.batch,
                folder=self.out,
                progress=progress,
                **options,
            )

    def join_hosts(self) -> None:
        """Before anything else touches a device."""
        if self.distributed:
            from risjax.compute.devices import join_hosts

            join_hosts()

    def report(
        self, key: str, points: Sequence[float], headers: Sequence[str], result: Any
    ) -> None:
        import jax

        if jax.process_index():
            return
        if self.json:
            ci95 = [None if math.isnan(x) else x for x in result.ci95]
            print_json({key: points, "mean": result.mean, "ci95": ci95, "rooms": result.rooms})
            return
        rows = zip(points, result.mean, result.ci95, strict=True)
        title = f"{self.count} {self.obstacles}, {self.method}, {self.rooms:,} rooms"
        print_table(
            [*headers, "± (95%)"],
            [(f"{x:g}", f"{y:.4f}", f"{e:.4f}") for x, y, e in rows],
            title=title,
        )


@dataclass(frozen=True, kw_only=True)
class SweepCoverage(Sweep):
    """Mean coverage over random rooms."""

    panels: tuple[int, ...] = (1, 2, 3, 4)
    """Numbers of panels (J)."""

    def run(self) -> None:
        self.join_hosts()
        from risjax.studies.sweeps import sweep_coverage

        result = self.measure(sweep_coverage, self.panels)
        self.report("panel_counts", self.panels, ["Panels", "Coverage"], result)


@dataclass(frozen=True, kw_only=True)
class SweepRate(Sweep):
    """Mean sum rate over random rooms."""

    panels: int = 2
    """The number of panels (J)."""
    scheme: Scheme = "scan"
    """How beams and phases are set."""
    snr_db: tuple[float, ...] = ()
    """P/N0 in dB. The physical channel takes it from its link budget."""
    drops: int = 1
    """Draws of users and channels in each room."""
    users: int = 2
    """Users in a drop (K)."""

    def run(self) -> None:
        self.join_hosts()
        from risjax.channels.radio import Radio
        from risjax.studies.sweeps import sweep_rate

        result = self.measure(
            sweep_rate,
            self.panels,
            scheme=self.scheme,
            snr_db=self.snr_db,
            drops=self.drops,
            users=self.users,
        )
        snr_db = self.snr_db or [float(Radio(**self.radio.model_dump(exclude_none=True)).snr_db)]
        self.report("snr_db", snr_db, ["SNR (dB)", "Sum rate (bit/s/Hz)"], result)
