"""Unions of candidates' maps by branch and bound: one at a time, and only those that can win."""

import operator
from collections.abc import Callable
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from risjax.compute import loops
from risjax.compute.serial import Rows, map_true, room_by_room, row
from risjax.geometry.raster import count_bits


@room_by_room
def joined(views: Rows, picks: Array) -> Array:
    def add(cells: Array, pick: Array) -> tuple[Array, None]:
        return jnp.where(pick >= 0, cells | row(views, pick), cells), None

    return loops.scan(add, jnp.zeros(views.shape[1:], jnp.uint32), picks)[0]


@room_by_room
def cells_in_each(views: Rows, present: Array) -> Array:
    return map_true(
        lambda i: count_bits(row(views, i)), present, jnp.zeros(len(present), jnp.int32)
    )


@room_by_room
def best_addition(
    views: Rows, sizes: Array, free: Array, lit: Array, most: Array
) -> tuple[Array, Array]:
    already = count_bits(lit)

    def bound(index: Array) -> Array:
        return jnp.where(row(free, index), jnp.minimum(already + row(sizes, index), most), -1)

    return _first_best(len(free), bound, lambda index: row(views, index) | lit)


def best_of(views: Array, present: Array, subsets: np.ndarray) -> Array:
    return _best_in_turn(views, cells_in_each(views, present), present, jnp.asarray(subsets))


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
