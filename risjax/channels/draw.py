"""The public functions that draw the channels of one drop: at the carrier, or over a band."""

from typing import Annotated, Any, NamedTuple, cast

import jax.numpy as jnp
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from risjax.channels.advice import ignored_by_channel
from risjax.channels.defaults import link_defaults
from risjax.channels.drops import Drop, drawn_link
from risjax.channels.features import require_radio
from risjax.channels.legs import Legs
from risjax.channels.link import Cascade, Channels, Link, one_drop, panel_shape
from risjax.channels.system import resolve
from risjax.checks.arrays import Key
from risjax.checks.calls import checked
from risjax.errors import InputError, remark, require_range
from risjax.geometry.positions import Users, possible_heights
from risjax.geometry.room import Panels, Room, no_panels
from risjax.radio.radio import Radio
from risjax.radio.rules import rule_of
from risjax.radio.surfaces import Surface, surface_kinds

Frequency = Annotated[ArrayLike, rule_of("carrier_ghz")]
"""In GHz."""
Delay = Annotated[ArrayLike, rule_of("csi_delay_ms")]


class Band(struct.PyTreeNode):
    """One drop over a wide band, from `draw_band`.

    It holds positions, and works out the channels of one subcarrier at a time.

    Attributes:
        key: The key of the scattered paths.
        room: The room.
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
        return resolve(self.radio).spectrum.frequencies_ghz

    @property
    def link(self) -> Link:
        """The `Link` at the carrier, for a scheme to set its phases."""
        return drawn_link(self._drop)

    @checked()
    def channels(self, frequency_ghz: Frequency) -> Channels:
        """Work out the channels at one frequency. The arrays keep their size in metres.

        Args:
            frequency_ghz: The frequency in GHz.

        Returns:
            The `Channels`.
        """
        return drawn_link(self._drop, frequency_ghz).channels

    @property
    def _drop(self) -> Drop:
        system = resolve(self.radio, self.room)
        return Drop(
            self.key,
            self.room,
            self.panels,
            self.users,
            system,
            serving(self.radio, self.room, self.station),
        )


def _channels_or_band(name: str, value: Any) -> Any:
    if not isinstance(value, Band):
        return one_drop(name, value)
    if jnp.ndim(value.users) != 2:
        raise InputError(f"{name} holds several drops; for a batch, use jax.vmap or map_rooms")
    return value


ChannelsOrBand = Annotated[Channels | Cascade | Band, _channels_or_band]


class Opened(NamedTuple):
    """Channels or a band as a user gave them, with the surface to rate them with."""

    channels: Channels | Cascade
    """At the carrier."""
    behind: Any
    band: Drop | None
    """If it is wide."""
    surface: Surface

    @property
    def legs(self) -> Legs:
        return Legs.of(self.channels, self.behind)

    def legs_at(self, frequency_ghz: Any) -> Legs:
        """Within a wide band."""
        return cast(Drop, self.band).links(frequency_ghz)[0].replace(behind=self.behind)


def opened(channels: Any, surface: Surface | None) -> Opened:
    """The surface is the one given, or else that of a band's radio, or else an ideal one."""
    if not isinstance(channels, Band):
        surface = surface or Surface()
        behind = surface._stated_sides((panel_shape(channels)[0], len(channels.direct)))
        return Opened(channels, behind, None, surface)
    drop = channels._drop
    surface = surface or drop.system.ris.surface
    require_radio(channels.radio, *surface_kinds(surface))
    link = drawn_link(drop)
    behind = link.feeds.behind
    if behind is None:
        behind = surface._stated_sides((len(drop.panels.mask), len(drop.users)))
    return Opened(link.channels, behind, drop if drop.is_wide else None, surface)


