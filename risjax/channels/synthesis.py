"""The one step from paths, two arrays and a frequency to a channel matrix."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from risjax.channels import arrays, reflections_fast, synthesis_fast
from risjax.channels.arrays import PlanarArray, cosines
from risjax.channels.each import common_grid, is_fixed, over_panels, over_users, panel_radios
from risjax.channels.free_space import amplitude_of, element_leg, friis, spherical_wave
from risjax.channels.link import Channels, Feeds, Link
from risjax.channels.paths import Hops, Paths, own_columns, scaled
from risjax.channels.plates import plate_waves
from risjax.channels.propagation import model_of, serving_paths
from risjax.channels.radio import Radio, Tone
from risjax.channels.scatter import (
    Scatter,
    delayed,
    draw_scatter,
    following,
    is_consistent,
    random_lengths,
)
from risjax.channels.surfaces import after_reflection_loss
from risjax.channels.weighing import weighed, with_panel_patterns
from risjax.compute import loops
from risjax.compute.styles import with_twin
from risjax.geometry.plane import unit
from risjax.geometry.room import Panels, Room
from risjax.settings import Shape


def synthesise(
    key: PRNGKeyArray, room: Room, panels: Panels, users: Array, radio: Radio, station: Any
) -> Link:
    """The channels of one drop, from the paths that the radio's model finds.

    The room's first base station sends. Its own number, `station`, gives it its own fading.
    """
    model = model_of(radio)
    if isinstance(radio, Tone) and not model._real_units:  # whose channel is flat
        radio = radio.replace(frequency_ghz=radio.carrier_ghz)
    paths, scatter = drawn_paths(key, room, panels, users, radio, station)
    if model._real_units and isinstance(radio, Tone) and scatters(radio):
        scatter = delayed(scatter, random_lengths(key, station, scatter, paths, radio), radio)
    rightwards = arrays.runs_rightwards(panels.facing) & (not model._real_units)
    direct = _to_users(radio, arrays.station_array(radio), paths.direct, scatter[0])
    routes = panels.facing, rightwards, paths.feed, paths.onward, *scatter[1:]
    through = partial(_through_panel, common_grid(radio, len(panels.mask)))
    to_panel, from_panel, arrival, bounced = over_panels(through, radio, *routes)
    mask = panels.mask
    if any(fixed := [*map(is_fixed, panel_radios(radio, len(mask)))]):
        direct, mask = direct + bounced.sum(axis=0), mask & ~np.array(fixed)
    pointing = arrays.pointing_phases(radio, paths.feed.leg[:, 0])
    return Link(Channels(direct, to_panel, from_panel), Feeds(pointing, arrival, rightwards, mask))


def drawn_paths(
    key: PRNGKeyArray, room: Room, panels: Panels, users: Array, radio: Radio, station: Any
) -> tuple[Hops, list[Scatter]]:
    """The paths that the model finds, and the random ones, at the carrier."""
    paths = serving_paths(room, panels, users, radio)
    drawn = 1 if is_consistent(radio) else len(users)
    scatter = draw_scatter(
        key, station, drawn, len(panels.mask), radio.nlos_paths * scatters(radio)
    )
    return paths, following(scatter, users, radio) if is_consistent(radio) else scatter


def scatters(radio: Radio) -> bool:
    known = model_of(radio)._settings
    return bool(radio.propagation) or not known or "nlos_paths" in known


def _to_users(radio: Radio, start: PlanarArray, paths: Paths, scatter: Scatter) -> Array:
    """[K, S], or [K, R, S] for users with several antennas."""

    def to_user(own: Radio, paths: Paths, scatter: Scatter) -> Array:
        rows = channel_matrix(own, start, arrays.user_array(own), paths, scatter)
        return rows if len(rows) > 1 else rows[0]

    return over_users(to_user, radio, paths, scatter)


def _through_panel(
    grid: Shape,
    radio: Radio,
    facing: Array,
    rightwards: Array,
    feed: Paths,
    onward: Paths,
    *scatter: Scatter,
) -> tuple[Array, ...]:
    """On the `grid`: a RIS's channels [N, A] and [K, N], and the feed's phases [N].

    Last is what a plate or a reflector adds to the direct channel [K, A], since nothing sets it.
    """
    station, panel = arrays.station_array(radio), arrays.panel_array(radio, facing, rightwards)
    users, antennas, elements = len(onward.leg), station.indices.shape[1], math.prod(grid)
    nothing = partial(jnp.zeros, dtype=jnp.result_type(feed.leg, 1j))
    feed = own_columns(radio, feed)
    if is_fixed(radio):
        unset = nothing((elements, antennas)), nothing((users, elements)), nothing(elements).real
        return *unset, _off_a_plate(radio, facing, feed, onward)

    def padded(x: Array) -> Array:
        sheet = x.reshape(*radio.panel_elements, *x.shape[1:])
        missing = [(0, n - m) for n, m in zip(grid, radio.panel_elements, strict=True)]
        return jax.lax.collapse(jnp.pad(sheet, missing + [(0, 0)] * (x.ndim - 1)), 0, 2)

    feed = scaled(feed, after_reflection_loss(radio)) if model_of(radio)._real_units else feed
    to_panel = channel_matrix(radio, station, panel, feed, scatter[0])
    from_panel = _to_users(radio, panel, onward, scatter[1])
    arrival = _arrival(radio, panel, feed.leg[0])
    if grid != radio.panel_elements:
        to_panel, from_panel, arrival = padded(to_panel), padded(from_panel.T).T, padded(arrival)
    return to_panel, from_panel, arrival, nothing((users, antennas))


def _off_a_plate(radio: Radio, facing: Array, feed: Paths, onward: Paths) -> Array:
    """[K, A] along the straight lines to it and from it."""
    feed, onward = with_panel_patterns(radio, facing, feed, onward)
    antennas = arrays.station_array(radio).offsets - feed.leg[:1]
    pairs = jnp.broadcast_arrays(antennas[None], onward.leg[:, :1])
    sources, targets = (arrays.seen_from(radio, facing, x.reshape(-1, 3)) for x in pairs)
    waves = plate_waves(radio, sources, targets, feed.shade).reshape(pairs[0].shape[:2])
    antenna_gains = amplitude_of(jnp.add(radio.station_gain_dbi, radio.user_gain_dbi))
    return waves * (antenna_gains * feed.gain[0] * onward.gain[:, :1])


def channel_matrix(
    radio: Radio, start: PlanarArray, end: PlanarArray, paths: Paths, scatter: Scatter
) -> Complex[Array, "E S"]:
    """One link's channel from S elements to E, at `radio.wavelength`."""
    paths, real_units = weighed(start, end, paths), model_of(radio)._real_units
    random = random_gains(start, end, paths, scatter, real_units)
    if not real_units:
        departure = cosines(start.axes, jnp.concatenate([paths.departure, scatter.departure]))
        arrival = cosines(end.axes, jnp.concatenate([paths.arrival, scatter.arrival]))
        gains = jnp.concatenate([paths.gain, random])
        return plane_waves(gains, *_phases(radio, (start, departure), (end, arrival)))
    ends = (start, scatter.departure[:, :2]), (end, scatter.arrival[:, :2])
    diffuse = plane_waves(random, *_phases(radio, *ends)) if len(random) else None
    return reflected_waves(radio, start, end, paths, diffuse)


