"""From a drawing's units to metres, and whether the result is the size of a building."""

import math

import numpy as np

from risjax import limits
from risjax.errors import InputError
from risjax.floorplans import lines

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048, "dm": 0.1, "yd": 0.9144}
UNITS = (*METRES, "deg", "web-mercator")

Unit = str | float
"""A name, or a length in metres."""

_EQUATOR, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.694_379_990_14e-3  # WGS84
_SMALLEST, _LARGE = 3.0, 300.0  # metres across


def metres_per_unit(units: Unit, y: float) -> lines.Point:
    """The scale along x and y near a place, which matters for longitude and latitude."""
    if not isinstance(units, str) or units in METRES:
        return np.full(2, METRES[units] if isinstance(units, str) else units, float)
    if units == "deg" and abs(y) >= 89.9:
        raise InputError(f"{y:g} is not a latitude that a building has; check --units")
    latitude = math.radians(y) if units == "deg" else math.asin(math.tanh(y / _EQUATOR))
    bend = 1 - _ECCENTRICITY_SQUARED * math.sin(latitude) ** 2
    east = _EQUATOR * math.cos(latitude) / math.sqrt(bend)
    north = _EQUATOR * (1 - _ECCENTRICITY_SQUARED) / bend**1.5
    if units == "deg":
        return np.radians([east, north])
    return np.array([east, north * math.cos(latitude)]) / _EQUATOR


def without_strays(walls: lines.Segments) -> lines.Segments:
    """The walls, but for the odd line that was left very far from all the others."""
    reach = np.abs(walls - np.median(walls.reshape(-1, 2), axis=0)).max(axis=(1, 2))
    return walls[reach <= 50 * np.quantile(reach, 0.75, method="lower")]


def check_size(walls: lines.Segments, units: Unit | None, *, given: bool) -> list[str]:
    """Refuse units that make `walls` an absurd building, and return any lesser doubts.

    Units that the user has `given` are believed as far as a scene can hold the result.
    """
    span = np.ptp(walls.reshape(-1, 2), axis=0)
    if units is None:
        raise InputError(f"declares no units; give them with --units or --scale{_readings(span)}")
    scale = metres_per_unit(units, float(np.median(walls[..., 1])))
    if (span * scale).max() > _LARGE:
        walls = without_strays(walls)
        span = np.ptp(walls.reshape(-1, 2), axis=0)
    size = span * scale
    # However large a building is, most of its lines are short: jambs, piers and partitions.
    typical = np.median(lines.lengths(walls * scale))
    trusted = given or units not in METRES
    small = size.max() < (1.0 if trusted else _SMALLEST)
    large = size.max() > _LARGE and typical > 15 and not trusted
    digits = 1 if size.max() >= _SMALLEST else 3
    how = f"in {units}" if isinstance(units, str) else f"at a scale of {units:g}"
    reading = f"read {how}, its walls span {size[0]:,.{digits}f} × {size[1]:,.{digits}f} m"
    if small or large or size.max() > limits.SCENE_METRES:
        cause = "too small for a building" if small else "too large for one building"
        other = "" if small else " (or choose a part with --crop)"
        raise InputError(
            f"{reading}, which is {cause}; give the true units with --units or --scale{other}"
            + _readings(span)
        )
    if not trusted and (size.max() < 2 * _SMALLEST or (size.max() > 100 and typical > 10)):
        return [f"{reading}; if that is wrong, give --units"]
    return []


def likely_sizes(span: lines.Point) -> dict[str, lines.Point]:
    """The size in metres under each unit that gives a believable one."""
    sizes = {name: span * metres for name, metres in METRES.items()}
    return {name: size for name, size in sizes.items() if _SMALLEST <= size.max() <= 1000}


def _readings(span: lines.Point) -> str:
    return "".join(
        f"\n  --units {name:<2}  gives {size[0]:.1f} × {size[1]:.1f} m"
        for name, size in likely_sizes(span).items()
    )
