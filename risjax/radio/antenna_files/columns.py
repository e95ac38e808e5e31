"""Tables with a row for each direction, as solvers and anechoic chambers write them."""

import csv
import re
from collections.abc import Iterator

import numpy as np

from risjax.errors import InputError
from risjax.radio.antenna_files.numbers import DIPOLE_DBI, number, places

_COLUMNS = {"azimuth": "phi|φ|az|azimuth", "zenith": "theta|θ|zenith|el|elev|elevation"}
_ONE_PART = r"theta|phi|cross|co-?pol|[lr]hcp|left|right|horiz|vert|ratio|phase"
_AGREES_DB = 0.5  # within which a sweep through the pole must repeat itself


def read_columns(lines: list[str]) -> tuple[np.ndarray, float, bool]:
    """The gains in dBi, the first azimuth, and whether its angles are a solver's θ and φ."""
    start, delimiter, columns, names = _header(lines)
    rows = []
    for n, cells in enumerate(_cells(lines[start + 1 :], delimiter), start + 2):
        if "".join(cells).strip(" -") and not cells[0].lstrip().startswith("#"):
            if any(cell.strip() for cell in cells[len(names) :]):
                raise InputError(f"line {n} has more columns than the header; write 1.5, not 1,5")
            rows.append([number("".join(cells[i : i + 1]), n) for i in columns])
    azimuth, zenith, gains = np.reshape(rows, (-1, 3)).T
    if not len(rows) or not np.isfinite([azimuth, zenith]).all():
        raise InputError("needs a row of two finite angles and a gain for each direction")
    if max(np.ptp(azimuth), np.ptp(zenith)) < 6.3:
        raise InputError("its angles span under 7°; give them in degrees, not radians")
    unit, is_elevation = names[columns[2]], names[columns[1]].startswith("el")
    is_half = not is_elevation and abs(zenith.max() - 90) < 1e-3
    is_positive = gains.min() >= 0 < np.ptp(gains) and not (is_half and "db" in unit)
    if is_positive or re.search(r"\blin" if "db" in unit else r"\blin|abs", unit):
        raise InputError(
            "its gains look linear, since no antenna has 0 dBi or more all round; "
            "give them in dBi, which is 10 log₁₀ of a power gain"
        )
    zenith = 90 - zenith if is_elevation else zenith
    table, first = _on_a_grid(azimuth, zenith, gains, *(names[i] for i in columns[:2]))
    if is_half:  # over a ground plane, which lets nothing through
        table = np.pad(table, ((0, len(table) - 1), (0, 0)), constant_values=-np.inf)
    return table + DIPOLE_DBI * ("dbd" in unit), first, not is_elevation


def _on_a_grid(
    azimuth: np.ndarray, zenith: np.ndarray, gains: np.ndarray, around: str, label: str
) -> tuple[np.ndarray, float]:
    """The table, and its first azimuth. `around` and `label` name the angles' columns."""
    is_elevation = label.startswith("el")
    # A file may list both ends of the circle, as measured apart. Any other repeat must agree.
    seam = np.isin(azimuth, [azimuth.min(), azimuth.max()]) & (np.ptp(azimuth) > 359.99)
    allowed, mend = np.where(seam, np.inf, 0), "keep one"
    if zenith.min() < 0 and not is_elevation:  # a sweep through the pole
        is_pole = zenith % 180 == 0  # which belongs to both halves
        near, far = (np.flatnonzero(half | is_pole) for half in (zenith > 0, zenith < 0))
        rows, turns = np.append(near, far), np.repeat([0, 180], [len(near), len(far)])
        allowed = np.full(len(rows), _AGREES_DB if np.ptp(azimuth) > 181 else np.inf)
        azimuth, zenith, gains = azimuth[rows] + turns, np.abs(zenith[rows]), gains[rows]
        mend = f"if {label!r} counts from the horizon, call it elevation"
    ends = [180] if is_elevation else [90, 180]
    if abs(zenith.min()) > 1e-3 or np.abs(zenith.max() - ends).min() > 1e-3:
        span = "-90 to 90°" if is_elevation else "0 to 180°, or to 90° for the upper half"
        raise InputError(f"the column {label!r} must run from {span}")
    row, _ = places(label, zenith, 180, 90 if is_elevation else None)
    column, first = places(around, azimuth % 360, 360)
    table = np.full((row.max() + 1, column.max() + 1), np.nan)
    table[row, column] = gains
    for i in np.flatnonzero(~np.isclose(table[row, column], gains, 0, allowed.clip(0, 1e9)))[:1]:
        raise InputError(f"has two gains for {_direction(zenith[i], azimuth[i])}; {mend}")
    for i, j in np.argwhere(np.isnan(table))[:1]:
        place = _direction(i * zenith.max() / row.max(), first + j * 360 / table.shape[1])
        raise InputError(f"has a gap: {np.isnan(table).sum():,} gains are missing, as at {place}")
    return table, first


def _header(lines: list[str]) -> tuple[int, str, list[int], list[str]]:
    """Its line and delimiter, the columns of azimuth, zenith angle and gain, and all names."""
    kinds = [rf"({words})(?![a-z])" for words in _COLUMNS.values()] + [".*(gain|dbi|dbd)"]
    for start, line in enumerate(lines[:100]):
        line = line[:4096]
        delimiter = max(",;\t", key=line.count) if re.search("[,;\t]", line) else " "
        with_units = re.findall(r"[^\]]+\]", line) if delimiter == " " else []
        names = [cell.strip(" #").lower() for cell in with_units or next(_cells([line], delimiter))]
        found = [[i for i, name in enumerate(names) if re.match(kind, name)] for kind in kinds]
        found[2] = [i for i in found[2] if not re.search(_ONE_PART, names[i])] or found[2]
        for twice in (some for some in found if len(some) > 1 and all(found)):
            raise InputError(f"has the columns {' and '.join(names[i] for i in twice)}; keep one")
        if all(found):
            return start, delimiter, [some[0] for some in found], names
    raise InputError("needs a header such as azimuth_deg,elevation_deg,gain_dbi")


def _cells(lines: list[str], delimiter: str) -> Iterator[list[str]]:
    return map(str.split, lines) if delimiter == " " else csv.reader(lines, delimiter=delimiter)


def _direction(zenith: float, azimuth: float) -> str:
    return f"azimuth {azimuth:g}° and elevation {90 - zenith:g}° (theta {zenith:g}°)"
