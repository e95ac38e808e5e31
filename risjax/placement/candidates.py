"""Places where a panel may hang: shadow edges (Algorithm 1), even steps, or random ones."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from risjax import limits
from risjax.checks.calls import checked
from risjax.compute.algebra import safe_divisor
from risjax.compute.batching import concatenated
from risjax.compute.cpu import materialized, rounded_once
from risjax.compute.programs import kernel
from risjax.errors import require_range
from risjax.geometry.mounting import may_hang
from risjax.geometry.plane import cross, dot, left, length, squared_distance, unit
from risjax.geometry.raster import circle_chords
from risjax.geometry.room import (
    Panels,
    Room,
    Segments,
    clearance,
    cut_at,
    hang,
    outline_corners,
    outline_edges,
    polygon_edges,
    take_panels,
    wall_edges,
)
from risjax.geometry.sight import lit, panels_see_in_batches

# A tangent runs exactly along a shadow's edge, where rounding would decide whether the panel is
# lit. Each ray is turned to its lit side by this angle, in radians.
TANGENT_TURN = 2e-4
MOUNT_STEP = 0.1  # metres between the wall positions of the method "optimal"


def faces(room: Room) -> Segments:
    """The faces that `room.mount_on` offers, each with its floor on the right."""
    if room.mount_on == "outline":
        return outline_edges(room)
    room = cut_at(room, room.panel_height)
    walls = wall_edges(room)
    backs = Segments(walls.end, walls.start, walls.mask)
    return concatenated(outline_edges(room), polygon_edges(room), walls, backs)


@kernel()
def face_length(room: Room) -> Float[Array, ""]:
    """The length of all faces together, in metres."""
    edges = faces(room)
    return jnp.sum(length(edges.end - edges.start) * edges.mask)


def mounts_at(room: Room, distances: Float[Array, " T"]) -> Panels:
    """Panels at these distances along the faces, clockwise round the outline first.

    They may be unlit. Those past the end, or where nothing may hang, are absent.
    """
    edges = faces(room)
    sizes = length(edges.end - edges.start) * edges.mask
    ends = jnp.cumsum(sizes)
    method = "compare_all" if len(ends) <= 64 else "scan"
    index = jnp.minimum(jnp.searchsorted(ends, distances, "right", method=method), len(ends) - 1)
    share = 1 - (ends[index] - distances) / safe_divisor(sizes[index])
    return on_faces(room, index, share, distances < ends[-1])


def distances_of(room: Room, panels: Panels) -> Float[Array, " J"]:
    """The reverse of `mounts_at`, on the nearest face, and on the right side of a wall."""
    start, end, mask = (x[None] for x in faces(room))
    points, sizes = panels.position[:, None, :2], length(end - start) * mask
    is_behind = dot(panels.facing[:, None], left(end - start)) >= 0
    gaps = squared_distance(points, start, end) + 0.01 * is_behind
    along = jnp.clip(dot(points - start, unit(end - start)), 0, sizes * (1 - 1e-4))
    face = jnp.where(mask, gaps, jnp.inf).argmin(axis=1, keepdims=True)
    return jnp.take_along_axis(jnp.cumsum(sizes, axis=1) - sizes + along, face, axis=1)[:, 0]


def mount_count(room: Room, step: float) -> int:
    """How many even mounts lie at most `step` metres apart. Runs on the host."""
    require_range("step", step, 1e-3, limits.SCENE_METRES)
    return math.ceil(float(face_length(room)) / step * (1 - 1e-6))


def even_mounts(room: Room, count: int) -> Panels:
    """`count` evenly spaced places along the faces, lit or not: the paper's fixed set Q."""
    return mounts_at(room, (jnp.arange(count) + 0.5) / count * face_length(room))


def lit_distances(
    room: Room, spots: int, stations: Float[Array, "B 3"], live: Array
) -> tuple[Array, Array]:
    """Distances along the faces of places spread over their lit part, and the spacing.

    A stretch counts for more than its length, since a lit sliver may be the only view of a shadow.
    """
    probes = max(8 * spots, min(16 * len(faces(room).mask), 2**15))
    step = face_length(room) / probes
    distances = (jnp.arange(probes) + 0.5) * step
    is_lit = _are_lit(room, distances, stations, live)
    begins = is_lit & ~jnp.roll(is_lit, 1)
    bonus = is_lit.sum() / jnp.maximum(spots - begins.sum(), spots / 2)
    weight = jnp.cumsum(is_lit + bonus * begins)
    wanted = (jnp.arange(spots) + 0.5) / spots * weight[-1]
    chosen = jnp.searchsorted(weight, wanted, method="compare_all")
    return distances[chosen], step * jnp.maximum(is_lit.sum() / spots, 1)


@materialized
def _are_lit(room: Room, distances: Array, stations: Array, live: Array) -> Array:
    sight = panels_see_in_batches(room, mounts_at(room, distances), stations)
    return (sight & live[None]).any(axis=1)


def random_mounts(key: PRNGKeyArray, room: Room, count: int) -> Panels:
    """Panels uniform along the faces where they may hang, shadows included."""
    tries = 64 if len(room.no_mount) else 1
    shares = jax.random.uniform(key, (count, tries), jnp.float32)
    drawn = mounts_at(room, shares.ravel() * face_length(room))
    first_allowed = jnp.argmax(drawn.mask.reshape(count, tries), axis=1)
    return take_panels(drawn, tries * jnp.arange(count) + first_allowed)


