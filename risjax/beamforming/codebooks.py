"""Both codebooks, and the search for each user's best beam in them (Algorithm 2).

Codebook angles are the midpoints of equal steps over the half-space that an array faces, and beams
are numbered elevation first.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from risjax import limits
from risjax.beamforming import codebooks_fast
from risjax.beamforming.assignment import first_best
from risjax.beamforming.pilots import PilotNoise, read
from risjax.channels.array_response import element_indices, steering
from risjax.channels.arrays import subarray_indices
from risjax.channels.radio import Radio
from risjax.compute.algebra import matmul
from risjax.compute.batching import by_batches
from risjax.compute.styles import with_twin
from risjax.errors import InputError
from risjax.settings import Shape

_PHASES_A_BATCH = 2**16  # since a large RIS's codebook does not fit in memory


class BestBeam(NamedTuple):
    gain: Float[Array, "*users"]
    phases: Float[Array, "*users elements"]


def station_codebook(radio: Radio) -> Any:
    """[V₁·V₂, M] the analog phases of the base station's beams (equation 20)."""
    _require_size("station_codebook", radio.station_beams, math.prod(radio.subarray_elements) // 4)
    if radio.plane == "xy":
        theta = _midpoints(np.pi / 2, np.pi, radio.station_beams[0])[:, None]
        phi = _midpoints(-np.pi, np.pi, radio.station_beams[1])[None]
        cosines = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi)], axis=-1)
    else:  # it faces +x in the yz-plane, where its first axis runs to its left, and +y in xz
        cosines = wall_directions(radio.station_beams) * (1 if radio.plane == "yz" else -1, 1)
    indices: Any = subarray_indices(radio)
    cosines = cosines.reshape(-1, 2).astype(np.result_type(indices.dtype, np.float32))
    return -steering(indices, radio.station_spacing, cosines)


def wall_directions(beams: Shape) -> np.ndarray:
    """[W₁, W₂, 2] cosines, leftwards and upwards, of an upright array's beams."""
    theta = _midpoints(0, np.pi, beams[0])[:, None]
    phi = _midpoints(-np.pi / 2, np.pi / 2, beams[1])[None]
    return np.stack(np.broadcast_arrays(np.sin(theta) * np.sin(phi), np.cos(theta)), axis=-1)


def panel_codebook(radio: Radio, cosines: Any) -> Any:
    """[..., N] the phases of a RIS's beams towards some of its `wall_directions` (equation 24)."""
    return -steering(element_indices(radio.panel_elements), radio.panel_spacing, cosines)


@with_twin(codebooks_fast.beam_gains)
def beam_gains(codebook: Any, leak: Any, cascade: Complex[Array, "K N"]) -> Float[Array, "K W"]:
    """What each user measures of each beam [W, N]: its `leak` [K] and the sum over the elements."""
    beams = jnp.exp(1j * jnp.asarray(codebook))
    return jnp.abs(leak[:, None] + matmul(cascade, beams.T)) ** 2


def scan(
    codebook: Any, leak: Any, cascade: Complex[Array, "K N"], noise: PilotNoise | None
) -> BestBeam:
    """Algorithm 2 for one array: try each beam of a codebook [W, N], and keep each user's best."""
    gain, best = _strongest(beam_gains(codebook, leak, cascade), noise)
    return BestBeam(gain, jnp.asarray(codebook, gain.dtype)[best])


def scan_station(
    radio: Radio, channels: Complex[Array, "K M"], noise: PilotNoise | None, codebook: Any = None
) -> BestBeam:
    """`scan` of one sub-array, whose antennas share its power."""
    codebook = station_codebook(radio) if codebook is None else codebook
    no_leak = np.zeros(len(channels), np.float32)
    return scan(codebook, no_leak, channels / math.sqrt(channels.shape[1]), noise)


def scan_panel(
    radio: Radio, leak: Array, cascade: Array, rightwards: Array, noise: PilotNoise | None
) -> BestBeam:
    """`scan` of one RIS. The feed's own phase is out of `cascade`, so one codebook serves all."""
    _require_size("panel_codebook", radio.panel_beams, 1)
    side = jnp.where(rightwards, -1, 1)  # a mirrored panel only meets the azimuths in reverse
    directions = wall_directions(radio.panel_beams)
    gain, best = _scan_directions(radio, directions, side, leak, cascade, noise)
    cosines = jnp.asarray(directions.reshape(-1, 2), gain.dtype)[best] * jnp.append(side, 1)[None]
    return BestBeam(gain, panel_codebook(radio, cosines))


def _suits_twin(radio: Radio, directions: np.ndarray, *_: Any) -> bool:
    """Not if the array response or the codebook has been given another form."""
    return codebooks_fast.is_separable(radio, directions, partial(panel_codebook, radio))


@with_twin(codebooks_fast.scan_directions, when=_suits_twin)
def _scan_directions(
    radio: Radio, directions: np.ndarray, side: Array, leak: Array, cascade: Array, noise: Any
) -> tuple[Float[Array, " K"], Array]:
    def gains(cosines: Float[Array, "some 2"]) -> Float[Array, "some K"]:
        return beam_gains(panel_codebook(radio, cosines), leak, cascade).T

    cosines = jnp.asarray(directions.reshape(-1, 2), leak.real.dtype) * jnp.append(side, 1)[None]
    batch = max(1, _PHASES_A_BATCH // cascade.shape[1])
    return _strongest(by_batches(gains, cosines, batch).T, noise)


def _strongest(gains: Float[Array, "K W"], noise: PilotNoise | None) -> tuple[Array, Array]:
    """Each user's highest measurement, and the number of that beam."""
    gains = jax.vmap(read)(noise, gains)
    return gains.max(axis=1), jax.vmap(first_best)(gains, gains.max(axis=1))


def _midpoints(low: float, high: float, count: int) -> np.ndarray:
    return low + (high - low) * (np.arange(count) + 0.5) / count


def _require_size(name: str, beams: Shape, cost: int) -> None:
    if math.prod(beams) * max(cost, 1) > limits.CODEBOOK_BEAMS:
        raise InputError(
            f"{name}: {beams[0]} x {beams[1]} beams are too many to scan; "
            f"set a smaller {name}, or use the scheme 'hierarchical' or 'coherent'"
        )
