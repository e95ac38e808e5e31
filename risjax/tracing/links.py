"""The strongest paths of one link, with their phases and gradients."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from risjax.compute.algebra import power, safe_divisor
from risjax.compute.batching import concatenated, fold_true, pick, stacked
from risjax.compute.cpu import at_once, materialized
from risjax.geometry.plane import XY
from risjax.tracing.candidates import count_chains, every_chain
from risjax.tracing.diffraction import Way, joined, left_by_walls, legs_over, most_power, unfolded
from risjax.tracing.edges import Edges
from risjax.tracing.gains import Wave, at_ports, launched, received_gain, received_power
from risjax.tracing.march import Arrival, Story, march, story_of, trace
from risjax.tracing.polarization import Polarization
from risjax.tracing.rays import Place, Rays, aim, along_chain, image_of, mirrors_of
from risjax.tracing.search import (
    Batch,
    Pass,
    Powers,
    Reflections,
    deepen,
    drops_beams,
    fold_chains,
    most_reflections,
    orders_of,
)
from risjax.tracing.surfaces import Surface, Surfaces

FEW_CHAINS = 256  # that are all followed, since a search would cost more
_CHAINS_A_BATCH = 16  # of those that reach the end, on a CPU
_PATHS_AN_EDGE, _SPARE_EDGES = 8, 8  # paths kept for each diffracted one; edges tried besides
_SETTLED = 1.02  # the most by which each of its last two orders may raise a link's power


class End(NamedTuple):
    """An antenna or a panel, in metres."""

    position: Float[Array, "*batch 3"]
    eye: Float[Array, "*batch 2"]
    """Where rays start: a hair off any wall that it touches."""
    facing: Float[Array, "*batch 2"]
    """Zero for an antenna."""
    polarization: Polarization | None = None

    def at(self, index: Any) -> "End":
        return jax.tree.map(lambda x: x[index], self)

    @property
    def place(self) -> Place:
        return Place(XY(self.eye[..., 0], self.eye[..., 1]), self.position[..., 2])


class Effort(NamedTuple):
    """How far to look for a link's paths."""

    reflections: Reflections
    paths: int
    noise: Array
    """The gain over the squared length under which a link is of no use."""
    faint: Any
    """The share of that, or of the link's power so far, under which a beam is dropped."""
    deepest: Any
    """The reflections after which "auto" stops."""


class Traced(NamedTuple):
    """The straight line, the strongest specular paths, and the strongest diffracted ones.

    Those that do not exist have no gain.
    """

    gain: Complex[Array, " P"]
    leg: Float[Array, "P 3"]
    mirror: Float[Array, "P 3 3"]
    ports: Complex[Array, "P 2"]
    stories: tuple[Story, ...]
    """Of the specular paths, and then of any diffracted ones."""


