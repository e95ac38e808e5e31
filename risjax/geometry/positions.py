"""Positions as people give them, and whether their heights are possible in a room."""

from typing import Annotated, Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from risjax.checks.arrays import as_array, concrete, conform, is_traced, require_within
from risjax.geometry.room import USER_HEIGHT, Panels, Room, headroom

_ROUNDING = 1e-6


def _points(name: str, value: Any) -> Any:
    array = as_array(name, value)
    if array.shape == (0,):
        array = array.reshape(0, 3)
    flat = array.shape[-1:] == (2,)
    return conform(name, array, Float[Array, "K 2"] if flat else Float[Array, "K 3"])


def _users(name: str, value: Any) -> Any:
    users = _points(name, value)
    if users.shape[1] == 3:
        return users
    pad: Any = jnp.pad if is_traced(users) else np.pad
    return pad(users, ((0, 0), (0, 1)), constant_values=USER_HEIGHT)


def _point(name: str, value: Any) -> Any:
    flat = as_array(name, value).shape[-1:] == (2,)
    return conform(name, value, Float[Array, "2"] if flat else Float[Array, "3"])


Point = Annotated[Float[Array, " _"], _point]
"""[2] or [3], in metres."""
Points = Annotated[Float[Array, "N _"], _points]
"""[N, 2] or [N, 3], in metres."""
Users = Annotated[Float[Array | np.ndarray, "K 3"], _users]
"""In metres. Given as [K, 2], they stand 1 m up."""


def possible_heights(
    room: Room, panels: Panels | None = None, users: Any = None, user_height: Any = None, **_: Any
) -> None:
    """For `checked`: nothing is under the floor or over the ceiling, as far as can be seen."""
    heights = {"user_height": user_height}
    if np.ndim(users) == 2 and (values := concrete(users)) is not None:
        heights["a user's height"] = values[:, 2]
    if panels is not None and not is_traced(panels):
        heights["a RIS panel's height"] = np.asarray(panels.position)[np.asarray(panels.mask), 2]
    for name, values in heights.items():
        if values is not None and values is not USER_HEIGHT:  # the default suits any room
            require_height(name, values, room)


def hides_heights(room: Room) -> bool:
    return is_traced((room.stations, room.panel_height, room.height, room.height_is_assumed))


def require_height(name: str, heights: Any, room: Room) -> None:
    hidden = hides_heights(room)
    top = np.inf if hidden else float(headroom(room, np))
    mend = " m; move it, or give the room its true height"
    require_within(name, heights, 0, top * (1 + _ROUNDING), mend)
