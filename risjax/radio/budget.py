"""The link budget: what a user gets over its best line of sight, when it is served alone."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from risjax.batching import map_batches
from risjax.geometry.plane import length
from risjax.geometry.room import Panels, Room
from risjax.radio.aperture import exact_sum, seen_from
from risjax.radio.legs import trace_legs
from risjax.radio.link import UNSERVED
from risjax.radio.propagation import decibels_of, friis
from risjax.radio.settings import Radio

_ELEMENTS_A_BATCH = 2**20


class LinkBudget(NamedTuple):
    """Each user's budget. A route that is blocked has -inf dB."""

    path_gain_db: Array
    """[K, 1 + J] direct and through each panel, between isotropic antennas with ideal phases."""
    routes: Array
    """[K] the best: 0 for direct, j for panel j, and -1 if all are blocked."""
    snr_db: Array
    """[K] on that route, with the whole power through one sub-array."""
    rates: Array
    """[K] log₂(1 + SNR) in bit/s/Hz."""


def direct_snr_db(radio: Radio, path_gain_db: Array) -> Array:
    """The SNR when one sub-array points the whole power along a path."""
    array_gain_db = 10 * math.log10(math.prod(radio.subarray_elements))
    return (
        path_gain_db + radio.snr_db + array_gain_db + radio.station_gain_dbi + radio.user_gain_dbi
    )


def reflected_snr_db(radio: Radio, path_gain_db: Array) -> Array:
    """The same through a panel, whose rounded phases lose 3.9 dB at one bit and 0.9 at two."""
    kept = 1.0 if radio.phase_bits is None else np.sinc(2.0**-radio.phase_bits)
    return direct_snr_db(radio, path_gain_db) + 20 * math.log10(kept)


@partial(jax.jit, static_argnames="station")
def link_budget(
    room: Room, panels: Panels, users: Float[Array, "K 3"], radio: Radio, *, station: int = 0
) -> LinkBudget:
    """The physical model's budget from one base station (counted from 0), for any users.

    It leaves out scattered paths and other users. Gradients reach positions and the radio.
    """
    radio.check(users=1, panels=0)
    legs = trace_legs(room, panels, users, station)
    batch = max(1, _ELEMENTS_A_BATCH // math.prod(radio.panel_elements))

    def through(panel: Panels) -> Array:
        look = partial(seen_from, panel.position, panel.facing)
        source = look(room.stations[station][None])
        return map_batches(lambda user: exact_sum(radio, source, look(user[None]))[0], users, batch)

    direct = decibels_of(friis(radio, length(legs.direct)) * legs.direct_clear)[None]
    clear = legs.feed_clear[:, None] & legs.onward_clear
    reflected = decibels_of(jax.lax.map(through, panels) * clear)
    by_route = jnp.concatenate([direct_snr_db(radio, direct), reflected_snr_db(radio, reflected)])
    snr_db = by_route.max(axis=0)
    return LinkBudget(
        path_gain_db=jnp.concatenate([direct, reflected]).T,
        routes=jnp.where(snr_db > -jnp.inf, by_route.argmax(axis=0), UNSERVED),
        snr_db=snr_db,
        rates=jax.nn.softplus(snr_db * math.log(10) / 10) / math.log(2),
    )
