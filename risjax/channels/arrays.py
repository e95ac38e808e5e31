"""The arrays of base stations, users and panels: where their elements are, and how they face."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float, Inexact

from risjax.channels.antenna_files.table import GainTable, aimed
from risjax.channels.apertures import Aperture, ScanLimited, aperture_of, has_boresight
from risjax.channels.array_response import element_indices, steering
from risjax.channels.free_space import element_pitch
from risjax.channels.radio import Radio, carrier_wavelength
from risjax.checks.arrays import as_array, conform, require_shape
from risjax.compute.batching import materialized
from risjax.geometry.plane import cross, dot, left, unit

Indices = np.ndarray | Array
"""[2, elements] places along an array's two axes, in units of its spacing."""


class PlanarArray(NamedTuple):
    """An aperture as it is mounted, in metres: it keeps its size at any frequency."""

    indices: Indices
    pitch: Array
    """Along both axes, or one for both."""
    axes: Float[Array, "2 3"]
    frame: Float[Array, "3 3"]
    """Its two axes and its normal, in rows."""
    aperture: Aperture | None
    aperture_frame: Float[Array, "3 3"]
    """The axes in which the aperture takes a direction."""
    gain_db: ArrayLike
    """Of one element, in real units."""
    normal: Float[Array, " 3"] | None = None
    """A panel's. Its elements gather by their area, where antennas are isotropic."""

    @property
    def offsets(self) -> Float[Array, "elements 3"]:
        """From the array's centre."""
        centred = self.indices - self.indices.mean(axis=1, keepdims=True)
        steps = self.axes * self.pitch[:, None]
        first, second = jnp.asarray(centred, steps.dtype)
        return first[:, None] * steps[:1] + second[:, None] * steps[1:]

    @materialized
    def paces(self, wavelength: Array, cosines: Float[Array, "... 2"]) -> Array:
        """The turns of a plane wave from one element to the next, along both axes."""
        return cosines * jnp.expand_dims(self.pitch / wavelength, range(cosines.ndim - 1))

    def phases(self, wavelength: Array, cosines: Float[Array, "... 2"]) -> Array:
        """[..., elements] of the response a to plane waves, in radians."""
        return steering(self.indices, 1, self.paces(wavelength, cosines))

    def pattern(self, directions: Float[Array, "... 3"]) -> Any:
        """[...] towards unit vectors of the room."""
        if (aperture := self.aperture) is None:
            return 1.0

        def towards(direction: Array) -> Inexact[Array, ""]:
            amplitude = as_array("the aperture's pattern", aperture.pattern(direction))
            require_shape("the aperture's pattern", amplitude, "", {})
            return jnp.asarray(amplitude) * 1.0

        own = cosines(self.aperture_frame, directions)
        return jax.vmap(towards)(own.reshape(-1, 3)).reshape(own.shape[:-1])

    def mirrored(self, mirror: Float[Array, "3 3"] | None) -> "PlanarArray":
        """The elements of its image behind the surfaces that a path reflects from."""
        if mirror is None:
            return self
        normal = None if self.normal is None else cosines(mirror, self.normal)
        return self._replace(axes=cosines(mirror, self.axes), normal=normal)


class Offset(NamedTuple):
    """Points as a panel sees them, in metres from its centre."""

    leftwards: Float[Array, "*points"]
    upwards: Float[Array, "*points"]
    ahead: Float[Array, "*points"]


def seen_from(radio: Radio, facing: Float[Array, " 2"], offsets: Float[Array, "P 3"]) -> Offset:
    """From vectors that start at a panel's centre."""
    upwards, ahead = offsets[:, 2], dot(facing, offsets)
    if radio.panel_downtilt_deg is not None:
        cos, sin = _turn(radio.panel_downtilt_deg)
        upwards, ahead = cos * upwards + sin * ahead, cos * ahead - sin * upwards
    return Offset(cross(facing, offsets), upwards, ahead)


def require_finite_pattern(aperture: Aperture) -> None:
    """All round, since NaN behind an antenna would pass for a user whom nothing reaches."""
    cube = np.indices((3, 3, 3)).reshape(3, -1).T.astype(np.float32) - 1
    with jax.ensure_compile_time_eval():
        array = user_array(Radio(user_aperture=aperture))
        gains = array.pattern(unit(jnp.asarray(cube[cube.any(axis=1)])))
        conform("the aperture's pattern, in some direction,", gains, Complex[Array, " P"])


def station_pattern(radio: Radio) -> str | GainTable:
    return aimed(radio.pattern, radio.pattern_boresight, "pattern_boresight")


def user_pattern(radio: Radio) -> str | GainTable:
    return aimed(radio.user_pattern, radio.user_pattern_boresight, "user_pattern_boresight")


