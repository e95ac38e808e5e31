"""The floor's cells as users, one by one: the definition that the raster and the tiles speed up."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool

from risjax.budget.powers import added, direct_paths, ris_paths
from risjax.channels.radio import Radio
from risjax.compute.batching import by_batches
from risjax.compute.styles import at_once
from risjax.geometry.raster import Grid, cell_users
from risjax.geometry.room import Panels, Room
from risjax.geometry.sight import live_stations

_CELLS_A_BATCH = 256


class CellPaths(NamedTuple):
    """It gives what `radio_map_traced.Walls` does, for any propagation."""

    room: Room
    grid: Grid
    user_height: ArrayLike

    def direct(self, radio: Radio, free: Bool[Array, "rows columns"]) -> tuple[Array, None]:
        def from_station(station: Array) -> Array:
            def some(users: Array) -> Array:
                return added(direct_paths(self.room, station, users, radio), radio)

            return by_batches(
                some, cell_users(self.grid, self.user_height), at_once(_CELLS_A_BATCH)
            )

        each, live = jax.lax.map(from_station, self.room.stations), live_stations(self.room)
        best = jnp.where(live[:, None] & free.ravel()[None], each, 0).max(axis=0)
        return best.reshape(free.shape), None

    def shade(self, radio: Radio, _: Array, station: Array, panel: Panels) -> Array:
        one = jax.tree.map(lambda x: x[None], panel)
        feed = ris_paths(self.room, station, one, station[None], radio).feed
        return jnp.abs(feed.gain[0, :1] * (1 if feed.shade is None else feed.shade[0]))

    def onward(self, radio: Radio, station: Array, panel: Panels) -> Callable[..., Array]:
        one = jax.tree.map(lambda x: x[None], panel)

        def to_cells(_: Array, users: Array, wanted: Array) -> Array:
            gains = ris_paths(self.room, station, one, users, radio).onward.gain
            return jnp.where(wanted, jnp.abs(gains[0, :, 0]).reshape(wanted.shape), 0)

        return to_cells
