"""What a radio is held to at the public edge, and the remarks on what a question ignores."""

from collections.abc import Iterable
from typing import Any

from risjax.channels.defaults import for_budget
from risjax.channels.features import require_radio
from risjax.channels.hardware_checks import check_hardware, remark_on_panel_size
from risjax.channels.system import resolve, settings_used_by
from risjax.channels.traced_checks import check_traced
from risjax.checks.registry import CHANNEL
from risjax.errors import InputError, remark
from risjax.geometry.room import Room
from risjax.names import RATE_SETTINGS
from risjax.radio.radio import MOTION, Radio, changed_settings


def models_using(setting: str) -> list[str]:
    """None, if it is a setting of the hardware, which they all use."""
    return [name for name in CHANNEL.table if setting in settings_used_by(CHANNEL.find(name))]


def remark_on_settings(names: Iterable[str], channel: Any) -> None:
    """Say which of these settings a built-in channel model ignores."""
    for name in names:
        users = models_using(name)
        if users and channel not in users and not callable(channel):
            remark(f"the channel '{channel}' ignores {name}; the channel '{users[0]}' uses it")


def unused_settings(radio: Radio) -> list[str]:
    """The changed ones that only some models use. For moving users, all read the carrier."""
    changed = changed_settings(radio)
    may_move = radio._csi_ages or {*changed} & {*MOTION}
    return [name for name in changed if name != "carrier_ghz" or not may_move]


def remark_on_materials(room: Room | None, ignorer: str) -> None:
    if room is not None and room.materials is not None:
        remark(f"{ignorer} ignores the room's materials; the channel 'traced' uses them")


def ignored_by_channel(radio: Radio, room: Room | None = None, **others: Any) -> None:
    """For `checked`. A user's model may read any setting, and one that traces checks the room."""
    require_radio(radio, others.get("scheme"))
    system, panels, users = resolve(radio), others.get("panels"), others.get("users")
    placed = getattr(users, "shape", [0])[0]  # or else it is their number
    require_listed(radio, placed, len(panels.mask) if panels else 0)
    changed = [n for n in unused_settings(radio) if n == "subcarriers" or not radio.propagation]
    remark_on_settings(changed, radio.channel)
    check_hardware(radio, system, room, panels)
    if room is None or callable(radio.channel):
        return
    if system.propagation.real_units:
        remark_on_panel_size(room, panels, system)
    if system.propagation.traces:
        check_traced(room, radio.reflections, system.spectrum, **others)
    elif not radio.propagation:
        remark_on_materials(room, f"the channel '{radio.channel}'")


def require_listed(radio: Radio, users: int, panels: int) -> None:
    if users and len(radio.each_user) not in (0, users):
        raise InputError(
            f"the radio has the antennas of {len(radio.each_user)} users, but {users} are given; "
            "give all of them in their order, or use radio.replace(each_user=[])"
        )
    if 0 < panels < len(radio.each_panel):
        raise InputError(
            f"the radio has the hardware of {len(radio.each_panel)} panels, but {panels} are "
            "given; give all of them in their order, or use radio.replace(each_panel=[])"
        )


def ignored_by_budget(radio: Radio, **others: Any) -> None:
    """For `checked`, where the model is that `for_budget`."""
    ignored_by_map(radio, **others)
    if radio.interference:
        remark("this counts the SNR, and ignores interference; snr_map and rates follow it")


def ignored_by_map(radio: Radio, **others: Any) -> None:
    """The same for a map, which follows `interference`."""
    require_radio(radio, "budget or map")
    for name in changed_settings(radio):
        if name in RATE_SETTINGS and name != "interference":
            remark(f"the link budget ignores {name}; rates follow it")
    if radio.each_user and "users" not in others:
        remark("the users' antennas differ, so the map is for the default user antenna")
    ignored_by_channel(for_budget(radio), **others)