def station_array(radio: Radio) -> PlanarArray:
    pitch, frame = radio.station_spacing * carrier_wavelength(radio)[None], station_frame(radio)
    named = aperture_of(station_pattern(radio))
    element = (named, station_element_frame(radio)) if named else (radio.station_aperture, frame)
    return PlanarArray(
        antenna_indices(radio), pitch, frame[:2], frame, *element, radio.station_gain_dbi
    )


def panel_array(radio: Radio, facing: Float[Array, " 2"], rightwards: ArrayLike) -> PlanarArray:
    frame, aperture = panel_frame(radio, facing), radio.panel_aperture
    if radio.panel_kind == "ris" and radio.panel_max_scan_deg is not None:
        aperture = ScanLimited(aperture or Aperture(), radio.panel_max_scan_deg)
    grid = (
        element_indices(radio.panel_elements),
        element_pitch(radio),
        _panel_axes(frame, rightwards),
    )
    element = None if radio.panel_kind == "plate" else aperture, frame
    return PlanarArray(*grid, frame, *element, 0.0, frame[2])


def user_array(radio: Radio) -> PlanarArray:
    own, named = user_element_frame(radio), aperture_of(user_pattern(radio))
    frame = jnp.roll(own, 1, axis=0)  # x, y and z, unless it is turned
    element = (named, own) if named else (radio.user_aperture, frame)
    pitch = jnp.zeros(1, jnp.float32)
    if radio.user_elements != (1, 1):
        pitch = radio.user_spacing * carrier_wavelength(radio)[None]
    grid = element_indices(radio.user_elements), pitch, frame[:2]
    return PlanarArray(*grid, frame, *element, radio.user_gain_dbi)


@materialized
def station_frame(radio: Radio) -> Float[Array, "3 3"]:
    """Unit vectors along the two axes of the base station's array, and its boresight."""
    left, up, ahead = _station_axes(radio)
    axes = {
        "xy": [ahead, left, _minus(up)],
        "xz": [_minus(left), up, ahead],
        "yz": [left, up, ahead],
    }
    return jnp.array(axes[radio.plane])


def faces_down(radio: Radio) -> bool:
    """Whether the base station's antennas look at the floor before they are tilted."""
    pattern = station_pattern(radio)
    is_upright = isinstance(pattern, GainTable) and pattern.stands_upright
    return radio.plane == "xy" and has_boresight(pattern) and not is_upright


def station_element_frame(radio: Radio) -> Float[Array, "3 3"]:
    """The left, the vertical and the boresight of one of its antennas."""
    left, up, ahead = _station_axes(radio)
    return jnp.array([left, ahead, _minus(up)] if faces_down(radio) else [left, up, ahead])


def user_element_frame(radio: Radio) -> Float[Array, "3 3"]:
    return jnp.array(_mounted(*_turn(radio.user_azimuth_deg), radio.user_downtilt_deg))


def panel_frame(radio: Radio, facing: Float[Array, " 2"]) -> Float[Array, "3 3"]:
    """To its left, upwards along it, and its normal."""
    return jnp.array(_mounted(facing[0], facing[1], radio.panel_downtilt_deg))


def _station_axes(radio: Radio) -> list[list[Any]]:
    cos, sin = _turn(radio.azimuth_deg)
    return _mounted(*((-sin, cos) if radio.plane == "xz" else (cos, sin)), radio.downtilt_deg)


def _mounted(x: Any, y: Any, downtilt_deg: ArrayLike | None) -> list[list[Any]]:
    """Left, up and ahead, for what faces (x, y) in the plan and is then tilted down."""
    if downtilt_deg is None:
        return [[-y, x, 0], [0, 0, 1], [x, y, 0]]
    cos, sin = _turn(downtilt_deg)
    return [[-y, x, 0], [sin * x, sin * y, cos], [cos * x, cos * y, -sin]]


def _turn(degrees: ArrayLike | None) -> tuple[Any, Any]:
    if degrees is None:
        return np.float32(1), np.float32(0)
    return jnp.cos(jnp.deg2rad(degrees)), jnp.sin(jnp.deg2rad(degrees))


def _minus(vector: list[Any]) -> list[Any]:
    return [-part for part in vector]


def runs_rightwards(facing: Float[Array, "J 2"]) -> Array:
    """Whether a panel's first index, which runs towards +x (else +y), runs to its right."""
    along = left(facing)
    return jnp.where(jnp.abs(along[:, 0]) > 1e-6, along[:, 0], along[:, 1]) < 0


@materialized
def _panel_axes(frame: Array, rightwards: ArrayLike) -> Float[Array, "2 3"]:
    """Those along which its indices run."""
    return jnp.stack([jnp.where(rightwards, -frame[0], frame[0]), frame[1]])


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
