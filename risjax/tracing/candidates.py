"""The chains that can exist, found by clipping each image's beam to the surfaces that it reaches.

Every test here errs towards keeping a chain. `march` decides.
"""

from functools import partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from risjax.compute.algebra import safe_divisor
from risjax.compute.batching import pick
from risjax.compute.cpu import materialized
from risjax.geometry.plane import XY
from risjax.tracing.rays import along_chain
from risjax.tracing.surfaces import CEILING, FLOOR, NOTHING, Surface, Surfaces


class Beam(NamedTuple):
    """The points p with normal · p ≥ offset for half-planes: two sides, the mirror, and any end."""

    apex: XY
    normals: tuple[XY, ...]
    offsets: tuple[Array, ...]

    def reaches(self, centre: XY, halves: XY) -> Array:
        """Whether it may light some of a box."""
        room = [
            n.dot(centre) + jnp.abs(n.x) * halves.x + jnp.abs(n.y) * halves.y >= offset
            for n, offset in zip(self.normals, self.offsets, strict=True)
        ]
        return reduce(jnp.logical_and, room)


def count_chains(surfaces: Surfaces, reflections: int) -> int:
    """Of `every_chain`."""
    levels, walls = surfaces.first_upright - 1, surfaces.mirrors - surfaces.first_upright

    def series(kinds: int) -> list[int]:
        return [1] + [kinds * (kinds - 1) ** n for n in range(reflections)]

    return sum(
        count * sum(series(levels)[: reflections - n + 1]) for n, count in enumerate(series(walls))
    )


def every_chain(surfaces: Surfaces, reflections: int) -> Int[np.ndarray, "chains reflections"]:
    """Whether it can exist or not. The straight line is the first."""
    orders, rows = [np.zeros((1, reflections), np.int32)], np.arange(surfaces.mirrors)
    for _ in range(reflections):
        parent, row = np.nonzero(_may_follow(surfaces, orders[-1][:, -1:], rows[None]))
        orders.append(np.column_stack([orders[-1][parent, 1:], row]).astype(np.int32))
    return np.concatenate(orders)


def beam_of(source: XY, mirrors: Surface, slack: Array) -> Beam:
    """[B, 1] behind all the mirrors of each chain."""
    zero = jnp.zeros(mirrors.row.shape[1:], source.x.dtype)
    beam = Beam(source + XY(zero, zero), (XY(zero, zero),) * 3, (zero - 1,) * 3)
    return along_chain(lambda beam, mirror: (_behind(beam, mirror, slack), None), beam, mirrors)[0]


class Zigzag(NamedTuple):
    """A ray's way among its level mirrors, at each of which it must turn back."""

    z: Array
    way: Array
    """Its sign is that of the last climb."""
    holds: Array

    def leads_to(self, z: Array) -> Array:
        return self.holds & (self.way * (z - self.z) <= 0)

    def after(self, mirror: Surface) -> "Zigzag":
        # The floor and the ceiling have one side, even for an antenna that lies on them.
        side = jnp.where(
            mirror.row > CEILING, mirror.altitude - self.z, mirror.row - (FLOOR + CEILING) / 2
        )
        turned = Zigzag(mirror.altitude, side, self.leads_to(mirror.altitude))
        return jax.tree.map(partial(jnp.where, mirror.is_level), turned, self)


def zigzag_of(mirrors: Surface, z: Array) -> Zigzag:
    zero = jnp.zeros(mirrors.row.shape[1:], mirrors.row.dtype)
    start = Zigzag(z + zero, zero, zero == 0)
    return along_chain(lambda way, mirror: (way.after(mirror), None), start, mirrors)[0]


@materialized
def next_mirrors(
    surfaces: Surfaces, mirrors: Surface, beam: Beam, heights: tuple[Array, Array]
) -> Bool[Array, "B rows"]:
    """Those that may follow each chain, between two ends at these heights."""
    rows, last = surfaces[None, : surfaces.mirrors], pick(mirrors, -1)
    low, high = _lit_part(beam, rows)
    is_lit = (low <= high) & (jnp.abs(rows.height(beam.apex)) > surfaces.slack / 2)
    is_lit &= rows.line != last.line
    is_level = rows.is_level
    if surfaces.lids:  # a wall ends the series of levels, which must then lead to the end
        zigzag = zigzag_of(mirrors, heights[0])
        is_lit &= zigzag.leads_to(heights[1])
        is_level &= zigzag.leads_to(rows.altitude) & ((rows.row <= CEILING) | (rows.altitude > 0))
    return _may_follow(surfaces, last.row, rows.row) & (is_lit | is_level)


@materialized
def lead_to(surfaces: Surfaces, beam: Beam, goal: XY) -> Bool[Array, "B rows"]:
    """Whether each beam may reach a point by way of each mirror."""
    rows = surfaces[None, : surfaces.mirrors]
    return _reflected(beam, rows, surfaces.slack).reaches(goal, XY(surfaces.slack, surfaces.slack))


def _may_follow(surfaces: Surfaces, last: Any, row: Any) -> Any:
    walls = surfaces.first_upright
    return (row != NOTHING) & (row != last) & ((row >= walls) | (last < walls))


@materialized
def _behind(beam: Beam, mirror: Surface, slack: Array) -> Beam:
    return _reflected(beam, mirror, slack)


@materialized
def _lit_part(beam: Beam, mirror: Surface) -> tuple[Array, Array]:
    """Its ends, as shares of the way along the mirror."""
    low, high = (jnp.full((), x, mirror.margin.dtype) for x in (0, 1))
    for normal, offset in zip(beam.normals, beam.offsets, strict=True):
        a, b = (normal.dot(end) - offset + mirror.margin for end in (mirror.start, mirror.end))
        cut = a / safe_divisor(a - b)
        low = jnp.maximum(low, jnp.where(a < 0, jnp.where(b < 0, 2, cut), 0))
        high = jnp.minimum(high, jnp.where(b < 0, cut, 1))
    return low, high


def _reflected(beam: Beam, mirror: Surface, slack: Array) -> Beam:
    """The beam behind the lit part of a mirror."""
    low, high = _lit_part(beam, mirror)
    height, apex = mirror.height(beam.apex), mirror.image(beam.apex)
    ahead = mirror.normal * jnp.sign(height)
    along, depth = ahead.left(), jnp.maximum(jnp.abs(height), slack / 2)
    ends = [along.dot(mirror.start + (mirror.end - mirror.start) * t - apex) for t in (low, high)]
    # A ray within the margin of an end meets the plane the farther out, the flatter it comes in.
    first, last = jnp.minimum(*ends), jnp.maximum(*ends)
    first -= mirror.margin * (1 + jnp.abs(first) / depth)
    last += mirror.margin * (1 + jnp.abs(last) / depth)
    sides = [
        (along * depth - ahead * end) * (sign * jax.lax.rsqrt(end**2 + depth**2))
        for sign, end in ((1, first), (-1, last))
    ]
    offsets = (*(side.dot(apex) for side in sides), jnp.sign(height) * mirror.offset)
    return jax.tree.map(
        lambda new, old: jnp.where(mirror.is_upright, new, old),
        Beam(apex, (*sides, ahead), offsets),
        Beam(beam.apex, beam.normals[:3], beam.offsets[:3]),
    )
