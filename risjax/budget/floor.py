"""The budget of a whole floor, which `risjax budget` prints once, and `compare` side by side."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from risjax.activity import doing
from risjax.budget.link_budget import LinkBudget, user_budgets
from risjax.budget.path_list import (
    RayPath,
    listed_paths,
    remark_on_paths,
    stations_meant,
    total_gain_db,
)
from risjax.budget.radio_map import (
    SnrMap,
    exact_share,
    keep_station,
    sinr_maps,
    with_panels,
)
from risjax.budget.sharing import KeptMaps, in_fixed_sizes
from risjax.budget.sizing import PanelSize, smallest_over
from risjax.channels.advice import ignored_by_map
from risjax.channels.defaults import budget_defaults
from risjax.channels.link import UNSERVED
from risjax.channels.system import System, resolve
from risjax.checks.values import GridSize
from risjax.compute.batching import pick
from risjax.compute.effort import unoptimised_if, with_effort
from risjax.compute.threads import started
from risjax.geometry.room import Panels, Room
from risjax.geometry.zones import exact_weights
from risjax.names import BEST
from risjax.radio.radio import Radio

_USERS_A_SIZE = 4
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
        kept.prepare(chosen, system, user_height, grid)
        of_users = started(partial(_of_users, padded, panels, np.asarray(users), system, serving))
        bare, reflections = kept.bare_map(chosen, system, user_height, grid)
        snr, sinr = with_panels(bare, chosen, panels, system, user_height), None
        if radio.interference:
            sinr = sinr_maps(padded, panels, system, station, user_height, grid, kept.bare_map)
    doing("Finding the users' paths")
    budget, paths, stations = of_users.result()
    if paths:
        remark_on_paths(room, paths, system)
    snr, bare, sinr = jax.device_get((snr, bare, sinr))
    traced = None if reflections is None else int(reflections)
    given = keep_station(room, station), panels, system, user_height
    return FloorBudget(*given, snr, bare, sinr, traced, budget, paths, stations)


def _of_users(
    room: Room, panels: Panels, users: np.ndarray, system: System, station: Any
) -> tuple[LinkBudget, list[list[RayPath]], list[int | None]]:
    """The listed paths give the direct links, so these are traced only once."""
    if not len(users):
        return LinkBudget._make(np.zeros((4, 0))), [], []
    listed = {b: listed_paths(room, users, system, b) for b in stations_meant(room, station)}
    direct_db = np.array([[*map(total_gain_db, paths)] for paths in listed.values()], np.float32)
    # Copies of the last user let a scene keep its program as users are added.
    some = np.arange(len(users) + -len(users) % _USERS_A_SIZE).clip(max=len(users) - 1)
    with unoptimised_if(
        len(users) * sum(math.prod(x.elements) for x in system.panels.first(len(panels.mask)))
        <= _SHORT
    ):
        found = user_budgets(room, panels, users[some], system, station, direct_db[:, some])
    budget, best = pick(jax.device_get(found), slice(len(users)))
    paths = [listed[b][k] for k, b in enumerate(best.tolist())]
    is_reached = budget.routes != UNSERVED
    return (
        budget,
        paths,
        [b if ok else None for b, ok in zip(best.tolist(), is_reached, strict=True)],
    )
