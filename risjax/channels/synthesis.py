"""The one step from paths, two arrays and a frequency to a channel matrix."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from risjax.channels import apertures, synthesis_fast
from risjax.channels.apertures import PlanarArray, cosines
from risjax.channels.free_space import amplitude_of, element_leg, friis, spherical_wave
from risjax.channels.link import Channels, Feeds, Link
from risjax.channels.paths import Hops, Paths, scaled
from risjax.channels.propagation import model_of, serving_paths
from risjax.channels.radio import Radio, Tone
from risjax.channels.scatter import Scatter, delayed, draw_scatter
from risjax.channels.surfaces import after_reflection_loss
from risjax.compute import loops
from risjax.compute.styles import with_twin
from risjax.geometry.plane import dot, unit
from risjax.geometry.room import Panels, Room


def synthesise(key: PRNGKeyArray, room: Room, panels: Panels, users: Array, radio: Radio) -> Link:
    """The channels of one drop, from the paths that the radio's model finds."""
    model = model_of(radio)
    if isinstance(radio, Tone) and not model._real_units:  # whose channel is flat
        radio = radio.replace(frequency_ghz=radio.carrier_ghz)
    paths = serving_paths(room, panels, users, radio)
    scatters = bool(radio.propagation) or not model._settings or "nlos_paths" in model._settings
    scatter = draw_scatter(key, len(users), len(panels.mask), radio.nlos_paths * scatters)
    if model._real_units:
        paths = paths._replace(feed=scaled(paths.feed, after_reflection_loss(radio)[None]))
    if model._real_units and isinstance(radio, Tone) and scatters:
        scatter = delayed(key, scatter, paths, radio)
    rightwards = apertures.runs_rightwards(panels.facing) & (not model._real_units)
    matrices = partial(channel_matrix, radio), radio, panels.facing, rightwards
    direct, to_panel, from_panel = each_link(*matrices, paths, scatter)
    legs = paths.feed.leg[:, 0]
    arrival = jax.vmap(partial(_arrival, radio))(panels.facing, rightwards, legs)
    feeds = Feeds(apertures.pointing_phases(radio, legs), arrival, rightwards, panels.mask)
    return Link(Channels(direct[:, 0], to_panel, from_panel[:, :, 0]), feeds)


def each_link(work: Any, radio: Radio, facing: Array, rightwards: Array, *hops: Any) -> Any:
    """`work(start, end, *its part of the hops)` on the direct [K], feed [J] and onward [J, K]."""
    station, user = apertures.station_array(radio), apertures.user_array(radio)

    def to_users(start: PlanarArray, links: Any) -> Any:
        return jax.vmap(partial(work, start, user))(*links)

    def through_panel(facing: Array, rightwards: Array, feed: Any, onward: Any) -> Any:
        panel = apertures.panel_array(radio, facing, rightwards)
        return work(station, panel, *feed), to_users(panel, onward)

    direct, feed, onward = zip(*hops, strict=True)
    return to_users(station, direct), *jax.vmap(through_panel)(facing, rightwards, feed, onward)


def channel_matrix(
    radio: Radio, start: PlanarArray, end: PlanarArray, paths: Paths, scatter: Scatter
) -> Complex[Array, "E S"]:
    """One link's channel from S elements to E, at `radio.wavelength`."""
    paths, real_units = weighed(start, end, paths), model_of(radio)._real_units
    # In real units the random paths are drawn in each array's own frame.
    random = paths.scattered * scatter.gain
    random *= start.pattern(scatter.departure, in_frame=real_units)
    random *= end.pattern(scatter.arrival, in_frame=real_units)
    if not real_units:
        departure = cosines(start.axes, jnp.concatenate([paths.departure, scatter.departure]))
        arrival = cosines(end.axes, jnp.concatenate([paths.arrival, scatter.arrival]))
        gains = jnp.concatenate([paths.gain, random])
        return plane_waves(gains, *_phases(radio, (start, departure), (end, arrival)))
    ends = (start, scatter.departure[:, :2]), (end, scatter.arrival[:, :2])
    diffuse = plane_waves(random, *_phases(radio, *ends)) if len(random) else None
    return spherical_waves(partial(_between_elements, radio, start, end), paths, diffuse)


