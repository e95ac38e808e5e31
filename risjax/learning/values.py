"""The network of `learned-rate` and `custom`, which judges any set of lit places on the walls.

It knows a room only by what those places and the base stations see of a few probes on the floor,
and so can be trained for any kind of room and any reward.
"""

from functools import partial
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from risjax.compute.algebra import safe_divisor
from risjax.compute.batching import true_first
from risjax.compute.cpu import materialized
from risjax.geometry.plane import dot, length, unit
from risjax.geometry.raster import GRID, make_grid
from risjax.geometry.room import USER_HEIGHT, Panels, Room
from risjax.geometry.sight import feeds, is_covered, is_free, lit, live_stations, panels_see
from risjax.geometry.zones import cell_weights
from risjax.placement.candidates import lit_distances, mounts_at
from risjax.placement.search import one_by_one

PROBES = 32
_TRIES = 4  # for each probe, since some of the bounding box is no floor
_PLASTIC = 1.3247179572  # whose inverse powers step evenly over a square
_METRES = 5.0  # that make one unit of input
_WIDTH, _PARTS = 16, 8


Dense = partial(nn.Dense, precision="highest")
"""A GPU would otherwise multiply in fewer bits, and may then choose other places."""


class Views(NamedTuple):
    """What the network is told of T places and P probes."""

    probes: Float[Array, "T P 7"]
    places: Float[Array, "T 4"]
    pairs: Float[Array, "T T 8"]
    weights: Float[Array, " P"]
    present: Bool[Array, " T"]


class Parts(NamedTuple):
    """What the network makes of them. A set's value follows from its members' parts."""

    service: Float[Array, "T P C"]
    """What a place offers a probe. Only a set's best offer counts."""
    alone: Float[Array, "T C"]
    together: Float[Array, "T T C"]


def lit_places(room: Room, count: int) -> Panels:
    """Spread over the parts of the walls that a base station sees."""
    distances = lit_distances(room, count, room.stations, live_stations(room))[0]
    places = lit(room, mounts_at(room, distances))
    is_new = jnp.abs(jnp.diff(distances, prepend=-1)) > 1e-4
    return places._replace(mask=places.mask & is_new)


@materialized
def views_of(room: Room, places: Panels) -> Views:
    """No grid is drawn, and no channel."""
    probes, weights = _probes(room)
    station = room.stations[jnp.argmax(feeds(room, places), axis=1)]
    feed, onward = places.position - station, probes[None] - places.position[:, None]
    sees, direct = panels_see(room, places, probes), is_covered(room, None, probes)[None]
    reach, home = _level(length(onward)), _level(length(probes[None] - station[:, None]))
    slant, feed_slant = dot(unit(onward), places.facing[:, None]), dot(unit(feed), places.facing)
    each = sees, sees * reach, sees * slant, reach, direct, direct * home
    aim = unit(feed)[:, :2]
    apart = jnp.abs(aim[:, None] - aim[None])  # beams of the base station's array overlap by this
    gap = _level(length(places.position[:, None] - places.position[None]) + 1)
    pairs = apart, jnp.cos(2 * np.pi * apart), jnp.cos(4 * np.pi * apart), gap
    return Views(
        jnp.dstack(jnp.broadcast_arrays(*each, _level(length(feed))[:, None])),
        jnp.column_stack([_level(length(feed)), feed_slant, jnp.abs(aim)]),
        jnp.dstack([*pairs, dot(places.facing[:, None], places.facing[None])]),
        weights,
        places.mask,
    )


def blank_views() -> Views:
    """Of one place and one probe, to give a network its shapes."""
    shapes = (1, 1, 7), (1, 4), (1, 1, 8), (1,)
    probes, places, pairs, weights = (jnp.zeros(shape, jnp.float32) for shape in shapes)
    return Views(probes, places, pairs, weights, jnp.ones(1, bool))


