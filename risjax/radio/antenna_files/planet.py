"""Planet (.msi) files: a peak gain, and two cuts of losses under it."""

import re
from typing import Any

import numpy as np

from risjax.errors import InputError
from risjax.radio.antenna_files.numbers import DIPOLE_DBI, number, places

_AGREES_DB = 0.5  # within which two cuts may be said to cross
_SLANTS = {"V": 0.0, "VERTICAL": 0.0, "H": 90.0, "HORIZONTAL": 90.0}


def read_planet(lines: list[str]) -> tuple[np.ndarray, dict[str, Any]]:
    """The gains in dBi, and the carrier and the slant that the file states."""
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
            [*cuts.values()][-1].append([number(word, n), number(rest[0], n)])
        else:
            keys.setdefault(word, (n, " ".join(rest)))
    for word in sorted({"GAIN", "HORIZONTAL", "VERTICAL"} - keys.keys()):
        raise InputError(f"has no line that begins with {word}, as a Planet file must")
    n, text = keys["GAIN"]
    if not (
        gain := re.fullmatch(r"([-+\d.,]+)", re.sub(r"[(\[]? ?DB[ID][)\]]?", "", text).strip())
    ):
        raise InputError(f"line {n}: the GAIN is {text[:40]!r}, but must be a number in dBi or dBd")
    peak = number(gain[1], n) + DIPOLE_DBI * ("DBI" not in text)
    flat, upright = (_cut(word, cuts[word], *keys[word]) for word in ("HORIZONTAL", "VERTICAL"))
    if 0 < max(flat[1].max(), upright[1].max()) <= 1 and upright[1][0] > upright[1].mean():
        raise InputError("its cuts look linear, from 0 to 1; give the loss under the peak in dB")
    said = {word: text for word, (_, text) in keys.items()}
    facts = {
        "carrier_ghz": _carrier(said.get("FREQUENCY", "")),
        "slant_deg": _slant(said.get("POLARIZATION", said.get("POLARISATION", ""))),
    }
    return peak - _over_the_sphere(flat, upright), facts


def _carrier(text: str) -> float | None:
    """The middle of a range. A bare number is in MHz, unless no antenna is made for so few."""
    if not (numbers := [float(x) for x in re.findall(r"\d+\.?\d*", text)[:2]]):
        return None
    is_ghz = "GHZ" in text or ("MHZ" not in text and max(numbers) < 100)
    return sum(numbers) / len(numbers) / (1 if is_ghz else 1000)


def _slant(text: str) -> float | None:
    """`None` for what is no single linear polarisation."""
    stated = re.fullmatch(r"(?:SLANT ?)?([-+]?45)(?:\.0*)? ?(?:°|DEG)?", text)
    return float(stated[1]) if stated else _SLANTS.get(text)


def _cut(word: str, rows: list[list[float]], line: int, count: str) -> np.ndarray:
    """[2, angles] from 0° on, and the losses."""
    if count and len(rows) != number(count.split()[0], line):
        raise InputError(f"has a gap: {word} announces {count} angles, but {len(rows)} follow")
    angles, losses = np.reshape(rows, (-1, 2)).T
    if not np.isfinite(rows).all() or losses.min(initial=0) < -0.1 < 0.1 < losses.max(initial=0):
        raise InputError(f"{word} must hold losses under the peak in dB, and not gains in dBi")
    if len(rows) and np.ptp(angles) < 6.3:
        raise InputError(f"{word} spans under 7°; give its angles in degrees, not radians")
    spots, _ = places(word, angles % 360, 360) if rows else places(word, angles, 180)
    order = np.unique(spots, return_index=True)[1]
    if len(order) < len(rows) - (np.ptp(angles) == 360):
        raise InputError(f"{word} has an angle twice; keep one")
    return np.stack([angles % 360, np.abs(losses)])[:, order]


def _over_the_sphere(flat: np.ndarray, upright: np.ndarray) -> np.ndarray:
    """By whole degrees, from cuts that run clockwise from above, and downwards from the horizon.

    The losses add, as in 3GPP TR 38.901. Behind the antenna, the vertical cut's back half takes
    over where it is nearer than the horizontal cut. So both cuts come back.
    """
    down, azimuth = np.arange(-90, 91)[:, None], -np.arange(360)[None]
    at_azimuth, at_down = _crossing(flat, upright)
    added = _at(flat, azimuth) + _at(upright, down) - _at(upright, at_down)
    added = np.clip(added, 0, max(flat[1].max(), upright[1].max()))
    from_back, from_flat = np.abs((azimuth - at_azimuth) % 360 - 180), np.abs(down - at_down)
    aside = from_back * np.cos(np.radians(down))
    share = np.maximum(1 - from_back / 90, 0) * from_flat**2 / (from_flat**2 + aside**2 + 1e-6)
    return (1 - share) * added + share * _at(upright, 180 - down)


def _crossing(flat: np.ndarray, upright: np.ndarray) -> tuple[float, float]:
    """The azimuth of the vertical cut, and the angle down of the horizontal one.

    Vendors take each cut through the peak or through zero. Where the two cross, their losses agree.
    """
    azimuth, down = (
        min(sorted(angles, key=abs), key=lambda x, cut=cut: _at(cut, x))  # type: ignore[misc]
        for cut, angles in ((flat, range(-179, 181)), (upright, range(-90, 91)))
    )
    pairs = (azimuth, down), (0, down), (azimuth, 0), (0, 0)
    return min(pairs, key=lambda x: max(abs(_at(flat, x[0]) - _at(upright, x[1])), _AGREES_DB))


def _at(cut: np.ndarray, degrees: Any) -> Any:
    return np.interp(degrees, cut[0], cut[1], period=360)
