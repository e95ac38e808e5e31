"""`risjax budget`."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from risjax.cli.options import SceneCommand, grid_size, remark_on_flags
from risjax.cli.output import print_json, print_table
from risjax.errors import require_range

if TYPE_CHECKING:
    from risjax.files.scene import Scene


@dataclass(frozen=True, kw_only=True)
class Budget(SceneCommand):
    """The link budget in real units: each user's SNR, the floor's, and the panel that it needs."""

    threshold_db: float = 10.0
    """The SNR that the floor should have."""
    share: float = 0.9
    """The share of the floor, from 0 to 1, for which the smallest panel is sought."""
    station: int | None = None
    """Use only this base station, from 0 [the first for the users, and all for the floor]."""
    grid: tuple[int, ...] = ()
    """Cells along both sides, or columns and rows [128, or more for a large scene]."""
    plot: Path | None = None
    """Draw the map of SNR into this file."""

    def run(self) -> None:
        from risjax.files.scene import blaming

        require_range("--threshold-db", self.threshold_db, -200, 200)
        require_range("--share", self.share, 0, 1)
        scenes = self.load(plot=self.plot)
        for path, scene in scenes:
            with blaming(path):
                scene.make_radio(station=self.station or 0).check(users=1, panels=0)
        remark_on_flags(self.radio, "physical")
        for path, scene in scenes:
            record = self._study(path, scene)
            (print_json if self.json else self._print)(record)

    def _study(self, path: Path, scene: "Scene") -> dict[str, Any]:
        from risjax.budget.floor import exact_share, snr_map
        from risjax.budget.sizing import smallest_panel
        from risjax.budget.users import link_budget
        from risjax.geometry.room import USER_HEIGHT

        room, panels, users = scene.make_room(), scene.make_panels(), scene.make_users()
        radio = scene.make_radio(station=self.station or 0)
        where: dict[str, Any] = {
            "station": self.station,
            "user_height": min(USER_HEIGHT, scene.height),
            "grid": grid_size(self.grid, scene.grid),
        }
        floor = snr_map(room, panels, radio, **where)
        budget = link_budget(room, panels, users, radio, station=self.station or 0)
        size = smallest_panel(
            room,
            panels,
            radio,
            threshold_db=self.threshold_db,
            share=self.share,
            ceiling=scene.height,
            **where,
        )
        share = exact_share(floor, self.threshold_db)
        if self.plot:
            from risjax.plots.budget import plot_snr
            from risjax.plots.style import save_figure

            figure = plot_snr(
                room,
                panels,
                floor,
                threshold_db=self.threshold_db,
                users=users,
                title=f"{path.name}: {share:.1%} of the floor has {self.threshold_db:g} dB or more",
                origin=scene.origin,
            )
            save_figure(figure, self.plot)
        return {
            "scene": str(path),
            "carrier_ghz": radio.carrier_ghz,
            "panel_elements": radio.panel_elements,
            "noise_dbm": float(radio.noise_dbm),
            "path_gain_db": [_with_nulls(gains) for gains in budget.path_gain_db.tolist()],
            "routes": [route if route >= 0 else None for route in budget.routes.tolist()],
            "snr_db": _with_nulls(budget.snr_db.tolist()),
            "rates": budget.rates.tolist(),
            "threshold_db": self.threshold_db,
            "share": share,
            "in_sight": exact_share(floor, -math.inf),
            "smallest_panel": {
                "wanted_share": self.share,
                "elements": None if size.elements is None else [size.elements] * 2,
                "side_cm": None if size.side is None else 100 * size.side,
                "share": size.share,
                "reason": size.reason,
            },
        }

    def _print(self, record: dict[str, Any]) -> None:
        size = record["smallest_panel"]
        if size["reason"]:
            answer = f"none: {size['reason']}"
        elif not size["side_cm"]:
            answer = f"none is needed: {size['share']:.1%} has it directly"
        else:
            answer = f"{_shape(size['elements'])} elements, {size['side_cm']:.1f} cm a side"
        rows = [
            ("carrier", f"{record['carrier_ghz']:g} GHz"),
            ("noise", f"{record['noise_dbm']:.1f} dBm"),
            ("panel", f"{_shape(record['panel_elements'])} elements"),
            ("floor in sight", f"{record['in_sight']:.1%}"),
            (f"floor with {self.threshold_db:g} dB or more", f"{record['share']:.1%}"),
            (f"smallest panel for {100 * self.share:g}%", answer),
        ]
        print_table(["", record["scene"]], rows)
        if record["routes"]:
            print()
            headers = ["user", "path gain (dB)", "best route", "SNR (dB)", "bit/s/Hz"]
            columns = (record[key] for key in ("path_gain_db", "routes", "snr_db", "rates"))
            users = enumerate(zip(*columns, strict=True), start=1)
            print_table(headers, [(k, *_user_row(*user)) for k, user in users])


def _user_row(
    gains: list[float | None], route: int | None, snr_db: float | None, rate: float
) -> list[str]:
    clear = [f"{_route(j)}: {gain:.1f}" for j, gain in enumerate(gains) if gain is not None]
    if route is None:
        return ["all blocked", "none", "", "0.00"]
    return [", ".join(clear), _route(route), f"{snr_db:.1f}", f"{rate:.2f}"]


def _route(route: int) -> str:
    return f"panel {route}" if route else "direct"


def _shape(elements: list[int]) -> str:
    return " x ".join(map(str, elements))


def _with_nulls(decibels: list[float]) -> list[float | None]:
    return [value if value > -math.inf else None for value in decibels]
