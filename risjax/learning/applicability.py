"""Whether a network was trained for a room, and if not, why."""

from collections.abc import Iterable

import jax
import numpy as np

from risjax.geometry.room import Room
from risjax.geometry.sampling import RoomFamily
from risjax.learning.paper import SIDE
from risjax.learning.recipe import LEARNED_OBSTACLES, PAPER_METHODS, Recipe

_NEAR = 0.01  # metres within which an outline or a base station counts as the paper's
_RADII, _LENGTHS = (0.2, 3.0), (0.4, 15.0)  # metres: about twice beyond the trained ranges
_WIDEST_PANEL = 0.5  # metres


def unsuited(recipe: Recipe, room: Room, count: int) -> str | None:
    """Why a network cannot place `count` panels in one room, as the rest of "the network …"."""
    if recipe.method not in PAPER_METHODS and count > recipe.most:
        return f"places up to {recipe.most} panels, not {count}"
    if room.zones is not None and recipe.method != "custom":
        return "knows no zones"
    if recipe.method == "custom":  # only its user knows its rooms
        return None
    room = jax.device_get(room)
    circles, walls = int(room.circle_mask.sum()), int(room.wall_mask.sum())
    return _strangeness(room) or _mismatch(recipe, circles, walls, count)


def unknown_sizes(family: RoomFamily) -> str | None:
    """The same for the obstacles that a family can draw, whichever its first rooms have."""
    if not family.count:
        return None
    return _odd_size(
        *([family.radius, ()] if family.obstacles == "circles" else [(), family.wall_length])
    )


def _mismatch(recipe: Recipe, circles: int, walls: int, count: int) -> str | None:
    """Why the numbers of obstacles and panels do not suit a recipe."""
    if recipe.method not in PAPER_METHODS:
        too_many = circles + walls > LEARNED_OBSTACLES
        return (
            f"knows up to {LEARNED_OBSTACLES} obstacles, not {circles + walls}"
            if too_many
            else None
        )
    if walls if recipe.obstacles == "circles" else circles:
        return (
            f"knows only {recipe.obstacles}, but the room has {circles} circles and {walls} walls"
        )
    if circles + walls > recipe.count:
        return f"knows up to {recipe.count} {recipe.obstacles}, not {circles + walls}"
    wrong = count not in (0, recipe.panels)
    return f"was trained for {recipe.panels} panels, not {count}" if wrong else None


def _strangeness(room: Room) -> str | None:
    """How a room differs from all those of training."""
    x, y = np.asarray(room.outline, float).T
    area = abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2
    off_wall = np.abs(np.maximum(np.abs(x - SIDE / 2), np.abs(y - SIDE / 2)) - SIDE / 2)
    if off_wall.max() > _NEAR or abs(area - SIDE**2) > 4 * SIDE * _NEAR:
        return f"knows only the square outline from (0, 0) to ({SIDE:g}, {SIDE:g})"
    stations = room.stations[room.station_mask]
    if len(stations) != 1 or np.abs(stations[0, :2] - SIDE / 2).max() > _NEAR:
        return f"knows only a single base station at ({SIDE / 2:g}, {SIDE / 2:g})"
    if room.heights is not None:
        return "knows only obstacles that reach from floor to ceiling"
    if room.polygon_mask.any():
        return "knows no polygons"
    if room.mount_on != "outline":
        return f'places a RIS only on the outline, but mount_on is "{room.mount_on}"'
    if room.panel_width > _WIDEST_PANEL:
        return f"knows only RIS panels up to {_WIDEST_PANEL} m wide, not {room.panel_width:g} m"
    circles, walls = room.circles[room.circle_mask], room.walls[room.wall_mask]
    lengths = np.linalg.norm(walls[:, 1] - walls[:, 0], axis=-1)
    if odd := _odd_size(np.asarray(circles[:, 2]), lengths):
        return odd
    centres = np.concatenate([circles[:, :2], walls.mean(axis=1)])
    for x, y in centres[np.abs(centres - SIDE / 2).max(axis=1) > SIDE / 2 + _NEAR]:
        return f"knows only obstacles centred in the room, not at ({x:g}, {y:g})"
    return None


def _odd_size(radii: Iterable[float], lengths: Iterable[float]) -> str | None:
    for what, sizes, (low, high) in [
        ("circles with a radius", radii, _RADII),
        ("walls with a length", lengths, _LENGTHS),
    ]:
        for size in sizes:
            if not low - 1e-4 <= size <= high + 1e-4:
                return f"knows only {what} from {low:g} to {high:g} m, not {size:.3g} m"
    return None
