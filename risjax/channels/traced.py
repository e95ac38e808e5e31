"""Paths in real units: off walls, floor and ceiling, through walls, and round edges."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array

from risjax.channels.arrays import element_pitch, station_array, user_array
from risjax.channels.floors.ground import Floor, Ground
from risjax.channels.floors.tiled import make_tiled
from risjax.channels.free_space import noise_gain
from risjax.channels.paths import Hops, Paths, is_any_tilted
from risjax.channels.polarizations import (
    Polarizations,
    all_vertical,
    of_station,
    of_user,
    polarizations,
    port_of_user,
)
from risjax.channels.propagation import Propagation
from risjax.channels.sites import Sites
from risjax.channels.traced_ends import column_gains, make_ends
from risjax.channels.weighing import weighed
from risjax.compute.batching import concatenated, map_batches, pick
from risjax.compute.cpu import at_once
from risjax.geometry.room import Panels
from risjax.radio.builds import PanelBuild
from risjax.tracing.candidates import count_chains
from risjax.tracing.edges import Edges, make_edges
from risjax.tracing.links import FEW_CHAINS, Effort, End, trace_link
from risjax.tracing.search import FAINT, most_reflections
from risjax.tracing.surfaces import (
    Surfaces,
    make_surfaces,
    require_traceable,
)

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
        ends = None
        if powers or not all_vertical(sites):  # walls turn the field, and powers count both parts
            ends = polarizations(sites, of_user if powers else port_of_user)
        effort = self._effort(sites, powers=powers, straight=straight)
        return _traced_paths(sites, ends, effort, diffracts=self.diffraction and not straight)

    def floor(self, ground: Ground) -> Floor:
        return make_tiled(ground, self.reflections, self.diffraction)

    @property
    def _reflections(self) -> Any:
        return self.reflections

    def _told(self, sites: Sites) -> tuple[Paths, Any]:
        room, spectrum = sites.room, sites.spectrum
        surfaces = make_surfaces(room, spectrum.carrier_ghz)
        positions = jnp.stack([sites.origin, sites.users[0]])
        ends = make_ends(room, positions, 0 * positions[:, :2])
        both = of_station(sites.station), of_user(sites.user)
        start, end = (ends.at(i)._replace(polarization=both[i]) for i in (0, 1))
        edges = make_edges(surfaces, spectrum.carrier_ghz) if self.diffraction else None
        found = trace_link(surfaces, edges, start, end, self._effort(sites, powers=True))
        arrays = station_array(sites.station, spectrum), user_array(sites.user, spectrum)
        paths = weighed(*arrays, Paths(found.leg, found.gain, jnp.zeros(()), found.mirror))
        return paths, found.stories

    def _effort(self, sites: Sites, *, powers: bool, straight: bool = False) -> Effort:
        """Paths are ranked without the antennas' patterns, so with those fainter ones are kept."""
        spectrum, users = sites.spectrum, sites.user_builds
        arrays = [station_array(sites.station, spectrum)]
        arrays += [user_array(user, spectrum) for user in (users.usual, *users.own)]
        has_patterns = any([x.aperture for x in arrays] + [x.aperture for x in sites.each_panel])
        faint = FAINT * _LINK_DEPTH * (_PATTERN_DEPTH if has_patterns else 1)
        noise = noise_gain(sites.station, users.usual, spectrum)
        noise /= (spectrum.wavelength / (4 * jnp.pi)) ** 2
        paths = self.max_paths or (BUDGET_PATHS if powers else CHANNEL_PATHS)
        return Effort(0 if straight else self.reflections, paths, noise * _LINK_DEPTH, faint)


def _traced_paths(
    sites: Sites, ends: Polarizations | None, effort: Effort, *, diffracts: bool
) -> Hops:
    """A feed's straight line is followed to each column of its panel, which a shadow may divide."""
    room, panels, users, stations = sites.room, sites.panels, sites.users, sites.origin[None]
    require_traceable(room)
    surfaces = make_surfaces(room, sites.spectrum.carrier_ghz, sites.spectrum.frequency_ghz)
    counts = len(stations), len(panels.mask)
    facing = jnp.pad(panels.facing, ((len(stations), len(users)), (0, 0)))
    places = make_ends(room, jnp.concatenate([stations, panels.position, users]), facing)
    if ends:
        places = places._replace(polarization=concatenated(*ends))
    if is_any_tilted(
        sites.each_panel
    ):  # so that no path ranks last for being behind it in the plan
        places = places._replace(facing=0 * facing)
    b, j, k = jnp.split(jnp.arange(len(facing)), [counts[0], sum(counts)])
    pairs = [
        jnp.stack(jnp.meshgrid(*sides, indexing="ij"), -1) for sides in ((b, k), (b, j), (j, k))
    ]
    edges = make_edges(surfaces, sites.spectrum.frequency_ghz) if diffracts else None
    paths = _trace(
        surfaces, edges, places, jnp.concatenate([p.reshape(-1, 2) for p in pairs]), effort
    )

    def hop(which: int) -> Paths:  # all were traced together, so that it compiles once
        first, links = sum(p.size // 2 for p in pairs[:which]), pairs[which]
        part = slice(first, first + links.size // 2)
        return jax.tree.map(lambda x: x[part].reshape(*links.shape[:2], *x.shape[1:]), paths)

    direct, feed, onward = map(hop, range(3))
    direct, feed = pick((direct, feed), 0)
    if not len(panels.mask):
        return Hops(direct, feed, onward)
    most = max(own.elements[0] for own in sites.each_panel)

    def columns(own: PanelBuild, _: Array) -> Array:
        """A narrower panel repeats its last."""
        count = own.elements[0]
        return (jnp.minimum(jnp.arange(most), count - 1) - (count - 1) / 2) * element_pitch(
            own, sites.spectrum
        )[0]

    def shade(leftwards: Array, panel: Panels, end: End) -> Array:
        both = places.at(0).polarization, end.polarization
        return column_gains(room, surfaces, leftwards, stations[0], panel, both)

    shades = jax.vmap(shade)(sites.panel_builds.map(columns, panels.mask), panels, places.at(j))
    gain = feed.gain.at[..., 0].set((shades != 0).any(axis=-1))
    return Hops(direct, feed.replace(gain=gain, shade=shades), onward)


def _trace(
    surfaces: Surfaces, edges: Edges | None, ends: End, pairs: Array, effort: Effort
) -> Paths:
    @jax.checkpoint
    def link(pair: Array) -> Paths:
        start, end = map(ends.at, pair)
        found = trace_link(surfaces, edges, start, end, effort)
        indoors = jnp.maximum(start.place.z, end.place.z) <= top
        return Paths(found.leg, found.gain * indoors, jnp.zeros_like(top), found.mirror)

    top, most = surfaces.ceiling * (1 + 1e-6), most_reflections(effort.reflections)
    rays = min(count_chains(surfaces, most), FEW_CHAINS)
    few = surfaces.mirrors <= _FEW_SURFACES or not effort.reflections
    wide = min(64 * _RAYS_A_BATCH, _SLOTS_AT_ONCE // (len(surfaces.table) * (most + 1))) // rays
    return map_batches(link, pairs, max(1, at_once(few * _RAYS_A_BATCH // rays, max(1, wide))))
