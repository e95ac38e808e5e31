"""On the host: how the designs of one floor share their programs, and their maps without panels."""

from typing import Any

import jax
import numpy as np

from risjax.budget.radio_map import Bare, best_of, scope_map
from risjax.budget.scope import Scope, scopes
from risjax.channels.system import System
from risjax.checks.user_functions import own_kinds
from risjax.checks.values import GridSize
from risjax.geometry.padding import for_tracer, only_station, pad_room
from risjax.geometry.room import Room
from risjax.names import AUTO
from risjax.tracing.search import USUAL_ORDERS


def in_fixed_sizes(room: Room, system: System) -> Room:
    """On the host, so that like rooms share their programs. A user's model may read all of it."""
    if own_kinds(system.propagation):
        return room
    reflections = system.propagation._reflections
    # At a higher fixed order, the number of surfaces decides whether faint beams are dropped.
    if system.propagation.traces and (reflections == AUTO or reflections <= USUAL_ORDERS):
        return for_tracer(room)
    return pad_room(room)


class KeptMaps:
    """Each base station's map is made once."""

    def __init__(self) -> None:
        self._found: dict[Any, Any] = {}

    def bare_map(self, room: Room, system: System, user_height: float, grid: GridSize) -> Bare:
        return best_of([self._of(x, grid) for x in _each_alone(room, system, user_height)], system)

    def _of(self, scope: Scope, grid: GridSize) -> Any:
        leaves, structure = jax.tree.flatten(scope)
        key = structure, grid, *((np.shape(x), np.asarray(x).tobytes()) for x in leaves)
        if key not in self._found:
            self._found[key] = scope_map(scope, grid)
        return self._found[key]


def _each_alone(room: Room, system: System, user_height: float) -> list[Scope]:
    each = scopes(room, system, user_height)
    alone = [
        scope.replace(room=only_station(scope.room, b))
        for scope in each
        for b in np.flatnonzero(scope.room.station_mask)
    ]
    return alone or each
