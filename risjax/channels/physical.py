"""Channels in real units: a spherical wave between every antenna, element and user."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from risjax.channels.arrays import (
    antenna_indices,
    element_indices,
    panel_axes,
    panel_response,
    station_axes,
    station_response,
)
from risjax.channels.link import Channels, Feeds, Link
from risjax.channels.paths import Legs, draw_scatter, pointing_phases
from risjax.channels.propagation import amplitude_of, element_leg, element_pitch, friis
from risjax.channels.radio import Radio
from risjax.compute.algebra import phasor, product
from risjax.compute.batching import stored
from risjax.geometry.plane import dot, length, nonzero
from risjax.geometry.room import Panels


def physical_link(key: PRNGKeyArray, legs: Legs, panels: Panels, radio: Radio) -> Link:
    """Each entry is its own free-space amplitude times (line of sight + scattered paths).

    Nothing refers to the room's x and y, so a scene may be turned as a whole: a panel's first
    index runs to its left, and scattered directions are drawn in each array's own frame.
    """
    direct, feed, onward = draw_scatter(key, legs, radio.nlos_paths)
    rightwards = jnp.zeros_like(panels.mask)
    antenna_pitch = radio.station_spacing * radio.wavelength
    antennas = offsets_of(antenna_indices(radio), antenna_pitch * station_axes(radio)[None])
    axes = element_pitch(radio) * panel_axes(panels.facing, rightwards)
    elements = offsets_of(element_indices(radio.panel_elements), axes)
    point = jnp.zeros((1, 1, 3), elements.dtype)

    distance, phase = spherical_wave(radio, legs.direct, antennas, point)
    size = amplitude_of(radio.station_gain_dbi + radio.user_gain_dbi) * friis(radio, distance)
    starts = station_response(radio, direct.departure[..., :2])
    to_users = _add_paths(radio, size, phase, legs.direct_clear, direct.gain, starts)

    distance, phase = spherical_wave(radio, legs.feed, antennas, elements)
    ahead = dot(panels.facing[:, None], antennas - legs.feed[:, None])
    ahead *= (panels.mask & (dot(panels.facing, legs.feed) < 0))[:, None]
    gain = amplitude_of(jnp.subtract(radio.station_gain_dbi, radio.reflection_loss_db))
    size = gain * element_leg(radio, ahead[:, None], distance)
    starts = station_response(radio, feed.departure[..., :2])
    ends = panel_response(radio, feed.arrival[..., :2])
    to_panels = _add_paths(radio, size, phase, legs.feed_clear, feed.gain, starts, ends)

    distance, phase = spherical_wave(radio, legs.onward, elements[:, None], point[None])
    ahead = dot(panels.facing[:, None], legs.onward)[..., None, None]
    size = amplitude_of(radio.user_gain_dbi) * element_leg(radio, ahead, distance)
    starts = panel_response(radio, onward.departure[..., :2])
    from_panels = _add_paths(radio, size, phase, legs.onward_clear, onward.gain, starts)

    arrival = spherical_wave(radio, legs.feed, point, elements)[1][..., 0]
    return Link(
        Channels(to_users[:, 0], to_panels, from_panels[:, :, 0]),
        Feeds(pointing_phases(radio, legs.feed), arrival - arrival[:, :1], rightwards, panels.mask),
    )


def _add_paths(
    radio: Radio,
    size: Float[Array, "... E S"],
    phase: Float[Array, "... E S"],
    clear: Bool[Array, "..."],
    gains: Complex[Array, "... Q"],
    starts: Complex[Array, "... Q S"],
    ends: Complex[Array, "... Q E"] | None = None,
) -> Complex[Array, "... E S"]:
    """A leg's channel, given both arrays' responses to its scattered paths. A user has none."""
    clear, sight = clear[..., None, None], phasor(phase)
    real, imag = clear * sight.real, clear * sight.imag  # real arithmetic vectorises
    if radio.nlos_paths:
        level = amplitude_of(-jnp.where(clear, 0, radio.blockage_loss_db) - radio.rician_db)
        weights = level * gains[..., None, :]
        scattered = product(weights if ends is None else weights * ends.mT, starts)
        real, imag = real + scattered.real, imag + scattered.imag
    return jax.lax.complex(*stored((size * real, size * imag)))


def offsets_of(indices: np.ndarray, steps: Float[Array, "J 2 3"]) -> Float[Array, "J elements 3"]:
    """Where elements lie relative to their array's centre, given a step along each axis."""
    first, second = jnp.asarray(indices - indices.mean(axis=1, keepdims=True), steps.dtype)
    return first[None, :, None] * steps[:, :1] + second[None, :, None] * steps[:, 1:]


def spherical_wave(
    radio: Radio,
    leg: Float[Array, "... 3"],
    starts: Float[Array, "... S 3"],
    ends: Float[Array, "... E 3"],
) -> tuple[Array, Array]:
    """Distances and phases [..., E, S] between offsets from the two ends of a leg.

    At 300 GHz and 50 m, one rounding of a distance is 0.02 rad. So the phase is the leg's own, less
    its whole turns, plus that of the detour |leg + d| - |leg| = d·(2 leg + d)/(|leg + d| + |leg|).
    """
    leg = leg[..., None, None, :]
    parts = [(leg[..., i], ends[..., :, None, i] - starts[..., None, :, i]) for i in range(3)]
    square = sum((along + shift) ** 2 for along, shift in parts)
    distance = jnp.where(square == 0, 0, jnp.sqrt(nonzero(jnp.asarray(square))))
    stretch = sum(shift * (2 * along + shift) for along, shift in parts)
    detour, turns = stretch / nonzero(distance + length(leg)), length(leg) / radio.wavelength
    return stored((distance, -2 * jnp.pi * (turns - jnp.round(turns) + detour / radio.wavelength)))
