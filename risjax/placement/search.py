"""Searches for the candidates that together light the most floor.

Each search takes `Choices` and a count, and gives that many indices into the candidates. An index
of -1 is an absent panel: there were fewer candidates than panels.
"""

import itertools
import math
import operator
from collections.abc import Sequence
from decimal import Decimal
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from risjax import limits
from risjax.checks.values import GridSize
from risjax.compute.batching import by_batches, stored
from risjax.errors import InputError
from risjax.geometry.coverage import Lighting, lighting, mount_views, panel_views
from risjax.geometry.raster import GRID, count_cells, make_grid
from risjax.geometry.room import Panels, Room

_WORDS_A_BATCH = 2**15  # of candidates' maps, so that a batch stays in the cache
_UNROLLED_PAIRS = 12  # candidates; more would take too long to compile


class Choices(NamedTuple):
    """Candidates with what each would add to a room's coverage."""

    candidates: Panels
    views: UInt32[Array, "T words rows"]
    """The dark cells that each candidate lights."""
    lighting: Lighting

    def lit_by(self, picks: Int[Array, " J"]) -> Array:
        """The dark cells that the picked candidates light."""

        def add(cells: Array, pick: Array) -> tuple[Array, None]:
            return jnp.where(pick >= 0, cells | self.views[pick], cells), None

        nothing = jnp.zeros_like(self.lighting.dark)
        if not len(self.views):
            return nothing
        return stored(jax.lax.scan(add, nothing, stored(picks))[0])

    def coverage(self, picks: Int[Array, " J"]) -> Float[Array, ""]:
        return self.lighting.share(count_cells(self.lit_by(picks)))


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

    def views(some: Panels) -> Array:
        return stored(look(room, make_grid(room, grid), some) & light.dark[None])

    if 4 * light.dark.size * len(candidates.mask) > limits.VIEW_BYTES:
        raise InputError(
            f"{len(candidates.mask):,} candidates on this grid need over "
            f"{limits.VIEW_BYTES // 2**20} MB; use a coarser grid or a larger step"
        )
    batch = max(1, _WORDS_A_BATCH // light.dark.size)
    return Choices(candidates, by_batches(views, candidates, batch), light)


def greedy(choices: Choices, count: int) -> Int[Array, " J"]:
    """Take the candidate that adds most, `count` times."""
    picks = jnp.full(count, -1, jnp.int32)
    if not len(choices.views) or not count:
        return picks
    return jax.lax.fori_loop(0, count, lambda j, picks: _best_for_slot(choices, picks, j)[0], picks)


def full_search(choices: Choices, count: int) -> Int[Array, " J"]:
    """Try every subset; the first of the best wins. Absent candidates must come last."""
    total = len(choices.views)
    size = min(count, total)
    if not size:
        return jnp.full(count, -1, jnp.int32)
    require_enumerable(total, count, words=choices.lighting.dark.size)
    members = itertools.chain.from_iterable(itertools.combinations(range(total), size))
    subsets = np.fromiter(members, np.int32).reshape(-1, size)
    best = jnp.asarray(subsets)[jnp.argmax(_gains(choices.views, subsets))]
    best = jnp.where(choices.candidates.mask[best], best, -1)
    return jnp.pad(best, (0, count - size), constant_values=-1)


def _gains(views: Array, subsets: np.ndarray) -> Int[Array, " S"]:
    """The cells that each subset lights. The subsets are all those of one size, in order."""

    def gain(subset: Array) -> Array:
        members = [jax.lax.dynamic_index_in_dim(views, i, keepdims=False) for i in subset]
        return count_cells(reduce(operator.or_, members))

    total, size = len(views), subsets.shape[1]
    if size == 1:
        return count_cells(views)
    if size == 2 and total <= _UNROLLED_PAIRS:  # fixed slices are counted without being copied
        later = [count_cells(views[i : i + 1], views[i + 1 :]) for i in range(total - 1)]
        return jnp.concatenate(stored(later))
    return jax.lax.map(gain, subsets)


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
    picks, gains = jax.lax.map(lambda start: _swap_search(choices, start), origins)
    return picks[jnp.argmax(gains)]


def _swap_search(choices: Choices, start: Int[Array, " J"]) -> tuple[Array, Array]:
    """Move one panel at a time to its best place, until none gains. Never ends below `start`.

    From absent panels, its first round is the greedy choice.
    """

    def move(state: tuple[Array, ...]) -> tuple[Array, ...]:
        picks, best, slot, settled = state
        moved, gain = _best_for_slot(choices, picks, slot)
        settled = jnp.where(gain > best, 1, settled + 1)
        return moved, jnp.maximum(gain, best), (slot + 1) % len(start), settled

    state: tuple[Array, ...] = start, jnp.int32(-1), jnp.int32(0), jnp.int32(0)
    picks, gain, *_ = jax.lax.while_loop(lambda state: state[-1] < len(start), move, state)
    return picks, gain


def _best_for_slot(choices: Choices, picks: Array, slot: Array) -> tuple[Array, Array]:
    """`picks` with the best free candidate in `slot`, and the cells that all then light.

    With no candidate left, both the pick and the count are -1.
    """
    others = picks.at[slot].set(-1)
    gains = count_cells(choices.views, choices.lit_by(others)[None])
    taken = (jnp.arange(len(gains))[:, None] == others[None]).any(axis=1)
    gains = stored(jnp.where(choices.candidates.mask & ~taken, gains, -1))
    best = jnp.where(gains.max() >= 0, jnp.argmax(gains), -1).astype(jnp.int32)
    return picks.at[slot].set(best), gains.max()
