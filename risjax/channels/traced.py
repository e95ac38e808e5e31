"""Paths in real units: off walls, floor and ceiling, through walls, and round edges."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Int

from risjax import limits
from risjax.channels.arrays import element_pitch, station_array, user_array
from risjax.channels.free_space import noise_gain
from risjax.channels.paths import Hops, Paths, is_any_tilted
from risjax.channels.polarizations import (
    all_vertical,
    of_user,
    polarizations,
    port_of_user,
)
from risjax.channels.propagation import Propagation
from risjax.channels.sites import Sites
from risjax.channels.traced_ends import Scenery, make_ends, make_scenery, with_shade
from risjax.compute.batching import concatenated, map_batches, pick
from risjax.compute.cpu import at_once
from risjax.compute.effort import as_a_side_step, with_effort
from risjax.compute.programs import kernel
from risjax.compute.serial import one_by_one
from risjax.geometry.room import Panels
from risjax.names import AUTO
from risjax.radio.builds import PanelBuild
from risjax.tracing.candidates import count_chains
from risjax.tracing.links import FEW_CHAINS, Effort, End, trace_link
from risjax.tracing.march import Story, shortened
from risjax.tracing.search import FAINT, most_reflections
from risjax.tracing.surfaces import Surfaces

CHANNEL_PATHS, BUDGET_PATHS = 64, 512  # that a link keeps, unless `max_paths` is set
_FEW_SURFACES = 32  # among which several links are traced at once
_RAYS_A_BATCH = 4096
_SLOTS_AT_ONCE = 2**24  # of a leg against a surface, on an accelerator
_LINK_DEPTH, _PATTERN_DEPTH = 0.1, 0.01  # a link is cheap, and so goes deeper than a map


class Traced(Propagation):
    reflections: Any = struct.field(pytree_node=False)
    max_paths: int | None = struct.field(pytree_node=False)
    diffraction: bool = struct.field(pytree_node=False)

    traces: ClassVar[bool] = True

    def find(self, sites: Sites, *, powers: bool = False, straight: bool = False) -> Hops:
        model = self.replace(reflections=0, diffraction=False) if straight else self
        scenery = make_scenery(sites.room, sites.spectrum, model.diffraction)
        ends, depth = ends_of(sites, powers)
        paths = _trace(scenery, ends, _pairs(sites), model._effort(depth, powers=powers))
        return _hops(sites, scenery.surfaces, ends, paths if powers else paths.replace(ports=None))

    def _find_apart(self, sites: Sites) -> tuple[Hops, list[Any]]:
        """Link by link, so that any number of them, and the feeds of maps, share one program."""
        with as_a_side_step():
            scenery = make_scenery(sites.room, sites.spectrum, self.diffraction)
        with with_effort("none"):
            ends, depth = jax.device_get(ends_of(sites, True))
        links, stories = [], list[Any]()
        for start, end in _pairs(sites):
            paths, told = jax.device_get(
                one_link(self, scenery, ends.at(start), ends.at(end), depth)
            )
            links.append(paths)
            stories.append([*map(shortened, told)] if len(stories) < len(sites.users) else None)
        paths = jax.tree.map(lambda *x: np.stack(x), *links)
        with with_effort("none"):
            return _hops(sites, scenery.surfaces, ends, paths), stories

    @property
    def _reflections(self) -> Any:
        return self.reflections

    @property
    def _goes_by_tiles(self) -> bool:
        return True

    def _for_candidates(self) -> Propagation:
        is_auto = self.reflections == AUTO
        return self.replace(reflections=limits.AUTO_HOP_REFLECTIONS) if is_auto else self

    def _effort(self, depth: tuple[Any, ...], *, powers: bool) -> Effort:
        paths = self.max_paths or (BUDGET_PATHS if powers else CHANNEL_PATHS)
        return Effort(self.reflections, paths, *depth)


@kernel("powers")
def ends_of(sites: Sites, powers: bool) -> tuple[End, tuple[Any, ...]]:
    """The base station, the panels and the users in a row, and an `Effort`'s last three numbers."""
    panels, users = sites.panels, sites.users
    facing = jnp.pad(panels.facing, ((1, len(users)), (0, 0)))
    positions = jnp.concatenate([sites.origin[None], panels.position, users])
    ends = make_ends(sites.room, positions, facing)
    if powers or not all_vertical(sites):  # walls turn the field, and powers count both parts
        each = polarizations(sites, of_user if powers else port_of_user)
        ends = ends._replace(polarization=concatenated(*each))
    if is_any_tilted(sites.each_panel):  # so that no path ranks last for being behind it
        ends = ends._replace(facing=0 * facing)
    return ends, _depth(sites)


