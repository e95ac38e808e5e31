"""The room and its panels, as pytrees of fixed shape."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Float

ROOM_HEIGHT = 3.0
PANEL_HEIGHT = 1.5
USER_HEIGHT = 1.0


class Room(struct.PyTreeNode):
    """One floor with its obstacles and base stations, in metres.

    Build one with `make_room`, `random_room` or `Scene.make_room`, and batch several with
    `stack_rooms`. Obstacles reach from floor to ceiling. Entries whose mask is false are padding.
    """

    outline: Array
    """[V, 2] clockwise from the lower left, padded by repeating the last vertex."""
    stations: Array
    """[B, 3] base-station positions."""
    station_mask: Array
    circles: Array
    """[C, 3] centre x, centre y and radius."""
    circle_mask: Array
    walls: Array
    """[W, 2, 2] start and end of walls without thickness."""
    wall_mask: Array
    polygon_corners: Array
    """[E, 3, 2] each vertex of the merged polygons between its neighbours, floor on the right."""
    polygon_mask: Array
    no_mount: Array
    """[G, 2, 2] stretches of any wall on which no panel may hang."""
    no_mount_mask: Array
    panel_height: Array
    """The height at which placement hangs panels."""
    panel_width: float = struct.field(pytree_node=False, default=0.0)
    """The paper's Δ_RIS. At zero a panel is a point."""
    mount_on: str = struct.field(pytree_node=False, default="outline")
    """Where panels may hang: "outline", or "any" for polygons and both faces of walls too."""
    convex: bool = struct.field(pytree_node=False, default=False)
    """A promise that the outline is convex, and so casts no shadow."""


class Panels(NamedTuple):
    """Panels, or places for them. Those whose mask is false are absent."""

    position: Array
    """[J, 3] in metres."""
    facing: Array
    """[J, 2] unit normal on the side that reflects."""
    mask: Array
    """[J]"""


class Segments(NamedTuple):
    start: Array
    end: Array
    mask: Array


def no_panels() -> Panels:
    return Panels(jnp.zeros((0, 3)), jnp.zeros((0, 2)), jnp.zeros(0, bool))


def join_panels(*groups: Panels) -> Panels:
    """Several groups of panels as one, in order."""
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *groups)


def take_panels(panels: Panels, indices: Array) -> Panels:
    """The panels at `indices`. A negative index gives an absent panel."""
    padded = jax.tree.map(lambda x: jnp.pad(x, [(1, 0)] + [(0, 0)] * (x.ndim - 1)), panels)
    return jax.tree.map(lambda x: x[jnp.maximum(indices, -1) + 1], padded)


def hang(room: Room, points: Float[Array, "T 2"], facing: Array, mask: Array) -> Panels:
    """Panels above `points`, at the room's panel height."""
    height = jnp.full_like(points[:, :1], room.panel_height)
    return Panels(jnp.concatenate([points, height], axis=-1), facing, mask)


def outline_edges(room: Room) -> Segments:
    following = jnp.roll(room.outline, -1, axis=0)
    return Segments(room.outline, following, jnp.any(room.outline != following, axis=-1))


def polygon_edges(room: Room) -> Segments:
    return Segments(room.polygon_corners[:, 1], room.polygon_corners[:, 2], room.polygon_mask)


def wall_edges(room: Room) -> Segments:
    return Segments(room.walls[:, 0], room.walls[:, 1], room.wall_mask)


def join_segments(*groups: Segments) -> Segments:
    return jax.tree.map(lambda *parts: jnp.concatenate(parts), *groups)


def blockers(room: Room) -> Segments:
    """Every straight edge that can stand between two points of the floor."""
    outline = [] if room.convex else [outline_edges(room)]
    return join_segments(*outline, polygon_edges(room), wall_edges(room))


def clearance(room: Room) -> Float[Array, ""]:
    """A distance that float32 resolves safely anywhere in the room: about 30 roundings."""
    return 2e-6 * jnp.max(jnp.abs(room.outline))
