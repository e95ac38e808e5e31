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
    with_panels,
)
from risjax.budget.scope import keep_station
from risjax.budget.sharing import in_fixed_sizes
from risjax.channels.advice import ignored_by_budget
from risjax.channels.arrays import element_pitch
from risjax.channels.defaults import budget_defaults
from risjax.channels.system import System, resolve
from risjax.checks.arrays import on_host
from risjax.checks.calls import checked
from risjax.checks.values import GridSize
from risjax.errors import remark, require_range
from risjax.geometry.coverage import reaches
from risjax.geometry.positions import possible_heights
from risjax.geometry.raster import GRID
from risjax.geometry.room import USER_HEIGHT, Panels, Room, no_panels
from risjax.geometry.zones import exact_weights
from risjax.radio.builds import PanelBuild
from risjax.radio.radio import Radio
from risjax.radio.terminals import Terminals, common_panel, settable


class PanelSize(NamedTuple):
    """The answer of `smallest_panel`.

    Attributes:
        elements: The elements along each side. It is 0 if no RIS is needed, and `None` if no size
            is enough.
        side: The width of that in metres.
        share: The share of the floor that this size reaches, or else that the largest one does.
        reason: Why no size is enough, and what would help.
    """

    elements: int | None
    side: float | None
    share: float
    reason: str | None


@checked(on_host, budget_defaults, possible_heights, ignored_by_budget)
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
    """Find the least n for which RISs of n × n elements bring a share of the floor to an SNR.

    It runs on the host. The panels stay where they are, and plates and reflectors as they are.

    Args:
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        panels: The J RIS panels, or `None` for none.
        radio: The arrays, the channel model and the other radio settings.
        threshold_db: The SNR to reach, in dB.
        share: The share of the free floor, or of its zones, that must reach it, from 0 to 1.
        ceiling: The height of the ceiling in metres, if the panels must fit under it.
        station: The only base station to count, from 0. By default each cell takes its best.
        user_height: The height of the users' antennas in metres.
        grid: The number of grid cells along both sides of the room, or (columns, rows).

    Returns:
        A `PanelSize`.
    """
    require_range("share", share, 0, 1)
    if ceiling is not None:
        require_range("ceiling", ceiling, 0, limits.SCENE_METRES)
    system, room = resolve(radio, room), keep_station(room, station)
    bare = bare_map(room, system, user_height, grid)[0]
    return smallest_over(
        bare, room, panels or no_panels(), system, threshold_db, share, ceiling, user_height
    )


def smallest_over(
    bare: SnrMap,
    room: Room,
    panels: Panels,
    system: System,
    threshold_db: float,
    share: float,
    ceiling: float | None,
    user_height: float,
) -> PanelSize:
    """`smallest_panel` over a `bare_map` that is at hand."""
    pitch, rise = element_pitch(common_panel(system.panels, 0), system.spectrum).tolist()
    is_ris = settable(system.panels, len(panels.mask))
    if system.ris_to_ris and is_ris.sum() > 1:
        remark("the smallest RIS is sought for paths over one RIS, and ignores ris_to_ris")
    system = system.replace(ris_to_ris=False)
    weights, room = exact_weights(room, bare.free), in_fixed_sizes(room, system)

    def mapped(n: int, least_db: float) -> SnrMap:
        if not n and is_ris.all():
            return bare
        some = panels if n else panels._replace(mask=panels.mask & ~is_ris)

        def sized(build: PanelBuild) -> PanelBuild:
            return build if build.is_fixed else build.replace(elements=(max(n, 1),) * 2)

        builds = Terminals(sized(system.panels.usual), tuple(map(sized, system.panels.own)))
        return with_panels(bare, room, some, system.replace(panels=builds), user_height, least_db)

    @functools.cache
    def reached(n: int, threshold_db: float = threshold_db) -> float:
        return exact_share(mapped(n, threshold_db), threshold_db, weights)

    def is_enough(n: int) -> bool:
        return reaches(reached(n), share)

    largest, bound = math.isqrt(limits.PANEL_ELEMENTS), "the most that risjax takes"
    heights = panels.position[panels.mask & is_ris, 2]
    if ceiling is not None and len(heights):
        fitting = max(0, int(2 * jnp.minimum(heights, ceiling - heights).min() / rise))
        if fitting < largest:
            largest, bound = fitting, "the most that fit between floor and ceiling"
    if is_enough(0):
        return PanelSize(0, 0.0, reached(0), None)
    if is_enough(largest):
        n = bisect.bisect_left(range(largest), True, key=is_enough)
        return PanelSize(n, n * pitch, reached(n), None)

    in_sight, traced = reached(1, -math.inf), not by_sight(system)
    reach = "has any path" if traced else "has a line of sight, directly or through a RIS"
    if not len(heights):
        reason = "there is no RIS panel to size; place some first"
    elif not reaches(in_sight, share):
        reason = f"only {_percent(in_sight)} of the floor {reach}; add RIS panels, or move them"
    else:
        reason = (
            f"{largest} x {largest} elements ({100 * largest * pitch:.0f} cm), {bound}, reach only "
            f"{_percent(reached(largest))}; raise the power or the antennas' gains, or add a RIS"
        )
    return PanelSize(None, None, reached(largest), reason)


def _percent(share: float) -> str:
    """Rounded down, so that a share that falls short never reads as the wanted one."""
    return f"{math.floor(1000 * share) / 10}%"
