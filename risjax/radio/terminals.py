"""All base stations, all users or all panels: the usual build, and those that differ from it."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from risjax.compute.batching import leading_size, vmapped
from risjax.radio.builds import PanelBuild

Build = TypeVar("Build")


class Terminals(NamedTuple, Generic[Build]):
    usual: Build
    """For a cell of a map, a random user, or a panel that is added."""
    own: tuple[Build, ...] = ()
    """Those of the first few."""

    def at(self, index: int) -> Build:
        return self.own[index] if index < len(self.own) else self.usual

    def first(self, count: int) -> list[Build]:
        return [self.at(index) for index in range(count)]

    def map(self, function: Callable[..., Any], *items: Any, mapper: Any = vmapped) -> Any:
        """`function(its build, *its items)` for each, stacked.

        Those that differ only in their numbers share one program, over which those are mapped.
        """
        builds = self.first(leading_size(items))
        if not self.own or len(builds) <= 1:
            return mapper(lambda one: function(self.at(0), *one), items)
        groups = defaultdict(list)
        for index, build in enumerate(builds):
            groups[jax.tree.structure(build)].append(index)

        def of_group(members: list[int]) -> Any:
            alike = jax.tree.map(lambda *x: jnp.array(x, float), *(builds[i] for i in members))
            theirs = jax.tree.map(lambda x: x[np.array(members)], items)
            return mapper(lambda one: function(*one), (alike, *theirs))

        places = np.argsort(np.concatenate([*groups.values()]))
        parts = map(of_group, groups.values())
        return jax.tree.map(lambda *x: jnp.concatenate(x)[places], *parts)


def common_panel(panels: Terminals[PanelBuild], count: int) -> PanelBuild:
    """A RIS whose elements hold those of each. In the channels, smaller ones are padded to it."""
    sizes = [own.elements for own in panels.first(count) if not own.is_fixed]
    across, up = map(max, zip(*sizes or [panels.usual.ris_elements], strict=True))
    return panels.usual.replace(kind="ris", elements=(across, up))


def settable(panels: Terminals[PanelBuild], count: int) -> Bool[np.ndarray, " J"]:
    """Which of so many are RISs."""
    return np.array([not own.is_fixed for own in panels.first(count)], bool)
