"""What does a wide band cost a large panel, and what does ascent over the band win back?"""

from functools import partial
from pathlib import Path

import jax
import numpy as np
import tyro

import risjax as rj

ROOM = rj.make_room([[0, 0], [10, 0], [10, 10], [0, 10]], [[5, 5, 3]], walls=[[[7, 3], [7, 7]]])
PANELS, USER = rj.make_panels(ROOM, [[8.7, 10]]), np.array([[7.6, 6.2, 1]])
LABELS = ("One tone", "Focused at the carrier", "Ascent over the band")


def main(sides: tuple[int, ...] = (16, 32, 48, 64, 96, 128), out: Path = Path("results")) -> None:
    """One user in a wall's shadow, at 140 GHz over 14 GHz."""
    rates = np.array([jax.jit(partial(rates_with, side))() for side in sides]).T
    for label, row in zip(LABELS, rates, strict=True):
        print(f"{label:24}", row.round(2))
    curves = {label: rj.Estimate(row, 0, 1) for label, row in zip(LABELS, rates, strict=True)}
    figure = rj.plot_curves(sides, curves, xlabel="Elements a side", ylabel="Rate (bit/s/Hz)")
    rj.save_figure(figure, out / "squint.png")


def rates_with(side: int) -> tuple[jax.Array, ...]:
    radio = rj.Radio(
        channel="physical",
        subarrays=(1, 1),
        panel_elements=(side, side),
        nlos_paths=0,
        power_dbm=30,
        station_gain_dbi=10,
        user_gain_dbi=10,
        bandwidth_mhz=14_000,
        subcarriers=32,
    )
    band = rj.draw_band(jax.random.key(0), ROOM, PANELS, USER, radio)
    focused = rj.coherent_beams(band.link, radio)
    climbed = rj.optimize_beams(band, focused, radio.snr_db, steps=100)
    narrow, wide = (rj.sum_rate(x, focused, radio.snr_db) for x in (band.link.channels, band))
    return narrow, wide, climbed.value


if __name__ == "__main__":
    tyro.cli(main)
