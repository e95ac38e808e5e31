"""Lines of sight with blurred shadows, whose area has a gradient.

A shadow is where some half-planes meet. Each holds a point by a share that rises from 0 to 1
across its edge. What the half-planes lack adds up, and so do the shadows. So a thin shadow keeps
its area, and no light leaks along the edge that two shadows share.
"""

from typing import Annotated, Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from risjax import limits
from risjax.checks.arrays import is_traced, reals
from risjax.compute.algebra import safe_divisor
from risjax.compute.batching import concatenated, each
from risjax.errors import remark
from risjax.geometry.plane import XY, cross, left, length, squared_distance, unit
from risjax.geometry.raster import (
    Grid,
    cell_centres,
    circle_chords,
    free_cells,
    round_ends,
    shadow_planes,
    with_heights,
)
from risjax.geometry.room import (
    ENDLESS,
    Panels,
    Room,
    blocker_spans,
    blockers,
    cut_at,
    outline_edges,
    polygon_edges,
    with_user_height,
)
from risjax.geometry.sight import can_be_fed, live_stations, spots_of, viewpoints

_SHARP = 1e-7  # metres


def _softness(name: str, value: Any) -> Any:
    value = reals(0, limits.SCENE_METRES)(name, value)
    return value if is_traced(value) or value else None


Softness = Annotated[ArrayLike, _softness]
"""In metres. A zero that is known becomes `None`, so that a program can tell."""


def is_hard(softness: Any) -> bool:
    return softness is None or (type(softness) is float and not softness)


def remark_if_differentiated(inputs: Any, mend: str) -> None:
    """A count of cells moves in steps, so its gradient is zero wherever there is one."""

    @jax.custom_jvp
    def watched(*_: Array) -> Array:
        return jnp.zeros(())

    @watched.defjvp
    def _(*_: Any) -> tuple[Array, Array]:
        remark(f"this share counts whole cells, so its gradient is zero; {mend}")
        return jnp.zeros(()), jnp.zeros(())

    if traced := [x for x in jax.tree.leaves(inputs) if is_traced(x)]:
        watched(*traced)


def soft_sight(
    room: Room,
    eye: Float[Array, " 3"],
    points: XY,
    softness: ArrayLike,
    cell: Any = (_SHARP, _SHARP),
) -> Float[Array, " N"]:
    """How well a viewer sees users at some points, from 0 to 1.

    A wall itself is only as blurred as the `cell` [2] of a grid that it cuts.
    """
    away, edges = XY(points.x - eye[0], points.y - eye[1])[None], blockers(room)
    gap = length(room.circles[:, :2] - eye[None, :2])
    outside = room.circles.at[:, 2].min(0.9999 * gap)  # or its tangents would have no gradient
    first, last = circle_chords(room.replace(circles=outside), eye[None, :2])
    a = jnp.concatenate([edges.start[:, None] - eye[None, None, :2], first])
    b = jnp.concatenate([edges.end[:, None] - eye[None, None, :2], last])
    # The far side of a solid would only cast its shadow a second time.
    is_far = cross(a, b)[: len(edges.mask), 0] > 0
    is_far &= jnp.arange(len(is_far)) < len(is_far) - len(room.walls)
    if room.heights is not None:
        is_far &= (blocker_spans(room, room.heights) == jnp.array([[0, ENDLESS]])).all(axis=1)
    mask = jnp.append(edges.mask & ~is_far, room.circle_mask)
    normals, offsets = shadow_planes(a, b, mask[:, None])
    if room.heights is not None:
        normals, offsets = with_heights(room, room.heights, eye[None], normals, offsets)

    def holds(side: int) -> Array:
        size, is_upright = length(normals[side]), jnp.arange(len(normals[side])) < len(mask)
        normal, exists = unit(normals[side]), jnp.isfinite(offsets[side])
        offset = jnp.where(exists, jnp.minimum(offsets[side], ENDLESS * size), 0)
        inside = XY(normal[..., 0], normal[..., 1]).dot(away) + offset / safe_divisor(size)
        if side == 2:
            share = _cut(inside, normal, cell)
            if room.heights is not None:
                share = jnp.where(is_upright[:, None], share, _blurred(inside, softness))
        else:
            share = jnp.where((side < 3) | is_upright[:, None], _blurred(inside, softness), 1)
        return jnp.where(exists, share, -1)

    shadow = jax.nn.relu(1 - sum(1 - holds(side) for side in range(len(normals)))).sum(axis=0)
    if room.heights is not None:
        discs, exist = round_ends(room, room.heights, eye)
        shadow += jnp.sum(exist[:, None] * _blurred(_into(discs, points), softness), axis=0)
    return jax.nn.relu(1 - shadow)


