"""What sum rate does each scheme reach, on the same rooms, users and channels?"""

from pathlib import Path

import tyro

import risjax as rj

SNR_DB = (-10, 0, 10, 20, 30)


def main(
    obstacles: str = "walls",
    method: str = "full-search",
    schemes: tuple[str, ...] = ("coherent", "scan", "random-phases", "no-ris"),
    rooms: int = 2000,
    out: Path = Path("results/rate_study"),
) -> None:
    family = rj.RoomFamily(obstacles, 5)
    curves = {
        scheme: rj.sweep_rate(
            family, 2, method=method, scheme=scheme, snr_db=SNR_DB, rooms=rooms, drops=4
        )
        for scheme in schemes
    }
    labels = {"xlabel": "SNR P/N₀ (dB)", "ylabel": "Mean sum rate (bit/s/Hz)"}
    figure = rj.plot_curves(SNR_DB, curves, **labels, title=f"5 {obstacles}, 2 panels by {method}")
    rj.save_figure(figure, out / "rate.png")
    rj.save_curves(SNR_DB, curves, out / "rate.csv", xlabel="snr_db")


if __name__ == "__main__":
    tyro.cli(main)
