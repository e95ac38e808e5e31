"""The floor's cells under the channel "traced": what the walls give them, and take from panels."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Int

from risjax.budget.settling import Settling
from risjax.channels.arrays import PlanarArray, station_array, user_array
from risjax.channels.free_space import element_pitch, friis, noise_gain
from risjax.channels.polarizations import of_panel, of_station, of_user
from risjax.channels.radio import Radio
from risjax.channels.traced import column_gains, make_ends
from risjax.compute import loops
from risjax.compute.batching import materialize
from risjax.geometry.plane import XY
from risjax.geometry.raster import Grid, cell_centres
from risjax.geometry.room import Panels, Room
from risjax.geometry.sight import live_stations
from risjax.tracing.links import End
from risjax.tracing.polarization import Heading
from risjax.tracing.search import Powers, unsettled_share
from risjax.tracing.surfaces import Surfaces, lifted, make_surfaces, require_traceable
from risjax.tracing.tiles import Antennas, Tiles, bundle_powers, make_tiles, power_map

BLOCK, _SIDE = 32, 8  # cells along a word of a bit map, and along a tile
_DIRECTIONS = 10_000
_STRIPS = 256  # of a panel, each judged at the element that it lies on


class Walls(NamedTuple):
    """A room, and its cells in tiles, block by block."""

    room: Room
    surfaces: Surfaces
    tiles: Tiles

    def direct(self, radio: Radio, free: Bool[Array, "rows columns"]) -> tuple[Array, Settling]:
        """[rows, columns] the amplitude of all paths' powers, from the best base station."""
        cells, stations = _tiled(free, "constant"), self.room.stations
        sender, receiver = station_array(radio), user_array(radio)

        def patterns(departure: Heading, arrival: Heading) -> Array:
            both = sender.pattern(departure.axes()[0]) * receiver.pattern(arrival.axes()[0])
            return jnp.abs(both) ** 2

        peak = (_peak(sender) * _peak(receiver) * radio.wavelength / (4 * jnp.pi)) ** 2
        ends, spread = (of_station(radio), of_user(radio)), partial(friis, radio)
        has_patterns = sender.aperture or receiver.aperture
        antennas = Antennas(
            ends, spread, patterns if has_patterns else None, peak, noise_gain(radio)
        )

        def add_station(best: Powers, station: tuple[End, Array]) -> tuple[Powers, None]:
            rays = self.surfaces, station[0].place, self.tiles, cells & station[1]
            return jax.tree.map(
                jnp.maximum, best, power_map(*rays, radio.reflections, antennas)
            ), None

        sources = make_ends(self.room, stations, 0 * stations[:, :2]), live_stations(self.room)
        nothing = jnp.zeros_like(self.tiles.targets.x)
        best = loops.scan(add_station, Powers(nothing, nothing, jnp.int32(0)), sources)[0]
        share = unsettled_share(best.total, best.earlier, antennas.noise, cells)
        return jnp.sqrt(_untiled(best.total, *free.shape)) * free, Settling(best.reflections, share)

    def shade(self, radio: Radio, elements: Array, station: Array, panel: Panels) -> Array:
        """[strips] for `ris_gain.Feed`."""
        column = jnp.floor((jnp.arange(_STRIPS) + 0.5) / _STRIPS * elements[0])
        leftwards = (column - (elements[0] - 1) / 2) * element_pitch(radio)[0]
        ends = of_station(radio), of_panel(radio, panel.facing, panel.position - station)
        gains = column_gains(self.room, self.surfaces, leftwards, station, panel, ends)
        return materialize(jnp.abs(gains))

    def onward(self, radio: Radio, station: Array, panel: Panels) -> Callable[..., Array]:
        """What walls and polarisations leave of the amplitude, from a panel to a block's cells."""
        eye = make_ends(self.room, panel.position[None], panel.facing[None]).at(0)
        ends = of_panel(radio, panel.facing, panel.position - station), of_user(radio)

        def to_cells(block: Int[Array, ""], _: Array, wanted: Bool[Array, "rows columns"]) -> Array:
            def part(x: Array) -> Array:
                return x.reshape(-1, wanted.size // _SIDE**2, *x.shape[1:])[block] if x.ndim else x

            some = jax.tree.map(part, self.tiles), _tiled(wanted).any(axis=1)
            power = bundle_powers(self.surfaces, [], eye.place, *materialize(some), ends)[0]
            return jnp.sqrt(_untiled(power, *wanted.shape))

        return to_cells


def make_walls(room: Room, grid: Grid, radio: Radio, user_height: ArrayLike) -> Walls:
    require_traceable(room)
    centres = cell_centres(grid)
    cells = lifted(room, materialize(XY(_tiled(centres[..., 0]), _tiled(centres[..., 1]))))
    height = jnp.asarray(user_height, centres.dtype)
    return Walls(room, make_surfaces(room, radio.carrier_ghz), make_tiles(cells, height))


def _peak(array: PlanarArray) -> Any:
    """The highest amplitude of its pattern, among directions about 2° apart."""
    if array.aperture is None:
        return 1.0
    turn, z = np.arange(_DIRECTIONS) * np.pi * (3 - 5**0.5), np.linspace(-1, 1, _DIRECTIONS)
    towards = np.stack([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z], 1)
    return jnp.abs(array.pattern(jnp.asarray(towards, jnp.float32))).max()


def _tiled(cells: Array, mode: str = "edge") -> Array:
    """[rows, columns] as [tiles, cells], with the last row and column repeated to whole blocks."""
    cells = jnp.pad(cells, [(0, -size % BLOCK) for size in cells.shape], mode=mode)
    inner = BLOCK // _SIDE, _SIDE
    blocks = cells.reshape(len(cells) // BLOCK, *inner, -1, *inner)
    return blocks.transpose(3, 0, 1, 4, 2, 5).reshape(-1, _SIDE**2)


def _untiled(tiles: Array, rows: int, columns: int) -> Array:
    down, inner = -(-rows // BLOCK), BLOCK // _SIDE
    blocks = tiles.reshape(-1, down, inner, inner, _SIDE, _SIDE).transpose(1, 2, 4, 0, 3, 5)
    return blocks.reshape(down * BLOCK, -1)[:rows, :columns]
