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
from risjax.channels.paths import Hops, Paths
from risjax.channels.sites import Sites
from risjax.compute.batching import pick
from risjax.radio.builds import PanelBuild, StationBuild, UserBuild
from risjax.tracing.polarization import Heading, Polarization, both, field, match, vertical


class Polarizations(NamedTuple):
    station: Polarization
    """[1]"""
    panels: Polarization
    """[J]"""
    users: Polarization
    """[K]"""


def is_polarised(station: StationBuild) -> bool:
    """Whether it may send anything but the room's V."""
    is_turned = faces_down(station) or station.downtilt_deg is not None
    return is_turned or station.slant_deg is not None


def of_station(station: StationBuild) -> Polarization | None:
    if not is_polarised(station):
        return None
    return Polarization(station_element_frame(station)[1], _slant(station.slant_deg))


def stated_user(user: UserBuild, *_: Any) -> Polarization | None:
    """V, unless it states another."""
    if user.slant_deg is None and user.downtilt_deg is None:
        return None
    return Polarization(user_element_frame(user)[1], _slant(user.slant_deg))


def of_user(user: UserBuild, *_: Any) -> Polarization | None:
    """For budgets and maps, which add the powers of both unless it states one."""
    return both() if user.slant_deg is None else stated_user(user)


def port_of_user(
    user: UserBuild, station: StationBuild, line: Float[Array, " 3"]
) -> Polarization | None:
    """For a channel. One who receives both takes what the base station sends along the `line`."""
    if user.slant_deg is not None:
        return stated_user(user)
    return _matching(station, vertical().axis, line) if is_polarised(station) else None


def of_panel(
    panel: PanelBuild, station: StationBuild, facing: Float[Array, " 2"], feed: Float[Array, " 3"]
) -> Polarization | None:
    """One that acts on both takes the polarisation that the base station sends along the `feed`."""
    stated = None if panel.kind == "plate" else panel.polarization
    if stated is None and panel.downtilt_deg is None and not is_polarised(station):
        return None
    axis = panel_frame(panel, facing)[1]
    return _matching(station, axis, feed) if stated is None else Polarization(axis, _slant(stated))


def _matching(
    station: StationBuild, axis: Float[Array, " 3"], line: Float[Array, " 3"]
) -> Polarization:
    """With the slant about this axis that takes all of the base station's field along a line."""
    heading, upright = Heading.of(line), Polarization(axis, _slant(None))
    (v, h), (own_v, own_h) = field(of_station(station), heading), field(upright, heading.reversed())
    return upright._replace(slant=jnp.stack([v * own_v - h * own_h, -v * own_h - h * own_v]))


def all_vertical(sites: Sites) -> bool:
    """Whether every antenna and panel is sure to be, so that nothing need be worked out."""
    users = sites.user_builds.first(len(sites.users))
    stated = [x.slant_deg for x in users] + [x.polarization for x in sites.each_panel]
    stated += [x.downtilt_deg for x in users] + [x.downtilt_deg for x in sites.each_panel]
    return all(x is None for x in stated) and not is_polarised(sites.station)


def polarizations(sites: Sites, port: Callable[..., Any]) -> Polarizations:
    """`port` is one of the three functions above that give a user's."""
    station = sites.station
    feeds, lines = (x - sites.origin[None] for x in (sites.panels.position, sites.users))

    def panel(build: PanelBuild, facing: Array, feed: Array) -> Polarization:
        return of_panel(build, station, facing, feed) or vertical()

    def user(build: UserBuild, line: Array) -> Polarization:
        return port(build, station, line) or vertical()

    return Polarizations(
        pick(of_station(station) or vertical(), None),
        sites.panel_builds.map(panel, sites.panels.facing, feeds),
        sites.user_builds.map(user, lines),
    )


def matched(lines: Hops, sites: Sites, port: Callable[..., Any]) -> Hops:
    """Straight lines, with what the polarisations of their two ends leave of them."""
    if all_vertical(sites):
        return lines

    def link(start: Polarization, end: Polarization, paths: Paths) -> Paths:
        return paths.replace(gain=paths.gain * match(start, end, Heading.of(paths.leg)))

    station, panels, users = polarizations(sites, port)
    from_one, station = jax.vmap(link, (None, 0, 0)), pick(station, 0)
    return Hops(
        from_one(station, users, lines.direct),
        from_one(station, panels, lines.feed),
        jax.vmap(from_one, (0, None, 0))(panels, users, lines.onward),
    )


def _slant(degrees: ArrayLike | None) -> Float[Array, " 2"]:
    """Its cosine is a sine too, so that V and H are exactly crossed."""
    slant = jnp.asarray(0 if degrees is None else degrees, float)
    return jnp.sin(jnp.deg2rad(jnp.stack([90 - slant, slant])))
