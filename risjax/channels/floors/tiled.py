"""A floor under the channel "traced": rays from one source to tiles of cells.

A first round finds each cell's strongest path, which is all that a panel needs. For a base station,
a second adds up what a beam along that path brings. The same programs serve both.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from risjax import limits
from risjax.channels.arrays import PlanarArray, panel_array, station_array, user_array
from risjax.channels.floors.ground import BLOCK, Face, Ground, polarization_of
from risjax.channels.free_space import friis, noise_gain
from risjax.channels.one_beam import shares, station_lobe
from risjax.channels.polarizations import of_station, of_user
from risjax.channels.traced_ends import Scenery, make_ends
from risjax.compute.algebra import power
from risjax.compute.cpu import materialize, rounded_once
from risjax.compute.effort import as_a_side_step
from risjax.compute.programs import is_tracing, kernel
from risjax.compute.serial import one_by_one
from risjax.compute.steps import steps_where
from risjax.compute.threads import started
from risjax.geometry.plane import XY
from risjax.geometry.raster import cell_centres
from risjax.radio.builds import StationBuild, UserBuild
from risjax.radio.spectrum import Spectrum
from risjax.tracing.culling import Tiles, make_tiles
from risjax.tracing.edge_maps import diffracted_to
from risjax.tracing.edges import Edges, dot
from risjax.tracing.polarization import Polarization, vertical
from risjax.tracing.rays import Place
from risjax.tracing.search import FAINT, UNSETTLED_SHARE, Powers, unsettled_share
from risjax.tracing.surfaces import Surfaces, lifted
from risjax.tracing.tiles import Arrived, Tally, reflected_to

_SIDE = 8  # cells along a tile
_FEW_RAYS = 2**22  # edges times cells, which a command sooner traces than optimises


class Source(NamedTuple):
    """A base station or one side of a panel. Powers are path gains, with a panel's cos θ."""

    place: Place
    polarization: Polarization
    normal: Float[Array, " 3"]
    """A panel's, and zero for a base station."""
    is_station: Bool[Array, ""]
    least_cos: Array
    """Of the angles that a panel serves."""
    elements: PlanarArray | None
    """A panel's, if they have a pattern of their own."""
    bends: Bool[Array, ""]
    aims: Bool[Array, ""]
    """Whether the strongest paths are sought. If not, only `Reach.powers` holds anything."""
    deepest: Array
    """The reflections after which "auto" stops."""
    noise: Array
    """The power that gives an SNR of one."""
    least: Float[Array, "tiles targets"]
    """The power under which a path is of no use to a cell."""


class Reach(NamedTuple):
    """[tiles, ..., targets] what a source gives the cells."""

    rank: Int[Array, "tiles targets"]
    """The bits of the strongest path's power, of which the last few break ties."""
    strongest: Float[Array, "tiles 5 targets"]
    """Its direction from the source, its length, and its |gain|² without free space and cos θ."""
    beam: Float[Array, "tiles 5 targets"]
    """The tap's field at two ports, in real and imaginary parts, and the power outside it."""
    powers: Powers

    @property
    def most(self) -> Array:
        return jax.lax.bitcast_convert_type(self.rank, jnp.float32).astype(self.beam.dtype)

    @property
    def beamed(self) -> Array:
        """A path that only the first round reached is better than a beam that is left without."""
        whole = jnp.sum(self.beam[:, :4] ** 2, axis=1) + self.beam[:, 4]
        return jnp.where(self.powers.total < 0.99 * self.most, self.most, whole)


class Radios(NamedTuple):
    station: StationBuild
    user: UserBuild
    spectrum: Spectrum


def floor_tiles(ground: Ground) -> Tiles:
    centres = cell_centres(ground.grid)
    cells = lifted(ground.room, materialize(XY(tiled(centres[..., 0]), tiled(centres[..., 1]))))
    return make_tiles(cells, jnp.asarray(ground.user_height, centres.dtype))


def station_source(
    ground: Ground, origin: Array, wanted: Bool[Array, "rows columns"], aims: Any, deepest: Any
) -> Source:
    return _source(
        place=make_ends(ground.room, origin[None], 0 * origin[None, :2]).at(0).place,
        polarization=of_station(ground.station) or vertical(),
        normal=jnp.zeros_like(origin),
        is_station=True,
        least_cos=-1,
        bends=True,
        aims=aims,
        deepest=deepest,
        noise=noise_gain(ground.station, ground.user, ground.spectrum),
        least=jnp.where(tiled(wanted, constant_values=False), 0, jnp.inf),
    )


