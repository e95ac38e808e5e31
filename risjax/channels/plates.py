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

from risjax.channels.arrays import Offset, element_pitch, element_places
from risjax.channels.free_space import element_leg
from risjax.compute.algebra import phasor, sinc
from risjax.compute.batching import map_batches
from risjax.compute.cpu import at_once
from risjax.radio.builds import PanelBuild
from risjax.radio.spectrum import Spectrum

_PATCHES_A_BATCH = 2**16


def plate_waves(
    panel: PanelBuild, spectrum: Spectrum, sources: Offset, targets: Offset, shade: Array | None
) -> Array:
    """[P] the complex gain from each source to its target, between isotropic antennas.

    `shade` [X] is what walls leave of the feed on each column of patches.
    """
    sides, (x, z) = element_pitch(panel, spectrum), element_places(panel, spectrum)

    @jax.checkpoint
    def total(ends: tuple[Offset, Offset]) -> Complex[Array, ""]:
        columns = patch_wave(panel, spectrum, sides, x[:, None], z[None], *ends).sum(axis=1)
        return jnp.sum(columns if shade is None else columns * shade)

    batch = max(1, at_once(_PATCHES_A_BATCH) // math.prod(panel.elements))
    return map_batches(total, (sources, targets), batch)


def patch_wave(
    panel: PanelBuild,
    spectrum: Spectrum,
    sides: Float[Array, " 2"],
    x: Array,
    z: Array,
    source: Offset,
    target: Offset,
) -> Array:
    """Through patches with these `sides`, x to the left of the centre and z above it."""
    across, up = _ramp(panel, spectrum)  # of the phase, in turns a metre
    amplitude, turns = panel.amplitude, across * x + up * z + 0.25  # Kirchhoff's -j
    for end in (source, target):
        left, rise = end.leftwards - x, end.upwards - z
        distance = jnp.sqrt(jnp.maximum(left**2 + rise**2 + end.ahead**2, spectrum.wavelength**2))
        amplitude *= element_leg(spectrum, sides, end.ahead, distance)
        turns += distance / spectrum.wavelength
        across, up = (
            a - b / (distance * spectrum.wavelength) for a, b in ((across, left), (up, rise))
        )
    amplitude *= sinc(sides[0] * across) * sinc(sides[1] * up)
    return amplitude * phasor(-2 * jnp.pi * (turns - jnp.round(turns)))


def _ramp(panel: PanelBuild, spectrum: Spectrum) -> tuple[Any, Any]:
    """What turns a wave from the reflector's source into its beam, at the carrier."""
    if panel.kind == "plate":
        return 0.0, 0.0
    both: Any = panel.beam_deg, panel.incidence_deg or (0, 0)
    azimuth, elevation = np.radians(both).T
    cosines = np.sum(np.sin(azimuth) * np.cos(elevation)), np.sum(np.sin(elevation))
    across, up = (float(cosine) / spectrum.carrier_wavelength for cosine in cosines)
    return across, up
