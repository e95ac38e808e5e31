"""The built-in methods that draw panels at random, or search a list of candidates."""

from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from risjax.compute.batching import concatenated
from risjax.geometry.room import Panels
from risjax.geometry.sight import lit
from risjax.placement.candidates import even_mounts, random_mounts
from risjax.placement.context import Survey
from risjax.placement.search import Choices, can_enumerate, full_search, greedy, local_optimum


def random_panels(key: PRNGKeyArray, count: int, survey: Survey) -> Panels:
    return survey.take(survey.once(_drawn, survey, key), jnp.arange(count))


@dataclass(frozen=True)
class Search:
    """A search of the tangent candidates. `plan_placement` gives it targets and thresholds too."""

    pick: Callable[[Choices, int], Array]

    def __call__(self, count: int, survey: Survey) -> Panels:
        return survey.take(survey.tangents, survey.once(self.pick, survey.tangents, count))


class Optimal:
    """A swap search of all wall positions, from the full search's best."""

    def __call__(self, count: int, survey: Survey, mounts: int) -> Panels:
        tangents, boundary = survey.tangents, survey.once(_boundary, survey, mounts)
        seeded = count > 1 and can_enumerate(tangents, count)
        starts = [survey.once(full_search, tangents, count)] if seeded else []
        return survey.take(boundary, local_optimum(boundary, count, starts))


GREEDY, FULL_SEARCH, OPTIMAL = Search(greedy), Search(full_search), Optimal()


def _drawn(survey: Survey, key: PRNGKeyArray) -> Choices:
    return survey.choices(random_mounts(key, survey.room, survey.most))


def _boundary(survey: Survey, mounts: int) -> Choices:
    """The tangent candidates, under the same indices, and then even steps along the walls."""
    steps = lit(survey.room, even_mounts(survey.room, mounts))
    return survey.choices(concatenated(survey.tangents.candidates, steps), lit_mounts=True)
