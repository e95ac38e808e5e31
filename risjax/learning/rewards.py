"""How the value network learns: from the rewards of sets round the one that it would choose."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, PRNGKeyArray

from risjax.channels.system import resolve
from risjax.checks.user_functions import Own
from risjax.compute.batching import each
from risjax.errors import InputError
from risjax.geometry.coverage import coverage
from risjax.geometry.families import drawn
from risjax.geometry.room import Panels, Room, take_panels
from risjax.geometry.sampling import random_users
from risjax.learning.imitation import Imitation, mixed_room
from risjax.learning.networks import initial_params
from risjax.learning.recipe import Recipe
from risjax.learning.values import ValueNetwork, Views, best_set, lit_places, views_of
from risjax.placement.rate_surrogate import (
    DESIGN_SNR_DB,
    Drops,
    direct_snr,
    estimated_rate,
    route_gains,
)
from risjax.radio.radio import Radio

_ROOMS, _STRAYS, _DROPS = 4, 8, 32  # of each size in a minibatch; random sets; of the rate
_OBSTACLES = 2, 6  # the fewest and the most in the paper's rooms
_LEARNING_RATE = 0.01
_SHARPNESS = 3.0  # of the soft targets, over the rewards' spread


@dataclass(frozen=True)
class RewardLearning(Imitation):
    """It takes the set network's pace. A user's family and reward are `Own`, and so hashable."""

    recipe: Recipe
    family: Any = None
    reward: str | Own = "rate"

    @property
    def optimizer(self) -> optax.GradientTransformation:
        return optax.chain(optax.clip_by_global_norm(1.0), optax.adam(_LEARNING_RATE))

    def initial(self, key: PRNGKeyArray) -> Any:
        return jax.tree.map(lambda x: x[None], initial_params(self.recipe, key))

    def gradient(self, params: Any, key: PRNGKeyArray, step: Array) -> tuple[Any, Array]:
        """Of the loss in new rooms. Also gives the mean reward [1] of the network's own choice."""
        own = jax.tree.map(lambda x: x[0], params)
        usual = self.recipe.panels
        sizes = [usual] * 2 * _ROOMS + [*range(1, self.recipe.most + 1)] * 2
        lessons = jax.random.split(key, len(sizes)), jnp.array(sizes)
        views, sets, rewards = each(lambda x: self._lesson(own, *x), lessons)
        gradient = jax.grad(self._loss)(own, views, sets, rewards)
        return jax.tree.map(lambda x: x[None], gradient), rewards[: 2 * _ROOMS, 0].mean()[None]

    def draw(self, key: PRNGKeyArray) -> Room:
        return mixed_room(key, *_OBSTACLES) if self.family is None else drawn(self.family, key)

    def rewarded(self, key: PRNGKeyArray, room: Room, panels: Panels) -> Float[Array, ""]:
        if self.reward == "coverage":
            return coverage(room, panels, grid=self.recipe.grid)
        if not callable(self.reward):
            return _rate(key, room, panels)
        if (reward := jnp.asarray(self.reward(key, room, panels), jnp.float32)).ndim:
            raise InputError(f"the reward has shape {list(reward.shape)}, but must be one number")
        return reward

    def _lesson(self, params: Any, key: PRNGKeyArray, size: Array) -> tuple[Views, Array, Array]:
        """The network's choice first, then with its last member moved, and then random sets."""
        room_key, stray_key, reward_key = jax.random.split(key, 3)
        room, most = self.draw(room_key), self.recipe.most
        places = lit_places(room, self.recipe.outputs)
        views, slots = views_of(room, places), jnp.arange(most)[None]
        draws = jax.random.uniform(stray_key, (len(places.mask) + _STRAYS, len(places.mask)))
        strays = jax.lax.top_k(draws * places.mask[None], most)[1]
        chosen = best_set(ValueNetwork(most), params, views, most, size)[None]
        moves = jnp.where(slots == size - 1, jnp.arange(len(places.mask))[:, None], chosen)
        is_new = (moves == moves[:, size - 1, None]).sum(axis=1) == 1
        moves = jnp.where((is_new & places.mask)[:, None], moves, strays[_STRAYS:])
        sets = jnp.concatenate([chosen, moves, strays[:_STRAYS]])
        sets = jnp.where((slots < size) & places.mask[sets], sets, -1)
        panels = jax.vmap(partial(take_panels, places))(sets)
        return views, sets, jax.vmap(partial(self.rewarded, reward_key, room))(panels)

    def _loss(self, params: Any, views: Views, sets: Array, rewards: Array) -> Array:
        """Only differences within a room count, in units of their spread."""
        values: Any = jax.vmap(partial(ValueNetwork(self.recipe.most).apply, params))(views, sets)
        guess, truth = (x - x.mean(axis=1, keepdims=True) for x in (values, rewards))
        truth /= truth.std() + 1e-20
        best = jax.nn.softmax(_SHARPNESS * truth)
        ranking = optax.softmax_cross_entropy(_SHARPNESS * guess, best)
        return ranking.mean() / _SHARPNESS + optax.huber_loss(guess, truth).mean()


def _rate(key: PRNGKeyArray, room: Room, panels: Panels) -> Float[Array, ""]:
    """The estimate by which `max-rate` compares places, for the paper's radio."""
    if len(room.stations) > 1 or room.zones is not None:
        raise InputError("the reward 'rate' knows one base station and no zones; give your own")
    radio = Radio(channel="paper")
    users = random_users(key, room, _DROPS * radio.chains).reshape(_DROPS, radio.chains, 3)
    drops = Drops(room, resolve(radio), DESIGN_SNR_DB, users)
    return estimated_rate(drops, direct_snr(drops), route_gains(drops, panels))
