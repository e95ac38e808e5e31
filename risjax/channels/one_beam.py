"""What one beam brings on average over the band, when it points along a link's strongest path.

Each path counts with the beam's lobe in its direction. The band cannot tell apart two paths whose
lengths differ by less than c/B, such as a path and its twin off a near ceiling, so their fields add
and may cancel. Hence the tap at the strongest path's delay adds fields, and the rest adds powers.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Inexact

from risjax.channels.arrays import PlanarArray, station_array
from risjax.channels.free_space import friis
from risjax.channels.paths import Paths
from risjax.compute.algebra import phasor, power, safe_divisor, safe_sqrt, sinc
from risjax.compute.split import Split
from risjax.itu import LIGHT_SPEED
from risjax.radio.builds import StationBuild
from risjax.radio.spectrum import Spectrum
from risjax.tracing.edges import Vector, dot


def grid_lobe(array: PlanarArray, counts: Any, wavelength: Array, off: Vector) -> Array:
    """The amplitude of a beam over its peak, for a unit vector that is `off` the one it aims at."""

    def along(axis: Array, pitch: Array, count: Any) -> Array:
        turns = dot(axis, off) * pitch / wavelength  # from one element to the next
        whole = jnp.round(turns)
        sign = 1 - 2 * (whole * (count - 1) % 2)  # of a grating lobe
        return sign * sinc(count * (turns - whole)) / sinc(turns - whole)

    first, second = map(along, array.axes, jnp.broadcast_to(array.pitch, 2), counts)
    return first * second


def station_lobe(station: StationBuild, spectrum: Spectrum, off: Vector) -> Any:
    """That of one sub-array."""
    array = station_array(station, spectrum)
    if station.is_digital:
        return 1.0
    if not (station.aperture and station.aperture._overrides("positions")):
        return grid_lobe(array, station.elements, spectrum.wavelength, off)
    places = array._replace(indices=array.indices[:, : station.size]).offsets
    waves = jax.vmap(lambda place: phasor(2 * jnp.pi * dot(place, off) / spectrum.wavelength))
    return waves(places).mean(axis=0)


def shares(spectrum: Spectrum, lobe: Any, detour: Array) -> tuple[Split, Array]:
    """For a path that is a `detour` longer than the strongest: the factor on its field in the tap,
    and that on its power outside it."""
    turns = detour / spectrum.wavelength
    overlap = sinc(detour * spectrum.bandwidth_mhz * (1e6 / LIGHT_SPEED))
    delayed = Split.of(phasor(-2 * jnp.pi * (turns - jnp.round(turns))))
    return delayed * overlap * lobe, power(jnp.asarray(lobe)) * (1 - overlap**2)


def in_one_beam(
    spectrum: Spectrum,
    paths: Paths,
    amplitudes: Inexact[Array, " P"],
    lobes: Callable[[Array], Any],
) -> Float[Array, ""]:
    """The root of the mean power of one link. `lobes(i)` [P] are those of a beam along path i."""
    if len(amplitudes) == 1:
        return jnp.abs(amplitudes[0])
    best = jnp.argmax(jnp.abs(amplitudes))
    largest = jax.lax.stop_gradient(safe_divisor(jnp.abs(amplitudes[best])))
    fields = (amplitudes * (1 / largest))[None]  # or faint squares would vanish
    fields = fields if paths.ports is None else fields * paths.ports.T
    in_tap, outside = shares(spectrum, lobes(best), paths.length - paths.length[best])
    tap = (in_tap[None] * fields).map(lambda x: x.sum(axis=1))
    return largest * safe_sqrt(tap.power().sum() + jnp.sum(power(fields) * outside[None]))


def beamed(station: StationBuild, spectrum: Spectrum, direct: Paths) -> Float[Array, " K"]:
    """What one sub-array's beam brings to each user, less the gain of its peak."""

    def to_user(paths: Paths) -> Array:
        def lobes(aim: Array) -> Any:
            return station_lobe(station, spectrum, off_path(paths.departure, aim))

        return in_one_beam(spectrum, paths, paths.gain * friis(spectrum, paths.length), lobes)

    return jax.vmap(to_user)(direct)


def off_path(directions: Float[Array, "P 3"], aim: Array) -> Vector:
    return (directions - directions[aim][None]).T