def soft_floor(room: Room, grid: Grid) -> Float[Array, " cells"]:
    """The share of each cell that is free floor."""
    points = cell_centres(grid).reshape(-1, 2)
    is_free = free_cells(jax.lax.stop_gradient(room), grid).ravel()
    room = cut_at(room, room.heights and room.heights.users)
    start, end, mask = concatenated(outline_edges(room), polygon_edges(room))
    gaps = jnp.sqrt(squared_distance(points[None], start[:, None], end[:, None]) + _SHARP**2)
    straight = _cut(gaps, left(unit(end - start))[:, None], grid.step)
    inside = straight, _blurred(jnp.abs(_into(room.circles, XY(*points.T))), 0.7 * grid.step.max())
    nearest = jnp.where(jnp.append(mask, room.circle_mask)[:, None], jnp.vstack(inside), 1).min(0)
    return jnp.where(is_free, nearest, 1 - nearest)


def soft_routes(
    room: Room, grid: Grid, panels: Panels, softness: ArrayLike
) -> Float[Array, "B routes cells"]:
    """How open each base station's routes to the cells are: direct, and through each panel."""
    cells, live = XY(*cell_centres(grid).reshape(-1, 2).T), live_stations(room)

    @jax.checkpoint
    def view(eye: Array) -> Array:
        return soft_sight(room, eye, cells, softness, grid.step)

    def reflected(spot: tuple[Array, Array, Array]) -> Array:
        eye, facing, fed = spot
        ahead = XY(*facing).dot(XY(cells.x - eye[0], cells.y - eye[1]))
        raised, here = with_user_height(room, eye[2]), XY(*eye[:2, None])
        feeds = jax.vmap(lambda station: soft_sight(raised, station, here, softness))(room.stations)
        return feeds * fed[:, None] * jnp.minimum(view(eye), _cut(ahead, facing, grid.step))[None]

    routes = each(view, room.stations)[None]
    if count := len(panels.mask):
        spots = spots_of(room, panels)
        each_spot = viewpoints(room, spots), spots.facing, can_be_fed(room, spots, room.stations)
        best = each(reflected, each_spot).reshape(-1, count, *routes.shape[1:]).max(axis=0)
        routes = jnp.concatenate([routes, best])
    return routes.swapaxes(0, 1) * live[:, None, None]


def any_route(room: Room, grid: Grid, routes: Array) -> tuple[Array, Array]:
    """[rows, columns] the share of each cell that is served, and the share that is free floor."""
    floor, missed = soft_floor(room, grid), jnp.ones(())
    for route in jax.lax.collapse(routes, 0, 2):
        missed *= 1 - route
    return jnp.minimum(1 - missed, floor).reshape(grid.rows, -1), floor.reshape(grid.rows, -1)


def _blurred(inside: Array, softness: Any) -> Array:
    return jax.nn.sigmoid(2 * inside / jnp.maximum(softness, _SHARP))


def _cut(inside: Array, normal: Any, cell: Any) -> Array:
    """The share of a cell within an edge, whose unit `normal` is [..., 2]."""
    width = jnp.maximum(jnp.abs(normal[..., 0]) * cell[0], jnp.abs(normal[..., 1]) * cell[1])
    return jnp.clip(0.5 + inside / jax.lax.stop_gradient(safe_divisor(width)), 0, 1)


def _into(circles: Float[Array, "C 3"], points: XY) -> Float[Array, "C N"]:
    away = points[None] - XY(circles[:, :1], circles[:, 1:2])
    return circles[:, 2:] - jnp.sqrt(away.dot(away) + _SHARP**2)
