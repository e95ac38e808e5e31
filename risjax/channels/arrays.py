"""Planar arrays: how they lie, and their response (equations 8 and 9).

A direction enters an array only through its two `cosines`, along the array's first and second axis.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from risjax.channels.radio import Radio, Shape
from risjax.compute.algebra import phasor
from risjax.geometry.plane import left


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


def station_response(radio: Radio, cosines: Float[Array, "... 2"]) -> Complex[Array, "... A"]:
    return phasor(steering(antenna_indices(radio), radio.station_spacing, cosines))


def panel_response(radio: Radio, cosines: Float[Array, "... 2"]) -> Complex[Array, "... N"]:
    return phasor(steering(element_indices(radio.panel_elements), radio.panel_spacing, cosines))
