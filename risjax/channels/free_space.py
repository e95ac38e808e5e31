"""A wave in free space, between isotropic antennas. Channels, budgets and maps all take it here.

A distance under one wavelength counts as one wavelength: the formulas do not hold there, and would
give back more power than was sent.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from risjax.compute.algebra import amplitude_of, safe_divisor, safe_sqrt, with_gradient_of
from risjax.compute.cpu import materialized
from risjax.geometry.plane import length
from risjax.radio.builds import StationBuild, UserBuild
from risjax.radio.spectrum import Spectrum


def friis(spectrum: Spectrum, distance: Array) -> Array:
    """λ/(4πr), less what the air absorbs."""
    distance = jnp.maximum(distance, spectrum.wavelength)
    return spectrum.wavelength / (4 * jnp.pi * distance) * _through_air(spectrum, distance)


def element_leg(spectrum: Spectrum, sides: Array, ahead: Array, distance: Array) -> Array:
    """√(A cos θ / 4π)/r between an element with these `sides` and a point `ahead` of it.

    Two legs multiply to (A/4π)·√(cos θᵢ·cos θᵣ)/(r₁·r₂). It is zero behind the panel.
    """
    in_front = ahead > spectrum.wavelength / 100  # nearer is in its plane, but for rounding
    root = jnp.where(in_front, jnp.sqrt(jnp.where(in_front, ahead, 1)), 0)
    distance = jnp.maximum(distance, spectrum.wavelength)
    spread = jax.lax.rsqrt(distance) ** 3 * _through_air(spectrum, distance)
    return root * spread * jnp.sqrt(sides[0] * sides[1] / (4 * math.pi))


@materialized
def spherical_wave(
    spectrum: Spectrum,
    leg: Float[Array, "... 3"],
    starts: Float[Array, "... S 3"],
    ends: Float[Array, "... E 3"],
) -> tuple[Array, Array]:
    """Distances and phases [..., E, S] between offsets from the two ends of a leg.

    At 300 GHz and 50 m, one rounding of a distance is 0.02 rad. So the phase is the leg's own, less
    its whole turns, plus that of the detour |leg + d| - |leg| = d·(2 leg + d)/(|leg + d| + |leg|).
    """
    leg = leg[..., None, None, :]
    parts = [(leg[..., i], ends[..., :, None, i] - starts[..., None, :, i]) for i in range(3)]
    distance = safe_sqrt(jnp.asarray(sum((along + shift) ** 2 for along, shift in parts)))
    stretch = sum(shift * (2 * along + shift) for along, shift in parts)
    detour, turns = (
        stretch / safe_divisor(distance + length(leg)),
        length(leg) / spectrum.wavelength,
    )
    precise = turns - jnp.round(turns) + detour / spectrum.wavelength
    return distance, -2 * jnp.pi * with_gradient_of(distance / spectrum.wavelength, precise)


def _through_air(spectrum: Spectrum, distance: Array) -> Array:
    return amplitude_of(-distance / 1000 * spectrum.air_db_per_km)


def noise_gain(station: StationBuild, user: UserBuild, spectrum: Spectrum) -> Array:
    """The path gain, as a power, that gives an SNR of one in a sub-array's beam."""
    return amplitude_of(-2 * (spectrum.snr_db + station.gain_dbi + user.gain_dbi)) / station.size
