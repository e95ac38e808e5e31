"""Placement in one building: any method, a proof, the fewest panels, base stations too."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from risjax import limits
from risjax.activity import doing
from risjax.budget.radio_map import by_sight
from risjax.channels.advice import ignored_by_budget
from risjax.channels.defaults import budget_defaults
from risjax.channels.system import resolve
from risjax.checks.arrays import on_host
from risjax.checks.calls import checked
from risjax.checks.registry import METHOD, Method
from risjax.checks.values import GridSize, Seed
from risjax.compute.batching import fetch_rows
from risjax.compute.programs import kernel
from risjax.errors import InputError, remark, require_range
from risjax.geometry.coverage import exact_coverage, reaches
from risjax.geometry.padding import pad_room
from risjax.geometry.positions import Points, possible_heights
from risjax.geometry.raster import GRID
from risjax.geometry.room import USER_HEIGHT, Panels, Room, no_panels, with_user_height
from risjax.geometry.sight import are_inside
from risjax.geometry.zones import MOST_COPIES
from risjax.learning.networks import Network
from risjax.placement.building import compact_choices, present, wall_mounts, with_tangents
from risjax.placement.candidates import MOUNT_STEP, tangent_candidates
from risjax.placement.goals import floor_in_sight, floor_over, users_served
from risjax.placement.methods import FULL_SEARCH, OPTIMAL, Search
from risjax.placement.search import (
    Choices,
    can_enumerate,
    full_search,
    greedy,
    local_optimum,
    require_enumerable,
)
from risjax.radio.radio import Radio
from risjax.solvers.placers import make_placer
from risjax.solvers.stations import Aim, with_new_stations

TIME_LIMIT = 20.0

_local_optimum: Any = kernel("count")(local_optimum)
_are_inside = kernel()(are_inside)


class Placement(NamedTuple):
    """The answer of `plan_placement`.

    Shares run from 0 to 1. With an SNR threshold, they are of the floor that reaches it. In a
    room with zones, they are weighted shares of those.

    Attributes:
        room: The room, with the new base stations if any were placed.
        panels: The new RIS panels. They are fewer than asked for if there are too few candidates.
        candidates: The places that the method chose from, or Q* if it uses no list.
        coverage: The coverage with the new panels.
        direct: The coverage by base stations alone.
        reachable: The coverage with a RIS at every candidate.
        coverage_bound: For "optimal", a coverage that no choice of as many candidates exceeds. It
            equals `coverage` if the answer is proved best. Nothing is proved of a placement with
            new base stations, since those come from a local search.
        fewest_proved: For "optimal" with a target that was met, whether one panel fewer provably
            misses it.
    """

    room: Room
    panels: Panels
    candidates: Panels
    coverage: float
    direct: float
    reachable: float
    coverage_bound: float | None = None
    fewest_proved: bool | None = None


def _heights(users: Any, **others: Any) -> None:
    possible_heights(users=users if np.shape(users)[1:] == (3,) else None, **others)


@checked(on_host, _heights)
def plan_placement(
    room: Room,
    count: int | None = None,
    *,
    method: Method = "optimal",
    panels: Panels | None = None,
    target: float | None = None,
    stations: int | None = None,
    threshold_db: float | None = None,
    grid: GridSize = GRID,
    step: float | None = None,
    time_limit: float = TIME_LIMIT,
    network: Network | None = None,
    radio: Radio | None = None,
    snr_db: float | None = None,
    seed: Seed = 0,
    user_height: float | None = None,
    users: Points | None = None,
    add_stations: int | None = None,
) -> Placement:
    """Place RIS panels in one building. It runs on the host; see `make_placer` for `jit`.

    Args:
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        count: The number of RIS panels to add or, with a `target`, the most that may be added.
        method: The placement method. It is "optimal", "full-search", "greedy", "max-rate",
            "supervised", "unsupervised", "learned", "learned-rate", "custom", "random", or your own
            function `f(key, room, count) -> Panels`. "optimal" also proves its answer.
        panels: The RIS panels that the room has already.
        target: A coverage from 0 to 1, to be reached with the fewest panels.
        stations: Place this many base stations too, in place of the room's own.
        threshold_db: Count the floor whose SNR reaches this many dB under the link budget of
            `radio`, and not the floor with a line of sight.
        grid: The number of grid cells along both sides of the room, or (columns, rows).
        step: The distance in metres between the wall positions of "optimal"; by default 0.1, or a
            cell if that is wider.
        time_limit: The seconds that the proof may take. What stays unproved shows as a gap.
        network: Weights to use in place of the shipped ones.
        radio: The radio for `threshold_db` and for "max-rate".
        snr_db: The SNR P/N₀ in dB that "max-rate" places for.
        seed: The seed of "random", "max-rate" and your own method.
        user_height: The height of the users' antennas in metres; by default 1.
        users: [K, 3] users to serve in place of the floor, or [K, 2] at `user_height`. Shares are
            then of them.
        add_stations: Place this many more base stations, and leave the room's own where they are.
            They have the radio's own hardware. Like `stations`, they follow `threshold_db`.

    Returns:
        A `Placement`.

    >>> square = [[0, 0], [10, 0], [10, 10], [0, 10]]
    >>> room = rj.make_room(square, [[5, 5]], walls=[[[7, 3], [7, 7]]])
    >>> placement = rj.plan_placement(room, target=0.99, method="greedy", grid=32)
    >>> len(placement.panels.mask), placement.coverage >= 0.99
    (1, True)
    """
    search = METHOD.find(method)
    moves_stations = (stations, add_stations) != (None, None)
    count = 0 if moves_stations and (count, target) == (None, None) else count
    most = _checked_count(count, search, target, threshold_db)
    if step is not None:
        require_range("step", step, 1e-3, limits.SCENE_METRES)
    require_range("time_limit", time_limit, 0, 10**6)
    panels = no_panels() if panels is None else panels
    link, room = radio or Radio(), with_user_height(room, user_height)
    height = USER_HEIGHT if user_height is None else user_height
    if users is not None:
        require_range("the number of users", len(users), 1, limits.USERS)
        users = jnp.asarray(
            np.pad(users, ((0, 0), (0, 3 - users.shape[1])), constant_values=height)
        )
        if moves_stations or not _is_search(search):
            raise InputError(
                "only 'optimal', 'full-search' and 'greedy' place for given users, and no base "
                "station; for the rest, draw zones round the users"
            )
        for k in np.flatnonzero(~np.asarray(_are_inside(room, users))):
            raise InputError(f"users[{k}]: is off the free floor; move it into the room")
    elif room.zones is not None:
        exact_coverage(room, no_panels(), grid)  # which refuses a zone without a cell
        if room.zones.copies > MOST_COPIES:
            remark(
                "the zones' weights are too far apart for a search, so its choice and its shares "
                "overrate the lightest zones; `budget` and `coverage` give the exact shares"
            )
    if moves_stations:
        aim = Aim(link, threshold_db, panels, count or 0, grid, height)
        room = with_new_stations(room, stations, add_stations, aim)
    given = room
    if threshold_db is not None:
        link, room = budget_defaults(link, room).values()
        served = {"grid": grid} if users is None else {"users": users}
        ignored_by_budget(link, room=room, panels=panels, **served)
    room, system = pad_room(room), resolve(link, room)
    if users is not None:
        goal = users_served(threshold_db, room, panels, system, users)
    elif threshold_db is not None:
        goal = floor_over(threshold_db, room, panels, system, height, grid)
    else:  # a search's candidates are lit
        goal = floor_in_sight(room, panels, grid, lit_mounts=_is_search(search))
    if not _is_search(search) or network is not None:
        placer = make_placer(
            method,
            given,
            most,
            grid=grid,
            network=network,
            radio=radio,
            snr_db=snr_db,
            user_height=height,
        )
    candidates = tangents = present(tangent_candidates(room))
    among = np.arange(len(tangents.mask))
    if moves_stations and not most and threshold_db is not None:  # each would cost a map
        candidates, among = no_panels(), among[:0]
    elif search is OPTIMAL:
        cell = np.max(np.ptp(room.outline, axis=0) / np.asarray(grid))
        step = max(MOUNT_STEP, cell) if step is None else step
        through_walls = threshold_db is not None and not by_sight(system)
        mounts = wall_mounts(room, step, lit_only=not through_walls)
        candidates, among = with_tangents(mounts, tangents)
    elif search is FULL_SEARCH:
        require_enumerable(len(among), most if target is None else 0, words=1)
    choices = compact_choices(candidates, goal.choose, grid)
    reachable, direct = _with_all(choices), goal.direct() if len(panels.mask) else _share(choices)
    if not _is_search(search):
        chosen = present(placer(jax.random.key(np.uint32(seed)), given, panels))
        possible_heights(given, chosen)
        share = _with_all(compact_choices(chosen, goal.choose, grid))
        return Placement(given, chosen, candidates, share, direct, reachable)
    doing("Choosing among the places")
    proving = search is OPTIMAL and not moves_stations
    deadline = time.monotonic() + time_limit
    best = (
        partial(_proved, choices, among, deadline)
        if search is OPTIMAL
        else partial(_searched, search, choices, among)
    )
    found, fewest = (
        (best(most), None)
        if target is None
        else _fewest(best, choices, most, min(target, reachable))
    )
    proved = fewest if proving and target is not None and reaches(found.coverage, target) else None
    chosen = jax.tree.map(lambda x: x[found.picks[found.picks >= 0]], candidates)
    bound = found.bound if proving else None
    return Placement(given, chosen, candidates, found.coverage, direct, reachable, bound, proved)


class _Found(NamedTuple):
    picks: np.ndarray
    coverage: float
    bound: float


def _is_search(method: Any) -> bool:
    return isinstance(method, Search) or method is OPTIMAL


def _searched(search: Search, choices: Choices, present: np.ndarray, count: int) -> _Found:
    """Padded choices let rooms share their programs, unless the padding makes too many subsets."""
    padded = search is not FULL_SEARCH or can_enumerate(choices, count, effort=0.1)
    picks = np.asarray(_pick(search.pick, choices if padded else _subset(choices, present), count))
    return _Found(picks, _coverage(choices, picks), 1.0)


def _proved(choices: Choices, tangents: np.ndarray, deadline: float, count: int) -> _Found:
    """The best `count` of `choices`, among which `tangents` index the tangent candidates."""
    if count <= 1 or can_enumerate(choices, count, effort=0.1):
        picks = np.asarray(_pick(greedy if count <= 1 else full_search, choices, count))
        return _Found(picks, share := _coverage(choices, picks), share)
    few = _subset(choices, tangents)
    enumerable = len(tangents) and can_enumerate(few, count, effort=0.1)
    best = np.asarray(_pick(full_search, few, count)) if enumerable else None
    starts = [] if best is None else [np.where(best >= 0, tangents[best], -1).astype(np.int32)]
    from risjax.placement.milp import prove  # SciPy's solver is slow to import

    start = np.asarray(_local_optimum(choices, count, starts))
    picks, cells = prove(choices, start, deadline - time.monotonic())
    if (picks < 0).any():  # the program may leave out panels that add nothing
        picks = np.asarray(_local_optimum(choices, count, [picks]))
    return _Found(picks, _coverage(choices, picks), _share(choices, cells))


def _fewest(
    search: Callable[[int], _Found], choices: Choices, most: int, target: float
) -> tuple[_Found, bool]:
    """The fewest panels found that reach `target`, and whether one fewer provably does not.

    The greedy order shows how many are enough; the search then tries fewer and fewer.
    """
    order, slots = np.asarray(_pick(greedy, choices, most)), np.arange(most)
    shares = (_coverage(choices, np.where(slots < n, order, -1)) for n in range(most))
    count = next((n for n, share in enumerate(shares) if reaches(share, target)), most)
    fewer = search(count - 1) if count else None
    if fewer is None or not reaches(fewer.coverage, target):
        return search(count), fewer is None or not reaches(fewer.bound, target)
    while reaches(fewer.coverage, target):
        found, count = fewer, count - 1
        fewer = search(count - 1)
    return found, not reaches(fewer.bound, target)


def _subset(choices: Choices, indices: np.ndarray) -> Choices:
    candidates, views = jax.tree.map(
        lambda x: np.asarray(x)[indices], (choices.candidates, choices.views)
    )
    return Choices(candidates, views, choices.lighting)


@kernel("pick", "count")
def _pick(pick: Callable[[Choices, int], jax.Array], choices: Choices, count: int) -> jax.Array:
    return pick(choices, count)


def _with_all(choices: Choices) -> float:
    return _coverage(choices, np.arange(len(choices.views)))


def _coverage(choices: Choices, picks: np.ndarray) -> float:
    lit = np.bitwise_or.reduce(fetch_rows(choices.views, picks[picks >= 0]))
    return _share(choices, np.bitwise_count(lit).sum())


def _share(choices: Choices, gained: int = 0) -> float:
    return choices.lighting.exact_share(gained)


def _checked_count(
    count: int | None, method: Any, target: float | None, threshold_db: float | None
) -> int:
    if count is None and target is None:
        raise InputError("give a number of RIS panels (--panels), or a coverage (--target)")
    if target is not None and not 0 <= target <= 1:
        raise InputError(f"target is {target:g}, but must be a share from 0 to 1, such as 0.95")
    if threshold_db is not None:
        require_range("threshold_db", threshold_db, -limits.SNR_DB, limits.SNR_DB)
    if not _is_search(method) and (target, threshold_db) != (None, None):
        searches = ", ".join(name for name in METHOD.table if _is_search(METHOD.find(name)))
        raise InputError(f"this method takes no target or SNR threshold; use one of {searches}")
    most = limits.PANELS if count is None else count
    require_range("the number of RIS panels", most, 0, limits.PANELS)
    return most
