"""Unions of candidates' maps. An accelerator forms them all at once, and a CPU in turn."""

import itertools
import operator
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int, UInt32

from risjax.compute.cpu import on_cpu
from risjax.geometry.raster import count_bits, union
from risjax.placement import subsets_in_turn

_BLOCKS = 16  # more waste less work, but each is a kernel to compile and to launch


def joined(views: UInt32[Array, "T words rows"], picks: Int[Array, " J"]) -> Array:
    """The cells in any picked view. A pick of -1 is none."""
    if on_cpu():
        return subsets_in_turn.joined(views, picks)
    return union(jnp.where(picks[:, None, None] >= 0, views[picks], 0))


def cells_in_each(views: UInt32[Array, "T words rows"], present: Bool[Array, " T"]) -> Array:
    """[T]; an absent view has none."""
    if on_cpu():
        return subsets_in_turn.cells_in_each(views, present)
    return count_bits(views) * present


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
        return subsets_in_turn.best_addition(views, sizes, free, lit, most)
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
        return subsets_in_turn.best_of(views, present, subsets)
    return jnp.asarray(subsets)[jnp.argmax(_all_gains(views, subsets))]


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
