"""The unsupervised network's training step, driven from a Python loop with NumPy rewards.

The network and Adam are compiled, as any framework would have them. Rooms are rows of walls.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from benchmarks.baselines.numpy_coverage import CENTRE, SIDE, candidates, dark_cells, visible
from risjax.learning.paper import QNetwork
from risjax.learning.qlearning import EPSILON, LEARNING_RATE, MINIBATCH, REWARD_SCALE

WALLS, PANELS, DISCOUNT = 5, 2, 0.95
_OUTPUTS, _UNIT = 2 * WALLS, 2.5
_ADAM = optax.adam(LEARNING_RATE)
_values: Any = jax.jit(QNetwork(_OUTPUTS).apply)

Minibatch = tuple[np.ndarray, np.ndarray]
"""Walls [rooms, I, 4], and uniform draws [rooms, 1 + T] for exploring."""


def random_minibatches(steps: int) -> Iterator[Minibatch]:
    random = np.random.default_rng(0)
    for _ in range(steps):
        centre = random.uniform(0, SIDE, (MINIBATCH, WALLS, 2))
        angle = random.uniform(0, np.pi, (MINIBATCH, WALLS))
        half = random.uniform(1, 7.3, (MINIBATCH, WALLS, 1)) / 2
        half = half * np.stack([np.cos(angle), np.sin(angle)], axis=-1)
        walls = np.concatenate([centre - half, centre + half], axis=-1)
        yield walls, random.random((MINIBATCH, 1 + _OUTPUTS))


def train(params: Any, minibatches: Iterable[Minibatch]) -> tuple[Any, np.ndarray]:
    """The weights after these steps, and the mean coverage in each."""
    optimizer, curve = _ADAM.init(params), []
    for rooms, draws in minibatches:
        places = [candidates(walls) for walls in rooms]
        inputs = _inputs(rooms, places)
        values = np.asarray(_values(params, inputs))
        scores = np.where(draws[:, :1] < EPSILON, draws[:, 1:], values)
        taken, targets, covered = np.zeros_like(values), np.zeros(MINIBATCH, np.float32), 0.0
        for i, (walls, spots) in enumerate(zip(rooms, places, strict=True)):
            picks = np.argsort(-scores[i, : len(spots)], kind="stable")[:PANELS]
            direct, share = _coverages(walls, spots[picks])
            covered += share / MINIBATCH
            if len(picks):
                ahead = np.sort(values[i, : len(spots)])[-PANELS:].mean()
                taken[i, picks] = 1 / len(picks)
                targets[i] = REWARD_SCALE * (share - direct) + DISCOUNT * ahead
        params, optimizer = _update(params, optimizer, inputs, taken, targets)
        curve.append(covered)
    return params, np.array(curve)


def _coverages(walls: np.ndarray, panels: np.ndarray) -> tuple[float, float]:
    """Without the panels, and with them."""
    xs, ys, free = dark_cells(walls)
    direct = 1 - len(xs) / free
    for x, y in panels.tolist():
        still = ~visible(x, y, xs, ys, walls)
        xs, ys = xs[still], ys[still]
    return direct, 1 - len(xs) / free


def _inputs(rooms: np.ndarray, places: list[np.ndarray]) -> np.ndarray:
    padded = np.zeros((len(rooms), 1 + _OUTPUTS, 2))  # the base station is the origin
    for row, spots in zip(padded, places, strict=True):
        row[1 : 1 + len(spots)] = (spots - CENTRE) / _UNIT
    x, y = np.moveaxis(((rooms[..., :2] + rooms[..., 2:]) / 2 - CENTRE) / _UNIT, -1, 0)
    dx, dy = np.moveaxis(rooms[..., 2:] - rooms[..., :2], -1, 0)
    rows = np.stack([x, y, np.hypot(dx, dy) / _UNIT, np.arctan2(dy, dx) % np.pi - np.pi / 2], -1)
    rows = np.take_along_axis(rows, np.argsort(-np.arctan2(y - x, x + y))[..., None], axis=1)
    return np.hstack([part.reshape(len(rooms), -1) for part in (padded, rows)], dtype=np.float32)


@jax.jit
def _update(params: Any, optimizer: Any, inputs: Any, taken: Any, targets: Any) -> tuple[Any, Any]:
    def loss(params: Any) -> jax.Array:
        return jnp.mean((jnp.sum(_values(params, inputs) * taken, axis=1) - targets) ** 2)

    updates, optimizer = _ADAM.update(jax.grad(loss)(params), optimizer)
    return optax.apply_updates(params, updates), optimizer
