"""The link budget of every cell of the floor."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from risjax.budget.link_budget import panel_hops
from risjax.budget.powers import direct_snr_db
from risjax.budget.radio_map_ris import Brush, Canvas, Tile, paint_panel_snr
from risjax.budget.settling import remark_on_map
from risjax.budget.two_panels import chained_snrs_db
from risjax.channels.advice import ignored_by_map
from risjax.channels.defaults import budget_defaults
from risjax.channels.floors.ground import Ground, Settling
from risjax.channels.propagation import Propagation
from risjax.channels.system import System, resolve
from risjax.checks.arrays import Length, reals
from risjax.checks.calls import checked
from risjax.checks.user_functions import own_kinds
from risjax.checks.values import GridSize
from risjax.compute import loops
from risjax.compute.algebra import decibels_of, from_db
from risjax.compute.batching import pick
from risjax.compute.programs import kernel
from risjax.compute.serial import one_by_one
from risjax.errors import require_range
from risjax.geometry.positions import possible_heights
from risjax.geometry.raster import GRID, cell_centres, free_cells, make_grid, pack
from risjax.geometry.room import USER_HEIGHT, Panels, Room, serving_first, with_user_height
from risjax.geometry.sight import is_possible_height
from risjax.geometry.soft import remark_if_differentiated
from risjax.geometry.zones import each_zone, weighted_share
from risjax.radio.builds import StationBuild, UserBuild
from risjax.radio.radio import Radio
from risjax.radio.spectrum import Spectrum
from risjax.radio.terminals import settable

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
        return weighted_share(reaching(self, threshold_db), self.free, 1)


def reaching(floor: SnrMap, threshold_db: Any) -> Any:
    return (floor.snr_db >= threshold_db) & (floor.snr_db > -np.inf)


def exact_share(floor: SnrMap, threshold_db: float, weights: Any = 1) -> float:
    """`SnrMap.share` on the host, in float64: 9,000 of 10,000 cells are 0.9, not a hair less."""
    floor = jax.device_get(floor)
    return float(weighted_share(reaching(floor, threshold_db), floor.free, weights))


def zone_shares(room: Room, floor: SnrMap, threshold_db: float) -> tuple[float, ...]:
    """The `exact_share` of each zone."""
    reached = reaching(jax.device_get(floor), threshold_db)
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
    system = resolve(radio, room)
    if radio.interference and len(room.stations) > 1:
        return sinr_maps(room, panels, system, station, user_height, grid, bare_map)[0]
    room = keep_station(room, station)
    bare = bare_map(room, system, user_height, grid)[0]
    return with_panels(bare, room, panels, system, user_height)


def sinr_maps(
    room: Room,
    panels: Panels | None,
    system: System,
    station: Any,
    user_height: Any,
    grid: GridSize,
    bare_of: Callable[..., tuple[SnrMap, Any]],
) -> tuple[SnrMap, SnrMap]:
    """With the panels and without. A cell has this `station`, or else that of the highest SNR."""
    if station is not None:
        require_range("station", station, 0, len(room.stations) - 1)
    rooms = [keep_station(room, b) for b in range(len(room.stations))]
    bare = [bare_of(one, system, user_height, grid)[0] for one in rooms]
    served = [
        with_panels(*pair, panels, system, user_height) for pair in zip(bare, rooms, strict=True)
    ]
    direct, best = (jnp.stack([one.snr_db for one in maps], axis=-1) for maps in (bare, served))
    stray = from_db(direct) / system.stations.usual.size

    def sinr_map(snr_db: Float[Array, "rows columns B"]) -> SnrMap:
        serving = snr_db.argmax(axis=-1) if station is None else jnp.full((1, 1), station)
        is_own = jnp.arange(len(rooms))[None, None] == serving[..., None]
        signal = jnp.where(is_own, from_db(snr_db), 0).sum(axis=-1)
        interference = jnp.where(is_own, 0, stray).sum(axis=-1)
        return bare[0]._replace(snr_db=decibels_of(jnp.sqrt(signal / (1 + interference))))

    return sinr_map(best), sinr_map(direct)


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


def bare_map(
    room: Room, system: System, user_height: ArrayLike, grid: GridSize
) -> tuple[SnrMap, Any]:
    """`snr_map` without panels, and the reflections that it took if the tracer's tiles made it."""
    return best_of([scope_map(scope, grid) for scope in scopes(room, system, user_height)], system)


