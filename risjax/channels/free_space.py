"""A wave in free space, between isotropic antennas. Channels, budgets and maps all take it here.

A distance under one wavelength counts as one wavelength: the formulas do not hold there, and would
give back more power than was sent.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from risjax.channels.air import absorption_of
from risjax.channels.radio import Radio, carrier_wavelength
from risjax.compute.algebra import is_tiny, safe_divisor, safe_sqrt, with_gradient_of
from risjax.compute.batching import materialized
from risjax.geometry.plane import length

_NEPERS_A_DB = math.log(10) / 20


def amplitude_of(db: ArrayLike) -> Array:
    """An amplitude ratio from decibels."""
    return jnp.exp(_NEPERS_A_DB * jnp.asarray(db))


def decibels_of(amplitude: Array) -> Array:
    """The reverse of `amplitude_of`. Zero gives -inf, with a zero gradient."""
    return jnp.where(is_tiny(amplitude), -jnp.inf, jnp.log(safe_divisor(amplitude)) / _NEPERS_A_DB)


def element_pitch(radio: Radio) -> Float[Array, " 2"]:
    """The width and the height of a panel's element, or of a plate's patch, in metres."""
    if radio.panel_kind != "ris" and radio.panel_size:
        return jnp.asarray(np.divide(radio.panel_size, radio.panel_elements, dtype=np.float32))
    return carrier_wavelength(radio) * np.full(2, radio.panel_spacing, np.float32)


def element_places(radio: Radio) -> tuple[Array, Array]:
    """A panel's columns and rows, in metres to the left of its centre and above it."""
    sides = zip(element_pitch(radio), radio.panel_elements, strict=True)
    x, z = (pitch * (jnp.arange(n) - (n - 1) / 2) for pitch, n in sides)
    return x, z


def friis(radio: Radio, distance: Array) -> Array:
    """λ/(4πr), less what the air absorbs."""
    distance = jnp.maximum(distance, radio.wavelength)
    return radio.wavelength / (4 * jnp.pi * distance) * _through_air(radio, distance)


def noise_gain(radio: Radio) -> Array:
    """The path gain, as a power, that gives an SNR of one in a sub-array's beam."""
    budget_db = radio.snr_db + radio.station_gain_dbi + radio.user_gain_dbi
    return amplitude_of(-2 * budget_db) / math.prod(radio.subarray_elements)


def element_leg(radio: Radio, sides: Array, ahead: Array, distance: Array) -> Array:
    """√(A cos θ / 4π)/r between an element with these `sides` and a point `ahead` of it.

    Two legs multiply to (A/4π)·√(cos θᵢ·cos θᵣ)/(r₁·r₂). It is zero behind the panel.
    """
    in_front = ahead > radio.wavelength / 100  # nearer is in its plane, but for rounding
    root = jnp.where(in_front, jnp.sqrt(jnp.where(in_front, ahead, 1)), 0)
    distance = jnp.maximum(distance, radio.wavelength)
    spread = jax.lax.rsqrt(distance) ** 3 * _through_air(radio, distance)
    return root * spread * jnp.sqrt(sides[0] * sides[1] / (4 * math.pi))


@materialized
def spherical_wave(
    radio: Radio,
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
    detour, turns = stretch / safe_divisor(distance + length(leg)), length(leg) / radio.wavelength
    precise = turns - jnp.round(turns) + detour / radio.wavelength
    return distance, -2 * jnp.pi * with_gradient_of(distance / radio.wavelength, precise)


def _through_air(radio: Radio, distance: Array) -> Array:
    return amplitude_of(-distance / 1000 * absorption_of(radio))
