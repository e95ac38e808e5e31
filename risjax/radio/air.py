"""What oxygen and water vapour absorb, by Recommendation ITU-R P.676."""

from functools import cache
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.ndimage import map_coordinates

from risjax.checks.arrays import is_traced
from risjax.errors import InputError

_LOWEST_GHZ, _HIGHEST_GHZ = 1, 1000


def absorption_of(carrier: Any) -> Any:
    """In dB/km, in a standard atmosphere at a carrier in GHz."""
    if is_traced(carrier):
        carriers, logs = _table()  # `jnp.interp` would search them in a loop of 48 kernels
        place = (carrier - _LOWEST_GHZ) / float(carriers[1] - carriers[0])
        log = map_coordinates(jnp.asarray(logs), [place], order=1, mode="nearest")
        return jnp.where(carrier > _HIGHEST_GHZ, jnp.nan, jnp.exp(log))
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
