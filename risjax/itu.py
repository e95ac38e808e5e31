"""Building materials, after Recommendation ITU-R P.2040. Free of JAX, like `names.py`."""

import math
from typing import NamedTuple

from risjax.errors import InputError, require_choice, tidy


class Band(NamedTuple):
    """From `low` to `high` GHz, the conductivity is c · f^d siemens a metre.

    The permittivity is that at 1 GHz, times f^b.
    """

    low: float
    high: float
    permittivity: float
    c: float
    d: float
    b: float = 0


COATING = 1e-7
"""In metres. Low-emissivity glass, which P.2040 lacks, is modelled as its metal film alone."""

_FIGURES: dict[str, list[tuple[float, ...]]] = {
    "concrete": [(1, 100, 5.24, 0.0462, 0.7822), (110, 330, 5.17, 0.0145, 1.09)],
    "brick": [(1, 40, 3.91, 0.0238, 0.16), (110, 330, 4.15, 0.0006, 1.5712)],
    "plasterboard": [
        (1, 100, 2.73, 0.0085, 0.9395),
        (110, 330, 2.56, 0.0001, 1.7799),
        (100, 400, 2.65, 0.0002, 1.598),
    ],
    "wood": [
        (0.001, 100, 1.99, 0.0047, 1.0718),
        (110, 330, 1.82, 0.004, 1.0761),
        (100, 400, 2.1183, 0.0055, 1.1113),
    ],
    "glass": [
        (0.1, 100, 6.31, 0.0036, 1.3394),
        (220, 450, 5.79, 0.0004, 1.658),
        (100, 400, 6.5767, 0.0012, 1.4697),
    ],
    "ceiling_board": [
        (1, 100, 1.48, 0.0011, 1.075),
        (220, 450, 1.52, 0.0029, 1.029),
        (100, 400, 1.2567, 0.00013, 1.454),
    ],
    "chipboard": [(1, 100, 2.58, 0.0217, 0.78), (100, 200, 2.16, 0.0023, 1.359)],
    "plywood": [
        (1, 40, 2.71, 0.33, 0),
        (110, 330, 1.94, 0.0067, 0.9982),
        (100, 400, 2.17, 0.0063, 1.045),
    ],
    "marble": [
        (1, 60, 7.074, 0.0055, 0.9262),
        (110, 330, 7.94, 0.0001, 1.733),
        (100, 400, 8.62, 0.0027, 1.15),
    ],
    "metal": [(0, math.inf, 1, 1e7, 0)],  # listed up to 100 GHz, but a mirror at any carrier
    # A room holds a material by its place here, so new ones go last.
    "floorboard": [
        (50, 100, 3.66, 0.0044, 1.3515),
        (220, 300, 5.27, 2.22e-17, 7.3413),
        (300, 400, 5.27, 0.0003, 2.0298),
        (400, 450, 5.27, 49.8726, 0),
        (100, 400, 3.1575, 0.001675, 1.32775),
    ],
    "clear_acrylic": [(110, 330, 2.58, 0.0001, 1.6524)],
    "vinyl_tile": [(1, 40, 3.62, 0.0051, 0.8422)],
    "carpet_tile": [(1, 40, 2.08, 0.0009, 0.82)],
    "asphalt_concrete": [(1, 40, 4.83, 0.0108, 1.3969)],
    "very_dry_ground": [(1, 10, 3, 0.00015, 2.52)],
    "medium_dry_ground": [(1, 10, 15, 0.035, 1.63, -0.1)],
    "wet_ground": [(1, 10, 30, 0.15, 1.3, -0.4)],
    "vacuum": [(0, math.inf, 1, 0, 0)],
    "coated_glass": [(0, math.inf, 1, 1 / (2.4 * COATING), 0)],  # 2.4 Ω a square, which costs 38 dB
}
BANDS = {name: [Band(*row) for row in rows] for name, rows in _FIGURES.items()}
"""The first band that holds the carrier counts."""

LIGHT_SPEED = 299_792_458.0  # m/s
USUAL_THICKNESS = {
    **{"concrete": 0.2, "brick": 0.12, "plasterboard": 0.025, "wood": 0.04, "glass": 0.01},
    **{"ceiling_board": 0.02, "chipboard": 0.02, "plywood": 0.02, "marble": 0.03, "metal": 0.002},
    **{"floorboard": 0.02, "clear_acrylic": 0.005, "vinyl_tile": 0.003, "carpet_tile": 0.007},
    **{"asphalt_concrete": 0.1, "vacuum": 0.1, "coated_glass": COATING},
    **dict.fromkeys(("very_dry_ground", "medium_dry_ground", "wet_ground"), 1.0),
}
"""In metres. These are round figures of our own, not P.2040's."""


def material_name(name: str) -> str:
    """As the table spells it."""
    require_choice("material", spelt := tidy(name).replace("-", "_"), BANDS)
    return spelt


def require_band(name: str, carrier_ghz: float) -> None:
    """Refuse a carrier for which the table has no figures, and offer the nearest that it has."""
    nearest = min(
        BANDS[name], key=lambda band: max(band.low - carrier_ghz, carrier_ghz - band.high)
    )
    edge = min(max(carrier_ghz, nearest.low), nearest.high)
    if edge != carrier_ghz:
        spans = " and ".join(f"{band.low:g} to {band.high:g}" for band in BANDS[name])
        raise InputError(
            f"ITU-R P.2040 has {name} for {spans} GHz, but the carrier is {carrier_ghz:g}; give "
            "your own permittivity and conductivity in place of the name (at "
            f"{edge:g} GHz it has permittivity = {nearest.permittivity * edge**nearest.b:.4g}, "
            f"conductivity = {nearest.c * edge**nearest.d:.3g}), or change the carrier"
        )
