"""One drop at any frequency of its band. Subcarriers go by one at a time, and none is stored."""

from collections.abc import Callable
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from risjax.channels.defaults import link_defaults
from risjax.channels.each import station_radio
from risjax.channels.features import require_radio
from risjax.channels.link import Channels, Link
from risjax.channels.models import ignored_by_channel, is_wide, link_of
from risjax.channels.radio import Radio, at_frequency
from risjax.channels.radio_rules import rule_of
from risjax.channels.star import with_sides
from risjax.checks import values
from risjax.checks.arrays import Key
from risjax.checks.calls import checked
from risjax.compute.batching import Tree
from risjax.errors import InputError, remark
from risjax.geometry.positions import Users, possible_heights
from risjax.geometry.room import Panels, Room, no_panels, serving_first

Frequency = Annotated[ArrayLike, rule_of("carrier_ghz")]
"""In GHz."""


class Band(struct.PyTreeNode):
    """One drop over a wide band, from `draw_band`.

    It holds positions, and works out the channels of one subcarrier at a time.

    Attributes:
        key: The key of the scattered paths.
        room: The room, with the serving base station first.
        panels: The J RIS panels.
        users: [K, 3] user positions in metres.
        radio: The arrays, the channel model and the other radio settings.
        station: The number of the serving base station, which has its own fading.
    """

    key: PRNGKeyArray
    room: Room
    panels: Panels
    users: Any
    radio: Radio
    station: int = struct.field(pytree_node=False, default=0)

    @property
    def frequencies_ghz(self) -> Float[Array, " subcarriers"]:
        """The subcarriers' frequencies, which lie at the middles of equal slices of the band."""
        count = self.radio.subcarriers
        places = jnp.asarray((np.arange(count) + 0.5) / count - 0.5, float)
        return places * self.radio.bandwidth_mhz / 1000 + self.radio.carrier_ghz

    @property
    def link(self) -> Link:
        """The `Link` at the carrier, for a scheme to set its phases."""
        return link_of(self.key, self.room, self.panels, self.users, self.radio, self.station)

    @checked()
    def channels(self, frequency_ghz: Frequency) -> Channels:
        """Work out the channels at one frequency. The arrays keep their size in metres.

        Args:
            frequency_ghz: The frequency in GHz.

        Returns:
            The `Channels`.
        """
        tone = at_frequency(self.radio, frequency_ghz)
        return link_of(self.key, self.room, self.panels, self.users, tone, self.station).channels


def _channels_or_band(name: str, value: Any) -> Channels | Band:
    if not isinstance(value, Band):
        return values.instance(name, value, Channels)
    if jnp.ndim(value.users) != 2:
        raise InputError(f"{name} holds several drops; for a batch, use jax.vmap or map_rooms")
    return value if is_wide(value.radio) or value.radio.response else value.link.channels


ChannelsOrBand = Annotated[Channels | Band, _channels_or_band]


def opened(channels: Channels | Band, surface: Any) -> tuple[Channels | Band, Any]:
    """A band only if it is wide, and the surface: the one given, or else that of a band's radio."""
    if not isinstance(band := channels, Band):
        return channels, surface
    surface = surface or with_sides(band.radio, band.panels, band.users).response
    require_radio(band.radio, getattr(surface, "_name", None))
    return band if is_wide(band.radio) else band.link.channels, surface


@checked(link_defaults, possible_heights, ignored_by_channel)
def draw_band(
    key: Key, room: Room, panels: Panels | None, users: Users, radio: Radio, *, station: int = 0
) -> Band:
    """Draw one drop over the OFDM subcarriers of `radio.subcarriers`.

    Args:
        key: A JAX random key, such as `jax.random.key(0)`.
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        panels: The J RIS panels, or `None` for none.
        users: [K, 3] user positions in metres, or [K, 2] for a height of 1 m.
        radio: The arrays, the channel model and the other radio settings.
        station: The base station that serves, counted from 0.

    Returns:
        A `Band`, which `sum_rate`, `user_rates` and `optimize_beams` take in place of channels.

    >>> room = rj.make_room([[0, 0], [10, 0], [10, 10], [0, 10]], [[5, 5, 3]])
    >>> radio = rj.Radio(channel="physical", bandwidth_mhz=4000, subcarriers=2)
    >>> rj.draw_band(jax.random.key(0), room, None, [[2, 2]], radio).frequencies_ghz.tolist()
    [139.0, 141.0]
    """
    panels = panels or no_panels()
    radio._fitting(len(users), len(panels.mask))
    if radio.interference:
        remark("a band is that of one base station; for interference, use drop_rates")
    room = serving_first(room, station)
    return Band(key, room, panels, jnp.asarray(users), station_radio(radio, room, station), station)


def each_subcarrier(band: Band, function: Callable[[Array, Array], Tree]) -> Tree:
    """`function(frequency in GHz, its number)`, stacked. A gradient works each one out again."""
    frequencies = band.frequencies_ghz
    one = jax.checkpoint(lambda pair: function(*pair), prevent_cse=False)
    return jax.lax.map(one, (frequencies, jnp.arange(len(frequencies))))
