"""The room and its panels, as pytrees of fixed shape."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Bool, Float, Int

from risjax.checks.arrays import concrete, conform_fields, is_traced, reals
from risjax.checks.values import instance
from risjax.compute.batching import concatenated
from risjax.errors import InputError, remark, require_choice, require_range

ROOM_HEIGHT = 3.0
PANEL_HEIGHT = 1.5
USER_HEIGHT = 1.0
UNDER_CEILING = 0.1  # metres at which a base station without a height hangs, for ray tracing
ON_WALL = 0.005  # metres within which a typed position counts as lying on a wall
ENDLESS = 1e5  # the top of what reaches the ceiling, however high that is
_HALL = 10.0  # metres
_NOT_NEGATIVE = reals(0, np.inf)


class Slabs(struct.PyTreeNode):
    """A room's materials, a row each: the kind, its own permittivity and conductivity, and the
    thickness. `geometry/materials.py` makes them."""

    shell: Float[Array, "3 4"]
    """The outline, the floor and the ceiling."""
    walls: Float[Array, "W 4"]
    polygons: Float[Array, "E 4"]
    faces: Float[Array, "F 9"]
    """Edges that differ from the rest of their outline or polygon: start and end, with the floor
    on the right; their row; and 1 if they are one of a wall's two faces."""
    assumed: tuple[str, ...] = struct.field(pytree_node=False, default=())
    """In words, what nobody stated."""


class Heights(struct.PyTreeNode):
    """The bottom and the top of each obstacle, in metres. `geometry/heights.py` makes them."""

    circles: Float[Array, "C 2"]
    walls: Float[Array, "W 2"]
    polygons: Float[Array, "E 2"]
    """For each edge. Only polygons of the same heights are merged."""
    lids: Float[Array, "T 3 2"]
    """The polygons' lids and undersides as counter-clockwise triangles, level by level."""
    lid_edges: Int[Array, " T"]
    """An edge of the same polygon, whose material it has."""
    lid_levels: Int[Array, " T"]
    levels: Float[Array, " L"]
    """The different heights of the lids, each a hair inside its polygons. Zero is padding."""
    users: Float[Array, ""]
    """The height of the users on a map of the floor."""


class Zones(struct.PyTreeNode):
    """The parts of the floor that matter. `geometry/zones.py` makes them."""

    edges: Float[Array, "G 2 2"]
    owners: Int[Array, " G"]
    """The zone that each edge bounds."""
    weights: Float[Array, " Z"]
    """Of a square metre of each. Zero is padding."""
    copies: int = struct.field(pytree_node=False, default=4)
    """Of a cell, on average over the grid, that a search needs to stand for the weights."""


