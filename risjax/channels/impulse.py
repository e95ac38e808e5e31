"""Impulse responses: the delay, the gain and the angles of every path of a drop."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from risjax.channels import arrays
from risjax.channels.arrays import PlanarArray, cosines
from risjax.channels.defaults import link_defaults
from risjax.channels.each import over_panels, over_users, station_radio
from risjax.channels.features import require_radio
from risjax.channels.models import ignored_by_channel
from risjax.channels.paths import Paths, own_columns, scaled
from risjax.channels.radio import Radio
from risjax.channels.scatter import Scatter, random_lengths
from risjax.channels.surfaces import after_reflection_loss
from risjax.channels.synthesis import between_elements, drawn_paths, random_gains
from risjax.channels.weighing import weighed
from risjax.checks.arrays import Key
from risjax.checks.calls import checked
from risjax.compute.algebra import angle, normalised, phasor, power, safe_sqrt
from risjax.compute.batching import each
from risjax.compute.programs import program
from risjax.geometry.plane import length
from risjax.geometry.positions import Users, possible_heights
from risjax.geometry.room import Panels, Room, no_panels, serving_first
from risjax.itu import LIGHT_SPEED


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
        direct: [K] the `Taps` from the base station to each user.
        to_panel: [J] those from the base station to each RIS.
        from_panel: [J, K] those from each RIS to each user.
    """

    direct: Taps
    to_panel: Taps
    from_panel: Taps


def _has_delays(radio: Radio, **_: Any) -> None:
    require_radio(radio, "impulse response")


@checked(link_defaults, _has_delays, possible_heights, ignored_by_channel)
@program("station")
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
    radio = station_radio(radio, room, station)
    return taps_of(key, serving_first(room, station), panels or no_panels(), users, radio, station)


def taps_of(
    key: Any, room: Room, panels: Panels, users: Any, radio: Radio, number: int
) -> ImpulseResponses:
    paths, scatter = drawn_paths(key, room, panels, users, radio, number)
    direct, feed, onward = zip(
        paths, scatter, random_lengths(key, number, scatter, paths, radio), strict=True
    )
    station = arrays.station_array(radio)

    def to_user(start: PlanarArray, own: Radio, link: Any) -> Taps:
        return _taps(own, start, arrays.user_array(own), *link)

    def through(own: Radio, facing: Array, feed: Any, onward: Any) -> tuple[Taps, Taps]:
        panel = arrays.panel_array(own, facing, False)
        fed = scaled(own_columns(own, feed[0]), after_reflection_loss(own))
        to_users = over_users(partial(to_user, panel), own, onward)
        return _taps(own, station, panel, fed, *feed[1:]), to_users

    to_users = over_users(partial(to_user, station), radio, direct)
    return ImpulseResponses(to_users, *over_panels(through, radio, panels.facing, feed, onward))


def _taps(
    radio: Radio,
    start: PlanarArray,
    end: PlanarArray,
    paths: Paths,
    scatter: Scatter,
    metres: Array,
) -> Taps:
    """One link's paths, and then its random ones, whose phases are drawn for an array's corner."""
    paths, sides = weighed(start, end, paths), ((start, scatter.departure), (end, scatter.arrival))
    first, last = (array._replace(indices=array.indices[:, :1]) for array in (start, end))
    along = partial(between_elements, radio, first, last)
    size, phase = (x[:, 0, 0] for x in each(lambda x: along(*x), (paths.leg, paths.mirror)))
    gain = paths.gain * size * phasor(phase)
    if paths.shade is not None:
        gain = gain.at[0].multiply(paths.shade.mean())
    shift = sum(array.phases(radio.wavelength, aims[:, :2]).mean(axis=1) for array, aims in sides)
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
