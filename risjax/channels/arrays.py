"""The arrays of base stations, users and panels: where their elements are, and how they face."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Inexact

from risjax.channels.array_response import element_indices, steering
from risjax.checks.arrays import as_array, require_shape
from risjax.checks.user_functions import explaining
from risjax.compute.cpu import materialized
from risjax.geometry.plane import cross, dot, left, unit
from risjax.radio.antenna_files.table import GainTable
from risjax.radio.apertures import Aperture, ScanLimited, aperture_of, has_boresight
from risjax.radio.builds import PanelBuild, StationBuild, UserBuild
from risjax.radio.spectrum import Spectrum

_DIRECTIONS = 10_000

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
            with explaining("aperture"):
                amplitude = as_array("the aperture's pattern", aperture.pattern(direction))
            require_shape("the aperture's pattern", amplitude, "", {})
            return jnp.asarray(amplitude) * 1.0

        own = cosines(self.aperture_frame, directions)
        return jax.vmap(towards)(own.reshape(-1, 3)).reshape(own.shape[:-1])

    def all_round(self) -> Any:
        """Its pattern's amplitudes in directions that cover the sphere, about 2° apart."""
        turn, z = np.arange(_DIRECTIONS) * np.pi * (3 - 5**0.5), np.linspace(-1, 1, _DIRECTIONS)
        level = np.sqrt(1 - z**2)
        towards = np.stack([level * np.cos(turn), level * np.sin(turn), z], axis=1)
        return jnp.abs(self.pattern(jnp.asarray(towards, jnp.float32)))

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


def seen_from(
    panel: PanelBuild, facing: Float[Array, " 2"], offsets: Float[Array, "P 3"]
) -> Offset:
    """From vectors that start at a panel's centre."""
    upwards, ahead = offsets[:, 2], dot(facing, offsets)
    if panel.downtilt_deg is not None:
        cos, sin = _turn(panel.downtilt_deg)
        upwards, ahead = cos * upwards + sin * ahead, cos * ahead - sin * upwards
    return Offset(cross(facing, offsets), upwards, ahead)


def station_array(station: StationBuild, spectrum: Spectrum) -> PlanarArray:
    pitch, frame = station.spacing * spectrum.carrier_wavelength[None], station_frame(station)
    named = aperture_of(station.aimed_pattern)
    element = (named, station_element_frame(station)) if named else (station.aperture, frame)
    grid = antenna_indices(station), pitch, frame[:2]
    return PlanarArray(*grid, frame, *element, station.gain_dbi)


def panel_array(
    panel: PanelBuild, spectrum: Spectrum, facing: Float[Array, " 2"], rightwards: ArrayLike = False
) -> PlanarArray:
    frame, aperture = panel_frame(panel, facing), panel.aperture
    if panel.kind == "plate":
        aperture = None
    elif panel.kind == "ris" and panel.max_scan_deg is not None:
        aperture = ScanLimited(aperture or Aperture(), panel.max_scan_deg)
    indices, pitch = element_indices(panel.elements), element_pitch(panel, spectrum)
    axes = _panel_axes(frame, rightwards)
    return PlanarArray(indices, pitch, axes, frame, aperture, frame, 0.0, frame[2])


def user_array(user: UserBuild, spectrum: Spectrum) -> PlanarArray:
    own, named = user_element_frame(user), aperture_of(user.aimed_pattern)
    frame = jnp.roll(own, 1, axis=0)  # x, y and z, unless it is turned
    element = (named, own) if named else (user.aperture, frame)
    pitch = jnp.zeros(1, jnp.float32)
    if user.antennas > 1:
        pitch = user.spacing * spectrum.carrier_wavelength[None]
    grid = element_indices(user.elements), pitch, frame[:2]
    return PlanarArray(*grid, frame, *element, user.gain_dbi)


def element_pitch(panel: PanelBuild, spectrum: Spectrum) -> Float[Array, " 2"]:
    """The width and the height of a panel's element, or of a plate's patch, in metres."""
    if panel.is_fixed and panel.size:
        return jnp.asarray(np.divide(panel.size, panel.elements, dtype=np.float32))
    return spectrum.carrier_wavelength * np.full(2, panel.spacing, np.float32)


def element_places(panel: PanelBuild, spectrum: Spectrum) -> tuple[Array, Array]:
    """A panel's columns and rows, in metres to the left of its centre and above it."""
    sides = zip(element_pitch(panel, spectrum), panel.elements, strict=True)
    x, z = (pitch * (jnp.arange(n) - (n - 1) / 2) for pitch, n in sides)
    return x, z


@materialized
def station_frame(station: StationBuild) -> Float[Array, "3 3"]:
    """Unit vectors along the two axes of the base station's array, and its boresight."""
    left, up, ahead = _station_axes(station)
    axes = {
        "xy": [ahead, left, _minus(up)],
        "xz": [_minus(left), up, ahead],
        "yz": [left, up, ahead],
    }
    return jnp.array(axes[station.plane])


def faces_down(station: StationBuild) -> bool:
    """Whether the base station's antennas look at the floor before they are tilted."""
    pattern = station.aimed_pattern
    is_upright = isinstance(pattern, GainTable) and pattern.stands_upright
    return station.plane == "xy" and has_boresight(pattern) and not is_upright


def station_element_frame(station: StationBuild) -> Float[Array, "3 3"]:
    """The left, the vertical and the boresight of one of its antennas."""
    left, up, ahead = _station_axes(station)
    return jnp.array([left, ahead, _minus(up)] if faces_down(station) else [left, up, ahead])


def user_element_frame(user: UserBuild) -> Float[Array, "3 3"]:
    return jnp.array(_mounted(*_turn(user.azimuth_deg), user.downtilt_deg))


def panel_frame(panel: PanelBuild, facing: Float[Array, " 2"]) -> Float[Array, "3 3"]:
    """To its left, upwards along it, and its normal."""
    return jnp.array(_mounted(facing[0], facing[1], panel.downtilt_deg))


def _station_axes(station: StationBuild) -> list[list[Any]]:
    cos, sin = _turn(station.azimuth_deg)
    return _mounted(*((-sin, cos) if station.plane == "xz" else (cos, sin)), station.downtilt_deg)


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


def subarray_indices(station: StationBuild) -> Indices:
    """[2, M] the antennas of one sub-array."""
    grid = element_indices(station.elements)
    return station.aperture._indices(grid, station.spacing) if station.aperture else grid


def antenna_indices(station: StationBuild) -> Indices:
    """[2, L·M]: each antenna's place in the whole array, sub-array by sub-array."""
    corners = element_indices(station.subarrays) * np.array(station.elements)[:, None]
    return (corners[:, :, None] + subarray_indices(station)[:, None]).reshape(2, -1)


def pointing_phases(station: StationBuild, towards: Float[Array, "J 3"]) -> Float[Array, "J M"]:
    """The analog phases that point a sub-array along each vector."""
    aim = cosines(station_frame(station)[:2], unit(towards))
    return -steering(subarray_indices(station), station.spacing, aim)
