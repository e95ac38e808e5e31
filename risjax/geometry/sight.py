"""Who sees whom: the plain definitions, one point at a time."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from risjax.checks.calls import checked
from risjax.compute.algebra import safe_divisor
from risjax.compute.batching import map_batches
from risjax.compute.cpu import at_once, materialized
from risjax.compute.programs import kernel
from risjax.geometry.plane import cross, dot, left, length, squared_distance
from risjax.geometry.positions import Point, Points, possible_heights
from risjax.geometry.room import (
    Heights,
    Panels,
    Room,
    Segments,
    blocker_spans,
    blockers,
    clearance,
    cut_at,
    headroom,
    height_of,
    no_panels,
    outline_edges,
    polygon_edges,
)

# Every shadow is widened by this angle in radians, a dozen roundings, so that no ray slips
# through the vertex that two edges share.
SLACK = 1e-6
_LEVEL = 1e-6  # metres by which the two ends of a level line may differ in height
_SPOT_STEP = 0.02  # metres between the points that stand for a panel with a width
_MOST_SPOTS = 65
_TESTS_A_BATCH = 2**20  # of a line against an obstacle


def shadow_wedge(a: Array, b: Array) -> tuple[Array, Array, Array]:
    """The shadow of the segment from `a` to `b`, for a viewer at the origin.

    Returns its clockwise and counter-clockwise edges, and whether there is a shadow at all:
    a segment seen edge-on has none.
    """
    turn, aligned = cross(a, b), dot(a, b)
    ordered = (turn >= 0)[..., None]
    first, last = jnp.where(ordered, a, b), jnp.where(ordered, b, a)
    casts = (jnp.abs(turn) > SLACK * aligned) | (aligned < 0)
    return first - SLACK * left(first), last + SLACK * left(last), casts


@checked()
@kernel()
def sees(room: Room, viewer: Point, target: Point) -> Bool[Array, ""]:
    """Test for a line of sight between two points of the room.

    A line that touches an obstacle is blocked, except along a wall that is seen edge-on. The answer
    is a step function of the positions, and has no gradient.

    Args:
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        viewer: [3] one point in metres, or [2] for a height of 1 m.
        target: [2] or [3] the other point.

    Returns:
        One boolean, which is false if either point is off the free floor.
    """
    return is_clear(room, viewer, target) & is_inside(room, viewer) & is_inside(room, target)


@jax.jit
def is_clear(room: Room, viewer: Float[Array, " _"], target: Float[Array, " _"]) -> Bool[Array, ""]:
    """`sees` for points that are known to be inside."""
    eye, ray = viewer[None, :2], target[None, :2] - viewer[None, :2]
    if room.heights is not None:
        return ~_is_hidden(
            room, room.heights, eye, ray, *(height_of(room, x) for x in (viewer, target))
        )
    blocked = _crosses(blockers(room), eye, ray)
    if len(room.circles):
        gap = squared_distance(room.circles[:, :2] - eye, jnp.zeros_like(ray), ray)
        blocked |= (room.circle_mask & (gap <= room.circles[:, 2] ** 2)).any()
    return jnp.logical_not(blocked)


def shares_within(spans: Float[Array, "S 2"], start: Any, end: Any) -> tuple[Array, Array]:
    """The part of a line from one height to another that is level with each obstacle.

    It is given as shares of the line. There is none unless the first is less than the last.
    """
    bottom, top = jnp.where(spans[:, 0] > 0, spans[:, 0], -1), spans[:, 1]
    low, high = ((z - start) / safe_divisor(end - start) for z in (bottom, top))
    is_level = jnp.abs(end - start) < _LEVEL
    first = jnp.where(is_level, 0, jnp.minimum(low, high))
    last = jnp.where(is_level, (bottom <= start) & (start < top), jnp.maximum(low, high))
    return jnp.clip(first, 0, 1), jnp.clip(last, 0, 1)


def lid_shares(heights: Heights, start: Any, end: Any) -> Float[Array, " T"]:
    """How far along such a line each lid's level is passed, or zero if it is not."""
    share = (heights.levels[heights.lid_levels] - start) / safe_divisor(end - start)
    return jnp.where((jnp.abs(end - start) >= _LEVEL) & (share > 0) & (share < 1), share, 0)


