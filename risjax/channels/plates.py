"""A metal plate, and a passive reflector with one fixed beam, by physical optics.

The surface is divided into patches over which the phase is linear. Each then scatters as a RIS
element of its area would, times a sinc along either side.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from risjax.channels.arrays import Offset
from risjax.channels.free_space import element_leg, element_pitch, element_places
from risjax.channels.radio import Radio, carrier_wavelength
from risjax.channels.surfaces import after_reflection_loss
from risjax.compute.algebra import phasor
from risjax.compute.batching import map_batches
from risjax.compute.styles import at_once

_PATCHES_A_BATCH = 2**16


def plate_waves(radio: Radio, sources: Offset, targets: Offset, shade: Array | None) -> Array:
    """[P] the complex gain from each source to its target, between isotropic antennas.

    `shade` [X] is what walls leave of the feed on each column of patches.
    """
    sides, (x, z) = element_pitch(radio), element_places(radio)

    @jax.checkpoint
    def total(ends: tuple[Offset, Offset]) -> Complex[Array, ""]:
        columns = patch_wave(radio, sides, x[:, None], z[None], *ends).sum(axis=1)
        return jnp.sum(columns if shade is None else columns * shade)

    batch = max(1, at_once(_PATCHES_A_BATCH) // math.prod(radio.panel_elements))
    return map_batches(total, (sources, targets), batch)


def patch_wave(
    radio: Radio, sides: Float[Array, " 2"], x: Array, z: Array, source: Offset, target: Offset
) -> Array:
    """Through patches with these `sides`, x to the left of the centre and z above it."""
    across, up = _ramp(radio)  # of the phase, in turns a metre
    amplitude, turns = after_reflection_loss(radio), across * x + up * z + 0.25  # Kirchhoff's -j
    for end in (source, target):
        left, rise = end.leftwards - x, end.upwards - z
        distance = jnp.sqrt(jnp.maximum(left**2 + rise**2 + end.ahead**2, radio.wavelength**2))
        amplitude *= element_leg(radio, sides, end.ahead, distance)
        turns += distance / radio.wavelength
        across, up = (
            a - b / (distance * radio.wavelength) for a, b in ((across, left), (up, rise))
        )
    amplitude *= _sinc(sides[0] * across) * _sinc(sides[1] * up)
    return amplitude * phasor(-2 * jnp.pi * (turns - jnp.round(turns)))


def _ramp(radio: Radio) -> tuple[Any, Any]:
    """What turns a wave from the reflector's source into its beam, at the carrier."""
    if radio.panel_kind == "plate":
        return 0.0, 0.0
    both: Any = radio.panel_beam_deg, radio.panel_incidence_deg or (0, 0)
    azimuth, elevation = np.radians(both).T
    cosines = np.sum(np.sin(azimuth) * np.cos(elevation)), np.sum(np.sin(elevation))
    across, up = (float(cosine) / carrier_wavelength(radio) for cosine in cosines)
    return across, up


def _sinc(turns: Array) -> Array:
    angle = jnp.pi * jnp.where(jnp.abs(turns) < 1e-4, 1e-4, turns)
    return phasor(angle).imag / angle
