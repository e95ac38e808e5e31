"""How the set network learns: to rank subsets of the candidates as their true gains do."""

import itertools
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, PRNGKeyArray

from risjax.compute.algebra import matmul
from risjax.compute.batching import each
from risjax.geometry.raster import count_cells, union
from risjax.geometry.room import Room
from risjax.geometry.sampling import random_room
from risjax.learning.features import Features, describe
from risjax.learning.networks import initial_params
from risjax.learning.recipe import LEARNED_OBSTACLES, Recipe
from risjax.learning.sets import SetNetwork
from risjax.placement.candidates import tangent_candidates
from risjax.placement.search import make_choices

_RECIPE = Recipe("learned")
_LEARNING_RATE = 0.01
_TEMPERATURE = 0.02  # of coverage, in the soft targets
_SIZE_WEIGHTS = (0.5, 1.0, 0.25, 0.25)  # in the loss, of subsets of one to four candidates
_CROWDED_EVERY = 8  # steps


class _Minibatch(NamedTuple):
    rooms: int
    fewest: int  # obstacles
    most: int
    candidates: int  # that are kept; few rooms have more


_USUAL, _CROWDED = _Minibatch(32, 2, 5, 8), _Minibatch(16, 6, LEARNED_OBSTACLES, 11)


@dataclass(frozen=True)
class Imitation:
    """As in `QLearning`, parameters have a leading axis of networks: here there is one."""

    @property
    def optimizer(self) -> optax.GradientTransformation:
        def matrices(params: Any) -> Any:
            axes = optax.contrib.MuonDimensionNumbers(reduction_axis=2, output_axis=1)
            return jax.tree.map(lambda x: axes if x.ndim == 3 else None, params)

        return optax.contrib.muon(
            _LEARNING_RATE, weight_decay=0.01, muon_weight_dimension_numbers=matrices
        )

    def pace(self, share: Array) -> Array:
        """The factor on the learning rate: a short rise, then a straight fall to zero."""
        return jnp.minimum(100 * share + 0.01, 1 - share).astype(jnp.float32)

    def initial(self, key: PRNGKeyArray) -> Any:
        return jax.tree.map(lambda x: x[None], initial_params(_RECIPE, key))

    def gradient(self, params: Any, key: PRNGKeyArray, step: Array) -> tuple[Any, Array]:
        """Of the loss in new rooms. Also gives the mean coverage [1] of the best-ranked pairs."""
        crowded, usual = (jax.grad(partial(_loss, m), has_aux=True) for m in (_CROWDED, _USUAL))
        return jax.lax.cond(step % _CROWDED_EVERY == 1, crowded, usual, params, key)


def mixed_room(key: PRNGKeyArray, fewest: int, most: int) -> Room:
    """A random room of circles, walls or both. Half of them have the `most` obstacles."""
    room_key, mix_key = jax.random.split(key)
    room = random_room(room_key, circles=most, walls=most)
    draws = jax.random.uniform(mix_key, (most + 2,), jnp.float32)
    present = jnp.arange(most) < fewest + jnp.floor(2 * draws[0] * (most - fewest))
    is_wall = draws[2:] < 3.5 * draws[1] - 1  # 29% circles only, 43% walls only
    return room.replace(circle_mask=present & ~is_wall, wall_mask=present & is_wall)


def _subsets(candidates: int) -> np.ndarray:
    """[M, 4] all singles and pairs, and an even sample of larger sets. Members repeat to fill."""
    rows = []
    for size in range(1, 5):
        every = list(itertools.combinations(range(candidates), size))
        rows += [(4 * row)[:4] for row in every[:: 1 if size < 3 else len(every) // 14]]
    return np.array(rows, np.int32)


def _lesson(batch: _Minibatch, key: PRNGKeyArray) -> tuple[Features, Float[Array, " M"], Array]:
    """A room's features, the coverage of each of the `_subsets`, and that without panels."""
    room = mixed_room(key, batch.fewest, batch.most)
    candidates = jax.tree.map(lambda x: x[: batch.candidates], tangent_candidates(room))
    choices = make_choices(room, candidates, grid=_RECIPE.grid)
    gains = each(lambda s: count_cells(union(choices.views[s])), _subsets(batch.candidates))
    share = choices.lighting.share
    return describe(room, candidates, batch.most), share(gains), share()


def _loss(batch: _Minibatch, params: Any, key: PRNGKeyArray) -> tuple[Array, Array]:
    keys = jax.random.split(key, batch.rooms)
    features, covered, direct = jax.vmap(partial(_lesson, batch), out_axes=-1)(keys)
    outlook: Any = SetNetwork().apply(jax.tree.map(lambda x: x[0], params), features)
    members = (_subsets(batch.candidates)[:, :, None] == np.arange(batch.candidates)).any(axis=1)
    dark = jnp.exp(matmul(members.astype(np.float32), outlook.misses).swapaxes(0, 1))
    guess = jnp.sum((1 - dark) * outlook.worth[None], axis=1) / _TEMPERATURE  # [M, rooms]
    truth = (covered - direct[None]) / _TEMPERATURE

    by_size = (members.sum(axis=1)[None] == np.arange(1, 5)[:, None])[:, :, None]
    logits, targets = (jnp.where(by_size, x[None], -1e4) for x in (guess, truth))
    ranking = optax.softmax_cross_entropy(logits, jax.nn.softmax(targets, axis=1), axis=1)
    loss = matmul(ranking.mean(axis=1), jnp.array(_SIZE_WEIGHTS, jnp.float32))
    loss += optax.huber_loss(guess, truth).mean() / 2
    return loss, jnp.take_along_axis(covered, logits[1].argmax(axis=0)[None], axis=0).mean(axis=1)
