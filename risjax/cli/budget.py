"""`risjax budget`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from risjax import limits
from risjax.activity import doing
from risjax.cli.options import FloorCommand, grid_size, is_traced_in, remark_on_flags
from risjax.cli.output import or_null, print_json, print_table, working
from risjax.errors import InputError, blaming, remark, require_range
from risjax.names import BEST

if TYPE_CHECKING:
    from risjax.files.scene import Scene

_PATHS_SHOWN = 5  # for each user; --json has all
_USERS_A_SIZE = 4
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
        from risjax.channels.defaults import budget_defaults, for_budget
        from risjax.channels.models import ignored_by_map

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
        from risjax.budget.powers import antenna_gain_db
        from risjax.budget.radio_map import (
            exact_share,
            keep_station,
            require_affordable_map,
            settled_map,
            sinr_maps,
            with_panels,
            zone_shares,
        )
        from risjax.budget.sizing import smallest_over
        from risjax.channels.defaults import budget_defaults
        from risjax.channels.each import any_panel, panel_radios
        from risjax.channels.hardware_checks import panel_facts
        from risjax.compute.programs import rehearse
        from risjax.geometry.padding import pad_room
        from risjax.geometry.zones import exact_weights

        room, panels, users = pad_room(scene.make_room()), scene.make_panels(), scene.make_users()
        radio, height = scene.make_radio(station=self._only or 0), self.height_in(scene)
        radio, room = budget_defaults(radio, room).values()
        shared, radio = radio.interference, radio.replace(interference=False)
        chosen, grid = keep_station(room, self._only), grid_size(self.grid, scene.grid)

        def maps() -> tuple[Any, Any, Any]:
            bare, reflections = settled_map(chosen, radio, height, grid)
            return bare, with_panels(bare, chosen, panels, radio, height), reflections

        require_affordable_map(chosen, radio, grid)
        rehearse(maps, partial(self._users, scene, room, panels, users))
        doing("Making the radio map")
        bare, floor, reflections = maps()
        weights, by_zone = (
            exact_weights(room, floor.free),
            zone_shares(room, floor, self.threshold_db),
        )
        doing("Finding the users' paths")
        budget, paths, stations = self._users(scene, room, panels, users)
        doing("Sizing the RIS")
        wanted = self.threshold_db, self.share
        size = smallest_over(bare, chosen, panels, radio, *wanted, scene.height, height)
        shares = {"share": floor, "share_without_panels": bare}
        if shared:  # then the picture is of the SINR
            floor, bare = sinr_maps(room, panels, radio, self._only, height, grid)
            shares |= {"sinr_share": floor, "sinr_share_without_panels": bare}
        share, bare_share = (exact_share(one, self.threshold_db, weights) for one in (floor, bare))
        if self.plot:
            from risjax.plots.budget import plot_snr
            from risjax.plots.style import save_figure

            doing("Drawing")
            what = "the zones has" if scene.zones else "the floor has"
            title = f"{path.name}: {share:.1%} of {what} {self.threshold_db:g} dB or more"
            figure = plot_snr(
                scene.make_room(),
                panels,
                floor,
                threshold_db=self.threshold_db,
                users=users,
                title=title + f", and {bare_share:.1%} without a RIS" * bool(scene.panels),
                origin=scene.origin,
                without=bare if scene.panels else None,
                paths=[one for some in paths for one in some[: self.draw_paths]],
                label="SINR (dB)" if shared else "SNR (dB)",
                radio=radio,
            )
            save_figure(figure, self.plot)
        senders = [scene.make_radio(station=b or 0) for b in stations]
        return {
            "scene": str(path),
            "channel": radio.channel,
            "carrier_ghz": radio.carrier_ghz,
            "reflections": None if reflections is None else int(reflections),
            "user_height": height,
            "panel_elements": radio.panel_elements,
            "panel": panel_facts(any_panel(radio)),
            "panels": [*map(panel_facts, panel_radios(radio, len(scene.panels)))],
            "noise_dbm": float(radio.noise_dbm),
            "path_gain_db": [[*map(or_null, gains)] for gains in budget.path_gain_db.tolist()],
            "routes": [route if route >= 0 else None for route in budget.routes.tolist()],
            "stations": stations,
            "power_dbm": [x.power_dbm for x in senders],
            "antenna_gain_db": [*map(antenna_gain_db, senders)],
            "snr_db": [*map(or_null, budget.snr_db.tolist())],
            "rates": budget.rates.tolist(),
            "paths": [
                [{key: getattr(one, key) for key in _PATH_KEYS} for one in some] for some in paths
            ],
            "threshold_db": self.threshold_db,
            **{key: exact_share(one, self.threshold_db, weights) for key, one in shares.items()},
            "in_sight": exact_share(floor, -math.inf, weights),
            "zones": scene._zone_records(by_zone),
            "users_served": int((budget.snr_db >= self.threshold_db).sum()),
            "smallest_panel": {
                "wanted_share": self.share,
                "elements": None if size.elements is None else [size.elements] * 2,
                "side_cm": None if size.side is None else 100 * size.side,
                "share": size.share,
                "reason": size.reason,
            },
        }

    def _users(self, scene: "Scene", room: Any, panels: Any, users: Any) -> tuple[Any, Any, Any]:
        """Their budget, their paths, and the base station of each, or `None` if none reaches it."""
        import jax
        import numpy as np

        from risjax.budget.link_budget import LinkBudget, best_of, link_budget, with_direct_paths
        from risjax.budget.path_list import user_paths
        from risjax.channels.defaults import for_budget
        from risjax.channels.each import station_radio
        from risjax.channels.traced_work import style_of_links
        from risjax.compute.styles import fast_compile

        numbers = range(len(room.stations)) if self.station == BEST else [self._only or 0]
        radios = {b: for_budget(scene.make_radio(station=b)) for b in numbers}
        radios = {b: radio.replace(interference=False) for b, radio in radios.items()}
        count = len(users)
        if not count:
            return LinkBudget._make(np.zeros((4, 0))), [], []
        # Copies of the last user let a scene keep its programs as users are added.
        spare = 0 if radios[numbers[0]].each_user else -count % _USERS_A_SIZE
        padded = np.pad(users, ((0, spare), (0, 0)), "edge")
        # The listed paths give the direct link too, so the tracer's search compiles only once.
        straight = {
            b: x.replace(reflections=0) if is_traced_in(scene) else x for b, x in radios.items()
        }
        with fast_compile(style_of_links(room, radios[numbers[0]], count)):
            budgets = [link_budget(room, panels, padded, straight[b], station=b) for b in numbers]
            paths = [user_paths(room, users, radios[b], station=b) for b in numbers]
        budgets = jax.tree.map(lambda x: np.asarray(x)[:count], budgets)
        if is_traced_in(scene):
            own = (station_radio(radios[b], room, b) for b in numbers)
            budgets = [*map(with_direct_paths, budgets, paths, own)]
        budget, best = best_of(jax.tree.map(lambda *x: np.stack(x), *budgets))
        stations = [
            numbers[b] if route >= 0 else None for b, route in zip(best, budget.routes, strict=True)
        ]
        return budget, [paths[b][k] for k, b in enumerate(best)], stations

    def _print(self, record: dict[str, Any]) -> None:
        from risjax.checks.registry import CHANNEL

        size, traced = record["smallest_panel"], CHANNEL.find(record["channel"])._traces
        if size["reason"]:
            answer = f"none: {size['reason']}"
        elif not size["side_cm"]:
            answer = f"none is needed: {size['share']:.1%} has it without a RIS"
        else:
            answer = f"{_shape(size['elements'])} elements, {size['side_cm']:.1f} cm wide"
        what = "a RIS" if all(one["elements"] for one in record["panels"]) else "any panel"
        floor, enough = "zones" if record["zones"] else "floor", f"{self.threshold_db:g} dB or more"
        users_served = (
            f"users with {enough}",
            f"{record['users_served']} of {len(record['routes'])}",
        )
        rows = [
            ("channel", record["channel"] + " (line of sight only)" * (not traced)),
            *[("reflections", record["reflections"])] * (record["reflections"] is not None),
            ("carrier", f"{record['carrier_ghz']:g} GHz"),
            ("noise", f"{record['noise_dbm']:.1f} dBm"),
            *_panel_rows(record),
            (
                f"{floor} with any path" if traced else f"{floor} with line of sight",
                f"{record['in_sight']:.1%}",
            ),
            (f"{floor} with {enough}", f"{record['share']:.1%}"),
            (f"the same without {what}", f"{record['share_without_panels']:.1%}"),
            *(
                (f"  {zone['name']}, with {enough}", f"{zone['share']:.1%}")
                for zone in record["zones"]
            ),
            *[users_served] * bool(record["routes"]),
            (f"smallest RIS for {100 * self.share:g}%", answer),
        ]
        if "sinr_share" in record:
            rows += [
                (
                    f"{floor} with an SINR of {self.threshold_db:g} dB",
                    f"{record['sinr_share']:.1%}",
                ),
                (f"the same without {what}", f"{record['sinr_share_without_panels']:.1%}"),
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

    headers = ["user", *["base station"] * any(record["stations"]), "path gain (dB)", "best route"]
    headers += ["power (dBm)", "antennas (dB)", "noise (dBm)", "SNR (dB)", "bit/s/Hz"]
    rows = map(row, range(len(record["routes"])))
    return headers, [[one.get(name, "") for name in headers] for one in rows]


def _route_names(record: dict[str, Any]) -> list[str]:
    kinds = [one["kind"].replace("ris", "RIS") for one in record["panels"]]
    return ["direct", *(f"{kind} {j}" for j, kind in enumerate(kinds, start=1))]


def _panel_rows(record: dict[str, Any]) -> list[tuple[str, str]]:
    """One row, if all are the radio's own RIS."""

    def size(panel: dict[str, Any]) -> str:
        sides = " x ".join(f"{100 * side:.1f}" for side in panel["size_m"]) + " cm"
        return f"{_shape(panel['elements'])} elements, {sides}" if panel["elements"] else sides

    if all(one["elements"] == record["panel_elements"] for one in record["panels"]):
        return [("RIS", size([*record["panels"], record["panel"]][0]))]
    return list(zip(_route_names(record)[1:], map(size, record["panels"]), strict=True))


def _shape(elements: list[int]) -> str:
    return " x ".join(map(str, elements))
