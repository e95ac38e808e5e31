"""What a radio map depends on, for each kind of base station."""

from typing import Any

import jax.numpy as jnp
from flax import struct
from jax.typing import ArrayLike

from risjax import limits
from risjax.channels.floors.ground import Ground
from risjax.channels.propagation import Propagation
from risjax.channels.system import System
from risjax.checks.values import GridSize
from risjax.errors import require_range
from risjax.geometry.raster import make_grid
from risjax.geometry.room import Room, with_user_height
from risjax.radio.builds import StationBuild, UserBuild
from risjax.radio.spectrum import Spectrum


def keep_station(room: Room, station: int | None) -> Room:
    """The room with only this base station, or with all."""
    if station is None:
        return room
    require_range("station", station, 0, len(room.stations) - 1)
    return room.replace(
        station_mask=room.station_mask & (jnp.arange(len(room.stations)) == station)
    )


class Scope(struct.PyTreeNode):
    """All that a map without panels depends on, so the designs of a floor share its program."""

    room: Room
    propagation: Propagation
    station: StationBuild
    """That of every base station which is on."""
    user: UserBuild
    spectrum: Spectrum
    user_height: ArrayLike
    add_powers: ArrayLike = False
    """As in `snr_map`."""
    deepest: ArrayLike = limits.REFLECTIONS
    """The reflections after which "auto" stops, for a rough map from the same program."""

    @property
    def goes_by_tiles(self) -> bool:
        return self.propagation._goes_by_tiles

    def ground(self, grid: GridSize) -> Ground:
        room = with_user_height(self.room, self.user_height)
        cells = make_grid(room, grid)
        return Ground(room, cells, self.user_height, self.station, self.user, self.spectrum)


def scopes(room: Room, system: System, user_height: ArrayLike) -> list[Scope]:
    """One for all base stations if they are alike, or else one for each."""
    stations = system.stations
    scope = Scope(
        room, system.propagation, stations.usual, system.users.usual, system.spectrum, user_height
    )
    if not stations.own:
        return [scope]
    numbers = range(len(room.stations))
    return [scope.replace(room=keep_station(room, b), station=stations.at(b)) for b in numbers]


def grid_of(cells: Any) -> GridSize:
    """From a map [rows, columns]."""
    return cells.shape[1], cells.shape[0]
