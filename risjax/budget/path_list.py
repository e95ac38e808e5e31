"""Each user's paths, one by one, to read and to draw."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from risjax.budget.fresnel_zones import remark_on_narrow_reflectors, suspects
from risjax.channels.free_space import friis
from risjax.channels.models import budget_channel, ignored_by_budget
from risjax.channels.paths import serving_paths
from risjax.channels.physical import physical_paths
from risjax.channels.radio import Radio
from risjax.channels.traced import BUDGET_PATHS, make_ends
from risjax.checks.arrays import on_host
from risjax.checks.calls import checked
from risjax.compute.programs import program
from risjax.compute.styles import is_tracing
from risjax.geometry.plane import length
from risjax.geometry.positions import Users, possible_heights
from risjax.geometry.room import Room, no_panels, serving_first
from risjax.geometry.sight import are_inside, live_stations
from risjax.names import BEST
from risjax.tracing.interactions import Story, story_of, tell
from risjax.tracing.links import End, trace_link
from risjax.tracing.surfaces import make_surfaces

_SUSPECTS = 4


@dataclass(frozen=True)
class RayPath:
    """One path from a base station to a user, between isotropic antennas."""

    length_m: float
    gain_db: float
    phase: float
    """In radians, that of its length included."""
    kinds: str
    """R for each reflection and T for each transmission, in the order of travel."""
    points: np.ndarray
    """[2 + len(kinds), 3] in metres: the base station, where each of those happens, the user."""


@checked(on_host, possible_heights, ignored_by_budget)
def user_paths(room: Room, users: Users, radio: Radio, *, station: int = 0) -> list[list[RayPath]]:
    """For each user, the paths behind `link_budget`'s direct route, the strongest first.

    >>> room = rj.make_room([[0, 0], [10, 0], [10, 10], [0, 10]], [[5, 5, 3]])
    >>> [(path.kinds, path.length_m) for path in rj.user_paths(room, [[5, 5]], rj.Radio())[0]]
    [('', 2.0)]
    """
    return _paths(serving_first(room, station), np.asarray(users), radio)


def narrow_reflectors(room: Room, users: Any, radio: Radio, station: Any = 0, **_: Any) -> None:
    """For `checked`: the remark of `user_paths`, for which only a few users are traced."""
    if radio.channel != "traced" or not radio.reflections or is_tracing():
        return
    for b in range(len(room.stations)) if station == BEST else [station]:
        serving = serving_first(room, b)
        start, wavelength = np.asarray(serving.stations)[0], float(radio.wavelength)
        _paths(serving, suspects(serving, start, np.asarray(users), wavelength)[:_SUSPECTS], radio)


def _paths(room: Room, users: np.ndarray, radio: Radio) -> list[list[RayPath]]:
    find = _traced if budget_channel(radio) == "traced" else _straight
    start, wavelength = np.asarray(room.stations[0], float), float(radio.wavelength)

    def paths_to(user: np.ndarray) -> list[RayPath]:
        amplitudes, lengths, stories = jax.device_get(find(room, user, radio))

        def path(i: int) -> RayPath:
            story = stories and jax.tree.map(lambda x: x[..., i], stories)
            kinds, between = tell(story) if story else ("", [])
            turned = np.exp(
                1j * np.angle(amplitudes[i]) - 2j * np.pi * float(lengths[i]) / wavelength
            )
            gain_db, points = 20 * np.log10(abs(amplitudes[i])), np.array([start, *between, user])
            return RayPath(
                float(lengths[i]), float(gain_db), float(np.angle(turned)), kinds, points
            )

        return [path(i) for i in np.argsort(-abs(amplitudes), stable=True) if amplitudes[i] != 0]

    found = list(map(paths_to, users))
    any(remark_on_narrow_reflectors(room, paths, wavelength) for paths in found)  # the first only
    return found


@program()
def _straight(room: Room, user: Float[Array, " 3"], radio: Radio) -> tuple[Array, Array, Any]:
    line = serving_paths(physical_paths, room, no_panels(), user[None], radio).direct
    return (friis(radio, length(line.leg)) * line.mask)[0], length(line.leg)[0], None


@program()
def _traced(room: Room, user: Float[Array, " 3"], radio: Radio) -> tuple[Array, Array, Story]:
    surfaces, positions = (
        make_surfaces(room, radio.carrier_ghz),
        jnp.stack([room.stations[0], user]),
    )
    ends = map(End, *make_ends(room, positions, 0 * positions[:, :2]))
    start, end = ends
    found = trace_link(surfaces, start, end, radio.reflections, radio.max_paths or BUDGET_PATHS)
    exists = live_stations(room)[0] & are_inside(room, user[None])
    amplitudes = found.gain.whole() * friis(radio, length(found.leg)) * exists
    return (
        amplitudes,
        length(found.leg),
        story_of(surfaces, start, end, radio.reflections, found.chains),
    )