def best_of(found: Sequence[tuple[SnrMap, Any]], system: System) -> tuple[SnrMap, Any]:
    """The `bare_map`, from each `scope_map`."""
    maps, settling = zip(*found, strict=True)
    best = maps[0]._replace(snr_db=reduce(jnp.maximum, [one.snr_db for one in maps]))
    if settling[0] is None:
        return best, None
    remark_on_map(settling, system.propagation._reflections)
    return best, reduce(jnp.maximum, [one.reflections for one in settling])


def with_panels(
    bare: SnrMap, room: Room, panels: Panels | None, system: System, user_height: ArrayLike
) -> SnrMap:
    """A `bare_map` with panels. Those that are alike are painted by one program."""
    if panels is None or not len(panels.mask):
        return bare
    groups = [(panels, system.panels.usual)]
    if system.panels.own:
        builds = system.panels.first(len(panels.mask))
        groups = [(pick(panels, slice(j, j + 1)), build) for j, build in enumerate(builds)]
    for scope in scopes(room, system, user_height):
        for some, build in groups:
            bare = _with_panels(bare, scope, some, Brush.of(system, build))
    if system.ris_to_ris and settable(system.panels, len(panels.mask)).sum() > 1:
        bare = _over_two_panels(bare, room, panels, system.for_anyone(), user_height)
    return bare


@kernel()
def _over_two_panels(
    floor: SnrMap, room: Room, panels: Panels, system: System, user_height: Any
) -> SnrMap:
    cells = jnp.pad(floor.centres.reshape(-1, 2), ((0, 0), (0, 1)), constant_values=user_height)

    def of_station(build: StationBuild, number: Array) -> Array:
        sites = system.sites(serving_first(room, number), panels, cells, build)
        return chained_snrs_db(system, sites, *panel_hops(system, sites)).max(axis=0)

    each = system.stations.map(of_station, jnp.arange(len(room.stations)), mapper=jax.lax.map)
    best = jnp.where(floor.free, each.max(axis=0).reshape(floor.free.shape), -jnp.inf)
    return floor._replace(snr_db=jnp.maximum(floor.snr_db, best))


@kernel("grid")
def scope_map(scope: Scope, grid: GridSize) -> tuple[SnrMap, Settling | None]:
    direct = partial(_direct, grid=grid)
    return (one_by_one(direct) if scope.propagation.traces else direct)(scope)


def _direct(scope: Scope, grid: GridSize) -> tuple[SnrMap, Settling | None]:
    ground = scope.ground(grid)
    free = free_cells(ground.room, ground.grid)
    direct, settling = scope.propagation.floor(ground).direct(free)
    snr_db = direct_snr_db(ground, decibels_of(direct))
    snr_db = jnp.where(is_possible_height(ground.room, scope.user_height), snr_db, -jnp.inf)
    return SnrMap(cell_centres(ground.grid), free, snr_db), settling


@kernel()
def _with_panels(bare: SnrMap, scope: Scope, panels: Panels, brush: Brush) -> SnrMap:
    return one_by_one(_painted)(bare, scope, panels, brush)


def _painted(bare: SnrMap, scope: Scope, panels: Panels, brush: Brush) -> SnrMap:
    def keep_best(best: Array, tile: Tile) -> Array:
        return best.at[tile.rows[:, None], tile.columns[None]].max(tile.snr_db, mode="drop")

    ground = scope.ground((bare.free.shape[1], bare.free.shape[0]))
    wanted = pack(bare.free & is_possible_height(ground.room, scope.user_height))
    canvas = Canvas(ground, scope.propagation.floor(ground), wanted)
    add_panel = partial(paint_panel_snr, canvas, brush, keep_best)
    best = loops.scan(lambda best, panel: (add_panel(best, panel), None), bare.snr_db, panels)[0]
    return bare._replace(snr_db=best)


def by_sight(system: System) -> bool:
    """Whether only lines of sight count in a budget."""
    return not (system.propagation.traces or own_kinds(system.propagation))
