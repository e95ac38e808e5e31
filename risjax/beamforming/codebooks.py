"""Both codebooks, and the search for each user's best beam in them (Algorithm 2).

Codebook angles are the midpoints of equal steps over the half-space that an array faces, and beams
are numbered elevation first.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from risjax import limits
from risjax.beamforming.assignment import first_best
from risjax.beamforming.pilots import PilotNoise, read
from risjax.channels.array_response import element_indices, steering
from risjax.channels.arrays import subarray_indices
from risjax.compute import loops
from risjax.compute.algebra import phasor, power, product
from risjax.compute.cpu import materialize
from risjax.compute.split import Split
from risjax.errors import InputError
from risjax.radio.builds import PanelBuild, StationBuild
from risjax.settings import Shape


class BestBeam(NamedTuple):
    gain: Float[Array, "*users"]
    phases: Float[Array, "*users elements"]


def station_codebook(station: StationBuild) -> Any:
    """[V₁·V₂, M] the analog phases of the base station's beams (equation 20)."""
    _require_size("station_codebook", station.codebook, station.size // 4)
    if station.plane == "xy":
        theta = _midpoints(np.pi / 2, np.pi, station.codebook[0])[:, None]
        phi = _midpoints(-np.pi, np.pi, station.codebook[1])[None]
        cosines = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi)], axis=-1)
    else:  # it faces +x in the yz-plane, where its first axis runs to its left, and +y in xz
        cosines = wall_directions(station.codebook) * (1 if station.plane == "yz" else -1, 1)
    indices: Any = subarray_indices(station)
    cosines = cosines.reshape(-1, 2).astype(np.result_type(indices.dtype, np.float32))
    return -steering(indices, station.spacing, cosines)


def wall_directions(beams: Shape) -> np.ndarray:
    """[W₁, W₂, 2] cosines, leftwards and upwards, of an upright array's beams."""
    theta = _midpoints(0, np.pi, beams[0])[:, None]
    phi = _midpoints(-np.pi / 2, np.pi / 2, beams[1])[None]
    return np.stack(np.broadcast_arrays(np.sin(theta) * np.sin(phi), np.cos(theta)), axis=-1)


def panel_codebook(panel: PanelBuild, cosines: Any) -> Any:
    """[..., N] the phases of a RIS's beams towards some of its `wall_directions` (equation 24)."""
    return -steering(element_indices(panel.elements), panel.spacing, cosines)


def beam_gains(codebook: Any, leak: Any, cascade: Complex[Array, "K N"]) -> Float[Array, "K W"]:
    """What each user measures of each beam [W, N]: its `leak` [K] and the sum over the elements."""
    beams = np.exp(1j * codebook) if isinstance(codebook, np.ndarray) else phasor(codebook)
    return power(leak[:, None] + product(cascade, jnp.asarray(beams.T, cascade.dtype)))


def scan(
    codebook: Any, leak: Any, cascade: Complex[Array, "K N"], noise: PilotNoise | None
) -> BestBeam:
    """Algorithm 2 for one array: try each beam of a codebook [W, N], and keep each user's best."""
    gain, best = _strongest(beam_gains(codebook, leak, cascade), noise)
    return BestBeam(gain, jnp.asarray(codebook, gain.dtype)[best])


def scan_station(
    station: StationBuild,
    channels: Complex[Array, "K M"],
    noise: PilotNoise | None,
    codebook: Any = None,
) -> BestBeam:
    """`scan` of one sub-array, whose antennas share its power."""
    codebook = station_codebook(station) if codebook is None else codebook
    no_leak = np.zeros(len(channels), np.float32)
    return scan(codebook, no_leak, channels / math.sqrt(channels.shape[1]), noise)


def scan_panel(
    panel: PanelBuild, leak: Array, cascade: Array, rightwards: Array, noise: PilotNoise | None
) -> BestBeam:
    """`scan` of one RIS. The feed's own phase is out of `cascade`, so one codebook serves all.

    Its beams are separable. Each column is summed once for each elevation, and what is left is a
    polynomial in the azimuth's phasor.
    """
    _require_size("panel_codebook", panel.beams, 1)
    side = jnp.where(rightwards, -1, 1)  # a mirrored panel only meets the azimuths in reverse
    directions, (step, rise) = wall_directions(panel.beams), -2 * np.pi * np.full(2, panel.spacing)
    upwards = np.exp(1j * rise * np.outer(np.arange(panel.elements[1]), directions[:, 0, 1]))
    sideways = jnp.asarray(np.exp(1j * step * directions[..., 0]), cascade.dtype)

    def of_user(sheet: Array, noise: Any) -> tuple[Array, Array]:
        columns = product(sheet, jnp.asarray(upwards, cascade.dtype))  # [N₁, W₁]

        def powers(rows: Any) -> Array:
            ratio = jax.lax.complex(sideways[rows].real, side * sideways[rows].imag)
            return _polynomial_power(columns[:, rows, None], ratio)

        if noise is not None:
            gains = materialize(read(noise, materialize(powers(slice(None))))).ravel()
            return gains.max(), first_best(gains, gains.max())
        # Only the best elevation's gains are kept, and the others never reach memory.
        by_elevation = _polynomial_power(columns[..., None], sideways).max(axis=1)
        gain = by_elevation.max()
        gains = powers(row := first_best(by_elevation, gain))
        return gain, row * len(gains) + first_best(gains, jnp.minimum(gain, gains.max()))

    gain, best = jax.vmap(of_user)(as_sheets(panel, leak, cascade), noise)
    cosines = jnp.asarray(directions.reshape(-1, 2), gain.dtype)[best] * jnp.append(side, 1)[None]
    return BestBeam(gain, panel_codebook(panel, cosines))


def as_sheets(panel: PanelBuild, leak: Array, cascade: Array) -> Array:
    """[K, N₁, N₂] with the leak on element (0, 0), since both have phase zero in every beam."""
    first = jnp.arange(cascade.shape[1])[None] == 0
    return (cascade + jnp.where(first, leak[:, None], 0)).reshape(-1, *panel.elements)


def _polynomial_power(coefficients: Array, z: Array) -> Array:
    """|Σₙ coefficients[n] zⁿ|² by Horner's rule."""
    x, y = materialize((z.real, z.imag))

    def step(total: Split, term: Split) -> tuple[Split, None]:
        real = total.real * x + (term.real - total.imag * y)  # grouped for fused multiply-adds
        return Split(real, total.real * y + (term.imag + total.imag * x)), None

    terms = Split.of(coefficients)
    last = terms[-1].map(lambda part: jnp.broadcast_to(part, z.shape))
    total = loops.scan(step, last, terms[:-1], reverse=True, unroll=32)[0]
    return total.power()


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
