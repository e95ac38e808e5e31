"""The few surfaces that a bundle of rays to one tile can meet, which spares a CPU the rest."""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from risjax.compute import loops
from risjax.compute.batching import pick
from risjax.compute.cpu import materialize, materialized
from risjax.geometry.plane import XY
from risjax.tracing.march import Nearest
from risjax.tracing.rays import Chains, Place, Rays, along_chain
from risjax.tracing.surfaces import NOTHING, Surface, Surfaces

_FEW_EVENTS = 64  # more are searched as bits


class Tiles(NamedTuple):
    """Groups of targets at one height, each within a box."""

    targets: XY
    """[tiles, targets]"""
    z: Float[Array, ""]
    centre: XY
    """[tiles]"""
    halves: XY

    def some(self, which: Any) -> "Tiles":
        return materialize(jax.tree.map(lambda x: x[which] if x.ndim else x, self))


def make_tiles(targets: XY, z: Array) -> Tiles:
    low, high = (jax.tree.map(lambda x, f=f: f(x, axis=1), targets) for f in (jnp.min, jnp.max))
    return materialize(Tiles(targets, z, (high + low) * 0.5, (high - low) * 0.5))


def among_near(surfaces: Surfaces, chains: Chains, source: Place, tiles: Tiles) -> Nearest:
    """For `march`. An event here is a leg and a row, in one number."""
    return _among(surfaces, _may_meet(surfaces, chains, source, tiles))


def along_straight(surfaces: Surfaces, rays: Rays) -> Nearest:
    """The same for any bundles [B, T] without a mirror, by the band round their middle."""
    start = rays.start.plan
    ends = [make_tiles(x, rays.end_z) for x in (start, start + rays.heading.plan * rays.run)]
    first, last = (x.centre[None] for x in ends)
    radius = jnp.maximum(*(jnp.sqrt(x.halves.dot(x.halves)) for x in ends))[None]
    reach, every = jnp.sqrt((last - first).dot(last - first) + 1e-20), surfaces[:, None]
    axis = materialize((last - first) * (1 / reach))
    fences = (axis.left(), 0), (axis.left() * -1, 0), (axis * -1, 0), (axis, reach)
    outside = (
        jnp.minimum(normal.dot(every.start - first), normal.dot(every.end - first))
        > offset + radius + every.margin
        for normal, offset in fences
    )
    exists = (every.radius > 0) | (every.normal.dot(every.normal) > 0)
    exists |= every.is_level & (every.row >= surfaces.mirrors) & (every.altitude > 0)
    return _among(surfaces, materialize((exists & ~reduce(jnp.logical_or, outside))[None]))


def _among(surfaces: Surfaces, near: Bool[Array, "legs rows B"]) -> Nearest:
    rows = near.shape[1]
    after = _next_true(jax.lax.collapse(near, 0, 2))

    def nearest(leg: Array, ticket: Callable[[Surface], Array], least: Array) -> Array:
        first = (leg[:, 0] - 1) * rows

        def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
            event, least = state
            row = jnp.where(event < first + rows, event - first, NOTHING)
            return after(event), jnp.minimum(least, ticket(surfaces[row[:, None]]))

        return loops.while_loop(lambda x: (x[0] < first + rows).any(), step, (after(first), least))[
            1
        ]

    return nearest


def _next_true(near: Bool[Array, "events B"]) -> Callable[[Array], Array]:
    """From each bundle's event to its next, or to the end."""
    count = len(near)
    if count <= _FEW_EVENTS:
        events = jnp.arange(count, dtype=jnp.int32)[:, None]
        return lambda event: materialize(
            jnp.where(near & (events > event[None]), events, count).min(axis=0)
        )
    bits = jnp.pad(near, ((0, -count % 32), (0, 0))).reshape(-1, 32, near.shape[1])
    words = materialize(
        (bits * (np.uint32(1) << np.arange(32, dtype=np.uint32))[None, :, None]).sum(1, jnp.uint32)
    )
    starts = 32 * jnp.arange(len(words), dtype=jnp.int32)[:, None]

    def after(event: Array) -> Array:
        left = words & (
            ~np.uint32(0) << jnp.maximum(event[None] + 1 - starts, 0).astype(jnp.uint32)
        )
        lowest = starts + jax.lax.population_count(~left & (left - 1)).astype(jnp.int32)
        return materialize(materialize(jnp.where(left > 0, lowest, count)).min(axis=0))

    return after


@materialized
def _may_meet(
    surfaces: Surfaces, chains: Chains, source: Place, tiles: Tiles
) -> Bool[Array, "legs rows B"]:
    """Which surfaces each leg may meet, on the way to anywhere in a tile."""
    # The bundles go last, where XLA vectorises.
    ends, every = surfaces[jnp.pad(chains.T, ((1, 1), (0, 0)))[:, None]], surfaces[None, :, None]
    before, after, zero = pick(ends, np.s_[:-1]), pick(ends, np.s_[1:]), 0 * ends.row[0]

    def reflect(point: XY, mirror: Surface) -> tuple[XY, XY]:
        return (image := mirror.image(point)), image

    apex = materialize(along_chain(reflect, source.plan + XY(zero, zero), before)[1])
    centre = materialize(along_chain(reflect, tiles.centre[None], after, reverse=True)[1])
    radius = jnp.sqrt(tiles.halves.dot(tiles.halves))[None, None]
    reach = jnp.sqrt((centre - apex).dot(centre - apex) + 1e-20)
    axis, sine = (centre - apex) * ((reach > radius) / reach), jnp.minimum(radius / reach, 1)
    out = axis.left() * jnp.sqrt(1 - sine**2)
    sides = [out - axis * sine, out * -1 - axis * sine]
    walls = [m.normal * (s * jnp.sign(m.height(apex))) for m, s in ((before, 1), (after, -1))]
    fences = [(normal, normal.dot(apex)) for normal in sides] + [(axis, axis.dot(centre) + radius)]
    fences += [(n, n.dot(m.normal) * m.offset) for n, m in zip(walls, (before, after), strict=True)]
    outside = [
        (normal.dot(every.start) > offset + every.margin)
        & (normal.dot(every.end) > offset + every.margin)
        for normal, offset in materialize(fences)
    ]
    # A flat surface must also part the apex from some of the tile.
    from_apex, from_centre = every.height(apex), every.height(centre)
    beside = (jnp.abs(from_apex) > every.margin) & (jnp.abs(from_centre) > radius + every.margin)
    outside.append(beside & (from_apex * from_centre > 0))
    exists = (every.radius > 0) | (every.normal.dot(every.normal) > 0)
    if surfaces.lids:
        heights = [jnp.where(ends.is_level, ends.altitude, z) for z in (source.z, tiles.z)]
        low, high = (f(jnp.concatenate(heights), axis=0, keepdims=True) for f in (jnp.min, jnp.max))
        is_lid = every.is_level & (every.row >= surfaces.mirrors) & (every.altitude > 0)
        exists |= is_lid & (low <= every.altitude) & (every.altitude <= high)
    is_new = (every.line != before.line) & ((every.line != after.line) | (every.row < after.row))
    is_mirror = (every.row == after.row) & after.is_upright
    return is_mirror | (exists & is_new & ~reduce(jnp.logical_or, outside))
