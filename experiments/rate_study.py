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
    family, set_up = rj.RoomFamily(obstacles, 5), {"panel_count": 2, "method": method, "drops": 4}
    set_up["xlabel"] = "SNR P/N₀ (dB)"
    print(study := rj.compare_schemes(family, schemes, "snr_db", SNR_DB, rooms=rooms, **set_up))
    study.save(out / "rate.png")


if __name__ == "__main__":
    tyro.cli(main)
