"""Apertures: where the elements of an array are, and what each sends or receives in a direction."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float, Inexact

from risjax.channels.array_response import element_indices, steering
from risjax.channels.free_space import element_pitch
from risjax.channels.radio import Radio, carrier_wavelength
from risjax.checks.arrays import as_array, conform, require_shape
from risjax.checks.parts import Part
from risjax.compute.batching import materialized
from risjax.geometry.plane import dot, left, unit

Indices = np.ndarray | Array
"""[2, elements] places along an array's two axes, in units of its spacing."""


class Aperture(Part):
    """Your own antennas or RIS elements. Subclass it, and give it to `Radio`."""

    def pattern(self, direction: Float[Array, " 3"]) -> ArrayLike:
        """The radiation pattern of one element.

        Args:
            direction: [3] a unit vector, along the array's first axis, its second axis and its
                boresight. For a RIS those point left, up and out of its wall. For a user they are
                the room's x, y and z.

        Returns:
            One amplitude, real or complex. An isotropic antenna has 1.
        """
        return 1.0

    def positions(self, grid: Float[Array, "M 2"]) -> ArrayLike:
        """The layout of one sub-array of a base station.

        Args:
            grid: [M, 2] their usual positions.

        Returns:
            [M, 2] the antennas' positions in the array's plane, in wavelengths.
        """
        return grid


class PlanarArray(NamedTuple):
    """An aperture as it is mounted, in metres: it keeps its size at any frequency."""

    indices: Indices
    pitch: ArrayLike
    axes: Float[Array, "2 3"]
    frame: Float[Array, "3 3"]
    """The axes of its pattern, in rows."""
    aperture: Aperture | None
    gain_db: ArrayLike
    """Of one element, in real units."""
    facing: Float[Array, " 2"] | None = None
    """A panel's. Its elements gather by their area, where antennas are isotropic."""

    @property
    def offsets(self) -> Float[Array, "elements 3"]:
        """From the array's centre."""
        centred = self.indices - self.indices.mean(axis=1, keepdims=True)
        steps = self.axes * self.pitch
        first, second = jnp.asarray(centred, steps.dtype)
        return first[:, None] * steps[:1] + second[:, None] * steps[1:]

    @materialized
    def paces(self, wavelength: Array, cosines: Float[Array, "... 2"]) -> Array:
        """The turns of a plane wave from one element to the next, along both axes."""
        return cosines * (self.pitch / wavelength)

    def phases(self, wavelength: Array, cosines: Float[Array, "... 2"]) -> Array:
        """[..., elements] of the response a to plane waves, in radians."""
        return steering(self.indices, 1, self.paces(wavelength, cosines))

    def pattern(self, directions: Float[Array, "P 3"], *, in_frame: bool = False) -> ArrayLike:
        """[P] towards unit vectors of the room, or of its own `frame`."""
        if (aperture := self.aperture) is None:
            return 1.0

        def towards(direction: Array) -> Inexact[Array, ""]:
            amplitude = as_array("the aperture's pattern", aperture.pattern(direction))
            require_shape("the aperture's pattern", amplitude, "", {})
            return jnp.asarray(amplitude) * 1.0

        return jax.vmap(towards)(directions if in_frame else cosines(self.frame, directions))

    def mirrored(self, mirror: Float[Array, "3 3"] | None) -> "PlanarArray":
        """The elements of its image behind the surfaces that a path reflects from."""
        if mirror is None:
            return self
        facing = None if self.facing is None else dot(mirror[:2], self.facing[None])
        return self._replace(axes=cosines(mirror, self.axes), facing=facing)


def require_finite_pattern(aperture: Aperture) -> None:
    """All round, since NaN behind an antenna would pass for a user whom nothing reaches."""
    cube = np.indices((3, 3, 3)).reshape(3, -1).T.astype(np.float32) - 1
    with jax.ensure_compile_time_eval():
        array = user_array(Radio(user_aperture=aperture))
        gains = array.pattern(unit(jnp.asarray(cube[cube.any(axis=1)])), in_frame=True)
        conform("the aperture's pattern, in some direction,", gains, Complex[Array, " P"])


