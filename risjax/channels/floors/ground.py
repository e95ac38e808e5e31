"""What a radio map asks of a propagation."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from risjax.channels.arrays import PlanarArray, panel_array, station_array, user_array
from risjax.channels.paths import in_front, is_any_tilted
from risjax.channels.polarizations import of_panel, of_station, of_user
from risjax.channels.weighing import along_lines
from risjax.compute.batching import pick
from risjax.geometry.raster import Grid, view_maps
from risjax.geometry.room import Panels, Room
from risjax.geometry.sight import is_possible_height, live_stations, viewpoints
from risjax.radio.builds import PanelBuild, StationBuild, UserBuild
from risjax.radio.spectrum import Spectrum
from risjax.radio.terminals import Terminals
from risjax.tracing.polarization import Ends, Polarization

BLOCK = 32  # cells along a word of a bit map


class Settling(NamedTuple):
    """Of a traced map."""

    reflections: Int[Array, ""]
    unsettled: Float[Array, ""]
    """The share of the floor that the last of them still changed."""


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


BehindWalls = Callable[[Array, Array, Array, Any], Array]
"""From a block's number, its cells [P, 3], their SNR in free space [rows, columns] and the least
SNR that matters, to their SNR behind the walls."""


class Floor(Protocol):
    """`origin` [3] is the position of the base station that feeds a panel."""

    def direct(self, free: Bool[Array, "rows columns"]) -> tuple[Array, Settling | None]:
        """[rows, columns] the amplitude of all paths' powers, from the best base station."""

    def feeders(self, front: Face) -> Bool[Array, " B"]:
        """The base stations that may feed a panel."""

    def view(self, face: Face, is_lit: Array) -> Array:
        """A bit map of the cells that a face may serve."""

    def shade(self, origin: Array, front: Face, elements: Array) -> Array | None:
        """[strips] what is left of the feed across a panel, from right to left."""

    def antennas(self, origin: Array, front: Face, face: Face, legs: Array) -> Any:
        """[P] the patterns and polarisations that `shade` and `behind_walls` leave out."""

    def behind_walls(self, origin: Array, face: Face) -> BehindWalls:
        """What walls take from the hop between a face and the cells."""


def view_from(room: Room, grid: Grid, face: Face, is_lit: Array) -> Array:
    """What it sees among the obstacles of this room. A tilted one may see behind itself."""
    one = face.alone[0]
    ahead = None if is_any_tilted([face.build]) else one.facing
    return view_maps(room, grid, viewpoints(room, one), ahead, is_lit[None])[0]


def facing_stations(room: Room, front: Face) -> Bool[Array, " B"]:
    """Those in front of a panel that hangs within the room, whatever lies between."""
    hangs = is_possible_height(room, front.panel.position[2])
    return in_front(*front.alone, room.stations)[0] & hangs & live_stations(room)


def on_both_hops(
    ground: Ground, origin: Array, front: Face, face: Face, legs: Array, *, polarised: bool
) -> Any:
    """What the patterns, and perhaps the polarisations, leave of both straight lines."""
    (station, user), feed = ground.ends, front.panel.position - origin
    fed, sends = (panel_array(x.build, ground.spectrum, x.panel.facing) for x in (front, face))
    first: Ends = None, None
    second: Ends = None, None
    if polarised:
        first = of_station(ground.station), polarization_of(ground, origin, front)
        second = polarization_of(ground, origin, face), of_user(ground.user)
    return along_lines((station, fed), first, feed) * along_lines((sends, user), second, legs)


def polarization_of(ground: Ground, origin: Array, face: Face) -> Polarization | None:
    return of_panel(face.build, ground.station, face.panel.facing, face.panel.position - origin)
