"""The link budget of every cell of the floor."""

import math
from functools import partial, reduce
from operator import itemgetter
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from risjax.beamforming.signal_model import sinr
from risjax.budget.powers import along_lines, direct_snr_db, needs_paths
from risjax.budget.radio_map_paths import CellPaths
from risjax.budget.radio_map_ris import Canvas, Tile, paint_panel_snr
from risjax.budget.radio_map_traced import Walls, make_walls
from risjax.budget.settling import Settling, remark_on_map
from risjax.channels.arrays import station_array, user_array
from risjax.channels.defaults import budget_defaults, for_budget
from risjax.channels.each import any_user, is_fixed, panel_radios, station_radio, stations_differ
from risjax.channels.free_space import decibels_of, friis
from risjax.channels.models import ignored_by_map
from risjax.channels.polarizations import of_station, of_user
from risjax.channels.propagation import model_of
from risjax.channels.radio import Radio
from risjax.channels.traced_work import require_affordable
from risjax.checks.arrays import Length, reals
from risjax.checks.calls import checked
from risjax.checks.values import GridSize
from risjax.compute import loops
from risjax.compute.algebra import from_db
from risjax.compute.programs import program
from risjax.errors import require_range
from risjax.geometry.coverage import station_views
from risjax.geometry.plane import dot
from risjax.geometry.positions import possible_heights
from risjax.geometry.raster import GRID, Grid, cell_centres, free_cells, make_grid, pack, unpack
from risjax.geometry.room import USER_HEIGHT, Panels, Room, with_user_height
from risjax.geometry.sight import is_possible_height
from risjax.geometry.soft import remark_if_differentiated
from risjax.geometry.zones import each_zone, weighted_share

Threshold = Annotated[ArrayLike, reals(-jnp.inf, jnp.inf)]


class SnrMap(NamedTuple):
    """A radio map, from `snr_map`.

    Attributes:
        centres: [rows, columns, 2] the centres of the grid's cells, in metres.
        free: [rows, columns] which cells are free floor, that is, in the room and in no obstacle.
        snr_db: [rows, columns] in dB, and -inf where nothing arrives or off the free floor.
    """

    centres: Float[Array, "rows columns 2"]
    free: Bool[Array, "rows columns"]
    snr_db: Float[Array, "rows columns"]

    @checked()
    def share(self, threshold_db: Threshold) -> Float[Array, ""]:
        """The share of the free floor that has at least some SNR.

        All cells count alike. `snr_coverage` follows a room's zones, and can have a gradient.

        Args:
            threshold_db: The SNR in dB. At -inf, every cell that any path reaches counts.

        Returns:
            One number from 0 to 1.
        """
        remark_if_differentiated(self.snr_db, "use snr_coverage with a softness")
        reached = (self.snr_db >= threshold_db) & (self.snr_db > -jnp.inf)
        return reached.sum() / jnp.maximum(self.free.sum(), 1)


def exact_share(floor: SnrMap, threshold_db: float, weights: Any = 1) -> float:
    """`SnrMap.share` on the host, in float64: 9,000 of 10,000 cells are 0.9, not a hair less."""
    snr_db, free = np.asarray(floor.snr_db), np.asarray(floor.free)
    return float(weighted_share((snr_db >= threshold_db) & (snr_db > -np.inf), free, weights))


def zone_shares(room: Room, floor: SnrMap, threshold_db: float) -> tuple[float, ...]:
    """The `exact_share` of each zone."""
    reached = np.asarray(floor.snr_db) >= threshold_db
    return tuple(float(reached[cells].mean()) for _, cells in each_zone(room, floor.free))


