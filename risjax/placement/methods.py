"""The placement methods. Each is called with a `Placer`'s options, a key and the room's survey."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from risjax.checks import values
from risjax.checks.registry import METHOD
from risjax.checks.user_functions import Own
from risjax.compute.batching import concatenated
from risjax.errors import InputError
from risjax.geometry.room import Panels
from risjax.geometry.sight import lit
from risjax.placement.candidates import even_mounts, random_mounts
from risjax.placement.max_rate import max_rate_panels
from risjax.placement.search import Choices, can_enumerate, full_search, greedy, local_optimum
from risjax.placement.survey import Placed, Survey


class PlacementMethod:
    needs: tuple[str, ...] = ()
    """Which of a placer's `mounts`, `network` and `radio` it reads."""

    def __call__(self, placer: Any, key: PRNGKeyArray, survey: Survey) -> Placed:
        raise NotImplementedError


class Random(PlacementMethod):
    def __call__(self, placer: Any, key: PRNGKeyArray, survey: Survey) -> Placed:
        def drawn() -> Choices:
            return survey.choices(random_mounts(key, survey.room, survey.most))

        return Placed.among(survey.once("drawn", drawn), jnp.arange(placer.count))


@dataclass(frozen=True)
class Search(PlacementMethod):
    """A search of the tangent candidates. `plan_placement` gives it targets and thresholds too."""

    pick: Callable[[Choices, int], Array]

    def __call__(self, placer: Any, key: PRNGKeyArray, survey: Survey) -> Placed:
        search = partial(self.pick, survey.tangents, placer.count)
        return Placed.among(survey.tangents, survey.once((self.pick, placer.count), search))


class Optimal(PlacementMethod):
    """A swap search of all wall positions, from the full search's best."""

    needs = ("mounts",)

    def __call__(self, placer: Any, key: PRNGKeyArray, survey: Survey) -> Placed:
        count, mounts = placer.count, placer.mounts
        boundary = survey.once(("boundary", mounts), partial(_boundary, survey, mounts))
        starts: list[Any] = []
        if count > 1 and can_enumerate(survey.tangents, count):
            starts.append(FULL_SEARCH(placer, key, survey).picks)
        return Placed.among(boundary, local_optimum(boundary, count, starts))


class MaxRate(PlacementMethod):
    needs = ("radio",)

    def __call__(self, placer: Any, key: PRNGKeyArray, survey: Survey) -> Placed:
        drop = key, survey.room, placer.count, placer.radio, placer.snr_db
        options = {"users": placer.users, "user_height": placer.user_height}
        return Placed(max_rate_panels(*drop, panels=survey.panels, **options))


@dataclass(frozen=True)
class _OwnMethod(PlacementMethod):
    function: Own

    def __call__(self, placer: Any, key: PRNGKeyArray, survey: Survey) -> Placed:
        found = self.function(key, survey.room, placer.count)
        panels = values.instance("the method's result", found, Panels)
        if len(panels.mask) > placer.count:
            raise InputError(
                f"the method gave {len(panels.mask)} panels, but only {placer.count} were asked for"
            )
        return Placed(panels)


RANDOM, OPTIMAL, MAX_RATE = Random(), Optimal(), MaxRate()
GREEDY, FULL_SEARCH = Search(greedy), Search(full_search)


def method_of(choice: Any) -> PlacementMethod:
    """From a name or a function."""
    found = METHOD.find(choice)
    return _OwnMethod(found) if isinstance(found, Own) else found


def _boundary(survey: Survey, mounts: int) -> Choices:
    """The tangent candidates, under the same indices, and then even steps along the walls."""
    steps = lit(survey.room, even_mounts(survey.room, mounts))
    return survey.choices(concatenated(survey.tangents.candidates, steps), lit_mounts=True)
