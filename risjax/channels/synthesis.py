"""The one step from paths, element positions and a frequency to channels."""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from risjax.channels.arrays import (
    Antennas,
    cosines,
    panel_antennas,
    pointing_phases,
    runs_rightwards,
    station_antennas,
    user_antenna,
)
from risjax.channels.free_space import amplitude_of, element_leg, friis, spherical_wave
from risjax.channels.link import Channels, Feeds, Link
from risjax.channels.paths import Finder, Paths, serving_paths
from risjax.channels.radio import Radio, Tone
from risjax.channels.scatter import Scatter, delayed, draw_scatter
from risjax.compute import loops
from risjax.compute.algebra import materialize_parts, phasor, product
from risjax.compute.batching import in_batches, materialize
from risjax.compute.split import Split
from risjax.compute.styles import at_once
from risjax.geometry.plane import dot, unit
from risjax.geometry.room import Panels, Room

LINK_BUDGET = (
    *("carrier_ghz", "bandwidth_mhz", "power_dbm", "noise_figure_db", "station_gain_dbi"),
    *("user_gain_dbi", "reflection_loss_db", "absorption_db_per_km", "subcarriers"),
)
"""The settings of every model in real units."""
_WAVES_A_BATCH = 2**14  # of a path between two elements


@dataclass(frozen=True)
class Model:
    """A built-in channel model. It only finds paths, and is called as a user's own function is."""

    find: Finder
    real_units: bool
    """Whether its waves spread from element to element in free space, and the link budget sets
    the SNR. Then nothing refers to the room's x and y, so a scene may be turned as a whole."""
    settings: tuple[str, ...]
    """The numbers of `Radio` that it uses and another model may not."""

    def __call__(
        self, key: PRNGKeyArray, room: Room, panels: Panels, users: Array, radio: Radio
    ) -> Link:
        if isinstance(radio, Tone) and not self.real_units:  # whose channel is flat
            radio = radio.replace(frequency_ghz=radio.carrier_ghz)
        paths = serving_paths(self.find, room, panels, users, radio)
        radio = radio if "nlos_paths" in self.settings else radio.replace(nlos_paths=0)
        scatter = draw_scatter(key, len(users), len(panels.mask), radio.nlos_paths)
        if isinstance(radio, Tone) and self.real_units and radio.nlos_paths:
            scatter = delayed(key, scatter, paths, radio)
        hop = partial(spherical_waves if self.real_units else plane_waves, radio)
        station, user = station_antennas(radio), user_antenna(radio)
        rightwards = runs_rightwards(panels.facing) & (not self.real_units)
        elements = jax.vmap(partial(panel_antennas, radio))(panels.facing, rightwards)
        lossy = elements.replace(gain_db=jnp.subtract(elements.gain_db, radio.reflection_loss_db))

        def to_users(start: Antennas, paths: Paths, scatter: Scatter) -> Array:
            return jax.vmap(partial(hop, start, user))(paths, scatter)[:, 0]

        channels = Channels(
            to_users(station, paths.direct, scatter[0]),
            jax.vmap(partial(hop, station))(lossy, paths.feed, scatter[1]),
            jax.vmap(to_users)(elements, paths.onward, scatter[2]),
        )
        feed = paths.feed.leg[:, 0]
        arrival = jax.vmap(partial(self._arrival, radio))(elements, feed)
        return Link(channels, Feeds(pointing_phases(radio, feed), arrival, rightwards, panels.mask))

    def _arrival(self, radio: Radio, panel: Antennas, leg: Float[Array, " 3"]) -> Array:
        if not self.real_units:
            return panel.phases(radio.wavelength, cosines(panel.axes, unit(-leg)))
        phases = spherical_wave(radio, leg, jnp.zeros_like(leg[None]), panel.offsets)[1][:, 0]
        return phases - phases[0]


def plane_waves(
    radio: Radio, start: Antennas, end: Antennas, paths: Paths, scatter: Scatter
) -> Complex[Array, "E S"]:
    """Equations 5 to 7: Σ gain · a_end · a_startᵀ over one link's paths, given and scattered."""
    outwards = unit(paths.leg)
    inwards = jax.vmap(lambda mirror, u: cosines(end.mirrored(mirror).axes, -u))
    return _sum_of_waves(
        radio,
        jnp.concatenate([paths.gain * paths.mask, paths.scattered * scatter.gain]),
        (start, cosines(start.axes, jnp.concatenate([outwards, scatter.departure]))),
        (
            end,
            jnp.concatenate([inwards(paths.mirror, outwards), cosines(end.axes, scatter.arrival)]),
        ),
    )


def spherical_waves(
    radio: Radio, start: Antennas, end: Antennas, paths: Paths, scatter: Scatter
) -> Complex[Array, "E S"]:
    """One link in real units: each path exactly, between every two elements.

    Scattered paths are plane waves with the straight line's amplitude, drawn in each array's frame.
    """

    def along(leg: Float[Array, " 3"], mirror: Array | None) -> tuple[Array, Split]:
        image = end.mirrored(mirror)
        distance, phase = spherical_wave(radio, leg, start.offsets, image.offsets)
        size = _free_space(radio, start, image, leg, distance)
        return size * amplitude_of(jnp.add(start.gain_db, end.gain_db)), Split.of(phasor(phase))

    @jax.checkpoint
    def add(total: Split, some: tuple[Array, Array, Array]) -> tuple[Split, None]:
        size, waves = materialize(jax.vmap(along)(*some[:2]))
        waves = materialize(waves * materialize(Split.of(some[2]))[:, None, None] * size)
        return total + waves.map(lambda x: x.sum(axis=0)), None

    gains = paths.gain * paths.mask
    size, wave = along(paths.leg[0], None)
    wave *= gains[0]
    if paths.shade is not None:
        wave *= jnp.repeat(paths.shade, len(size) // len(paths.shade))[:, None]
    if radio.nlos_paths:
        ends = (start, scatter.departure[:, :2]), (end, scatter.arrival[:, :2])
        wave += Split.of(_sum_of_waves(radio, paths.scattered * scatter.gain, *ends))
    if len(gains) == 1:
        return (wave * size).whole()
    # A large panel's waves would not fit in memory all at once.
    legs, mirrors = in_batches(
        (paths.leg, paths.mirror), max(1, at_once(_WAVES_A_BATCH) // size.size)
    )
    gains = jnp.pad(gains[1:], (1, legs[..., 0].size - len(gains))).reshape(legs.shape[:2])
    return loops.scan(add, wave * size, (legs, mirrors, gains))[0].whole()


def _free_space(
    radio: Radio, start: Antennas, end: Antennas, leg: Array, distance: Float[Array, "E S"]
) -> Float[Array, "E S"]:
    if start.facing is not None:
        ahead = dot(start.facing[None], leg[None] + end.offsets)[:, None]
        return element_leg(radio, start.pitch, ahead, distance)
    if end.facing is not None:
        ahead = dot(end.facing[None], start.offsets - leg[None])[None]
        return element_leg(radio, end.pitch, ahead, distance)
    return friis(radio, distance)


def _sum_of_waves(
    radio: Radio, gains: Array, start: tuple[Antennas, Array], end: tuple[Antennas, Array]
) -> Complex[Array, "E S"]:
    """Each end is an array, with the cosines of the waves there."""
    a_start, a_end = (phasor(array.phases(radio.wavelength, aims)) for array, aims in (start, end))
    gains = materialize_parts(gains)
    if a_end.shape[1] == 1:  # whose response is one
        return product(gains[None], a_start)
    return product(a_end.T, gains[:, None] * a_start)
