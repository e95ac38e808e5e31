"""The one way of a ray: from surface to surface, in a loop that serves any number of mirrors."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from risjax.compute import loops
from risjax.compute.cpu import materialize, on_cpu, rounded_once
from risjax.geometry.plane import XY
from risjax.tracing.gains import Wave, interact, with_gradient
from risjax.tracing.rays import Chains, Rays
from risjax.tracing.surfaces import NOTHING, Surface, Surfaces
from risjax.tracing.tickets import LAST, Event, Leg, Stretch, Tickets, are_alike

_LOGGED = 128  # interactions of a ray

Nearest = Callable[[Array, Callable[[Surface], Array], Array], Array]
"""From the legs' numbers, the tickets for a surface, and some ticket, to the least of them all."""


class Arrival(NamedTuple):
    """[B, T]"""

    wave: Wave
    arrives: Array
    """Whether the ray met its mirrors, and nothing stopped it."""
    log: Int[Array, "steps B T"]
    """The row of each surface that it passed through, minus that of a mirror, and then zeros."""


class _Walk(NamedTuple):
    """How far rays have come."""

    wave: Wave
    alive: Array
    leg: Array
    """The place in the chain of the next upright mirror."""
    start: XY
    run: Array
    level: Array
    """The same for the next level one, and below for the stretch that leads to it."""
    z: Array
    turned_at: Array
    done: Array
    """The last ticket on this leg."""
    last_line: Array
    log: Any
    logged: Any


def trace(surfaces: Surfaces, chains: Chains, rays: Rays, wave: Wave, present: Any) -> Arrival:
    """`march` with a log of the way, along which the wave gets its gradient."""
    steps = min(_LOGGED, (chains.shape[1] + 1) * len(surfaces.table))
    given = jax.lax.stop_gradient((surfaces, chains, rays, wave))
    found = march(*given, present, steps=steps)
    return found._replace(wave=with_gradient(surfaces, wave, found.log, found.wave))


def march(
    surfaces: Surfaces,
    chains: Chains,
    rays: Rays,
    wave: Wave,
    present: Bool[Array, "#B #T"] | bool,
    nearest: Nearest | None = None,
    steps: int = 0,
) -> Arrival:
    """Each ray takes its next event, until none has one. The first `steps` are logged.

    A CPU cannot fetch a surface for each ray in one vector. There a bundle takes one surface at a
    time, with those of its rays for which that is the next.
    """
    nearest = nearest or partial(_among_all, surfaces)
    ends, in_bundles = jnp.pad(chains, ((0, 0), (1, 1))), on_cpu()

    def step(state: tuple[_Walk, Array]) -> tuple[_Walk, Array]:
        walk, _ = state
        tickets, alive = materialize(_look_ahead(surfaces, ends, rays, walk))
        for_surface = partial(tickets.for_surface, done=walk.done, last_line=walk.last_line)
        own = materialize(
            jnp.where(alive, nearest(walk.leg, for_surface, tickets.for_turn()), LAST)
        )
        first, walk = least_of_each(own) if in_bundles else own, walk._replace(alive=alive)
        goes_on, served = first.min() < LAST, partial(_served, tickets, walk, own, first)
        return loops.cond(goes_on, served, lambda: walk) if in_bundles else served(), goes_on

    zero, none = jnp.zeros_like(rays.run), jnp.zeros(rays.run.shape, jnp.int32)
    leg = 1 + jnp.sum(chains < surfaces.first_upright, axis=1, keepdims=True, dtype=jnp.int32)
    start = _Walk(
        wave=wave,
        alive=(none == 0) & present,
        leg=leg if in_bundles else leg + none,
        start=rays.start.plan,
        run=zero,
        level=1 + jnp.sum(chains == NOTHING, axis=1, keepdims=True, dtype=jnp.int32) + none,
        z=rays.start.z,
        turned_at=zero,
        done=none - 1,
        last_line=zero - 1,
        log=jnp.zeros((steps, *none.shape), jnp.int32) if steps else None,
        logged=none if steps else None,
    )
    walk = loops.while_loop(lambda state: state[1], step, (start, jnp.array(True)))[0]
    return Arrival(walk.wave, walk.alive & (walk.leg > chains.shape[1]), walk.log)


def _look_ahead(surfaces: Surfaces, ends: Array, rays: Rays, walk: _Walk) -> tuple[Tickets, Array]:
    """To the next mirror of each kind, and whether a ray can still get there."""
    direction, level, rise = walk.wave.heading

    def mirror(number: Array) -> Array:
        return jnp.take_along_axis(ends, number, axis=1, mode="promise_in_bounds")

    before, wall = surfaces.picked(mirror(walk.leg - 1)), surfaces.picked(mirror(walk.leg))
    closing, left = wall.normal.dot(direction), rays.run - walk.run
    reach = -wall.height(walk.start) / jnp.where(jnp.abs(closing) < 1e-9, 1, closing)
    # Not the clipped size: a GPU may round `left` in two ways, and find that size short of it.
    is_ahead = (reach > 0) & (reach < left) & ~wall.is_behind(direction)
    size = rounded_once(jnp.where(wall.row == NOTHING, left, jnp.clip(reach, 0, left)))
    places = walk.start, walk.start + direction * size, direction
    leg = Leg(*places, walk.run, walk.run + size, size, before.line, wall.line, wall.row)

    row = mirror(walk.level)
    row = jnp.where(row < surfaces.first_upright, row, NOTHING)
    end_z = jnp.where(row == NOTHING, rays.end_z, surfaces.picked(row).altitude)
    run = walk.turned_at + jnp.abs(end_z - walk.z) * rays.run / jnp.maximum(rays.climb, 1e-10)
    end_run = jnp.where(row == NOTHING, jnp.inf, run)
    stretch = Stretch(walk.z, end_z, walk.turned_at, end_run, rise / level, row)

    alive = walk.alive & (is_ahead | (wall.row == NOTHING))
    if surfaces.lids:  # or the levels do not make a zigzag
        alive &= (end_z - walk.z) * rise >= 0
    return Tickets.of(surfaces, *rounded_once((leg, stretch))), alive


