"""What edges diffract to the tiles of a map."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from risjax.compute.batching import fold_true, pick
from risjax.compute.cpu import at_once, materialize, on_cpu
from risjax.compute.serial import in_one_kernel
from risjax.geometry.plane import XY
from risjax.tracing.culling import Tiles, along_straight
from risjax.tracing.diffraction import Way, joined, left_by_walls, legs_over, most_power
from risjax.tracing.edges import Edges, Vector
from risjax.tracing.gains import at_ports
from risjax.tracing.march import march
from risjax.tracing.polarization import Ends
from risjax.tracing.rays import Place
from risjax.tracing.search import Powers
from risjax.tracing.surfaces import Surfaces
from risjax.tracing.tiles import Arrived, Tally

_EDGES_A_BATCH, _BUNDLES_A_BATCH = 4, 2  # on a CPU
_TESTS_AT_ONCE = 2**25  # of a ray against a surface, on an accelerator


def diffracted_to(
    tiles: Tiles,
    surfaces: Surfaces,
    edges: Edges,
    source: Place,
    tally: Tally,
    state: Any,
    powers: Powers,
) -> tuple[Any, Powers]:
    """What `reflected_to` gave, with the paths round all edges that can matter beside those."""
    needs = tally.needs(state, powers.total, True).min(axis=1)
    needs = materialize(jnp.where(tally.bends, needs, jnp.inf))
    left, radius = (
        left_by_walls(surfaces, edges, source.plan),
        jnp.sqrt(tiles.halves.dot(tiles.halves)),
    )
    widest = max(1, _TESTS_AT_ONCE // (3 * powers.total.shape[1] * len(surfaces.table)))

    def add(carry: Any, which: Array, exist: Array) -> Any:
        some = materialize(edges.some(which))
        way = Way.over(some, _vector(*source), _vector(tiles.centre[None], tiles.z))
        matters = most_power(some, way, radius[None]) * (left[which] * exist)[:, None] > needs[None]

        def add_pairs(carry: Any, pairs: Array, exist: Array) -> Any:
            edge, tile = jnp.divmod(pairs, len(needs))
            ways = materialize(edges.some(which[edge])), source, tiles.some(tile)
            state, more = tally.add(carry[0], tile, _arriving(surfaces, *ways, exist, tally.ends))
            return state, carry[1].at[tile].add(more)

        batch = at_once(_BUNDLES_A_BATCH, min(widest, matters.size))
        return fold_true(matters.ravel(), batch, add_pairs, carry)

    nearest = edges.start - _vector(*source)[:, 0]
    closest = jnp.maximum(jnp.sqrt(jnp.sum(nearest**2, axis=0)) - edges.length, 1e-3)
    may_matter = (edges.length > 0) & (9 * left / closest**2 > needs.min())
    batch = at_once(_EDGES_A_BATCH, min(len(left), 256))
    state, more = fold_true(may_matter, batch, add, (state, jnp.zeros_like(powers.total)))
    return state, powers._replace(total=powers.total + more, earlier=powers.earlier + more)


def _vector(plan: XY, z: Array) -> Vector:
    """[3, B, T]"""
    return jnp.stack(jnp.broadcast_arrays(*map(jnp.atleast_2d, (plan.x, plan.y, z))))


def _arriving(
    surfaces: Surfaces, edges: Edges, source: Place, tiles: Tiles, exist: Array, ends: Ends
) -> Arrived:
    def bundles() -> Arrived:
        targets = Place(tiles.targets, tiles.z)
        way = Way.over(edges, _vector(*source), _vector(*targets))
        rays, wave = legs_over(surfaces, edges, way, source, targets, ends[0])
        present = materialize(jnp.tile(way.exists(edges) & exist[:, None], (3, 1)))
        nearest = along_straight(surfaces, rays) if on_cpu() else None
        legs = march(
            surfaces, jnp.zeros((len(present), 0), jnp.int32), rays, wave, present, nearest
        )
        wave = joined(surfaces, edges, way, legs)
        departure = pick(rays.heading, slice(len(exist)))
        return Arrived(at_ports(ends[1], wave), departure, wave.heading.reversed(), way.length)

    return in_one_kernel(bundles)