def _depth(sites: Sites) -> tuple[Array, ...]:
    """Paths are ranked without the antennas' patterns, so with those fainter ones are kept."""
    spectrum, users = sites.spectrum, sites.user_builds
    arrays = [station_array(sites.station, spectrum)]
    arrays += [user_array(user, spectrum) for user in (users.usual, *users.own)]
    has_patterns = any([x.aperture for x in arrays] + [x.aperture for x in sites.each_panel])
    faint = FAINT * _LINK_DEPTH * (_PATTERN_DEPTH if has_patterns else 1)
    noise = noise_gain(sites.station, users.usual, spectrum)
    noise *= _LINK_DEPTH / (spectrum.wavelength / (4 * jnp.pi)) ** 2
    return tuple(jnp.asarray(x, sites.origin.dtype) for x in (noise, faint, limits.REFLECTIONS))


def _pairs(sites: Sites) -> Int[np.ndarray, "links 2"]:
    """The ends of the direct links, the feeds and the onward hops. All are traced by one loop."""
    count = len(sites.panels.mask)
    b, j, k = np.split(np.arange(1 + count + len(sites.users)), [1, 1 + count])
    grids = (np.meshgrid(*sides, indexing="ij") for sides in ((b, k), (b, j), (j, k)))
    return np.concatenate([np.stack(grid, -1).reshape(-1, 2) for grid in grids])


@kernel()
def one_link(
    model: Any, scenery: Scenery, start: End, end: End, depth: tuple[Any, ...]
) -> tuple[Paths, tuple[Story, ...]]:
    """For a budget. It has no gradient."""

    def link(scenery: Scenery, start: End, end: End, depth: Any) -> Any:
        return _link(scenery, start, end, model._effort(depth, powers=True))

    return one_by_one(link)(scenery, start, end, depth)


def _link(scenery: Scenery, start: End, end: End, effort: Effort) -> tuple[Paths, Any]:
    found, top = trace_link(*scenery, start, end, effort), scenery.surfaces.ceiling
    indoors = jnp.maximum(start.place.z, end.place.z) <= top * (1 + 1e-6)
    paths = Paths(found.leg, found.gain * indoors, 0 * top, found.mirror, ports=found.ports)
    return paths, found.stories


def _trace(scenery: Scenery, ends: End, pairs: np.ndarray, effort: Effort) -> Paths:
    @jax.checkpoint
    def link(pair: Array) -> Paths:
        return _link(scenery, ends.at(pair[0]), ends.at(pair[1]), effort)[0]

    surfaces, most = scenery.surfaces, most_reflections(effort.reflections)
    rays = min(count_chains(surfaces, most), FEW_CHAINS)
    few = surfaces.mirrors <= _FEW_SURFACES or not effort.reflections
    wide = min(64 * _RAYS_A_BATCH, _SLOTS_AT_ONCE // (len(surfaces.table) * (most + 1))) // rays
    batch = max(1, at_once(few * _RAYS_A_BATCH // rays, max(1, wide)))
    return map_batches(link, jnp.asarray(pairs), batch)


@kernel()
def _hops(sites: Sites, surfaces: Surfaces, ends: End, links: Paths) -> Hops:
    """A feed's straight line is followed to each column of its panel, which a shadow may divide."""
    panels, (count, users) = sites.panels, (len(sites.panels.mask), len(sites.users))
    direct, feed = pick(links, np.s_[:users]), pick(links, np.s_[users : users + count])
    onward = jax.tree.map(lambda x: x[users + count :].reshape(count, users, *x.shape[1:]), links)
    if not count:
        return Hops(direct, feed, onward)
    most = max(own.elements[0] for own in sites.each_panel)

    def columns(own: PanelBuild, _: Array) -> Array:
        """A narrower panel repeats its last."""
        places = jnp.minimum(jnp.arange(most), own.elements[0] - 1) - (own.elements[0] - 1) / 2
        return places * element_pitch(own, sites.spectrum)[0]

    def shaded(leftwards: Array, panel: Panels, end: End, feed: Paths) -> Paths:
        both = ends.at(0).polarization, end.polarization
        return with_shade(feed, sites.room, surfaces, leftwards, sites.origin, panel, both)

    each = sites.panel_builds.map(columns, panels.mask), panels, ends.at(np.s_[1 : 1 + count]), feed
    return Hops(direct, jax.vmap(shaded)(*each), onward)
