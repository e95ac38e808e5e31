"""What oxygen and water vapour absorb, by Recommendation ITU-R P.676."""

from functools import cache
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

from risjax.channels.radio import Radio
from risjax.checks.arrays import is_traced
from risjax.errors import InputError

_LOWEST_GHZ, _HIGHEST_GHZ = 1, 1000


def absorption_of(radio: Radio) -> Any:
    """In dB/km: the radio's own, or else that of a standard atmosphere at its carrier."""
    if radio.absorption_db_per_km is not None:
        return radio.absorption_db_per_km
    carrier: Any = radio.carrier_ghz
    if is_traced(carrier):
        return jnp.exp(jnp.interp(carrier, *_table(), right=jnp.nan))
    if (carrier := float(np.asarray(carrier))) > _HIGHEST_GHZ:
        raise InputError(
            f"ITU-R P.676 has the air's absorption up to {_HIGHEST_GHZ:,} GHz, but the carrier is "
            f"{carrier:g}; give absorption_db_per_km"
        )
    return float(f"{np.exp(np.interp(carrier, *_table())):.5g}")


@cache
def _table() -> tuple[np.ndarray, np.ndarray]:
    """Carriers, and the logarithms of their losses, which are smooth over the flank of a line."""
    losses = np.loadtxt(Path(__file__).with_suffix(".txt"))
    return np.linspace(_LOWEST_GHZ, _HIGHEST_GHZ, len(losses)), np.log(losses)
