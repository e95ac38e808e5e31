"""A vendor's antenna pattern, from a CSV table or a Planet .msi file."""

import csv
import hashlib
import re
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from risjax import limits
from risjax.disk import read_text
from risjax.errors import InputError, blaming

SUFFIXES = (".csv", ".msi", ".pln")
_DIPOLE_DBI = 2.15
_MOST_DBI, _DEEPEST_DB = 60, 60  # of any antenna; and of a null under the peak
_ROUNDING = 0.02  # of a step, by which a typed angle may be off its grid
_COLUMNS = {"azimuth": "phi|φ|az|azimuth", "zenith": "theta|θ|zenith|el|elev|elevation"}


@dataclass(frozen=True)
class GainTable:
    """Gains in dBi on an even grid, in the frame of an antenna whose boresight is +x."""

    gains_dbi: np.ndarray = field(compare=False, repr=False)
    """[zenith angles from 0° to 180°, azimuths round the circle, counter-clockwise]."""
    first_azimuth_deg: float
    digest: str
    name: str = field(compare=False)
    carrier_ghz: float | None = field(compare=False, default=None)
    """That which the file states."""

    @property
    def angles_deg(self) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = self.gains_dbi.shape
        azimuths = self.first_azimuth_deg + np.arange(columns) * 360 / columns
        return np.linspace(0, 180, rows), azimuths

    @property
    def mean_db(self) -> float:
        """The gain over all directions: the efficiency, which is 0 dB at most."""
        weights = np.sin(np.radians(self.angles_deg[0])) + 1e-9
        power = (10 ** (self.gains_dbi / 10)).mean(axis=1)
        return float(10 * np.log10(np.average(power, weights=weights)))

    def as_csv(self) -> str:
        zenith, azimuth = np.meshgrid(*self.angles_deg, indexing="ij")
        rows = np.column_stack([zenith.ravel(), azimuth.ravel(), self.gains_dbi.ravel()])
        return "theta_deg,phi_deg,gain_dbi\n" + "".join(f"{a:g},{b:g},{c:g}\n" for a, b, c in rows)


def read_gains(path: Path) -> GainTable:
    return _parsed(path, read_text(path, limit=limits.GAIN_FILE_BYTES))


@lru_cache(maxsize=8)  # a scene reads its files each time that it makes a radio
def _parsed(path: Path, text: str) -> GainTable:
    lines = text.split("\n")
    with blaming(path):
        gains, first, carrier = (_from_csv if path.suffix.lower() == ".csv" else _from_msi)(lines)
        if not -_MOST_DBI <= gains.max() <= _MOST_DBI:
            raise InputError(
                f"its peak gain is {gains.max():g} dBi, which no antenna has; give dBi"
            )
    gains = np.maximum(gains, gains.max() - _DEEPEST_DB).astype(np.float32)
    digest = hashlib.sha256(repr(gains.shape).encode() + gains.tobytes()).hexdigest()
    return GainTable(gains, first, digest, path.name, carrier)


