"""The amplitude through a panel whose phases are ideal, so that its elements' amplitudes add.

Each element counts with what the base station's beam brings to it, and a narrow beam lights only a
part of a large panel. That light has lobes, but is the same for every user. The onward leg differs
for every user, but is smooth. So the light is sampled finely once, and gathered onto a few nodes.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from risjax.channels.arrays import (
    Offset,
    cosines,
    element_pitch,
    element_places,
    panel_frame,
    pointing_phases,
    seen_from,
    station_array,
    subarray_indices,
)
from risjax.channels.free_space import element_leg, spherical_wave
from risjax.compute.algebra import matmul, phasor, safe_divisor
from risjax.compute.batching import map_batches
from risjax.compute.cpu import at_once, materialized
from risjax.geometry.plane import length
from risjax.radio.builds import PanelBuild, StationBuild
from risjax.radio.spectrum import Spectrum

FAR_NODES, NEAR_NODES = 3, 12
"""Along each side: enough for 0.02 dB from `FAR` and from `NEAR` sides of the panel away."""
FAR, NEAR = 3.0, 0.25
SMOOTH_SAMPLES, FINE_SAMPLES, _PEAK_SAMPLES = 24, 160, 16  # along each side
_PAIRS_A_BATCH = 2**16  # of an antenna and a place


class Light(NamedTuple):
    """Places on a panel, in metres from its centre, that stand for all its elements."""

    leftwards: Float[Array, " X"]
    upwards: Float[Array, " Z"]
    amplitude: Float[Array, "X Z"]
    """What reaches the elements that each stands for, added up."""


class Feed(NamedTuple):
    """A base station that points its first sub-array at a panel, as the schemes do."""

    station: StationBuild
    panel: PanelBuild
    spectrum: Spectrum
    leg: Float[Array, " 3"]
    """From the base station to the panel, or to its mirror image."""
    facing: Float[Array, " 2"]
    elements: Float[Array, " 2"]
    """Along each side. It is traced, so that one program serves every size."""
    shade: Float[Array, " strips"] | None = None
    """What walls leave of the amplitude, on equal strips of the panel from right to left."""
    gain: Any = 1.0
    """What they and the antennas leave besides."""
    mirror: Float[Array, "3 3"] | None = None
    """As in `Paths`."""

    def at_panel(self, vectors: Float[Array, "P 3"]) -> Float[Array, "P 3"]:
        """Those at the base station, as they are at its mirror image, which the panel sees."""
        return vectors if self.mirror is None else cosines(self.mirror.T, vectors)

    @property
    def halves(self) -> Float[Array, " 2"]:
        return element_pitch(self.panel, self.spectrum) * self.elements / 2

    @property
    def source(self) -> Offset:
        return seen_from(self.panel, self.facing, self.at_panel(-self.leg[None]))


def gap(feed: Feed, points: Offset) -> Float[Array, " P"]:
    """From points to the nearest spot of the panel, in metres."""
    x, z = (jnp.maximum(jnp.abs(points[i]) - feed.halves[i], 0) for i in (0, 1))
    return jnp.sqrt(x**2 + z**2 + points.ahead**2)


def through(feed: Feed, light: Light, targets: Offset) -> Float[Array, " P"]:
    """The amplitude that reaches each target from a lit panel."""
    return _from_each_place(feed, light, targets).sum(axis=(0, 1))


@materialized
def _from_each_place(feed: Feed, light: Light, targets: Offset) -> Float[Array, "X Z P"]:
    legs = _element_legs(feed, light.leftwards, light.upwards, targets)
    return light.amplitude[..., None] * legs


def exact_light(feed: Feed) -> Light:
    """The beam on every element."""
    return light_at(feed, *element_places(feed.panel, feed.spectrum))


def light_at(feed: Feed, leftwards: Array, upwards: Array) -> Light:
    """The beam on evenly spread places, which stand for equal shares of the elements."""
    counts = math.prod(feed.panel.elements) / (len(leftwards) * len(upwards))
    return _shaded(feed, Light(leftwards, upwards, counts * _beam(feed, leftwards, upwards)))


def sampled_light(feed: Feed, samples: int = FINE_SAMPLES) -> Light:
    """The beam at `samples` places a side, most where its lobes are narrowest."""
    x, z, counts = _crowded(feed, feed.source, samples)
    return _shaded(feed, Light(x, z, counts * _beam(feed, x, z)))


@materialized
def gathered(feed: Feed, light: Light, nodes: int) -> Light:
    """Sampled light on `nodes` places a side, for an onward leg that is a polynomial there."""
    points, halves = _gauss(nodes)[0], feed.halves[:, None]
    across, up = _lagrange(points, jnp.stack(light[:2]) / jnp.maximum(halves, 1e-12))
    x, z = halves * jnp.asarray(points, jnp.float32)[None]
    return Light(x, z, matmul(matmul(across, light.amplitude), up.T))


def is_smooth(feed: Feed) -> Bool[Array, ""]:
    """Whether the panel lies within the beam's main lobe, and no shadow divides it."""
    indices = subarray_indices(feed.station)
    sides = indices.max(axis=1) - indices.min(axis=1) + 1
    width = (sides**2).sum() ** 0.5 * feed.station.spacing  # in wavelengths
    return (width * length(feed.halves) < gap(feed, feed.source)[0]) & is_even(feed.shade)


def is_even(shade: Array | None) -> Any:
    return True if shade is None else shade.min() >= shade.max() * 0.8


