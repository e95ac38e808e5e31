"""From one link's paths, two arrays and a frequency to its channel matrix."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from risjax.channels.arrays import PlanarArray, cosines
from risjax.channels.free_space import element_leg, friis, spherical_wave
from risjax.channels.paths import Paths
from risjax.compute import loops
from risjax.compute.algebra import amplitude_of, phasor, product, safe_divisor
from risjax.compute.batching import in_batches
from risjax.compute.cpu import at_once, materialize, materialize_parts
from risjax.compute.split import Split
from risjax.radio.spectrum import Spectrum

_WAVES_A_BATCH = 2**14  # of a path between two elements


def plane_waves(gains: Array, start: Float[Array, "P S"], end: Float[Array, "P E"]) -> Array:
    """[E, S] equations 5 to 7: Σ gain · a_end · a_startᵀ, from the phases of the responses a."""
    gains = materialize_parts(gains + 0j)
    if end.shape[1] == 1:  # whose response is one
        return product(gains[None], phasor(start))
    return product(phasor(end).T, gains[:, None] * phasor(start))


def spherical_waves(
    spectrum: Spectrum, start: PlanarArray, end: PlanarArray, paths: Paths, diffuse: Array | None
) -> Complex[Array, "E S"]:
    """In real units: every path exactly, between every two elements.

    The `diffuse` sum of the random paths has the size of the straight line.
    """

    def wave_along(leg: Array, mirror: Array | None) -> tuple[Array, Split]:
        size, phase = between_elements(spectrum, start, end, leg, mirror)
        return size, Split.of(phasor(phase))

    @jax.checkpoint
    def add(total: Split, some: tuple[Array, Array, Array]) -> tuple[Split, None]:
        size, waves = materialize(jax.vmap(wave_along)(*some[:2]))
        waves = materialize(waves * materialize(Split.of(some[2]))[:, None, None] * size)
        return total + waves.map(lambda x: x.sum(axis=0)), None

    size, wave = wave_along(paths.leg[0], None)
    wave *= paths.gain[0]
    if paths.shade is not None:
        wave *= jnp.repeat(paths.shade, len(size) // len(paths.shade))[:, None]
    if diffuse is not None:
        wave += Split.of(diffuse)
    if (count := len(paths.gain)) == 1:
        return (wave * size).whole()
    # A large panel's waves would not fit in memory all at once.
    batch = max(1, at_once(_WAVES_A_BATCH) // size.size)
    legs, mirrors = in_batches((paths.leg, paths.mirror), batch)
    gains = jnp.pad(paths.gain[1:], (1, legs[..., 0].size - count)).reshape(legs.shape[:2])
    return loops.scan(add, wave * size, (legs, mirrors, gains))[0].whole()


def between_elements(
    spectrum: Spectrum, start: PlanarArray, end: PlanarArray, leg: Array, mirror: Array | None
) -> tuple[Float[Array, "E S"], Float[Array, "E S"]]:
    """The amplitude and the phase of free space, to the image of the end."""
    end = end.mirrored(mirror)
    distance, phase = spherical_wave(spectrum, leg, start.offsets, end.offsets)
    sizes = []
    if start.normal is not None:
        ahead = cosines(start.normal[None], leg[None] + end.offsets)
        sizes.append(element_leg(spectrum, start.pitch, ahead, distance))
    if end.normal is not None:
        ahead = cosines(end.normal[None], start.offsets - leg[None]).T
        sizes.append(element_leg(spectrum, end.pitch, ahead, distance))
    size = sizes[0] if sizes else friis(spectrum, distance)
    if len(sizes) == 2:  # each of the two holds free space
        size *= sizes[1] / safe_divisor(friis(spectrum, distance))
    return size * amplitude_of(jnp.add(start.gain_db, end.gain_db)), phase