def _exactly(
    radio: Radio, start: PlanarArray, end: PlanarArray, paths: Paths, diffuse: Any
) -> Array:
    """[E, S] every path between every two elements."""
    return spherical_waves(partial(between_elements, radio, start, end), paths, diffuse)


def _factored(
    radio: Radio, start: PlanarArray, end: PlanarArray, paths: Paths, diffuse: Any
) -> Array:
    return reflections_fast.summed(_exactly, between_elements, (radio, start, end, paths), diffuse)


reflected_waves = with_twin(_factored, reflections_fast.pays)(_exactly)


def random_gains(
    start: PlanarArray, end: PlanarArray, paths: Paths, scatter: Scatter, real_units: bool
) -> Complex[Array, " Q"]:
    """With the patterns of both ends. In real units, directions are in each array's own frame."""
    gains = paths.scattered * scatter.gain
    for array, directions in ((start, scatter.departure), (end, scatter.arrival)):
        if array.aperture:
            gains *= array.pattern(cosines(array.frame.T, directions) if real_units else directions)
    return gains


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


def between_elements(
    radio: Radio, start: PlanarArray, end: PlanarArray, leg: Array, mirror: Array | None
) -> tuple[Float[Array, "E S"], Float[Array, "E S"]]:
    """The amplitude and the phase of free space, to the image of the end."""
    end = end.mirrored(mirror)
    distance, phase = spherical_wave(radio, leg, start.offsets, end.offsets)
    if start.normal is not None:
        ahead = cosines(start.normal[None], leg[None] + end.offsets)
        size = element_leg(radio, start.pitch, ahead, distance)
    elif end.normal is not None:
        ahead = cosines(end.normal[None], start.offsets - leg[None]).T
        size = element_leg(radio, end.pitch, ahead, distance)
    else:
        size = friis(radio, distance)
    return size * amplitude_of(jnp.add(start.gain_db, end.gain_db)), phase


def _arrival(radio: Radio, panel: PlanarArray, leg: Float[Array, " 3"]) -> Array:
    """[N] the phase of the base station's wave at each element, relative to the first."""
    if not model_of(radio)._real_units:
        return panel.phases(radio.wavelength, cosines(panel.axes, unit(-leg)))
    phases = spherical_wave(radio, leg, jnp.zeros_like(leg[None]), panel.offsets)[1][:, 0]
    return phases - phases[0]
