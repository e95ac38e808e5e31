"""Powers for bundles of rays that end close together, at the cost of only what they cross.

These loops run as long as there is work, so they have no gradient. `gains.gain` has.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from risjax.compute import loops
from risjax.compute.batching import fold_true, materialize
from risjax.compute.serial import in_one_kernel
from risjax.compute.styles import at_once
from risjax.geometry.plane import XY
from risjax.tracing.candidates import Beam, fold_chains
from risjax.tracing.gains_fast import LAST, Tickets, Wave, interact, launched
from risjax.tracing.polarization import Ends, Heading, received
from risjax.tracing.rays import Place, Ray, follow, meet, mirrors_of, run_to
from risjax.tracing.surfaces import NOTHING, Surface, Surfaces

_BUNDLES_A_BATCH = 8  # on a CPU
_TESTS_AT_ONCE = 2**25  # of a bundle's leg against a surface, on an accelerator
_PASSES_QUEUED = 4  # beside a ray's bounces; a ray through more walls takes another round


class Tiles(NamedTuple):
    """Groups of targets at one height, each within a box."""

    targets: XY
    """[tiles, targets]"""
    z: Float[Array, ""]
    centre: XY
    """[tiles]"""
    halves: XY


def make_tiles(targets: XY, z: Array) -> Tiles:
    low, high = (jax.tree.map(lambda x, f=f: f(x, axis=1), targets) for f in (jnp.min, jnp.max))
    return materialize(Tiles(targets, z, (high + low) * 0.5, (high - low) * 0.5))


def power_map(
    surfaces: Surfaces,
    source: Place,
    tiles: Tiles,
    wanted: Bool[Array, " tiles"],
    reflections: int,
    ends: Ends,
    spread: Callable[[Array], Array],
    patterns: Callable[[Heading, Heading], Array] | None,
) -> Float[Array, "tiles targets"]:
    """The powers of all paths, added.

    `spread` gives the amplitude of free space from a length, and `patterns` the antennas' power
    gain from the departure and the arrival.
    """

    def visit(total: Array, chains: Array, beam: Beam, present: Array) -> Array:
        def add(total: Array, pairs: Array, exist: Array) -> Array:
            chain, tile = jnp.divmod(pairs, len(wanted))

            def arriving() -> tuple[Array, tuple[Heading, ...]]:
                some = materialize(jax.tree.map(lambda x: x[tile] if x.ndim else x, tiles))
                mirrors = mirrors_of(surfaces, chains[chain][:, None], reflections)
                power, ray = bundle_powers(surfaces, mirrors, source, some, exist, ends)
                headings = (ray.departure, ray.arrival) if patterns else ()
                return power * spread(ray.length) ** 2, headings

            # Without reflections some arrays are empty, which one kernel does not allow.
            power, headings = in_one_kernel(arriving) if reflections else arriving()
            return total.at[tile].add(power * patterns(*headings) if patterns else power)

        lit = beam.reaches(tiles.centre[None], tiles.halves[None]) & wanted[None] & present[:, None]
        widest = _TESTS_AT_ONCE // ((reflections + 1) * max(len(surfaces.table), 256))
        batch = at_once(_BUNDLES_A_BATCH, max(1, min(widest, lit.size)))
        return fold_true(lit.ravel(), batch, add, total)

    nothing = jnp.zeros_like(tiles.targets.x) + surfaces.nan_if_unknown
    return fold_chains(surfaces, source.plan, reflections, visit, nothing)


def bundle_powers(
    surfaces: Surfaces,
    mirrors: list[Surface],
    source: Place,
    tiles: Tiles,
    present: Bool[Array, " B"],
    ends: Ends,
) -> tuple[Float[Array, "B targets"], Ray]:
    """|`gains.gain`|² from each chain's mirrors [B, 1] to its tile's targets, and their rays.

    Each ray queues its nearest interactions, and then goes through them in that order.
    """
    ray = follow(mirrors, source, Place(tiles.targets, tiles.z), surfaces.slack)
    exists = materialize(ray.exists & present[:, None])
    near = _may_meet(surfaces, mirrors, source.plan, tiles) & exists.any(axis=1)[None]
    tickets = Tickets.along(surfaces, ray)

    def one_round(state: tuple[Wave, Array, Array]) -> tuple[Wave, Array, Array]:
        wave, arrives, done = state
        queue, arrives = _queued(surfaces, mirrors, ray, near, tickets, arrives, done)
        return _served(surfaces, tickets, wave, queue), arrives, queue[-1]

    def has_more(state: tuple[Wave, Array, Array]) -> Array:
        return _least(state[2]).min() < LAST

    wave, none_yet = launched(ends[0], ray.departure), jnp.full(exists.shape, -1, jnp.int32)
    start = wave, exists.astype(ray.length.dtype), none_yet
    wave, arrives, _ = loops.while_loop(has_more, one_round, start)
    return arrives * received(ends[1], ray.arrival, wave.v, wave.h).power(), ray


def _queued(
    surfaces: Surfaces,
    mirrors: list[Surface],
    ray: Ray,
    near: Array,
    tickets: Tickets,
    arrives: Array,
    done: Array,
) -> tuple[list[Array], Array]:
    """Each ray's first few tickets after `done`, in order. A stop makes `arrives` zero."""
    events, rows = jnp.arange(len(near))[:, None], len(surfaces.table)

    def joined(queue: list[Array], ticket: Array, counts: Array) -> list[Array]:
        ticket = materialize(jnp.where(counts & (ticket > done) & (arrives > 0), ticket, LAST))
        pushed = [ticket, *(jnp.maximum(ticket, x) for x in queue[:-1])]
        return materialize([*map(jnp.minimum, pushed, queue)])

    def after(event: Array) -> Array:
        return materialize(jnp.where(near & (events > event[None]), events, len(near)).min(axis=0))

    def through(state: tuple[Any, ...]) -> tuple[Any, ...]:
        """Each bundle's next surface, leg by leg. `last` is its leg and line in one number."""
        event, queue, left, last = state
        which, row = materialize(jnp.divmod(event[:, None], rows))  # past the end, it is NOTHING
        surface, leg = surfaces[row], materialize(jax.tree.map(lambda x: _pick(x, which), ray.legs))
        passes, stops = meet(leg, surface, last - which * rows, surfaces.has_circles)
        run, left = materialize(
            (jnp.where(passes, run_to(surface, leg), -1), jnp.where(stops, 0, left))
        )
        counts = (run >= 0) & ~surface.is_behind(leg.direction)
        queue = joined(queue, tickets.of(run, surface.row), counts)
        return after(event), queue, left, jnp.where(run >= 0, surface.line + which * rows, last)

    queue = [jnp.full_like(done, LAST)] * (len(mirrors) + _PASSES_QUEUED)
    for run, mirror in zip(ray.bounces, mirrors, strict=True):
        queue = joined(queue, tickets.of(run, -mirror.row), mirror.row != NOTHING)
    start = after(jnp.full(len(done), NOTHING)), queue, arrives, jnp.full_like(arrives, -1)
    return loops.while_loop(lambda state: state[0].min() < len(near), through, start)[1:3]