def weighed(start: PlanarArray, end: PlanarArray, paths: Paths) -> Paths:
    """One link's paths with the patterns of both ends, as seen from the arrays' centres."""
    if start.aperture is None and end.aperture is None:
        return paths
    patterns = jnp.multiply(start.pattern(paths.departure), end.pattern(paths.arrival))
    return paths.replace(gain=paths.gain * patterns)


def with_patterns(radio: Radio, panels: Panels, hops: Hops) -> Hops:
    """All links `weighed`, for those who add the paths' powers and form no channel."""
    if not has_patterns(radio):
        return hops
    return Hops(*each_link(weighed, radio, panels.facing, jnp.zeros_like(panels.mask), hops))


def has_patterns(radio: Radio) -> bool:
    return bool(radio.station_aperture or radio.panel_aperture or radio.user_aperture)


@with_twin(synthesis_fast.plane_waves)
def plane_waves(gains: Array, start: Float[Array, "P S"], end: Float[Array, "P E"]) -> Array:
    """[E, S] equations 5 to 7: Σ gain · a_end · a_startᵀ, from the phases of the responses a."""
    a_start, a_end = jnp.exp(1j * start), jnp.exp(1j * end)
    return jnp.einsum("p,pe,ps->es", gains, a_end, a_start, precision="highest")


@with_twin(synthesis_fast.spherical_waves)
def spherical_waves(along: Callable[..., Any], paths: Paths, diffuse: Array | None) -> Array:
    """[E, S] in real units: each path exactly, with the size and phase that it has `along` its leg.

    The `diffuse` sum of the random paths has the size of the straight line.
    """

    def add(total: Array, path: tuple[Array, Array, Array]) -> tuple[Array, None]:
        size, phase = along(*path[1:])
        return total + path[0] * size * jnp.exp(1j * phase), None

    size, phase = along(paths.leg[0], None)
    straight = paths.gain[0] * jnp.exp(1j * phase)
    if paths.shade is not None:
        straight *= jnp.repeat(paths.shade, len(size) // len(paths.shade))[:, None]
    others = jax.tree.map(lambda x: x[1:], (paths.gain, paths.leg, paths.mirror))
    return loops.scan(add, size * (straight + (0 if diffuse is None else diffuse)), others)[0]


def _phases(radio: Radio, *ends: tuple[PlanarArray, Array]) -> list[Array]:
    return [array.phases(radio.wavelength, aims) for array, aims in ends]


def _between_elements(
    radio: Radio, start: PlanarArray, end: PlanarArray, leg: Array, mirror: Array | None
) -> tuple[Float[Array, "E S"], Float[Array, "E S"]]:
    """The amplitude and the phase of free space, to the image of the end."""
    end = end.mirrored(mirror)
    distance, phase = spherical_wave(radio, leg, start.offsets, end.offsets)
    if start.facing is not None:
        ahead = dot(start.facing[None], leg[None] + end.offsets)[:, None]
        size = element_leg(radio, start.pitch, ahead, distance)
    elif end.facing is not None:
        ahead = dot(end.facing[None], start.offsets - leg[None])[None]
        size = element_leg(radio, end.pitch, ahead, distance)
    else:
        size = friis(radio, distance)
    return size * amplitude_of(jnp.add(start.gain_db, end.gain_db)), phase


def _arrival(radio: Radio, facing: Array, rightwards: Array, leg: Float[Array, " 3"]) -> Array:
    """[N] the phase of the base station's wave at each element, relative to the first."""
    panel = apertures.panel_array(radio, facing, rightwards)
    if not model_of(radio)._real_units:
        return panel.phases(radio.wavelength, cosines(panel.axes, unit(-leg)))
    phases = spherical_wave(radio, leg, jnp.zeros_like(leg[None]), panel.offsets)[1][:, 0]
    return phases - phases[0]