@checked(budget_defaults, possible_heights, ignored_by_map)
def snr_map(
    room: Room,
    panels: Panels | None,
    radio: Radio,
    *,
    station: int | None = None,
    user_height: Length = USER_HEIGHT,
    grid: GridSize = GRID,
) -> SnrMap:
    """The radio map, with the SNR of `link_budget` for a user in each cell of the floor.

    It is ray traced, unless the radio's channel is "physical". The map has no gradient; for
    one, use `snr_coverage`, or give `link_budget` the places of interest as users.

    With `radio.interference` it holds the SINR. The other base stations then send with their whole
    power along their direct links, without the gain of a beam, which is its mean over directions.

    Args:
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        panels: The J RIS panels, or `None` for none.
        radio: The arrays, the channel model and the other radio settings.
        station: The only base station to count, from 0. By default each cell takes its best.
        user_height: The height of the users' antennas in metres.
        grid: The number of grid cells along both sides of the room, or (columns, rows).

    Returns:
        An `SnrMap`.

    >>> room = rj.make_room([[0, 0], [10, 0], [10, 10], [0, 10]], [[5, 5, 3]])
    >>> floor = rj.snr_map(room, None, rj.Radio(channel="physical", carrier_ghz=28), grid=32)
    >>> floor.snr_db.shape, float(floor.share(20))
    ((32, 32), 1.0)
    """
    if radio.interference and len(room.stations) > 1:
        return sinr_maps(room, panels, radio, station, user_height, grid)[0]
    room = keep_station(room, station)
    return with_panels(bare_map(room, radio, user_height, grid), room, panels, radio, user_height)


def sinr_maps(
    room: Room, panels: Panels | None, radio: Radio, station: Any, user_height: Any, grid: GridSize
) -> list[SnrMap]:
    """With the panels and without. A cell has this `station`, or else that of the highest SNR."""
    if station is not None:
        require_range("station", station, 0, len(room.stations) - 1)
    rooms = [keep_station(room, b) for b in range(len(room.stations))]
    bare = [bare_map(one, radio, user_height, grid) for one in rooms]
    served = [
        with_panels(*pair, panels, radio, user_height) for pair in zip(bare, rooms, strict=True)
    ]
    direct, best = (jnp.stack([one.snr_db for one in maps], axis=-1) for maps in (bare, served))
    stray = from_db(direct) / math.prod(radio.subarray_elements)

    def sinr_map(snr_db: Float[Array, "rows columns B"]) -> SnrMap:
        serving = snr_db.argmax(axis=-1) if station is None else jnp.full((1, 1), station)
        own = jnp.arange(len(rooms))[None, None] == serving[..., None]
        ratio = sinr(jnp.where(own, from_db(snr_db), stray), own)
        return bare[0]._replace(snr_db=decibels_of(ratio) / 2)

    return [sinr_map(best), sinr_map(direct)]


def keep_station(room: Room, station: int | None) -> Room:
    """The room with only this base station, or with all."""
    if station is None:
        return room
    require_range("station", station, 0, len(room.stations) - 1)
    return room.replace(
        station_mask=room.station_mask & (jnp.arange(len(room.stations)) == station)
    )


def bare_map(room: Room, radio: Radio, user_height: ArrayLike, grid: GridSize) -> SnrMap:
    """`snr_map` without panels."""
    return settled_map(room, radio, user_height, grid)[0]


def settled_map(
    room: Room, radio: Radio, user_height: ArrayLike, grid: GridSize
) -> tuple[SnrMap, Any]:
    """The same, and the reflections that it took, if the tracer's tiles made it."""
    require_affordable_map(room, radio := for_budget(radio), grid)
    maps, settling = zip(
        *(
            _bare_map(
                one,
                _for_any_size(own.replace(each_panel=()), own.panel_elements),
                user_height,
                grid,
            )
            for one, own in by_station(room, radio)
        ),
        strict=True,
    )
    best = maps[0]._replace(snr_db=reduce(jnp.maximum, [one.snr_db for one in maps]))
    if settling[0] is None:
        return best, None
    remark_on_map(settling, radio)
    return best, reduce(jnp.maximum, [one.reflections for one in settling])


def require_affordable_map(room: Room, radio: Radio, grid: GridSize) -> None:
    if model_of(for_budget(radio))._traces:
        cells = math.prod(np.broadcast_to(grid, 2).tolist())
        require_affordable(room, radio, **{"links" if needs_paths(radio) else "cells": cells})


def by_station(room: Room, radio: Radio) -> list[tuple[Room, Radio]]:
    """For a map: the room with all its base stations if they are alike, or else with each alone."""
    if not stations_differ(radio := any_user(radio), room):
        return [(room, station_radio(radio, room, 0))]
    return [
        (keep_station(room, b), station_radio(radio, room, b)) for b in range(len(room.stations))
    ]


