"""ε-greedy Q-learning of the paper's networks, with the settings of its Table I.

A state is a room, an action is a set of J candidates, and Q(state, action) is the mean of their
outputs. Several networks for the same rooms learn side by side from one stream of them: every
leaf of the parameters has a leading axis N, one entry for each recipe.
"""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int, PRNGKeyArray

from risjax.geometry.room import Panels, Room, take_panels
from risjax.geometry.sampling import random_room
from risjax.learning.networks import initial_params
from risjax.learning.paper import QNetwork, candidate_set, input_layer, top_picks
from risjax.learning.recipe import Recipe
from risjax.placement.search import full_search, make_choices

LEARNING_RATE = 0.001
EPSILON = 0.01
MINIBATCH = 32
REWARD_SCALE = 5.0  # brings the added coverage to about one, like the indicator


@dataclass(frozen=True)
class QLearning:
    """The recipes differ at most in method, panels, discount and next state."""

    recipes: tuple[Recipe, ...]

    @property
    def optimizer(self) -> optax.GradientTransformation:
        return optax.adam(LEARNING_RATE)

    def pace(self, share: Array) -> float:
        """The learning rate is constant."""
        return 1.0

    def initial(self, key: PRNGKeyArray) -> Any:
        """All start alike, so that what one learns does not depend on its company."""
        params = initial_params(self.recipes[0], key)
        return jax.tree.map(lambda x: jnp.stack([x] * len(self.recipes)), params)

    def gradient(self, params: Any, key: PRNGKeyArray, step: Array) -> tuple[Any, Array]:
        """Act in a minibatch of new rooms. Also gives the mean coverage [N] of the actions."""
        room_key, action_key = jax.random.split(key)
        rooms, candidates, inputs = jax.vmap(self._state)(jax.random.split(room_key, MINIBATCH))
        outputs = self.recipes[0].outputs
        network: Any = jax.vmap(QNetwork(outputs).apply, (0, None))
        values, backward = jax.vjp(lambda p: network(p, inputs), params)  # [N, rooms, T]

        draws = jax.random.uniform(action_key, (1, MINIBATCH, 1 + outputs), jnp.float32)
        explored = jnp.where(draws[..., :1] < EPSILON, draws[..., 1:], values)
        picks, greedy = (self._picks(x, candidates.mask) for x in (explored, values))
        rewards, covered = jax.vmap(self.rewards, (0, 0, 1), 1)(rooms, candidates, picks)

        ahead = jnp.sum(values * _averaging(greedy, outputs), axis=-1)
        is_new = np.array([[recipe.next_state == "new"] for recipe in self.recipes])
        ahead = jnp.where(is_new, jnp.roll(ahead, 1, axis=1), ahead)
        discount = np.array([[recipe.discount] for recipe in self.recipes], np.float32)
        taken = _averaging(picks, outputs)
        error = jnp.sum(values * taken, axis=-1) - (rewards + discount * ahead)
        # The gradient of the mean squared error, with the target held still.
        return backward(2 / MINIBATCH * error[..., None] * taken)[0], covered.mean(axis=1)

    def rewards(
        self, room: Room, candidates: Panels, picks: Int[Array, "N J"]
    ) -> tuple[Float[Array, " N"], Float[Array, " N"]]:
        """The reward and the coverage of each network's picks in one room."""
        searched = {r.panels for r in self.recipes if r.method == "supervised"}
        if not searched and picks.size < len(candidates.mask):  # map only what was picked
            candidates = take_panels(candidates, picks.ravel())
            picks = jnp.arange(picks.size, dtype=jnp.int32).reshape(picks.shape)
        choices = make_choices(room, candidates, grid=self.recipes[0].grid)
        covered = jax.vmap(choices.coverage)(picks)
        best = {count: choices.coverage(full_search(choices, count)) for count in sorted(searched)}
        rewards = [
            # A set that ties with the full search's is as right as that one.
            (share >= best[recipe.panels] - 1e-6).astype(jnp.float32)
            if recipe.method == "supervised"
            else REWARD_SCALE * (share - choices.lighting.share())
            for recipe, share in zip(self.recipes, covered, strict=True)
        ]
        return jnp.stack(rewards), covered

    def _state(self, key: PRNGKeyArray) -> tuple[Room, Panels, Array]:
        recipe = self.recipes[0]
        circles = recipe.count if recipe.obstacles == "circles" else 0
        room = random_room(key, circles=circles, walls=recipe.count - circles)
        candidates = candidate_set(room, recipe)
        return room, candidates, input_layer(room, candidates, recipe)

    def _picks(self, values: Float[Array, "N rooms T"], valid: Array) -> Int[Array, "N rooms J"]:
        counts = np.array([recipe.panels for recipe in self.recipes])
        picks = jax.vmap(jax.vmap(top_picks, (0, 0, None)), (0, None, None))
        wanted = np.arange(counts.max())[None, None] < counts[:, None, None]
        return jnp.where(wanted, picks(values, valid, int(counts.max())), -1)


def _averaging(picks: Int[Array, "*batch J"], outputs: int) -> Float[Array, "*batch T"]:
    """Weights that average the outputs of the picked candidates."""
    picked = jax.nn.one_hot(picks, outputs, dtype=jnp.float32).sum(axis=-2)
    return picked / jnp.maximum(picked.sum(axis=-1, keepdims=True), 1)
