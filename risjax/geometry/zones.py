"""Zones: the parts of the floor that matter, and by how much."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, UInt32

from risjax.checks.arrays import is_traced
from risjax.compute import loops
from risjax.compute.batching import round_size
from risjax.compute.programs import is_tracing, kernel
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


def cell_weights(room: Room, grid: Grid) -> Float[Array, "rows columns"]:
    """One everywhere in a room without zones. Where zones overlap, their weights add."""
    if (zones := room.zones) is None:
        return jnp.ones((grid.rows, grid.columns), jnp.float32)

    def add(total: Array, number: Array) -> tuple[Array, None]:
        edges = Segments(zones.edges[:, 0], zones.edges[:, 1], zones.owners == number)
        return total + zones.weights[number] * unpack(grid, interior(grid, edges)), None

    nothing = jnp.zeros((grid.rows, grid.columns), zones.weights.dtype)
    return loops.scan(add, nothing, jnp.arange(len(zones.weights)))[0]


def weighted_share(part: Any, whole: Any, weights: Any) -> Any:
    """Of cells, or of fractions of them. It is zero if there are none."""
    total = (weights * whole).sum()
    return (weights * part).sum() / (total + (total < 1e-30))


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


def each_zone(room: Room, free: Any) -> Iterator[tuple[float, np.ndarray]]:
    """On the host: each zone's weight and its `free` cells, with one map in memory at a time."""
    if room.zones is None:
        return
    (edges, owners, weights), free = jax.device_get(jax.tree.leaves(room.zones)), np.asarray(free)
    most = round_size(int(np.bincount(owners[owners >= 0]).max()), 8)
    for z in np.flatnonzero(weights > 0):
        own = np.flatnonzero(owners == z)
        start, end = edges[np.resize(own, most)].swapaxes(0, 1)
        ring = Segments(start, end, jax.device_put(np.arange(most) < len(own)))
        cells = np.asarray(_cells_within(room, ring, free.shape[::-1])) & free
        if not cells.any():
            raise InputError(
                f"zones[{z}]: holds no cell of the free floor; enlarge it, or use a finer grid"
            )
        yield float(weights[z]), cells


def exact_weights(room: Room, free: Any) -> np.ndarray:
    """`cell_weights` on the host, in float64."""
    total = np.full(np.shape(free), float(room.zones is None))
    for weight, cells in each_zone(room, free):
        total[cells] += weight
    return total


def zones_have_cells(room: Room, grid: Any, **_: Any) -> None:
    """For `checked`, as far as can be seen."""
    if room.zones is not None and not is_traced(room) and not is_tracing():
        exact_weights(room, np.ones(np.broadcast_to(grid, 2)[::-1], bool))


def read_zone(name: str, zone: Any) -> tuple[Any, Any]:
    """The vertices and the weight, from a dict of them or from the vertices alone."""
    if not isinstance(zone, Mapping):
        return zone, 1.0
    if "vertices" not in zone or zone.keys() - {"vertices", "weight"}:
        raise InputError(f"{name}: give its vertices, and optionally its weight")
    return zone["vertices"], zone.get("weight", 1.0)


@kernel("grid")
def _cells_within(room: Room, ring: Segments, grid: tuple[int, int]) -> Array:
    cells = make_grid(room, grid)
    return unpack(cells, interior(cells, ring))
