"""How a radio's settings are read: the rule of each, and what must hold among them."""

import math
import os
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from flax import struct

from risjax.checks import values
from risjax.checks.arrays import reals
from risjax.checks.parts import Part, part_of_kind
from risjax.checks.registry import CHANNEL
from risjax.checks.values import Rule
from risjax.errors import InputError, blaming, require_choice, suggest, tidy
from risjax.radio.antenna_files.table import SUFFIXES, GainTable, read_gains
from risjax.settings import OWN_KEYS, PATTERNS, PLANES, SETTINGS, SLANTS, one_of, type_of


class Overrides(struct.PyTreeNode):
    """The settings in which one base station, user or panel differs from the radio."""

    static: tuple[tuple[str, Any], ...] = struct.field(pytree_node=False)
    names: tuple[str, ...] = struct.field(pytree_node=False)
    numbers: tuple[Any, ...]

    @staticmethod
    def of(settings: Mapping[str, Any]) -> "Overrides":
        traced = {n: x for n, x in sorted(settings.items()) if n in _TRACED}
        static = tuple((n, x) for n, x in sorted(settings.items()) if n not in _TRACED)
        return Overrides(static, tuple(traced), tuple(traced.values()))

    @property
    def settings(self) -> dict[str, Any]:
        return dict(self.static) | dict(zip(self.names, self.numbers, strict=True))


def spelt(name: str, value: Any) -> Any:
    """A list, a name or a file as a `Radio` holds it: hashable, and with no text among numbers."""
    kind = SETTINGS[name].kind if name in SETTINGS else None
    if kind == "pattern":
        return _pattern(name, value)
    if name in OWN_KEYS and isinstance(value, list | tuple):
        return tuple(_overrides(name, i, one) for i, one in enumerate(value))
    if isinstance(value, str) and kind == "slant":
        return SLANTS[_typed(name)(name, value)]
    return tidy(value) if isinstance(value, str) else _hashable(value)


def rule_of(name: str) -> Rule:
    """What reads a setting that is given, for `checked`."""
    _, kind, low, high = SETTINGS[name]
    if name in _TRACED:  # pydantic knows no tracers
        return reals(low, high)
    rules: dict[str, Rule] = {"flag": values.flag, "pattern": _pattern, "states": _states}
    return rules.get(kind) or _typed(name)


def require_one_hardware(radio: Any) -> None:
    """Refuse settings that contradict each other."""
    models = ("surface", "panel_states", "panel_min_amplitude")
    given = [name for name in models if getattr(radio, name) is not None]
    if len(given) > 1:
        raise InputError(f"{' and '.join(given)} each say what a RIS element reflects; keep one")
    if radio.panel_states and radio.phase_bits:
        raise InputError("panel_states lists the phases that exist already; leave phase_bits out")
    for aperture, pattern in (("station_aperture", "pattern"), ("user_aperture", "user_pattern")):
        own = getattr(radio, aperture)
        if own and own._overrides("pattern") and getattr(radio, pattern) != "isotropic":
            raise InputError(f"{aperture} and {pattern} each give the antenna a pattern; keep one")
    if radio.panel_kind == "reflector" and radio.panel_beam_deg is None:
        raise InputError("a reflector needs its beam: give panel_beam_deg, or a panel's beam_deg")


def _hashable(value: Any) -> Any:
    return tuple(map(_hashable, value)) if isinstance(value, list | tuple) else value


def _pattern(name: str, value: Any) -> str | GainTable:
    if isinstance(value, GainTable):
        return value
    if isinstance(value, Part) or callable(value):
        field = "user_aperture" if "user" in name else "station_aperture"
        raise InputError(
            f"{name}: give your own function as the pattern of an Aperture, in {field}"
        )
    if not isinstance(value, str | os.PathLike):
        values.refuse(name, value, f"{', '.join(PATTERNS)} or a file of gains")
    if isinstance(value, str) and (known := tidy(value)) in PATTERNS:
        return known
    if (path := values.path(name, value)).suffix.lower() not in SUFFIXES:
        hint = suggest(str(value), PATTERNS)
        raise InputError(
            f"unknown {name} {str(value)!r}: {hint}; a file ends in .csv, .txt or .msi"
        )
    return read_gains(path)


def _overrides(table: str, index: int, given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    with blaming(f"{table}[{index}]"):
        for key in given:
            require_choice("key", key, OWN_KEYS[table])
        names = (OWN_KEYS[table][key] for key in given)
        return Overrides.of({n: spelt(n, x) for n, x in zip(names, given.values(), strict=True)})


def _each(name: str, rows: Any) -> Any:
    if not isinstance(rows, tuple) or not all(isinstance(row, Overrides) for row in rows):
        values.refuse(name, rows, "a list with one dict of settings for each")

    def read(index: int, row: Overrides) -> Overrides:
        with blaming(f"{name}[{index}]"):
            return Overrides.of({key: RULES[key](key, x) for key, x in row.settings.items()})

    return tuple(map(read, range(len(rows)), rows)) if rows else rows


@cache
def _typed(name: str) -> Rule:
    return values.rule_from(*type_of(name))


def _states(name: str, value: Any) -> Any:
    states = _typed(name)(name, value)
    levels, degrees = np.transpose(states)
    if levels.max() > 0:
        raise InputError(
            f"{name} has an amplitude of {levels.max():+g} dB, but a passive RIS has at most 0; "
            "give each state as [dB, degrees], with a loss as a negative number, and not linear"
        )
    if 0 < np.ptp(degrees) <= 2 * math.pi + 0.01:
        raise InputError(f"{name} has all its phases within 7°; give them in degrees, not radians")
    if len(np.unique(np.round(degrees, 2) % 360)) < len(degrees):
        raise InputError(f"{name} has two states of one phase; a state is known by its phase")
    return states


def _on_its_grid(name: str, value: Any) -> Any:
    if part_of_kind("Aperture")(name, value)._overrides("positions"):
        raise InputError(f"{name}: only a base station's antennas can be moved; drop its positions")
    return value


_TRACED = {"azimuth_deg", *(n for n, row in SETTINGS.items() if row.kind in ("traced", "slant"))}
RULES: dict[str, Rule] = {
    **{
        name: values.optional(rule_of(name)) if row.default is None else rule_of(name)
        for name, row in SETTINGS.items()
    },
    **dict.fromkeys(OWN_KEYS, _each),
    "plane": values.rule_from(one_of(*PLANES), f"one of {', '.join(PLANES)}"),
    "azimuth_deg": reals(-1e6, 1e6),
    "channel": CHANNEL.read,
    "propagation": values.optional(part_of_kind("Propagation")),
    "station_aperture": values.optional(part_of_kind("Aperture")),
    **dict.fromkeys(("panel_aperture", "user_aperture"), values.optional(_on_its_grid)),
    "surface": values.optional(part_of_kind("Surface")),
}