def with_panels(
    bare: SnrMap,
    room: Room,
    panels: Panels | None,
    radio: Radio,
    user_height: ArrayLike,
    elements: tuple[int, int] | None = None,
) -> SnrMap:
    """A `bare_map` with panels. Each RIS may be given other `elements`, without recompiling."""
    if panels is None or not len(panels.mask):
        return bare
    groups = [panels]
    if radio.each_panel:
        groups = [
            jax.tree.map(itemgetter(slice(j, j + 1)), panels) for j in range(len(panels.mask))
        ]
    for one, sender in by_station(room, radio):
        for some, own in zip(groups, panel_radios(sender, len(panels.mask)), strict=False):
            size = own.panel_elements if elements is None or is_fixed(own) else elements
            sides = jnp.array(size, jnp.float32)
            own = _for_any_size(own.replace(reflections=0), size)  # a RIS uses straight lines
            bare = _with_panels(bare, one, some, own, sides, user_height)
    return bare


def _for_any_size(radio: Radio, elements: tuple[int, int]) -> Radio:
    """A user's part may read the size, and so gets a program for each. So does a plate."""
    radio = for_budget(radio)
    reads_it = needs_paths(radio) or radio.surface or is_fixed(radio)
    return radio.replace(panel_elements=elements if reads_it else (1, 1))


@program("grid")
def _bare_map(
    room: Room, radio: Radio, user_height: ArrayLike, grid: GridSize
) -> tuple[SnrMap, Settling | None]:
    room, cells = with_user_height(room, user_height), make_grid(room, grid)
    free, centres = free_cells(room, cells), cell_centres(cells)
    ends, both = (station_array(radio), user_array(radio)), (of_station(radio), of_user(radio))

    def add_station(best: Array, station: tuple[Array, Array]) -> tuple[Array, None]:
        position, view = station
        offset = centres - position[None, None, :2]
        distance = jnp.sqrt(dot(offset, offset) + (position[2] - user_height) ** 2)
        legs = jnp.dstack([offset, jnp.full_like(distance, user_height - position[2])])
        gain = friis(radio, distance) * along_lines(ends, both, legs)
        return jnp.maximum(best, gain * (unpack(cells, view) & free)), None

    if walls := walls_of(room, cells, radio, user_height):
        direct, settling = walls.direct(radio, free)
    else:
        nothing, settling = jnp.zeros_like(centres[..., 0]), None
        direct = loops.scan(add_station, nothing, (room.stations, station_views(room, cells)))[0]
    snr_db = direct_snr_db(radio, decibels_of(direct))
    snr_db = jnp.where(is_possible_height(room, user_height), snr_db, -jnp.inf)
    return SnrMap(centres, free, snr_db), settling


@program()
def _with_panels(
    bare: SnrMap, room: Room, panels: Panels, radio: Radio, elements: Array, user_height: ArrayLike
) -> SnrMap:
    def keep_best(best: Array, tile: Tile) -> Array:
        return best.at[tile.rows[:, None], tile.columns[None]].max(tile.snr_db, mode="drop")

    room = with_user_height(room, user_height)
    cells = make_grid(room, (bare.free.shape[1], bare.free.shape[0]))
    wanted = pack(bare.free & is_possible_height(room, user_height))
    walls = walls_of(room, cells, radio, user_height)
    canvas = Canvas(room, cells, user_height, wanted, walls)
    add_panel = partial(paint_panel_snr, canvas, radio, elements, keep_best)
    best = loops.scan(lambda best, panel: (add_panel(best, panel), None), bare.snr_db, panels)[0]
    return bare._replace(snr_db=best)


def by_sight(radio: Radio) -> bool:
    """Whether only lines of sight count in a budget."""
    model = model_of(for_budget(radio))
    return model._has_fast_map and not (model._traces or radio.propagation)


def walls_of(room: Room, grid: Grid, radio: Radio, height: ArrayLike) -> Walls | CellPaths | None:
    """The fastest way to the cells' paths. `None` stands for the raster of lines of sight."""
    if needs_paths(radio):
        return CellPaths(room, grid, height)
    return None if by_sight(radio) else make_walls(room, grid, radio, height)
