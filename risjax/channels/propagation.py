"""The physical model's amplitudes in free space, between isotropic antennas.

A distance under one wavelength counts as one wavelength: the formulas do not hold there, and would
give back more power than was sent.
"""

import math

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array

from risjax.channels.radio import Radio
from risjax.geometry.plane import nonzero

_NEPERS_A_DB = math.log(10) / 20


def amplitude_of(db: ArrayLike) -> Array:
    """An amplitude ratio from decibels."""
    return jnp.exp(_NEPERS_A_DB * jnp.asarray(db))


def decibels_of(amplitude: Array) -> Array:
    """The reverse of `amplitude_of`. Zero gives -inf, with a zero gradient."""
    return jnp.where(amplitude == 0, -jnp.inf, jnp.log(nonzero(amplitude)) / _NEPERS_A_DB)


def element_pitch(radio: Radio) -> Array:
    """The side of a panel's element in metres."""
    return radio.panel_spacing * radio.wavelength


def friis(radio: Radio, distance: Array) -> Array:
    """λ/(4πr), less what the air absorbs."""
    distance = jnp.maximum(distance, radio.wavelength)
    return radio.wavelength / (4 * jnp.pi * distance) * _through_air(radio, distance)


def element_leg(radio: Radio, ahead: Array, distance: Array) -> Array:
    """√(A cos θ / 4π)/r between an element and a point that lies `ahead` metres in front of it.

    Two legs multiply to (A/4π)·√(cos θᵢ·cos θᵣ)/(r₁·r₂). It is zero behind the panel.
    """
    in_front = ahead > radio.wavelength / 100  # nearer is in its plane, but for rounding
    root = jnp.where(in_front, jnp.sqrt(jnp.where(in_front, ahead, 1)), 0)
    distance = jnp.maximum(distance, radio.wavelength)
    spread = jax.lax.rsqrt(distance) ** 3 * _through_air(radio, distance)
    return element_pitch(radio) / math.sqrt(4 * math.pi) * root * spread


def _through_air(radio: Radio, distance: Array) -> Array:
    return amplitude_of(-distance / 1000 * radio.absorption_db_per_km)
