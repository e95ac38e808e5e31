"""The floor's cells as users, one by one: the definition that the raster and the tiles speed up."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from risjax.channels.floors.ground import Face, Ground, facing_stations
from risjax.channels.one_beam import beamed
from risjax.channels.paths import Paths
from risjax.channels.powers import Find, added, direct_paths, ris_paths
from risjax.channels.sites import Sites, without_ris
from risjax.compute.batching import by_batches, pick
from risjax.compute.cpu import at_once
from risjax.geometry.raster import cell_users, pack
from risjax.geometry.sight import live_stations

_CELLS_A_BATCH = 256


class CellByCell(NamedTuple):
    ground: Ground
    find: Find

    def direct(self, free: Bool[Array, "rows columns"]) -> tuple[Array, Array]:
        room, grid, height, station, _, spectrum = self.ground

        def from_station(origin: Array) -> Array:
            def some(users: Array) -> Array:
                paths = direct_paths(self.find, self._sites(origin, None, users))
                return jnp.stack([beamed(station, spectrum, paths), added(paths, spectrum)], axis=1)

            return by_batches(some, cell_users(grid, height), at_once(_CELLS_A_BATCH))

        each = jax.lax.map(from_station, room.stations)
        counts = live_stations(room)[:, None, None] & free.ravel()[None, :, None]
        in_beam, total = jnp.where(counts, each, 0).max(axis=0).T.reshape(2, *free.shape)
        return in_beam, total

    def feeders(self, front: Face) -> Bool[Array, " B"]:
        return facing_stations(self.ground.room, front)

    def view(self, face: Face, is_lit: Array) -> Array:
        grid = self.ground.grid
        return pack(jnp.ones((grid.rows, grid.columns), bool))

    def feed(self, origin: Array, front: Face) -> Paths:
        return pick(ris_paths(self.find, self._sites(origin, front, origin[None])).feed, 0)

    def onward(self, origin: Array, face: Face, users: Array) -> tuple[Array, Array]:
        paths = ris_paths(self.find, self._sites(origin, face, users)).onward
        return paths.leg[0, :, 0], jnp.abs(paths.gain[0, :, 0])

    def _sites(self, origin: Array, face: Face | None, users: Array) -> Sites:
        room, _, _, station, user, spectrum = self.ground
        sites = without_ris(room, origin, users, station, user, spectrum)
        return sites.replace(panels=face.alone[0], panel_builds=face.alone[1]) if face else sites
