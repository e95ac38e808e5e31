"""Powers for bundles of rays that end close together, at the cost of only what they cross.

These loops run as long as there is work, so they have no gradient. `gains.gain` has.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from risjax.compute import loops
from risjax.compute.batching import fold_true
from risjax.compute.cpu import at_once, materialize, on_cpu
from risjax.compute.serial import in_one_kernel
from risjax.geometry.plane import XY
from risjax.geometry.room import ENDLESS
from risjax.tracing import heights
from risjax.tracing.gains import LAST, Tickets, Wave, interact, launched
from risjax.tracing.polarization import Ends, Heading, Polarization, at_port, takes_both
from risjax.tracing.rays import Place, Ray, follow, mirrors_of
from risjax.tracing.search import (
    FAINT,
    UNSETTLED_SHARE,
    Chains,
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
from risjax.tracing.surfaces import NOTHING, Surface, Surfaces

_BEAMS_A_BATCH, _PAIRS_A_BATCH, _BUNDLES_A_BATCH = 8, 64, 4  # on a CPU
_MANY_SURFACES = 64  # among which most beams are narrow
_CROWDED = 512  # surfaces, among which it pays to shrink a tile to its lit cells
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

    def search(_: None, so_far: Powers, first: Array, last: Array) -> tuple[None, Array, Array]:
        faint = FAINT * jnp.maximum(so_far.total, antennas.noise) / antennas.peak
        needs = materialize(jnp.where(cells, faint * (prunes & (first > 0)), jnp.inf))
        each_tile = materialize(needs.min(axis=1))

        def add(total: Array, chains: Chains) -> Array:
            def some(total: Array, pairs: Array, exist: Array) -> Array:
                chain, tile = jnp.divmod(pairs, len(cells))
                powers = _arriving(
                    surfaces, source, tiles, chains.rows[chain], tile, exist, antennas
                )
                return total.at[(orders_of(chains.rows[chain]) == last) * 1, tile].add(powers)

            lit = _lit_tiles(chains, tiles, each_tile)
            if on_cpu() and (prunes or len(surfaces.table) > _MANY_SURFACES):
                lit = _with_lit_cells(chains, tiles, needs, lit)
            widest = _TESTS_AT_ONCE // ((most + 1) * max(len(surfaces.table), 256))
            batch = at_once(_BUNDLES_A_BATCH, max(1, min(widest, lit.size)))
            return fold_true(lit.ravel(), batch, some, total)

        def add_present(total: Array, chains: Chains) -> Array:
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
        some = materialize(jax.tree.map(lambda x: x[tile] if x.ndim else x, tiles))
        mirrors = mirrors_of(surfaces, chains[:, None])
        power, ray = bundle_powers(surfaces, mirrors, source, some, exist, antennas.ends)
        headings = (ray.departure, ray.arrival) if antennas.patterns else ()
        return power * antennas.spread(ray.length) ** 2, headings

    # Without reflections some arrays are empty, which one kernel does not allow.
    power, headings = in_one_kernel(bundles) if chains.size else bundles()
    return power * antennas.patterns(*headings) if antennas.patterns else power


def _lit_tiles(
    chains: Chains, tiles: Tiles, needs: Float[Array, " tiles"]
) -> Bool[Array, "B tiles"]:
    centre, halves = tiles.centre[None], tiles.halves[None]
    lit = chains.beam.reaches(centre, halves) & (needs[None] < jnp.inf) & chains.present[:, None]
    if chains.bound is None:
        return lit
    away = centre - chains.beam.apex
    gap = jnp.sqrt(away.dot(away)) - materialize(jnp.sqrt(halves.dot(halves)))
    return lit & (chains.bound.at(gap) >= needs[None])


def _with_lit_cells(chains: Chains, tiles: Tiles, needs: Array, lit: Array) -> Array:
    """A narrow beam touches many tiles without lighting the centre of any cell."""

    def some(kept: Array, pairs: Array, exist: Array) -> Array:
        chain, tile = jnp.divmod(pairs, len(needs))
        beam, bound = materialize(jax.tree.map(lambda x: x[chain], (chains.beam, chains.bound)))
        targets, need = materialize((tiles.targets[tile], needs[tile]))
        away = targets - beam.apex
        gain = jnp.float32(1e30) if bound is None else bound.at(jnp.sqrt(away.dot(away)))
        misses = jnp.where(beam.reaches(targets, XY(0, 0)) & (gain >= need), 0, 1)
        return kept.at[jnp.where(exist, pairs, lit.size)].set(_least(misses) == 0, mode="drop")

    return fold_true(lit.ravel(), _PAIRS_A_BATCH, some, lit.ravel())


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
    exists = ray.exists & present[:, None]
    exists = materialize(
        exists & heights.is_possible(mirrors, ray) if surfaces.has_heights else exists
    )
    if len(surfaces.table) > _CROWDED and exists.shape[1] > 1:
        tiles = _shrunk(tiles, exists)
    near = _may_meet(surfaces, mirrors, source, tiles) & exists.any(axis=1)[None]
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
    return arrives * _received_power(ends[1], ray.arrival, wave), ray


def _received_power(antenna: Polarization | None, back: Heading, wave: Wave) -> Array:
    """|`polarization.received`|², in real arithmetic."""
    if antenna is None:
        return wave.v.power()
    whole = wave.v.power() + wave.h.power()
    return jnp.where(takes_both(antenna), whole, at_port(antenna, back, wave.v, wave.h).power())


def _shrunk(tiles: Tiles, lit: Bool[Array, "B targets"]) -> Tiles:
    """With boxes round only the targets that a narrow beam lights."""

    def least(sign: int) -> XY:
        return jax.tree.map(lambda x: _least(jnp.where(lit, sign * x, ENDLESS)), tiles.targets)

    low, high = least(1), least(-1) * -1
    return materialize(tiles._replace(centre=(high + low) * 0.5, halves=(high - low) * 0.5))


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
    after, rows = _next_true(near), len(surfaces.table)

    def joined(queue: list[Array], ticket: Array, counts: Array) -> list[Array]:
        ticket = materialize(jnp.where(counts & (ticket > done) & (arrives > 0), ticket, LAST))
        pushed = [ticket, *(jnp.maximum(ticket, x) for x in queue[:-1])]
        return materialize([*map(jnp.minimum, pushed, queue)])

    profile = materialize(heights.profile_of(mirrors, ray)) if surfaces.has_heights else None
    stretches = materialize(heights.stretches_of(mirrors, ray)) if surfaces.lids else None

    def through(state: tuple[Any, ...]) -> tuple[Any, ...]:
        """Each bundle's next surface, leg by leg. `last` is its leg and line in one number."""
        event, queue, left, last, lids = state
        which, row = materialize(jnp.divmod(event[:, None], rows))  # past the end, it is NOTHING
        surface = surfaces[row]
        leg, stretch = materialize(jax.tree.map(lambda x: _pick(x, which), (ray.legs, stretches)))
        passes, stops, run, _ = heights.meet(surfaces, surface, leg, last - which * rows, profile)
        kind = surface.row
        if profile is not None and surfaces.lids:
            lid = materialize(heights.meet_lid(surface, stretch, ray.legs, profile, surfaces.slack))
            is_new = surface.line != last - which * rows
            passes, run = (
                passes | ((lid.passes | lid.lands) & is_new),
                jnp.where(surface.is_level, lid.run, run),
            )
            kind, lids = jnp.where(lid.lands, -kind, kind), lids - (lid.lands & is_new)
        run, left = materialize((jnp.where(passes, run, -1), jnp.where(stops, 0, left)))
        counts = (run >= 0) & ~surface.is_behind(leg.direction)
        queue = joined(queue, tickets.of(run, kind), counts)
        return (
            after(event),
            queue,
            left,
            jnp.where(run >= 0, surface.line + which * rows, last),
            lids,
        )

    queue = [jnp.full_like(done, LAST)] * (len(mirrors) + _PASSES_QUEUED)
    for run, mirror in zip(ray.bounces, mirrors, strict=True):
        counts = (mirror.row != NOTHING) & ~heights.is_lid_level(mirror)
        queue = joined(queue, tickets.of(run, -mirror.row), counts)
    lids = (
        sum(map(heights.is_lid_level, mirrors), 0 * done) if surfaces.lids else None
    )  # to land on
    start = after(jnp.full(len(done), NOTHING)), queue, arrives, jnp.full_like(arrives, -1), lids
    _, queue, arrives, _, lids = loops.while_loop(
        lambda state: state[0].min() < len(near), through, start
    )
    if lids is None:
        return queue, arrives
    return [jnp.where(lids == 0, ticket, LAST) for ticket in queue], arrives * (lids == 0)