def panel_source(ground: Ground, origin: Array, face: Face, noise: Array, least: Array) -> Source:
    """For a face that is fed from the `origin`. A plate or a reflector serves straight lines."""
    panel, build = face
    array = panel_array(build.replace(max_scan_deg=None), ground.spectrum, panel.facing)
    scan_deg = 90 if build.is_fixed or build.max_scan_deg is None else build.max_scan_deg
    source = _source(
        place=make_ends(ground.room, panel.position[None], panel.facing[None]).at(0).place,
        polarization=polarization_of(ground, origin, face) or vertical(),
        normal=array.frame[2],
        is_station=False,
        least_cos=jnp.cos(jnp.deg2rad(jnp.minimum(scan_deg, 90))) - 1e-6,
        bends=not build.is_fixed,
        aims=True,
        deepest=limits.REFLECTIONS,
        noise=noise,
        least=tiled(least, constant_values=jnp.inf),
    )
    return (
        source._replace(elements=array._replace(indices=np.zeros((2, 1))))
        if array.aperture
        else source
    )


def _source(is_station: bool, bends: bool, aims: Any, **numbers: Any) -> Source:
    """With one type for each field, so that all sources share a program."""
    numbers = jax.tree.map(partial(jnp.asarray, dtype=numbers["normal"].dtype), numbers)
    flags: Any = {"is_station": is_station, "bends": bends, "aims": aims}
    return Source(elements=None, **jax.tree.map(jnp.asarray, flags), **numbers)


def reach_of(
    source: Source, tiles: Tiles, scenery: Scenery, radios: Radios, reflections: Any
) -> Reach:
    """Outside `jit`, the specular and the diffracted rays have a program each."""
    job = source, tiles, scenery, radios
    if is_tracing():
        return one_by_one(partial(_in_rounds, reflections))(*job)
    if source.is_station:  # so that the two compile side by side
        idle = source._replace(bends=jnp.asarray(False))
        started(partial(_round_edges, idle, *job[1:], _nothing(tiles), 0))
    return _in_rounds(reflections, *job)


def _in_rounds(
    reflections: Any, source: Source, tiles: Tiles, scenery: Scenery, radios: Radios
) -> Reach:
    def one_round(number: Any, reach: Reach) -> Reach:
        reach = _reflected(source, tiles, scenery.surfaces, radios, reach, number, reflections)
        return _round_edges(source, tiles, scenery, radios, reach, number)

    return steps_where((source.aims, source.is_station), one_round, _nothing(tiles))


def _nothing(tiles: Tiles) -> Reach:
    """In NumPy, which compiles nothing."""
    zeros: Any = partial(np.zeros, dtype=tiles.targets.x.dtype)
    count, targets = shape = tiles.targets.x.shape
    none, five = zeros(shape), zeros((count, 5, targets))
    return Reach(none.astype("i4"), five, five, Powers(none, none, zeros((), dtype="i4")))


@kernel("reflections")
def _reflected(
    source: Source,
    tiles: Tiles,
    surfaces: Surfaces,
    radios: Radios,
    reach: Reach,
    number: Any,
    reflections: Any,
) -> Reach:
    tally = _tally(source, radios, number == 0, reach.powers.reflections)
    reach, powers = reflected_to(tiles, surfaces, source.place, reflections, tally, reach)
    return reach._replace(powers=powers)


def _round_edges(
    source: Source, tiles: Tiles, scenery: Scenery, radios: Radios, reach: Reach, number: Any
) -> Reach:
    if scenery.edges is None:
        return reach
    with as_a_side_step(len(scenery.edges.length) * reach.rank.size <= _FEW_RAYS):
        return _diffracted(source, tiles, scenery.surfaces, scenery.edges, radios, reach, number)


@kernel()
def _diffracted(
    source: Source,
    tiles: Tiles,
    surfaces: Surfaces,
    edges: Edges,
    radios: Radios,
    reach: Reach,
    number: Any,
) -> Reach:
    tally = _tally(source, radios, number == 0, reach.powers.reflections)
    reach, powers = diffracted_to(tiles, surfaces, edges, source.place, tally, reach, reach.powers)
    return reach._replace(powers=powers)


