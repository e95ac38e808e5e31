"""The link budget of every cell of the floor."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from risjax.budget.link_budget import found_apart, found_by, served_paths
from risjax.budget.powers import direct_snr_db
from risjax.budget.radio_map_ris import Brush, Canvas, keep_best, paint_panel_snr
from risjax.budget.scope import Scope, grid_of, keep_station, scopes
from risjax.budget.settling import Settling, remark_on_map
from risjax.budget.traced_map import direct_amplitudes, from_panels, make_stage, with_panel
from risjax.budget.two_panels import chained_snrs_db
from risjax.channels.advice import ignored_by_map
from risjax.channels.defaults import budget_defaults
from risjax.channels.sites import Sites
from risjax.channels.system import System, resolve
from risjax.checks.arrays import Length, reals
from risjax.checks.calls import checked
from risjax.checks.user_functions import own_kinds
from risjax.checks.values import GridSize
from risjax.compute.algebra import decibels_of, from_db
from risjax.compute.batching import pick
from risjax.compute.programs import is_tracing, kernel
from risjax.compute.serial import one_by_one
from risjax.compute.steps import fold_steps, of_steps
from risjax.errors import require_range
from risjax.geometry.positions import possible_heights
from risjax.geometry.raster import GRID, cell_centres, free_cells, pack
from risjax.geometry.room import USER_HEIGHT, Panels, Room, serving_first
from risjax.geometry.sight import is_possible_height, live_stations
from risjax.geometry.soft import remark_if_differentiated
from risjax.geometry.zones import each_zone, weighted_share
from risjax.radio.radio import Radio
from risjax.radio.terminals import Terminals, settable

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
    add_powers: bool = False,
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
        add_powers: Add the powers of the direct paths, each with the beam's whole gain, as the
            path gain of `link_budget` and the maps of other ray tracers do. No beam gives so much.

    Returns:
        An `SnrMap`.

    >>> room = rj.make_room([[0, 0], [10, 0], [10, 10], [0, 10]], [[5, 5, 3]])
    >>> floor = rj.snr_map(room, None, rj.Radio(channel="physical", carrier_ghz=28), grid=32)
    >>> floor.snr_db.shape, float(floor.share(20))
    ((32, 32), 1.0)
    """
    system, bare_of = resolve(radio, room), partial(bare_map, add_powers=add_powers)
    if radio.interference and len(room.stations) > 1:
        return sinr_maps(room, panels, system, station, user_height, grid, bare_of)[0]
    room = keep_station(room, station)
    bare = bare_of(room, system, user_height, grid).snr
    return with_panels(bare, room, panels, system, user_height)


def sinr_maps(
    room: Room,
    panels: Panels | None,
    system: System,
    station: Any,
    user_height: Any,
    grid: GridSize,
    bare_of: Callable[..., "Bare"],
) -> tuple[SnrMap, SnrMap]:
    """With the panels and without. A cell has this `station`, or else that of the highest SNR."""
    if station is not None:
        require_range("station", station, 0, len(room.stations) - 1)
    rooms = [keep_station(room, b) for b in range(len(room.stations))]
    bare, unbeamed_db, _ = zip(*(bare_of(x, system, user_height, grid) for x in rooms), strict=True)
    served = [
        with_panels(*pair, panels, system, user_height) for pair in zip(bare, rooms, strict=True)
    ]
    direct, best = (jnp.stack([one.snr_db for one in maps], axis=-1) for maps in (bare, served))
    stray = from_db(jnp.stack(unbeamed_db, axis=-1))

    def sinr_map(snr_db: Float[Array, "rows columns B"]) -> SnrMap:
        serving = snr_db.argmax(axis=-1) if station is None else jnp.full((1, 1), station)
        is_own = jnp.arange(len(rooms))[None, None] == serving[..., None]
        signal = jnp.where(is_own, from_db(snr_db), 0).sum(axis=-1)
        interference = jnp.where(is_own, 0, stray).sum(axis=-1)
        return bare[0]._replace(snr_db=decibels_of(jnp.sqrt(signal / (1 + interference))))

    return sinr_map(best), sinr_map(direct)


class Bare(NamedTuple):
    """A map without panels."""

    snr: SnrMap
    unbeamed_db: Float[Array, "rows columns"]
    """The mean SNR over all directions of the beam, as an interferer has it."""
    settling: Settling | None


def bare_map(
    room: Room, system: System, user_height: ArrayLike, grid: GridSize, **detail: Any
) -> Bare:
    """The `detail` holds any of the last fields of a `Scope`."""
    each = scopes(room, system, user_height)
    return best_of([scope_map(scope.replace(**detail), grid) for scope in each], system)


def best_of(found: Sequence[Bare], system: System) -> Bare:
    """The `bare_map`, from each `scope_map`."""
    if found[0].settling:
        remark_on_map(
            [one.settling for one in found if one.settling], system.propagation._reflections
        )
    return reduce(partial(jax.tree.map, jnp.maximum), found)


