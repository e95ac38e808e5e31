"""Which serves a room better: one base station with panels, or two without?"""

from dataclasses import dataclass
from pathlib import Path

import jax
import jax.numpy as jnp
import tyro

import risjax as rj

FAMILY = rj.RoomFamily("walls", 5)


@dataclass(frozen=True)
class TwoStations:
    """The same rooms, with base stations at a quarter and three quarters of the diagonal."""

    def draw(self, key: jax.Array) -> rj.Room:
        stations = jnp.array([[2.5, 2.5, 3], [7.5, 7.5, 3]])
        return FAMILY.draw(key).replace(stations=stations, station_mask=jnp.ones(2, bool))


def main(rooms: int = 500, side: int = 64, out: Path = Path("results")) -> None:
    """Two users at 28 GHz among five walls, by lines of sight, with the same power in all."""
    radio = rj.Radio(channel="physical", carrier_ghz=28, panel_elements=(side, side))
    both = radio.replace(interference=True, power_dbm=radio.power_dbm - 3.01)
    cases = {
        "One base station": (FAMILY, 0, radio),
        f"One, with two {side} × {side} panels": (FAMILY, 2, radio),
        "Two base stations": (TwoStations(), 0, both),
    }
    results = {}
    for label, (family, panels, radio) in cases.items():
        results[label] = result = rj.sweep_rate(
            family,
            panels,
            method="full-search",
            scheme="hierarchical",
            rooms=rooms,
            drops=2,
            radio=radio,
            percentiles=[10, 50],
            outage=[1],
        )
        print(label, *(x.round(2) for x in (*result[:2], result.percentiles, result.outage)))
    rj.save_figure(rj.plot_distribution(results), out / "second-station.png")


if __name__ == "__main__":
    tyro.cli(main)
