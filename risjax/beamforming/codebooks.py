"""Both codebooks, and the search for each user's best beam in them (Algorithm 2).

Codebook angles are the midpoints of equal steps over the half-space that an array faces, and beams
are numbered elevation first. Codebooks are constants: none is built for a drop.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from risjax import limits
from risjax.beamforming.pilots import PilotNoise, read
from risjax.channels.arrays import element_indices, steering
from risjax.channels.radio import Radio, Shape
from risjax.compute.algebra import product
from risjax.compute.batching import materialize
from risjax.compute.split import Matrix, Split, mirrored_power, polynomial_power
from risjax.errors import InputError

# Gains this close to the best, relatively, tie with it. Round coordinates fall exactly between
# two beams, and rounding must not choose.
TIE = 1e-5


class BestBeam(NamedTuple):
    gain: Float[Array, "*users"]
    phases: Float[Array, "*users elements"]


def first_best(gains: Float[Array, " n"], best: Array) -> Array:
    """The lowest index whose gain ties with `best`."""
    last = len(gains) - 1
    return jnp.min(jnp.where(gains >= (1 - TIE) * best, jnp.arange(len(gains)), last))


def station_codebook(radio: Radio) -> np.ndarray:
    """[V₁·V₂, 2] the cosines of the base station's beams (equation 20)."""
    elevations, azimuths = radio.station_beams
    _require_size("station_codebook", radio.station_beams, math.prod(radio.subarray_elements) // 4)
    if radio.plane != "xy":
        # It faces +x in the yz-plane, where its first axis runs to its left, and +y in xz.
        return wall_codebook(radio.station_beams).reshape(-1, 2) * (
            1 if radio.plane == "yz" else -1,
            1,
        )
    theta = _midpoints(np.pi / 2, np.pi, elevations)[:, None]
    phi = _midpoints(-np.pi, np.pi, azimuths)[None]
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi)], -1).reshape(-1, 2)


def wall_codebook(beams: Shape) -> np.ndarray:
    """[W₁, W₂, 2] cosines, leftwards and upwards, of an upright array's beams (equation 24)."""
    theta = _midpoints(0, np.pi, beams[0])[:, None]
    phi = _midpoints(-np.pi / 2, np.pi / 2, beams[1])[None]
    return np.stack(np.broadcast_arrays(np.sin(theta) * np.sin(phi), np.cos(theta)), axis=-1)


def scan_station(
    radio: Radio, channels: Complex[Array, "K M"], meters: PilotNoise | None
) -> BestBeam:
    """Each user's best beam of one sub-array: gains [K], and analog phases [K, M]."""
    indices, aims = element_indices(radio.subarray_elements), station_codebook(radio)
    phases = -2 * np.pi * radio.station_spacing * (aims @ indices)
    beams = jnp.asarray(np.exp(1j * phases.T) / np.sqrt(indices.shape[1]), channels.dtype)
    gains = materialize(Matrix.of(beams).after(Split.of(channels)).power())
    gains = jax.vmap(read)(meters, gains)
    best = jax.vmap(first_best)(gains, gains.max(axis=1))
    aim = jnp.asarray(aims, gains.dtype)[best]
    return BestBeam(gains.max(axis=1), -steering(indices, radio.station_spacing, aim))


def scan_panel(
    radio: Radio,
    cascade: Complex[Array, " N"],
    rightwards: Bool[Array, ""],
    meter: PilotNoise | None,
) -> BestBeam:
    """One user's best beam of one panel, for the signal `Σ cascade · exp(j phases)`.

    The feed's own phase must be out of `cascade` already, which leaves one codebook for all panels.
    """
    _require_size("panel_codebook", radio.panel_beams, 1)
    aims, step = wall_codebook(radio.panel_beams), -2 * np.pi * radio.panel_spacing
    upwards = np.exp(1j * step * np.outer(np.arange(radio.panel_elements[1]), aims[:, 0, 1]))
    sideways = jnp.asarray(np.exp(1j * step * aims[..., 0]), cascade.dtype)
    cascade = cascade.reshape(radio.panel_elements)
    columns = product(cascade, jnp.asarray(upwards, cascade.dtype))  # [N₁, W₁]
    side = jnp.where(rightwards, -1, 1)  # a mirrored panel only meets the azimuths in reverse

    def powers(rows: Any) -> Array:
        ratio = jax.lax.complex(sideways[rows].real, side * sideways[rows].imag)
        return polynomial_power(columns[:, rows, None], ratio)

    if meter is None:
        # Azimuths lie evenly about the normal. Taking them in pairs halves what goes to memory.
        half = step * aims[:, : -(-aims.shape[1] // 2), 0]
        by_elevation = mirrored_power(columns[..., None], half).max(axis=1)
        gain = by_elevation.max()
        gains = powers(row := first_best(by_elevation, gain))
        column = first_best(gains, jnp.minimum(gain, gains.max()))
    else:
        gains = materialize(read(meter, materialize(powers(slice(None))))).ravel()
        gain = gains.max()
        row, column = jnp.divmod(first_best(gains, gain), aims.shape[1])
    aim = jnp.asarray(aims, gain.dtype)[row, column]
    indices = element_indices(radio.panel_elements)
    return BestBeam(gain, -steering(indices, radio.panel_spacing, aim * jnp.append(side, 1)))


def _midpoints(low: float, high: float, count: int) -> np.ndarray:
    return low + (high - low) * (np.arange(count) + 0.5) / count


def _require_size(name: str, beams: Shape, cost: int) -> None:
    if math.prod(beams) * max(cost, 1) > limits.CODEBOOK_BEAMS:
        raise InputError(
            f"{name}: {beams[0]} x {beams[1]} beams are too many to scan; "
            f"set a smaller {name}, or use the scheme 'hierarchical' or 'coherent'"
        )
