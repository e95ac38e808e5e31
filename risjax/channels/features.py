"""Which of the features in `checks/combinations.py` a radio and its channels have."""

from typing import Any

from risjax.channels.defaults import in_real_units
from risjax.channels.link import Cascade, ChainedChannels, Channels
from risjax.checks.combinations import require_modelled
from risjax.radio.radio import Radio, changed_settings
from risjax.radio.ris import Ris
from risjax.radio.surfaces import surface_kinds


def require_radio(radio: Radio, *others: Any) -> None:
    """Refuse what is not modelled among a radio's settings and `others`, such as a scheme."""
    settings = {*changed_settings(radio)}
    kinds = {radio.panel_kind, *(row.settings.get("panel_kind", "ris") for row in radio.each_panel)}
    has = {
        "channel": radio.channel != "paper" and not radio._names_no_channel,
        "channel without real units": not in_real_units(radio),
        "propagation": radio.propagation,
        "plate or reflector": kinds != {"ris"},
    }
    names = [x for x in (*others, radio.precoder) if isinstance(x, str)]
    surfaces = surface_kinds(radio.surface) if radio.surface else []
    require_modelled([*settings, *filter(has.get, has), *surfaces, *names])


def require_surface(ris: Ris, channels: Channels | Cascade, **has: Any) -> None:
    """The same for channels that come without a radio."""
    has |= {"cascaded channel": isinstance(channels, Cascade), "phase_bits": ris.bits}
    has["ris_to_ris"] = isinstance(channels, ChainedChannels)
    require_modelled([*surface_kinds(ris.surface), *filter(has.get, has)])
