"""The training loop: a pure function of a key, and the host code that feeds it in stretches."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, PRNGKeyArray

from risjax import limits
from risjax.checks import values
from risjax.checks.calls import checked
from risjax.checks.user_functions import Own
from risjax.checks.values import Seed, instance, several
from risjax.compute import loops
from risjax.compute.programs import kernel, portable_fingerprint
from risjax.errors import InputError, require_choice, require_range
from risjax.geometry.families import Family
from risjax.geometry.room import Room
from risjax.learning.imitation import Imitation
from risjax.learning.networks import Network
from risjax.learning.pretrained import SHIPPED_PANELS
from risjax.learning.qlearning import QLearning
from risjax.learning.recipe import LEARNED_PANELS, PAPER_METHODS, Recipe
from risjax.learning.rewards import RewardLearning
from risjax.names import Progress
from risjax.placement.candidates import even_mounts

Learner = QLearning | Imitation

STRETCH = 100  # steps in one call of the compiled loop, and for one point of the learning curve
_AVERAGED = 0.05  # the weights that come out are a running mean over about this share of the steps
_TRAINING_STREAM = 2**31 - 1  # keeps the rooms of training apart from those of a sweep


def _reward(name: str, value: Any) -> str | Own:
    if not isinstance(value, str):
        return Own(values.function(name, value, 3), "reward")
    require_choice(name, value := values.choice(name, value), ("coverage", "rate"))
    return value


Reward = Annotated[str | Callable[..., Any], _reward]


class State(NamedTuple):
    params: Any
    optimizer: Any
    average: Any


class Trained(NamedTuple):
    """A trained network and its learning curve.

    Attributes:
        network: The weights.
        seed: The seed that it was trained with.
        steps: [P] the steps done at each point of the curve.
        coverage: [P] the mean coverage of its choices since the point before, in rooms that it had
            not yet seen. For "learned-rate" and "custom" it is the mean reward.
    """

    network: Network
    seed: int
    steps: np.ndarray
    coverage: np.ndarray


@checked()
def train(
    recipes: Annotated[
        Recipe | Sequence[Recipe], partial(several, rule=partial(instance, kind=Recipe))
    ],
    *,
    steps: int | None = None,
    seeds: Sequence[Seed] = (0,),
    checkpoint: str | Path | None = None,
    progress: Progress | None = None,
    family: Family | None = None,
    reward: Reward | None = None,
) -> list[Trained]:
    """Train one placement network for each seed and recipe, all in one compiled loop.

    Args:
        recipes: One `Recipe`, or several of the paper's that share obstacles, count, places and
            grid.
        steps: The number of minibatches; by default `Recipe.steps`. The shipped networks had
            `Recipe.plateau_steps`.
        seeds: Each fixes the first weights and the rooms. They run under `vmap`.
        checkpoint: A folder from which a stopped run goes on, to the same weights.
        progress: Called with (label, work done, work in all), as `progress_bar` expects.
        family: The rooms of a "custom" network, as a `RoomFamily`, one `Room`, or any object with a
            method `draw(key) -> Room`. By default they are the paper's, with mixed obstacles.
        reward: What a "custom" network raises. It is "coverage", which is the default, "rate" for
            the paper's sum rate, or your own JAX function `f(key, room, panels) -> number`. It may
            be noisy and needs no gradient. Some of the panels may be absent.

    Returns:
        A `Trained` for each network, listed seed by seed.
    """
    recipes = (recipes,) if isinstance(recipes, Recipe) else tuple(recipes)
    require_range("recipes times seeds", len(recipes) * len(seeds), 1, limits.NETWORKS_AT_ONCE)
    learner = make_learner(recipes, family, reward)
    steps = recipes[0].steps if steps is None else steps
    require_range("steps", steps, 1, limits.TRAINING_STEPS)
    cells = len(seeds) * (recipes[0].outputs + len(recipes)) * recipes[0].grid ** 2
    if cells > limits.TRAINING_CELLS:
        raise InputError("seeds times candidates times cells is too large; lower one of them")
    keys = jnp.stack([training_key(seed) for seed in seeds])
    begin = partial(_begin, learner)
    ends = np.append(np.arange(STRETCH, steps, STRETCH), steps)
    curve = np.zeros((len(ends), len(seeds), len(recipes)), np.float32)
    done, state = 0, None

    def begins_alike(tolerance: float) -> bool:
        if not done:
            return False
        again = go_on(learner, begin(keys), keys, np.arange(ends[0], dtype=np.int32), steps)[1]
        return np.allclose(again, curve[0], rtol=tolerance, atol=0)

    with ExitStack() as stack:
        if checkpoint is not None:  # Orbax is slow to import
            from risjax.learning.checkpoints import OWN_FUNCTIONS, TEXT, open_checkpoints

            settings = {"recipes": list(map(dataclasses.asdict, recipes)), "steps": int(steps)}
            settings["seeds"] = list(map(int, seeds))
            if recipes[0].method == "custom":
                settings[OWN_FUNCTIONS] = TEXT + _digest(learner)
            folder = stack.enter_context(open_checkpoints(Path(checkpoint), settings))
            if done := folder.latest_step():
                state, curve = folder.restore(done, (jax.eval_shape(begin, keys), curve))
            folder.require_same_functions(begins_alike)
        if state is None:
            state = begin(keys)
        for point in np.flatnonzero(ends > done):
            if progress:
                progress(_label(recipes), done, steps)
            end = int(ends[point])
            indices = np.arange(done, end, dtype=np.int32)
            state, curve[point] = go_on(learner, state, keys, indices, steps)
            if not np.isfinite(curve[point]).all() or not _is_finite(state):
                raise InputError(f"your reward or family gave NaN or infinity before step {end}")
            done = end
            if checkpoint is not None:
                folder.save(done, (state, curve), force=done == steps)
    if progress:
        progress(_label(recipes), steps, steps)

    def result(s: int, n: int) -> Trained:
        params = jax.tree.map(lambda x: jnp.asarray(np.asarray(x)[s, n]), state.average)
        network = Network(params, recipes[n], recipes[n].command(steps, seeds[s]))
        return Trained(network, seeds[s], ends, curve[:, s, n])

    return [result(s, n) for s in range(len(seeds)) for n in range(len(recipes))]


def retrain(
    obstacles: str | None = None,
    count: int = 5,
    *,
    scale: float = 1.0,
    seed: int = 0,
    progress: Progress | None = None,
) -> dict[tuple[str, int], Network]:
    """Shipped networks anew, by (method, panels), with `scale` times their steps.

    These are the paper's eight for `count` of these `obstacles`, or without `obstacles` the one
    `learned` network, under each number of panels.
    """
    if obstacles is None:
        recipes = [Recipe("learned")]
    else:
        cases = itertools.product(PAPER_METHODS, SHIPPED_PANELS)
        recipes = [Recipe(m, obstacles=obstacles, count=count, panels=j) for m, j in cases]
    require_range("scale", scale, 0, 1000)
    steps = max(1, round(scale * recipes[0].plateau_steps))
    networks = [run.network for run in train(recipes, steps=steps, seeds=[seed], progress=progress)]
    if obstacles is None:
        return {("learned", j): networks[0] for j in range(1, LEARNED_PANELS + 1)}
    return {(network.recipe.method, network.recipe.panels): network for network in networks}


def training_key(seed: int) -> PRNGKeyArray:
    return jax.random.fold_in(jax.random.key(np.uint32(seed)), _TRAINING_STREAM)


def make_learner(recipes: tuple[Recipe, ...], family: Any = None, reward: Any = None) -> Learner:
    if len(recipes) == 1 and recipes[0].method == "custom":
        if isinstance(room := family, Room):
            family = Own(lambda _: room, "family")
        return RewardLearning(recipes[0], family, reward or "coverage")
    if family is not None or reward is not None:
        raise InputError("a family or a reward of your own needs the one recipe Recipe('custom')")
    if recipes == (Recipe("learned-rate"),):
        return RewardLearning(recipes[0])
    if recipes == (Recipe("learned"),):
        return Imitation()
    rooms = {(r.obstacles, r.count, r.places, r.grid) for r in recipes}
    if len(rooms) > 1 or any(r.method not in PAPER_METHODS for r in recipes):
        raise InputError(
            "only the paper's networks for the same obstacles, count, places and grid can train "
            "together; train the others one by one"
        )
    return QLearning(recipes)


def start(learner: Learner, key: PRNGKeyArray) -> State:
    params = learner.initial(jax.random.fold_in(key, _TRAINING_STREAM))
    return State(params, learner.optimizer.init(params), params)


def advance(
    learner: Learner, state: State, key: PRNGKeyArray, indices: Array, steps: Array
) -> tuple[State, Array]:
    """Take the steps with these `indices`, of `steps` in all. Gives their mean coverage [N].

    Rooms, rewards and updates are all inside the one `scan`, and a step depends only on its index.
    """

    def step(state: State, index: Array) -> tuple[State, Array]:
        gradient, covered = learner.gradient(state.params, jax.random.fold_in(key, index), index)
        updates, optimizer = learner.optimizer.update(gradient, state.optimizer, state.params)
        pace = learner.pace(index / steps)
        params = jax.tree.map(lambda x, update: x + pace * update, state.params, updates)
        weight = 1 / (1 + _AVERAGED * index.astype(jnp.float32))
        average = optax.incremental_update(params, state.average, weight)
        return State(params, optimizer, average), covered

    state, covered = loops.scan(step, state, indices)
    return state, covered.mean(axis=0)


@kernel("learner")
def _begin(learner: Learner, keys: Array) -> State:
    """`start`, with a leading axis of seeds."""
    return jax.vmap(partial(start, learner))(keys)


@kernel("learner")
def go_on(learner: Learner, state: State, keys: Array, indices: Any, steps: Any) -> Any:
    """`advance`, with a leading axis of seeds."""
    one = partial(advance, learner, indices=indices, steps=steps)
    if len(keys) > 1:
        return jax.vmap(one)(state, keys)
    # On a CPU, a batch of one matrix product is slower than the product alone.
    return jax.tree.map(lambda x: x[None], one(*jax.tree.map(lambda x: x[0], (state, keys))))


def _is_finite(state: State) -> bool:
    return all(np.isfinite(np.asarray(x)).all() for x in jax.tree.leaves(state.params))


def _digest(learner: Any) -> str:
    """Of the rooms and the reward as programs, so that a changed one does not resume."""

    def lesson(key: PRNGKeyArray) -> Array:
        room = learner.draw(key)
        return learner.rewarded(key, room, even_mounts(room, learner.recipe.most))

    return portable_fingerprint(lesson, jax.random.key(0)) or ""


def _label(recipes: tuple[Recipe, ...]) -> str:
    first = recipes[0]
    if len(recipes) == 1:
        return f"Training {first.name}"
    return f"Training {len(recipes)} networks for {first.count} {first.obstacles}"