def scope_map(scope: Scope, grid: GridSize) -> Bare:
    if not scope.goes_by_tiles:
        return _direct(scope, grid)
    stage = make_stage(scope, grid)
    return _bare(scope, stage.free, *direct_amplitudes(stage))


@kernel("grid")
def _direct(scope: Scope, grid: GridSize) -> Bare:
    def direct(scope: Scope) -> Bare:
        ground = scope.ground(grid)
        free = free_cells(ground.room, ground.grid)
        return _bare(scope, free, *scope.propagation.floor(ground).direct(free), None)

    return (one_by_one(direct) if scope.propagation.traces else direct)(scope)


@kernel()
def _bare(scope: Scope, free: Array, beamed: Array, total: Array, settling: Any) -> Bare:
    ground = scope.ground(grid_of(free))
    is_possible = is_possible_height(ground.room, scope.user_height)
    snr_db, unbeamed_db = (
        jnp.where(is_possible, direct_snr_db(ground, decibels_of(x)), -jnp.inf)
        for x in (jnp.where(scope.add_powers, total, beamed), total / scope.station.size**0.5)
    )
    return Bare(SnrMap(cell_centres(ground.grid), free, snr_db), unbeamed_db, settling)


def with_panels(
    bare: SnrMap,
    room: Room,
    panels: Panels | None,
    system: System,
    user_height: ArrayLike,
    least_db: float = -np.inf,
) -> SnrMap:
    """The map of a `bare_map` with panels. An SNR under `least_db` may be left as it was."""
    if panels is None or not len(panels.mask):
        return bare
    groups = [(panels, system.panels.usual)]
    if system.panels.own:
        builds = system.panels.first(len(panels.mask))
        groups = [(pick(panels, slice(j, j + 1)), build) for j, build in enumerate(builds)]
    for scope in scopes(room, system, user_height):
        paint = partial(_traced_panels, least_db=least_db) if scope.goes_by_tiles else _with_panels
        for some, build in groups:  # those that are alike are painted by one program
            bare = bare._replace(snr_db=paint(bare, scope, some, Brush.of(system, build)))
    if system.ris_to_ris and settable(system.panels, len(panels.mask)).sum() > 1:
        for number in range(len(room.stations)):
            bare = _over_two_panels(bare, room, number, panels, system.for_anyone(), user_height)
    return bare


@of_steps()
def _traced_panels(
    bare: SnrMap, scope: Scope, panels: Panels, brush: Brush, least_db: float
) -> Array:
    add_panel = partial(with_panel, make_stage(scope, grid_of(bare.free)), brush, least_db=least_db)
    return fold_steps(add_panel, bare.snr_db, panels, panels.mask)


@kernel()
def _with_panels(bare: SnrMap, scope: Scope, panels: Panels, brush: Brush) -> Array:
    def painted(bare: SnrMap, scope: Scope, panels: Panels, brush: Brush) -> Array:
        ground = scope.ground(grid_of(bare.free))
        wanted = pack(bare.free & is_possible_height(ground.room, scope.user_height))
        canvas = Canvas(ground, scope.propagation.floor(ground), wanted)
        add_panel = partial(paint_panel_snr, canvas, brush, keep_best)
        return fold_steps(add_panel, bare.snr_db, panels, panels.mask)

    return one_by_one(painted)(bare, scope, panels, brush)


def _over_two_panels(
    floor: SnrMap, room: Room, number: int, panels: Panels, system: System, user_height: Any
) -> SnrMap:
    """From one base station. Where tiles give the last hop, one cell will do to find the others."""
    scope = scopes(
        serving_first(room, number),
        system.replace(stations=Terminals(system.stations.at(number))),
        user_height,
    )[0]
    cells = jnp.pad(floor.centres.reshape(-1, 2), ((0, 0), (0, 1)), constant_values=user_height)
    sites, onward = system.sites(scope.room, panels, cells, scope.station), None
    if scope.goes_by_tiles:
        stage, sites = make_stage(scope, grid_of(floor.free)), sites.replace(users=cells[:1])
        onward = from_panels(stage, panels, sites.each_panel, 0)
    model = scope.propagation
    found = found_by(model, sites) if is_tracing() else found_apart(model, sites)[0]
    return _chained(floor, system, sites, found, onward)


@kernel()
def _chained(floor: SnrMap, system: System, sites: Sites, found: Any, onward: Any) -> SnrMap:
    hops = served_paths(sites, found.hops)
    onward = hops.onward if onward is None else onward
    each = chained_snrs_db(system, sites, hops.feed, onward, found.between)
    counts = floor.free & live_stations(sites.room)[0]
    best = jnp.where(counts, each.max(axis=0).reshape(counts.shape), -jnp.inf)
    return floor._replace(snr_db=jnp.maximum(floor.snr_db, best))


def by_sight(system: System) -> bool:
    """Whether only lines of sight count in a budget."""
    return not (system.propagation.traces or own_kinds(system.propagation))
