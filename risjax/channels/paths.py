"""Paths: what a channel model gives, and all that channels, budgets and placement know of it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, Inexact

from risjax.channels.radio import Radio
from risjax.compute.batching import materialized
from risjax.geometry.room import Panels, Room
from risjax.geometry.sight import (
    are_inside,
    fed_from,
    is_clear,
    live_stations,
    panels_see_in_batches,
)


class Paths(NamedTuple):
    """The P paths of each link. The first is the straight line, clear or not."""

    leg: Float[Array, "*links P 3"]
    """In metres, from the centre of the start to that of the end, or of its mirror image."""
    gain: Inexact[Array, "*links P"]
    """An amplitude. In real units it comes on top of free space and the antennas."""
    mask: Bool[Array, "*links P"]
    scattered: Float[Array, "*links"]
    """The same for the random paths, as the root of their mean power together."""
    mirror: Float[Array, "*links P 3 3"] | None = None
    """Takes a direction at the end to that at its image; `None` if no path reflects."""
    shade: Complex[Array, "*links X"] | None = None
    """A factor on a feed's straight line for each column of its panel, from right to left."""

    def only(self, exists: Bool[Array, "*#links"]) -> "Paths":
        return self._replace(mask=self.mask & exists[..., None], scattered=self.scattered * exists)


class Hops(NamedTuple):
    direct: Paths
    """[B, K] from each base station to each user."""
    feed: Paths
    """[B, J] from each base station to each panel."""
    onward: Paths
    """[J, K] from each panel to each user."""

    def from_station(self, station: int) -> "Hops":
        """Without the axis B."""
        direct, feed = jax.tree.map(lambda x: x[station], (self.direct, self.feed))
        return Hops(direct, feed, self.onward)


Finder = Callable[[Room, Array, Panels, Array, Radio], Hops]
"""From a room, base stations [B, 3], panels and users [K, 3], which may all be taken as inside."""


def lines_of_sight(
    room: Room, stations: Float[Array, "B 3"], panels: Panels, users: Float[Array, "K 3"]
) -> Hops:
    """The straight line of each link, with a gain of one and no scattering."""
    sees = jax.vmap(jax.vmap(is_clear, (None, None, 0)), (None, 0, None))
    return Hops(
        _straight(stations, users, sees(room, stations, users)),
        _straight(stations, panels.position, fed_from(room, panels, stations).T),
        _straight(panels.position, users, panels_see_in_batches(room, panels, users)),
    )


def serving_paths(
    find: Finder, room: Room, panels: Panels, users: Float[Array, "K 3"], radio: Radio
) -> Hops:
    """The paths from the first base station. What is padding or outside the room has none."""
    direct, feed, onward = find(room, room.stations[:1], panels, users, radio).from_station(0)
    transmits, inside = live_stations(room)[:1], are_inside(room, users)
    return Hops(
        direct.only(transmits & inside),
        feed.only(transmits & panels.mask),
        onward.only(inside[None]),
    )


def _straight(starts: Float[Array, "S 3"], ends: Float[Array, "E 3"], clear: Array) -> Paths:
    leg, mask = _lines(starts, ends, clear)
    return Paths(leg, jnp.ones_like(leg[..., 0]), mask, jnp.zeros_like(leg[..., 0, 0]))


@materialized
def _lines(starts: Array, ends: Array, clear: Array) -> tuple[Array, Array]:
    return (ends[None] - starts[:, None])[:, :, None], clear[..., None]
