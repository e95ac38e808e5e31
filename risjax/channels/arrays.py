"""Planar arrays: how they lie, and their response (equations 8 and 9).

A direction enters an array only through its two `cosines`, along the array's first and second axis.
"""

import jax.numpy as jnp
import numpy as np
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from risjax.channels.free_space import element_pitch
from risjax.channels.radio import Radio, Shape, carrier_wavelength
from risjax.compute.batching import materialize
from risjax.geometry.plane import dot, left, unit


class Antennas(struct.PyTreeNode):
    """The elements of one planar array, in metres: it keeps its size at any frequency."""

    indices: np.ndarray = struct.field(pytree_node=False)
    """[2, elements]"""
    pitch: ArrayLike
    axes: Float[Array, "2 3"]
    gain_db: ArrayLike
    """Of one element."""
    facing: Float[Array, " 2"] | None = None
    """A panel's. Its elements gather by their area, where antennas are isotropic."""

    @property
    def offsets(self) -> Float[Array, "elements 3"]:
        """From the array's centre."""
        centred = self.indices - self.indices.mean(axis=1, keepdims=True)
        steps = self.axes * self.pitch
        first, second = jnp.asarray(centred, steps.dtype)
        return first[:, None] * steps[:1] + second[:, None] * steps[1:]

    def phases(self, wavelength: Array, cosines: Float[Array, "... 2"]) -> Array:
        """[..., elements] of the response a to plane waves, in radians."""
        return steering(self.indices, 1, materialize(cosines * (self.pitch / wavelength)))

    def mirrored(self, mirror: Float[Array, "3 3"] | None) -> "Antennas":
        """Its image behind the surfaces that a path reflects from."""
        if mirror is None:
            return self
        facing = None if self.facing is None else dot(mirror[:2], self.facing[None])
        return self.replace(axes=jnp.sum(mirror[None] * self.axes[:, None], axis=-1), facing=facing)


def station_antennas(radio: Radio) -> Antennas:
    pitch, axes = (
        radio.station_spacing * carrier_wavelength(radio),
        materialize(station_axes(radio)),
    )
    return Antennas(antenna_indices(radio), pitch, axes, radio.station_gain_dbi)


def panel_antennas(radio: Radio, facing: Float[Array, " 2"], rightwards: Array) -> Antennas:
    axes = materialize(panel_axes(facing[None], rightwards[None])[0])
    return Antennas(element_indices(radio.panel_elements), element_pitch(radio), axes, 0.0, facing)


def user_antenna(radio: Radio) -> Antennas:
    return Antennas(
        element_indices((1, 1)), 0.0, jnp.eye(2, 3, dtype=jnp.float32), radio.user_gain_dbi
    )


def station_axes(radio: Radio) -> Float[Array, "2 3"]:
    """Unit vectors along the two axes of the base station's array."""
    turn = jnp.deg2rad(radio.azimuth_deg)
    cos, sin = jnp.cos(turn), jnp.sin(turn)
    axes = {"x": [cos, sin, 0], "y": [-sin, cos, 0], "z": [0, 0, 1]}
    return jnp.array([axes[name] for name in radio.plane])


def runs_rightwards(facing: Float[Array, "J 2"]) -> Array:
    """Whether a panel's first index, which runs towards +x (else +y), runs to its right."""
    along = left(facing)
    return jnp.where(jnp.abs(along[:, 0]) > 1e-6, along[:, 0], along[:, 1]) < 0


def panel_axes(facing: Float[Array, "J 2"], rightwards: Array) -> Float[Array, "J 2 3"]:
    """Unit vectors along each panel's wall, and upwards."""
    along = jnp.pad(jnp.where(rightwards[:, None], -left(facing), left(facing)), ((0, 0), (0, 1)))
    return jnp.stack([along, jnp.zeros_like(along).at[:, 2].set(1)], axis=1)


def cosines(axes: Float[Array, "... 2 3"], direction: Float[Array, "... 3"]) -> Array:
    """[..., 2] of unit vectors that point from the array to the other end."""
    axes = jnp.expand_dims(axes, range(direction.ndim + 1 - axes.ndim))
    return jnp.sum(axes * direction[..., None, :], axis=-1)


def element_indices(shape: Shape) -> np.ndarray:
    """[2, elements]: both indices of each element, the second running fastest."""
    return np.indices(shape).reshape(2, -1)


def antenna_indices(radio: Radio) -> np.ndarray:
    """[2, L·M]: each antenna's place in the whole array, sub-array by sub-array."""
    corners = element_indices(radio.subarrays) * np.array(radio.subarray_elements)[:, None]
    return (corners[:, :, None] + element_indices(radio.subarray_elements)[:, None]).reshape(2, -1)


def steering(indices: np.ndarray, spacing: float, cosines: Float[Array, "... 2"]) -> Array:
    """[..., elements] the phases in radians of the response, zero at element (0, 0)."""
    steps = (2 * np.pi * spacing * indices).reshape(2, *(1,) * (cosines.ndim - 1), -1)
    first, second = jnp.asarray(steps, cosines.dtype)
    return cosines[..., :1] * first + cosines[..., 1:] * second


def pointing_phases(radio: Radio, towards: Float[Array, "J 3"]) -> Float[Array, "J M"]:
    """The analog phases that point a sub-array along each vector."""
    aim = cosines(station_axes(radio), unit(towards))
    return -steering(element_indices(radio.subarray_elements), radio.station_spacing, aim)
