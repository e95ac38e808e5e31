"""What is left of the sum rate once the pilots are paid for?"""

from pathlib import Path

import numpy as np
import tyro

import risjax as rj

COHERENCE = np.logspace(2.5, 7, 10)


def main(rooms: int = 1000, snr_db: float = 10.0, out: Path = Path("results")) -> None:
    """Five walls, two panels and two users, with short and long pilots."""
    curves = {}
    for scheme, beams in (("scan", 8448), ("hierarchical", 240)):
        for pilots in (1.0, 16.0):
            gross = rj.sweep_rate(
                rj.RoomFamily("walls", 5),
                2,
                method="full-search",
                scheme=scheme,
                snr_db=snr_db,
                rooms=rooms,
                radio=rj.Radio(pilots=pilots),
            )
            # As `Radio(coherence=...)` does, without running the same drops again.
            share = np.maximum(1 - pilots * beams / COHERENCE, 0)
            label = f"{scheme}, {pilots:g} a beam"
            curves[label] = rj.Estimate(gross.mean * share, gross.ci95 * share, rooms)
            print(f"{label:24} gross {gross.mean[0]:.2f}; net", curves[label].mean.round(1))
    labels = {"xlabel": "Symbols between two scans", "ylabel": "Net sum rate (bit/s/Hz)"}
    figure = rj.plot_curves(COHERENCE, curves, **labels)
    figure.axes[0].set_xscale("log")
    rj.save_figure(figure, out / "scanning-cost.png")


if __name__ == "__main__":
    tyro.cli(main)