@checked(link_defaults, possible_heights, ignored_by_channel)
def draw_link(
    key: Key,
    room: Room,
    panels: Panels | None,
    users: Users,
    radio: Radio,
    *,
    station: int = 0,
    after_ms: Delay | None = None,
) -> Link:
    """Draw the direct, BS–RIS and RIS–user channels of one drop, by the model `radio.channel`.

    A base station or a user outside the room or in an obstacle has channels of zero. The scattered
    paths of "paper" and "physical" are drawn for each user's index, so they stay the same as a user
    moves, unless `radio.spatial_consistency` is set.

    Gradients reach the positions of users, RIS panels and the base station, and the materials of a
    ray-traced room. Blockage is a step, so a gradient does not feel the edge of a shadow.

    Args:
        key: A JAX random key, such as `jax.random.key(0)`.
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        panels: The J RIS panels, or `None` for none.
        users: [K, 3] user positions in metres, or [K, 2] for a height of 1 m.
        radio: The arrays, the channel model and the other radio settings.
        station: The base station that serves, counted from 0. With one key, each has its own
            fading, and all share that of the RIS–user channels. With `radio.cooperation` all
            serve, and their antennas stand side by side on the axis A.
        after_ms: For the channels as they are so much later, at the radio's `speed_m_s`.

    Returns:
        A `Link` at the carrier frequency. In real units, rate it at `radio.snr_db`.

    >>> room = rj.make_room([[0, 0], [10, 0], [10, 10], [0, 10]], [[5, 5, 3]])
    >>> panels, users = rj.make_panels(room, [[0, 4]]), [[2, 2], [8, 3]]
    >>> link = rj.draw_link(jax.random.key(0), room, panels, users, rj.Radio())
    >>> [channel.shape for channel in link.channels]
    [(2, 32), (1, 64, 32), (1, 2, 64)]
    """
    drop = _band(key, room, panels, users, radio, station)._drop
    if drop.is_wide:
        remark("a link holds the carrier alone; for subcarriers, use draw_band or drop_rates")
    if radio.interference:
        remark("a link is that of one base station; for interference, use drop_rates")
    remark_on_surface(drop.system.ris.surface, "use drop_rates, or ")
    return link_after(drop, radio, after_ms)


def link_after(drop: Drop, radio: Radio, after_ms: Any) -> Link:
    if (count := drop.cooperating) > 1:
        remark(
            f"a link holds no power limits; use drop_rates, or give sum_rate stations={count} and "
            "the power of all together"
        )
    if after_ms is not None:
        return drawn_link(drop.replace(moved=radio.speed_m_s * after_ms / 1000))
    if radio._csi_ages:
        remark("a link is that of the CSI; for the later one, give after_ms, or run a sweep")
    return drawn_link(drop)


def serving(radio: Radio, room: Any, station: int) -> tuple[int, ...]:
    """The numbers of the base stations that a user is served by."""
    require_range("station", station, 0, len(room.stations) - 1)
    if radio.cooperation and station:
        raise InputError("station: with cooperation all base stations serve; leave it out")
    return tuple(range(len(room.stations))) if radio.cooperation else (station,)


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
    if radio.interference:
        remark("a band is that of one base station; for interference, use drop_rates")
    if radio.cooperation or radio._csi_ages:
        remark("a band holds neither power limits nor the age of its CSI; use drop_rates")
    return _band(key, room, panels, users, radio, station)


def _band(key: Any, room: Room, panels: Any, users: Any, radio: Radio, station: int) -> Band:
    panels = panels or no_panels()
    radio._require_space(len(users), len(panels.mask))
    require_range("station", station, 0, len(room.stations) - 1)
    return Band(key, room, panels, jnp.asarray(users), radio, station)


def remark_on_surface(surface: Surface, instead: str = "") -> None:
    """For one who draws channels, and may take them to hold it."""
    if surface.transmits:
        remark(
            f"channels hold no surface, nor who is behind it; {instead}give sum_rate "
            "response=StarSurface(sides=link.feeds.behind)"
        )
    elif not surface._is_ideal():
        remark(f"channels hold no surface; {instead}give sum_rate response=radio.response")
