"""Each user's paths, one by one, to read and to draw."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from risjax.budget.fresnel_zones import remark_on_narrow_reflectors
from risjax.budget.settling import remark_on_users
from risjax.channels.advice import ignored_by_budget
from risjax.channels.arrays import station_array
from risjax.channels.defaults import budget_defaults
from risjax.channels.free_space import friis
from risjax.channels.paths import Paths
from risjax.channels.sites import Sites
from risjax.channels.system import System, resolve
from risjax.channels.weighing import with_user_patterns
from risjax.checks.arrays import on_host
from risjax.checks.calls import checked
from risjax.checks.user_functions import own_kinds
from risjax.checks.values import Station
from risjax.compute.batching import pick
from risjax.compute.effort import with_effort
from risjax.compute.programs import kernel
from risjax.errors import require_range
from risjax.geometry.padding import only_station
from risjax.geometry.positions import Users, possible_heights
from risjax.geometry.room import Panels, Room, no_panels, serving_first
from risjax.geometry.sight import are_inside, live_stations
from risjax.names import BEST
from risjax.radio.radio import Radio
from risjax.tracing.march import tell

_DB = 10 / math.log(10)  # in a factor of e of power
_USERS_A_SIZE = 4


@dataclass(frozen=True)
class RayPath:
    """One path from a base station to a user, between one antenna at each end.

    Attributes:
        length_m: Its length in metres.
        gain_db: Its gain, with the free-space loss and the antennas' patterns and polarisations.
        phase: Its phase in radians, that of its length included.
        kinds: Its interactions in the order of travel. R is a reflection, T a transmission, D a
            diffraction, and S whatever turns a path that your own `Propagation` adds.
        points: [2 + len(kinds), 3] the base station, each interaction and the user, in metres.
    """

    length_m: float
    gain_db: float
    phase: float
    kinds: str
    points: np.ndarray


@checked(on_host, budget_defaults, possible_heights, ignored_by_budget)
def user_paths(
    room: Room, users: Users, radio: Radio, *, station: Station = BEST
) -> list[list[RayPath]]:
    """List the paths behind the direct link of `link_budget`. It runs on the host.

    Args:
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        users: [K, 3] user positions in metres, or [K, 2] for a height of 1 m.
        radio: The arrays, the channel model and the other radio settings.
        station: The base station that serves, counted from 0, or "best" to give each user the one
            whose paths bring it the most power.

    Returns:
        For each user, a list of `RayPath`, the strongest first.

    >>> room = rj.make_room([[0, 0], [10, 0], [10, 10], [0, 10]], [[5, 5, 3]])
    >>> paths = rj.user_paths(room, [[5, 5]], rj.Radio(channel="physical"))
    >>> [(path.kinds, path.length_m) for path in paths[0]]
    [('', 2.0)]
    """
    system, numbers = resolve(radio, room), stations_meant(room, station)

    def power(offer: tuple[int, list[RayPath]]) -> float:
        return total_gain_db(offer[1]) + float(np.asarray(system.stations.at(offer[0]).gain_dbi))

    def listed(number: int) -> list[list[RayPath]]:
        sites = sites_on_host(room, None, np.asarray(users), system, number)
        hops, stories = system.propagation._find_apart(sites)
        return listed_paths(sites, hops.direct, stories[: len(users)])

    each = [*map(listed, numbers)] if len(users) else []
    offers = (zip(numbers, paths, strict=True) for paths in zip(*each, strict=True))
    found = [max(some, key=power)[1] for some in offers]
    remark_on_paths(room, found, system)
    return found


def stations_meant(room: Room, station: Any) -> list[int]:
    if station == BEST:
        return list(range(len(room.stations)))
    require_range("station", station, 0, len(room.stations) - 1)
    return [station]


def total_gain_db(paths: Sequence[RayPath]) -> float:
    """Their powers together, or -inf."""
    return float(np.logaddexp.reduce([path.gain_db / _DB for path in paths])) * _DB


def remark_on_paths(room: Room, users: Sequence[Sequence[RayPath]], system: System) -> None:
    wavelength = float(system.spectrum.wavelength)
    any(remark_on_narrow_reflectors(room, paths, wavelength) for paths in users)  # the first only
    remark_on_users(users, system)


def sites_on_host(
    room: Room, panels: Panels | None, users: np.ndarray, system: System, station: int
) -> Sites:
    """Of one base station. Copies of the last user let a scene keep its programs as it grows."""
    room = serving_first(room, station) if own_kinds(system) else only_station(room, station)
    users = users[np.arange(len(users) + -len(users) % _USERS_A_SIZE).clip(max=len(users) - 1)]
    origin, build = np.asarray(room.stations)[0], system.stations.at(station)
    sites = system.sites(room, panels or no_panels(), users, build, origin)
    return sites if panels else sites.without_panels()


def listed_paths(sites: Sites, direct: Paths, stories: list[Any]) -> list[list[RayPath]]:
    """For each user with `stories`, from what `_find_apart` gave."""
    start, wavelength = np.asarray(sites.origin, float), float(sites.spectrum.wavelength)

    def paths_to(
        stories: Any, user: Any, amplitudes: Any, lengths: Any, legs: Any
    ) -> list[RayPath]:
        told = [(story, i) for story in stories for i in range(story.log.shape[1])]

        def path(i: int) -> RayPath:
            kinds, between = (
                tell(pick(told[i][0], (..., told[i][1]))) if i < len(told) else ("", [])
            )
            if i >= max(len(told), 1):
                kinds, between = "S", [start + _bounce(legs[i], user - start)]
            turned = np.exp(
                1j * np.angle(amplitudes[i]) - 2j * np.pi * float(lengths[i]) / wavelength
            )
            gain_db, points = 20 * np.log10(abs(amplitudes[i])), np.array([start, *between, user])
            return RayPath(
                float(lengths[i]), float(gain_db), float(np.angle(turned)), kinds, points
            )

        return [path(i) for i in np.argsort(-abs(amplitudes), stable=True) if amplitudes[i] != 0]

    with with_effort("none"):
        found = jax.device_get((sites.users, *_amplitudes(sites.without_panels(), direct)))
    return list(map(paths_to, stories, *found))


def _bounce(leg: np.ndarray, line: np.ndarray) -> np.ndarray:
    """Where a path that leaves along `leg`, and is as long, would turn once to reach `line`."""
    return leg * (leg @ leg - line @ line) / max(2 * leg @ (leg - line), 1e-9)


@kernel()
def _amplitudes(sites: Sites, direct: Paths) -> tuple[Array, Array, Array]:
    """[K, P] with the lengths and the legs."""
    paths = with_user_patterns(sites, station_array(sites.station, sites.spectrum), direct)
    exists = live_stations(sites.room)[:1] & are_inside(sites.room, sites.users)
    amplitudes = paths.gain * friis(sites.spectrum, paths.length) * exists[:, None]
    return amplitudes, paths.length, paths.leg
