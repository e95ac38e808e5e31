"""What happens along a ray, and in which order.

An interaction is one number: a surface's row if the ray passes through it, minus its row if the
ray reflects from it, and zero for none.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from risjax.compute.cpu import materialized
from risjax.tracing import heights
from risjax.tracing.heights import Profile
from risjax.tracing.rays import Ray
from risjax.tracing.surfaces import Surface, Surfaces


class Interactions(NamedTuple):
    """A slot for each mirror, and for each surface on each leg."""

    kinds: Float[Array, "slots P"]
    runs: Float[Array, "slots P"]
    """How far the ray has come, in the plan; infinity for an empty slot."""
    arrives: Bool[Array, " P"]
    """Whether the ray exists, and nothing stops it."""


@materialized
def interactions(surfaces: Surfaces, mirrors: list[Surface], ray: Ray) -> Interactions:
    surfaces, mirrors, ray = jax.lax.stop_gradient((surfaces, mirrors, ray))
    every, legs = (
        surfaces[surfaces.first_upright :, None, None],
        jax.tree.map(lambda x: x[None], ray.legs),
    )
    profile = None
    if surfaces.has_heights:
        profile = jax.tree.map(lambda x: x[None, None], heights.profile_of(mirrors, ray))
    passes, stops, runs, lands = heights.meet(
        surfaces,
        every,
        legs,
        jnp.array(-1.0),
        profile,
    )
    arrives = ray.exists & ~stops.any(axis=(0, 1))
    if profile is not None:
        arrives &= heights.is_possible(mirrors, ray)
    if profile is not None and surfaces.lids:
        stretches = jax.tree.map(lambda x: x[None], heights.stretches_of(mirrors, ray))
        each_leg = jax.tree.map(lambda x: x[:, None, None], ray.legs)
        lid = heights.meet_lid(every, stretches, each_leg, profile, surfaces.slack)
        passes, runs, lands = (
            passes | lid.passes | lid.lands,
            jnp.where(every.is_level, lid.run, runs),
            lid.lands,
        )
        arrives &= lands.any(axis=0).sum(axis=0) == sum(map(heights.is_lid_level, mirrors))
    # Of the surfaces on one line, whose rows adjoin, only the first that is met counts.
    lines = jax.lax.associative_scan(jnp.maximum, jnp.where(passes, every.line, -1))
    passes &= every.line != jnp.pad(lines[:-1], ((1, 0), (0, 0), (0, 0)), constant_values=-1)
    passes &= ~every.is_behind(legs.direction)

    def slots(bounces: list[Array], walls: Array, empty: float) -> Array:
        """A level leaves its bounce to the lid that the ray lands on."""
        pairs = zip(mirrors, bounces, strict=True)
        bounces = [jnp.where(heights.is_lid_level(mirror), empty, x) for mirror, x in pairs]
        walls = jax.lax.collapse(jnp.where(passes, walls, empty), 0, 2)
        return jnp.where(arrives[None], jnp.vstack([*bounces, walls]), empty)

    kinds = slots([-mirror.row for mirror in mirrors], jnp.where(lands, -every.row, every.row), 0)
    return Interactions(kinds, slots(ray.bounces, runs, jnp.inf), arrives)


def tell(
    found: Interactions, ray: Ray, profile: Profile
) -> tuple[str, list[tuple[float, float, float]]]:
    """One ray's R and T in the order of travel, and the point of each. Runs on the host."""
    legs, level = ray.legs, ray.departure.level
    bends = np.append(legs.run, ray.length * level)
    x, y = np.append(legs.start.x, legs.end.x[-1]), np.append(legs.start.y, legs.end.y[-1])
    order = [i for i in np.argsort(found.runs, stable=True) if found.kinds[i]]
    runs = np.asarray(found.runs, float)[order]
    points = zip(
        np.interp(runs, bends, x), np.interp(runs, bends, y), profile.at(runs), strict=True
    )
    return "".join("R" if found.kinds[i] < 0 else "T" for i in order), list(points)