def _served(surfaces: Surfaces, tickets: Tickets, wave: Wave, queue: list[Array]) -> Wave:
    """A bundle takes one surface at a time, with those of its rays for which that is the next."""

    def step(state: tuple[Wave, Array, Array]) -> tuple[Wave, Array, Array]:
        wave, nearest, first = state
        kind = materialize(tickets.kind(first)[:, None])
        acts = materialize(tickets.are_alike(nearest, first[:, None]).astype(jnp.int32)) > 0
        wave = interact(wave, surfaces[jnp.abs(kind)], kind < 0, acts)
        onward = reduce(
            lambda later, x: jnp.where(x > nearest, x, later), queue[:0:-1], jnp.int32(LAST)
        )
        nearest = materialize(jnp.where(acts, onward, nearest))
        return wave, nearest, _least(nearest)

    start = wave, queue[0], _least(queue[0])
    return loops.while_loop(lambda state: state[2].min() < LAST, step, start)[0]


def _least(tickets: Array) -> Array:
    """Of each bundle. Halving vectorises, where a reduction does not."""
    while tickets.shape[1] % 16 == 0:
        tickets = jnp.minimum(*jnp.split(tickets, 2, axis=1))
    return materialize(tickets).min(axis=1)


def _pick(by_leg: Array, which: Array) -> Array:
    return reduce(
        lambda x, i: jnp.where(which == i, by_leg[i], x), range(1, len(by_leg)), by_leg[0]
    )


def _may_meet(
    surfaces: Surfaces, mirrors: list[Surface], source: XY, tiles: Tiles
) -> Bool[Array, "legs_rows B"]:
    """Which surfaces each leg may meet, on the way to anywhere in a tile."""
    nothing, every = surfaces[jnp.zeros((1, len(tiles.centre.x)), int)], surfaces[None, :, None]
    mirrors = jax.tree.map(jnp.transpose, mirrors)  # the bundles go last, where XLA vectorises
    apexes, centres = [nothing.image(source)], [tiles.centre[None]]
    for first, last in zip(mirrors, reversed(mirrors), strict=True):
        apexes, centres = [*apexes, first.image(apexes[-1])], [last.image(centres[0]), *centres]
    apex, centre, before, after = (
        materialize(jax.tree.map(lambda *x: jnp.stack(x), *by_leg))
        for by_leg in (apexes, centres, [nothing, *mirrors], [*mirrors, nothing])
    )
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
    is_new = (every.line != before.line) & ((every.line != after.line) | (every.row < after.row))
    is_last = jnp.arange(len(apexes))[:, None, None] == len(mirrors)
    near = exists & is_new & (after.is_upright | is_last) & ~reduce(jnp.logical_or, outside)
    return jax.lax.collapse(materialize(near), 0, 2)
