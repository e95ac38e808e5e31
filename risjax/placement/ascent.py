"""Placement by gradient ascent on a smooth objective, judged by the hard one."""

from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from risjax import limits
from risjax.channels.arrays import element_pitch
from risjax.channels.system import resolve
from risjax.checks import values
from risjax.checks.arrays import Key
from risjax.checks.calls import checked
from risjax.checks.user_functions import explaining, require_gradient
from risjax.checks.values import GridSize, Name
from risjax.compute import loops
from risjax.compute.batching import concatenated, each
from risjax.compute.meshes import on_any_mesh
from risjax.compute.programs import kernel
from risjax.errors import InputError, require_choice, require_range
from risjax.geometry.coverage import coverage
from risjax.geometry.plane import dot, length, squared_distance
from risjax.geometry.positions import possible_heights
from risjax.geometry.raster import GRID
from risjax.geometry.room import Panels, Room, ceiling, no_panels
from risjax.geometry.sampling import random_users
from risjax.geometry.sight import live_stations
from risjax.placement.candidates import distances_of, face_length, faces, mounts_at
from risjax.radio.radio import Radio
from risjax.settings import OWN_KEYS

_MOVES = "panels", "heights", "tilts", "stations"
_LEARNING_RATE = 0.025  # of the room's size, its height or a right angle
_SOFTNESS = 0.03, 0.008  # of the room's size, at the first step and at the last
_SOFT_GRID = 48
_STEPS_A_SCORE = 4
_DRAWS = 64  # random layouts, of which the best is one start
_APART = 0.01  # metres between point panels


class Layout(NamedTuple):
    """The answer of `optimize_placement`.

    Attributes:
        room: The room, with its base stations where they ended.
        panels: The RIS panels where they ended.
        radio: The radio, with each panel's tilt in `each_panel` if tilts were moved.
        score: The hard measure there. Under `jit` it is NaN if a gradient was, which is otherwise
            an error.
        start: The hard measure of what was given, which `score` is never below.
    """

    room: Room
    panels: Panels
    radio: Radio
    score: Float[Array, ""]
    start: Float[Array, ""]


class _Place(NamedTuple):
    """What moves, in units of the room's size, its height and a right angle."""

    panels: Float[Array, " J"]
    heights: Float[Array, " J"]
    tilts: Float[Array, " J"]
    stations: Float[Array, "B 2"]


def _optimizer(name: str, value: Any) -> Any:
    is_one = isinstance(value, optax.GradientTransformation)
    return value if is_one else values.refuse(name, value, "an optimiser, such as optax.adam(0.02)")


@checked(possible_heights)
def optimize_placement(
    key: Key,
    room: Room,
    panels: Panels | None,
    objective: Callable[[Room, Panels, Radio, Any], Any] | None = None,
    *,
    move: Sequence[Name] = ("panels",),
    radio: Radio | None = None,
    steps: int = 60,
    starts: int = 1,
    softness: tuple[float, float] | None = None,
    optimizer: Annotated[Any, _optimizer] | None = None,
    grid: GridSize = GRID,
) -> Layout:
    """Move RIS panels and base stations up the gradient of a smooth objective.

    Every few steps the layout is scored by the hard measure, and the best one is kept. It works
    under `jit` and `vmap`.

    Args:
        key: A JAX random key, such as `jax.random.key(0)`, for the further starts.
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        panels: The J RIS panels to start from, or `None` for none. Absent ones stay absent.
        objective: Your JAX function `f(room, panels, radio, softness) -> number` to raise. It gets
            a softness in metres for the gradient, and 0.0 for the hard measure. By default it is
            `coverage`.
        move: Any of "panels" along the walls, their "heights" and "tilts", and the "stations" over
            the floor.
        radio: The radio that the objective gets. Its RIS size keeps panels under the ceiling.
        steps: The number of gradient steps from each start.
        starts: The number of starts. The first is the given layout, and each other is the best of
            64 random ones.
        softness: The softness in metres at the first step and at the last; by default 3% and 0.8%
            of the room's longer side.
        optimizer: An optax optimiser, whose steps are in units of that side, of the room's height
            and of a right angle. By default it is Adam, from 0.025 down to zero.
        grid: The grid on which the default objective is scored.

    Returns:
        A `Layout`.
    """
    for name in move:
        require_choice("move", name, _MOVES)
    require_range("steps", steps, 1, limits.ASCENT_STEPS)
    require_range("starts", starts, 1, limits.RESTARTS)
    for metres in softness or ():
        require_range("softness", metres, 1e-4, limits.SCENE_METRES)
    panels = panels or no_panels()
    if not move or not (len(panels.mask) or "stations" in move):
        raise InputError("nothing can move; give some panels, or put 'stations' into move")
    if objective is None and "tilts" in move:
        raise InputError("coverage ignores tilts; give an objective that uses the radio")
    climb = _compiled if objective is optimizer is None else on_any_mesh(_climb)
    start = key, room, panels, radio or Radio(), softness
    found = climb(*start, objective, optimizer, tuple(move), steps, starts, grid)
    require_gradient(found.score)
    return found


