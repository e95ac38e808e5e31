"""Where a sweep's rooms come from: a `RoomFamily`, the user's own, or one building."""

from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import numpy as np
from jaxtyping import PRNGKeyArray

from risjax import limits
from risjax.channels.statistical import StatisticalScenario
from risjax.checks import values
from risjax.checks.calls import checked
from risjax.checks.user_functions import Own
from risjax.checks.values import Seed
from risjax.compute.averaging import room_key
from risjax.compute.draws import split_key
from risjax.compute.programs import kernel
from risjax.errors import require_range
from risjax.geometry.families import Draws, Family, drawn, read_family
from risjax.geometry.room import Room
from risjax.geometry.sampling import RoomFamily


def _family_or_scenario(name: str, value: Any) -> Any:
    is_scenario = isinstance(value, StatisticalScenario)
    return value._checked(name) if is_scenario else read_family(name, value)


AnyFamily = Annotated[Draws | Room | StatisticalScenario, _family_or_scenario]


@checked()
def sweep_room(family: Family, index: int, *, seed: Seed = 0) -> Room:
    """Draw one of the very rooms that the sweeps see.

    Args:
        family: A `RoomFamily`, one `Room`, or any object with a method `draw(key) -> Room`.
        index: The room's number, counted from 0.
        seed: The seed of the sweep.

    Returns:
        The `Room`.
    """
    require_range("index", index, 0, limits.ROOMS)
    room = _room_at(family, np.uint32(seed), np.uint32(index))
    return values.instance("the family's room", room, Room)


def example_room(family: Any, *, with_obstacles: bool) -> Room:
    """A room to check settings against. Drawing obstacles is most of its cost."""
    is_bare = isinstance(family, RoomFamily) and family.materials is None and not with_obstacles
    return sweep_room(replace(family, count=0) if is_bare else family, 0)


class StageKeys(NamedTuple):
    room: PRNGKeyArray
    placement: PRNGKeyArray
    drops: PRNGKeyArray


def stage_keys(key: PRNGKeyArray) -> StageKeys:
    """From a room's key. They never change, so that room i is the same in every sweep."""
    return StageKeys(*split_key(key, 3))


def draw_room(family: Any, key: PRNGKeyArray) -> Room:
    return drawn(family, stage_keys(key).room)


def owner(family: Any) -> Any:
    """The object that the user gave."""
    return getattr(family.function, "__self__", None) if isinstance(family, Own) else family


@kernel()
def _room_at(family: Any, seed: Any, index: Any) -> Room:
    return draw_room(family, room_key(seed, index))
