"""The channel of a question that names none, and what follows from that.

A question about a real floor is ray traced, through air that absorbs. Any other has the paper's.
"""

from typing import Any

import numpy as np

from risjax.channels.system import model_of
from risjax.errors import remark
from risjax.geometry.room import Room, clear_of_ceiling
from risjax.radio.air import absorption_of
from risjax.radio.radio import REAL_UNITS, Radio, changed_settings


def in_real_units(radio: Radio) -> bool:
    """Whether its channels are known to be, so that the link budget gives the SNR."""
    return not callable(radio.channel) and model_of(radio).real_units


def needs_snr(radio: Radio) -> bool:
    """Whether its channels are known not to be."""
    return not callable(radio.channel) and not model_of(radio).real_units


def is_given(snr_db: Any) -> bool:
    return snr_db is not None and bool(np.size(snr_db))


def for_link(radio: Radio, room: Any = None, snr_db: Any = None) -> Radio:
    """With its channel named. The `room` may also be a family of rooms."""
    if radio._names_no_channel:
        has_units = radio.channel == "traced" or {*changed_settings(radio)} & {*REAL_UNITS}
        is_real = has_units or getattr(room, "materials", None) is not None
        radio = radio.replace(channel="traced" if is_real and not is_given(snr_db) else "paper")
    if in_real_units(radio) and radio.absorption_db_per_km is None:
        return radio.replace(absorption_db_per_km=absorption_of(radio.carrier_ghz))
    return radio


def for_budget(radio: Radio) -> Radio:
    """A budget needs paths in real units. Where the radio's model gives none, it is "traced"."""
    return for_link(radio if in_real_units(radio) else radio.replace(channel="traced"))


def room_for(radio: Radio, room: Room) -> Room:
    return clear_of_ceiling(room) if model_of(radio).traces else room


def link_defaults(radio: Radio, room: Room, snr_db: Any = None, **_: Any) -> dict[str, Any]:
    """For `checked`."""
    return {"radio": (radio := for_link(radio, room, snr_db)), "room": room_for(radio, room)}


def budget_defaults(radio: Radio, room: Room, **_: Any) -> dict[str, Any]:
    """For `checked`."""
    if callable(radio.channel):
        remark("the link budget ignores your own channel, and uses the channel 'traced'")
    return link_defaults(for_budget(radio), room)
