"""Searches for the candidates that together light the most floor.

Each search takes `Choices` and a count, and gives that many indices into the candidates. An index
of -1 is an absent panel: there were fewer candidates than panels.
"""

import math
from collections.abc import Callable, Sequence
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, UInt32

from risjax import limits
from risjax.checks.values import GridSize
from risjax.compute import loops
from risjax.compute.batching import by_batches, each
from risjax.compute.cpu import at_once
from risjax.compute.programs import kernel
from risjax.errors import InputError
from risjax.geometry.coverage import Lighting, lighting, mount_views, panel_views
from risjax.geometry.raster import GRID, count_cells, make_grid
from risjax.geometry.room import Panels, Room
from risjax.geometry.zones import by_weight
from risjax.placement.subsets import best_addition, best_subset, cells_in_each, joined

_WORDS_A_BATCH = 2**15  # of candidates' maps, so that a batch stays in the cache
_VIEWERS_A_BATCH = 512

_Filler = Callable[[Array, Array], tuple[Array, Array]]


class Choices(NamedTuple):
    """Candidates with what each would add to a room's coverage."""

    candidates: Panels
    views: UInt32[Array, "T words rows"]
    """The dark cells that each candidate lights."""
    lighting: Lighting

    def lit_by(self, picks: Int[Array, " J"]) -> Array:
        """The dark cells that the picked candidates light."""
        if not len(self.views) or not len(picks):
            return jnp.zeros_like(self.lighting.dark)
        return joined(self.views, jnp.asarray(picks))

    @jax.jit
    def coverage(self, picks: Int[Array, " J"]) -> Float[Array, ""]:
        return self.lighting.share(count_cells(self.lit_by(picks)))


@kernel("grid", "lit_mounts")
def make_choices(
    room: Room,
    candidates: Panels,
    *,
    panels: Panels | None = None,
    grid: GridSize = GRID,
    lit_mounts: bool = False,
) -> Choices:
    """What each candidate adds to the base stations and to the `panels` that already hang.

    `lit_mounts` promises that the candidates are lit places on walls, as tangent candidates are.
    """
    light = lighting(room, make_grid(room, grid), panels)
    return choices_for(light, room, candidates, grid, lit_mounts=lit_mounts)


