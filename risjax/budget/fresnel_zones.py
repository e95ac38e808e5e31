"""Reflectors that are too narrow for ray tracing, which takes each for an endless wall.

A strip of projected width w reflects only about w/r of that amplitude, where the first Fresnel
zone has the radius r = √(λ d₁ d₂ / (d₁ + d₂)).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from risjax.errors import remark
from risjax.geometry.mounting import gaps_to, upright_surfaces
from risjax.geometry.room import ON_WALL, Room

_STRONG_DB = 10  # under all of a user's paths together
_GRAZING = 4  # radii; a wider surface is a wall, however flat a ray comes in


def remark_on_narrow_reflectors(room: Room, paths: Sequence[Any], wavelength: float) -> bool:
    """For one user's `RayPath`s, the strongest first. Tells whether there was a remark."""
    lines, names = upright_surfaces(room)
    total_db = 10 * np.log10(sum(10 ** (path.gain_db / 10) for path in paths) or 1)
    for path in (path for path in paths if path.gain_db > total_db - _STRONG_DB):
        for i in (i + 1 for i, kind in enumerate(path.kinds) if kind == "R"):
            before, point, after = path.points[i - 1 : i + 2]
            gaps = gaps_to(lines, point[None])[0]
            if gaps.min() > ON_WALL or not _turns(before, point, after):  # floor or ceiling
                continue
            run = np.linalg.norm(np.diff(path.points[: i + 1], axis=0), axis=1).sum()
            radius = np.sqrt(wavelength * run * max(path.length_m - run, 0) / path.length_m)
            width, along = _flat_width(lines, gaps.argmin())
            seen = width * _sine(along, point - before)
            if seen < radius and width < _GRAZING * radius:
                remark(
                    f"a strong path ({path.gain_db:.1f} dB) reflects off {names[gaps.argmin()]}, "
                    f"which is {100 * width:.0f} cm wide where the first Fresnel zone has a radius "
                    f"of {100 * radius:.0f} cm; it is traced as a whole wall, but would be about "
                    f"{20 * np.log10(radius / max(seen, 1e-6)):.0f} dB weaker"
                )
                return True
    return False


def _turns(before: np.ndarray, point: np.ndarray, after: np.ndarray) -> bool:
    """Whether a ray changes its direction in the plan."""
    arrives, leaves = (point - before)[:2], (after - point)[:2]
    return bool(arrives @ leaves < (1 - 1e-6) * np.hypot(*arrives) * np.hypot(*leaves))


def _sine(along: np.ndarray, ray: np.ndarray) -> float:
    return abs(along[0] * ray[1] - along[1] * ray[0]) / max(np.hypot(*ray[:2]), 1e-12)


def _flat_width(lines: np.ndarray, index: int) -> tuple[float, np.ndarray]:
    """Of a surface together with those that carry it on in one plane, and its direction."""
    start, end = lines[index]
    along = (end - start) / np.hypot(*(end - start))
    in_plane = (np.abs((lines - start) @ [-along[1], along[0]]) <= ON_WALL).all(axis=1)
    spans = np.sort((lines[in_plane] - start) @ along, axis=1)
    low = high = 0.0
    for first, last in spans[np.argsort(spans[:, 0])]:
        high = max(high, last) if first <= high + ON_WALL else high
    for first, last in spans[np.argsort(-spans[:, 1])]:
        low = min(low, first) if last >= low - ON_WALL else low
    return high - low, along
