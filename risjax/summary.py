"""What a table of results says of the model behind it."""

from typing import Any

import numpy as np

from risjax.beamforming.defaults import precoder_of
from risjax.channels.defaults import in_real_units
from risjax.channels.each import any_panel, panel_radios
from risjax.channels.hardware_checks import panel_facts, panel_size_in_words
from risjax.channels.radio import Radio


def model_facts(radio: Radio, scheme: Any, panels: int) -> dict[str, Any]:
    """For JSON, once the radio has all its defaults. The paper's channel has no carrier."""
    return {
        "channel": radio.channel,
        "scheme": scheme,
        "precoder": precoder_of(radio, scheme),
        "estimator": radio.estimator,
        "carrier_ghz": radio.carrier_ghz if in_real_units(radio) else None,
        "panels": [*map(panel_facts, panel_radios(radio, panels))],
    }


def model_in_words(radio: Radio, scheme: Any, panels: int, *, in_rooms: bool = True) -> str:
    is_real = in_rooms and in_real_units(radio)
    name = "your own" if callable(radio.channel) else radio.channel.replace("paper", "the paper's")
    parts = [
        f"{name if in_rooms else 'statistical'} channel" + _at_carrier(radio) * is_real,
        panels_in_words(radio, panels, in_metres=is_real) if panels else "no RIS",
        f"precoder {precoder_of(radio, scheme)}",
        *[f"estimator {radio.estimator}"] * bool(radio.estimator),
        *["with interference"] * bool(radio.interference),
    ]
    return "; ".join(parts)


def sight_in_words(radio: Radio, width: float) -> str:
    """For coverage, in which a panel has only a `width` in metres."""
    if not width:
        return "lines of sight at any carrier; RIS as a point"
    return f"lines of sight{_at_carrier(radio)}; RIS {100 * width:.1f} cm wide"


def panels_in_words(radio: Radio, count: int, *, in_metres: bool = True) -> str:
    """Each different size once. Without panels, it is the size that a new one would have."""

    def size(own: Radio) -> str:
        words = f"{own.panel_kind.replace('ris', 'RIS')} of {panel_size_in_words(own)}"
        return words if in_metres else words.partition(",")[0]

    return " and ".join(dict.fromkeys(map(size, panel_radios(radio, count) or [any_panel(radio)])))


def _at_carrier(radio: Radio) -> str:
    return f" at {float(np.asarray(radio.carrier_ghz)):g} GHz"