def _tally(source: Source, radios: Radios, is_first: Array, reached: Array) -> Tally:
    """The second round goes at least as deep as the first, so that it meets the strongest path."""
    station, user, spectrum = radios
    sender, receiver = station_array(station, spectrum), user_array(user, spectrum)
    is_panel, wanted = ~source.is_station, source.least < jnp.inf
    peak = jnp.where(is_panel, _peak(source.elements), _peak(sender)) * _peak(receiver)
    peak = (peak * spectrum.wavelength / (4 * jnp.pi)) ** 2  # the most power at one metre

    def needs(reach: Reach, total: Array, drops: Any) -> Array:
        faint = FAINT * jnp.maximum(jnp.maximum(total, reach.most), source.noise) * drops
        return jnp.maximum(jnp.maximum(faint, reach.most * is_first), source.least) / peak

    def add(reach: Reach, tile: Array, arrived: Arrived) -> tuple[Reach, Array]:
        (plan, level, rise), length = arrived.departure, arrived.length
        leaves = materialize(jnp.stack([plan.x * level, plan.y * level, rise]))
        cos, towards = dot(source.normal, leaves), jnp.moveaxis(leaves, 0, -1)
        pattern = jnp.where(is_panel, _pattern(source.elements, towards), sender.pattern(towards))
        pattern *= receiver.pattern(arrived.arrival.axes()[0]) * (cos >= source.least_cos)
        pattern, spread = materialize((pattern, friis(spectrum, length)))
        gain = (arrived.ports[0].power() + arrived.ports[1].power()) * power(pattern)
        powers = materialize(gain * spread**2 * jnp.where(is_panel, jnp.maximum(cos, 0), 1))

        aim = materialize(jnp.moveaxis(reach.strongest[tile], 1, 0))
        lobe = materialize(station_lobe(station, spectrum, leaves - aim[:3]))
        in_tap, outside = materialize(shares(spectrum, lobe, length - aim[3]))
        fields = [in_tap * pattern * spread * port for port in arrived.ports]
        beam = jnp.stack([*jax.tree.leaves(fields), powers * outside], axis=1) * ~is_first
        facts = jnp.stack([*leaves, length, gain], axis=1)
        reach = _with_strongest(reach, tile, powers * is_first, facts)
        return reach._replace(beam=reach.beam.at[tile].add(beam)), powers

    def has_settled(now: Powers) -> Array:
        share = unsettled_share(now.total, now.earlier, source.noise, wanted)
        return (share <= UNSETTLED_SHARE) & (now.reflections >= reached)

    ends = source.polarization, of_user(user)
    return Tally(ends, add, needs, has_settled, source.deepest, source.bends)


def _with_strongest(reach: Reach, tile: Array, powers: Array, facts: Array) -> Reach:
    """Bundles may share a tile. Each has its number in its rank, so one at most wins a cell."""
    spare, number = (len(tile) - 1).bit_length(), jnp.arange(len(tile), dtype=jnp.int32)[:, None]
    bits = jax.lax.bitcast_convert_type(rounded_once(powers).astype(jnp.float32), jnp.int32)
    ranks = materialize(jnp.where(powers > 0, bits >> spare << spare | number, 0))
    beats = materialize(ranks > reach.rank[tile])
    rank = reach.rank.at[tile].max(ranks * beats)
    wins = beats & (ranks == rank[tile])
    change = materialize(jnp.where(wins[:, None], facts - reach.strongest[tile], 0))
    return reach._replace(rank=rank, strongest=reach.strongest.at[tile].add(change))


def _pattern(array: PlanarArray | None, directions: Array) -> Any:
    return 1.0 if array is None else array.pattern(directions)


def _peak(array: PlanarArray | None) -> Any:
    return array.all_round().max() if array and array.aperture else 1.0


def tiled(cells: Array, **padding: Any) -> Array:
    """[rows, columns] as [tiles, cells], by default with the last ones repeated to whole blocks."""
    short = [(0, -size % BLOCK) for size in cells.shape]
    cells, inner = jnp.pad(cells, short, **padding or {"mode": "edge"}), (BLOCK // _SIDE, _SIDE)
    blocks = cells.reshape(len(cells) // BLOCK, *inner, -1, *inner)
    return blocks.transpose(3, 0, 1, 4, 2, 5).reshape(-1, _SIDE**2)


def untiled(tiles: Array, rows: int, columns: int) -> Array:
    down, inner = -(-rows // BLOCK), BLOCK // _SIDE
    blocks = tiles.reshape(-1, down, inner, inner, _SIDE, _SIDE).transpose(1, 2, 4, 0, 3, 5)
    return blocks.reshape(down * BLOCK, -1)[:rows, :columns]
