"""The panels and the users' height in one room of a sweep."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray

from risjax.compute.batching import concatenated
from risjax.geometry.plane import length
from risjax.geometry.room import USER_HEIGHT, Panels, Room
from risjax.geometry.sight import is_possible_height
from risjax.placement.survey import Placed, Survey
from risjax.solvers.placers import Placer, place
from risjax.studies.rooms import owner, stage_keys


def place_all(
    key: PRNGKeyArray, room: Room, placers: Sequence[Placer], panels: Panels | None = None
) -> tuple[Survey, list[Placed]]:
    """Each placer's panels. They share one grid and survey."""
    survey = Survey(room, panels, placers[0].grid, max(p.count for p in placers))
    return survey, [place(placer, stage_keys(key).placement, survey) for placer in placers]


def height_of_users(family: Any, given: float | None = None) -> float:
    return getattr(owner(family), "user_height", USER_HEIGHT) if given is None else given


def nan_if_misplaced(room: Room, placers: Sequence[Placer], placed: Sequence[Placed]) -> ArrayLike:
    """Or else zero. A user's panel at NaN would pass for one that merely lights nothing."""
    own = [found.panels for p, found in zip(placers, placed, strict=True) if callable(p.method)]
    return jnp.where(_can_hang(room, concatenated(*own)), 0.0, jnp.nan) if own else 0.0


@jax.jit
def _can_hang(room: Room, panels: Panels) -> Array:
    position, facing, mask = panels
    sound = jnp.isfinite(position).all(axis=1) & (jnp.abs(length(facing) - 1) <= 0.01)
    return jnp.all(sound & is_possible_height(room, position[:, 2]) | ~mask)
