"""The shipped networks, and the rooms that a network can serve."""

from functools import cache
from pathlib import Path

import jax
import numpy as np

from risjax.errors import InputError, require_choice
from risjax.geometry.room import Room
from risjax.learning.networks import Network
from risjax.learning.paper import SIDE
from risjax.learning.recipe import LEARNED_OBSTACLES, LEARNED_PANELS, Recipe
from risjax.learning.weights import load_network
from risjax.names import NETWORK_METHODS

SHIPPED = Path(__file__).parent / "shipped"
SHIPPED_COUNTS = (3, 5)
SHIPPED_PANELS = (1, 2, 3, 4)

_NEAR = 0.01  # metres within which an outline or a base station counts as the paper's
_RADII, _LENGTHS = (0.2, 3.0), (0.4, 15.0)  # metres: about twice beyond the trained ranges
_WIDEST_PANEL = 0.5  # metres


def network_for(method: str, room: Room, count: int, *, network: Network | None = None) -> Network:
    """The shipped network that places `count` panels in `room`, or your own `network`, checked.

    Runs on the host, for one room. If the network was not trained for such a room, the
    `InputError` names a method that will work.
    """
    require_choice("method", method, NETWORK_METHODS)
    if count < 0:
        raise InputError(f"the number of panels is {count}, but cannot be negative")
    room = jax.device_get(room)
    if room.outline.ndim != 2:
        raise InputError("network_for takes one room, not a batch; give it any one of them")
    circles, walls = int(room.circle_mask.sum()), int(room.wall_mask.sum())
    if network is not None and network.recipe.method != method:
        raise InputError(
            f"the weights are for the method '{network.recipe.method}', not '{method}'; "
            "use that method, or leave the weights out"
        )
    recipe = _nearest_shipped(method, circles, walls, count) if network is None else network.recipe
    strange = _strangeness(room)
    if problem := strange or _mismatch(recipe, circles, walls, count):
        learned_serves = not strange and not _mismatch(Recipe("learned"), circles, walls, count)
        others = "'learned' or 'greedy'" if learned_serves else "'greedy'"
        raise InputError(f"the '{method}' network {problem}; use the method {others}")
    return _shipped(recipe.name) if network is None else network


@cache
def _shipped(name: str) -> Network:
    return load_network(SHIPPED / f"{name}.safetensors")


def _nearest_shipped(method: str, circles: int, walls: int, count: int) -> Recipe:
    if method == "learned":
        return Recipe(method)
    return Recipe(
        method,
        obstacles="walls" if walls > circles else "circles",
        count=next((n for n in SHIPPED_COUNTS if n >= circles + walls), SHIPPED_COUNTS[-1]),
        panels=int(np.clip(count, SHIPPED_PANELS[0], SHIPPED_PANELS[-1])),
    )


def _mismatch(recipe: Recipe, circles: int, walls: int, count: int) -> str | None:
    """Why the numbers of obstacles and panels do not suit a recipe."""
    if recipe.method == "learned":
        if circles + walls > LEARNED_OBSTACLES:
            return f"knows up to {LEARNED_OBSTACLES} obstacles, not {circles + walls}"
        too_many = count > LEARNED_PANELS
        return f"places up to {LEARNED_PANELS} panels, not {count}" if too_many else None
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
    if room.polygon_mask.any():
        return "knows no polygons"
    if room.mount_on != "outline":
        return f'hangs panels only on the outline, but mount_on is "{room.mount_on}"'
    if room.panel_width > _WIDEST_PANEL:
        return f"knows only panels up to {_WIDEST_PANEL} m wide, not {room.panel_width:g} m"
    circles, walls = room.circles[room.circle_mask], room.walls[room.wall_mask]
    lengths = np.linalg.norm(walls[:, 1] - walls[:, 0], axis=-1)
    for what, sizes, (low, high) in [
        ("circles with a radius", circles[:, 2], _RADII),
        ("walls with a length", lengths, _LENGTHS),
    ]:
        for size in sizes[(sizes < low - 1e-4) | (sizes > high + 1e-4)]:
            return f"knows only {what} from {low:g} to {high:g} m, not {size:.3g} m"
    centres = np.concatenate([circles[:, :2], walls.mean(axis=1)])
    for x, y in centres[np.abs(centres - SIDE / 2).max(axis=1) > SIDE / 2 + _NEAR]:
        return f"knows only obstacles centred in the room, not at ({x:g}, {y:g})"
    return None
