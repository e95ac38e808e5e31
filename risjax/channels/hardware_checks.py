"""Remarks on antennas and panels that are possible, but probably not what was meant."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from risjax.channels.arrays import faces_down
from risjax.channels.system import System, model_of
from risjax.checks.arrays import as_array, concrete, conform, is_traced
from risjax.checks.user_functions import explaining
from risjax.errors import InputError, remark
from risjax.geometry.mounting import remark_on_panel_heights, remark_on_panel_widths
from risjax.geometry.plane import unit
from risjax.geometry.room import Panels, Room, headroom
from risjax.radio.antenna_files.table import GainTable
from risjax.radio.apertures import Aperture
from risjax.radio.panel_facts import panel_sides, panel_tilt
from risjax.radio.radio import Radio
from risjax.radio.ris import remark_if_amplifying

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


def check_hardware(radio: Radio, system: System, room: Room | None, panels: Panels | None) -> None:
    _check_kinds(radio)
    if room is not None and len(radio.each_station) > len(room.stations):
        remark("each_station lists more base stations than the room has, and is ignored")
    if not model_of(radio).real_units and any("power_dbm" in x.names for x in radio.each_station):
        remark(f"the channel '{radio.channel}' ignores a base station's own power_dbm")
    for station in system.stations.own or [system.stations.usual]:
        _remark_on_antenna(radio, station.aimed_pattern, "station_gain_dbi")
        if faces_down(station) and concrete(station.downtilt_deg):
            remark(
                "an antenna in the plane 'xy' faces down already, and downtilt_deg turns it away "
                "from there; for one that is tilted from the horizontal, give plane = 'yz'"
            )
    for user in system.users.own or [system.users.usual]:
        _remark_on_antenna(radio, user.aimed_pattern, "user_gain_dbi")
    for aperture in filter(
        None, (radio.station_aperture, radio.panel_aperture, radio.user_aperture)
    ):
        _require_finite_pattern(aperture)
    remark_if_amplifying("surface", radio.surface, (1, math.prod(radio.panel_elements)))
    hung = system.panels.first(len(panels.mask) if panels else 0)
    system.ris.surface._require_fit([panel.elements for panel in hung if not panel.is_fixed])
    is_plain = all(panel.max_scan_deg is None and not panel.is_fixed for panel in hung)
    if not is_plain and room is not None and panels and not is_traced((room, panels, system)):
        room, places, system = jax.device_get((room, panels, system))  # or `jit` traces the checks
        _remark_on_scan_limits(room, places, system)
        _remark_on_wide_plates(room, places, system)


def _check_kinds(radio: Radio) -> None:
    kinds = {radio.panel_kind, *(row.settings.get("panel_kind") for row in radio.each_panel)}
    if kinds & {"plate", "reflector"} and not model_of(radio).real_units:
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
                mend = "; a RIS's size is that of its elements" if name == "panel_size" else ""
                raise InputError(
                    f"panels[{j}] is of the kind {kind}, which has no {name[6:]}{mend}"
                )


def _require_finite_pattern(aperture: Aperture) -> None:
    """All round, since NaN behind an antenna would pass for a user whom nothing reaches."""
    cube = np.indices((3, 3, 3)).reshape(3, -1).T.astype(np.float32) - 1
    with jax.ensure_compile_time_eval(), explaining("aperture"):
        directions = unit(jnp.asarray(cube[cube.any(axis=1)]))
        gains = jax.vmap(lambda x: as_array("the aperture's pattern", aperture.pattern(x)))
        conform(
            "the aperture's pattern, in some direction,",
            gains(directions),
            Complex[Array, ""],
            batch=True,
        )


def remark_on_panel_size(room: Room, panels: Panels | None, system: System) -> None:
    """In real units a panel has a height, for which the room may have no space where it hangs."""
    if not panels or not len(panels.mask) or is_traced((room, panels, system)):
        return
    hung = system.panels.first(len(panels.mask))
    widths, heights = np.transpose([panel_sides(one, system.spectrum) for one in hung])
    upright = heights * np.cos([*map(panel_tilt, hung)])
    remark_on_panel_heights(panels, upright, headroom(room, np))
    if system.panels.own or system.panels.usual.is_fixed:  # `make_panels` saw to the room's width
        widths = widths * np.asarray(panels.mask)
        places, facing = np.asarray(panels.position)[:, :2], np.asarray(panels.facing)
        remark_on_panel_widths(room, places, facing, widths * (widths > room.panel_width))


def _remark_on_scan_limits(room: Room, panels: Panels, system: System) -> None:
    stations = np.asarray(room.stations)[np.asarray(room.station_mask)]
    for j, own in enumerate(system.panels.first(len(panels.mask))):
        if own.max_scan_deg is None or own.is_fixed or not panels.mask[j]:
            continue
        tilt = panel_tilt(own)
        normal = np.append(np.cos(tilt) * np.asarray(panels.facing)[j], -np.sin(tilt))
        feeds = stations - np.asarray(panels.position)[j]
        cosine = (feeds @ normal / np.maximum(np.linalg.norm(feeds, axis=1), 1e-9)).max(initial=-1)
        if (angle := np.degrees(np.arccos(min(cosine, 1)))) > own.max_scan_deg + 1e-3:
            remark(
                f"panels[{j}] has its base station {angle:.0f}° from its normal, beyond its scan "
                f"limit of {own.max_scan_deg:g}°, and so is not fed; move it or turn it"
            )


def _remark_on_wide_plates(room: Room, panels: Panels, system: System) -> None:
    """A large one reflects from a point that may lie far from its centre."""
    ends: list[Any] = [system.stations.usual, system.users.usual]
    has_patterns = any(
        x.pattern != "isotropic" for x in (*ends, *system.stations.own, *system.users.own)
    )
    obstacles = room.wall_mask, room.circle_mask, room.polygon_mask
    has_shadows = not room.convex or any(np.any(mask) for mask in obstacles)
    stations = np.asarray(room.stations)[np.asarray(room.station_mask)]
    for j, own in enumerate(system.panels.first(len(panels.mask))):
        if own.is_fixed and panels.mask[j] and (has_patterns or has_shadows):
            gap = np.linalg.norm(stations - np.asarray(panels.position)[j], axis=1).min(initial=1e9)
            side = panel_sides(own, system.spectrum).max()
            if (angle := np.degrees(2 * np.arctan2(side / 2, gap))) > _WIDE_DEG:
                remark(
                    f"panels[{j}] spans up to {angle:.0f}° as its base station sees it, but the "
                    "antennas' patterns and the shadows are taken at its centre; centre it where "
                    "it is to reflect, or trace it as a metal wall"
                )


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
