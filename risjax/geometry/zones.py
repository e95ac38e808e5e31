"""Zones: the parts of the floor that matter, and by how much."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, UInt32

from risjax.checks.arrays import is_traced
from risjax.compute.batching import each
from risjax.compute.programs import program
from risjax.compute.styles import is_tracing
from risjax.errors import InputError
from risjax.geometry.raster import Grid, interior, make_grid, pack, unpack
from risjax.geometry.room import Room, Segments, Zones, ring_edges

MOST_COPIES = 32  # of `Zones.copies`, past which a search overrates the lightest zones


def make_zones(rings: list[np.ndarray], weights: list[float], shares: list[float]) -> Zones | None:
    """`shares` are their areas, over that of the room's bounding box."""
    if not rings:
        return None
    owners = np.repeat(np.arange(len(rings), dtype=np.int32), [*map(len, rings)])
    edges = np.concatenate([*map(ring_edges, rings)]).astype(np.float32)
    copies = 2 ** math.ceil(math.log2(max(4, 1.25 * np.dot(weights, shares) / min(weights))))
    arrays = jax.device_put((edges, owners, np.asarray(weights, np.float32)))
    return Zones(*arrays).replace(copies=copies)


def zone_cells(zones: Zones, grid: Grid) -> Bool[Array, "Z rows columns"]:
    def inside(number: Array) -> Array:
        edges = Segments(zones.edges[:, 0], zones.edges[:, 1], zones.owners == number)
        return unpack(grid, interior(grid, edges))

    return each(inside, jnp.arange(len(zones.weights)))


def cell_weights(room: Room, grid: Grid) -> Float[Array, "rows columns"]:
    """One everywhere in a room without zones. Where zones overlap, their weights add."""
    if room.zones is None:
        return jnp.ones((grid.rows, grid.columns), jnp.float32)
    return jnp.sum(room.zones.weights[:, None, None] * zone_cells(room.zones, grid), axis=0)


def weighted_share(part: Any, whole: Any, weights: Any) -> Any:
    """Of cells, or of fractions of them. It is zero if there are none."""
    total = (weights * whole).sum()
    return (weights * part).sum() / (total + (total == 0))


def by_weight(room: Room, grid: Grid, free: UInt32[Array, "words rows"], maps: Any) -> Any:
    """Bit maps [..., words, rows] in which each cell is repeated in proportion to its weight.

    Counting bits then weighs them, so that every search serves zones as it is. Weights that are
    multiples of the least are exact, if their copies fit. No cell of a zone is ever left out.
    """
    if room.zones is None:
        return maps
    weights = (cell_weights(room, grid) * unpack(grid, free)).ravel()
    weights /= jnp.where(weights > 0, weights, jnp.inf).min()
    slots, once = min(room.zones.copies, MOST_COPIES) * weights.size, weights > 0
    scale = jnp.floor(slots / jnp.maximum(weights.sum(), 1))
    squeezed = once + (weights - once) * (slots - once.sum() - 8) / jnp.maximum(
        (weights - once).sum(), 1
    )
    counts = jnp.where(scale >= 1, weights * scale, squeezed)
    whole = jnp.floor(counts)
    ends = jnp.cumsum(whole.astype(int)) + jnp.cumsum(counts - whole).astype(int)
    cells = jnp.searchsorted(ends, jnp.arange(slots), side="right")

    def repeated(bits: Array) -> Array:
        if bits.ndim > 2:
            return jax.vmap(repeated)(bits)
        return pack(jnp.append(unpack(grid, bits), False)[cells].reshape(-1, grid.columns))

    return jax.tree.map(repeated, maps)


def zone_maps(room: Room, free: Any) -> tuple[np.ndarray, np.ndarray]:
    """On the host: the `free` cells [Z, rows, columns] of each zone, and the cells' weights."""
    free = np.asarray(free)
    if room.zones is None:
        return np.zeros((0, *free.shape), bool), np.ones(free.shape)
    weights = np.asarray(room.zones.weights, float)
    cells = (np.asarray(_zone_cells(room, free.shape[::-1])) & free)[weights > 0]
    for z in np.flatnonzero(~cells.any(axis=(1, 2))):
        raise InputError(
            f"zones[{z}]: holds no cell of the free floor; enlarge it, or use a finer grid"
        )
    return cells, np.tensordot(weights[weights > 0], cells, 1)


def zones_have_cells(room: Room, grid: Any, **_: Any) -> None:
    """For `checked`, as far as can be seen."""
    if room.zones is not None and not is_traced(room) and not is_tracing():
        zone_maps(room, np.ones(np.broadcast_to(grid, 2)[::-1], bool))


def read_zone(name: str, zone: Any) -> tuple[Any, Any]:
    """The vertices and the weight, from a dict of them or from the vertices alone."""
    if not isinstance(zone, Mapping):
        return zone, 1.0
    if "vertices" not in zone or zone.keys() - {"vertices", "weight"}:
        raise InputError(f"{name}: give its vertices, and optionally its weight")
    return zone["vertices"], zone.get("weight", 1.0)


@program("grid")
def _zone_cells(room: Room, grid: tuple[int, int]) -> Array:
    assert room.zones is not None
    return zone_cells(room.zones, make_grid(room, grid))
