"""What the set network is told: each obstacle and its shadow, as each candidate faces them.

All of it is closed-form geometry of one or two obstacles: there is no grid and no sight test.
Turning or mirroring the room changes nothing, since each candidate has its own frame. Lengths are
in half sides from the middle of the square room, where the base station is.
"""

from itertools import chain
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from risjax.compute.algebra import safe_divisor
from risjax.geometry.plane import cross, dot, left, length, unit
from risjax.geometry.raster import circle_chords
from risjax.geometry.room import Panels, Room
from risjax.learning.paper import SIDE, top_picks


class Features(NamedTuple):
    pairs: Float[Array, "34 I T"]
    """Obstacle i with its shadow, from candidate t."""
    crossings: Float[Array, "12 I I T"]
    """How obstacle k (the later axis) lies across the shadow of i."""
    mirrored: Bool[Array, " T"]
    """The candidates whose frame runs clockwise."""
    wedge: Float[Array, " I"]
    """The area behind each obstacle's chord as if it stood alone, as a share of the room."""
    candidate_mask: Bool[Array, " T"]
    obstacle_mask: Bool[Array, " I"]


class _Shadows(NamedTuple):
    corners: Float[Array, "I 4 2"]  # the chord's clockwise and other end, then their images
    centre: Float[Array, "I 2"]
    radius: Float[Array, " I"]  # zero for a wall
    start: Float[Array, " I"]  # of the image on the wall, counter-clockwise along its length of 8
    width: Float[Array, " I"]
    mask: Bool[Array, " I"]


def describe(room: Room, candidates: Panels, obstacles: int) -> Features:
    """The features of all `candidates`, and of the first `obstacles` that are present."""
    shadows = _shadows(room, obstacles)
    eyes = _scaled(candidates.position[:, :2])
    edges = length(shadows.corners[None, :, 2:] - eyes[:, None, None])
    nearest = jnp.where(shadows.mask[None, :, None], edges, jnp.inf).min(axis=1)
    mirrored = nearest[:, 1] < nearest[:, 0]  # so that the nearest shadow is always on one side
    view = jax.vmap(_view, (None, 0, 0, 0), out_axes=-1)
    pairs, crossings = view(shadows, eyes, candidates.facing, mirrored)
    return Features(pairs, crossings, mirrored, _wedge(shadows), candidates.mask, shadows.mask)


def blank_features() -> Features:
    """Of one candidate and one obstacle, to give a network its shapes."""
    one, present = jnp.zeros(1, jnp.float32), jnp.ones(1, bool)
    pairs, crossings = jnp.zeros((34, 1, 1), jnp.float32), jnp.zeros((12, 1, 1, 1), jnp.float32)
    return Features(pairs, crossings, present, one, present, present)


def _view(shadows: _Shadows, eye: Array, facing: Array, mirrored: Array) -> tuple[Array, Array]:
    hand = jnp.where(mirrored, -1.0, 1.0)
    along = -hand * left(facing)

    def local(points: Array) -> Array:
        x, y = points[..., 0] - eye[0], points[..., 1] - eye[1]
        return jnp.stack([x * along[0] + y * along[1], x * facing[0] + y * facing[1]], axis=-1)

    swapped = shadows.corners.reshape(-1, 2, 2, 2)[:, :, ::-1].reshape(-1, 4, 2)
    corners, centre = local(jnp.where(mirrored, swapped, shadows.corners)), local(shadows.centre)
    bearings, distances = _bearing(corners), length(corners)
    is_circle = shadows.radius > 0

    # The bearings that each obstacle fills, and those that its shadow does.
    half = jnp.arcsin(jnp.minimum(shadows.radius / safe_divisor(length(centre)), 1)) / (jnp.pi / 2)
    low = jnp.where(is_circle, _bearing(centre) - half, bearings[:, :2].min(axis=1))
    high = jnp.where(is_circle, _bearing(centre) + half, bearings[:, :2].max(axis=1))
    first, last = bearings.min(axis=1), bearings.max(axis=1)
    hides = [_share(end[None] - first[:, None], last - first) for end in (low, high)]

    # How far the corners of shadow i lie behind the line of obstacle k.
    normal = unit(jnp.where(is_circle[:, None], centre, left(corners[:, 1] - corners[:, 0])))
    offset = dot(normal, centre)
    behind = [dot(corners[:, None, c], normal[None]) - offset[None] for c in range(4)]
    behind = [_squash(jnp.sign(offset)[None] * depth) for depth in behind]

    # The same from the base station, where shadows overlap.
    middle = hand * (shadows.start + shadows.width / 2)
    apart = _wrapped(middle[None] - middle[:, None]) + shadows.width[:, None] / 2
    shares = [_share(apart + side * shadows.width[None] / 2, shadows.width) for side in (-1, 1)]
    reach = length(shadows.centre)

    hidden, turn = hides[1] - hides[0], _wrapped(middle - hand * _perimeter(eye))
    chord_miss = cross(corners[:, 0], corners[:, 1]) / safe_divisor(distances[:, :2].sum(axis=1))
    # The order is that of the weights. A list has one feature for each corner, or for each end.
    pairs = {
        "bearings of the corners": list(bearings.T),
        "distances of the corners": list(distances.T - 1),
        "how far ahead the corners lie": list(corners[..., 1].T - 1),
        "how far to the side": list(corners[..., 0].T),
        "bearings that the obstacle fills": [low, high],
        "bearings that its shadow fills": [first, last],
        "signed distance to a wall's line": [offset * ~is_circle],
        "way round the room to the shadow, signed and not": [turn / 2, jnp.abs(turn) / 2 - 1],
        "where it hides its own shadow": [_share(end - first, last - first) for end in (low, high)],
        "side of the chord that the candidate is on": [_squash(4 * chord_miss)],
        "nearness to the shadow's edges": [_squash(distances[:, c]) - 1 for c in (2, 3)],
        "is a circle, and its radius": [is_circle, 5 * shadows.radius],
        "the shadow's width on the wall, and size": [shadows.width, 4 * jnp.sqrt(_wedge(shadows))],
        "distance from the base station": [reach],
        "the candidate's place along its wall": [jnp.full_like(reach, dot(eye, along))],
    }
    crossings = {
        "where k covers shadow i, and how much of it": [*hides, hidden],
        "depth of its corners behind k": behind,
        "how much of it k hides": [hidden * (sum(behind) / 4 + 1)],
        "where their shadows overlap, and how much": [*shares, shares[1] - shares[0]],
        "which is nearer the base station": [_squash(reach[:, None] - reach[None])],
    }
    return jnp.stack([*chain(*pairs.values())]), jnp.stack([*chain(*crossings.values())])