def _next_true(near: Bool[Array, "events B"]) -> Callable[[Array], Array]:
    """From each bundle's event to its next, or to the end. Many events are searched as bits."""
    count = len(near)
    if count <= _MANY_SURFACES:
        events = jnp.arange(count)[:, None]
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
    surfaces: Surfaces, mirrors: list[Surface], source: Place, tiles: Tiles
) -> Bool[Array, "legs_rows B"]:
    """Which surfaces each leg may meet, on the way to anywhere in a tile."""
    nothing, every = surfaces[jnp.zeros((1, len(tiles.centre.x)), int)], surfaces[None, :, None]
    mirrors = jax.tree.map(jnp.transpose, mirrors)  # the bundles go last, where XLA vectorises
    apexes, centres = [nothing.image(source.plan)], [tiles.centre[None]]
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
    passed = (after.is_upright | is_last) & ~reduce(jnp.logical_or, outside)
    near = exists & is_new & passed
    if surfaces.lids:  # for a lid, the first axis counts the ray's stretches, and not its legs
        ends = [source.z + 0 * nothing.row]
        for mirror in mirrors:
            ends.append(jnp.where(mirror.is_level, mirror.altitude, ends[-1]))
        start, end = jnp.stack(ends), jnp.stack([*ends[1:], tiles.z + 0 * nothing.row])
        is_met = ((start - every.altitude) * (end - every.altitude) <= 0) & (
            start != every.altitude
        )
        is_lid = every.is_level & (every.row >= surfaces.mirrors) & (every.altitude > 0)
        near |= is_lid & is_met & materialize(passed).any(axis=0, keepdims=True)
    return jax.lax.collapse(materialize(near), 0, 2)
