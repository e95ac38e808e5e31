"""Apertures: what one antenna or RIS element sends or receives in a direction.

The built-in patterns take a direction as its parts to the left, upwards and along the boresight.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from flax import struct
from jax.scipy.ndimage import map_coordinates
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from risjax.checks.arrays import conform
from risjax.checks.parts import Part
from risjax.checks.user_functions import explaining
from risjax.compute.algebra import amplitude_of, safe_divisor
from risjax.geometry.plane import length
from risjax.radio.antenna_files.table import GainTable


class Aperture(Part):
    """Your own antennas or RIS elements. Subclass it, and give it to `Radio`."""

    def pattern(self, direction: Float[Array, " 3"]) -> ArrayLike:
        """The radiation pattern of one element.

        Args:
            direction: [3] a unit vector, along the array's first axis, its second axis and its
                boresight. For a RIS those point left, up and out of its wall. For a user they are
                the room's x, y and z.

        Returns:
            One amplitude, real or complex. An isotropic antenna has 1.
        """
        return 1.0

    def positions(self, grid: Float[Array, "M 2"]) -> ArrayLike:
        """The layout of one sub-array of a base station.

        Args:
            grid: [M, 2] their usual positions.

        Returns:
            [M, 2] the antennas' positions in the array's plane, in wavelengths.
        """
        return grid

    def _indices(self, grid: np.ndarray, spacing: float) -> Any:
        """[2, M] in units of the spacing. They stay NumPy's unless moved, as codebooks then do."""
        if not self._overrides("positions"):
            return grid
        with explaining("aperture"):
            moved = self.positions(jnp.asarray(grid.T * spacing))
        sizes = {"M": grid.shape[1]}
        moved = conform("the aperture's positions", moved, Float[Array, "M 2"], sizes)
        return jnp.asarray(moved).T / spacing


class Dipole(Aperture):
    """An upright half-wave dipole, with 2.15 dBi."""

    def pattern(self, direction: Float[Array, " 3"]) -> Array:
        cos, sin = direction[1], length(direction[::2])
        # cos(π/2 cos θ)/sin θ, in a form that keeps its null in float32
        return 1.641**0.5 * jnp.sin(jnp.pi / 2 * sin**2 / (1 + jnp.abs(cos))) / safe_divisor(sin)


class Tr38901(Aperture):
    """The element of 3GPP TR 38.901, table 7.3-1."""

    def pattern(self, direction: Float[Array, " 3"]) -> Array:
        theta, phi = _degrees(direction)
        loss_db = 12 * ((theta - 90) / 65) ** 2 + 12 * (phi / 65) ** 2
        return amplitude_of(8 - jnp.minimum(loss_db, 30))


class Tabulated(Aperture):
    """A vendor's gains, interpolated in decibels."""

    table: GainTable = struct.field(pytree_node=False)

    def pattern(self, direction: Float[Array, " 3"]) -> Array:
        (theta, phi), gains = _degrees(direction), jnp.asarray(self.table.gains_dbi)
        row = theta / 180 * (gains.shape[0] - 1)
        column = (phi - self.table.first_azimuth_deg) / 360 * gains.shape[1]
        return amplitude_of(map_coordinates(gains, [row, column], order=1, mode="wrap"))


class ScanLimited(Aperture):
    """A RIS element that does nothing beyond some angle from its normal."""

    element: Aperture
    max_scan_deg: ArrayLike

    def pattern(self, direction: Float[Array, " 3"]) -> Array:
        within = direction[2] >= jnp.cos(jnp.deg2rad(self.max_scan_deg)) - 1e-6
        return within * self.element.pattern(direction)


def aperture_of(pattern: str | GainTable) -> Aperture | None:
    if isinstance(pattern, GainTable):
        return Tabulated(pattern)
    return {"isotropic": None, "dipole": Dipole(), "tr38901": Tr38901()}[pattern]


def has_boresight(pattern: str | GainTable) -> bool:
    """The others stand upright, whichever way their array faces."""
    return pattern not in ("isotropic", "dipole")


def _degrees(direction: Float[Array, " 3"]) -> tuple[Array, Array]:
    """The zenith angle θ, and the azimuth φ from the boresight. At the poles, φ is zero."""
    level = length(direction[::2])
    left, ahead = (jnp.where(level < 1e-6, pole, direction[i]) for i, pole in ((0, 0), (2, 1)))
    return jnp.rad2deg(jnp.arctan2(level, direction[1])), jnp.rad2deg(jnp.arctan2(left, ahead))
