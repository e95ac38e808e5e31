"""Which of the features in `checks/combinations.py` a radio and its channels have."""

from typing import Any

from risjax.channels.link import Channels, is_cascaded
from risjax.channels.propagation import model_of
from risjax.channels.radio import Radio, changed_settings
from risjax.channels.surfaces import General
from risjax.checks.combinations import require_modelled


def require_radio(radio: Radio, *others: Any) -> None:
    """Refuse what is not modelled among a radio's settings and `others`, such as a scheme."""
    settings = {*changed_settings(radio)}
    own = [row.settings for row in (*radio.each_station, *radio.each_user, *radio.each_panel)]
    named = settings.union(*own)
    apertures = radio.station_aperture, radio.panel_aperture, radio.user_aperture
    has = {
        "channel": radio.channel != "paper" and not radio._names_no_channel,
        "channel without real units": callable(radio.channel) or not model_of(radio)._real_units,
        "propagation": radio.propagation,
        "pilots": radio.pilots is not None,
        "each_station": radio.each_station,
        "each_panel": radio.each_panel,
        "panel_downtilt_deg": radio.panel_downtilt_deg is not None,
        "panel_min_amplitude": radio.panel_min_amplitude is not None,
        "own surface": radio.surface and not isinstance(radio.surface, General),
        "plate or reflector": {radio.panel_kind, *(x.get("panel_kind", "ris") for x in own)}
        != {"ris"},
        "antenna pattern": any(apertures)
        or named & {"pattern", "user_pattern", "panel_max_scan_deg"},
        "polarization": any(name.endswith("polarization") for name in named),
    }
    surface = getattr(radio.surface, "_name", None)
    names = [x for x in (surface, *others) if isinstance(x, str)]
    require_modelled([*settings, *filter(has.get, has), *names])


def require_surface(surface: Any, channels: Channels, **has: Any) -> None:
    """The same for channels that come without a radio."""
    if isinstance(surface, General):
        has["cascaded channel"] = is_cascaded(channels)
        require_modelled([surface._name, *filter(has.get, has)])
