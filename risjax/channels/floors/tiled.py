"""The floor's cells under the channel "traced": what the walls give them, and take from panels."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from risjax.channels.arrays import PlanarArray, element_pitch
from risjax.channels.floors.ground import (
    BLOCK,
    BehindWalls,
    Face,
    Ground,
    Settling,
    facing_stations,
    on_both_hops,
    polarization_of,
    view_from,
)
from risjax.channels.free_space import friis, noise_gain
from risjax.channels.polarizations import of_station, of_user
from risjax.channels.traced_ends import column_gains, make_ends
from risjax.compute import loops
from risjax.compute.algebra import decibels_of
from risjax.compute.cpu import materialize
from risjax.geometry.plane import XY
from risjax.geometry.raster import cell_centres
from risjax.geometry.sight import live_stations
from risjax.tracing.culling import Tiles, make_tiles
from risjax.tracing.edge_maps import with_diffraction
from risjax.tracing.edges import make_edges
from risjax.tracing.links import End
from risjax.tracing.polarization import Heading
from risjax.tracing.search import Powers, unsettled_share
from risjax.tracing.surfaces import Surfaces, lifted, make_surfaces, require_traceable
from risjax.tracing.tiles import Antennas, bundle_powers, power_map

_SIDE = 8  # cells along a tile
_STRIPS = 256  # of a panel, each judged at the element that it lies on


class Tiled(NamedTuple):
    """A room's surfaces, and its cells in tiles, block by block."""

    ground: Ground
    reflections: Any
    diffraction: bool
    surfaces: Surfaces
    tiles: Tiles

    def direct(self, free: Bool[Array, "rows columns"]) -> tuple[Array, Settling]:
        room, _, _, station, user, spectrum = self.ground
        cells, stations, (sender, receiver) = (
            _tiled(free, "constant"),
            room.stations,
            self.ground.ends,
        )

        def patterns(departure: Heading, arrival: Heading) -> Array:
            both = sender.pattern(departure.axes()[0]) * receiver.pattern(arrival.axes()[0])
            return jnp.abs(both) ** 2

        peak = (_peak(sender) * _peak(receiver) * spectrum.wavelength / (4 * jnp.pi)) ** 2
        ends, spread = (of_station(station), of_user(user)), partial(friis, spectrum)
        has_patterns = sender.aperture or receiver.aperture
        antennas = Antennas(
            ends,
            spread,
            patterns if has_patterns else None,
            peak,
            noise_gain(station, user, spectrum),
        )

        edges = make_edges(self.surfaces, spectrum.carrier_ghz) if self.diffraction else None

        def add_station(best: Powers, station: tuple[End, Array]) -> tuple[Powers, None]:
            rays = self.surfaces, station[0].place, self.tiles, cells & station[1]
            found = power_map(*rays, self.reflections, antennas)
            if edges is not None:
                found = with_diffraction(found, rays[0], edges, *rays[1:], antennas)
            return jax.tree.map(jnp.maximum, best, found), None

        sources = make_ends(room, stations, 0 * stations[:, :2]), live_stations(room)
        nothing = jnp.zeros_like(self.tiles.targets.x)
        best = loops.scan(add_station, Powers(nothing, nothing, jnp.int32(0)), sources)[0]
        share = unsettled_share(best.total, best.earlier, antennas.noise, cells)
        return jnp.sqrt(_untiled(best.total, *free.shape)) * free, Settling(best.reflections, share)

    def feeders(self, front: Face) -> Bool[Array, " B"]:
        return facing_stations(self.ground.room, front)

    def view(self, face: Face, is_lit: Array) -> Array:
        """Only circles stop a ray, and a low one is left to the tracer."""
        room, no_edges = self.ground.room, jnp.zeros((0, 3, 2))
        circles = room.replace(
            convex=True,
            circle_mask=room.circle_mask & (room.heights is None),
            heights=None,
            walls=no_edges[:, 1:],
            wall_mask=jnp.zeros(0, bool),
            polygon_corners=no_edges,
            polygon_mask=jnp.zeros(0, bool),
        )
        return view_from(circles, self.ground.grid, face, is_lit)

    def shade(self, origin: Array, front: Face, elements: Array) -> Array:
        ground = self.ground
        column = jnp.floor((jnp.arange(_STRIPS) + 0.5) / _STRIPS * elements[0])
        pitch = element_pitch(front.build, ground.spectrum)[0]
        leftwards = (column - (elements[0] - 1) / 2) * pitch
        ends = of_station(ground.station), polarization_of(ground, origin, front)
        gains = column_gains(ground.room, self.surfaces, leftwards, origin, front.panel, ends)
        return materialize(jnp.abs(gains))

    def antennas(self, origin: Array, front: Face, face: Face, legs: Array) -> Any:
        return on_both_hops(self.ground, origin, front, face, legs, polarised=False)

    def behind_walls(self, origin: Array, face: Face) -> BehindWalls:
        """Walls never amplify, so no ray goes to a cell that is too weak without them."""
        ground, panel = self.ground, face.panel
        eye = make_ends(ground.room, panel.position[None], panel.facing[None]).at(0)
        ends = polarization_of(ground, origin, face), of_user(ground.user)

        def left_by_walls(block: Int[Array, ""], wanted: Bool[Array, "rows columns"]) -> Array:
            def part(x: Array) -> Array:
                return x.reshape(-1, wanted.size // _SIDE**2, *x.shape[1:])[block] if x.ndim else x

            tiles, some = materialize((jax.tree.map(part, self.tiles), _tiled(wanted).any(axis=1)))
            straight = jnp.zeros((len(some), 0), jnp.int32)
            power = bundle_powers(self.surfaces, straight, eye.place, tiles, some, ends)[0]
            return jnp.sqrt(_untiled(power, *wanted.shape))

        def to_cells(block: Array, users: Array, snr_db: Array, least_db: Any) -> Array:
            hopeful = materialize((snr_db >= least_db) & (snr_db > -jnp.inf))
            left = loops.cond(
                hopeful.any(),
                lambda: left_by_walls(block, hopeful).astype(snr_db.dtype),
                lambda: hopeful.astype(snr_db.dtype),  # zeros
            )
            return snr_db + decibels_of(left)

        return to_cells


def make_tiled(ground: Ground, reflections: Any, diffraction: bool) -> Tiled:
    room, centres = ground.room, cell_centres(ground.grid)
    require_traceable(room)
    cells = lifted(room, materialize(XY(_tiled(centres[..., 0]), _tiled(centres[..., 1]))))
    tiles = make_tiles(cells, jnp.asarray(ground.user_height, centres.dtype))
    return Tiled(
        ground, reflections, diffraction, make_surfaces(room, ground.spectrum.carrier_ghz), tiles
    )


def _peak(array: PlanarArray) -> Any:
    return 1.0 if array.aperture is None else array.all_round().max()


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