def _among_all(surfaces: Surfaces, _: Array, ticket: Callable[..., Array], least: Array) -> Array:
    every = surfaces[surfaces.first_upright :, None, None]
    return jnp.minimum(least, jax.vmap(ticket)(every).min(axis=0))


def _served(tickets: Tickets, walk: _Walk, own: Array, first: Array) -> _Walk:
    """After the event of the ticket `first`, for the rays whose `own` is of that kind."""
    surfaces, leg, stretch, _, _ = tickets
    row, reflects = materialize(Event.of(surfaces, first))
    surface, takes = surfaces.picked(row), materialize(are_alike(surfaces, own, first))
    # The first face of a wall has acted for all of it.
    acts = materialize(takes & (row != NOTHING) & ~surface.is_behind(leg.direction))
    turns, bounces = acts & reflects & surface.is_level, reflects & surface.is_upright
    log, logged = walk.log, walk.logged
    if log is not None:
        is_next = acts[None] & (jnp.arange(len(log))[:, None, None] == logged[None])
        log, logged = jnp.where(is_next, jnp.where(reflects, -row, row)[None], log), logged + acts
    return _Walk(
        wave=interact(walk.wave, surface, reflects, acts),
        alive=walk.alive & jnp.where(bounces, takes, ~takes | (row != NOTHING)),
        leg=walk.leg + bounces,
        start=jax.tree.map(partial(jnp.where, bounces), leg.end, leg.start),
        run=jnp.where(bounces, leg.end_run, leg.run),
        level=walk.level + turns,
        z=jnp.where(turns, stretch.end_z, stretch.z),
        turned_at=jnp.where(turns, stretch.end_run, stretch.run),
        done=jnp.where(bounces, -1, jnp.where(takes, own, walk.done)),
        last_line=jnp.where(takes, jnp.where(reflects, -1, surface.line), walk.last_line),
        log=log,
        logged=logged,
    )


def least_of_each(tickets: Int[Array, "B T"]) -> Int[Array, "B 1"]:
    """Halving vectorises, where a reduction does not."""
    while tickets.shape[1] % 16 == 0:
        tickets = jnp.minimum(*jnp.split(tickets, 2, axis=1))
    return materialize(materialize(tickets).min(axis=1, keepdims=True))


class Story(NamedTuple):
    """All that it takes to tell some rays' ways, with the rays on the last axis."""

    log: Int[Array, "steps P"]
    planes: Float[Array, "4 steps P"]
    """The normal and the offset of each surface in the log."""
    start: Float[Array, "3 P"]
    direction: Float[Array, "3 P"]
    edge: Any = None
    """[3, P] where each is diffracted, which ends its log."""
    back: "Story | None" = None
    """The same from its target to there."""


def story_of(surfaces: Surfaces, rays: Rays, log: Int[Array, "steps P 1"]) -> Story:
    met, (plan, z) = surfaces.picked(jnp.abs(log[..., 0])), rays.start
    planes = met.normal.x, met.normal.y, met.horizontal, met.offset + met.altitude
    start, direction = jnp.stack([plan.x, plan.y, z])[..., 0], rays.heading.axes()[0, :, 0].T
    return Story(log[..., 0], jnp.stack(planes), start, direction)


def shortened(story: Story) -> Story:
    """On the host, without the steps that none of its rays takes."""
    steps = int((story.log != NOTHING).any(axis=1).sum())
    log, planes = story.log[:steps].copy(), story.planes[:, :steps].copy()
    return story._replace(log=log, planes=planes, back=story.back and shortened(story.back))


def tell(story: Story) -> tuple[str, list[np.ndarray]]:
    """One ray's R, T and D in the order of travel, and the point of each. Runs on the host."""
    if story.back is not None:
        (first, before), (second, after) = map(tell, (story._replace(back=None), story.back))
        return f"{first}D{second[::-1]}", [*before, np.asarray(story.edge, float), *after[::-1]]
    log, planes = story.log[story.log != NOTHING], np.asarray(story.planes, float).T
    point, direction, points = np.asarray(story.start, float), story.direction, []
    for kind, (*normal, offset) in zip(log, planes, strict=False):
        closing = direction @ normal
        if abs(closing) > 1e-9:
            point = point + direction * (offset - point @ normal) / closing
        if kind < 0:
            direction = direction - 2 * closing * np.array(normal)
        points.append(point)
    return "".join("R" if kind < 0 else "T" for kind in log), points
