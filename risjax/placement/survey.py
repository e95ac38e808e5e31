"""What placement methods need to know of one room, each part worked out once and on demand."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from risjax.checks.values import GridSize
from risjax.compute.batching import each
from risjax.geometry.coverage import Lighting, lighting
from risjax.geometry.raster import make_grid
from risjax.geometry.room import Panels, Room, take_panels
from risjax.placement.candidates import tangent_candidates
from risjax.placement.search import Choices, choices_for


class Placed(NamedTuple):
    panels: Panels
    choices: Choices | None = None
    """What they were picked from, so that their coverage needs no second look."""
    picks: Int[Array, " J"] | None = None

    @staticmethod
    def among(choices: Choices, picks: Int[Array, " J"]) -> "Placed":
        return Placed(take_panels(choices.candidates, picks), choices, picks)


class Survey:
    """Of a room with the `panels` that it has, for methods that add up to `most` more."""

    def __init__(self, room: Room, panels: Panels | None, grid: GridSize, most: int) -> None:
        self.room, self.panels, self.grid, self.most = room, panels, grid, most
        self._known: dict[Any, Any] = {}

    def once(self, name: Any, work: Callable[[], Any]) -> Any:
        """`work()`, unless another method has done it under this name."""
        if name not in self._known:
            self._known[name] = work()
        return self._known[name]

    @cached_property
    def lighting(self) -> Lighting:
        return lighting(self.room, make_grid(self.room, self.grid), self.panels)

    @cached_property
    def tangents(self) -> Choices:
        return self.choices(tangent_candidates(self.room), lit_mounts=True)

    def choices(self, candidates: Panels, *, lit_mounts: bool = False) -> Choices:
        return choices_for(self.lighting, self.room, candidates, self.grid, lit_mounts=lit_mounts)

    def coverages(self, placements: Sequence[Placed]) -> Float[Array, " placements"]:
        """Picks among the same choices are counted in one loop, which compiles sooner."""
        chosen: list[Any] = [
            (self.choices(panels), jnp.arange(len(panels.mask)))
            if picks is None
            else (among, picks)
            for panels, among, picks in placements
        ]
        shares: dict[int, Array] = {}
        for first, (choices, _) in enumerate(chosen):
            if first not in shares:
                group = {i: picks for i, (among, picks) in enumerate(chosen) if among is choices}
                padded = [
                    jnp.pad(p, (0, self.most - len(p)), constant_values=-1) for p in group.values()
                ]
                shares |= zip(group, each(choices.coverage, jnp.stack(padded)), strict=True)
        return jnp.stack([shares[i] for i in range(len(placements))])
