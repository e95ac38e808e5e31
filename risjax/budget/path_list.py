"""Each user's paths, one by one, to read and to draw."""

from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from risjax.budget.fresnel_zones import remark_on_narrow_reflectors, suspects
from risjax.budget.powers import direct_paths, needs_paths
from risjax.budget.settling import remark_on_users
from risjax.channels.arrays import station_array, user_array
from risjax.channels.defaults import budget_defaults, for_budget
from risjax.channels.each import any_user, station_radio, user_radios
from risjax.channels.free_space import friis
from risjax.channels.models import ignored_by_budget
from risjax.channels.paths import Paths
from risjax.channels.polarizations import of_station, of_user
from risjax.channels.propagation import model_of
from risjax.channels.radio import Radio
from risjax.channels.traced import BUDGET_PATHS, link_effort, make_ends
from risjax.channels.weighing import weighed
from risjax.checks.arrays import on_host
from risjax.checks.calls import checked
from risjax.checks.values import Station
from risjax.compute.programs import program
from risjax.compute.styles import is_tracing
from risjax.geometry.positions import Users, possible_heights
from risjax.geometry.room import Room, serving_first
from risjax.geometry.sight import are_inside, live_stations
from risjax.names import BEST
from risjax.tracing.heights import Profile, profile_of
from risjax.tracing.interactions import Interactions, interactions, tell
from risjax.tracing.links import spread_over, trace_link
from risjax.tracing.rays import Ray, follow, mirrors_of
from risjax.tracing.surfaces import make_surfaces

_SUSPECTS = 4


@dataclass(frozen=True)
class RayPath:
    """One path from a base station to a user, between one antenna at each end.

    Attributes:
        length_m: Its length in metres.
        gain_db: Its gain, with the free-space loss and the antennas' patterns and polarisations.
        phase: Its phase in radians, that of its length included.
        kinds: Its interactions in the order of travel. R is a reflection, T a transmission, and S
            whatever turns a path that your own `Propagation` adds.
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

    def from_station(b: Any) -> list[tuple[float, list[RayPath]]]:
        serving, own = serving_first(room, b), station_radio(radio, room, b)
        gain = 10 ** (float(np.asarray(own.station_gain_dbi)) / 10)
        found = _paths(serving, np.asarray(users), own)
        return [(gain * sum(10 ** (x.gain_db / 10) for x in paths), paths) for paths in found]

    each = map(from_station, range(len(room.stations)) if station == BEST else [station])
    found = [max(offers, key=itemgetter(0))[1] for offers in zip(*each, strict=True)]
    remark_on_users(found, radio)
    return found


def remark_on_paths(room: Room, users: Any, radio: Radio, station: int) -> None:
    """The remarks of `user_paths`, without its checks."""
    radio = station_radio(radio, room, station).replace(surface=None)
    remark_on_users(_paths(serving_first(room, station), np.asarray(users), radio), radio)


def narrow_reflectors(room: Room, users: Any, radio: Radio, station: Any = 0, **_: Any) -> None:
    """For `checked`: the remark of `user_paths`, for which only a few users are traced."""
    if not model_of(radio)._traces or not radio.reflections or is_tracing():
        return
    for b in range(len(room.stations)) if station == BEST else [station]:
        serving = serving_first(room, b)
        start, wavelength = np.asarray(serving.stations)[0], float(radio.wavelength)
        some = suspects(serving, start, np.asarray(users), wavelength)[:_SUSPECTS]
        _paths(serving, some, any_user(station_radio(radio, room, b)))


def _paths(room: Room, users: np.ndarray, radio: Radio) -> list[list[RayPath]]:
    radio = for_budget(radio).replace(each_panel=())
    start, wavelength = np.asarray(room.stations[0], float), float(radio.wavelength)

    def paths_to(user: Any, radio: Radio) -> list[RayPath]:
        amplitudes, lengths, legs, stories = jax.device_get(_found(room, user, radio))
        told = stories[1].length.size if stories else 1

        def path(i: int) -> RayPath:
            story = stories and i < told and jax.tree.map(lambda x: x[..., i], stories)
            kinds, between = tell(*story) if story else ("", [])
            if i >= told:
                kinds, between = "S", [start + _bounce(legs[i], user - start)]
            turned = np.exp(
                1j * np.angle(amplitudes[i]) - 2j * np.pi * float(lengths[i]) / wavelength
            )
            gain_db, points = 20 * np.log10(abs(amplitudes[i])), np.array([start, *between, user])
            return RayPath(
                float(lengths[i]), float(gain_db), float(np.angle(turned)), kinds, points
            )

        return [path(i) for i in np.argsort(-abs(amplitudes), stable=True) if amplitudes[i] != 0]

    found = list(map(paths_to, users, user_radios(radio, len(users))))
    any(remark_on_narrow_reflectors(room, paths, wavelength) for paths in found)  # the first only
    return found


def _bounce(leg: np.ndarray, line: np.ndarray) -> np.ndarray:
    """Where a path that leaves along `leg`, and is as long, would turn once to reach `line`."""
    return leg * (leg @ leg - line @ line) / max(2 * leg @ (leg - line), 1e-9)


@program()
def _found(room: Room, user: Float[Array, " 3"], radio: Radio) -> tuple[Any, ...]:
    """The amplitudes, lengths and legs of one user's paths, and the traced ones' stories."""
    station = room.stations[0]
    paths, stories = _traced(room, user, radio) if model_of(radio)._traces else (None, None)
    if paths is None or needs_paths(radio):
        paths = jax.tree.map(lambda x: x[0], direct_paths(room, station, user[None], radio))
    else:
        paths = weighed(station_array(radio), user_array(radio), paths)
    exists = live_stations(room)[0] & are_inside(room, user[None])
    return paths.gain * friis(radio, paths.length) * exists, paths.length, paths.leg, stories


def _traced(
    room: Room, user: Array, radio: Radio
) -> tuple[Paths, tuple[Interactions, Ray, Profile]]:
    surfaces = make_surfaces(room, radio.carrier_ghz)
    positions = jnp.stack([room.stations[0], user])
    ends = make_ends(room, positions, 0 * positions[:, :2])
    both = (of_station(radio), of_user(radio))
    start, end = (ends.at(i)._replace(polarization=both[i]) for i in (0, 1))
    found = trace_link(surfaces, start, end, link_effort(radio, BUDGET_PATHS))
    mirrors = mirrors_of(surfaces, found.chains)
    ray = follow(mirrors, start.place, spread_over(end.place, found.chains), surfaces.slack)
    paths = Paths(found.leg, found.gain, jnp.zeros(()), found.mirror)
    return paths, (interactions(surfaces, mirrors, ray), ray, profile_of(mirrors, ray))
