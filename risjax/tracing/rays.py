"""The aim of one ray for each chain of mirrors, by the image method.

A chain lists rows of `Surfaces` in the order of travel, after any zeros that pad it. Walls stand
upright, so a bounce off the floor, the ceiling or a lid changes nothing in the plan, and comes
first in a chain wherever it happens.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from risjax.compute import loops
from risjax.compute.cpu import materialized
from risjax.geometry.plane import XY
from risjax.tracing.polarization import Heading
from risjax.tracing.surfaces import Surface, Surfaces

Chains = Int[Array, "B reflections"]


class Place(NamedTuple):
    plan: Any
    """An `XY`, or `None` for anywhere."""
    z: Array


class Rays(NamedTuple):
    """[B, T] for each of B chains, a bundle to T targets."""

    start: Place
    heading: Heading
    length: Array
    run: Array
    """The length in the plan."""
    climb: Array
    """How far it rises and falls in all."""
    end_z: Array


def mirrors_of(surfaces: Surfaces, chains: Chains) -> Surface:
    """[reflections, B, 1]"""
    return surfaces[chains.T[..., None]]


def along_chain(
    step: Callable[..., Any], state: Any, mirrors: Any, *, reverse: bool = False
) -> Any:
    """`scan` over a chain. A long one stays a loop, which compiles sooner."""
    is_short = len(jax.tree.leaves(mirrors)[0]) <= 3
    return loops.scan(step, state, mirrors, reverse=reverse, unroll=is_short)


def image_of(mirrors: Surface, point: Place) -> Place:
    """Where the end of a ray seems to be, from its start."""

    def reflect(point: Place, mirror: Surface) -> tuple[Place, None]:
        z = jnp.where(mirror.is_level, 2 * mirror.altitude - point.z, point.z)
        return Place(mirror.image(point.plan), z), None

    zero = jnp.zeros(mirrors.row.shape[1:], mirrors.row.dtype)
    start = Place(point.plan + XY(zero, zero), point.z + zero)
    return along_chain(reflect, start, mirrors, reverse=True)[0]


@materialized
def aim(surfaces: Surfaces, chains: Chains, source: Place, targets: Place) -> Rays:
    """From one source. Whether a ray meets its mirrors is left to `march`."""
    image = image_of(mirrors_of(surfaces, chains), targets)
    across, up = image.plan - source.plan, image.z - source.z
    run, length = (jnp.sqrt(across.dot(across) + x**2 + 1e-20) for x in (0, up))
    direction, zero = across * (1 / run), jnp.zeros_like(run)
    aside = direction.left() * (surfaces.slack * _side(surfaces, chains, source, targets))
    start = Place(source.plan + aside, source.z + zero)
    heading = Heading.along(direction, run / length, up / length)
    return Rays(start, heading, length, run, jnp.abs(up) + zero, targets.z + zero)


def _side(surfaces: Surfaces, chains: Chains, source: Place, targets: Place) -> Array:
    """1 to pass on the left, or -1: the same side of each corner, from either end of a link."""
    in_plan = (targets.plan - source.plan).dot(XY(1, 0.618))
    order = jnp.where(source.z == targets.z, in_plan, source.z - targets.z)
    walls = jnp.sum(chains >= surfaces.first_upright, axis=1, keepdims=True)
    return jnp.where((order > 0) | (walls % 2 == 1), 1, -1)