def choices_for(
    light: Lighting, room: Room, candidates: Panels, grid: GridSize, *, lit_mounts: bool
) -> Choices:
    """What each candidate adds to `light`."""
    look = mount_views if lit_mounts else panel_views
    require_space(len(candidates.mask), 4 * light.dark.size * len(candidates.mask))

    def views(some: Panels) -> Array:
        return look(room, make_grid(room, grid), some, light.dark)

    # Of a panel with a width, every spot has a map for a while.
    batch = max(1, _WORDS_A_BATCH // light.dark.size) if room.panel_width else _VIEWERS_A_BATCH
    return weighed(
        room, grid, Choices(candidates, by_batches(views, candidates, at_once(batch)), light)
    )


def weighed(room: Room, grid: GridSize, choices: Choices) -> Choices:
    """For a room with zones: with as many copies of each cell as its weight asks for."""
    if room.zones is None:
        return choices
    return Choices(choices.candidates, *_by_weight(room, grid, choices.views, choices.lighting))


@kernel("grid")
def _by_weight(room: Room, grid: GridSize, views: Array, light: Lighting) -> Any:
    return by_weight(room, make_grid(room, grid), light.free, (views, light))


def require_space(candidates: int, size: int) -> None:
    """Refuse maps of too many bytes."""
    if size > limits.VIEW_BYTES:
        raise InputError(
            f"{candidates:,} candidates on this grid need over {limits.VIEW_BYTES // 2**20} MB; "
            "use a coarser grid or a larger step"
        )


def greedy(choices: Choices, count: int) -> Int[Array, " J"]:
    """Take the candidate that adds most, `count` times."""
    picks = jnp.full(count, -1, jnp.int32)
    if not len(choices.views) or not count:
        return picks
    best_for = _slot_filler(choices)
    return loops.fori_loop(0, count, lambda slot, picks: best_for(picks, slot)[0], picks)


@kernel("count")
def full_search(choices: Choices, count: int) -> Int[Array, " J"]:
    """Try every subset; the first of the best wins. Absent candidates must come last."""
    total = len(choices.views)
    size = min(count, total)
    if not size:
        return jnp.full(count, -1, jnp.int32)
    require_enumerable(total, count, words=choices.lighting.dark.size)
    best = best_subset(choices.views, choices.candidates.mask, size)
    best = jnp.where(choices.candidates.mask[best], best, -1)
    return jnp.pad(best, (0, count - size), constant_values=-1)


def can_enumerate(choices: Choices, count: int, *, effort: float = 1.0) -> bool:
    """Whether `full_search` stays within the share `effort` of its limit on work."""
    return _is_enumerable(len(choices.views), count, choices.lighting.dark.size / effort)


def require_enumerable(total: int, count: int, *, words: int) -> None:
    if not _is_enumerable(total, count, words):
        raise InputError(
            f"a full search for {count} panels among {total} candidates would try "
            f"{Decimal(math.comb(total, count)):.2g} subsets, too many for this grid; "
            "use the method 'greedy' or 'optimal'"
        )


def _is_enumerable(total: int, count: int, words: float) -> bool:
    return math.comb(total, min(count, total)) <= min(limits.SUBSETS, limits.SEARCH_WORDS / words)


def local_optimum(choices: Choices, count: int, starts: Sequence[Array] = ()) -> Int[Array, " J"]:
    """The best of the swap searches from the greedy choice and from each of `starts`."""
    if count <= 1 or not len(choices.views):
        return greedy(choices, count)
    origins = jnp.stack([jnp.full(count, -1, jnp.int32), *starts])
    picks, gains = each(partial(_swap_search, _slot_filler(choices)), origins)
    return picks[jnp.argmax(gains)]


def one_by_one(
    values: Callable[[Array], Array], present: Array, count: int, size: Any = None
) -> Int[Array, " J"]:
    """For any `values` of sets [T, J]: add the panels greedily, and then move each once more.

    Only the first `size` are placed, which may be traced.
    """
    size, places = count if size is None else size, jnp.arange(len(present))

    def move(turn: Array, picks: Array) -> Array:
        is_moving = jnp.arange(count) == turn % size
        sets = jnp.where(is_moving[None], places[:, None], picks[None])
        found = jnp.where(present, values(sets), -jnp.inf)
        return jnp.where(is_moving, jnp.where(found.max() > -jnp.inf, found.argmax(), -1), picks)

    turns = size + size * (size > 1)
    return loops.fori_loop(0, turns, move, jnp.full(count, -1, places.dtype))


def _swap_search(best_for: _Filler, start: Int[Array, " J"]) -> tuple[Array, Array]:
    """Move one panel at a time to its best place, until none gains. Never ends below `start`.

    From absent panels, its first round is the greedy choice.
    """

    def move(state: tuple[Array, ...]) -> tuple[Array, ...]:
        picks, best, slot, settled = state
        moved, gain = best_for(picks, slot)
        settled = jnp.where(gain > best, 1, settled + 1)
        return moved, jnp.maximum(gain, best), (slot + 1) % len(start), settled

    state: tuple[Array, ...] = start, jnp.int32(-1), jnp.int32(0), jnp.int32(0)
    picks, gain, *_ = loops.while_loop(lambda state: state[-1] < len(start), move, state)
    return picks, gain


def _slot_filler(choices: Choices) -> _Filler:
    """From picks and a slot to those with the best free candidate there, and the cells that all
    then light. With no candidate left, both the pick and the count are -1."""
    views, present = choices.views, jnp.asarray(choices.candidates.mask)
    sizes, dark = cells_in_each(views, present), count_cells(choices.lighting.dark)

    def best_for(picks: Array, slot: Array) -> tuple[Array, Array]:
        here = jnp.arange(len(picks)) == slot
        others = jnp.where(here, -1, picks)
        taken = (jnp.arange(len(views))[:, None] == others[None]).any(axis=1)
        best, gain = best_addition(views, sizes, present & ~taken, choices.lit_by(others), dark)
        return jnp.where(here, best, picks), gain

    return best_for
