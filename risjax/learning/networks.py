"""A trained network of any method, and the panels that it places."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
from flax import struct
from flax.traverse_util import flatten_dict
from jaxtyping import Array, PRNGKeyArray

from risjax import limits
from risjax.checks.arrays import is_traced
from risjax.checks.calls import checked
from risjax.checks.values import instance
from risjax.compute.cpu import materialized
from risjax.compute.programs import kernel
from risjax.errors import InputError, remark, require_range
from risjax.geometry.room import Panels, Room, no_panels, take_panels
from risjax.learning.applicability import unsuited
from risjax.learning.features import blank_features, describe
from risjax.learning.paper import QNetwork, candidate_set, fit, input_layer, top_picks
from risjax.learning.recipe import LEARNED_OBSTACLES, VALUE_METHODS, Recipe
from risjax.learning.sets import SetNetwork, plan_picks
from risjax.learning.values import ValueNetwork, best_set, blank_views, views_of
from risjax.placement.methods import PlacementMethod
from risjax.placement.survey import Placed, Survey


class Network(struct.PyTreeNode):
    """A trained placement network. Get one from `network_for`, `load_network` or `train`.

    Attributes:
        params: The Flax parameters.
        recipe: What it was trained for.
        command: The command line that trains it.
    """

    params: Any
    recipe: Recipe = struct.field(pytree_node=False)
    command: str = struct.field(pytree_node=False, default="")

    def _checked(self, name: str) -> "Network":
        recipe = instance(f"{name}.recipe", self.recipe, Recipe)
        layers = self.params.get("params") if isinstance(self.params, Mapping) else None
        flat = flatten_dict(layers, sep="/") if isinstance(layers, Mapping) else {}
        if {layer: jnp.shape(x) for layer, x in flat.items()} != layer_shapes(recipe):
            raise InputError(f"{name}: its layers are not those of a {recipe.name} network")
        return self


def initial_params(recipe: Recipe, key: PRNGKeyArray) -> Any:
    if recipe.method == "learned":
        return SetNetwork().init(key, blank_features())
    if recipe.method in VALUE_METHODS:
        return ValueNetwork(recipe.most).init(key, blank_views(), jnp.zeros((1, 1), jnp.int32))
    places = 0 if recipe.places else recipe.outputs
    inputs = 2 + 2 * places + (3 if recipe.obstacles == "circles" else 4) * recipe.count
    return QNetwork(recipe.outputs).init(key, jnp.zeros(inputs, jnp.float32))


@cache
def layer_shapes(recipe: Recipe) -> dict[str, tuple[int, ...]]:
    params = jax.eval_shape(lambda: initial_params(recipe, jax.random.key(0)))["params"]
    return {name: x.shape for name, x in flatten_dict(params, sep="/").items()}


def remark_if_unsuited(network: Network, room: Room, count: int) -> None:
    require_range("the number of RIS panels", count, 0, limits.PANELS)
    if not is_traced(room) and (problem := unsuited(network.recipe, room, count)):
        remark(f"the '{network.recipe.method}' network {problem}, so its choice may be poor")


@checked(remark_if_unsuited)
@kernel("count")
def network_panels(network: Network, room: Room, count: int) -> Panels:
    """Place RIS panels with a trained network.

    A room that the network was not trained for gets a `Remark`. That cannot be seen under `jit` and
    `vmap`, so ask `network_for` first.

    Args:
        network: The weights, from `network_for`, `load_network` or `train`.
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        count: The number of RIS panels to place, J.

    Returns:
        The J `Panels`, with absent ones where the candidates run out.
    """
    if network.recipe.method in VALUE_METHODS:
        require_range("the number of RIS panels", count, 0, network.recipe.most)
    if not count:
        return no_panels()
    candidates = candidate_set(room, network.recipe)
    return take_panels(candidates, network_picker(network, room, candidates)(count))


class ByNetwork(PlacementMethod):
    needs = ("network",)

    def __call__(self, placer: Any, key: PRNGKeyArray, survey: Survey) -> Placed:
        if (network := placer.network) is None:
            raise InputError("the placer has no network; make it with make_placer")
        if survey.panels is not None and len(survey.panels.mask):
            raise InputError(
                f"the method '{network.recipe.method}' cannot take existing panels into account; "
                "use 'greedy', 'full-search' or 'optimal'"
            )
        if network.recipe.places or network.recipe.method in VALUE_METHODS:
            return Placed(network_panels(network, survey.room, placer.count))
        look = partial(network_picker, network, survey.room, survey.tangents.candidates)
        return Placed.among(survey.tangents, survey.once(network.recipe, look)(placer.count))


BY_NETWORK = ByNetwork()


def network_picker(network: Network, room: Room, candidates: Panels) -> Callable[[int], Array]:
    """From a count to that many indices into `candidates`, -1 for an absent panel.

    The candidates are `candidate_set(room, network.recipe)`. One pass serves all counts.
    """
    recipe, slots = network.recipe, len(room.circles) + len(room.walls)
    if recipe.method in VALUE_METHODS:
        views = views_of(room, candidates)
        return partial(best_set, ValueNetwork(recipe.most), network.params, views)
    if not len(candidates.mask) or not (slots or recipe.places):
        return lambda count: jnp.full(count, -1, jnp.int32)
    if recipe.method == "learned":
        obstacles = min(slots, LEARNED_OBSTACLES)
        candidates = jax.tree.map(lambda x: x[: 2 * obstacles], candidates)  # the rest is padding
        outlook = _outlook(network, _features(room, candidates, obstacles))
        return partial(plan_picks, outlook, candidates.mask)
    inputs = input_layer(room, candidates, recipe)
    values: Any = QNetwork(recipe.outputs).apply(network.params, inputs)
    return partial(top_picks, values, fit(candidates.mask, recipe.outputs))


_features = materialized(describe)


@materialized
def _outlook(network: Network, features: Any) -> Any:
    return SetNetwork().apply(network.params, features)
