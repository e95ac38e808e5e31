"""The polarisations of base stations, panels and users. `None` stands for the room's vertical."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from risjax.channels.arrays import (
    faces_down,
    panel_frame,
    station_element_frame,
    user_element_frame,
)
from risjax.channels.each import over_panels, over_users
from risjax.channels.paths import Hops, Paths
from risjax.channels.radio import Radio
from risjax.geometry.room import Panels
from risjax.tracing.polarization import Heading, Polarization, both, field, match, vertical


class Polarizations(NamedTuple):
    station: Polarization
    """[1]"""
    panels: Polarization
    """[J]"""
    users: Polarization
    """[K]"""


def station_slant(radio: Radio) -> Any:
    """In degrees: the radio's, or else that of its file of gains, or `None`."""
    if radio.polarization is not None:
        return radio.polarization
    return getattr(radio.pattern, "slant_deg", None) or None  # a file's V needs no working out


def user_slant(radio: Radio) -> Any:
    stated = radio.user_polarization
    return getattr(radio.user_pattern, "slant_deg", None) if stated is None else stated


def is_polarised(radio: Radio) -> bool:
    """Whether its base station may send anything but the room's V."""
    return faces_down(radio) or station_slant(radio) is not None or radio.downtilt_deg is not None


def of_station(radio: Radio) -> Polarization | None:
    if not is_polarised(radio):
        return None
    return Polarization(station_element_frame(radio)[1], _slant(station_slant(radio)))


def stated_user(radio: Radio, _: Any = None) -> Polarization | None:
    """V, unless it states another."""
    if user_slant(radio) is radio.user_downtilt_deg is None:
        return None
    return Polarization(user_element_frame(radio)[1], _slant(user_slant(radio)))


def of_user(radio: Radio, _: Any = None) -> Polarization | None:
    """For budgets and maps."""
    return both() if user_slant(radio) is None else stated_user(radio)


def port_of_user(radio: Radio, line: Float[Array, " 3"]) -> Polarization | None:
    """For a channel. One who receives both takes what the base station sends along the `line`."""
    if user_slant(radio) is not None:
        return stated_user(radio)
    return _matching(radio, vertical().axis, line) if is_polarised(radio) else None


def of_panel(
    radio: Radio, facing: Float[Array, " 2"], feed: Float[Array, " 3"]
) -> Polarization | None:
    """One that acts on both takes the polarisation that the base station sends along the `feed`."""
    stated = None if radio.panel_kind == "plate" else radio.panel_polarization
    if stated is radio.panel_downtilt_deg is of_station(radio) is None:
        return None
    axis = panel_frame(radio, facing)[1]
    return _matching(radio, axis, feed) if stated is None else Polarization(axis, _slant(stated))


def _matching(radio: Radio, axis: Float[Array, " 3"], line: Float[Array, " 3"]) -> Polarization:
    """With the slant about this axis that takes all of the base station's field along a line."""
    heading, upright = Heading.of(line), Polarization(axis, _slant(None))
    (v, h), (own_v, own_h) = field(of_station(radio), heading), field(upright, heading.reversed())
    return upright._replace(slant=jnp.stack([v * own_v - h * own_h, -v * own_h - h * own_v]))


def all_vertical(radio: Radio) -> bool:
    """Whether every antenna and panel is sure to be, so that nothing need be worked out."""
    slants = user_slant(radio), radio.panel_polarization
    tilts = radio.user_downtilt_deg, radio.panel_downtilt_deg
    own = (name for row in (*radio.each_user, *radio.each_panel) for name in row.settings)
    has_own = any(name.endswith(("polarization", "downtilt_deg", "pattern")) for name in own)
    return all(x is None for x in slants + tilts) and not (has_own or is_polarised(radio))


def polarizations(
    radio: Radio, station: Array, panels: Panels, users: Array, user: Callable[..., Any]
) -> Polarizations:
    """`user` is one of the three functions above that give a user's."""
    feeds, lines = (x - station[None] for x in (panels.position, users))
    return Polarizations(
        jax.tree.map(lambda x: x[None], of_station(radio) or vertical()),
        over_panels(lambda *one: of_panel(*one) or vertical(), radio, panels.facing, feeds),
        over_users(lambda *one: user(*one) or vertical(), radio, lines),
    )


def matched(hops: Hops, ends: Polarizations | None) -> Hops:
    """Straight lines, with what the polarisations of their two ends leave of them."""
    if ends is None:
        return hops

    def link(start: Polarization, end: Polarization, paths: Paths) -> Paths:
        return paths.replace(gain=paths.gain * match(start, end, Heading.of(paths.leg)))

    each = jax.vmap(jax.vmap(link, (None, 0, 0)), (0, None, 0))
    station, panels, users = ends
    return Hops(*map(each, (station, station, panels), (users, panels, users), hops))


def _slant(degrees: ArrayLike | None) -> Float[Array, " 2"]:
    """Its cosine is a sine too, so that V and H are exactly crossed."""
    slant = jnp.asarray(0 if degrees is None else degrees, float)
    return jnp.sin(jnp.deg2rad(jnp.stack([90 - slant, slant])))