class Room(struct.PyTreeNode):
    """One floor with its obstacles and base stations, as arrays of fixed shape.

    Build one with `make_room`, `random_room` or `Scene.make_room`, and batch several with
    `stack_rooms`. Lengths are in metres. An entry whose mask is false is padding.

    Attributes:
        outline: [V, 2] the outer wall, clockwise from the lower left, padded with its last vertex.
        stations: [B, 3] the base stations. One that is off the free floor transmits nothing.
        station_mask: [B] which base stations exist.
        circles: [C, 3] the centre x, centre y and radius of round obstacles.
        circle_mask: [C] which circles exist.
        walls: [W, 2, 2] the start and end of inner walls, which are lines in the plan.
        wall_mask: [W] which walls exist.
        polygon_corners: [E, 3, 2] each vertex of the merged polygons between its two neighbours,
            with the floor on the right.
        polygon_mask: [E] which of those vertices exist.
        no_mount: [G, 2, 2] stretches of any wall on which no RIS may be placed.
        no_mount_mask: [G] which of those stretches exist.
        panel_height: The height at which the placement methods put a RIS.
        panel_width: The width of a RIS for coverage, the paper's Δ_RIS. At zero it is a point.
        mount_on: Where a RIS may be placed. It is "outline", or "any" to add polygons and both
            faces of walls.
        convex: Whether the outline is known to be convex, and so casts no shadow.
        height: The height of the ceiling.
        materials: `None` unless materials were stated. Its `shell` (outline, floor, ceiling),
            `walls` and `polygons` have a row for each surface. A row holds the number of the
            material's name or 0, its own permittivity and conductivity, and its thickness. `faces`
            has the edges that a scene's `[[faces]]` describe.
        heights: `None` if all obstacles reach from floor to ceiling. Its `circles`, `walls` and
            `polygons` hold the bottom and the top of each circle, wall and polygon edge.
        zones: `None` if all of the floor counts alike. Its `edges` bound the zones with the numbers
            `owners`, and its `weights` has one for each zone.
        height_is_assumed: Whether nobody stated the `height`.
        lacks_station_height: Whether a base station was given without a height. Ray tracing then
            hangs one that lies on the ceiling 0.1 m under it.
    """

    outline: Float[Array, "V 2"]
    stations: Float[Array, "B 3"]
    station_mask: Bool[Array, " B"]
    circles: Float[Array, "C 3"]
    circle_mask: Bool[Array, " C"]
    walls: Float[Array, "W 2 2"]
    wall_mask: Bool[Array, " W"]
    polygon_corners: Float[Array, "E 3 2"]
    polygon_mask: Bool[Array, " E"]
    no_mount: Float[Array, "G 2 2"]
    no_mount_mask: Bool[Array, " G"]
    panel_height: Float[Array, ""]
    panel_width: float = struct.field(pytree_node=False, default=0.0)
    mount_on: str = struct.field(pytree_node=False, default="outline")
    convex: bool = struct.field(pytree_node=False, default=False)
    height: Float[Array, ""] | float = ROOM_HEIGHT
    materials: Slabs | None = None
    heights: Heights | None = None
    zones: Zones | None = None
    height_is_assumed: Bool[Array, ""] | bool = False
    lacks_station_height: Bool[Array, ""] | bool = False

    def _checked(self, name: str) -> "Room":
        room = conform_fields(name, self)
        require_choice(f"{name}.mount_on", room.mount_on, ("outline", "any"))
        _NOT_NEGATIVE(f"{name}.panel_width", room.panel_width)
        _NOT_NEGATIVE(f"{name}.height", room.height)
        if len(room.outline) < 3 or not len(room.stations):
            raise InputError(f"{name} needs an outline and a base station; build it with make_room")
        if room.materials is not None:
            conform_fields(
                f"{name}.materials", instance(f"{name}.materials", room.materials, Slabs)
            )
        if room.heights is not None:
            sizes = {"C": len(room.circles), "W": len(room.walls), "E": len(room.polygon_mask)}
            label = f"{name}.heights"
            conform_fields(label, instance(label, room.heights, Heights), sizes)
        if room.zones is not None:
            conform_fields(f"{name}.zones", instance(f"{name}.zones", room.zones, Zones))
        circles = concrete(room.circles)
        if circles is not None and (circles[:, 2] < 0).any():
            raise InputError(f"{name}.circles has a negative radius; give [x, y, radius]")
        return room


class Panels(NamedTuple):
    """J RIS panels, or candidate places for them.

    Attributes:
        position: [J, 3] their centres in metres.
        facing: [J, 2] the unit normal of each, on the side that reflects.
        mask: [J] which exist. The others are padding.
    """

    position: Float[Array, "J 3"]
    facing: Float[Array, "J 2"]
    mask: Bool[Array, " J"]

    def _checked(self, name: str) -> "Panels":
        panels = conform_fields(name, self)
        facing, mask = concrete(panels.facing), concrete(panels.mask)
        if facing is None or mask is None:
            return panels
        lengths = np.where(mask, np.hypot(*facing.T), 1)
        for j in np.flatnonzero(lengths == 0):
            raise InputError(f"{name}.facing[{j}] must have length one; use make_panels")
        if (np.abs(lengths - 1) <= 0.01).all():
            return panels
        remark(f"{name}.facing was scaled to length one; under jit it must have that already")
        return panels._replace(facing=panels.facing / lengths[:, None])


class Segments(NamedTuple):
    start: Float[Array, "S 2"]
    end: Float[Array, "S 2"]
    mask: Bool[Array, " S"]


def no_panels() -> Panels:
    return Panels(jnp.zeros((0, 3)), jnp.zeros((0, 2)), jnp.zeros(0, bool))


def take_panels(panels: Panels, indices: Array) -> Panels:
    """The panels at `indices`. A negative index gives an absent panel."""
    padded = jax.tree.map(lambda x: jnp.pad(x, [(1, 0)] + [(0, 0)] * (x.ndim - 1)), panels)
    return jax.tree.map(lambda x: x[jnp.maximum(indices, -1) + 1], padded)


def serving_first(room: Room, station: int | Array) -> Room:
    """The room with this base station (counted from 0) ahead of the others."""
    if isinstance(station, int):
        require_range("station", station, 0, len(room.stations) - 1)
        if not station:
            return room
    stations, mask = (jnp.roll(x, -station, axis=0) for x in (room.stations, room.station_mask))
    return room.replace(stations=stations, station_mask=mask)


def hang(room: Room, points: Float[Array, "T 2"], facing: Array, mask: Array) -> Panels:
    """Panels above `points`, at the room's panel height."""
    height = jnp.full_like(points[:, :1], room.panel_height)
    return Panels(jnp.concatenate([points, height], axis=-1), facing, mask)


