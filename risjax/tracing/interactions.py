"""What happens along a path, in order."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from risjax.compute import loops
from risjax.geometry.plane import XY
from risjax.tracing.links import End, spread_over
from risjax.tracing.rays import Leg, follow, meet, mirrors_of, run_to
from risjax.tracing.surfaces import Surfaces


class Story(NamedTuple):
    """The last axis of each array is that of the paths."""

    legs: Leg
    crossings: Array
    """[rows, legs] how far along a leg each surface is passed, in the plan; or else -1."""
    heights: Array
    """[3] the start's, the climb to the end's image, and the ceiling's."""
    level_bounces: Array


def story_of(surfaces: Surfaces, start: End, end: End, reflections: int, chains: Array) -> Story:
    mirrors = mirrors_of(surfaces, jnp.maximum(chains, 0), reflections)
    ray = follow(mirrors, start.place, spread_over(end.place, chains), surfaces.slack)

    def through(last_line: Array, row: Array) -> tuple[Array, Array]:
        surface, legs = surfaces[row], ray.legs
        passes = meet(legs, surface, last_line, circles=False)[0]
        run = jnp.abs(run_to(surface, legs))
        counts = passes & ~surface.is_behind(legs.direction)
        return jnp.where(passes, surface.line, last_line), jnp.where(counts, run, -1)

    none = jnp.full_like(ray.legs.start.x, -1)
    crossings = loops.scan(through, none, jnp.arange(surfaces.mirrors))[1]
    heights = jnp.broadcast_arrays(start.place.z, ray.rise * ray.length, surfaces.ceiling)
    level = sum((mirror.is_level for mirror in mirrors), jnp.zeros_like(chains))
    legs = jax.tree.map(lambda x: jnp.broadcast_to(x, none.shape), ray.legs)
    return Story(legs, crossings, jnp.stack(heights), level)


def tell(story: Story) -> tuple[str, list[list[float]]]:
    """One path's R and T in the order of travel, and the point of each. Runs on the host."""
    legs, (z, climb, top) = story.legs, np.asarray(story.heights, float)
    runs = np.hypot(*jax.tree.leaves(legs.end - legs.start))
    marks = np.append(0, runs.cumsum()) / max(runs.sum(), 1e-30)  # shares of the way, at the bends
    events = [(marks[i + 1], "R") for i in np.flatnonzero(np.asarray(legs.to_line) >= 0)]
    for row, i in np.argwhere(story.crossings >= 0):
        events.append((marks[i] + story.crossings[row, i] / runs.sum(), "T"))
    for n in range(int(story.level_bounces)):  # unfolded, they lie a room's height apart
        events.append(
            (((n + 1) * top - z if climb > 0 else n * top + z) / max(abs(climb), 1e-9), "R")
        )
    events.sort()
    bends = XY(
        *(np.append(a, b[-1]) for a, b in ((legs.start.x, legs.end.x), (legs.start.y, legs.end.y)))
    )

    def point(share: float) -> list[float]:
        height = abs((z + share * climb + top) % (2 * top) - top)
        return [np.interp(share, marks, bends.x), np.interp(share, marks, bends.y), height]

    return "".join(kind for _, kind in events), [point(share) for share, _ in events]
