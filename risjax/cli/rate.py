"""`risjax rate`."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from risjax.cli.options import SceneCommand, SurfaceFlags, remark_on_flags
from risjax.cli.output import print_json, print_table, working
from risjax.errors import InputError, blaming, quietly
from risjax.names import SchemeName

if TYPE_CHECKING:
    from risjax.files.scene import Scene


@dataclass(frozen=True, kw_only=True)
class Rate(SurfaceFlags, SceneCommand):
    """Sum rate of a scene's users, after beam training and precoding."""

    snr_db: tuple[float, ...] = ()
    """The transmit SNR P/N0 in dB. Channels in real units take it from the link budget."""
    scheme: SchemeName | None = None
    """It sets the analog beams and the RIS phases [scan, or gradient for a --surface]."""
    station: int | None = None
    """The only base station that serves, from 0 [in real units each user's best, or else 0]."""
    plot: Path | None = None
    """Draw the power of each user's beam over the floor into this file."""
    plot_pattern: Path | None = None
    """Draw the far-field pattern of each RIS into this file."""

    def run(self) -> None:
        from risjax.plots.style import check_picture

        if self.plot_pattern:
            check_picture(self.plot_pattern)
        scenes = self.load(plot=self.plot or self.plot_pattern)
        for record, model in [self._record(*pair) for pair in scenes]:
            if self.json:
                print_json(record)
            else:
                self._print(record, model)

    def _record(self, path: Path, scene: "Scene") -> tuple[dict[str, Any], str]:
        import jax
        import numpy as np

        from risjax.beamforming.defaults import drop_radio, scheme_for
        from risjax.beamforming.drop import drop_rates, is_shared
        from risjax.beamforming.schemes import scheme_of
        from risjax.budget.path_list import remark_on_paths
        from risjax.channels.defaults import link_defaults
        from risjax.channels.features import require_radio
        from risjax.channels.propagation import model_of
        from risjax.channels.traced_work import style_of_links
        from risjax.compute.styles import fast_compile
        from risjax.geometry.padding import pad_room
        from risjax.summary import model_facts, model_in_words

        with blaming(path):
            if not scene.users:
                raise InputError("users: there are none; add a [[users]] table with a position")
            station, has_picture = self.station or 0, self.plot or self.plot_pattern
            radio, room = scene.make_radio(station=station), pad_room(scene.make_room())
            radio = radio.replace(surface=self.make_surface())
            radio, room = link_defaults(radio, room, self.snr_db).values()
            scheme, count = scheme_for(radio, self.scheme), len(scene.users)
            choices = len(room.stations) if self.station is None else 1
            with quietly():
                used = drop_radio(radio, scheme, self.snr_db, choices, count)
            if has_picture:
                if is_shared(used, room):
                    raise InputError(
                        "a picture shows one base station; give --station, and no interference"
                    )
                require_radio(radio, "picture of the beams")
            remark_on_flags(self.radio, radio.channel)
            # The same as `jax.random.key(seed)`, which would have to be compiled.
            key = jax.random.wrap_key_data(
                jax.device_put(np.array([0, self.seed], np.uint32)), impl="threefry2x32"
            )
            panels = scene.make_panels()
            elements = len(panels.mask) * math.prod(radio.panel_elements) * radio.subcarriers
            small = elements <= 1024 and not (scheme_of(scheme)._climbs or model_of(radio)._traces)
            options: dict[str, Any] = {
                "scheme": scheme,
                "snr_db": self.snr_db,
                "station": self.station,
            }
            shown = working(
                "Working out the channels and the beams", in_logs=model_of(radio)._traces
            )
            with fast_compile("brief" if small else "light"), shown:
                drop = drop_rates(key, room, panels, users := scene.make_users(), radio, **options)
                drop = jax.device_get(drop)
                if model_of(radio)._traces and radio.reflections and not is_shared(used, room):
                    with fast_compile(style_of_links(room, radio, count)):
                        remark_on_paths(room, users, radio, station)
            with working("Drawing", in_logs=model_of(radio)._traces and bool(self.plot)):
                self._draw(f"{path.name}: {scheme}", scene, radio, key, drop.beams)
        record = {
            "scene": str(path),
            "snr_db": self.snr_db or np.array([radio.snr_db], np.float32),
            "sum_rate": drop.rates.sum(axis=1),
            "user_rates": drop.rates,
            "routes": _with_nulls(drop.routes),
            "beams_tried": drop.beams_tried,
            **({"stations": _with_nulls(drop.stations)} if used.interference else {}),
        }
        model = used, scheme, len(scene.panels)
        return record | model_facts(*model), model_in_words(*model)

    def _draw(self, title: str, scene: "Scene", radio: Any, key: Any, beams: Any) -> None:
        if not (self.plot or self.plot_pattern):
            return
        import jax

        from risjax.beamforming.patterns import panel_pattern, power_map
        from risjax.channels.defaults import room_for
        from risjax.channels.each import station_radio
        from risjax.channels.models import link_of
        from risjax.geometry.room import serving_first
        from risjax.plots.beam import plot_pattern, plot_power
        from risjax.plots.style import save_figure

        room, panels, users = scene.make_room(), scene.make_panels(), scene.make_users()
        room, station = room_for(radio, room), self.station or 0
        if self.plot_pattern:
            serving, own = (
                serving_first(room, station),
                station_radio(radio, room, station),
            )
            link = link_of(jax.random.split(key)[0], serving, panels, users, own, station)
            figure = plot_pattern(panel_pattern(link, radio, beams), title=title)
            save_figure(figure, self.plot_pattern)
        if self.plot:
            where: Any = {"station": station, "user_height": users[0, 2], "grid": scene.grid}
            floor = power_map(room, panels, radio, beams, **where)
            marks: Any = {"users": users, "origin": scene.origin, "radio": radio}
            figure = plot_power(room, panels, floor, title=title, **marks)
            save_figure(figure, self.plot)

    def _print(self, record: dict[str, Any], model: str) -> None:
        routes = [{None: "unserved", 0: "direct"}.get(r, f"RIS {r}") for r in record["routes"]]
        for k, station in enumerate(record.get("stations", ())):
            routes[k] = routes[k] if station is None else f"station {station}, {routes[k]}"
        users = [f"User {k + 1} ({route})" for k, route in enumerate(routes)]
        lines = zip(record["snr_db"], record["sum_rate"], record["user_rates"], strict=True)
        rows = [(f"{snr:g}", *(f"{x:.3f}" for x in (total, *each))) for snr, total, each in lines]
        title = f"{record['scene']}: bit/s/Hz, {record['scheme']}\n{model}"
        print_table(["P/N0 (dB)", "Sum", *users], rows, title=title)


def _with_nulls(numbers: Any) -> list[int | None]:
    return [None if number < 0 else number for number in numbers.tolist()]
