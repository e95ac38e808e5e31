"""The best choice of candidates with a proof, by integer programming. Runs on the host."""

import math
import time
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from risjax.compute.programs import kernel
from risjax.geometry.raster import count_cells, union
from risjax.placement.search import Choices

# HiGHS looks at its clock only between steps, and on larger programs one step can take minutes.
_MOST_NONZEROS = 400_000


class Proof(NamedTuple):
    picks: np.ndarray
    bound: int
    """No choice of as many candidates lights more dark cells."""


def prove(choices: Choices, start: np.ndarray, seconds: float) -> Proof:
    """Improve on `start` if anything does, and bound what is possible in the time given.

    The program is maximum coverage, with one variable for each class of cells that the same
    candidates light. Its integer variables count the picks *up to* each candidate: a cell is lit
    from a few runs of neighbours, so that makes the constraints sparse and the branching balanced.
    """
    deadline = time.monotonic() + seconds
    gained, bound = map(int, _gain_and_bound(choices, start))
    if bound == gained or seconds <= 0:
        return Proof(start, bound)
    runs, sizes = _cell_classes(np.asarray(choices.views))
    if runs.nnz > _MOST_NONZEROS:
        return Proof(start, bound)
    classes, total = runs.shape
    each_pick = sparse.eye_array(total, total + classes) - sparse.eye_array(
        total, total + classes, k=-1
    )
    result = milp(
        np.append(np.zeros(total), -sizes),
        integrality=np.arange(total + classes) < total,
        bounds=Bounds(0, np.append(np.full(total, len(start)), np.ones(classes))),
        constraints=[
            LinearConstraint(sparse.hstack([runs, -sparse.eye_array(classes)]), lb=0),
            LinearConstraint(each_pick, 0, np.asarray(choices.candidates.mask, float)),
        ],
        options={"time_limit": max(deadline - time.monotonic(), 0.01), "mip_rel_gap": 0},
    )
    # Stopped by the clock, HiGHS may have neither a choice nor a bound.
    if result.x is not None:
        found = np.flatnonzero(np.diff(result.x[:total].round(), prepend=0)).astype(np.int32)
        found = np.pad(found, (0, len(start) - len(found)), constant_values=-1)
        gain = int(_gain_and_bound(choices, found)[0])
        if gain > gained:
            start, gained = found, gain
    dual = result.get("mip_dual_bound")
    if result.status in (0, 1) and dual is not None and np.isfinite(dual):
        bound = min(bound, math.floor(-dual + 0.01))
    return Proof(start, max(bound, gained))


@kernel()
def _gain_and_bound(choices: Choices, picks: Any) -> tuple[jax.Array, jax.Array]:
    """What `picks` light, and a quick bound on any choice of their number.

    A candidate adds less the more is lit. So nothing beats a set together with the largest
    additions to it, be that set empty or the picks; nor does anything beat all candidates.
    """

    def with_best_additions(lit: jax.Array) -> jax.Array:
        additions = count_cells(choices.views, lit[None]) - count_cells(lit)
        return count_cells(lit) + jax.lax.top_k(additions, min(len(picks), len(additions)))[0].sum()

    lit = choices.lit_by(picks)
    bounds = (
        with_best_additions(lit),
        with_best_additions(0 * lit),
        count_cells(union(choices.views)),
    )
    return count_cells(lit), jnp.min(jnp.stack(bounds))


def _cell_classes(views: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """For each class of cells: +1 at the end of each run of candidates that light it and -1 just
    before its start [classes, T], and its number of cells."""
    total, words = len(views), views.reshape(len(views), -1)
    blocks = np.array_split(words, -(-words.size // 2**17), axis=1)
    patterns = np.concatenate([_by_cell(block) for block in blocks])
    patterns = np.ascontiguousarray(patterns[patterns.any(axis=1)])
    _, first, sizes = np.unique(
        patterns.view(f"V{patterns.shape[1]}"), return_index=True, return_counts=True
    )

    def run_ends(rows: np.ndarray) -> sparse.csr_array:
        lights = np.unpackbits(patterns[rows], axis=1, count=total).view(np.int8)
        return sparse.csr_array(-np.diff(lights, append=np.int8(0)))

    runs = sparse.vstack([run_ends(rows) for rows in np.array_split(first, -(-len(first) // 2048))])
    return runs.astype(float), sizes


def _by_cell(words: np.ndarray) -> np.ndarray:
    """Bits [T, words] transposed, as bytes [cells, T / 8]. `packbits` is far slower."""
    eights = np.pad(words, ((0, -len(words) % 8), (0, 0))).reshape(-1, 8, words.shape[1])
    planes = [
        sum((eights[:, i] >> bit & 0x01010101) << (7 - i) for i in range(8)) for bit in range(8)
    ]
    return np.ascontiguousarray(np.hstack(planes).view(np.uint8).T)
