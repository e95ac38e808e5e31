"""What every channel model starts from: the straight legs of a drop, and its scattered paths."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from risjax.channels.arrays import (
    cosines,
    element_indices,
    station_axes,
    steering,
)
from risjax.channels.radio import Radio
from risjax.compute.algebra import phasor, stored_parts
from risjax.compute.batching import stored
from risjax.errors import InputError
from risjax.geometry.plane import unit
from risjax.geometry.room import Panels, Room
from risjax.geometry.sight import are_inside, feeds, is_clear, live_stations, panels_see


class Legs(NamedTuple):
    """The straight lines of a drop, as vectors in metres, and which of them are clear."""

    direct: Array  # [K, 3] from the base station to each user
    feed: Array  # [J, 3] from the base station to each panel
    onward: Array  # [J, K, 3] from each panel to each user
    direct_clear: Array
    feed_clear: Array
    onward_clear: Array
    transmits: Array  # [] whether the base station is in the room at all
    inside: Array  # [K] and each user


class Scatter(NamedTuple):
    """Random paths [..., Q]: gains of unit power together, and unit vectors at both ends."""

    gain: Array
    departure: Array
    arrival: Array


def trace_legs(room: Room, panels: Panels, users: Float[Array, "K 3"], station: int) -> Legs:
    if not 0 <= station < len(room.stations):
        raise InputError(f"station is {station}, but must be from 0 to {len(room.stations) - 1}")
    origin, transmits = room.stations[station], live_stations(room)[station]
    inside = are_inside(room, users)
    legs = Legs(
        direct=users - origin[None],
        feed=panels.position - origin[None],
        onward=users[None] - panels.position[:, None],
        direct_clear=jax.vmap(is_clear, (None, None, 0))(room, origin, users) & inside & transmits,
        feed_clear=feeds(room, panels)[:, station],
        onward_clear=panels_see(room, panels, users) & inside[None],
        transmits=transmits,
        inside=inside,
    )
    return stored(legs)


def draw_scatter(key: PRNGKeyArray, legs: Legs, paths: int) -> list[Scatter]:
    """The scattered paths of the direct [K], feed [J] and onward [J, K] links.

    The direct links do not depend on the number of panels, so such drops can be compared in pairs.
    """
    users, panels = len(legs.direct), len(legs.feed)
    links = users + panels * (1 + users)
    draws = jax.random.uniform(key, (links * paths * 6,), jnp.float32)
    spans = np.tile(np.pi * np.array([2, 1, 2, 1, 2, 0], np.float32), links * paths)
    turn = stored_parts(phasor(spans * (draws - 0.5))).reshape(links, paths, 6)
    size = jnp.sqrt(-jnp.log1p(-draws[5::6]) / max(paths, 1)).reshape(links, paths)

    def direction(theta: Array, phi: Array) -> Array:
        return jnp.stack([theta.imag * phi.real, theta.imag * phi.imag, theta.real], axis=-1)

    ends = [direction(turn[..., i], turn[..., i + 1]) for i in (1, 3)]
    with_panels = jnp.tile(jnp.append(legs.transmits, legs.inside), panels)
    size *= jnp.append(legs.transmits & legs.inside, with_panels)[
        :, None
    ]  # none from or to outside
    every = stored(Scatter(size * turn[..., 0], *ends))  # the gain is CN(0, 1/Q)
    by_panel = Scatter(*(x[users:].reshape(panels, 1 + users, *x.shape[1:]) for x in every))
    return [
        Scatter(*(x[:users] for x in every)),
        Scatter(*(x[:, 0] for x in by_panel)),
        Scatter(*(x[:, 1:] for x in by_panel)),
    ]


def pointing_phases(radio: Radio, towards: Float[Array, "J 3"]) -> Float[Array, "J M"]:
    """The analog phases that point a sub-array along each vector."""
    aim = cosines(station_axes(radio), unit(towards))
    return -steering(element_indices(radio.subarray_elements), radio.station_spacing, aim)
