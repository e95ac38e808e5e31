"""The strongest paths of one link, with their phases and gradients."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Int

from risjax.compute.algebra import power
from risjax.compute.batching import materialized
from risjax.geometry.plane import XY
from risjax.tracing.candidates import Beam, count_chains, every_chain, fold_chains
from risjax.tracing.gains import gain
from risjax.tracing.polarization import Polarization
from risjax.tracing.rays import Place, Ray, follow, image_of, mirrors_of
from risjax.tracing.surfaces import Surface, Surfaces
from risjax.tracing.tiles import bundle_powers, make_tiles

FEW_CHAINS = 256  # that are all followed, since a search would cost more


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


class Traced(NamedTuple):
    """The straight line, and then the strongest paths. Those that do not exist have no gain."""

    chains: Int[Array, " P"]
    gain: Complex[Array, " P"]
    leg: Float[Array, "P 3"]
    mirror: Float[Array, "P 3 3"]


@materialized
def trace_link(surfaces: Surfaces, start: End, end: End, reflections: int, most: int) -> Traced:
    """Up to `most` paths. `leg` and `mirror` are those of `channels.paths.Paths`."""
    total = count_chains(surfaces.mirrors, reflections)
    if total <= max(most, FEW_CHAINS):
        chains = jnp.asarray(every_chain(surfaces.mirrors, reflections))
    else:
        chains = _search(*jax.lax.stop_gradient((surfaces, start, end)), reflections, most)
    mirrors = mirrors_of(surfaces, jnp.maximum(chains, 0), reflections)
    ray = follow(mirrors, start.place, spread_over(end.place, chains), surfaces.slack)
    wave = gain(surfaces, mirrors, ray, start.polarization, end.polarization) * (chains >= 0)
    if len(chains) > most:
        kept = jax.lax.top_k(_strength(power(wave), ray, start, end, chains), most)[1]
        chains, wave = chains[kept], wave[kept]
        mirrors = mirrors_of(surfaces, chains, reflections)
    x, y, z = end.position
    image = image_of(mirrors, spread_over(Place(XY(x, y), z), chains))
    leg = jnp.stack([image.plan.x, image.plan.y, image.z], axis=-1) - start.position[None]
    return Traced(chains, wave + surfaces.nan_if_unknown, leg, _turning(mirrors, leg[:, 0]))


def spread_over(place: Place, chains: Array) -> Place:
    return jax.tree.map(lambda x: jnp.broadcast_to(x, chains.shape), place)


def _search(surfaces: Surfaces, start: End, end: End, reflections: int, most: int) -> Array:
    """The strongest chains, padded with -1."""

    def visit(best: tuple[Array, Array], chains: Array, _: Beam, present: Array) -> tuple:
        mirrors = mirrors_of(surfaces, chains := chains[:, None], reflections)
        tiles = make_tiles(spread_over(end.place, chains).plan, end.place.z)
        ends = start.polarization, end.polarization
        powers, ray = bundle_powers(surfaces, mirrors, start.place, tiles, present, ends)
        strength = (_strength(powers, ray, start, end, chains) * present[:, None])[:, 0]
        strengths, kept = jax.lax.top_k(jnp.append(best[0], strength.astype(best[0].dtype)), most)
        return strengths, jnp.concatenate([best[1], chains[:, 0]])[kept]

    nothing = jnp.zeros(most, surfaces.table.dtype), jnp.full(most, -1, jnp.int32)
    return fold_chains(surfaces, start.place.plan, reflections, visit, nothing, end.place.plan)[1]


@materialized
def _strength(powers: Array, ray: Ray, start: End, end: End, chains: Array) -> Array:
    """The power that arrives, but for a constant. The straight line outranks all."""

    def gathered(one: End, outwards: XY) -> Array:
        facing = XY(*one.facing)
        return jnp.where(facing.dot(facing) > 0, jnp.maximum(facing.dot(outwards), 0), 1)

    ends = gathered(start, ray.legs.direction[0]) * gathered(end, ray.legs.direction[-1] * -1)
    arriving = jax.lax.stop_gradient(powers * ends / jnp.maximum(ray.length, 1e-3) ** 2)
    return jnp.where(chains == 0, 1e30, arriving)


def _turning(mirrors: list[Surface], like: Array) -> Float[Array, "P 3 3"]:
    zero, up = jnp.zeros_like(like), jnp.ones_like(like)
    x, y = XY(up, zero), XY(zero, up)
    for mirror in reversed(mirrors):
        x, y, up = mirror.turned(x), mirror.turned(y), jnp.where(mirror.is_level, -up, up)
    return jnp.stack([x.x, y.x, zero, x.y, y.y, zero, zero, zero, up], axis=-1).reshape(-1, 3, 3)
