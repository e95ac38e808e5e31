"""A file's gains, and the way that the antenna faces."""

import hashlib
import re
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from risjax import limits
from risjax.disk import read_text
from risjax.errors import InputError, blaming
from risjax.radio.antenna_files.columns import read_columns
from risjax.radio.antenna_files.planet import read_planet

SUFFIXES = (".csv", ".txt", ".msi", ".pln", ".prn", ".ant")
_MOST_DBI, _DEEPEST_DB = 60, 60  # of any antenna; and of a null under the peak
_NEAR_AN_AXIS = np.cos(np.radians(35))
_RIPPLE_DB = 6  # of an omnidirectional antenna
_X, _Y, _Z = np.eye(3)
_FRAMES = {
    **{"x": (_X, _Z), "-x": (-_X, _Z), "y": (_Y, _Z), "-y": (-_Y, _Z)},
    **{"z": (_Z, _X), "-z": (-_Z, _X)},  # a solver's patch is usually fed along x
}
"""The boresight and the antenna's vertical, in the file's frame."""


@dataclass(frozen=True)
class GainTable:
    """Gains in dBi on an even grid, in the file's own frame."""

    gains_dbi: np.ndarray = field(compare=False, repr=False)
    """[zenith angles from 0° to 180°, azimuths round the circle, counter-clockwise]."""
    first_azimuth_deg: float
    digest: str
    name: str = field(compare=False)
    carrier_ghz: float | None = field(compare=False, default=None)
    """That which the file states."""
    slant_deg: float | None = None
    """The polarisation that it states."""
    boresight: str | None = "x"
    """The axis that it is aimed by, or `None` where the file leaves that in doubt."""
    stands_upright: bool = False
    """Whether its z is the room's, so that a level array does not turn it to the floor."""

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
    is_planet = path.suffix.lower() in (".msi", ".pln") or re.search(
        r"(?im)^[ \t]*horizontal\b", text
    )
    with blaming(path):
        if is_planet:  # it is in mounted coordinates
            gains, facts = read_planet(text.split("\n"))
            return _table(gains, 0.0, path.name, stands_upright=True, **facts)
        gains, first, is_solvers = read_columns(text.split("\n"))
        table = _table(gains, first, path.name)
    if (axis := _beam_axis(table)) == "none" or (axis in ("z", "-z") and not is_solvers):
        return replace(table, stands_upright=True)
    return replace(table, boresight=axis) if is_solvers else table


def _table(gains: np.ndarray, first: float, name: str, **facts: Any) -> GainTable:
    if not -_MOST_DBI <= gains.max() <= _MOST_DBI:
        raise InputError(f"its peak gain is {gains.max():g} dBi, which no antenna has; give dBi")
    gains = np.maximum(gains, gains.max() - _DEEPEST_DB).astype(np.float32)
    digest = hashlib.sha256(repr(gains.shape).encode() + gains.tobytes()).hexdigest()
    return GainTable(gains, first, digest, name, **facts)


def _beam_axis(table: GainTable) -> str | None:
    """That of the half-power beam: "none" for an omnidirectional antenna, and `None` in doubt."""
    gains, towards = table.gains_dbi, _directions(*table.angles_deg)
    is_strong = gains >= gains.max() - 3
    weights = is_strong * (np.hypot(*towards[:2]) + 1e-6)
    mean, steep = (
        np.sum(x * weights, (-2, -1)) / weights.sum() for x in (towards, abs(towards[2]))
    )
    if np.ptp(gains.max(axis=0)) < _RIPPLE_DB and abs(mean[2]) < 0.35 and steep < 0.6:
        return "none"
    axis = max(_FRAMES, key=lambda name: _FRAMES[name][0] @ mean)
    size, ahead = np.linalg.norm(mean), np.tensordot(_FRAMES[axis][0], towards, 1)
    if (
        size > 0.6
        and _FRAMES[axis][0] @ mean > _NEAR_AN_AXIS * size
        and ahead[is_strong].max() > 0.8
    ):
        return axis
    return "x" if is_strong.flat[towards[0].argmax()] else None


def aimed(pattern: str | GainTable, boresight: str | None, key: str) -> str | GainTable:
    """With its boresight along +x. `key` is the setting that may state which axis that was."""
    if not isinstance(pattern, GainTable):
        return pattern
    if (axis := boresight or pattern.boresight) is None:
        raise InputError(
            f"{pattern.name}: its beam lies along no axis, so which way the antenna faces is in "
            f"doubt; give {key}, as x, y, z, -x, -y or -z"
        )
    return pattern if axis == "x" else _turned(pattern, axis)


@lru_cache(maxsize=8)
def _turned(table: GainTable, axis: str) -> GainTable:
    from scipy.ndimage import map_coordinates  # it is slow to import

    (ahead, up), (rows, columns) = _FRAMES[axis], table.gains_dbi.shape
    steps = int(np.clip(rows - 1, 180, 720))
    own = _directions(np.linspace(0, 180, steps + 1), np.arange(2 * steps) * 180 / steps)
    x, y, z = np.tensordot(np.transpose([ahead, np.cross(up, ahead), up]), own, 1)
    zenith, azimuth = np.degrees([np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)])
    at = zenith / 180 * (rows - 1), (azimuth - table.first_azimuth_deg) / 360 * columns
    gains = map_coordinates(table.gains_dbi, at, order=1, mode="grid-wrap")
    return _table(gains, 0.0, table.name, carrier_ghz=table.carrier_ghz, slant_deg=table.slant_deg)


def _directions(zenith_deg: np.ndarray, azimuth_deg: np.ndarray) -> np.ndarray:
    """[3, zenith angles, azimuths] unit vectors."""
    theta, phi = np.radians(np.meshgrid(zenith_deg, azimuth_deg, indexing="ij"))
    return np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
