"""`risjax budget`."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from risjax import limits
from risjax.activity import doing
from risjax.cli.options import FloorCommand, grid_size, is_traced_in, remark_on_flags
from risjax.cli.output import or_null, print_json, print_table, working
from risjax.errors import InputError, blaming, remark, require_range

if TYPE_CHECKING:
    from risjax.budget.floor import FloorBudget
    from risjax.files.scene import Scene

_PATHS_SHOWN = 5  # for each user; --json has all
_PATH_KEYS = ("length_m", "gain_db", "kinds")


@dataclass(frozen=True, kw_only=True)
class Budget(FloorCommand):
    """The link budget: each user's SNR, the radio map, and what a RIS adds to it."""

    threshold_db: float = 10.0
    """The SNR in dB that the floor should have."""
    share: float = 0.9
    """The share of the floor, from 0 to 1, for which the smallest RIS is sought."""
    station: int | Literal["best"] = "best"
    """Use only this base station, counted from 0."""
    grid: tuple[int, ...] = ()
    """Cells along both sides, or columns and rows [128, or more for a large scene]."""
    plot: Path | None = None
    """Draw the radio map into this file: the SNR without a RIS, with it, and the gain."""
    draw_paths: int = 0
    """How many of each user's strongest paths to draw on it."""

    @property
    def _only(self) -> int | None:
        return self.station if isinstance(self.station, int) else None

    def run(self) -> None:
        from risjax.channels.advice import ignored_by_map
        from risjax.channels.defaults import budget_defaults, for_budget

        require_range("--threshold-db", self.threshold_db, -200, 200)
        require_range("--share", self.share, 0, 1)
        require_range("--draw-paths", self.draw_paths, 0, limits.LINK_PATHS)
        if self.draw_paths and not self.plot:
            raise InputError("--draw-paths needs a picture to draw on; give --plot too")
        scenes = self.load(plot=self.plot)
        for path, scene in scenes:
            with blaming(path):
                radio = scene.make_radio(station=self._only or 0)
                radio.check(users=1, panels=0)
                ignored_by_map(**budget_defaults(radio, scene.make_room()))
            remark_on_flags(self.radio, for_budget(radio).channel)
            if radio.interference:
                remark("only the SINR and the picture count interference; for users, use `rate`")
        for path, scene in scenes:
            with working("Compiling", in_logs=is_traced_in(scene)):
                record = self._study(path, scene)
            (print_json if self.json else self._print)(record)

    def _study(self, path: Path, scene: "Scene") -> dict[str, Any]:
        from risjax.budget.floor import judge

        parts = scene.make_room(), scene.make_panels(), scene.make_users()
        budget = judge(
            *parts,
            scene.make_radio(station=self._only or 0),
            station=self._only,
            user_height=self.height_in(scene),
            grid=grid_size(self.grid, scene.grid),
        )
        if self.plot:
            self._draw(self.plot, path, scene, budget)
        return {"scene": str(path)} | self._record(scene, budget)

    def _draw(self, picture: Path, path: Path, scene: "Scene", budget: "FloorBudget") -> None:
        from risjax.plots.budget import plot_snr
        from risjax.plots.style import save_figure

        doing("Drawing")
        floor, bare = budget.sinr or (budget.snr, budget.bare)
        share, what = budget.share(floor, self.threshold_db), "zones" if scene.zones else "floor"
        title = f"{path.name}: {share:.1%} of the {what} has {self.threshold_db:g} dB or more"
        if scene.panels:
            title += f", and {budget.share(bare, self.threshold_db):.1%} without a RIS"
        figure = plot_snr(
            scene.make_room(),
            budget.panels,
            floor,
            threshold_db=self.threshold_db,
            users=scene.make_users(),
            title=title,
            origin=scene.origin,
            without=bare if scene.panels else None,
            paths=[one for some in budget.paths for one in some[: self.draw_paths]],
            label="SINR (dB)" if budget.sinr else "SNR (dB)",
            radio=budget.system.radio,
        )
        save_figure(figure, picture)

    def _record(self, scene: "Scene", budget: "FloorBudget") -> dict[str, Any]:
        from risjax.budget.powers import antenna_gain_db
        from risjax.budget.radio_map import zone_shares
        from risjax.summary import facts_of_a_new_panel, facts_of_panels

        radio, users, threshold_db = budget.system.radio, budget.users, self.threshold_db
        size = budget.smallest_panel(threshold_db, self.share, scene.height)
        maps = {"share": budget.snr, "share_without_panels": budget.bare}
        if budget.sinr:
            maps |= {"sinr_share": budget.sinr[0], "sinr_share_without_panels": budget.sinr[1]}
        gain_db = antenna_gain_db(budget.system.stations.usual, budget.system.users.usual)
        power_dbm = [scene.make_radio(station=b or 0).power_dbm for b in budget.stations]

        def antennas_db(k: int) -> float:
            """With what the beam makes of several direct paths."""
            if users.routes[k]:
                return gain_db
            return float(
                users.snr_db[k] - users.path_gain_db[k, 0] + radio.noise_dbm - power_dbm[k]
            )

        return {
            "channel": radio.channel,
            "carrier_ghz": radio.carrier_ghz,
            "reflections": budget.reflections,
            "user_height": budget.user_height,
            "panel_elements": radio.panel_elements,
            "panel": facts_of_a_new_panel(radio),
            "panels": facts_of_panels(radio, len(scene.panels)),
            "noise_dbm": float(radio.noise_dbm),
            "path_gain_db": [[*map(or_null, gains)] for gains in users.path_gain_db.tolist()],
            "routes": [route if route >= 0 else None for route in users.routes.tolist()],
            "stations": budget.stations,
            "power_dbm": power_dbm,
            "antenna_gain_db": [*map(antennas_db, range(len(budget.stations)))],
            "snr_db": [*map(or_null, users.snr_db.tolist())],
            "rates": users.rates.tolist(),
            "paths": [
                [{key: getattr(one, key) for key in _PATH_KEYS} for one in some]
                for some in budget.paths
            ],
            "threshold_db": threshold_db,
            **{key: budget.share(floor, threshold_db) for key, floor in maps.items()},
            "in_sight": budget.share(budget.snr, -math.inf),
            "zones": scene._zone_records(zone_shares(budget.room, budget.snr, threshold_db)),
            "users_served": int((users.snr_db >= threshold_db).sum()),
            "smallest_panel": {
                "wanted_share": self.share,
                "elements": None if size.elements is None else [size.elements] * 2,
                "side_cm": None if size.side is None else 100 * size.side,
                "share": size.share,
                "reason": size.reason,
            },
        }

    def _print(self, record: dict[str, Any]) -> None:
        size, traced = record["smallest_panel"], record["channel"] == "traced"
        if size["reason"]:
            answer = f"none: {size['reason']}"
        elif not size["side_cm"]:
            answer = f"none is needed: {size['share']:.1%} has it without a RIS"
        else:
            answer = f"{_shape(size['elements'])} elements, {size['side_cm']:.1f} cm wide"
        what = "a RIS" if all(one["elements"] for one in record["panels"]) else "any panel"
        floor, enough = "zones" if record["zones"] else "floor", f"{self.threshold_db:g} dB or more"

        def without_panels(key: str) -> list[tuple[str, str]]:
            return [(f"the same without {what}", f"{record[key]:.1%}")] * bool(record["panels"])

        rows = [("channel", "traced" if traced else f"{record['channel']} (line of sight only)")]
        if record["reflections"] is not None:
            rows.append(("reflections", record["reflections"]))
        rows += [
            ("carrier", f"{record['carrier_ghz']:g} GHz"),
            ("noise", f"{record['noise_dbm']:.1f} dBm"),
            *_panel_rows(record),
            (
                f"{floor} with {'any path' if traced else 'line of sight'}",
                f"{record['in_sight']:.1%}",
            ),
            (f"{floor} with {enough}", f"{record['share']:.1%}"),
            *without_panels("share_without_panels"),
        ]
        rows += [(f"  {x['name']}, with {enough}", f"{x['share']:.1%}") for x in record["zones"]]
        if record["routes"]:
            rows.append(
                (f"users with {enough}", f"{record['users_served']} of {len(record['routes'])}")
            )
        rows.append((f"smallest RIS for {100 * self.share:g}%", answer))
        if "sinr_share" in record:
            rows += [
                (
                    f"{floor} with an SINR of {self.threshold_db:g} dB",
                    f"{record['sinr_share']:.1%}",
                ),
                *without_panels("sinr_share_without_panels"),
            ]
        print_table(["", record["scene"]], rows)
        if record["routes"]:
            print()
            print_table(*_user_table(record))
        if traced and any(record["paths"]):
            print()
            print_table(
                ["user", "path without a RIS", "length (m)", "gain (dB)"], _path_rows(record)
            )


