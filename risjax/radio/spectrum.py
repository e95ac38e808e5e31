"""The band, and the power and the noise in it."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from risjax.itu import LIGHT_SPEED
from risjax.radio.air import absorption_of

THERMAL_NOISE_DBM = -173.975  # in one hertz, at 290 K


class Spectrum(struct.PyTreeNode):
    carrier_ghz: Any
    bandwidth_mhz: Any
    power_dbm: Any
    noise_figure_db: Any
    absorption_db_per_km: Any
    """`None` for that of a standard atmosphere."""
    subcarriers: int = struct.field(pytree_node=False)
    tone_ghz: Any = None
    """The frequency at hand, if it is off the carrier."""

    def at(self, frequency_ghz: Any) -> "Spectrum":
        return self.replace(tone_ghz=frequency_ghz)

    @property
    def frequency_ghz(self) -> Any:
        return self.carrier_ghz if self.tone_ghz is None else self.tone_ghz

    @property
    def wavelength(self) -> Array:
        """In metres, at the frequency at hand."""
        return wavelength_of(self.frequency_ghz)

    @property
    def carrier_wavelength(self) -> Array:
        """The unit of the arrays' spacing, so that they keep their size over the band."""
        return wavelength_of(self.carrier_ghz)

    @property
    def frequencies_ghz(self) -> Float[Array, " subcarriers"]:
        """The middles of equal slices of the band."""
        places = jnp.asarray((np.arange(self.subcarriers) + 0.5) / self.subcarriers - 0.5, float)
        return places * self.bandwidth_mhz / 1000 + self.carrier_ghz

    @property
    def snr_db(self) -> Array:
        """P/N₀."""
        return -noise_dbm_of(self.bandwidth_mhz, self.noise_figure_db) + self.power_dbm

    @property
    def air_db_per_km(self) -> Any:
        if self.absorption_db_per_km is None:
            return absorption_of(self.carrier_ghz)
        return self.absorption_db_per_km


def wavelength_of(frequency_ghz: ArrayLike) -> Array:
    return LIGHT_SPEED / 1e9 / jnp.asarray(frequency_ghz)


def noise_dbm_of(bandwidth_mhz: ArrayLike, noise_figure_db: ArrayLike) -> Array:
    return THERMAL_NOISE_DBM + 60 + 10 * jnp.log10(bandwidth_mhz) + noise_figure_db
