"""Where antennas and panels are mounted, and remarks on places where no real one could be."""

from itertools import compress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from risjax import limits
from risjax.compute.programs import is_tracing, kernel
from risjax.errors import remark
from risjax.geometry.plane import dot, left, squared_distance, unit
from risjax.geometry.room import ON_WALL, Panels, Room, ceiling, cut_at, ring_edges

_ALONG_NO_MOUNT = 0.01  # metres within which a stretch counts as running along a face


def may_hang(room: Room, points: Float[Array, "T 2"], facing: Float[Array, "T 2"]) -> Array:
    """Whether panels on faces keep clear of the no-mount stretches that run along those faces."""
    start, end = room.no_mount[None, :, 0], room.no_mount[None, :, 1]
    nearest, along, half = points[:, None], left(facing)[:, None], room.panel_width / 2
    if half:
        nearest += along * jnp.clip(dot((start + end) / 2 - nearest, along), -half, half)[..., None]
    near = squared_distance(nearest, start, end) <= _ALONG_NO_MOUNT**2
    parallel = jnp.abs(dot(facing[:, None], unit(end - start))) < 0.5
    return ~jnp.any(room.no_mount_mask[None] & near & parallel, axis=1)


_may_hang: Any = kernel()(may_hang)


def upright_surfaces(room: Room) -> tuple[np.ndarray, list[str]]:
    """On the host: every flat upright surface [S, 2, 2], and its name for a message."""
    rim, walls = ring_edges(room.outline), np.flatnonzero(room.wall_mask)
    corners = np.asarray(room.polygon_corners, float)[np.asarray(room.polygon_mask)]
    lines = np.concatenate([np.asarray(room.walls, float)[walls], rim, corners[:, 1:]])
    names = [f"the wall walls[{i}]" for i in walls]
    names += ["a wall of the outline"] * len(rim) + ["a wall of a polygon"] * len(corners)
    has_length = (lines[:, 0] != lines[:, 1]).any(axis=1)
    return lines[has_length], [name for name, kept in zip(names, has_length, strict=True) if kept]


def gaps_to(lines: np.ndarray, points: np.ndarray) -> np.ndarray:
    """On the host: [N, S] the distances in the plan from points to lines."""
    span, offset = lines[:, 1] - lines[:, 0], points[:, None, :2] - lines[None, :, 0]
    share = np.clip((offset * span).sum(axis=-1) / (span * span).sum(axis=-1), 0, 1)
    return np.linalg.norm(offset - share[..., None] * span, axis=-1)


def remark_on_antennas(room: Room, users: Any = None, reach: float = ON_WALL) -> None:
    """For the traced channel: name the first base station and user within `reach` of a surface."""
    room, top = jax.device_get(room), float(ceiling(room, np))
    stations = np.where(np.asarray(room.station_mask)[:, None], room.stations, np.nan)
    for who, given in (("base_stations", stations), ("users", () if users is None else users)):
        places = np.reshape(np.asarray(given, float), (-1, 3))[: limits.USERS]
        for i, place in enumerate(places):
            lines, names = upright_surfaces(cut_at(room, place[2]))
            is_near = np.append(gaps_to(lines, place[None]), abs(place[2:] - [top, 0])) <= reach
            if not (near := dict.fromkeys(compress([*names, "the ceiling", "the floor"], is_near))):
                continue
            remark(
                f"{who}[{i}] lies on {' and '.join(near)}, whose reflection cancels much of each "
                "traced path; budgets and maps add powers, and so overstate the channel by "
                "several dB; stand the antenna off it by a few wavelengths"
            )
            break


def remark_on_panel_places(room: Room, places: np.ndarray, facing: np.ndarray) -> None:
    """Name the panels that hang where none may, or that reach out of the room sideways."""
    if len(room.no_mount) and len(places) and not is_tracing():
        allowed = _may_hang(room, np.float32(places), np.float32(facing))
        for j in np.flatnonzero(~np.asarray(allowed)).tolist():
            remark(f"panels[{j}] is on a stretch that is not mountable; move it along the wall")
    remark_on_panel_widths(room, places, facing, np.full(len(places), room.panel_width))


def remark_on_panel_widths(room: Room, places: Any, facing: Any, widths: np.ndarray) -> None:
    for j in np.flatnonzero(widths):
        lines, place, normal, half = ring_edges(room.outline), places[j], facing[j], widths[j] / 2
        ends = lines - place - 2 * ON_WALL * normal  # from a line just in front of the panel
        (a, b), (u, v) = (ends @ normal).T, (ends @ [-normal[1], normal[0]]).T
        with np.errstate(divide="ignore", invalid="ignore"):
            crosses = (a * b < 0) & (np.abs(u + (v - u) * a / (a - b)) < half - 2 * ON_WALL)
        if crosses.any():
            remark(
                f"panels[{j}] is {200 * half:.0f} cm wide, and reaches through a wall of the "
                "outline; move it out of the corner"
            )


def remark_on_panel_heights(panels: Panels, heights: np.ndarray, top: float) -> None:
    """Name the panels, [J] metres tall, that reach through the floor or a ceiling at `top`."""
    centres = np.asarray(panels.position, float)[:, 2]
    for surface, room_left in (("ceiling", top - centres), ("floor", centres)):
        for j in np.flatnonzero(np.asarray(panels.mask) & (heights / 2 - room_left > ON_WALL)):
            height = heights[j]
            remark(
                f"panels[{j}] is {100 * height:.0f} cm tall, and reaches "
                f"{100 * (height / 2 - room_left[j]):.0f} cm through the {surface}; "
                "all of it is counted, so move it or give it fewer elements"
            )
