"""How large panels must be."""

import bisect
import functools
import math
from typing import NamedTuple

import jax.numpy as jnp

from risjax import limits
from risjax.budget.radio_map import (
    SnrMap,
    bare_map,
    by_sight,
    exact_share,
    keep_station,
    with_panels,
)
from risjax.channels.free_space import element_pitch
from risjax.channels.models import ignored_by_budget
from risjax.channels.radio import Radio
from risjax.checks.arrays import on_host
from risjax.checks.calls import checked
from risjax.checks.values import GridSize
from risjax.errors import require_range
from risjax.geometry.coverage import reaches
from risjax.geometry.positions import possible_heights
from risjax.geometry.raster import GRID
from risjax.geometry.room import USER_HEIGHT, Panels, Room, no_panels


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


@checked(on_host, possible_heights, ignored_by_budget)
def smallest_panel(
    room: Room,
    panels: Panels | None,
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
    if ceiling is not None:
        require_range("ceiling", ceiling, 0, limits.SCENE_METRES)
    room = keep_station(room, station)
    bare = bare_map(room, radio, user_height, grid)
    return smallest_over(
        bare, room, panels or no_panels(), radio, threshold_db, share, ceiling, user_height
    )


def smallest_over(
    bare: SnrMap,
    room: Room,
    panels: Panels,
    radio: Radio,
    threshold_db: float,
    share: float,
    ceiling: float | None,
    user_height: float,
) -> PanelSize:
    """`smallest_panel` over a `bare_map` that is at hand."""
    pitch = float(element_pitch(radio))

    def mapped(n: int) -> SnrMap:
        return with_panels(bare, room, panels, radio, user_height, (n, n)) if n else bare

    @functools.cache
    def reached(n: int, threshold_db: float = threshold_db) -> float:
        return exact_share(mapped(n), threshold_db)

    def is_enough(n: int) -> bool:
        return reaches(reached(n), share)

    largest, bound = math.isqrt(limits.PANEL_ELEMENTS), "the most that risjax takes"
    heights = panels.position[panels.mask, 2]
    if ceiling is not None and len(heights):
        fitting = max(0, int(2 * jnp.minimum(heights, ceiling - heights).min() / pitch))
        if fitting < largest:
            largest, bound = fitting, "the most that fit between floor and ceiling"
    if is_enough(0):
        return PanelSize(0, 0.0, reached(0), None)
    if is_enough(largest):
        n = bisect.bisect_left(range(largest), True, key=is_enough)
        return PanelSize(n, n * pitch, reached(n), None)

    in_sight, traced = reached(1, -math.inf), not by_sight(radio)
    reach = "has any path" if traced else "is in sight of a base station or a lit panel"
    if not len(heights):
        reason = "there is no panel to size; place some first"
    elif not reaches(in_sight, share):
        reason = f"only {_percent(in_sight)} of the floor {reach}; add panels, or move them"
    else:
        reason = (
            f"{largest} x {largest} elements ({100 * largest * pitch:.0f} cm), {bound}, reach only "
            f"{_percent(reached(largest))}; raise the power or the antennas' gains, or add panels"
        )
    return PanelSize(None, None, reached(largest), reason)


def _percent(share: float) -> str:
    """Rounded down, so that a share that falls short never reads as the wanted one."""
    return f"{math.floor(1000 * share) / 10}%"
