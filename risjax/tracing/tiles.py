"""Powers for bundles of rays that end close together, at the cost of only what they cross.

These loops run as long as there is work, so they have no gradient. `march.trace` has.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from risjax.compute.batching import fold_true, pick
from risjax.compute.cpu import at_once, materialize, on_cpu
from risjax.compute.serial import in_one_kernel
from risjax.compute.split import Split
from risjax.geometry.plane import XY
from risjax.tracing.bounds import FREE_SPACE
from risjax.tracing.culling import Tiles, among_near
from risjax.tracing.gains import at_ports, launched
from risjax.tracing.march import least_of_each, march
from risjax.tracing.polarization import Ends, Heading
from risjax.tracing.rays import Chains, Place, aim
from risjax.tracing.search import (
    Batch,
    Pass,
    Powers,
    Reflections,
    deepen,
    drops_beams,
    fold_chains,
    most_reflections,
    orders_of,
)
from risjax.tracing.surfaces import Surfaces

_BEAMS_A_BATCH, _PAIRS_A_BATCH, _BUNDLES_A_BATCH = 8, 64, 4  # on a CPU
_MANY_SURFACES = 64  # among which most beams are narrow
_SPARSE = 8  # few of the deeper beams light a tile, and a batch costs the same full or empty
_RAYS_AT_ONCE, _TESTS_AT_ONCE = 2**21, 2**28  # on an accelerator; of a ray against a surface


class Tally(NamedTuple):
    """What a map makes of the rays that arrive. It keeps that in a state of its own."""

    ends: Ends
    add: Callable[[Any, Array, "Arrived"], tuple[Any, Array]]
    """To the state, the bundles for some tiles [B]. It gives their powers too."""
    needs: Callable[[Any, Array, Any], Float[Array, "tiles targets"]]
    """The gain over the squared length under which a ray does not matter: from the state, the
    power so far, and whether faint rays may be dropped yet. It is infinite where none is wanted."""
    has_settled: Callable[[Powers], Array]
    deepest: Any
    """The reflections after which "auto" stops."""
    bends: Any
    """Whether any path but the straight line counts."""


class Arrived(NamedTuple):
    """[B, T]"""

    ports: tuple[Split, Split]
    """The gain without free space and the antennas' patterns, as `at_ports` gives it."""
    departure: Heading
    arrival: Heading
    length: Array


def reflected_to(
    tiles: Tiles,
    surfaces: Surfaces,
    source: Place,
    reflections: Reflections,
    tally: Tally,
    state: Any,
) -> tuple[Any, Powers]:
    """The tally's state after all specular paths, and their powers [tiles, targets], added."""
    most, prunes = most_reflections(reflections), drops_beams(surfaces, reflections)
    count, nothing = len(tiles.centre.x), jnp.zeros_like(tiles.targets.x)
    widest = min(_RAYS_AT_ONCE, _TESTS_AT_ONCE // len(surfaces.table)) // nothing.shape[1]
    widest //= _SPARSE if prunes else 1

    def search(state: Any, so_far: Powers, first: Array, last: Array) -> tuple[Any, Array, Array]:
        def needed(state: Any) -> tuple[Array, Array]:
            needs = materialize(tally.needs(state, so_far.total, prunes & (first > 0)))
            return needs, materialize(needs.min(axis=1))

        def add(needs: tuple[Array, Array], carry: Any, chains: Batch) -> Any:
            def some(carry: Any, pairs: Array, exist: Array) -> Any:
                chain, tile = jnp.divmod(pairs, count)
                rows = chains.rows[chain]
                arrived = _arriving(surfaces, rows, source, tiles.some(tile), exist, tally.ends)
                state, powers = tally.add(carry[0], tile, arrived)
                return state, carry[1].at[(orders_of(rows) == last) * 1, tile].add(powers)

            if not (on_cpu() or prunes) and len(chains.rows) * count <= widest:
                pairs = jnp.arange(len(chains.rows) * count)  # sooner traced than sorted out
                return some(carry, pairs, chains.present[pairs // count])
            lit = _lit_tiles(chains, tiles, needs[1])
            if on_cpu() and (prunes or len(surfaces.table) > _MANY_SURFACES):
                lit = _with_lit_cells(chains, tiles, needs[0], lit)
            batch = at_once(_BUNDLES_A_BATCH, max(1, min(widest, lit.size)))
            return fold_true(lit.ravel(), batch, some, carry)

        def visit(carry: Any, chains: Batch) -> Any:
            present = chains.present & (tally.bends | (orders_of(chains.rows) == 0))
            needs = needed(carry[0])
            if not (prunes and on_cpu()):
                return add(needs, carry, chains._replace(present=present))

            def some(carry: Any, which: Array, exist: Array) -> Any:
                return add(needs, carry, materialize(pick(chains, which)._replace(present=exist)))

            # Most beams are dropped, and need not be held against every tile.
            return fold_true(present, _BEAMS_A_BATCH, some, carry)

        one = Pass(first, last, needed(state)[1].min() if prunes else None)
        goal, start = Place(None, tiles.z), (state, jnp.stack([nothing, nothing]))
        (state, powers), beams = fold_chains(surfaces, source, goal, most, one, visit, start)
        return state, powers, beams

    return deepen(surfaces, reflections, search, tally.has_settled, state, nothing, tally.deepest)


def _arriving(
    surfaces: Surfaces, chains: Chains, source: Place, tiles: Tiles, exist: Array, ends: Ends
) -> Arrived:
    def bundles() -> Arrived:
        rays = aim(surfaces, chains, source, Place(tiles.targets, tiles.z))
        nearest = among_near(surfaces, chains, source, tiles) if on_cpu() else None
        wave = launched(ends[0], rays.heading)
        wave, arrives, _ = march(surfaces, chains, rays, wave, exist[:, None], nearest)
        first, second = (x * arrives for x in at_ports(ends[1], wave))
        return Arrived((first, second), rays.heading, wave.heading.reversed(), rays.length)

    return in_one_kernel(bundles)


def _lit_tiles(
    chains: Batch, tiles: Tiles, needs: Float[Array, " tiles"]
) -> Bool[Array, "B tiles"]:
    centre, halves = tiles.centre[None], tiles.halves[None]
    lit = chains.beam.reaches(centre, halves) & (needs[None] < jnp.inf) & chains.present[:, None]
    away = centre - chains.beam.apex
    gap = jnp.sqrt(away.dot(away)) - materialize(jnp.sqrt(halves.dot(halves)))
    return lit & ((chains.bound or FREE_SPACE).at(gap) >= needs[None])


def _with_lit_cells(chains: Batch, tiles: Tiles, needs: Array, lit: Array) -> Array:
    """A narrow beam touches many tiles without lighting the centre of any cell."""

    def some(kept: Array, pairs: Array, exist: Array) -> Array:
        chain, tile = jnp.divmod(pairs, len(needs))
        beam, bound = materialize(jax.tree.map(lambda x: x[chain], (chains.beam, chains.bound)))
        targets, need = materialize((tiles.targets[tile], needs[tile]))
        away = targets - beam.apex
        gain = (bound or FREE_SPACE).at(jnp.sqrt(away.dot(away)))
        misses = jnp.where(beam.reaches(targets, XY(0, 0)) & (gain >= need), 0, 1)
        is_lit = least_of_each(misses)[:, 0] == 0
        return kept.at[jnp.where(exist, pairs, lit.size)].set(is_lit, mode="drop")

    return fold_true(lit.ravel(), _PAIRS_A_BATCH, some, lit.ravel())