def station_array(radio: Radio) -> PlanarArray:
    pitch, frame = radio.station_spacing * carrier_wavelength(radio), station_frame(radio)
    element = radio.station_aperture, radio.station_gain_dbi
    return PlanarArray(antenna_indices(radio), pitch, frame[:2], frame, *element)


def panel_array(radio: Radio, facing: Float[Array, " 2"], rightwards: ArrayLike) -> PlanarArray:
    indices, (axes, frame) = element_indices(radio.panel_elements), panel_frame(facing, rightwards)
    return PlanarArray(
        indices, element_pitch(radio), axes, frame, radio.panel_aperture, 0.0, facing
    )


def user_array(radio: Radio) -> PlanarArray:
    frame, element = jnp.eye(3, dtype=jnp.float32), (radio.user_aperture, radio.user_gain_dbi)
    return PlanarArray(element_indices((1, 1)), 0.0, frame[:2], frame, *element)


@materialized
def station_frame(radio: Radio) -> Float[Array, "3 3"]:
    """Unit vectors along the two axes of the base station's array, and its boresight."""
    turn = jnp.deg2rad(radio.azimuth_deg)
    cos, sin = jnp.cos(turn), jnp.sin(turn)
    x, y, z, down = [cos, sin, 0], [-sin, cos, 0], [0, 0, 1], [0, 0, -1]
    return jnp.array({"xy": [x, y, down], "xz": [x, z, y], "yz": [y, z, x]}[radio.plane])


def runs_rightwards(facing: Float[Array, "J 2"]) -> Array:
    """Whether a panel's first index, which runs towards +x (else +y), runs to its right."""
    along = left(facing)
    return jnp.where(jnp.abs(along[:, 0]) > 1e-6, along[:, 0], along[:, 1]) < 0


def panel_frame(facing: Float[Array, " 2"], rightwards: ArrayLike) -> tuple[Array, Array]:
    """The axes [2, 3] along which a panel's indices run, and the frame [3, 3] of its pattern."""
    leftwards, ahead = (jnp.pad(x, (0, 1)) for x in (left(facing), facing))
    up = jnp.array([0, 0, 1], facing.dtype)
    return _panel_axes(leftwards, up, rightwards), jnp.stack([leftwards, up, ahead])


@materialized
def _panel_axes(leftwards: Array, up: Array, rightwards: ArrayLike) -> Float[Array, "2 3"]:
    return jnp.stack([jnp.where(rightwards, -leftwards, leftwards), up])


def cosines(axes: Float[Array, "axes 3"], direction: Float[Array, "... 3"]) -> Array:
    """[..., axes] of unit vectors that point from an array to the other end."""
    axes = jnp.expand_dims(axes, range(direction.ndim - 1))
    return jnp.sum(axes * direction[..., None, :], axis=-1)


def subarray_indices(radio: Radio) -> Indices:
    """[2, M] the antennas of one sub-array."""
    grid, aperture = element_indices(radio.subarray_elements), radio.station_aperture
    if aperture is None or not aperture._overrides("positions"):
        return grid
    moved = aperture.positions(jnp.asarray(grid.T * radio.station_spacing))
    moved = conform("the aperture's positions", moved, Float[Array, "M 2"], {"M": grid.shape[1]})
    return jnp.asarray(moved).T / radio.station_spacing


def antenna_indices(radio: Radio) -> Indices:
    """[2, L·M]: each antenna's place in the whole array, sub-array by sub-array."""
    corners = element_indices(radio.subarrays) * np.array(radio.subarray_elements)[:, None]
    return (corners[:, :, None] + subarray_indices(radio)[:, None]).reshape(2, -1)


def pointing_phases(radio: Radio, towards: Float[Array, "J 3"]) -> Float[Array, "J M"]:
    """The analog phases that point a sub-array along each vector."""
    aim = cosines(station_frame(radio)[:2], unit(towards))
    return -steering(subarray_indices(radio), radio.station_spacing, aim)
