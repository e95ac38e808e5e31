"""How large panels must be."""

import bisect
import functools
import math
from typing import NamedTuple

import jax.numpy as jnp

from risjax import limits
from risjax.errors import InputError, require_range
from risjax.geometry.raster import GRID, GridSize
from risjax.geometry.room import USER_HEIGHT, Panels, Room
from risjax.radio.floor import SnrMap, keep_station, sized_snr_map
from risjax.radio.propagation import element_pitch
from risjax.radio.settings import Radio

_ROUNDING = 1e-7  # of a share in float32; less than one cell of any usual grid


class PanelSize(NamedTuple):
    """The answer of `smallest_panel`."""

    elements: int | None
    """Along each side: 0 if the base stations do it alone, and `None` if no size does."""
    side: float | None
    """In metres."""
    share: float
    """What that size reaches, or else the largest that was tried."""
    reason: str | None
    """Why no size does, and what would help."""


def smallest_panel(
    room: Room,
    panels: Panels,
    radio: Radio,
    *,
    threshold_db: float,
    share: float,
    ceiling: float | None = None,
    station: int | None = None,
    user_height: float = USER_HEIGHT,
    grid: GridSize = GRID,
) -> PanelSize:
    """The least n for which n x n panels, where they hang, bring a share of the floor to an SNR.

    Panels must fit between the floor and the `ceiling` (its height in metres), if that is given.
    The other options are `snr_map`'s. Runs on the host, not under `jit`.
    """
    require_range("share", share, 0, 1)
    if not math.isfinite(threshold_db):
        raise InputError(f"threshold_db is {threshold_db}; give a number of decibels")
    room, pitch = keep_station(room, station), float(element_pitch(radio))

    def mapped(n: int) -> SnrMap:
        return sized_snr_map(room, panels, radio, jnp.array([n, n], jnp.float32), user_height, grid)

    @functools.cache
    def reached(n: int) -> float:
        return float(mapped(n).share(threshold_db))

    def is_enough(n: int) -> bool:
        return reached(n) >= share - _ROUNDING

    largest, bound = math.isqrt(limits.PANEL_ELEMENTS), "the most that risjax takes"
    heights = panels.position[panels.mask, 2]
    if ceiling is not None and len(heights):
        fitting = max(0, int(2 * jnp.minimum(heights, ceiling - heights).min() / pitch))
        if fitting < largest:
            largest, bound = fitting, "the most that fit between floor and ceiling"
    if is_enough(largest):
        n = bisect.bisect_left(range(largest), True, key=is_enough)
        return PanelSize(n, n * pitch, reached(n), None)

    in_sight = float(mapped(1).share(-math.inf))
    if not len(heights):
        reason = "there is no panel to size; place some first"
    elif in_sight < share - _ROUNDING:
        reason = (
            f"only {_percent(in_sight)} of the floor is in sight of a base station or a lit panel; "
            "add panels, or move them"
        )
    else:
        reason = (
            f"{largest} x {largest} elements ({100 * largest * pitch:.0f} cm), {bound}, reach only "
            f"{_percent(reached(largest))}; raise the power or the antennas' gains, or add panels"
        )
    return PanelSize(None, None, reached(largest), reason)


def _percent(share: float) -> str:
    """Rounded down, so that a share that falls short never reads as the wanted one."""
    return f"{math.floor(1000 * share) / 10}%"
