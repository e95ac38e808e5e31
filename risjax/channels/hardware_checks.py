"""Remarks on antennas and panels that are possible, but probably not what was meant."""

from typing import Any

import jax
import numpy as np

from risjax.channels.antenna_files.table import GainTable
from risjax.channels.arrays import faces_down, station_pattern, user_pattern
from risjax.channels.each import is_fixed, panel_radios
from risjax.channels.propagation import model_of
from risjax.channels.radio import Radio
from risjax.checks.arrays import concrete, is_traced
from risjax.errors import InputError, remark
from risjax.geometry.mounting import remark_on_panel_heights, remark_on_panel_widths
from risjax.geometry.room import Panels, Room, headroom
from risjax.itu import LIGHT_SPEED

_WIDE_DEG = 20
_FOR_KINDS = {  # the settings that only some kinds of panel have
    "panel_size": ("plate", "reflector"),
    "panel_beam_deg": ("reflector",),
    "panel_incidence_deg": ("reflector",),
    "panel_max_scan_deg": ("ris",),
    "panel_states": ("ris",),
    "panel_min_amplitude": ("ris",),
    "panel_polarization": ("ris", "reflector"),
}


def check_hardware(radio: Radio, room: Room | None, panels: Panels | None) -> None:
    kinds = {radio.panel_kind, *(row.settings.get("panel_kind") for row in radio.each_panel)}
    if kinds & {"plate", "reflector"} and not model_of(radio)._real_units:
        raise InputError(
            "a plate or a reflector needs real units; use the channel 'physical' or 'traced'"
        )
    for name, wanted in _FOR_KINDS.items():
        if getattr(radio, name) is not None and not kinds & {*wanted}:
            remark(
                f"{name} is ignored, since only a panel of the kind {' or '.join(wanted)} has it"
            )
        for j, row in enumerate(radio.each_panel):
            kind = row.settings.get("panel_kind", radio.panel_kind)
            if row.settings.get(name) is not None and kind not in wanted:
                mend = "; a RIS's size is that of its elements" * (name == "panel_size")
                raise InputError(
                    f"panels[{j}] is of the kind {kind}, which has no {name[6:]}{mend}"
                )
    if room is not None and len(radio.each_station) > len(room.stations):
        remark("each_station lists more base stations than the room has, and is ignored")
    if not model_of(radio)._real_units and any("power_dbm" in x.names for x in radio.each_station):
        remark(f"the channel '{radio.channel}' ignores a base station's own power_dbm")
    stations = [radio.replace(**row.settings) for row in radio.each_station] or [radio]
    users = [radio.replace(**row.settings, each_user=()) for row in radio.each_user] or [radio]
    for own in stations:
        _remark_on_antenna(own, station_pattern(own), "station_gain_dbi")
        if faces_down(own) and concrete(own.downtilt_deg):
            remark(
                "an antenna in the plane 'xy' faces down already, and downtilt_deg turns it away "
                "from there; for one that is tilted from the horizontal, give plane = 'yz'"
            )
    for own in users:
        _remark_on_antenna(own, user_pattern(own), "user_gain_dbi")
    is_plain = not (radio.each_panel or is_fixed(radio)) and radio.panel_max_scan_deg is None
    if not is_plain and room is not None and panels and not is_traced((room, panels, radio)):
        room, hung, radio = jax.device_get((room, panels, radio))  # or `jit` traces the checks
        _remark_on_scan_limits(room, hung, radio)
        _remark_on_wide_plates(room, hung, radio, [*stations, *users])


def panel_sides(radio: Radio) -> np.ndarray:
    """On the host: the width and the height of its panel in metres."""
    if is_fixed(radio) and radio.panel_size:
        return np.array(radio.panel_size, float)
    wavelength = LIGHT_SPEED / float(np.asarray(radio.carrier_ghz)) / 1e9
    return np.multiply(radio.panel_elements, radio.panel_spacing) * wavelength


def panel_size_in_words(radio: Radio) -> str:
    sides = " x ".join(f"{100 * side:.1f}" for side in panel_sides(radio)) + " cm"
    return sides if is_fixed(radio) else "{} x {} elements, ".format(*radio.panel_elements) + sides


def panel_facts(radio: Radio) -> dict[str, Any]:
    """On the host: its panel, for JSON."""
    return {
        "kind": radio.panel_kind,
        "elements": None if is_fixed(radio) else radio.panel_elements,
        "size_m": panel_sides(radio).round(6).tolist(),
        "downtilt_deg": round(float(np.degrees(_tilt(radio))), 6),
    }