def _path_rows(record: dict[str, Any]) -> Iterator[tuple[Any, ...]]:
    for k, paths in enumerate(record["paths"], start=1):
        for one in paths[:_PATHS_SHOWN]:
            yield k, one["kinds"] or "straight", f"{one['length_m']:.2f}", f"{one['gain_db']:.1f}"
        if rest := paths[_PATHS_SHOWN:]:
            together = 10 * math.log10(sum(10 ** (one["gain_db"] / 10) for one in rest))
            yield k, f"{len(rest)} more", "", f"{together:.1f}"


def _user_table(record: dict[str, Any]) -> tuple[list[str], list[list[Any]]]:
    """The SNR is the best route's path gain, plus the power and the antennas, less the noise."""
    names = _route_names(record)

    def row(k: int) -> dict[str, Any]:
        gains, route = record["path_gain_db"][k], record["routes"][k]
        if route is None:
            return {"user": k + 1, "path gain (dB)": "all blocked", "best route": "none"}
        clear = (f"{names[j]}: {gain:.1f}" for j, gain in enumerate(gains) if gain is not None)
        return {
            "user": k + 1,
            "base station": record["stations"][k],
            "path gain (dB)": ", ".join(clear),
            "best route": names[route],
            "power (dBm)": f"{record['power_dbm'][k]:.1f}",
            "antennas (dB)": f"{record['antenna_gain_db'][k]:.1f}",
            "noise (dBm)": f"{record['noise_dbm']:.1f}",
            "SNR (dB)": f"{record['snr_db'][k]:.1f}",
            "bit/s/Hz": f"{record['rates'][k]:.2f}",
        }

    headers = ["user", "base station"] if any(record["stations"]) else ["user"]
    headers += [
        "path gain (dB)",
        "best route",
        "power (dBm)",
        "antennas (dB)",
        "noise (dBm)",
        "SNR (dB)",
        "bit/s/Hz",
    ]
    rows = map(row, range(len(record["routes"])))
    return headers, [[one.get(name, "") for name in headers] for one in rows]


def _route_names(record: dict[str, Any]) -> list[str]:
    kinds = [one["kind"].replace("ris", "RIS") for one in record["panels"]]
    ris = [j for j, kind in enumerate(kinds, start=1) if kind == "RIS"]
    pairs = (f"RIS {i} then {j}" for i, j in itertools.permutations(ris, 2))
    return ["direct", *(f"{kind} {j}" for j, kind in enumerate(kinds, start=1)), *pairs]


def _panel_rows(record: dict[str, Any]) -> list[tuple[str, str]]:
    """One row, if all are the radio's own RIS."""

    def size(panel: dict[str, Any]) -> str:
        sides = " x ".join(f"{100 * side:.1f}" for side in panel["size_m"]) + " cm"
        return f"{_shape(panel['elements'])} elements, {sides}" if panel["elements"] else sides

    if all(one["elements"] == record["panel_elements"] for one in record["panels"]):
        return [("RIS", size(one)) for one in record["panels"][:1]]
    return list(zip(_route_names(record)[1:], map(size, record["panels"]), strict=False))


def _shape(elements: list[int]) -> str:
    return " x ".join(map(str, elements))
