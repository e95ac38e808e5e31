"""Specular paths in real units, off walls, floor and ceiling, and through walls."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from risjax import itu, limits
from risjax.channels.arrays import station_array, user_array
from risjax.channels.each import over_panels, panel_radios
from risjax.channels.free_space import element_pitch, noise_gain
from risjax.channels.paths import Hops, Paths, is_any_tilted
from risjax.channels.polarizations import Polarizations
from risjax.channels.propagation import Propagation
from risjax.channels.radio import LINK_BUDGET, Radio, frequency_of
from risjax.channels.traced_work import require_affordable
from risjax.checks.arrays import concrete, is_traced
from risjax.compute.batching import concatenated, map_batches
from risjax.compute.styles import at_once
from risjax.errors import remark
from risjax.geometry.materials import KINDS, slabs_of
from risjax.geometry.mounting import remark_on_antennas
from risjax.geometry.plane import XY, left
from risjax.geometry.positions import hides_heights, possible_heights
from risjax.geometry.room import ON_WALL, Panels, Room, ceiling, clearance
from risjax.tracing.candidates import count_chains
from risjax.tracing.gains import gain
from risjax.tracing.links import FEW_CHAINS, Effort, End, trace_link
from risjax.tracing.polarization import Ends
from risjax.tracing.rays import Place, follow
from risjax.tracing.search import FAINT, most_reflections
from risjax.tracing.surfaces import (
    Surfaces,
    lifted,
    make_surfaces,
    off_corners,
    require_traceable,
)

CHANNEL_PATHS, BUDGET_PATHS = 64, 512  # that a link keeps, unless `max_paths` is set
_FEW_SURFACES = 32  # among which several links are traced at once
_RAYS_A_BATCH = 4096
_SLOTS_AT_ONCE = 2**24  # of a leg against a surface, on an accelerator
_LINK_DEPTH, _PATTERN_DEPTH = 0.1, 0.01  # a link is cheap, and so goes deeper than a map


def traced_paths(
    room: Room,
    stations: Array,
    panels: Panels,
    users: Array,
    radio: Radio,
    ends: Polarizations | None,
) -> Hops:
    """A feed's straight line is followed to each column of its panel, which a shadow may divide."""
    require_traceable(room)
    surfaces = make_surfaces(room, radio.carrier_ghz, frequency_of(radio))
    counts = len(stations), len(panels.mask)
    facing = jnp.pad(panels.facing, ((len(stations), len(users)), (0, 0)))
    places = make_ends(room, jnp.concatenate([stations, panels.position, users]), facing)
    if ends:
        places = places._replace(polarization=concatenated(*ends))
    if is_any_tilted(radio, panels):  # so that no path ranks last for being behind it in the plan
        places = places._replace(facing=0 * facing)
    b, j, k = jnp.split(jnp.arange(len(facing)), [counts[0], sum(counts)])
    pairs = [
        jnp.stack(jnp.meshgrid(*sides, indexing="ij"), -1) for sides in ((b, k), (b, j), (j, k))
    ]
    paths = _trace(surfaces, places, jnp.concatenate([p.reshape(-1, 2) for p in pairs]), radio)

    def hop(which: int) -> Paths:  # all were traced together, so that it compiles once
        first, links = sum(p.size // 2 for p in pairs[:which]), pairs[which]
        part = slice(first, first + links.size // 2)
        return jax.tree.map(lambda x: x[part].reshape(*links.shape[:2], *x.shape[1:]), paths)

    direct, feed, onward = map(hop, range(3))
    if not len(panels.mask):
        return Hops(direct, feed, onward)
    most = max(own.panel_elements[0] for own in panel_radios(radio, len(panels.mask)))

    def columns(own: Radio, _: Array) -> Array:
        """A narrower panel repeats its last."""
        count = own.panel_elements[0]
        return (jnp.minimum(jnp.arange(most), count - 1) - (count - 1) / 2) * element_pitch(own)[0]

    def shade(leftwards: Array, panel: Panels, end: End) -> Array:
        both = places.at(0).polarization, end.polarization
        return column_gains(room, surfaces, leftwards, stations[0], panel, both)

    shades = jax.vmap(shade)(over_panels(columns, radio, panels.mask), panels, places.at(j))[None]
    gain = feed.gain.at[..., 0].set((shades != 0).any(axis=-1))
    return Hops(direct, feed.replace(gain=gain, shade=shades), onward)


def check_traced(
    room: Room, radio: Radio, users: Any = None, panels: Panels | None = None, **others: Any
) -> None:
    """Refuse what cannot be traced, as far as it can be seen, and say what was assumed."""
    require_traceable(room)
    slabs, carrier = slabs_of(room), concrete(radio.carrier_ghz)
    parts = [
        (slabs.shell, True),
        (slabs.walls, room.wall_mask),
        (slabs.polygons, room.polygon_mask),
    ]
    for rows, mask in (map(concrete, part) for part in parts):
        if room.materials and rows is not None and carrier is not None:
            for kind in np.unique(rows[:, 0] * (True if mask is None else mask)):
                if name := KINDS[int(kind)]:
                    itu.require_band(name, float(carrier))
    walls = concrete(room.wall_mask)
    is_padding = room.materials is None and walls is not None and not walls.any()
    assumed = [words for words in slabs.assumed if not (is_padding and words.startswith("walls"))]
    if not hides_heights(room) and room.height_is_assumed:
        assumed.append(f"a height of {ceiling(room, np):g} m")
        closed = room.replace(height_is_assumed=False)
        possible_heights(closed, panels, users, others.get("user_height"))
    if assumed:
        remark(f"the channel 'traced' assumes {', '.join(assumed)}; state your own to change that")
    if is_traced(room) or is_traced(radio):
        return
    if radio.reflections:
        links = 1 + (0 if users is None else len(users))
        if users is not None or "grid" not in others:  # a map estimates its own work
            require_affordable(room, radio, links=links * (1 + (len(panels.mask) if panels else 0)))
        reach = max(ON_WALL, itu.LIGHT_SPEED / 1e9 / float(np.asarray(carrier)))
        remark_on_antennas(room, None if is_traced(users) else users, reach)
    if (extent := np.abs(np.asarray(room.outline)).max()) > limits.TRACED_METRES:
        remark(
            f"the room reaches {extent:,.0f} m from the origin, where float32 can move traced "
            "gains by several dB; crop it, or move it to the origin"
        )


def make_ends(room: Room, positions: Float[Array, "N 3"], facing: Float[Array, "N 2"]) -> End:
    eyes = lifted(room, XY(*off_corners(room, positions[:, :2] + 5 * clearance(room) * facing).T))
    return End(positions, jnp.stack([eyes.x, eyes.y], axis=-1), facing)


def column_gains(
    room: Room,
    surfaces: Surfaces,
    leftwards: Float[Array, " X"],
    station: Array,
    panel: Panels,
    both: Ends,
) -> Complex[Array, " X"]:
    """What the walls leave of the straight line from a base station to places along one panel."""
    places = panel.position[None] + leftwards[:, None] * jnp.append(left(panel.facing), 0)[None]
    facing = jnp.pad(jnp.tile(panel.facing, (len(places), 1)), ((1, 0), (0, 0)))
    ends = make_ends(room, jnp.concatenate([station[None], places]), facing).place
    source, targets = (Place(ends.plan[part], ends.z[part]) for part in (0, slice(1, None)))
    ray = follow([], source, targets, surfaces.slack)
    return gain(surfaces, [], ray, *both) + surfaces.nan_if_unknown


def _trace(surfaces: Surfaces, ends: End, pairs: Array, radio: Radio) -> Paths:
    @jax.checkpoint
    def link(pair: Array) -> Paths:
        start, end = map(ends.at, pair)
        found = trace_link(surfaces, start, end, link_effort(radio, CHANNEL_PATHS))
        indoors = jnp.maximum(start.place.z, end.place.z) <= top
        return Paths(found.leg, found.gain * indoors, jnp.zeros_like(top), found.mirror)

    top, most = surfaces.ceiling * (1 + 1e-6), most_reflections(radio.reflections)
    rays = min(count_chains(surfaces, most), FEW_CHAINS)
    few = surfaces.mirrors <= _FEW_SURFACES or not radio.reflections
    wide = min(64 * _RAYS_A_BATCH, _SLOTS_AT_ONCE // (len(surfaces.table) * (most + 1))) // rays
    return map_batches(link, pairs, max(1, at_once(few * _RAYS_A_BATCH // rays, max(1, wide))))


def link_effort(radio: Radio, paths: int) -> Effort:
    """Paths are ranked without the antennas' patterns, so with those fainter ones are kept."""
    own = (row.settings.get("user_pattern") for row in radio.each_user)
    has_patterns = station_array(radio).aperture or user_array(radio).aperture or any(own)
    faint = FAINT * _LINK_DEPTH * (_PATTERN_DEPTH if has_patterns or radio.panel_aperture else 1)
    noise = noise_gain(radio) / (radio.wavelength / (4 * jnp.pi)) ** 2
    return Effort(radio.reflections, radio.max_paths or paths, noise * _LINK_DEPTH, faint)


class Traced(Propagation):
    _real_units = _traces = _has_fast_map = True
    _settings = *LINK_BUDGET, "reflections", "max_paths"
    _find = staticmethod(traced_paths)


TRACED = Traced()
