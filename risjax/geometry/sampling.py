"""The paper's random rooms (section V-A) and random users, drawn inside jit."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from risjax import limits
from risjax.checks.arrays import Key, Length, concrete, is_traced, on_host, reals
from risjax.checks.calls import checked, checked_settings
from risjax.checks.values import Name
from risjax.compute import loops
from risjax.compute.cpu import at_once, materialized
from risjax.compute.draws import split_key, uniform, uniform_at
from risjax.compute.meshes import on_any_mesh
from risjax.compute.programs import kernel
from risjax.errors import InputError, require_choice, require_range
from risjax.geometry.heights import heights_of
from risjax.geometry.materials import Materials, make_slabs, with_materials
from risjax.geometry.plane import dot
from risjax.geometry.positions import require_height
from risjax.geometry.room import (
    ENDLESS,
    PANEL_HEIGHT,
    ROOM_HEIGHT,
    USER_HEIGHT,
    Room,
    with_user_height,
)
from risjax.geometry.sight import is_free
from risjax.names import OBSTACLES

SIZE = (10.0, 10.0)
RADIUS = (0.5, 1.5)
WALL_LENGTH = (1.0, 7.3)

_ATTEMPTS = 10_000  # so that a room with no free floor cannot hang a program
_FEW_POINTS = 1024
_HOLDS_STATION = "radius: circles this large would hold the base station; shrink them"

Pair = Annotated[Any, reals(0, limits.SCENE_METRES, axes="2")]
"""Two lengths in metres."""


def _extent(name: str, value: Any) -> Any:
    pair = reals(0, limits.SCENE_METRES, axes=None)(name, value)
    if np.shape(pair) not in ((), (1,), (2,)):
        raise InputError(f"{name}: give one height in metres, or the least and the greatest")
    return pair if is_traced(pair) else tuple(np.broadcast_to(pair, 2).tolist())


Extent = Annotated[Any, _extent]
"""A height in metres, or the two between which it is drawn."""


def _require_spans(bottom: Any, top: Any, height: Any, **_: Any) -> None:
    if (bottom is None and top is None) or is_traced((bottom, top, height)):
        return
    bottom, top = bottom or (0, 0), top or (height, height)
    if not bottom[0] <= bottom[1] < top[0] <= top[1] <= height + 1e-6:
        raise InputError(
            "bottom and top: give the least of each first, with every bottom under every top, "
            f"and no top over the ceiling at {height:g} m"
        )


def _require_possible(
    circles: int, walls: int, size: Any, radius: Any, wall_length: Any, **_: Any
) -> None:
    require_range("the number of circles", circles, 0, limits.SEGMENTS)
    require_range("the number of walls", walls, 0, limits.SEGMENTS)
    size, radius, wall_length = map(concrete, (size, radius, wall_length))
    if size is not None:
        require_range("size: a side of the room", size.min(), 1e-3, limits.SCENE_METRES)
    for name, pair in (("radius", radius), ("wall_length", wall_length)):
        if pair is not None and pair[0] > pair[1]:
            raise InputError(f"{name} is {pair.tolist()}; give the least first, then the greatest")
    if circles and size is not None and radius is not None and radius[0] >= np.hypot(*size) / 2:
        raise InputError(_HOLDS_STATION)


@checked(_require_possible, _require_spans)
@on_any_mesh
def random_room(
    key: Key,
    *,
    circles: int = 0,
    walls: int = 0,
    size: Pair = SIZE,
    height: Length = ROOM_HEIGHT,
    radius: Pair = RADIUS,
    wall_length: Pair = WALL_LENGTH,
    bottom: Extent | None = None,
    top: Extent | None = None,
) -> Room:
    """Draw a rectangular room with a base station in the middle of its ceiling.

    Obstacles have uniform centres, sizes and angles. They may overlap, and stick out of the room. A
    circle that would hold the base station is drawn again.

    Args:
        key: A JAX random key, such as `jax.random.key(0)`.
        circles: The number of round obstacles.
        walls: The number of inner walls.
        size: The two sides of the room in metres.
        height: The height of the ceiling in metres.
        radius: The least and the greatest radius of a circle, in metres.
        wall_length: The least and the greatest length of a wall, in metres.
        bottom: The height in metres at which the obstacles begin, or the least and the greatest,
            between which each draws its own. By default they stand on the floor.
        top: The same for where they end. By default they reach the ceiling.

    Returns:
        One `Room`. Map the function over keys for a batch.
    """
    extent = jnp.asarray(size, jnp.float32)
    circle_key, wall_key = split_key(key)
    room = Room(
        outline=extent[None] * jnp.array([[0.0, 0], [0, 1], [1, 1], [1, 0]], jnp.float32),
        stations=jnp.append(extent / 2, jnp.float32(height))[None],
        station_mask=jnp.ones(1, bool),
        circles=_circles(circle_key, circles, extent, radius),
        circle_mask=jnp.ones(circles, bool),
        walls=_walls(wall_key, walls, extent, wall_length),
        wall_mask=jnp.ones(walls, bool),
        polygon_corners=jnp.zeros((0, 3, 2), jnp.float32),
        polygon_mask=jnp.zeros(0, bool),
        no_mount=jnp.zeros((0, 2, 2), jnp.float32),
        no_mount_mask=jnp.zeros(0, bool),
        panel_height=jnp.asarray(PANEL_HEIGHT, jnp.float32),
        convex=True,
        height=jnp.asarray(height, jnp.float32),
        height_is_assumed=jnp.zeros((), bool),
        lacks_station_height=jnp.ones((), bool),
    )
    if bottom is None and top is None:
        return room
    ranges = 0 if bottom is None else bottom, height if top is None else top
    low, high = jnp.stack([jnp.broadcast_to(jnp.asarray(x, jnp.float32), 2) for x in ranges]).T
    spans = low[None] + uniform(split_key(key, 3)[2], (circles + walls, 2)) * (high - low)[None]
    spans = jnp.where(spans >= height, ENDLESS, spans)
    heights = jax.tree.map(jnp.asarray, heights_of(room))
    return room.replace(heights=heights.replace(circles=spans[:circles], walls=spans[circles:]))


@jax.tree_util.register_static
@checked_settings
@dataclass(frozen=True)
class RoomFamily:
    """A distribution of random rooms, for the sweeps. The defaults are the paper's.

    Attributes:
        obstacles: The kind of obstacle, "circles" or "walls".
        count: The number of obstacles, I.
        size: The two sides of the room in metres.
        height: The height of the ceiling in metres.
        radius: The least and the greatest radius of a circle, in metres.
        wall_length: The least and the greatest length of a wall, in metres.
        panel_height: The height in metres at which the placement methods put a RIS.
        panel_width: The width of a RIS for coverage, in metres. Zero makes it a point.
        user_height: The height of the users' antennas in metres.
        station_height: The base station's height in metres. By default it is at the ceiling, or
            for ray tracing 0.1 m under it.
        materials: What the surfaces are made of, for the channel "traced".
        bottom: The height in metres at which the obstacles begin, or the least and the greatest,
            between which each draws its own. By default they stand on the floor.
        top: The same for where they end. By default they reach the ceiling.
    """

    obstacles: Name
    count: int
    _: KW_ONLY
    size: tuple[float, float] = SIZE
    height: float = ROOM_HEIGHT
    radius: tuple[float, float] = RADIUS
    wall_length: tuple[float, float] = WALL_LENGTH
    panel_height: float = PANEL_HEIGHT
    panel_width: float = 0.0
    user_height: float = USER_HEIGHT
    station_height: float | None = None
    materials: Materials | None = None
    bottom: Extent | None = None
    top: Extent | None = None

    def __post_init__(self) -> None:
        require_choice("obstacles", self.obstacles, OBSTACLES)
        require_range("count", self.count, 0, limits.RANDOM_OBSTACLES)
        for side in (*self.size, self.height):
            require_range("a side of the room", side, 0.1, limits.SCENE_METRES)
        _require_spans(self.bottom, self.top, self.height)
        require_range("panel_height", self.panel_height, 0, self.height)
        require_range("user_height", self.user_height, 0, self.height)
        if self.station_height is not None:
            require_range("station_height", self.station_height, 0, self.height)
        if self.materials is not None:
            on_host(materials=self.materials)
            make_slabs(self.materials, self.count * (self.obstacles == "walls"), 0)
            # Plain numbers, since a family is hashed.
            object.__setattr__(self, "materials", jax.tree.map(float, self.materials))
        require_range("panel_width", self.panel_width, 0, max(self.size))
        for name, (low, high) in (("radius", self.radius), ("wall_length", self.wall_length)):
            require_range(f"the least {name}", low, 1e-3, high)
            require_range(f"the greatest {name}", high, low, limits.SCENE_METRES)
        if self.obstacles == "circles" and self.radius[0] >= max(self.size) / 2:
            raise InputError(_HOLDS_STATION)

    @checked()
    def draw(self, key: Key) -> Room:
        """Draw one room of the family. It works under `jit` and `vmap`.

        Args:
            key: A JAX random key, such as `jax.random.key(0)`.

        Returns:
            The `Room`.
        """
        room = random_room(
            key,
            circles=self.count * (self.obstacles == "circles"),
            walls=self.count * (self.obstacles == "walls"),
            size=self.size,
            height=self.height,
            radius=self.radius,
            wall_length=self.wall_length,
            bottom=self.bottom,
            top=self.top,
        )
        room = with_user_height(room, self.user_height)
        height = jnp.asarray(self.panel_height, jnp.float32)
        room = room.replace(panel_height=height, panel_width=self.panel_width)
        if self.station_height is not None:
            stations = room.stations.at[:, 2].set(self.station_height)
            room = room.replace(stations=stations, lacks_station_height=jnp.zeros((), bool))
        return room if self.materials is None else with_materials(room, self.materials)


@checked()
def random_users(
    key: Key, room: Room, count: int, *, height: Length = USER_HEIGHT
) -> Float[Array, "K 3"]:
    """Draw users uniformly over the free floor.

    Args:
        key: A JAX random key, such as `jax.random.key(0)`.
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        count: The number of users, K.
        height: The height of the users' antennas in metres.

    Returns:
        [K, 3] their positions in metres.
    """
    require_range("count", count, 0, limits.ROOMS)
    require_height("height", height, room)
    points = _free_points(key, with_user_height(room, height), count)
    return jnp.pad(points, ((0, 0), (0, 1)), constant_values=height)


@kernel("count")
def _free_points(key: Array, room: Room, count: int) -> Array:
    low, high = room.outline.min(axis=0), room.outline.max(axis=0)
    return _draw_until(key, count, low, high, jax.vmap(partial(is_free, room)))


@partial(jax.jit, static_argnames="count")
def _circles(key: Array, count: int, extent: Array, radius: Any) -> Array:
    def spares_station(circles: Array) -> Array:
        offset = circles[:, :2] - extent[None] / 2
        return dot(offset, offset) > circles[:, 2] ** 2

    low = jnp.array([0, 0, radius[0]], jnp.float32)
    high = jnp.append(extent, jnp.float32(radius[1]))
    return _draw_until(key, count, low, high, spares_station)


@materialized
def _walls(key: Array, count: int, extent: Array, length: Any) -> Array:
    draws = uniform(key, (count, 4))
    centre, angle = draws[:, :2] * extent[None], jnp.pi * draws[:, 2]
    reach = (jnp.float32(length[0]) + jnp.float32(length[1] - length[0]) * draws[:, 3:]) / 2
    half = reach * jnp.stack([jnp.cos(angle), jnp.sin(angle)], axis=-1)
    return jnp.stack([centre - half, centre + half], axis=1)


def _draw_until(
    key: Array, count: int, low: Array, high: Array, accept: Callable[[Array], Array]
) -> Array:
    """[count, D] uniform points of a box, each drawn again until it is accepted."""

    def draw(attempt: Array) -> tuple[Array, Array]:
        points = low[None] + uniform_at(key, attempt, (count, len(low))) * (high - low)[None]
        return points, accept(points)

    def draw_many(attempt: Array) -> tuple[Array, Array]:
        points, fit = jax.vmap(draw)(attempt + jnp.arange(tries, dtype=attempt.dtype))
        first = jnp.where(fit.any(axis=0), fit.argmax(axis=0), tries - 1)
        return points[first, jnp.arange(count)], fit.any(axis=0)

    def redraw(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        attempt, points, done = state
        new, fits = (draw if tries == 1 else draw_many)(attempt)
        return attempt + tries, jnp.where(done[:, None], points, new), done | fits

    # An accelerator must ask its host whether to go on, so it draws enough for one round to do.
    tries = at_once(1, 16 if count <= _FEW_POINTS else 1)
    start = jnp.int32(0), jnp.zeros((count, len(low)), low.dtype), jnp.zeros(count, bool)
    if not count:
        return start[1]
    return loops.while_loop(lambda s: (s[0] < _ATTEMPTS) & ~s[2].all(), redraw, start)[1]
