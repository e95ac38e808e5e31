"""Writes `risjax/radio/air.txt`. It needs ITU-Rpy: pip install itur==0.4.0"""

from pathlib import Path

import numpy as np
from itur.models import itu676

HEADER = """What the air absorbs in dB/km, from 1 to 1,000 GHz in steps of 0.25 GHz.
Recommendation ITU-R P.676-12, annex 1, at 1013.25 hPa, 15 C and 7.5 g/m3 of water vapour.
Computed with ITU-Rpy 0.4.0 (Inigo del Portillo, MIT licence) by benchmarks/air_table.py."""

if __name__ == "__main__":
    losses = itu676.gamma_exact(np.linspace(1, 1000, 3997), 1013.25, 7.5, 288.15).value
    np.savetxt(Path(__file__).parents[1] / "risjax/radio/air.txt", losses, "%.5g", header=HEADER)