@materialized
def trace_link(
    surfaces: Surfaces, edges: Edges | None, start: End, end: End, effort: Effort
) -> Traced:
    """`leg`, `mirror` and `ports` are those of `channels.paths.Paths`."""
    reflections, most = most_reflections(effort.reflections), effort.paths
    if count_chains(surfaces, reflections) <= max(most, FEW_CHAINS):
        chains, present = jnp.asarray(every_chain(surfaces, reflections)), jnp.ones(1, bool)
    else:
        effort = Effort(*effort[:2], *jax.lax.stop_gradient(effort[2:]))
        chains, present = _search(*jax.lax.stop_gradient((surfaces, start, end)), effort)
    rays = aim(surfaces, chains, start.place, end.place)
    present = jnp.broadcast_to(present[:, None], rays.run.shape)
    job = chains, rays, launched(start.polarization, rays.heading), present
    if edges is None:
        return _specular(surfaces, chains, rays, trace(surfaces, *job), start, end, most)
    kept = -(-most // _PATHS_AN_EDGE)
    edges = edges.some(_likeliest(*jax.lax.stop_gradient((surfaces, edges, start, end)), kept))
    way = Way.over(edges, start.position[:, None, None], end.position[:, None, None])
    legs, waves = legs_over(surfaces, edges, way, start.place, end.place, start.polarization)
    straight = jnp.zeros((len(legs.run), reflections), chains.dtype)
    more = straight, legs, waves, jnp.tile(way.exists(edges), (3, 1))
    found = trace(surfaces, *concatenated(job, more))  # together, so that the march compiles once
    ours, theirs = (
        pick(found, np.s_[..., part, :]) for part in np.s_[: len(chains), len(chains) :]
    )
    specular = _specular(surfaces, chains, rays, ours, start, end, most)
    is_shadowed = jnp.isin(edges.rows, ours.log[:, 0, 0]).any(axis=0)  # the straight line is first
    gain, ports = _received(end, joined(surfaces, edges, way, theirs, is_shadowed))
    story = story_of(surfaces, legs, theirs.log)
    first, back = (pick(story, np.s_[..., i * len(gain) : (i + 1) * len(gain)]) for i in (0, 1))
    story = first._replace(edge=way.point(edges)[..., 0], back=back)
    paths = gain, *unfolded(edges, way, start.position[:, None, None]), ports
    if len(gain) > kept:
        best = jax.lax.top_k(power(gain) / way.length[:, 0] ** 2, kept)[1]
        paths, story = pick(paths, best), pick(story, (..., best))
    return Traced(*concatenated(specular[:4], paths), (*specular.stories, story))


def _likeliest(surfaces: Surfaces, edges: Edges, start: End, end: End, kept: int) -> Array:
    way = Way.over(edges, start.position[:, None], end.position[:, None])
    left = jax.vmap(partial(left_by_walls, surfaces, edges))(
        stacked([start.place.plan, end.place.plan])
    )
    promise = jnp.where(way.exists(edges), most_power(edges, way, 0.0) * left[0] * left[1], -1)
    return jax.lax.top_k(promise, min(len(promise), kept + _SPARE_EDGES))[1]


def _specular(
    surfaces: Surfaces, chains: Array, rays: Rays, found: Arrival, start: End, end: End, most: int
) -> Traced:
    wave, arrives, log = found
    gain, ports = _received(end, wave)
    gain, story = gain * arrives[:, 0], story_of(surfaces, rays, log)
    if len(chains) > most:
        strength = _strength(power(gain)[:, None], rays, wave, start, end)
        kept = jax.lax.top_k(_ranked(strength, chains), most)[1]
        (chains, gain, ports), story = pick((chains, gain, ports), kept), pick(story, (..., kept))
    mirrors, (x, y, z) = mirrors_of(surfaces, chains), end.position
    image = image_of(mirrors, Place(XY(x, y), z))
    leg = jnp.hstack([image.plan.x, image.plan.y, image.z]) - start.position[None]
    return Traced(gain + surfaces.nan_if_unknown, leg, _turning(mirrors), ports, (story,))


def _received(end: End, wave: Wave) -> tuple[Complex[Array, " P"], Complex[Array, "P 2"]]:
    gain = received_gain(end.polarization, wave)
    fields = jnp.hstack([x.whole() for x in at_ports(end.polarization, wave)])
    scale = 1 / safe_divisor(jnp.abs(gain))
    return gain[:, 0], (fields * scale) * (gain.conj() * scale)


def _search(surfaces: Surfaces, start: End, end: End, effort: Effort) -> tuple[Array, Array]:
    """The strongest chains, and which of them are no padding."""
    reflections, zero = most_reflections(effort.reflections), jnp.zeros((), surfaces.table.dtype)

    def search(best: Any, so_far: Powers, first: Array, last: Array) -> tuple[Any, Array, Array]:
        def add(carry: Any, chains: Array, present: Array) -> Any:
            (ranks, kept), total = carry
            rays = aim(surfaces, chains, start.place, end.place)
            wave = launched(start.polarization, rays.heading)
            wave, arrives, _ = march(surfaces, chains, rays, wave, present[:, None])
            powers = received_power(end.polarization, wave) * arrives
            strength = _strength(powers, rays, wave, start, end).astype(zero.dtype)
            ranks = jnp.append(ranks, _ranked(strength, chains) * present)
            ranks, order = jax.lax.top_k(ranks, effort.paths)
            total = total.at[(orders_of(chains) == last) * 1].add(strength)
            return (ranks, jnp.concatenate([kept, chains])[order]), total

        def visit(carry: Any, some: Batch) -> Any:
            if (batch := at_once(_CHAINS_A_BATCH, len(some.rows))) >= len(some.rows):
                return add(carry, some.rows, some.present)
            return fold_true(some.present, batch, lambda x, i, on: add(x, some.rows[i], on), carry)

        least = jnp.maximum(best[0][-1], effort.faint * jnp.maximum(so_far.total, effort.noise))
        one = Pass(
            first, last, least * (first > 0) if drops_beams(surfaces, effort.reflections) else None
        )
        carry = best, jnp.zeros(2, zero.dtype)
        (best, total), beams = fold_chains(
            surfaces, start.place, end.place, reflections, one, visit, carry
        )
        return best, total, beams

    def has_settled(now: Powers) -> Array:
        return (now.total <= _SETTLED * now.earlier) & (now.total > effort.noise)

    nothing = jnp.zeros(effort.paths, zero.dtype), jnp.zeros((effort.paths, reflections), jnp.int32)
    (ranks, chains), _ = deepen(
        surfaces, effort.reflections, search, has_settled, nothing, zero, effort.deepest, patience=2
    )
    return chains, ranks > 0


def _ranked(strength: Array, chains: Array) -> Array:
    """The straight line outranks all."""
    return jnp.where(orders_of(chains) == 0, 1e30, strength)


@materialized
def _strength(powers: Array, rays: Rays, wave: Wave, start: End, end: End) -> Array:
    """[B] the gain over the squared length."""

    def gathered(one: End, outwards: XY) -> Array:
        facing = XY(*one.facing)
        return jnp.where(facing.dot(facing) > 0, jnp.maximum(facing.dot(outwards), 0), 1)

    ends = gathered(start, rays.heading.plan) * gathered(end, wave.heading.plan * -1)
    return jax.lax.stop_gradient(powers * ends / jnp.maximum(rays.length, 1e-3) ** 2)[:, 0]


def _turning(mirrors: Surface) -> Float[Array, "P 3 3"]:
    def turn(axes: tuple[XY, XY, Array], mirror: Surface) -> tuple[Any, None]:
        x, y, up = axes
        return (mirror.turned(x), mirror.turned(y), jnp.where(mirror.is_level, -up, up)), None

    zero = jnp.zeros(mirrors.row.shape[1:], mirrors.row.dtype)
    one = zero + 1
    x, y, up = along_chain(turn, (XY(one, zero), XY(zero, one), one), mirrors, reverse=True)[0]
    return jnp.hstack([x.x, y.x, zero, x.y, y.y, zero, zero, zero, up]).reshape(-1, 3, 3)