def _from_csv(lines: list[str]) -> tuple[np.ndarray, float, None]:
    """A row for each direction, under a header that names the two angles and the gain."""
    start, delimiter, columns, names = _header(lines)
    rows = []
    for n, cells in enumerate(csv.reader(lines[start + 1 :], delimiter=delimiter), start + 2):
        if "".join(cells).strip() and not cells[0].lstrip().startswith("#"):
            if any(cell.strip() for cell in cells[len(names) :]):
                raise InputError(f"line {n} has more columns than the header; write 1.5, not 1,5")
            rows.append([_number("".join(cells[i : i + 1]), n) for i in columns])
    azimuth, zenith, gains = np.reshape(rows, (-1, 3)).T
    if not len(rows) or not np.isfinite([azimuth, zenith]).all():
        raise InputError("needs a row of two finite angles and a gain for each direction")
    if max(np.ptp(azimuth), np.ptp(zenith)) < 6.3:
        raise InputError("its angles span under 7°; give them in degrees, not radians")
    if gains.min() >= 0 < np.ptp(gains) or re.search(r"\blin|abs", names[columns[2]]):
        raise InputError(
            "its gains look linear, since no antenna has 0 dBi or more all round; "
            "give them in dBi, which is 10 log₁₀ of a power gain"
        )
    label, is_elevation = names[columns[1]], names[columns[1]].startswith("el")
    zenith = 90 - zenith if is_elevation else zenith
    if np.abs(np.array([zenith.min(), zenith.max()]) - [0, 180]).max() > 1e-3:
        span = "-90 to 90" if is_elevation else "0 to 180"
        raise InputError(f"the column {label!r} must run from {span}°, for the whole sphere")
    row, _ = _places(label, zenith, 180, 90 if is_elevation else None)
    column, first = _places(names[columns[0]], azimuth % 360, 360)
    table = np.full((row.max() + 1, column.max() + 1), np.nan)
    table[row, column] = gains
    # A file may list both ends of the circle, as measured apart. Any other repeat must agree.
    seam = np.isin(azimuth, [azimuth.min(), azimuth.max()]) & (np.ptp(azimuth) > 359.99)
    for i in np.flatnonzero((table[row, column] != gains) & ~seam)[:1]:
        raise InputError(f"has two gains for {_direction(zenith[i], azimuth[i])}; keep one")
    for i, j in np.argwhere(np.isnan(table))[:1]:
        place = _direction(i * 180 / row.max(), first + j * 360 / table.shape[1])
        raise InputError(f"has a gap: {np.isnan(table).sum():,} gains are missing, as at {place}")
    return table + _DIPOLE_DBI * ("dbd" in names[columns[2]]), first, None


def _header(lines: list[str]) -> tuple[int, str, list[int], list[str]]:
    """Its line and delimiter, the columns of azimuth, zenith angle and gain, and all names."""
    kinds = [rf"({words})(?![a-z])" for words in _COLUMNS.values()] + [".*(gain|dbi|dbd)"]
    for start, line in enumerate(lines[:100]):
        delimiter = max(",;\t", key=line.count)
        cells = next(csv.reader([line[:4096]], delimiter=delimiter), [])
        names = [cell.strip(" #").lower() for cell in cells]
        found = [[i for i, name in enumerate(names) if re.match(kind, name)] for kind in kinds]
        for twice in (some for some in found if len(some) > 1 and all(found)):
            raise InputError(f"has the columns {' and '.join(names[i] for i in twice)}; keep one")
        if all(found):
            return start, delimiter, [some[0] for some in found], names
    raise InputError("needs a header such as azimuth_deg,elevation_deg,gain_dbi")


def _places(
    label: str, angles: np.ndarray, span: float, turned: float | None = None
) -> tuple[np.ndarray, float]:
    """Each angle's place on an even grid over the `span`, and the first angle."""
    known = np.unique(angles.round(6))
    steps = np.diff(np.append(known, known[0] + 360) if span == 360 else known)
    if len(known) < 3:
        raise InputError(f"has only {len(known)} values of {label!r}; give the whole sphere")
    if steps.max() > steps.min() * (1 + 2 * _ROUNDING):
        ends = known[steps.argmax()] + np.array([0, steps.max()])
        low, high = np.sort(turned - ends) if turned else ends
        raise InputError(
            f"has a gap in {label!r} between {low:g}° and {high:g}°; give evenly spaced angles"
        )
    return np.searchsorted(known, angles.round(6)), float(known[0])


def _direction(zenith: float, azimuth: float) -> str:
    return f"azimuth {azimuth:g}° and elevation {90 - zenith:g}° (theta {zenith:g}°)"