def outline_edges(room: Room) -> Segments:
    following = jnp.roll(room.outline, -1, axis=0)
    return Segments(room.outline, following, jnp.any(room.outline != following, axis=-1))


def outline_corners(room: Room) -> tuple[Float[Array, "V 3 2"], Bool[Array, " V"]]:
    """Each vertex of the outline between its neighbours, and which are no padding."""
    edges, before = outline_edges(room), jnp.roll(room.outline, 1, axis=0)
    after = jnp.where(edges.mask[:, None], edges.end, room.outline[:1])
    return jnp.stack([before, room.outline, after], axis=1), jnp.roll(edges.mask, 1)


def ring_edges(vertices: Any) -> Float[np.ndarray, "V 2 2"]:
    """On the host, in float64: the start and the end of each edge of a closed ring."""
    ring = np.asarray(vertices, float)
    return np.stack([ring, np.roll(ring, -1, axis=0)], axis=1)


def polygon_edges(room: Room) -> Segments:
    return Segments(room.polygon_corners[:, 1], room.polygon_corners[:, 2], room.polygon_mask)


def wall_edges(room: Room) -> Segments:
    return Segments(room.walls[:, 0], room.walls[:, 1], room.wall_mask)


def blockers(room: Room) -> Segments:
    """Every straight edge that can stand between two points of the floor."""
    outline = [] if room.convex else [outline_edges(room)]
    return concatenated(*outline, polygon_edges(room), wall_edges(room))


def full_spans(count: int) -> Float[np.ndarray, "count 2"]:
    """The bottom and the top of obstacles that reach from floor to ceiling."""
    return np.tile(np.array([0, ENDLESS], np.float32), (count, 1))


def blocker_spans(room: Room, heights: Heights) -> Float[Array, "S 2"]:
    outline = full_spans(len(room.outline) * (not room.convex))
    return jnp.concatenate([outline, heights.polygons, heights.walls])


def spans_hold(spans: Float[Array | np.ndarray, "S 2"], z: Any) -> Any:
    """[S] which obstacles there are at a height. An antenna on a top or an underside is clear."""
    return ((spans[:, 0] < z) | (spans[:, 0] <= 0)) & (z < spans[:, 1])


def cut_at(room: Room, z: Any) -> Room:
    """The plan of the room at one height, with the other obstacles marked absent."""
    if (heights := room.heights) is None:
        return room
    return room.replace(
        circle_mask=room.circle_mask & spans_hold(heights.circles, z),
        wall_mask=room.wall_mask & spans_hold(heights.walls, z),
        polygon_mask=room.polygon_mask & spans_hold(heights.polygons, z),
    )


def with_user_height(room: Room, z: Any) -> Room:
    """Without low obstacles, or without a `z`, the height changes no line of sight."""
    if room.heights is None or z is None:
        return room
    return room.replace(heights=room.heights.replace(users=jnp.asarray(z, jnp.float32)))


def height_of(room: Room, point: Array) -> Any:
    """That of a point [3]. A point [2] of the plan is a user's."""
    return point[..., 2] if point.shape[-1] > 2 else room.heights and room.heights.users


def ceiling(room: Room, xp: Any = jnp) -> Any:
    """The room's height in `xp`'s arithmetic, raised to any base station that was moved past it."""
    top = xp.maximum(xp.asarray(room.stations)[:, 2].max(), xp.asarray(room.panel_height))
    return xp.maximum(xp.asarray(room.height), top)


def headroom(room: Room, xp: Any = jnp) -> Any:
    """The height above which nothing can be. A room that states none may be a hall."""
    top = ceiling(room, xp)
    return xp.where(room.height_is_assumed, xp.maximum(2 * top, _HALL), top)


def clear_of_ceiling(room: Room) -> Room:
    """Where a base station's height or the ceiling's was left out, the two do not touch.

    The ceiling's reflection would cancel much of each path.
    """
    parts = room.stations, room.height, room.lacks_station_height, room.height_is_assumed
    xp: Any = jnp if is_traced(parts) else np
    stations, height, is_free, is_assumed = map(xp.asarray, parts)
    sinks = is_free & (xp.abs(stations[:, 2] - height) < 1e-4)
    stations = stations - sinks[:, None] * xp.array([[0, 0, UNDER_CEILING]], stations.dtype)
    top = stations[:, 2].max()
    height = xp.where(is_assumed & (top > height - 1e-4), top + UNDER_CEILING, height)
    stations, height = jax.device_put((stations, height.astype(stations.dtype)))
    return room.replace(stations=stations, height=height)


def clearance(room: Room) -> Float[Array, ""]:
    """A distance that float32 resolves safely anywhere in the room: about 30 roundings."""
    return 2e-6 * jnp.max(jnp.abs(room.outline))
