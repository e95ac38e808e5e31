"""What a radio map asks of a propagation."""

from typing import NamedTuple, Protocol

from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from risjax.channels.arrays import PlanarArray, station_array, user_array
from risjax.channels.paths import Paths, in_front, is_any_tilted
from risjax.channels.polarizations import of_panel
from risjax.compute.batching import pick
from risjax.geometry.raster import Grid, view_maps
from risjax.geometry.room import Panels, Room
from risjax.geometry.sight import is_possible_height, live_stations, viewpoints
from risjax.radio.builds import PanelBuild, StationBuild, UserBuild
from risjax.radio.spectrum import Spectrum
from risjax.radio.terminals import Terminals
from risjax.tracing.polarization import Polarization

BLOCK = 32  # cells along a word of a bit map


class Ground(NamedTuple):
    """The cells of a room's floor, for base stations of one build."""

    room: Room
    grid: Grid
    user_height: ArrayLike
    station: StationBuild
    user: UserBuild
    spectrum: Spectrum

    @property
    def ends(self) -> tuple[PlanarArray, PlanarArray]:
        return station_array(self.station, self.spectrum), user_array(self.user, self.spectrum)


class Face(NamedTuple):
    """One side of one panel."""

    panel: Panels
    build: PanelBuild

    @property
    def alone(self) -> tuple[Panels, Terminals[PanelBuild]]:
        """As a list of one."""
        return pick(self.panel, None), Terminals(self.build)

    @property
    def back(self) -> "Face":
        return Face(self.panel._replace(facing=-self.panel.facing), self.build.back)


class Floor(Protocol):
    """`origin` [3] is the position of the base station that feeds a panel."""

    def direct(self, free: Bool[Array, "rows columns"]) -> tuple[Array, Array]:
        """[rows, columns] the amplitude in one beam, and that of all paths' powers together, each
        from the best base station."""

    def feeders(self, front: Face) -> Bool[Array, " B"]:
        """The base stations that may feed a panel."""

    def view(self, face: Face, is_lit: Array) -> Array:
        """A bit map of the cells that a face may serve."""

    def feed(self, origin: Array, front: Face) -> Paths:
        """With the patterns of both ends."""

    def onward(self, origin: Array, face: Face, users: Float[Array, "P 3"]) -> tuple[Array, Array]:
        """The `leg` [P, 3] and the size of the `gain` [P] of each one's `best_onward` path."""


def view_from(room: Room, grid: Grid, face: Face, is_lit: Array) -> Array:
    """What it sees among the obstacles of this room. A tilted one may see behind itself."""
    one = face.alone[0]
    ahead = None if is_any_tilted([face.build]) else one.facing
    return view_maps(room, grid, viewpoints(room, one), ahead, is_lit[None])[0]


def facing_stations(room: Room, front: Face) -> Bool[Array, " B"]:
    """Those in front of a panel that hangs within the room, whatever lies between."""
    hangs = is_possible_height(room, front.panel.position[2])
    return in_front(*front.alone, room.stations)[0] & hangs & live_stations(room)


def polarization_of(ground: Ground, origin: Array, face: Face) -> Polarization | None:
    return of_panel(face.build, ground.station, face.panel.facing, face.panel.position - origin)