def through_smooth(feed: Feed, light: Light, target: Offset) -> Float[Array, ""]:
    """`through` for smooth, `gathered` light and one target, however close.

    Here it is the target's leg that is sampled round its peak, and gathered onto the nodes.
    """
    x, z, counts = _crowded(feed, target, _PEAK_SAMPLES)
    leg = Light(x, z, counts * _element_legs(feed, x, z, target)[..., 0])
    nodes = len(light.leftwards)
    shares = jnp.asarray(np.outer(*[_gauss(nodes)[1] / 2] * 2), jnp.float32)  # of all elements
    total = jnp.sum(gathered(feed, leg, nodes).amplitude * light.amplitude / shares)
    return total / feed.elements.prod()


def _shaded(feed: Feed, light: Light) -> Light:
    amplitude = light.amplitude * (feed.panel.amplitude * feed.gain)
    if feed.shade is not None:
        amplitude *= _mean_shade(feed, feed.shade, light.leftwards)[:, None]
    return light._replace(amplitude=amplitude)


@materialized
def _mean_shade(feed: Feed, shade: Array, leftwards: Float[Array, " X"]) -> Float[Array, " X"]:
    """Each column of places gets the mean shade of the stretch that it stands for."""
    x = jax.lax.stop_gradient(leftwards / safe_divisor(feed.halves[0]))
    ours = jnp.concatenate([-jnp.ones(1), (x[1:] + x[:-1]) / 2, jnp.ones(1)])[:, None]
    strips = jnp.linspace(-1, 1, len(shade) + 1)[None]
    shared = jnp.minimum(ours[1:], strips[:, 1:]) - jnp.maximum(ours[:-1], strips[:, :-1])
    shared = jnp.where(shared > 1e-5, shared, 0)  # a lit neighbour must not leak by rounding
    return jnp.sum(shared * shade[None], axis=1) / safe_divisor(shared.sum(axis=1))


def _crowded(feed: Feed, point: Offset, samples: int) -> tuple[Array, Array, Array]:
    """Places [X] and [Z], and how many elements [X, Z] each pair stands for."""
    (x, z), counts = _along_both_sides(feed, point, samples)
    return x, z, counts[0][:, None] * counts[1][None]


@materialized
def _along_both_sides(feed: Feed, point: Offset, samples: int) -> tuple[Array, Array]:
    """Places [2, samples], and the rows or columns of elements that each stands for.

    Gauss's rule in t, with x = foot + gap · sinh t, crowds them opposite the point, however near.
    """
    nodes, weights = (jnp.asarray(x, jnp.float32)[None] for x in _gauss(samples))
    halves, spread = feed.halves[:, None], gap(feed, point)[0] + feed.spectrum.wavelength
    foot = jnp.clip(jnp.stack(point[:2]), -halves, halves)
    low, high = (jnp.arcsinh((end - foot) / spread) for end in (-halves, halves))
    # From the middle, since foot + gap · sinh t would lose a small panel in rounding.
    middle, t = (high + low) / 2, (high - low) / 2 * nodes
    places = spread * (jnp.sinh(middle + t) - (jnp.sinh(low) + jnp.sinh(high)) / 2)
    widths = jnp.cosh(middle + t) * weights
    return places, feed.elements[:, None] * widths / widths.sum(1)[:, None]


@materialized
def _beam(feed: Feed, leftwards: Array, upwards: Array) -> Float[Array, "X Z"]:
    """The amplitude at each place of the panel, with the array's gain: |G f| of the channel."""
    (station, panel, spectrum), size = feed[:3], feed.station.size
    antennas = feed.at_panel(station_array(station, spectrum).offsets[:size])
    leg, sides = feed.at_panel(feed.leg[None])[0], element_pitch(panel, spectrum)
    along, up, _ = panel_frame(panel, feed.facing)
    pointing = pointing_phases(station, feed.leg[None]).T
    ahead = seen_from(panel, feed.facing, antennas - leg[None]).ahead[:, None]

    @jax.checkpoint
    def column(x: Array) -> Array:
        places = (x * along)[None] + upwards[:, None] * up[None]
        distance, phase = spherical_wave(spectrum, -leg, places, antennas)  # [M, Z]
        amplitude, wave = element_leg(spectrum, sides, ahead, distance), phasor(phase + pointing)
        parts = [jnp.sum(amplitude * part, axis=0) for part in (wave.real, wave.imag)]
        return length(jnp.stack(parts, axis=-1)) / math.sqrt(size)

    return map_batches(column, leftwards, max(1, at_once(_PAIRS_A_BATCH) // (size * len(upwards))))


def _element_legs(
    feed: Feed, leftwards: Array, upwards: Array, ends: Offset
) -> Float[Array, "X Z P"]:
    sideways = ends.leftwards[None] - leftwards[:, None]
    rise = ends.upwards[None] - upwards[:, None]
    square = sideways[:, None] ** 2 + (rise**2 + ends.ahead[None] ** 2)[None]
    distance = jnp.sqrt(jnp.maximum(square, feed.spectrum.wavelength**2))
    sides = element_pitch(feed.panel, feed.spectrum)
    return element_leg(feed.spectrum, sides, ends.ahead[None, None], distance)


def _gauss(points: int) -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(points)


@materialized
def _lagrange(points: np.ndarray, x: Float[Array, "2 S"]) -> Float[Array, "2 points S"]:
    """At x, each polynomial that is one at its own point, and zero at the others."""
    others = np.array([np.delete(points, own) for own in range(len(points))])
    scales = 1 / np.prod(points[:, None] - others, axis=1)
    factors = [x[:, None] - jnp.asarray(other[None, :, None], x.dtype) for other in others.T]
    return math.prod(factors, start=jnp.asarray(scales[None, :, None], x.dtype))
