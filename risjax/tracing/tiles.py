"""Powers for bundles of rays that end close together, at the cost of only what they cross.

These loops run as long as there is work, so they have no gradient. `march.trace` has.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from risjax.compute.batching import fold_true
from risjax.compute.cpu import at_once, materialize, on_cpu
from risjax.compute.serial import in_one_kernel
from risjax.geometry.plane import XY
from risjax.tracing.culling import Tiles, among_near
from risjax.tracing.gains import Wave, launched, received_power
from risjax.tracing.march import least_of_each, march
from risjax.tracing.polarization import Ends, Heading
from risjax.tracing.rays import Chains, Place, Rays, aim
from risjax.tracing.search import (
    FAINT,
    UNSETTLED_SHARE,
    Batch,
    Pass,
    Powers,
    Reflections,
    deepen,
    drops_beams,
    fold_chains,
    most_reflections,
    orders_of,
    unsettled_share,
)
from risjax.tracing.surfaces import Surfaces

_BEAMS_A_BATCH, _PAIRS_A_BATCH, _BUNDLES_A_BATCH = 8, 64, 4  # on a CPU
_MANY_SURFACES = 64  # among which most beams are narrow
_SPARSE = 8  # few of the deeper beams light a tile, and a batch costs the same full or empty
_RAYS_AT_ONCE, _TESTS_AT_ONCE = 2**21, 2**28  # on an accelerator; of a ray against a surface


class Antennas(NamedTuple):
    """What a map must know of its two ends."""

    ends: Ends
    spread: Callable[[Array], Array]
    """The amplitude of free space, from a length."""
    patterns: Callable[[Heading, Heading], Array] | None
    """Their power gain, from the departure and the arrival."""
    peak: Array
    """The most power that free space and the patterns give at one metre."""
    noise: Array
    """The power that gives an SNR of one."""


def power_map(
    surfaces: Surfaces,
    source: Place,
    tiles: Tiles,
    cells: Bool[Array, "tiles targets"],
    reflections: Reflections,
    antennas: Antennas,
) -> Powers:
    """[tiles, targets] the powers of all paths, added, for the tiles with any of the `cells`."""
    most, prunes = most_reflections(reflections), drops_beams(surfaces, reflections)
    nothing = jnp.zeros_like(tiles.targets.x)
    widest = min(_RAYS_AT_ONCE, _TESTS_AT_ONCE // len(surfaces.table)) // cells.shape[1]
    widest //= _SPARSE if prunes else 1

    def search(_: None, so_far: Powers, first: Array, last: Array) -> tuple[None, Array, Array]:
        faint = FAINT * jnp.maximum(so_far.total, antennas.noise) / antennas.peak
        needs = materialize(jnp.where(cells, faint * (prunes & (first > 0)), jnp.inf))
        each_tile = materialize(needs.min(axis=1))

        def add(total: Array, chains: Batch) -> Array:
            def some(total: Array, pairs: Array, exist: Array) -> Array:
                chain, tile = jnp.divmod(pairs, len(cells))
                powers = _arriving(
                    surfaces, source, tiles, chains.rows[chain], tile, exist, antennas
                )
                return total.at[(orders_of(chains.rows[chain]) == last) * 1, tile].add(powers)

            if not (on_cpu() or prunes) and (count := len(chains.rows) * len(cells)) <= widest:
                pairs = jnp.arange(count)  # sooner traced than sorted out
                return some(total, pairs, chains.present[pairs // len(cells)])
            lit = _lit_tiles(chains, tiles, each_tile)
            if on_cpu() and (prunes or len(surfaces.table) > _MANY_SURFACES):
                lit = _with_lit_cells(chains, tiles, needs, lit)
            batch = at_once(_BUNDLES_A_BATCH, max(1, min(widest, lit.size)))
            return fold_true(lit.ravel(), batch, some, total)

        def add_present(total: Array, chains: Batch) -> Array:
            """Most beams are dropped, and need not be held against every tile."""

            def some(total: Array, which: Array, exist: Array) -> Array:
                return add(
                    total,
                    materialize(jax.tree.map(lambda x: x[which], chains)._replace(present=exist)),
                )

            return fold_true(chains.present, _BEAMS_A_BATCH, some, total)

        one = Pass(first, last, each_tile.min() if prunes else None)
        visit = add_present if prunes and on_cpu() else add
        goal, start = Place(None, tiles.z), jnp.stack([nothing, nothing])
        return None, *fold_chains(surfaces, source, goal, most, one, visit, start)

    def has_settled(now: Powers) -> Array:
        return unsettled_share(now.total, now.earlier, antennas.noise, cells) <= UNSETTLED_SHARE

    found = deepen(surfaces, reflections, search, has_settled, None, nothing)[1]
    return found._replace(total=found.total + surfaces.nan_if_unknown)


def _arriving(
    surfaces: Surfaces,
    source: Place,
    tiles: Tiles,
    chains: Array,
    tile: Array,
    exist: Array,
    antennas: Antennas,
) -> Float[Array, "B targets"]:
    def bundles() -> tuple[Array, tuple[Heading, ...]]:
        power, rays, wave = bundle_powers(
            surfaces, chains, source, tiles.some(tile), exist, antennas.ends
        )
        headings = (rays.heading, wave.heading.reversed()) if antennas.patterns else ()
        return power * antennas.spread(rays.length) ** 2, headings

    # Without reflections some arrays are empty, which one kernel does not allow.
    power, headings = in_one_kernel(bundles) if chains.size else bundles()
    return power * antennas.patterns(*headings) if antennas.patterns else power


def _lit_tiles(
    chains: Batch, tiles: Tiles, needs: Float[Array, " tiles"]
) -> Bool[Array, "B tiles"]:
    centre, halves = tiles.centre[None], tiles.halves[None]
    lit = chains.beam.reaches(centre, halves) & (needs[None] < jnp.inf) & chains.present[:, None]
    if chains.bound is None:
        return lit
    away = centre - chains.beam.apex
    gap = jnp.sqrt(away.dot(away)) - materialize(jnp.sqrt(halves.dot(halves)))
    return lit & (chains.bound.at(gap) >= needs[None])


def _with_lit_cells(chains: Batch, tiles: Tiles, needs: Array, lit: Array) -> Array:
    """A narrow beam touches many tiles without lighting the centre of any cell."""

    def some(kept: Array, pairs: Array, exist: Array) -> Array:
        chain, tile = jnp.divmod(pairs, len(needs))
        beam, bound = materialize(jax.tree.map(lambda x: x[chain], (chains.beam, chains.bound)))
        targets, need = materialize((tiles.targets[tile], needs[tile]))
        away = targets - beam.apex
        gain = jnp.float32(1e30) if bound is None else bound.at(jnp.sqrt(away.dot(away)))
        misses = jnp.where(beam.reaches(targets, XY(0, 0)) & (gain >= need), 0, 1)
        is_lit = least_of_each(misses)[:, 0] == 0
        return kept.at[jnp.where(exist, pairs, lit.size)].set(is_lit, mode="drop")

    return fold_true(lit.ravel(), _PAIRS_A_BATCH, some, lit.ravel())


def bundle_powers(
    surfaces: Surfaces,
    chains: Chains,
    source: Place,
    tiles: Tiles,
    present: Bool[Array, " B"],
    ends: Ends,
) -> tuple[Float[Array, "B targets"], Rays, Wave]:
    """|gain|² along each chain to its tile's targets, with the rays and what became of them."""
    rays = aim(surfaces, chains, source, Place(tiles.targets, tiles.z))
    nearest = among_near(surfaces, chains, source, tiles) if on_cpu() else None
    wave = launched(ends[0], rays.heading)
    wave, arrives, _ = march(surfaces, chains, rays, wave, present[:, None], nearest)
    return arrives * received_power(ends[1], wave), rays, wave