def remark_on_panel_size(room: Room, panels: Panels | None, radio: Radio) -> None:
    """In real units a panel has a height, for which the room may have no space where it hangs."""
    if panels and not is_traced((room, panels, radio)):
        own = panel_radios(radio, len(panels.mask))
        heights = [panel_sides(one)[1] * np.cos(_tilt(one)) for one in own]
        remark_on_panel_heights(panels, np.array(heights), headroom(room, np))
        if radio.each_panel or is_fixed(radio):  # `make_panels` has seen to the room's own width
            widths = np.array([panel_sides(one)[0] for one in own]) * np.asarray(panels.mask)
            places, facing = np.asarray(panels.position)[:, :2], np.asarray(panels.facing)
            remark_on_panel_widths(room, places, facing, widths * (widths > room.panel_width))


def _remark_on_scan_limits(room: Room, panels: Panels, radio: Radio) -> None:
    stations = np.asarray(room.stations)[np.asarray(room.station_mask)]
    radios = panel_radios(radio, len(panels.mask))
    for j, own in enumerate(radios):
        if own.panel_max_scan_deg is None or is_fixed(own) or not panels.mask[j]:
            continue
        normal = np.append(np.cos(_tilt(own)) * np.asarray(panels.facing)[j], -np.sin(_tilt(own)))
        feeds = stations - np.asarray(panels.position)[j]
        cosine = (feeds @ normal / np.maximum(np.linalg.norm(feeds, axis=1), 1e-9)).max(initial=-1)
        if (angle := np.degrees(np.arccos(min(cosine, 1)))) > own.panel_max_scan_deg + 1e-3:
            remark(
                f"panels[{j}] has its base station {angle:.0f}° from its normal, beyond its scan "
                f"limit of {own.panel_max_scan_deg:g}°, and so is not fed; move it or turn it"
            )


def _remark_on_wide_plates(room: Room, panels: Panels, radio: Radio, ends: list[Radio]) -> None:
    """A large one reflects from a point that may lie far from its centre."""
    has_patterns = any({x.pattern, x.user_pattern} != {"isotropic"} for x in ends)
    obstacles = room.wall_mask, room.circle_mask, room.polygon_mask
    has_shadows = not room.convex or any(np.any(mask) for mask in obstacles)
    stations = np.asarray(room.stations)[np.asarray(room.station_mask)]
    for j, own in enumerate(panel_radios(radio, len(panels.mask))):
        if is_fixed(own) and panels.mask[j] and (has_patterns or has_shadows):
            gap = np.linalg.norm(stations - np.asarray(panels.position)[j], axis=1).min(initial=1e9)
            if (angle := np.degrees(2 * np.arctan2(panel_sides(own).max() / 2, gap))) > _WIDE_DEG:
                remark(
                    f"panels[{j}] spans up to {angle:.0f}° as its base station sees it, but the "
                    "antennas' patterns and the shadows are taken at its centre; centre it where "
                    "it is to reflect, or trace it as a metal wall"
                )


def _tilt(radio: Radio) -> float:
    """In radians."""
    degrees = radio.panel_downtilt_deg
    return 0 if degrees is None else np.radians(float(np.asarray(degrees)))


def _remark_on_antenna(radio: Radio, pattern: Any, gain: str) -> None:
    if pattern != "isotropic" and (extra := concrete(getattr(radio, gain))):
        if not isinstance(pattern, GainTable) or pattern.gains_dbi.max() != 0:
            remark(f"{gain} adds {extra:g} dB to the gain that the antenna's pattern has already")
    elif isinstance(pattern, GainTable) and pattern.gains_dbi.max() == 0 and pattern.mean_db < -3:
        remark(
            f"{pattern.name} peaks at exactly 0 dBi; if it is normalised, set {gain} to its peak"
        )
    if not isinstance(pattern, GainTable):
        return
    name, carrier = pattern.name, concrete(radio.carrier_ghz)
    if pattern.mean_db > 2:
        remark(
            f"{name} radiates {pattern.mean_db:.1f} dB more than it is fed; check its gains' unit"
        )
    if pattern.carrier_ghz and carrier and not 0.8 < carrier / pattern.carrier_ghz < 1.25:
        remark(f"{name} is for {pattern.carrier_ghz:g} GHz, but the carrier is {carrier:g}")
