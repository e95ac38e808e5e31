"""Impulse responses: the delay, the gain and the angles of every path of a drop."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from risjax.channels.advice import ignored_by_channel
from risjax.channels.arrays import PlanarArray, cosines, panel_array, station_array, user_array
from risjax.channels.defaults import link_defaults
from risjax.channels.drops import Drop
from risjax.channels.features import require_radio
from risjax.channels.paths import Paths, own_columns, scaled
from risjax.channels.propagation import Propagation
from risjax.channels.scatter import Scatter, random_lengths
from risjax.channels.sites import Sites
from risjax.channels.synthesis import drawn_paths, off_a_plate, random_gains
from risjax.channels.system import resolve
from risjax.channels.waves import between_elements
from risjax.channels.weighing import weighed
from risjax.checks.arrays import Key
from risjax.checks.calls import checked
from risjax.compute.algebra import angle, normalised, phasor, power, safe_sqrt
from risjax.compute.batching import each, pick
from risjax.compute.programs import kernel
from risjax.errors import require_range
from risjax.geometry.plane import length
from risjax.geometry.positions import Users, possible_heights
from risjax.geometry.room import Panels, Room, no_panels
from risjax.itu import LIGHT_SPEED
from risjax.radio.builds import PanelBuild, UserBuild
from risjax.radio.radio import Radio
from risjax.radio.spectrum import Spectrum


class Taps(NamedTuple):
    """The P paths of some links, between the centres of their arrays. The first is the direct ray.

    At the frequency f, one antenna or element at each end has the channel
    Σ gain · exp(−j2π (f − f_c) · delay).

    Attributes:
        delay_ns: [..., P] the time of flight.
        gain: [..., P] the complex amplitude at the carrier f_c, with the patterns of both ends. It
            is zero where there is no path.
        departure_deg: [..., P, 2] the azimuth from +x, and the elevation, at which a path leaves.
        arrival_deg: [..., P, 2] the same for the direction from which it arrives.
    """

    delay_ns: Float[Array, "*links P"]
    gain: Complex[Array, "*links P"]
    departure_deg: Float[Array, "*links P 2"]
    arrival_deg: Float[Array, "*links P 2"]

    @property
    def delay_spread_ns(self) -> Float[Array, "*links"]:
        """[...] the root mean square delay spread, which is zero for a link without paths."""
        shares = power(normalised(jnp.asarray(self.gain), axis=-1))
        mean = jnp.sum(shares * self.delay_ns, axis=-1, keepdims=True)
        variance = jnp.sum(shares * (self.delay_ns - mean) ** 2, axis=-1)
        return safe_sqrt(variance)


class ImpulseResponses(NamedTuple):
    """The answer of `impulse_responses`.

    Attributes:
        direct: [K] the `Taps` from the base station to each user. The last are those by way of each
            plate or reflector, whose own two links have no gain.
        to_panel: [J] those from the base station to each RIS.
        from_panel: [J, K] those from each RIS to each user.
    """

    direct: Taps
    to_panel: Taps
    from_panel: Taps


def _has_delays(radio: Radio, **_: Any) -> None:
    require_radio(radio, "impulse response")


@checked(link_defaults, _has_delays, possible_heights, ignored_by_channel)
def impulse_responses(
    key: Key, room: Room, panels: Panels | None, users: Users, radio: Radio, *, station: int = 0
) -> ImpulseResponses:
    """List the paths behind the channels that `draw_link` and `draw_band` give for the same key.

    It needs a channel in real units, which is "physical" or "traced".

    Args:
        key: A JAX random key, such as `jax.random.key(0)`.
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        panels: The J RIS panels, or `None` for none.
        users: [K, 3] user positions in metres, or [K, 2] for a height of 1 m.
        radio: The arrays, the channel model and the other radio settings.
        station: The base station that serves, counted from 0.

    Returns:
        The `ImpulseResponses`.
    """
    require_range("station", station, 0, len(room.stations) - 1)
    system = resolve(radio, room)
    return taps_of(Drop(key, room, panels or no_panels(), users, system, (station,)))


@kernel()
def taps_of(drop: Drop) -> ImpulseResponses:
    (number,), model = drop.stations, drop.system.propagation
    sites = drop.sites(drop.builds.usual, number)
    if not sites.two_sided:
        return _responses(drop.key, sites, number, model)
    direct, feed, onward = _responses(drop.key, sites.with_backs(), number, model)
    plates = sum(panel.is_fixed for panel in sites.each_panel)  # whose backs added taps of no gain
    direct = pick(direct, np.s_[:, : direct.gain.shape[1] - plates])
    return ImpulseResponses(direct, sites.fronts(feed), sites.by_side(onward))


def _responses(key: Any, sites: Sites, number: int, model: Propagation) -> ImpulseResponses:
    spectrum, scattering = sites.spectrum, model.scattering()
    paths, scatter = drawn_paths(key, sites, number, model.find, scattering)
    lengths = random_lengths(key, number, scatter, paths, scattering.is_consistent)
    direct, feed, onward = zip(paths, scatter, lengths, strict=True)
    station = station_array(sites.station, spectrum)

    def to_user(start: PlanarArray, user: UserBuild, link: Any) -> Taps:
        return _taps(spectrum, start, user_array(user, spectrum), *link)

    def through(build: PanelBuild, facing: Array, feed: Any, onward: Any) -> tuple[Taps, Taps]:
        panel = panel_array(build, spectrum, facing)
        fed = scaled(own_columns(build, feed[0]), build.amplitude)
        hops = (
            _taps(spectrum, station, panel, fed, *feed[1:]),
            sites.user_builds.map(partial(to_user, panel), onward),
        )
        return _without_gain(*hops) if build.is_fixed else hops

    taps = [sites.user_builds.map(partial(to_user, station), direct)]
    for j, build in enumerate(sites.each_panel):
        if build.is_fixed:
            taps.append(_by_plate(sites, build, *pick((sites.panels.facing, *paths[1:]), j)))
    to_users = jax.tree.map(lambda *x: jnp.concatenate(x, axis=1), *taps)
    hops = sites.panel_builds.map(through, sites.panels.facing, feed, onward)
    return ImpulseResponses(to_users, *hops)


def _without_gain(feed: Taps, onward: Taps) -> tuple[Taps, Taps]:
    return feed._replace(gain=0 * feed.gain), onward._replace(gain=0 * onward.gain)


def _by_plate(sites: Sites, build: PanelBuild, facing: Array, feed: Paths, onward: Paths) -> Taps:
    """[K, 1] with the delay and the angles of the way over its centre."""
    centres = jnp.zeros_like(feed.leg[:1]), jnp.zeros_like(onward.leg[:, :1])
    gain = off_a_plate(sites, build, facing, own_columns(build, feed), onward, *centres)[:, 0]
    delay = (feed.length[0] + onward.length[:, :1]) * (1e9 / LIGHT_SPEED)
    arrival = _degrees(onward.arrival[:, 0])[:, None]
    return Taps(delay, gain, jnp.broadcast_to(_degrees(feed.departure[:1]), arrival.shape), arrival)


def _taps(
    spectrum: Spectrum,
    start: PlanarArray,
    end: PlanarArray,
    paths: Paths,
    scatter: Scatter,
    metres: Array,
) -> Taps:
    """One link's paths, and then its random ones, whose phases are drawn for an array's corner."""
    paths, sides = weighed(start, end, paths), ((start, scatter.departure), (end, scatter.arrival))
    first, last = (array._replace(indices=array.indices[:, :1]) for array in (start, end))
    along = partial(between_elements, spectrum, first, last)
    size, phase = (x[:, 0, 0] for x in each(lambda x: along(*x), (paths.leg, paths.mirror)))
    gain = paths.gain * size * phasor(phase)
    if paths.shade is not None:
        gain = gain.at[0].multiply(paths.shade.mean())
    shift = sum(
        array.phases(spectrum.wavelength, aims[:, :2]).mean(axis=1) for array, aims in sides
    )
    random = size[0] * random_gains(start, end, paths, scatter, True) * phasor(jnp.asarray(shift))
    angles = (
        _degrees(jnp.concatenate([found, cosines(array.frame.T, aims)]))
        for found, (array, aims) in zip((paths.departure, paths.arrival), sides, strict=True)
    )
    delay = jnp.concatenate([paths.length, metres]) * (1e9 / LIGHT_SPEED)
    return Taps(delay, jnp.concatenate([gain, random]), *angles)


def _degrees(directions: Float[Array, "P 3"]) -> Float[Array, "P 2"]:
    x, y, z = directions.T
    both = angle(x + 1j * y), angle(length(directions[:, :2]) + 1j * z)
    return jnp.rad2deg(jnp.stack(both, axis=-1))
