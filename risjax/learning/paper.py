"""The paper's Q-network (section III-A): its input layer, its layers and its choice."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from risjax.compute.cpu import rounded_once
from risjax.geometry.plane import length
from risjax.geometry.room import Panels, Room
from risjax.learning.recipe import VALUE_METHODS, Recipe
from risjax.learning.values import Dense, lit_places
from risjax.placement.candidates import even_mounts, tangent_candidates

SIDE = 10.0  # metres: the square room that the shipped networks know
HIDDEN = (64, 128, 64)
_UNIT = 2.5  # metres that make one unit of input


class QNetwork(nn.Module):
    """One Q-value for each of the `places` candidates."""

    places: int

    @nn.compact
    def __call__(self, x: Float[Array, "*batch inputs"]) -> Float[Array, "*batch T"]:
        for width in HIDDEN:
            x = nn.relu(Dense(width)(x))
        return Dense(self.places, kernel_init=nn.initializers.zeros)(x)


def candidate_set(room: Room, recipe: Recipe) -> Panels:
    """Q*, or the fixed set with its unlit places, which the network must learn to avoid."""
    if recipe.method in VALUE_METHODS:
        return lit_places(room, recipe.outputs)
    return even_mounts(room, recipe.places) if recipe.places else tangent_candidates(room)


def input_layer(room: Room, candidates: Panels, recipe: Recipe) -> Float[Array, " inputs"]:
    """The base station, the ordered and zero-padded Q* (but no fixed set), and the obstacles.

    Positions count from the middle of the room, so that a zero is no place on a wall. The paper
    leaves the order of the obstacles open: here it is clockwise, as for the candidates.
    """
    station = room.stations[jnp.argmax(room.station_mask), :2]
    parts = [(station - SIDE / 2) / _UNIT]
    if not recipe.places:
        places = (candidates.position[:, :2] - SIDE / 2) / _UNIT
        parts.append(fit(jnp.where(candidates.mask[:, None], places, 0), recipe.outputs))
    rows, present = _circle_rows(room) if recipe.obstacles == "circles" else _wall_rows(room)
    x, y = rows[:, 0], rows[:, 1]
    clockwise = jnp.where(present, jnp.arctan2(y - x, x + y), -jnp.inf)  # from (0, 0), falling
    rows = jnp.where(present[:, None], rows, 0)[jnp.argsort(-clockwise)]
    return jnp.concatenate([part.ravel() for part in (*parts, fit(rows, recipe.count))])


def top_picks(values: Float[Array, " T"], valid: Bool[Array, " T"], count: int) -> Int[Array, " J"]:
    """The `count` valid candidates of the largest values, then -1 for each that is lacking."""
    rank = jnp.where(valid, ranks(values, valid), count)
    index = jnp.arange(1, len(values) + 1, dtype=jnp.int32)
    return jnp.sum(index[None] * (rank[None] == jnp.arange(count)[:, None]), axis=1) - 1


def ranks(values: Float[Array, " T"], valid: Bool[Array, " T"]) -> Int[Array, " T"]:
    """How many valid candidates come before each. Comparing all pairs is faster than a sort."""
    values, i = rounded_once(values), jnp.arange(len(values))
    tied = (values[None] == values[:, None]) & (i[None] < i[:, None])
    return jnp.sum(valid[None] & ((values[None] > values[:, None]) | tied), axis=1)


def fit(rows: Array, size: int) -> Array:
    """Cut, or padded with zeros, to `size` rows."""
    return jnp.pad(rows[:size], [(0, max(size - len(rows), 0))] + [(0, 0)] * (rows.ndim - 1))


def _circle_rows(room: Room) -> tuple[Array, Array]:
    centre, radius = room.circles[:, :2], room.circles[:, 2:]
    return jnp.concatenate([(centre - SIDE / 2) / _UNIT, radius], axis=1), room.circle_mask


def _wall_rows(room: Room) -> tuple[Array, Array]:
    centre, span = room.walls.mean(axis=1), room.walls[:, 1] - room.walls[:, 0]
    angle = jnp.arctan2(span[:, 1], span[:, 0]) % jnp.pi
    shape = jnp.stack([length(span) / _UNIT, angle - jnp.pi / 2], axis=1)
    return jnp.concatenate([(centre - SIDE / 2) / _UNIT, shape], axis=1), room.wall_mask
