"""A coarse scan of an array, then finer ones round each user's best beam.

A beam is a phase step along each axis of the array, so it needs no codebook and no angle.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from risjax.beamforming.assignment import first_best
from risjax.beamforming.codebooks import BestBeam, as_sheets
from risjax.beamforming.pilots import ROUNDS, PilotNoise, read
from risjax.compute.algebra import phasor, power, product
from risjax.radio.builds import PanelBuild, StationBuild

_MOST_BY_TABLE = 512  # elements a side; a Fourier transform would keep a CPU to one chunk at a time
_AROUND = np.array([0.0, -1, 1], np.float32)  # the middle first, so that it wins a tie


def refine_station(station: StationBuild, channels: Array, noise: PilotNoise | None) -> BestBeam:
    """As `scan_station`."""
    sheets = channels.reshape(-1, *station.elements) / channels.shape[1] ** 0.5
    return jax.vmap(_best_beam)(sheets, noise)


def refine_panel(panel: PanelBuild, leak: Array, cascade: Array, _: Array, noise: Any) -> BestBeam:
    """As `scan_panel`."""
    return jax.vmap(_best_beam)(as_sheets(panel, leak, cascade), noise)


def _best_beam(sheet: Complex[Array, "X Y"], noise: PilotNoise | None) -> BestBeam:
    """One beam for each element; then rounds of the eight neighbours, at a third of the step.

    The `sheet` of channels enters only through what the users measure.
    """
    gains = read(noise, _coarse_gains(sheet)).ravel()
    gain, step = gains.max(), (2 * np.pi / np.array(sheet.shape)).astype(np.float32)
    aim = step * jnp.stack(jnp.divmod(first_best(gains, gain), sheet.shape[1]))
    for turn in range(1, ROUNDS + 1):
        near = aim[:, None] + step[:, None] / 3**turn * _AROUND[None]
        gains = read(noise, _gains(sheet, *near), turn).ravel().at[0].set(gain)
        gain = gains.max()
        aim = near[jnp.arange(2), jnp.stack(jnp.divmod(first_best(gains, gain), 3))]
    first, second = (x * jnp.arange(n) for x, n in zip(aim, sheet.shape, strict=True))
    return BestBeam(gain, -(first[:, None] + second[None]).ravel())


def _coarse_gains(sheet: Complex[Array, "X Y"]) -> Float[Array, "X Y"]:
    if max(sheet.shape) > _MOST_BY_TABLE:
        return power(jnp.fft.fft2(sheet))
    first, second = (jnp.asarray(np.fft.fft(np.eye(n)), sheet.dtype) for n in sheet.shape)
    return power(product(product(first, sheet), second))


def _gains(sheet: Array, across: Float[Array, " 3"], up: Float[Array, " 3"]) -> Array:
    first, second = (
        phasor(-steps[:, None] * jnp.arange(n)[None])
        for steps, n in zip((across, up), sheet.shape, strict=True)
    )
    return power(product(product(first, sheet), second.T))
