"""A panel's size on the host, for messages and records."""

from typing import Any

import numpy as np

from risjax.itu import LIGHT_SPEED
from risjax.radio.builds import PanelBuild
from risjax.radio.spectrum import Spectrum


def panel_sides(panel: PanelBuild, spectrum: Spectrum) -> np.ndarray:
    """Its width and its height in metres."""
    if panel.is_fixed and panel.size:
        return np.array(panel.size, float)
    wavelength = LIGHT_SPEED / float(np.asarray(spectrum.carrier_ghz)) / 1e9
    return np.multiply(panel.elements, panel.spacing) * wavelength


def panel_size_in_words(panel: PanelBuild, spectrum: Spectrum) -> str:
    sides = " x ".join(f"{100 * side:.1f}" for side in panel_sides(panel, spectrum)) + " cm"
    return sides if panel.is_fixed else "{} x {} elements, ".format(*panel.elements) + sides


def panel_facts(panel: PanelBuild, spectrum: Spectrum) -> dict[str, Any]:
    """For JSON."""
    return {
        "kind": panel.kind,
        "elements": None if panel.is_fixed else panel.elements,
        "size_m": panel_sides(panel, spectrum).round(6).tolist(),
        "downtilt_deg": round(float(np.degrees(panel_tilt(panel))), 6),
    }


def panel_tilt(panel: PanelBuild) -> float:
    """In radians."""
    return 0 if panel.downtilt_deg is None else np.radians(float(np.asarray(panel.downtilt_deg)))
