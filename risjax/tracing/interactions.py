"""What happens along a ray, and in which order.

An interaction is one number: a surface's row if the ray passes through it, minus its row if the
ray reflects from it, and zero for none.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from risjax.compute.batching import materialized
from risjax.tracing.rays import Ray, meet, run_to
from risjax.tracing.surfaces import FIRST_UPRIGHT, Surface, Surfaces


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
    every, legs = surfaces[FIRST_UPRIGHT:, None, None], jax.tree.map(lambda x: x[None], ray.legs)
    passes, stops = meet(legs, every, jnp.array(-1.0), surfaces.has_circles)
    # Of the surfaces on one line, whose rows adjoin, only the first that is met counts.
    lines = jax.lax.associative_scan(jnp.maximum, jnp.where(passes, every.line, -1))
    passes &= every.line != jnp.pad(lines[:-1], ((1, 0), (0, 0), (0, 0)), constant_values=-1)
    passes &= ~every.is_behind(legs.direction)
    arrives = ray.exists & ~stops.any(axis=(0, 1))

    def slots(bounces: list[Array], walls: Array, empty: float) -> Array:
        walls = jax.lax.collapse(jnp.where(passes, walls, empty), 0, 2)
        return jnp.where(arrives[None], jnp.vstack([*bounces, walls]), empty)

    kinds = slots([-mirror.row for mirror in mirrors], every.row, 0)
    return Interactions(kinds, slots(ray.bounces, run_to(every, legs), jnp.inf), arrives)


def tell(
    found: Interactions, ray: Ray, z: float, top: float
) -> tuple[str, list[tuple[float, float, float]]]:
    """One ray's R and T in the order of travel, and the point of each. Runs on the host."""
    legs, (_, level, rise) = ray.legs, ray.departure
    bends = np.append(legs.run, ray.length * level)
    x, y = np.append(legs.start.x, legs.end.x[-1]), np.append(legs.start.y, legs.end.y[-1])
    order = [i for i in np.argsort(found.runs, stable=True) if found.kinds[i]]
    runs = np.asarray(found.runs, float)[order]
    heights = np.abs((z + runs * rise / level + top) % (2 * top) - top)  # folded into the room
    points = zip(np.interp(runs, bends, x), np.interp(runs, bends, y), heights, strict=True)
    return "".join("R" if found.kinds[i] < 0 else "T" for i in order), list(points)