def _is_hidden(room: Room, heights: Heights, eye: Array, ray: Array, *ends: Any) -> Array:
    """Each obstacle is tested against the part of the line that is level with it."""
    edges, (first, last) = blockers(room), shares_within(blocker_spans(room, heights), *ends)
    span = edges.end - edges.start
    share = jnp.minimum(cross(edges.start - eye, span) / safe_divisor(cross(ray, span)), 1)
    is_level = (first < last) & (first <= share) & (share <= last)
    blocked = _crosses(edges._replace(mask=edges.mask & is_level), eye, ray)
    first, last = shares_within(heights.circles, *ends)
    gap = squared_distance(room.circles[:, :2] - eye, first[:, None] * ray, last[:, None] * ray)
    blocked |= (room.circle_mask & (first < last) & (gap <= room.circles[:, 2] ** 2)).any()
    share = lid_shares(heights, *ends)
    corners = heights.lids - (eye + share[:, None] * ray)[:, None]
    following = jnp.roll(corners, -1, axis=1)
    sides = cross(corners, following) + clearance(room) * length(following - corners)
    return blocked | ((share > 0) & (sides > 0).all(axis=1)).any()


def _crosses(edges: Segments, viewer: Array, ray: Array) -> Any:
    if not len(edges.mask):  # here and below, nothing is traced for a kind that a room lacks
        return np.False_
    a, b = edges.start - viewer, edges.end - viewer
    first, last, casts = shadow_wedge(a, b)
    beyond = jnp.where(cross(a, b) >= 0, 1, -1) * cross(b - a, ray - (1 + SLACK) * a) < 0
    crossed = edges.mask & casts & beyond & (cross(first, ray) >= 0) & (cross(ray, last) >= 0)
    return crossed.any()


def is_free(room: Room, point: Float[Array, " _"]) -> Bool[Array, ""]:
    """Whether a point lies inside the outline, and outside every circle and polygon."""
    room = cut_at(room, height_of(room, point))
    in_circle = _in_circle(room, point, jnp.less)
    return (
        _encloses(outline_edges(room), point) & ~_encloses(polygon_edges(room), point) & ~in_circle
    )


@kernel()
def are_free(room: Room, points: Float[Array, "N _"]) -> Bool[Array, " N"]:
    return map_batches(partial(is_free, room), points, at_once(256))


@jax.jit
def is_inside(room: Room, point: Float[Array, " _"]) -> Bool[Array, ""]:
    """Whether an antenna can be at a point: on the free floor or its edge, and under the ceiling.

    Every kernel takes this for who exists, among base stations and users alike.
    """
    room = cut_at(room, height_of(room, point))
    in_circle = _in_circle(room, point, jnp.less_equal)
    rim, solids = outline_edges(room), polygon_edges(room)
    in_outline = _encloses(rim, point) | _touches(room, rim, point)
    in_polygon = _encloses(solids, point) & ~_touches(room, solids, point)
    return in_outline & ~in_polygon & ~in_circle & is_possible_height(room, point[2:]).all()


def is_possible_height(room: Room, height: Any) -> Array:
    return (height >= 0) & (height <= headroom(room))


@materialized
def are_inside(room: Room, points: Float[Array, "N _"]) -> Bool[Array, " N"]:
    return jax.vmap(is_inside, (None, 0))(room, points)


@jax.jit
def live_stations(room: Room) -> Bool[Array, " B"]:
    """The base stations that transmit: neither padding, nor in an obstacle, nor outside."""
    return room.station_mask & are_inside(room, room.stations)


def _in_circle(room: Room, point: Array, within: Any) -> Any:
    if not len(room.circles):
        return np.False_
    offset = room.circles[:, :2] - point[None, :2]
    return (room.circle_mask & within(dot(offset, offset), room.circles[:, 2] ** 2)).any()


def _touches(room: Room, edges: Segments, point: Array) -> Any:
    if not len(edges.mask):
        return np.False_
    gaps = squared_distance(point[None, :2], edges.start, edges.end)
    return (edges.mask & (gaps <= clearance(room) ** 2)).any()


def _encloses(edges: Segments, point: Array) -> Any:
    if not len(edges.mask):
        return np.False_
    start, end = edges.start - point[None, :2], edges.end - point[None, :2]
    straddles = (start[:, 1] > 0) != (end[:, 1] > 0)
    to_the_left = cross(start, end) / safe_divisor(end[:, 1] - start[:, 1]) <= 0
    # The winding number, since polygons of different heights may overlap.
    return jnp.sum((edges.mask & straddles & to_the_left) * jnp.where(end[:, 1] > 0, 1, -1)) != 0


