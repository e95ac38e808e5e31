"""The power that edges diffract to the tiles of a map."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from risjax.compute.batching import fold_true, pick
from risjax.compute.cpu import at_once, materialize, on_cpu
from risjax.compute.serial import in_one_kernel
from risjax.geometry.plane import XY
from risjax.tracing.culling import Tiles, along_straight
from risjax.tracing.diffraction import Way, joined, left_by_walls, legs_over, most_power
from risjax.tracing.edges import Edges, Vector
from risjax.tracing.gains import received_power
from risjax.tracing.march import march
from risjax.tracing.polarization import Heading
from risjax.tracing.rays import Place
from risjax.tracing.search import FAINT, Powers
from risjax.tracing.surfaces import Surfaces
from risjax.tracing.tiles import Antennas

_EDGES_A_BATCH, _BUNDLES_A_BATCH = 4, 2  # on a CPU
_TESTS_AT_ONCE = 2**25  # of a ray against a surface, on an accelerator


def with_diffraction(
    powers: Powers,
    surfaces: Surfaces,
    edges: Edges,
    source: Place,
    tiles: Tiles,
    cells: Bool[Array, "tiles targets"],
    antennas: Antennas,
) -> Powers:
    """An edge is left out of a tile where it is `FAINT` beside the specular `powers`."""
    faint = FAINT * jnp.maximum(powers.total, antennas.noise) / antennas.peak
    needs = materialize(jnp.where(cells, faint, jnp.inf).min(axis=1))
    left, radius = (
        left_by_walls(surfaces, edges, source.plan),
        jnp.sqrt(tiles.halves.dot(tiles.halves)),
    )
    widest = max(1, _TESTS_AT_ONCE // (3 * cells.shape[1] * len(surfaces.table)))

    def add(total: Array, which: Array, exist: Array) -> Array:
        some = materialize(edges.some(which))
        way = Way.over(some, _vector(*source), _vector(tiles.centre[None], tiles.z))
        matters = most_power(some, way, radius[None]) * (left[which] * exist)[:, None] > needs[None]

        def add_pairs(total: Array, pairs: Array, exist: Array) -> Array:
            edge, tile = jnp.divmod(pairs, len(cells))
            ends = source, tiles.some(tile), exist, antennas
            return total.at[tile].add(
                _arriving(surfaces, materialize(edges.some(which[edge])), *ends)
            )

        batch = at_once(_BUNDLES_A_BATCH, min(widest, matters.size))
        return fold_true(matters.ravel(), batch, add_pairs, total)

    nearest = edges.start - _vector(*source)[:, 0]
    closest = jnp.maximum(jnp.sqrt(jnp.sum(nearest**2, axis=0)) - edges.length, 1e-3)
    may_matter = (edges.length > 0) & (9 * left / closest**2 > needs.min())
    batch = at_once(_EDGES_A_BATCH, min(len(left), 256))
    more = fold_true(may_matter, batch, add, jnp.zeros_like(powers.total))
    return powers._replace(total=powers.total + more, earlier=powers.earlier + more)


def _vector(plan: XY, z: Array) -> Vector:
    """[3, B, T]"""
    return jnp.stack(jnp.broadcast_arrays(*map(jnp.atleast_2d, (plan.x, plan.y, z))))


def _arriving(
    surfaces: Surfaces, edges: Edges, source: Place, tiles: Tiles, exist: Array, antennas: Antennas
) -> Float[Array, "B targets"]:
    def bundles() -> tuple[Array, tuple[Heading, ...]]:
        targets = Place(tiles.targets, tiles.z)
        way = Way.over(edges, _vector(*source), _vector(*targets))
        rays, wave = legs_over(surfaces, edges, way, source, targets, antennas.ends[0])
        present = materialize(jnp.tile(way.exists(edges) & exist[:, None], (3, 1)))
        nearest = along_straight(surfaces, rays) if on_cpu() else None
        legs = march(
            surfaces, jnp.zeros((len(present), 0), jnp.int32), rays, wave, present, nearest
        )
        wave = joined(surfaces, edges, way, legs)
        headings = pick(rays.heading, slice(len(exist))), wave.heading.reversed()
        power = received_power(antennas.ends[1], wave) * antennas.spread(way.length) ** 2
        return power, headings if antennas.patterns else ()

    power, headings = in_one_kernel(bundles)
    return power * antennas.patterns(*headings) if antennas.patterns else power
