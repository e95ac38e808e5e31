"""What is left of the sum rate once the pilots are paid for?"""

import warnings
from pathlib import Path

import numpy as np
import tyro

import risjax as rj

COHERENCE = np.logspace(2.5, 7, 10).round()


def main(rooms: int = 1000, snr_db: float = 10.0, out: Path = Path("results")) -> None:
    """Five walls, two panels and two users, with short and long pilots."""
    warnings.filterwarnings("ignore", "the pilots of .* leave no rate")  # as the curves show
    schemes = {
        f"{scheme}, {pilots} a beam": {"scheme": scheme, "pilots": pilots}
        for scheme in ("hierarchical", "scan")
        for pilots in (1, 16)
    }
    set_up = {"panel_count": 2, "method": "full-search", "snr_db": snr_db, "rooms": rooms}
    set_up["xlabel"] = "Coherence time (symbols)"
    study = rj.compare_schemes(rj.RoomFamily("walls", 5), schemes, "coherence", COHERENCE, **set_up)
    print(study)
    study.save(out / "scanning-cost.png")


if __name__ == "__main__":
    tyro.cli(main)
