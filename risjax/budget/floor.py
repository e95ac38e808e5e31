"""The budget of a whole floor, which `risjax budget` prints once, and `compare` side by side."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from risjax.activity import doing
from risjax.budget.link_budget import LinkBudget, best_station, budget_of, found_apart
from risjax.budget.path_list import (
    RayPath,
    listed_paths,
    remark_on_paths,
    sites_on_host,
    stations_meant,
)
from risjax.budget.radio_map import (
    SnrMap,
    exact_share,
    sinr_maps,
    with_panels,
)
from risjax.budget.scope import keep_station
from risjax.budget.sharing import KeptMaps, in_fixed_sizes
from risjax.budget.sizing import PanelSize, smallest_over
from risjax.channels.advice import ignored_by_map
from risjax.channels.defaults import budget_defaults
from risjax.channels.link import UNSERVED
from risjax.channels.system import System, resolve
from risjax.checks.values import GridSize
from risjax.compute.effort import unoptimised_if, with_effort
from risjax.compute.threads import started
from risjax.geometry.room import Panels, Room
from risjax.geometry.zones import exact_weights
from risjax.names import BEST
from risjax.radio.radio import Radio

_SHORT = 2**17  # users times elements, whose budgets are sooner run than optimised


class FloorBudget(NamedTuple):
    room: Room
    """With only those base stations on that count."""
    panels: Panels
    system: System
    user_height: float
    snr: SnrMap
    bare: SnrMap
    """Without the panels."""
    sinr: tuple[SnrMap, SnrMap] | None
    """The same two with interference, if the radio has that."""
    reflections: int | None
    """The number that the map traced."""
    users: LinkBudget
    paths: list[list[RayPath]]
    stations: list[int | None]
    """Each user's, or `None` if none reaches it."""

    @property
    def weights(self) -> np.ndarray:
        """Of the cells, by the room's zones."""
        return exact_weights(self.room, self.snr.free)

    def share(self, floor: SnrMap, threshold_db: float) -> float:
        return exact_share(floor, threshold_db, self.weights)

    def smallest_panel(self, threshold_db: float, share: float, ceiling: float) -> PanelSize:
        doing("Sizing the RIS")
        scene = self.bare, self.room, self.panels, self.system
        with with_effort("light"):  # as the map was, whose program it shares
            return smallest_over(*scene, threshold_db, share, ceiling, self.user_height)


def judge(
    room: Room,
    panels: Panels,
    users: Any,
    radio: Radio,
    *,
    station: int | None,
    user_height: float,
    grid: GridSize,
    kept: KeptMaps | None = None,
) -> FloorBudget:
    """On the host, for one `station` or for all. The users' programs compile beside the map's."""
    radio, room = budget_defaults(radio, room).values()
    ignored_by_map(radio, room=room, panels=panels, grid=grid)
    system, kept = resolve(radio, room), kept or KeptMaps()
    padded, serving = in_fixed_sizes(room, system), BEST if station is None else station
    chosen = keep_station(padded, station)
    doing("Making the radio map")
    with with_effort("light"):
        of_users = started(partial(_of_users, padded, panels, np.asarray(users), system, serving))
        bare, _, settling = kept.bare_map(chosen, system, user_height, grid)
        snr, sinr = with_panels(bare, chosen, panels, system, user_height), None
        if radio.interference:
            sinr = sinr_maps(padded, panels, system, station, user_height, grid, kept.bare_map)
    doing("Finding the users' paths")
    budget, paths, stations = of_users.result()
    if paths:
        remark_on_paths(room, paths, system)
    snr, bare, sinr = jax.device_get((snr, bare, sinr))
    traced = settling and int(settling.reflections)
    given = keep_station(room, station), panels, system, user_height
    return FloorBudget(*given, snr, bare, sinr, traced, budget, paths, stations)


def _of_users(
    room: Room, panels: Panels, users: np.ndarray, system: System, station: Any
) -> tuple[LinkBudget, list[list[RayPath]], list[int | None]]:
    """Each link is traced once, for both its budget and its list."""
    if not len(users):
        return LinkBudget._make(np.zeros((4, 0))), [], []
    elements = sum(math.prod(x.elements) for x in system.panels.first(len(panels.mask)))
    numbers, budgets, listed = stations_meant(room, station), [], []
    for number in numbers:
        sites = sites_on_host(room, panels, users, system, number)
        found, stories = found_apart(system.propagation, sites)
        with unoptimised_if(len(users) * elements <= _SHORT):
            budgets.append(jax.device_get(budget_of(system, sites, found)))
        listed.append(listed_paths(sites, found.hops.direct, stories[: len(users)]))
    budget, best = best_station(jax.tree.map(lambda *x: np.stack(x)[:, : len(users)], *budgets))
    paths = [listed[b][k] for k, b in enumerate(best.tolist())]
    is_reached = budget.routes != UNSERVED
    return (
        budget,
        paths,
        [numbers[b] if ok else None for b, ok in zip(best.tolist(), is_reached, strict=True)],
    )
