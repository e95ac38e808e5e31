"""Radio maps under the channel "traced", which go from one source to the next.

The tracer takes long to compile. So these steps are kernels of their own, and outside `jit` Python
joins them: base stations and panels then share one program for the floor, and feeds that of users.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from risjax import limits
from risjax.budget import ris_gain
from risjax.budget.powers import feed_of, reflected_snr_db
from risjax.budget.radio_map_ris import Brush, Lit, keep_best, paint_face
from risjax.budget.scope import Scope, grid_of
from risjax.budget.settling import Settling
from risjax.channels.arrays import element_pitch, panel_array
from risjax.channels.floors.ground import BLOCK, Face, Ground, polarization_of
from risjax.channels.floors.tiled import (
    Radios,
    Reach,
    Source,
    floor_tiles,
    panel_source,
    reach_of,
    station_source,
    untiled,
)
from risjax.channels.free_space import element_leg, noise_gain
from risjax.channels.paths import Paths, scaled
from risjax.channels.polarizations import of_station
from risjax.channels.sites import without_ris
from risjax.channels.traced import ends_of, one_link
from risjax.channels.traced_ends import Scenery, make_scenery, with_shade
from risjax.channels.weighing import weighed
from risjax.checks.values import GridSize
from risjax.compute.algebra import from_db, is_tiny, safe_divisor
from risjax.compute.batching import pick, stacked
from risjax.compute.cpu import materialize
from risjax.compute.effort import as_a_side_step
from risjax.compute.programs import is_tracing, kernel
from risjax.compute.serial import one_by_one
from risjax.compute.steps import fold_steps, of_steps
from risjax.geometry.raster import Grid, free_cells, pack
from risjax.geometry.room import Panels
from risjax.geometry.sight import is_possible_height, live_stations
from risjax.tracing.culling import Tiles
from risjax.tracing.search import unsettled_share

_STRIPS = 256  # of a panel, each judged at the element that it lies on
_NEAR_FIELD = 4  # the most power that a panel is taken to give over the far field's formula


class Stage(NamedTuple):
    """What all sources share."""

    scope: Scope
    scenery: Scenery
    tiles: Tiles
    free: Bool[Array, "rows columns"]

    @property
    def ground(self) -> Ground:
        return self.scope.ground(grid_of(self.free))

    def reach(self, source: Source) -> Reach:
        scope = self.scope
        radios = Radios(scope.station, scope.user, scope.spectrum)
        return reach_of(source, self.tiles, self.scenery, radios, scope.propagation._reflections)

    def each_station(self, step: Any, state: Any) -> Any:
        room = self.scope.room
        return fold_steps(step, state, np.arange(len(room.stations)), room.station_mask)


def make_stage(scope: Scope, grid: GridSize) -> Stage:
    model: Any = scope.propagation
    with as_a_side_step():
        scenery = make_scenery(scope.room, scope.spectrum, model.diffraction)
        return Stage(scope, scenery, *_cells(scope, grid))


@kernel("grid")
def _cells(scope: Scope, grid: GridSize) -> tuple[Tiles, Array]:
    ground = scope.ground(grid)
    return floor_tiles(ground), free_cells(ground.room, ground.grid)


@of_steps()
def direct_amplitudes(stage: Stage) -> tuple[Array, Array, Settling]:
    """Those of `Floor.direct`, and how far the tracer went."""

    def add_station(best: Any, station: Any) -> Any:
        with as_a_side_step():
            source = _from_station(stage, station)
        return _better(stage, best, source, stage.reach(source))

    nothing = np.zeros(stage.free.shape, stage.tiles.z.dtype)
    start = nothing, nothing, Settling(np.int32(0), nothing.dtype.type(0))
    return stage.each_station(add_station, start)


@kernel()
def _from_station(stage: Stage, station: Any) -> Source:
    scope, room = stage.scope, stage.scope.room
    wanted, aims = stage.free & live_stations(room)[station], jnp.logical_not(scope.add_powers)
    return station_source(stage.ground, room.stations[station], wanted, aims, scope.deepest)


@kernel()
def _better(stage: Stage, best: Any, source: Source, reach: Reach) -> Any:
    total, earlier, reflections = reach.powers
    share = unsettled_share(total, earlier, source.noise, source.least < jnp.inf)
    unknown = stage.scenery.surfaces.nan_if_unknown
    beamed, total = (
        jnp.sqrt(untiled(x + unknown, *stage.free.shape)) * stage.free
        for x in (reach.beamed, total)
    )
    return jax.tree.map(jnp.maximum, best, (beamed, total, Settling(reflections, share)))


def with_panel(stage: Stage, brush: Brush, best: Array, panel: Panels, least_db: Any) -> Array:
    """The better of the SNR [rows, columns] at hand, and that through one panel where that is over
    `least_db`."""

    def add_station(best: Array, station: Any) -> Array:
        link = one_link(
            stage.scope.propagation, stage.scenery, *_to_panel(stage, brush, panel, station)
        )
        for is_back in (False, True)[: len(brush.losses_db)]:
            feed, source = _fed(stage, brush, panel, station, link[0], best, least_db, is_back)
            best = _painted(stage, brush, feed, stage.reach(source), best, is_back)
        return best

    return stage.each_station(add_station, best) if is_tracing() or panel.mask else best


@kernel()
def _to_panel(stage: Stage, brush: Brush, panel: Panels, station: Any) -> tuple[Any, ...]:
    """The two ends of its feed, and how far its paths are sought."""
    scope, (panels, builds) = stage.scope, Face(panel, brush.build).alone
    origin = scope.room.stations[station]
    sites = without_ris(scope.room, origin, origin[None], scope.station, scope.user, scope.spectrum)
    ends, (*levels, deepest) = ends_of(sites.replace(panels=panels, panel_builds=builds), True)
    return ends.at(0), ends.at(1), (*levels, jnp.minimum(deepest, limits.AUTO_HOP_REFLECTIONS))


@kernel("is_back")
def _fed(
    stage: Stage,
    brush: Brush,
    panel: Panels,
    station: Any,
    paths: Paths,
    best: Array,
    least_db: Any,
    is_back: bool,
) -> tuple[ris_gain.Feed, Source]:
    """No ray goes to a cell that the panel could not serve better if all its waves added."""
    ground, build, front = stage.ground, brush.build, Face(panel, brush.build)
    room, spectrum, origin = ground.room, ground.spectrum, ground.room.stations[station]
    pitch, columns = element_pitch(build, spectrum), brush.elements[0]
    places = jnp.floor((jnp.arange(_STRIPS) + 0.5) / _STRIPS * columns) - (columns - 1) / 2
    both = of_station(ground.station), polarization_of(ground, origin, front)
    paths = with_shade(paths, room, stage.scenery.surfaces, places * pitch[0], origin, panel, both)
    paths = weighed(ground.ends[0], panel_array(build, spectrum, panel.facing), paths)
    exists = panel.mask & live_stations(room)[station] & is_possible_height(room, panel.position[2])
    feed = materialize(feed_of(ground, build, panel.facing, brush.elements, scaled(paths, exists)))

    most = feed.gain * jnp.asarray(feed.shade).max() * _most_light(feed)
    boost = from_db(reflected_snr_db(ground, build, 0.0, brush.losses_db[is_back]))
    boost *= most**2 * pitch.prod() * 4 * jnp.pi / spectrum.wavelength**2
    wanted = stage.free & is_possible_height(room, ground.user_height) & ~is_tiny(boost)
    least = from_db(jnp.maximum(best, least_db)) / (_NEAR_FIELD * safe_divisor(boost))
    face, least = front.back if is_back else front, jnp.where(wanted, least, jnp.inf)
    return feed, panel_source(ground, origin, face, 1 / safe_divisor(boost), least)


def _most_light(feed: ris_gain.Feed) -> Array:
    """On all elements together, if each were as near as the nearest, and at the beam's peak."""
    sides, nearest = element_pitch(feed.panel, feed.spectrum), ris_gain.gap(feed, feed.source)[0]
    beam = 1 if feed.panel.is_fixed else math.sqrt(feed.station.size)
    return (
        feed.elements.prod()
        * beam
        * element_leg(feed.spectrum, sides, feed.source.ahead[0], nearest)
    )


