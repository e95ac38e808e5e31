"""Unions of candidates' maps: one after another on a CPU, and all at once on an accelerator."""

import itertools
import operator
from collections.abc import Callable
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, UInt32

from risjax.compute import loops
from risjax.compute.serial import Rows, map_true, room_by_room, row
from risjax.compute.styles import on_cpu
from risjax.geometry.raster import count_bits, union

_BLOCKS = 16  # more waste less work, but each is a kernel to compile and to launch


def joined(views: UInt32[Array, "T words rows"], picks: Int[Array, " J"]) -> Array:
    """The cells in any picked view. A pick of -1 is none."""
    if on_cpu():
        return _joined_in_turn(views, picks)
    return union(jnp.where(picks[:, None, None] >= 0, views[picks], 0))


def cells_in_each(views: UInt32[Array, "T words rows"], present: Bool[Array, " T"]) -> Array:
    """[T]; an absent view has none."""
    return _count_in_turn(views, present) if on_cpu() else count_bits(views) * present


def best_addition(
    views: UInt32[Array, "T words rows"],
    sizes: Int[Array, " T"],
    free: Bool[Array, " T"],
    lit: Array,
    most: Array,
) -> tuple[Array, Array]:
    """The first `free` view that holds most cells together with `lit`, and that number; or -1, -1.

    `sizes` are the `cells_in_each`, and no union holds more than `most`.
    """
    if on_cpu():
        return _add_in_turn(views, sizes, free, lit, most)
    gains = jnp.where(free, count_bits(views | lit[None]), -1)
    return jnp.where(gains.max() >= 0, jnp.argmax(gains), -1).astype(jnp.int32), gains.max()


def best_subset(
    views: UInt32[Array, "T words rows"], present: Bool[Array, " T"], size: int
) -> Int[Array, " size"]:
    """Of the subsets with most cells, the first in dictionary order. Absent views come last."""
    members = itertools.chain.from_iterable(itertools.combinations(range(len(views)), size))
    subsets = np.fromiter(members, np.int32).reshape(-1, size)
    if size == 1:
        return jnp.argmax(cells_in_each(views, present)).astype(jnp.int32)[None]
    if on_cpu():
        return _best_in_turn(views, cells_in_each(views, present), present, jnp.asarray(subsets))
    return jnp.asarray(subsets)[jnp.argmax(_all_gains(views, subsets))]


@room_by_room
def _joined_in_turn(views: Rows, picks: Array) -> Array:
    def add(cells: Array, pick: Array) -> tuple[Array, None]:
        return jnp.where(pick >= 0, cells | row(views, pick), cells), None

    return loops.scan(add, jnp.zeros(views.shape[1:], jnp.uint32), picks)[0]


@room_by_room
def _count_in_turn(views: Rows, present: Array) -> Array:
    return map_true(
        lambda i: count_bits(row(views, i)), present, jnp.zeros(len(present), jnp.int32)
    )


@room_by_room
def _add_in_turn(
    views: Rows, sizes: Array, free: Array, lit: Array, most: Array
) -> tuple[Array, Array]:
    already = count_bits(lit)

    def bound(index: Array) -> Array:
        return jnp.where(row(free, index), jnp.minimum(already + row(sizes, index), most), -1)

    return _first_best(len(free), bound, lambda index: row(views, index) | lit)


@room_by_room
def _best_in_turn(views: Rows, sizes: Array, present: Array, subsets: Array) -> Array:
    def bound(index: Array) -> Array:
        members = jnp.unstack(row(subsets, index))
        return jnp.where(row(present, members[-1]), sum(row(sizes, i) for i in members), -1)

    def cells(index: Array) -> Array:
        return reduce(operator.or_, [row(views, i) for i in jnp.unstack(row(subsets, index))])

    return row(subsets, jnp.maximum(_first_best(len(subsets), bound, cells)[0], 0))


def _first_best(
    total: int, bound: Callable[[Array], Array], cells: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """The index with most `cells`, and their number. A union holds no more than its parts apart,
    so with that `bound` most need not be counted."""

    def consider(index: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        def count() -> tuple[Array, Array]:
            gain = count_bits(cells(index))
            return jnp.where(gain > best[1], index, best[0]), jnp.maximum(gain, best[1])

        return jax.lax.cond(bound(index) > best[1], count, lambda: best)

    none = jnp.int32(-1)
    return loops.fori_loop(jnp.int32(0), jnp.int32(total), consider, (none, none))


def _all_gains(views: Array, subsets: np.ndarray) -> Int[Array, " S"]:
    """The cells in each subset, whose unions never reach memory.

    A subset is a head and a tail. With heads ordered by their last member and tails by their
    first, a block of heads meets only the tails from some point on.
    """
    half = subsets.shape[1] // 2
    heads, head_of = np.unique(subsets[:, half - 1 :: -1], axis=0, return_inverse=True)
    tails, tail_of = np.unique(subsets[:, half:], axis=0, return_inverse=True)
    in_heads, in_tails = (reduce(operator.or_, [views[i] for i in x.T]) for x in (heads, tails))
    height = max(-(-len(heads) // _BLOCKS), 16)
    gains: list[Array] = []
    places = np.zeros(len(subsets), np.int32)
    for top in range(0, len(heads), height):
        here = head_of // height == top // height
        left, before = tail_of[here].min(), sum(len(x) for x in gains)
        places[here] = before + (head_of[here] - top) * (len(tails) - left) + tail_of[here] - left
        gains.append(count_bits(in_heads[top : top + height, None] | in_tails[None, left:]).ravel())
    return jnp.concatenate(gains)[places]