def _shadows(room: Room, count: int) -> _Shadows:
    first, last = circle_chords(room, jnp.full((1, 2), SIDE / 2))
    chords = jnp.concatenate([first, last], axis=1) / (SIDE / 2)
    walls = _inside(_scaled(room.walls))
    walls = jnp.where((cross(walls[:, 0], walls[:, 1]) >= 0)[:, None, None], walls, walls[:, ::-1])
    ends = jnp.concatenate([chords, walls])
    centre = jnp.concatenate([_scaled(room.circles[:, :2]), walls.mean(axis=1)])
    radius = jnp.pad(room.circles[:, 2] / (SIDE / 2), (0, len(walls)))
    mask = jnp.concatenate([room.circle_mask, room.wall_mask])
    if len(mask) > count:
        kept = top_picks(jnp.zeros(len(mask)), mask, count)
        ends, centre, radius, mask = ends[kept], centre[kept], radius[kept], kept >= 0
    out = jnp.abs(ends).max(axis=-1, keepdims=True)
    images = ends / safe_divisor(out)
    start, stop = _perimeter(images).T
    width = jnp.maximum((stop - start + 2) % 8 - 2, 0)
    corners = jnp.concatenate([ends / jnp.maximum(out, 1), images], axis=1)
    return _Shadows(corners, centre, radius, start, width, mask)


def _wedge(shadows: _Shadows) -> Array:
    return jnp.maximum(shadows.width - cross(shadows.corners[:, 0], shadows.corners[:, 1]), 0) / 8


def _inside(walls: Float[Array, "W 2 2"]) -> Array:
    """Walls cut to the room."""
    start, span = walls[:, 0], walls[:, 1] - walls[:, 0]
    step = jnp.where(jnp.abs(span) < 1e-9, 1e-9, span)
    enter, leave = ((side * jnp.sign(step) - start) / step for side in (-1, 1))
    enter = jnp.clip(enter.max(axis=1), 0, 1)
    shares = jnp.stack([enter, jnp.clip(leave.min(axis=1), enter, 1)], axis=1)
    return start[:, None] + shares[:, :, None] * span[:, None]


def _scaled(points: Array) -> Array:
    return points / (SIDE / 2) - 1


def _perimeter(points: Array) -> Array:
    """How far counter-clockwise round the room points on its walls lie."""
    x, y = points[..., 0], points[..., 1]
    upright = jnp.abs(x) >= jnp.abs(y)
    return jnp.where(upright, jnp.where(x > 0, y, 4 - y), jnp.where(y > 0, 2 - x, 6 + x))


def _wrapped(turn: Array) -> Array:
    return turn - 8 * jnp.round(turn / 8)


def _bearing(points: Array) -> Array:
    """From -1 to 1 across the half-plane in front of a candidate."""
    return jnp.arctan(points[..., 0] / jnp.maximum(points[..., 1], 1e-6)) / (jnp.pi / 2)


def _share(part: Array, whole: Float[Array, " I"]) -> Array:
    """`part` [I] or [I, I] as a share of the `whole` of its first axis, from -1/2 to 1/2."""
    whole = whole.reshape((-1,) + (1,) * (part.ndim - 1))
    return jnp.clip(part / (whole + 1e-4), 0, 1) - 0.5


def _squash(x: Array) -> Array:
    """A soft sign, half way up at half a metre."""
    return x / (jnp.abs(x) + 0.1)