def _from_msi(lines: list[str]) -> tuple[np.ndarray, float, float | None]:
    """A peak gain, and two cuts of losses: clockwise from above, and downwards from the horizon."""
    keys: dict[str, tuple[int, str]] = {}
    cuts: dict[str, list[list[float]]] = {}
    for n, line in enumerate(lines, 1):
        word, *rest = line.upper().split() or [""]
        if word in ("HORIZONTAL", "VERTICAL", "GAIN") and word in keys:
            raise InputError(f"line {n}: {word} stands twice; keep one pattern in a file")
        if word in ("HORIZONTAL", "VERTICAL"):
            cuts[word] = []
        if cuts and word and not word[0].isalpha() and word[0] != "#":
            if len(rest) != 1:
                raise InputError(f"line {n} is not an angle and a loss in dB")
            [*cuts.values()][-1].append([_number(word, n), _number(rest[0], n)])
        else:
            keys.setdefault(word, (n, " ".join(rest)))
    for word in sorted({"GAIN", "HORIZONTAL", "VERTICAL"} - keys.keys()):
        raise InputError(f"has no line that begins with {word}, as a Planet file must")
    n, text = keys["GAIN"]
    if not (gain := re.fullmatch(r"([-+\d.,]+) ?(DBI|DBD)?", text)):
        raise InputError(f"line {n}: the GAIN is {text[:40]!r}, but must be a number in dBi or dBd")
    peak = _number(gain[1], n) + _DIPOLE_DBI * (gain[2] != "DBI")
    flat, upright = (_cut(word, cuts[word], *keys[word]) for word in ("HORIZONTAL", "VERTICAL"))
    if 0 < max(flat[1].max(), upright[1].max()) <= 1 and upright[1][0] > upright[1].mean():
        raise InputError("its cuts look linear, from 0 to 1; give the loss under the peak in dB")
    stated = re.fullmatch(r"(\d+\.?\d*) ?(GHZ|MHZ)?", keys.get("FREQUENCY", (0, ""))[1])
    carrier = float(stated[1]) / (1 if stated[2] == "GHZ" else 1000) if stated else None
    return peak - _over_the_sphere(flat, upright), 0.0, carrier


def _cut(word: str, rows: list[list[float]], line: int, count: str) -> np.ndarray:
    """[2, angles] from 0° on, and the losses."""
    if count and len(rows) != _number(count, line):
        raise InputError(f"has a gap: {word} announces {count} angles, but {len(rows)} follow")
    angles, losses = np.reshape(rows, (-1, 2)).T
    if not np.isfinite(rows).all() or losses.min(initial=0) < -0.1 < 0.1 < losses.max(initial=0):
        raise InputError(f"{word} must hold losses under the peak in dB, and not gains in dBi")
    if len(rows) and np.ptp(angles) < 6.3:
        raise InputError(f"{word} spans under 7°; give its angles in degrees, not radians")
    places, _ = _places(word, angles % 360, 360) if rows else _places(word, angles, 180)
    order = np.unique(places, return_index=True)[1]
    if len(order) < len(rows) - (np.ptp(angles) == 360):
        raise InputError(f"{word} has an angle twice; keep one")
    return np.stack([angles % 360, np.abs(losses)])[:, order]


def _over_the_sphere(flat: np.ndarray, upright: np.ndarray) -> np.ndarray:
    """The sum of both cuts' losses, as in 3GPP TR 38.901, by whole degrees.

    Behind the antenna, the vertical cut's front half gives way to its back half.
    """

    def at(cut: np.ndarray, degrees: Any) -> Any:
        return np.interp(degrees, cut[0], cut[1], period=360)

    down, azimuth = np.arange(-90, 91)[:, None], np.arange(360)[None]
    behind = np.clip(1 - np.abs(azimuth - 180) / 90, 0, 1)
    front, back = at(upright, down) - at(flat, 0), at(upright, 180 - down) - at(flat, 180)
    loss = at(flat, -azimuth) + (1 - behind) * front + behind * back
    return np.clip(loss, 0, max(flat[1].max(), upright[1].max()))


def _number(text: str, line: int) -> float:
    try:
        value = float(text.strip().replace(",", ".").replace("−", "-"))
    except ValueError:
        value = np.nan
    if not value < np.inf or "_" in text:
        found = f"{text.strip()[:40]!r} is no number" if text.strip() else "has a gap"
        raise InputError(f"line {line}: {found}; give a number there")
    return value