@kernel("is_back")
def _painted(
    stage: Stage, brush: Brush, feed: ris_gain.Feed, reach: Reach, best: Array, is_back: bool
) -> Array:
    def paint(stage: Stage, brush: Brush, feed: ris_gain.Feed, reach: Reach, best: Array) -> Array:
        legs, gains = onward_paths(reach, *(n + -n % BLOCK for n in best.shape))

        def onward(part: Grid, corner: Array) -> tuple[Array, Array]:
            def cut(x: Array) -> Array:
                at = corner[1], corner[0], *[0 * corner[0]] * (x.ndim - 2)
                cells = jax.lax.dynamic_slice(x, at, (part.rows, part.columns, *x.shape[2:]))
                return jax.lax.collapse(cells, 0, 2)

            return cut(legs), cut(gains)

        # Rays go to whole tiles, and so also to cells off the free floor.
        view = pack(stage.free & (gains[: len(best), : best.shape[1]] > 0))
        return paint_face(stage.ground, Lit(feed, is_back, view, onward), brush, keep_best, best)

    return one_by_one(paint)(stage, brush, feed, reach, best)


def onward_paths(reach: Reach, rows: int, columns: int) -> tuple[Array, Array]:
    """[rows, columns, ...] as `Floor.onward` gives them."""
    *direction, length, gain = (
        untiled(x, rows, columns) for x in jnp.unstack(reach.strongest, axis=1)
    )
    legs = jnp.stack(direction, axis=-1) * length[..., None]
    return materialize((legs, jnp.sqrt(jnp.maximum(gain, 0))))


@of_steps()
def from_panels(stage: Stage, panels: Panels, builds: Any, station: int) -> Paths:
    """[J, cells] each one's strongest path to each free cell, however weak its feed is."""
    each = [
        _as_paths(stage, stage.reach(_from_panel(stage, Face(pick(panels, j), build), station)))
        for j, build in enumerate(builds)
    ]
    return stacked(each)


@kernel()
def _from_panel(stage: Stage, face: Face, station: int) -> Source:
    origin = stage.scope.room.stations[station]
    noise = noise_gain(stage.scope.station, stage.scope.user, stage.scope.spectrum)
    return panel_source(stage.ground, origin, face, noise, jnp.where(stage.free, 0, jnp.inf))


@kernel()
def _as_paths(stage: Stage, reach: Reach) -> Paths:
    legs, gains = onward_paths(reach, *stage.free.shape)
    return Paths(legs.reshape(-1, 1, 3), gains.reshape(-1, 1), 0 * gains.ravel())
