"""The floor's cells as users, one by one: the definition that the raster and the tiles speed up."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from risjax.channels.floors.ground import BehindWalls, Face, Ground, facing_stations
from risjax.channels.powers import Find, added, direct_paths, ris_paths
from risjax.channels.sites import Sites, without_ris
from risjax.compute.algebra import decibels_of
from risjax.compute.batching import by_batches
from risjax.compute.cpu import at_once
from risjax.geometry.raster import cell_users, pack
from risjax.geometry.sight import live_stations

_CELLS_A_BATCH = 256


class CellByCell(NamedTuple):
    ground: Ground
    find: Find

    def direct(self, free: Bool[Array, "rows columns"]) -> tuple[Array, None]:
        room, users = self.ground.room, cell_users(self.ground.grid, self.ground.user_height)

        def from_station(origin: Array) -> Array:
            def some(users: Array) -> Array:
                paths = direct_paths(self.find, self._sites(origin, None, users))
                return added(paths, self.ground.spectrum)

            return by_batches(some, users, at_once(_CELLS_A_BATCH))

        each, live = jax.lax.map(from_station, room.stations), live_stations(room)
        best = jnp.where(live[:, None] & free.ravel()[None], each, 0).max(axis=0)
        return best.reshape(free.shape), None

    def feeders(self, front: Face) -> Bool[Array, " B"]:
        return facing_stations(self.ground.room, front)

    def view(self, face: Face, is_lit: Array) -> Array:
        grid = self.ground.grid
        return pack(jnp.ones((grid.rows, grid.columns), bool))

    def shade(self, origin: Array, front: Face, elements: Array) -> Array:
        feed = ris_paths(self.find, self._sites(origin, front, origin[None])).feed
        return jnp.abs(feed.gain[0, :1] * (1 if feed.shade is None else feed.shade[0]))

    def antennas(self, origin: Array, front: Face, face: Face, legs: Array) -> Any:
        return 1.0

    def behind_walls(self, origin: Array, face: Face) -> BehindWalls:
        def to_cells(block: Array, users: Array, snr_db: Array, least_db: Any) -> Array:
            gains = ris_paths(self.find, self._sites(origin, face, users)).onward.gain
            return snr_db + decibels_of(jnp.abs(gains[0, :, 0]).reshape(snr_db.shape))

        return to_cells

    def _sites(self, origin: Array, face: Face | None, users: Array) -> Sites:
        room, _, _, station, user, spectrum = self.ground
        sites = without_ris(room, origin, users, station, user, spectrum)
        return sites.replace(panels=face.alone[0], panel_builds=face.alone[1]) if face else sites
