"""A map of lines of sight alone, from bit maps of the shadows."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool

from risjax.channels.arrays import PlanarArray, panel_array
from risjax.channels.floors.ground import Face, Ground, polarization_of, view_from
from risjax.channels.free_space import friis
from risjax.channels.paths import Paths, are_fed
from risjax.channels.polarizations import of_station, of_user
from risjax.channels.weighing import along_lines
from risjax.compute import loops
from risjax.geometry.coverage import station_views
from risjax.geometry.plane import dot
from risjax.geometry.raster import cell_centres, unpack
from risjax.geometry.sight import live_stations


class Sight(NamedTuple):
    ground: Ground

    def direct(self, free: Bool[Array, "rows columns"]) -> tuple[Array, Array]:
        room, grid, height, station, user, spectrum = self.ground
        centres, ends, both = (
            cell_centres(grid),
            self.ground.ends,
            (of_station(station), of_user(user)),
        )

        def add_station(best: Array, one: tuple[Array, Array]) -> tuple[Array, None]:
            position, view = one
            offset = centres - position[None, None, :2]
            distance = jnp.sqrt(dot(offset, offset) + (position[2] - height) ** 2)
            legs = jnp.dstack([offset, jnp.full_like(distance, height - position[2])])
            gain = friis(spectrum, distance) * along_lines(ends, both, legs)
            return jnp.maximum(best, gain * (unpack(grid, view) & free)), None

        stations = room.stations, station_views(room, grid)
        best = loops.scan(add_station, jnp.zeros_like(centres[..., 0]), stations)[0]
        return best, best

    def feeders(self, front: Face) -> Bool[Array, " B"]:
        room = self.ground.room
        return are_fed(room, *front.alone, room.stations)[0] & live_stations(room)

    def view(self, face: Face, is_lit: Array) -> Array:
        return view_from(self.ground.room, self.ground.grid, face, is_lit)

    def feed(self, origin: Array, front: Face) -> Paths:
        ground, leg = self.ground, (front.panel.position - origin)[None]
        both = of_station(ground.station), polarization_of(ground, origin, front)
        gain = along_lines((ground.ends[0], self._array(front)), both, leg)
        return Paths(leg, gain * jnp.ones(1, leg.dtype), jnp.zeros(()))

    def onward(self, origin: Array, face: Face, users: Array) -> tuple[Array, Any]:
        ground, legs = self.ground, users - face.panel.position[None]
        both = polarization_of(ground, origin, face), of_user(ground.user)
        return legs, along_lines((self._array(face), ground.ends[1]), both, legs)

    def _array(self, face: Face) -> PlanarArray:
        return panel_array(face.build, self.ground.spectrum, face.panel.facing)
