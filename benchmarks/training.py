"""Training steps of the paper's network, rewards included, against a Python loop."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from benchmarks.baselines import numpy_training
from benchmarks.baselines.numpy_coverage import GRID
from benchmarks.harness import compare, measure, require_agreement
from risjax.geometry.sampling import random_room
from risjax.learning.qlearning import MINIBATCH, QLearning
from risjax.learning.recipe import Recipe
from risjax.learning.training import start, train, training_key

RECIPE = Recipe("unsupervised", obstacles="walls", count=5, panels=2, grid=GRID)
STEPS, BASELINE_STEPS, CHECKED_STEPS = 1000, 50, 5


def run() -> list[dict[str, Any]]:
    key = training_key(0)
    params = jax.tree.map(lambda x: x[0], jax.jit(partial(start, QLearning((RECIPE,))))(key).params)
    ours = measure(lambda: train(RECIPE, steps=STEPS), items=STEPS)
    theirs = measure(
        lambda: numpy_training.train(params, numpy_training.random_minibatches(BASELINE_STEPS)),
        items=BASELINE_STEPS,
    )

    # In the same rooms, both must make the same picks as they learn, and get the same rewards.
    same = (jax.device_get(_minibatch(key, step)) for step in range(CHECKED_STEPS))
    covered = numpy_training.train(params, same)[1].mean()
    require_agreement(train(RECIPE, steps=CHECKED_STEPS)[0].coverage, [covered], tolerance=0.002)
    work = "Training step of the paper's network, 5 walls, 128 × 128"
    return [compare(work, "Python loop, NumPy rewards", ours, theirs, target=20)]


@jax.jit
def _minibatch(key: jax.Array, step: int) -> tuple[jax.Array, jax.Array]:
    """What `QLearning.gradient` draws in this step."""
    room_key, action_key = jax.random.split(jax.random.fold_in(key, step))
    rooms = jax.vmap(partial(random_room, walls=RECIPE.count))(
        jax.random.split(room_key, MINIBATCH)
    )
    draws = jax.random.uniform(action_key, (MINIBATCH, 1 + RECIPE.outputs), jnp.float32)
    return rooms.walls.reshape(MINIBATCH, -1, 4), draws
