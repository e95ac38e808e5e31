"""What placement methods need to know of one room, each part worked out once and on demand."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Any

import jax.numpy as jnp
from jax.extend.core import get_opaque_trace_state
from jaxtyping import Array, Float, Int

from risjax.checks.values import GridSize
from risjax.compute.batching import each
from risjax.geometry.coverage import Lighting, lighting
from risjax.geometry.raster import make_grid
from risjax.geometry.room import Panels, Room, take_panels
from risjax.placement.candidates import tangent_candidates
from risjax.placement.search import Choices, choices_for


class Survey:
    """Of a room with the `panels` that it has, for methods that add up to `most` more."""

    def __init__(self, room: Room, panels: Panels | None, grid: GridSize, most: int) -> None:
        self.room, self.panels, self.grid, self.most = room, panels, grid, most
        self.trace = get_opaque_trace_state()
        self._known: dict[Any, Any] = {}
        self._taken: dict[int, tuple[Choices, Array, Panels]] = {}

    def once(self, work: Callable[..., Any], *arguments: Any) -> Any:
        """`work(*arguments)`, unless it was done for these very objects."""
        name = work, *(x if isinstance(x, int) else id(x) for x in arguments)
        if name not in self._known:
            self._known[name] = work(*arguments), arguments  # kept, so that their ids stay theirs
        return self._known[name][0]

    @cached_property
    def lighting(self) -> Lighting:
        return lighting(self.room, make_grid(self.room, self.grid), self.panels)

    @cached_property
    def tangents(self) -> Choices:
        return self.choices(tangent_candidates(self.room), lit_mounts=True)

    def choices(self, candidates: Panels, *, lit_mounts: bool = False) -> Choices:
        return choices_for(self.lighting, self.room, candidates, self.grid, lit_mounts=lit_mounts)

    def take(self, choices: Choices, picks: Int[Array, " J"]) -> Panels:
        """The picked candidates. `coverages` will not have to look from them again."""
        panels = take_panels(choices.candidates, picks)
        self._taken[id(panels)] = choices, picks, panels
        return panels

    def coverages(self, placements: Sequence[Panels]) -> Float[Array, " placements"]:
        """Picks among the same choices are counted in one loop, which compiles sooner."""
        chosen = [
            self._taken.get(id(panels)) or (self.choices(panels), jnp.arange(len(panels.mask)))
            for panels in placements
        ]
        shares: dict[int, Array] = {}
        for choices in {id(some[0]): some[0] for some in chosen}.values():
            group = {i: some[1] for i, some in enumerate(chosen) if some[0] is choices}
            padded = [
                jnp.pad(p, (0, self.most - len(p)), constant_values=-1) for p in group.values()
            ]
            shares |= zip(group, each(choices.coverage, jnp.stack(padded)), strict=True)
        return jnp.stack([shares[i] for i in range(len(placements))])


_OPEN: ContextVar[Survey | None] = ContextVar("survey", default=None)


@contextmanager
def surveying(room: Room, panels: Panels | None, grid: GridSize, most: int) -> Iterator[Survey]:
    """A survey, which a placer shares if a user's own method calls it for this very room."""
    survey, outer = Survey(room, panels, grid, most), _OPEN.get()
    same = outer and outer.room is room and outer.panels is panels and outer.grid == grid
    if outer and same and outer.trace == survey.trace and most <= outer.most:
        survey = outer
    token = _OPEN.set(survey)
    try:
        yield survey
    finally:
        _OPEN.reset(token)


def is_surveyed(room: Room) -> bool:
    """Whether a survey of this very room is open."""
    return (outer := _OPEN.get()) is not None and outer.room is room