class ValueNetwork(nn.Module):
    """The reward of a set of up to `most` places, but for a constant of the room and the size."""

    most: int

    def setup(self) -> None:
        self.probe, self.service = Dense(_WIDTH), Dense(_PARTS)
        self.place, self.alone = Dense(2 * _WIDTH), Dense(_PARTS)
        self.pair, self.member, self.together = map(Dense, (_WIDTH, _WIDTH, _PARTS))
        self.hidden, self.out = Dense(2 * _WIDTH), Dense(self.most)

    def __call__(self, views: Views, sets: Int[Array, "M J"]) -> Float[Array, " M"]:
        return self.values(self.parts(views), sets)

    def parts(self, views: Views) -> Parts:
        seen, weights = nn.relu(self.probe(views.probes)), views.weights[None, :, None]
        place = nn.relu(self.place(jnp.hstack([(weights * seen).sum(axis=1), views.places])))
        member = self.member(place)
        pair = nn.relu(self.pair(views.pairs) + member[:, None] + member[None])
        service = weights * nn.relu(self.service(seen))
        return Parts(service, self.alone(place), self.together(pair))

    def values(self, parts: Parts, sets: Int[Array, "M J"]) -> Float[Array, " M"]:
        """A member of -1 is none."""
        has, (a, b) = (sets >= 0)[..., None], np.triu_indices(sets.shape[1], 1)
        service = (parts.service[sets] * has[..., None]).max(axis=1).sum(axis=1)
        together = (parts.together[sets[:, a], sets[:, b]] * has[:, a] * has[:, b]).sum(axis=1)
        size = jax.nn.one_hot(has.sum(axis=(1, 2)) - 1, self.most, dtype=service.dtype)
        sums = jnp.hstack([service, (parts.alone[sets] * has).sum(axis=1), together, size])
        return (self.out(nn.relu(self.hidden(sums))) * size).sum(axis=1)


def best_set(
    network: ValueNetwork, params: Any, views: Views, count: int, size: Any = None
) -> Int[Array, " J"]:
    """The places that the network values most. Those past a traced `size` are -1."""
    parts = _parts(network, params, views)

    def values(sets: Array) -> Any:
        repeats = (sets[:, :, None] == sets[:, None]) & (sets[:, None] >= 0)
        found: Any = network.apply(params, parts, sets, method="values")
        return jnp.where((repeats.sum(axis=2) > 1).any(axis=1), -jnp.inf, found)

    return one_by_one(values, views.present, count, size)


@materialized
def _parts(network: ValueNetwork, params: Any, views: Views) -> Any:
    return network.apply(params, views, method="parts")


def _probes(room: Room) -> tuple[Float[Array, "P 3"], Float[Array, " P"]]:
    """The first points of an even sequence on the free floor or its zones, and their weights."""
    steps = np.arange(1, _TRIES ** (1 + bool(room.zones)) * PROBES + 1)[
        :, None
    ] * _PLASTIC ** -np.array([[1.0, 2.0]])
    low, high = room.outline.min(axis=0), room.outline.max(axis=0)
    points = low[None] + ((steps + 0.5) % 1).astype(np.float32) * (high - low)[None]
    free = jax.vmap(is_free, (None, 0))(room, points)
    weights = free * 1.0
    if room.zones is not None:
        row, column = (((steps + 0.5) % 1) * GRID).astype(int).T[::-1]
        weights *= cell_weights(room, make_grid(room, GRID))[row, column]
    kept = true_first(weights > 0)[:PROBES]
    height = USER_HEIGHT if room.heights is None else room.heights.users
    points = jnp.pad(points[kept], ((0, 0), (0, 1)), constant_values=height)
    weights = weights[kept] * (jnp.arange(PROBES) < jnp.sum(weights > 0))
    return points, weights / safe_divisor(weights.sum())


def _level(metres: Array) -> Array:
    return jnp.log((metres + 0.1) / _METRES)