@materialized
def viewpoints(room: Room, panels: Panels) -> Float[Array, "J 3"]:
    """Where panels look from: a hair off their wall, so that it does not block them."""
    return panels.position + clearance(room) * jnp.pad(panels.facing, ((0, 0), (0, 1)))


def panels_see(room: Room, panels: Panels, targets: Float[Array, "N _"]) -> Bool[Array, "J N"]:
    """Which targets lie in front of each panel's centre, and in its sight."""

    def look(eye: Array, facing: Array) -> Array:
        in_front = dot(facing[None], targets[:, :2] - eye[None, :2]) > 0
        return in_front & jax.vmap(lambda target: is_clear(room, eye, target))(targets)

    return panels.mask[:, None] & jax.vmap(look)(viewpoints(room, panels), panels.facing)


def panels_see_in_batches(
    room: Room, panels: Panels, targets: Float[Array, "N _"]
) -> Bool[Array, "J N"]:
    """`panels_see` in bounded memory, for rooms with many walls."""
    obstacles = 1 + len(blockers(room).mask) + len(room.circles)
    batch = max(1, _TESTS_A_BATCH // max(1, len(targets) * obstacles))
    one_by_one = jax.tree.map(lambda x: x[:, None], jax.lax.stop_gradient(panels))
    return map_batches(lambda one: panels_see(room, one, targets)[0], one_by_one, batch)


def feeds(room: Room, panels: Panels) -> Bool[Array, "J B"]:
    """Which base stations light each panel's centre."""
    return fed_from(room, panels, room.stations) & live_stations(room)[None]


def fed_from(room: Room, panels: Panels, places: Float[Array, "B 3"]) -> Bool[Array, "J B"]:
    """`feeds` for base stations that are known to be inside."""
    return panels_see(room, panels, places) & _can_hang(room, panels)[:, None]


def can_be_fed(room: Room, panels: Panels, places: Float[Array, "B 3"]) -> Bool[Array, "J B"]:
    """`fed_from`, were there no shadows."""
    away = places[None, :, :2] - viewpoints(room, panels)[:, None, :2]
    return (dot(panels.facing[:, None], away) > 0) & (panels.mask & _can_hang(room, panels))[
        :, None
    ]


def _can_hang(room: Room, panels: Panels) -> Bool[Array, " J"]:
    # `is_clear` skips a convex outline, yet the end of a wide panel may stick out through it.
    is_within = jax.vmap(partial(_encloses, outline_edges(room)))(viewpoints(room, panels))
    return is_within & is_possible_height(room, panels.position[:, 2])


def lit(room: Room, panels: Panels) -> Panels:
    """The panels with those that no base station sees marked absent."""
    return panels._replace(mask=_are_fed(room, panels))


@materialized
def _are_fed(room: Room, panels: Panels) -> Bool[Array, " J"]:
    return feeds(room, panels).any(axis=1)


def lit_spots(room: Room, panels: Panels) -> Panels:
    """Point panels that stand for `panels`, spot by spot: [spots * J], absent where unlit."""
    return lit(room, spots_of(room, panels))


def spots_of(room: Room, panels: Panels) -> Panels:
    if not room.panel_width:
        return panels
    along = jnp.pad(left(panels.facing), ((0, 0), (0, 1)))
    spots = min(2 * math.ceil(room.panel_width / 2 / _SPOT_STEP) + 1, _MOST_SPOTS)
    offsets = room.panel_width * jnp.linspace(-0.5, 0.5, spots)
    position = panels.position[None] + offsets[:, None, None] * along[None]
    facing, mask = jnp.tile(panels.facing, (spots, 1)), jnp.tile(panels.mask, spots)
    return Panels(position.reshape(-1, 3), facing, mask)


@checked(possible_heights)
@kernel()
def is_covered(room: Room, panels: Panels | None, points: Points) -> Bool[Array, " N"]:
    """Test which points have a line of sight to a base station, directly or through one RIS.

    This is the definition of coverage, for any points. On a grid, `coverage` is far faster.

    Args:
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        panels: The J RIS panels, or `None` for none.
        points: [N, 3] positions in metres, or [N, 2] for a height of 1 m.

    Returns:
        [N] booleans.
    """
    from_station = jax.vmap(jax.vmap(is_clear, (None, None, 0)), (None, 0, None))
    direct = from_station(room, room.stations, points) & live_stations(room)[:, None]
    reflected = panels_see(room, lit_spots(room, panels or no_panels()), points)
    return are_inside(room, points) & (direct.any(axis=0) | reflected.any(axis=0))
