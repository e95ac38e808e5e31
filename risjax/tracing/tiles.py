"""Powers for bundles of rays that end close together, at the cost of only what they cross.

These loops run as long as there is work, so they have no gradient. `gains.gain` has.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from risjax.compute import loops
from risjax.compute.batching import fold_true, materialize
from risjax.compute.serial import in_one_kernel
from risjax.compute.styles import at_once
from risjax.geometry.plane import XY
from risjax.tracing.candidates import Beam, fold_chains
from risjax.tracing.gains_fast import Wave, interact, launched
from risjax.tracing.polarization import Ends, Heading, received
from risjax.tracing.rays import Place, Ray, follow, meet, mirrors_of, run_to
from risjax.tracing.surfaces import NOTHING, Surface, Surfaces

_BUNDLES_A_BATCH = 8  # on a CPU
_TESTS_AT_ONCE = 2**25  # of a bundle's leg against a surface, on an accelerator
_PASSES_QUEUED = 3  # beside a ray's bounces; a ray through more walls takes another round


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
                return power * spread(ray.length) ** 2, (ray.departure, ray.arrival) * bool(
                    patterns
                )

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
    near = _may_meet(surfaces, mirrors, source.plan, tiles) & exists.any(axis=1)[:, None]

    def one_round(state: tuple[Wave, _Queue]) -> tuple[Wave, _Queue]:
        queue = _filled(state[1].emptied(), surfaces, mirrors, ray, near)
        kinds, count = jnp.stack(queue.kinds), jnp.minimum(queue.total.max(), len(queue.kinds))

        def step(i: Array, wave: Wave) -> Wave:
            return interact(surfaces, wave, materialize(kinds[i]))

        return loops.fori_loop(0, count.astype(jnp.int32), step, state[0]), queue

    slots, zero = len(mirrors) + _PASSES_QUEUED, jnp.zeros_like(ray.length)
    queue = _Queue(
        [zero - 1] * slots, [zero] * slots, (zero, zero), zero + slots + 1, zero + exists
    )
    start = launched(ends[0], ray.departure), queue
    wave, queue = loops.while_loop(lambda state: state[1].total.max() > slots, one_round, start)
    return queue.arrives * received(ends[1], ray.arrival, wave.v, wave.h).power(), ray


class _Queue(NamedTuple):
    """Each ray's nearest interactions beyond those that are `done`, ordered by run and kind."""

    runs: list[Array]
    kinds: list[Array]
    done: tuple[Array, Array]
    total: Array
    """Of all that lie beyond, whether they found a slot or not."""
    arrives: Array
    """One or zero."""

    def emptied(self) -> "_Queue":
        zero, slots = jnp.zeros_like(self.total), len(self.runs)
        done = self.runs[-1], self.kinds[-1]
        return _Queue([zero + jnp.inf] * slots, [zero] * slots, done, zero, self.arrives)

    def plus(self, run: Array, kind: Array) -> "_Queue":
        """An infinite run adds nothing."""
        beyond = (run > self.done[0]) | ((run == self.done[0]) & (kind > self.done[1]))
        run = materialize(jnp.where(beyond & (self.arrives > 0), run, jnp.inf))
        kind = materialize(jnp.where(run < jnp.inf, kind, NOTHING))
        slots = [*zip(self.runs, self.kinds, strict=True)]
        leads = [(run < r) | ((run == r) & (kind < k)) for r, k in slots]

        def inserted(new: Array, old: list[Array]) -> list[Array]:
            pushed = [new, *(jnp.where(lead, x, new) for lead, x in zip(leads, old, strict=True))]
            return materialize([*map(jnp.where, leads, pushed, old)])

        runs, kinds = inserted(run, self.runs), inserted(kind, self.kinds)
        return self._replace(runs=runs, kinds=kinds, total=self.total + (run < jnp.inf))


def _filled(
    queue: _Queue, surfaces: Surfaces, mirrors: list[Surface], ray: Ray, near: Array
) -> _Queue:
    """With the bounces, and with the passes through the surfaces that are `near` each leg."""
    events, rows = jnp.arange(near.shape[1])[None], len(surfaces.table)

    def after(event: Array) -> Array:
        return materialize(
            jnp.where(near & (events > event[:, None]), events, near.shape[1]).min(axis=1)
        )

    def through(state: tuple[Array, _Queue, Array]) -> tuple[Array, _Queue, Array]:
        """Each bundle's next surface, leg by leg. `last` is its leg and line in one number."""
        event, queue, last = state
        which, row = jnp.divmod(event[:, None], rows)  # past the end, the row is NOTHING
        leg = jax.tree.map(lambda x: _pick(x, which), ray.legs)
        surface, leg = surfaces[row], leg._replace(direction=materialize(leg.direction))
        passes, stops = meet(leg, surface, last - which * rows, surfaces.has_circles)
        passes, arrives = materialize((passes, jnp.where(stops, 0, queue.arrives)))
        acts = passes & ~surface.is_behind(leg.direction)
        run = materialize(jnp.where(acts, run_to(surface, leg), jnp.inf))
        last = jnp.where(passes, surface.line + which * rows, last)
        return after(event), queue._replace(arrives=arrives).plus(run, surface.row), last

    for run, mirror in zip(ray.bounces, mirrors, strict=True):
        queue = queue.plus(run, -mirror.row)
    start = after(jnp.full(len(near), NOTHING)), queue, jnp.full_like(ray.length, -1)
    return loops.while_loop(lambda state: state[0].min() < near.shape[1], through, start)[1]


def _pick(by_leg: Array, which: Array) -> Array:
    return reduce(
        lambda x, i: jnp.where(which == i, by_leg[i], x), range(1, len(by_leg)), by_leg[0]
    )


def _may_meet(
    surfaces: Surfaces, mirrors: list[Surface], source: XY, tiles: Tiles
) -> Bool[Array, "B legs_rows"]:
    """Which surfaces each leg may meet, on the way to anywhere in a tile."""
    nothing, every = surfaces[jnp.zeros((len(tiles.centre.x), 1), int)], surfaces[None, None]
    apexes, centres = [nothing.image(source)], [tiles.centre[:, None]]
    for first, last in zip(mirrors, reversed(mirrors), strict=True):
        apexes, centres = [*apexes, first.image(apexes[-1])], [last.image(centres[0]), *centres]
    apex, centre, before, after = (
        materialize(jax.tree.map(lambda *x: jnp.stack(x, axis=1), *by_leg))
        for by_leg in (apexes, centres, [nothing, *mirrors], [*mirrors, nothing])
    )
    radius = jnp.sqrt(tiles.halves.dot(tiles.halves))[:, None, None]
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
    is_last = jnp.arange(len(apexes))[None, :, None] == len(mirrors)
    near = exists & is_new & (after.is_upright | is_last) & ~reduce(jnp.logical_or, outside)
    return materialize(near).reshape(len(near), -1)
