"""Drawing a link by the radio's model, and the remarks on what that model ignores."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any

import jax.numpy as jnp

from risjax.channels.arrays import require_finite_pattern
from risjax.channels.defaults import for_budget, in_real_units, link_defaults
from risjax.channels.each import station_radio
from risjax.channels.features import require_radio
from risjax.channels.hardware_checks import check_hardware, remark_on_panel_size
from risjax.channels.link import Link
from risjax.channels.propagation import model_of
from risjax.channels.radio import Radio, changed_settings
from risjax.channels.scatter import station_key
from risjax.channels.star import StarSurface, on_both_sides
from risjax.channels.surfaces import remark_if_active
from risjax.channels.synthesis import synthesise
from risjax.channels.traced import check_traced
from risjax.checks.arrays import Key, require_shape
from risjax.checks.calls import checked
from risjax.checks.registry import CHANNEL
from risjax.compute.programs import program
from risjax.errors import remark
from risjax.geometry.positions import Users, possible_heights
from risjax.geometry.room import Panels, Room, no_panels, serving_first
from risjax.names import LINK_SETTINGS


def models_using(setting: str) -> list[str]:
    """None, if it is a setting of the hardware, which they all use."""
    return [name for name in CHANNEL.table if setting in CHANNEL.find(name)._settings]


def remark_on_settings(names: Iterable[str], channel: Any) -> None:
    """Say which of these settings a built-in channel model ignores."""
    for name in names if isinstance(channel, str) and CHANNEL.find(channel)._settings else ():
        if (users := models_using(name)) and channel not in users:
            remark(f"the channel '{channel}' ignores {name}; the channel '{users[0]}' uses it")


def remark_on_materials(room: Room | None, ignorer: str) -> None:
    if room is not None and room.materials is not None:
        remark(f"{ignorer} ignores the room's materials; the channel 'traced' uses them")


def ignored_by_channel(radio: Radio, room: Room | None = None, **others: Any) -> None:
    """For `checked`. A user's model may read any setting, and one that traces checks the room."""
    model = model_of(radio)
    require_radio(radio, others.get("scheme"))
    remark_if_active("surface", radio.surface, (1, math.prod(radio.panel_elements)))
    apertures = radio.station_aperture, radio.panel_aperture, radio.user_aperture
    for aperture in filter(None, apertures):
        require_finite_pattern(aperture)
    changed = [n for n in changed_settings(radio) if n == "subcarriers" or not radio.propagation]
    remark_on_settings(changed, radio.channel)
    check_hardware(radio, room, others.get("panels"))
    if room is None or callable(radio.channel):
        return
    if model._real_units:
        remark_on_panel_size(room, others.get("panels"), radio)
    if model._traces:
        check_traced(room, radio, **others)
    elif model._settings and not radio.propagation:
        remark_on_materials(room, f"the channel '{radio.channel}'")


def is_wide(radio: Radio) -> bool:
    """Whether the channels differ from one subcarrier to the next."""
    return radio.subcarriers > 1 and in_real_units(radio)


def ignored_by_budget(radio: Radio, **others: Any) -> None:
    """For `checked`, where the model is that `for_budget`."""
    ignored_by_map(radio, **others)
    if radio.interference:
        remark("this counts the SNR, and ignores interference; snr_map and rates follow it")


def ignored_by_map(radio: Radio, **others: Any) -> None:
    """The same for a map, which follows `interference`."""
    require_radio(radio, "budget or map")
    for name in changed_settings(radio):
        if name in LINK_SETTINGS and name != "interference":
            remark(f"the link budget ignores {name}; rates follow it")
    if radio.each_user and "users" not in others:
        remark("the users' antennas differ, so the map is for the default user antenna")
    ignored_by_channel(for_budget(radio), **others)


@program()
def _compiled(key: Any, room: Room, panels: Any, users: Any, radio: Radio, station: Any) -> Link:
    panels = panels or no_panels()
    draw = partial(synthesise, key, room, users=users, radio=radio, station=station)
    if not isinstance(radio.surface, StarSurface):
        return draw(panels)
    columns = radio.panel_elements[0] if model_of(radio)._real_units else 1
    return on_both_sides(draw, panels, users, columns)


def link_of(key: Any, room: Room, panels: Any, users: Any, radio: Radio, station: Any = 0) -> Link:
    """`draw_link` without its checks, once the room has that base station first."""
    station = None if isinstance(station, int) and not station else station
    if not callable(radio.channel):
        return _compiled(key, room, panels, users, radio, station)
    panels, users = panels or no_panels(), jnp.asarray(users)
    drop = {"room": room, "panels": panels, "users": users, "radio": radio}
    draw = partial(CHANNEL.call, CHANNEL.find(radio.channel), Link, **drop)  # it may use NumPy
    link = draw(key=station_key(key, station))
    if station is not None:
        onward = draw(key=key).channels.from_panel
        link = link._replace(channels=link.channels._replace(from_panel=onward))
    sizes = {"J": len(panels.mask), "K": len(users)}
    axes = "J K N" if radio.user_elements == (1, 1) else "J K R N"
    require_shape("the channel's from_panel", link.channels.from_panel, axes, sizes)
    return link


@checked(link_defaults, possible_heights, ignored_by_channel)
def draw_link(
    key: Key,
    room: Room,
    panels: Panels | None,
    users: Users,
    radio: Radio,
    *,
    station: int = 0,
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
            fading, and all share that of the RIS–user channels.

    Returns:
        A `Link` at the carrier frequency. In real units, rate it at `radio.snr_db`.

    >>> room = rj.make_room([[0, 0], [10, 0], [10, 10], [0, 10]], [[5, 5, 3]])
    >>> panels, users = rj.make_panels(room, [[0, 4]]), [[2, 2], [8, 3]]
    >>> link = rj.draw_link(jax.random.key(0), room, panels, users, rj.Radio())
    >>> [channel.shape for channel in link.channels]
    [(2, 32), (1, 64, 32), (1, 2, 64)]
    """
    if is_wide(radio):
        remark("a link holds the carrier alone; for subcarriers, use draw_band or drop_rates")
    if radio.interference:
        remark("a link is that of one base station; for interference, use drop_rates")
    if radio.response:
        remark("channels hold no surface; use drop_rates, or give sum_rate response=radio.response")
    radio._fitting(len(users), len(panels.mask) if panels else 0)
    own = station_radio(radio, room, station)
    return link_of(key, serving_first(room, station), panels, users, own, station)
