"""What a table of results says of the model behind it."""

from typing import Any

import numpy as np

from risjax.beamforming.defaults import precoder_of
from risjax.beamforming.schemes import scheme_of
from risjax.channels.defaults import in_real_units
from risjax.channels.system import resolve
from risjax.radio.builds import PanelBuild
from risjax.radio.panel_facts import panel_facts, panel_size_in_words
from risjax.radio.radio import Radio


def model_facts(radio: Radio, scheme: Any, panels: int) -> dict[str, Any]:
    """For JSON, once the radio has all its defaults. The paper's channel has no carrier."""
    return {
        "channel": radio.channel,
        "scheme": scheme,
        "precoder": precoder_of(radio, scheme),
        "estimator": radio.estimator,
        "carrier_ghz": radio.carrier_ghz if in_real_units(radio) else None,
        "panels": facts_of_panels(radio, panels),
    }


def model_in_words(radio: Radio, scheme: Any, panels: int, *, in_rooms: bool = True) -> str:
    is_real = in_rooms and in_real_units(radio)
    name = "your own" if callable(radio.channel) else radio.channel.replace("paper", "the paper's")
    channel = f"{name if in_rooms else 'statistical'} channel"
    parts = [
        channel + _at_carrier(radio) if is_real else channel,
        panels_in_words(radio, panels, in_metres=is_real) if panels else "no RIS",
        f"precoder {precoder_of(radio, scheme)}",
    ]
    if scheme_of(scheme).uses_every_chain(resolve(radio).stations.usual) is None:
        parts[-1] += ", unless the scheme returns one"
    if radio.estimator:
        parts.append(f"estimator {radio.estimator}")
    if radio.interference:
        parts.append("with interference")
    if radio.cooperation:
        parts.append("with cooperation")
    if radio.ris_to_ris:
        parts.append("with paths over two RISs")
    if radio._csi_ages:
        parts.append(f"CSI {radio.csi_delay_ms:g} ms old at {radio.speed_m_s:g} m/s")
    return "; ".join(parts)


def sight_in_words(radio: Radio, width: float) -> str:
    """For coverage, in which a panel has only a `width` in metres."""
    if not width:
        return "lines of sight at any carrier; RIS as a point"
    return f"lines of sight{_at_carrier(radio)}; RIS {100 * width:.1f} cm wide"


def panels_in_words(radio: Radio, count: int, *, in_metres: bool = True) -> str:
    """Each different size once. Without panels, it is the size that a new one would have."""
    system = resolve(radio)

    def size(panel: PanelBuild) -> str:
        words = (
            f"{panel.kind.replace('ris', 'RIS')} of {panel_size_in_words(panel, system.spectrum)}"
        )
        return words if in_metres else words.partition(",")[0]

    return " and ".join(
        dict.fromkeys(map(size, system.panels.first(count) or [system.panels.usual]))
    )


def facts_of_panels(radio: Radio, count: int) -> list[dict[str, Any]]:
    system = resolve(radio)
    return [panel_facts(panel, system.spectrum) for panel in system.panels.first(count)]


def facts_of_a_new_panel(radio: Radio) -> dict[str, Any]:
    system = resolve(radio)
    return panel_facts(system.panels.usual, system.spectrum)


def _at_carrier(radio: Radio) -> str:
    return f" at {float(np.asarray(radio.carrier_ghz)):g} GHz"