def _climb(
    key: Array,
    room: Room,
    panels: Panels,
    radio: Radio,
    softness: Any,
    objective: Any,
    optimizer: Any,
    move: tuple[str, ...],
    steps: int,
    starts: int,
    grid: GridSize,
) -> Layout:
    room, panels = jax.tree.map(jnp.asarray, (room, panels))
    size, rounds = jnp.ptp(room.outline, axis=0).max(), -(-steps // _STEPS_A_SCORE)
    widest, least = softness or [size * share for share in _SOFTNESS]
    optimizer = optimizer or optax.adam(optax.cosine_decay_schedule(_LEARNING_RATE, steps))
    layout, inside = partial(_layout, room, panels, radio, move), _bounds(room, panels, radio)
    measure = partial(_measured, objective, grid)

    def step(state: Any, number: Array) -> tuple[Any, None]:
        place, memory, has_slope = state
        blur = widest * (least / widest) ** (number / steps)
        slope = jax.grad(lambda x: -measure(*layout(x), blur))(place)
        has_slope &= jnp.isfinite(optax.tree.sum(slope))
        change, memory = optimizer.update(slope, memory, place)
        moved = jax.tree.map(lambda x, dx: x + dx * (number < steps), place, change)
        moved = _in_bounds(layout, place, jax.tree.map(jnp.clip, moved, *inside))
        return (moved, memory, has_slope), None

    def score(place: _Place) -> Array:
        value = measure(*(found := layout(place)), 0.0)
        return jnp.where(_is_sound(panels, *found) & ~jnp.isnan(value), value, -jnp.inf)

    def scored(state: Any, numbers: Array) -> tuple[Any, tuple[_Place, Array]]:
        state = loops.scan(step, state, numbers)[0]
        return state, (state[0], jnp.where(state[2], score(state[0]), jnp.nan))

    def best_drawn(key: Array) -> _Place:
        drawn = _drawn(key, room, given, _DRAWS)
        return jax.tree.map(itemgetter(each(score, drawn).argmax()), drawn)

    def run(place: _Place) -> tuple[_Place, Array]:
        numbers = jnp.arange(rounds * _STEPS_A_SCORE).reshape(rounds, -1)
        return loops.scan(scored, (place, optimizer.init(place), jnp.array(True)), numbers)[1]

    given = _place_of(room, panels, radio)
    origins = jax.tree.map(lambda x: x[None], given)
    if starts > 1:
        origins = concatenated(origins, each(best_drawn, jax.random.split(key, starts - 1)))
    places, scores = each(run, origins)
    best = jax.tree.map(lambda x: jax.lax.collapse(x, 0, 2)[scores.argmax()], places)
    before = room, panels, layout(given)[2]
    start = measure(room, panels, radio, 0.0)
    is_better = ~(scores.max() <= start) & (scores.max() > -jnp.inf)
    room, panels, radio = jax.tree.map(
        lambda new, old: new if new is old else jnp.where(is_better, new, old), layout(best), before
    )
    reached = jnp.where(is_better | jnp.isnan(scores.max()), scores.max(), start)
    return Layout(room, panels, radio, reached, start)


_compiled = kernel("objective", "optimizer", "move", "steps", "starts", "grid")(_climb)


def _measured(
    objective: Any, grid: GridSize, room: Room, panels: Panels, radio: Radio, softness: Any
) -> Array:
    if objective is None:
        cells = grid if isinstance(softness, float) or room.zones else _SOFT_GRID
        return coverage(room, panels, softness=softness, grid=cells)
    with explaining("objective"):
        value = jnp.asarray(objective(room, panels, radio, softness), jnp.float32)
    if value.ndim:
        raise InputError(f"the objective has shape {list(value.shape)}, but must be one number")
    return value


def _place_of(room: Room, panels: Panels, radio: Radio) -> _Place:
    size = jnp.ptp(room.outline, axis=0).max()
    tilts = [own.downtilt_deg for own in resolve(radio).panels.first(len(panels.mask))]
    return _Place(
        distances_of(room, panels) / size,
        panels.position[:, 2] / ceiling(room),
        jnp.array([0 if x is None else x for x in tilts], panels.position.dtype) / 90,
        room.stations[:, :2] / size,
    )


def _layout(
    room: Room, panels: Panels, radio: Radio, move: tuple[str, ...], place: _Place
) -> tuple[Room, Panels, Radio]:
    """What is not to `move` stays exactly as it was given."""
    size, heights = jnp.ptp(room.outline, axis=0).max(), panels.position[:, 2]
    if "panels" in move and len(panels.mask):
        hung = mounts_at(room, place.panels * size % face_length(room))
        panels = hung._replace(mask=hung.mask & panels.mask)
    heights = place.heights * ceiling(room) if "heights" in move else heights
    panels = panels._replace(position=panels.position.at[:, 2].set(heights))
    if "stations" in move:
        room = room.replace(stations=room.stations.at[:, :2].set(place.stations * size))
    if "tilts" in move:
        keys = {name: key for key, name in OWN_KEYS["each_panel"].items()}
        rows = [{keys[name]: x for name, x in row.settings.items()} for row in radio.each_panel]
        pairs = zip([*rows, *[{}] * len(panels.mask)], place.tilts, strict=False)
        radio = radio.replace(each_panel=[row | {"downtilt_deg": 90 * x} for row, x in pairs])
    return room, panels, radio


def _bounds(room: Room, panels: Panels, radio: Radio) -> tuple[_Place, _Place]:
    system = resolve(radio)
    builds = system.panels.first(len(panels.mask))
    tall = jnp.array([element_pitch(own, system.spectrum)[1] * own.elements[1] for own in builds])
    edge = jnp.minimum(tall / 2 / ceiling(room), 0.5).astype(panels.position.dtype)
    least: Any = -jnp.inf, edge, -1, -jnp.inf
    most: Any = jnp.inf, 1 - edge, 1, jnp.inf
    return _Place(*least), _Place(*most)


def _in_bounds(layout: Any, old: _Place, new: _Place) -> _Place:
    """A base station does not step off the free floor, nor a panel off what may carry it."""
    (room, panels, _), (next_room, next_panels, _) = layout(old), layout(new)
    falls = live_stations(room) & ~live_stations(next_room)
    return new._replace(
        panels=jnp.where(panels.mask & ~next_panels.mask, old.panels, new.panels),
        stations=jnp.where(falls[:, None], old.stations, new.stations),
    )


def _drawn(key: Array, room: Room, given: _Place, count: int) -> _Place:
    size, (panel_key, station_key) = jnp.ptp(room.outline, axis=0).max(), jax.random.split(key)
    alike = jax.tree.map(lambda x: jnp.broadcast_to(x, (count, *x.shape)), given)
    shares = jax.random.uniform(panel_key, alike.panels.shape, given.panels.dtype)
    sites = random_users(station_key, room, count * len(room.stations))[:, :2]
    stations = sites.reshape(alike.stations.shape).astype(given.stations.dtype)
    return alike._replace(panels=shares * face_length(room) / size, stations=stations / size)


def _is_sound(given: Panels, room: Room, panels: Panels, _: Radio) -> Array:
    """Whether all panels hang, clear of each other, and none has left a low wall for the air."""
    gap = length(panels.position[:, None] - panels.position[None])
    overlap = (gap < max(room.panel_width, _APART)) & (
        dot(panels.facing[:, None], panels.facing[None]) > 0
    )
    overlap &= panels.mask[:, None] & panels.mask[None] & ~jnp.eye(len(gap), dtype=bool)
    is_sound = (panels.mask == given.mask).all() & ~overlap.any()
    if room.heights is None:
        return is_sound

    def from_a_face(point: Array, height: Array) -> Array:
        start, end, mask = faces(room.replace(panel_height=height))
        return jnp.where(mask, squared_distance(point[None, :2], start, end), jnp.inf).min()

    now = jax.vmap(from_a_face)(panels.position, panels.position[:, 2])
    before = jax.vmap(from_a_face)(given.position, given.position[:, 2])
    return is_sound & jnp.all(~panels.mask | (now <= before + _APART**2))
