"""`risjax rate`."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from risjax.cli.options import SceneCommand, SurfaceFlags, remark_on_flags
from risjax.cli.output import print_json, print_table, working
from risjax.compute.effort import unoptimised_if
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
        from risjax.beamforming.drop import drop_rates
        from risjax.channels.defaults import link_defaults
        from risjax.geometry.padding import pad_room
        from risjax.summary import model_facts, model_in_words

        with blaming(path):
            if not scene.users:
                raise InputError("users: there are none; add a [[users]] table with a position")
            radio = scene.make_radio(station=self.station or 0).replace(surface=self.make_surface())
            radio, room = link_defaults(radio, pad_room(scene.make_room()), self.snr_db).values()
            scheme, choices = (
                scheme_for(radio, self.scheme),
                len(room.stations) if self.station is None else 1,
            )
            with quietly():
                used = drop_radio(radio, scheme, self.snr_db, choices, len(scene.users))
            are_several = (used.interference or used.cooperation) and len(room.stations) > 1
            if (self.plot or self.plot_pattern) and are_several:
                raise InputError(
                    "a picture shows one base station; give --station, and no interference or "
                    "cooperation"
                )
            remark_on_flags(self.radio, radio.channel)
            key, is_long = jax.random.key(np.uint32(self.seed)), radio.channel == "traced"
            entries = math.prod(radio.panel_elements) * radio.subcarriers
            shown = working("Working out the channels and the beams", in_logs=is_long)
            with shown, unoptimised_if(entries <= 4096 and not is_long):
                where = key, room, scene.make_panels(), scene.make_users(), radio
                drop = drop_rates(
                    *where, scheme=scheme, snr_db=np.array(self.snr_db), station=self.station
                )
                drop = jax.device_get(drop)
            if self.plot or self.plot_pattern:
                with working("Drawing", in_logs=is_long):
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
        import jax

        from risjax.beamforming.patterns import panel_pattern, power_map
        from risjax.channels.draw import draw_link
        from risjax.plots.beam import plot_pattern, plot_power
        from risjax.plots.style import save_figure

        room, panels, users = scene.make_room(), scene.make_panels(), scene.make_users()
        station = self.station or 0
        if radio.scheduler:
            beams, title = jax.tree.map(lambda x: x[0], beams), f"{title}, the first time slot"
        if self.plot_pattern:
            with quietly():
                link = draw_link(
                    jax.random.split(key)[0], room, panels, users, radio, station=station
                )
            figure = plot_pattern(panel_pattern(link, radio, beams), title=title)
            save_figure(figure, self.plot_pattern)
        if self.plot:
            where: Any = {"station": station, "user_height": users[0, 2], "grid": scene.grid}
            floor = power_map(room, panels, radio, beams, snr_db=(*self.snr_db, None)[0], **where)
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
