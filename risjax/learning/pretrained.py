"""The shipped networks."""

from functools import cache
from pathlib import Path

import numpy as np

from risjax import limits
from risjax.checks.arrays import on_host
from risjax.checks.calls import checked
from risjax.checks.values import Name
from risjax.errors import InputError, require_choice, require_range
from risjax.geometry.room import Room
from risjax.learning.applicability import unsuited
from risjax.learning.networks import Network
from risjax.learning.recipe import PAPER_METHODS, Recipe
from risjax.learning.weights import load_network
from risjax.names import NETWORK_METHODS

SHIPPED = Path(__file__).parent / "shipped"
SHIPPED_COUNTS = (3, 5)
SHIPPED_PANELS = (1, 2, 3, 4)


@checked(on_host)
def network_for(method: Name, room: Room, count: int, *, network: Network | None = None) -> Network:
    """Get the shipped network that suits a room, or check that your own does.

    It runs on the host. If the network was not trained for such a room, the `InputError` names a
    method that will work.

    Args:
        method: "supervised", "unsupervised", "learned", "learned-rate" or "custom".
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        count: The number of RIS panels to place, J.
        network: Weights to use in place of the shipped ones.

    Returns:
        The `Network`.
    """
    require_choice("method", method, NETWORK_METHODS)
    require_range("the number of RIS panels", count, 0, limits.PANELS)
    circles, walls = (int(np.sum(np.asarray(x))) for x in (room.circle_mask, room.wall_mask))
    if network is not None and network.recipe.method != method:
        raise InputError(
            f"the weights are for the method '{network.recipe.method}', not '{method}'; "
            "use that method, or leave the weights out"
        )
    if network is None and method == "custom":
        raise InputError("the method 'custom' needs your own weights, as network= or --weights")
    recipe = _nearest_shipped(method, circles, walls, count) if network is None else network.recipe
    if problem := unsuited(recipe, room, count):
        others = "'greedy'" if unsuited(Recipe("learned"), room, count) else "'learned' or 'greedy'"
        others = "'max-rate'" if method == "learned-rate" else others
        raise InputError(f"the '{method}' network {problem}; use the method {others}")
    return _shipped(recipe.name) if network is None else network


@cache
def _shipped(name: str) -> Network:
    return load_network(SHIPPED / f"{name}.safetensors")


def _nearest_shipped(method: str, circles: int, walls: int, count: int) -> Recipe:
    if method not in PAPER_METHODS:
        return Recipe(method)
    return Recipe(
        method,
        obstacles="walls" if walls > circles else "circles",
        count=next((n for n in SHIPPED_COUNTS if n >= circles + walls), SHIPPED_COUNTS[-1]),
        panels=int(np.clip(count, SHIPPED_PANELS[0], SHIPPED_PANELS[-1])),
    )
