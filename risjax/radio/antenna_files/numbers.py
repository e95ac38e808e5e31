"""The numbers and the grids of angles that both kinds of file hold."""

import numpy as np

from risjax.errors import InputError

DIPOLE_DBI = 2.15
_ROUNDING = 0.02  # of a step, by which a typed angle may be off its grid


def places(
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


def number(text: str, line: int) -> float:
    try:
        value = float(text.strip().replace(",", ".").replace("−", "-"))
    except ValueError:
        value = np.nan
    if not value < np.inf or "_" in text:
        found = f"{text.strip()[:40]!r} is no number" if text.strip() else "has a gap"
        raise InputError(f"line {line}: {found}; give a number there")
    return value
