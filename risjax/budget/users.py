"""The link budget: what a user gets over its best line of sight, when it is served alone."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from risjax.budget.aperture import Feed, exact_light, isotropic_light, seen_from, through
from risjax.channels.link import UNSERVED
from risjax.channels.paths import trace_legs
from risjax.channels.propagation import decibels_of, friis
from risjax.channels.radio import Radio, ignored_by_budget
from risjax.checks.calls import checked
from risjax.compute.batching import map_batches
from risjax.geometry.plane import length
from risjax.geometry.positions import Users, possible_heights
from risjax.geometry.room import Panels, Room, no_panels

_ELEMENTS_A_BATCH = 2**20


class LinkBudget(NamedTuple):
    """Each user's budget. A route that is blocked has -inf dB."""

    path_gain_db: Float[Array, "K 1+J"]
    """Direct and through each panel, between isotropic antennas with ideal phases."""
    routes: Int[Array, " K"]
    """The best: 0 for direct, j for panel j, and -1 if all are blocked."""
    snr_db: Float[Array, " K"]
    """On that route, with the whole power in one sub-array's beam."""
    rates: Float[Array, " K"]
    """log₂(1 + SNR) in bit/s/Hz."""


def direct_snr_db(radio: Radio, path_gain_db: Array) -> Array:
    """The SNR when one sub-array points the whole power along a path."""
    return _snr_db(radio, path_gain_db + 10 * math.log10(math.prod(radio.subarray_elements)))


def reflected_snr_db(radio: Radio, beam_gain_db: Array) -> Array:
    """The SNR through a panel, from a gain that holds the sub-array's.

    Rounded phases lose 3.9 dB at one bit and 0.9 at two.
    """
    kept = 1.0 if radio.phase_bits is None else np.sinc(2.0**-radio.phase_bits)
    return _snr_db(radio, beam_gain_db + 20 * math.log10(kept))


def _snr_db(radio: Radio, gain_db: Array) -> Array:
    return gain_db + radio.snr_db + radio.station_gain_dbi + radio.user_gain_dbi


@checked(possible_heights, ignored_by_budget)
@partial(jax.jit, static_argnames="station")
def link_budget(
    room: Room, panels: Panels | None, users: Users, radio: Radio, *, station: int = 0
) -> LinkBudget:
    """The physical model's budget from one base station (counted from 0), for any users.

    It leaves out scattered paths and other users. Gradients reach positions and the radio.
    """
    panels = panels or no_panels()
    legs = trace_legs(room, panels, users, station)
    batch = max(1, _ELEMENTS_A_BATCH // math.prod(radio.panel_elements))

    def gains(panel: Panels) -> Float[Array, "K 2"]:
        """Between isotropic antennas, and with the sub-array's beam."""
        leg = panel.position - room.stations[station]
        feed = Feed(radio, leg, panel.facing, jnp.array(radio.panel_elements, jnp.float32))
        lights = isotropic_light(feed), exact_light(feed)

        def reach(user: Array) -> Array:
            target = seen_from(panel.position, panel.facing, user[None])
            return jnp.concatenate([through(radio, light, target) for light in lights])

        return map_batches(reach, users, batch)

    direct = decibels_of(friis(radio, length(legs.direct)) * legs.direct_clear)[None]
    clear = legs.feed_clear[:, None] & legs.onward_clear
    reflected, beamed = jnp.unstack(
        decibels_of(jax.lax.map(gains, panels) * clear[..., None]), axis=2
    )
    by_route = jnp.concatenate([direct_snr_db(radio, direct), reflected_snr_db(radio, beamed)])
    snr_db = by_route.max(axis=0)
    return LinkBudget(
        path_gain_db=jnp.concatenate([direct, reflected]).T,
        routes=jnp.where(snr_db > -jnp.inf, by_route.argmax(axis=0), UNSERVED),
        snr_db=snr_db,
        rates=jax.nn.softplus(snr_db * math.log(10) / 10) / math.log(2),
    )