@checked()
@kernel()
@materialized
def tangent_candidates(room: Room) -> Panels:
    """The paper's candidate set Q* (Algorithm 1), where the edges of shadows meet a wall.

    A ray from a base station that grazes an obstacle gives a candidate on the first wall that it
    meets, if a RIS may be placed there.

    Args:
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.

    Returns:
        The candidates as `Panels`, clockwise from the outline's lower left corner. Absent ones pad
        the end, to 2I entries in the paper's rooms.
    """
    per_station = jax.vmap(_cast_tangents, (None, 0, 0))(room, room.stations, room.station_mask)
    index, share, valid = (x.ravel() for x in per_station)
    found = lit(room, on_faces(room, index, share, valid))
    order = _ascending(jnp.where(found.mask, index + share, jnp.inf))
    return take_panels(found, jnp.where(found.mask[order], order, -1))


def _cast_tangents(room: Room, station: Array, present: Array) -> tuple[Array, Array, Array]:
    """For each tangent ray: the face that it meets first, how far along it, and if there is one."""
    rays, least_reach, valid = _tangent_rays(room, station[None, :2])
    edges = faces(room)
    start, span = (edges.start - station[None, :2])[None], (edges.end - edges.start)[None]
    slant = cross(rays[:, None], span)  # negative where the ray meets a face's front
    reach, share = (cross(start, x) / safe_divisor(slant) for x in (span, rays[:, None]))
    meets = edges.mask[None] & (slant < 0) & (reach > 0) & (jnp.abs(share - 0.5) <= 0.5 + 1e-6)
    reach = jnp.where(meets, reach, jnp.inf)
    index = jnp.argmin(reach, axis=1)
    nearest = reach.min(axis=1)
    valid &= present & jnp.isfinite(nearest) & (nearest > least_reach)
    return index, jnp.take_along_axis(share, index[:, None], axis=1)[:, 0], valid


@materialized
def _tangent_rays(room: Room, station: Float[Array, "1 2"]) -> tuple[Array, Array, Array]:
    """Rays through all tangent points, how far in ray lengths each must get, and which exist."""
    first, last = (ends[:, 0] for ends in circle_chords(room, station))
    a, b = room.walls[:, 0] - station, room.walls[:, 1] - station
    side = jnp.where(cross(a, b) >= 0, 1.0, -1.0)
    groups: list[tuple[Any, ...]] = [  # the point, its lit side, the least reach and the mask
        (first, -1.0, 0.0, room.circle_mask),
        (last, 1.0, 0.0, room.circle_mask),
        (a, -side, 0.0, room.wall_mask),
        (b, side, 0.0, room.wall_mask),
        _silhouette(room.polygon_corners - station[None], 0.0, room.polygon_mask),
    ]
    if not room.convex:
        corners, mask = outline_corners(room)
        groups.append(_silhouette(corners - station[None], 1.0, mask))  # only corners in sight
    points = jnp.concatenate([group[0] for group in groups])
    turn, least_reach, valid = (
        jnp.concatenate([jnp.broadcast_to(group[i], group[3].shape) for group in groups])
        for i in (1, 2, 3)
    )
    return points + TANGENT_TURN * turn[:, None] * left(points), least_reach, valid


def _silhouette(
    corners: Array, least_reach: float, mask: Array
) -> tuple[Array, Array, float, Array]:
    """A corner is a tangent point if both of its neighbours lie on one side of the ray to it."""
    point = corners[:, 1]
    before, after = (jnp.sign(cross(point, corners[:, i] - point)) for i in (0, 2))
    return point, -jnp.sign(before + after), least_reach, mask & (before + after != 0)


@materialized
def on_faces(room: Room, index: Array, share: Array, valid: Array) -> Panels:
    """Panels on the faces with these indices, a share of the way along or as near as they fit."""
    edges = faces(room)
    start, span = edges.start[index], (edges.end - edges.start)[index]
    size, half = length(span), _overhang(room)
    margin = jnp.minimum((5 * clearance(room) + half) / safe_divisor(size), 0.5)  # from corners
    valid &= size >= room.panel_width * (1 - 1e-4)
    points = start + jnp.clip(share, margin, 1 - margin)[:, None] * span
    facing = -left(unit(span))
    return hang(room, points, facing, valid & may_hang(room, points, facing))


def _overhang(room: Room) -> float:
    """How far a panel's centre keeps from a corner. The paper's may hang right in one."""
    return 0.0 if room.convex and room.mount_on == "outline" else room.panel_width / 2


def _ascending(keys: Array) -> Array:
    """A stable `argsort`. For a few keys, comparing all pairs is much faster than sorting."""
    if len(keys) > 32:
        return jnp.argsort(keys)
    keys, i = rounded_once(keys), jnp.arange(len(keys))
    earlier = (keys[None] < keys[:, None]) | (
        (keys[None] == keys[:, None]) & (i[None] < i[:, None])
    )
    return jnp.sum(i[None] * (earlier.sum(axis=1)[None] == i[:, None]), axis=1)
