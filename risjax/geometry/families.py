"""A family of rooms as an argument: a `RoomFamily`, one building, or the user's own."""

from types import MethodType
from typing import Annotated, Any, Protocol

from jaxtyping import PRNGKeyArray

from risjax.checks import values
from risjax.checks.user_functions import Own
from risjax.errors import InputError
from risjax.geometry.room import Room
from risjax.geometry.sampling import RoomFamily


class Draws(Protocol):
    def draw(self, key: PRNGKeyArray) -> Room: ...


def read_family(name: str, value: Any) -> RoomFamily | Room | Own:
    if type(value) in (RoomFamily, Own):
        return value
    if isinstance(value, Room):
        return values.instance(name, value, Room)
    if hasattr(value, "draw_link"):
        raise InputError(
            f"{name}: a statistical scenario has no room; it serves sweeps of the rate"
        )
    if not hasattr(value, "draw"):
        values.refuse(name, value, "a RoomFamily, one Room, or an object with draw(key)")
    values.function(f"{name}.draw", value.draw, 1)
    return Own(MethodType(_draw, value), "family")  # however `draw` is bound


def _draw(family: Draws, key: PRNGKeyArray) -> Room:
    return family.draw(key)


Family = Annotated[Draws | Room, read_family]


def drawn(family: Any, key: PRNGKeyArray) -> Room:
    if isinstance(family, Own):
        return values.instance("the result of draw", family(key), Room)
    return family if isinstance(family, Room) else family.draw(key)
