"""The link budget: what a user gets over its best route, when it is served alone."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from risjax.budget.path_list import narrow_reflectors
from risjax.budget.powers import (
    added,
    direct_paths,
    direct_snr_db,
    reflected,
    reflected_snr_db,
    ris_paths,
)
from risjax.budget.ris_gain import exact_light
from risjax.channels.defaults import budget_defaults
from risjax.channels.each import over_panels, over_stations, station_radio
from risjax.channels.free_space import decibels_of
from risjax.channels.link import UNSERVED
from risjax.channels.models import ignored_by_budget
from risjax.channels.paths import scaled
from risjax.channels.radio import Radio
from risjax.checks.calls import checked
from risjax.checks.values import Station
from risjax.compute.programs import program
from risjax.errors import require_range
from risjax.geometry.positions import Users, possible_heights
from risjax.geometry.room import Panels, Room, no_panels, serving_first
from risjax.geometry.sight import are_inside, live_stations
from risjax.names import BEST

_DB = 10 / math.log(10)  # in a factor of e of power


class LinkBudget(NamedTuple):
    """Each user's link budget. A route that is blocked has -inf dB.

    Attributes:
        path_gain_db: [K, 1 + J] directly and through each RIS, with the antennas' patterns and
            polarisations, and with all that a RIS loses. It leaves out the sub-array's gain.
        routes: [K] the best route, which is 0 for direct, j for RIS j, and -1 if all are blocked.
        snr_db: [K] the SNR on that route, with the whole power in one sub-array's beam. It is
            the path gain, `radio.snr_db`, both antennas' gains and 10 log₁₀ M, added.
        rates: [K] log₂(1 + SNR) in bit/s/Hz.
    """

    path_gain_db: Float[Array, "K 1+J"]
    routes: Int[Array, " K"]
    snr_db: Float[Array, " K"]
    rates: Float[Array, " K"]


@checked(budget_defaults, possible_heights, ignored_by_budget, narrow_reflectors)
@program("station")
def link_budget(
    room: Room, panels: Panels | None, users: Users, radio: Radio, *, station: Station = BEST
) -> LinkBudget:
    """Each user's path gains, SNR and rate in real units, when it is served alone.

    The direct link adds the powers of all traced paths that use no RIS. With the channel
    "physical", only lines of sight count. Scattered paths and interference are left out. Gradients
    reach positions, the radio and the materials.

    Args:
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        panels: The J RIS panels, or `None` for none.
        users: [K, 3] user positions in metres, or [K, 2] for a height of 1 m.
        radio: The arrays, the channel model and the other radio settings.
        station: The base station that serves, counted from 0, or "best" to give each user the one
            with the highest SNR.

    Returns:
        A `LinkBudget`.

    >>> room = rj.make_room([[0, 0], [10, 0], [10, 10], [0, 10]], [[5, 5, 3]])
    >>> radio = rj.Radio(channel="physical", carrier_ghz=28)
    >>> budget = rj.link_budget(room, None, [[5, 5, 2]], radio)
    >>> round(float(budget.path_gain_db[0, 0]), 1)  # Friis at one metre
    -61.4
    """
    panels, users = panels or no_panels(), jnp.asarray(users)

    def budget_of(radio: Radio, station: Any) -> LinkBudget:
        return _from_first(serving_first(room, station), panels, users, radio)

    station = 0 if station == BEST and len(room.stations) == 1 else station
    if not isinstance(station, str):
        require_range("station", station, 0, len(room.stations) - 1)
        return budget_of(station_radio(radio, room, station), station)
    numbers = jnp.arange(len(room.stations))
    return best_of(over_stations(budget_of, radio, room, numbers, mapper=jax.lax.map))[0]


def best_of(budgets: LinkBudget) -> tuple[LinkBudget, Any]:
    """From the budgets [B, K] of all base stations: each user's best, and whose that is."""
    stations = budgets.snr_db.argmax(axis=0)
    return jax.tree.map(lambda x: x[stations, np.arange(len(stations))], budgets), stations


def with_direct_paths(budget: LinkBudget, paths: Any, radio: Radio) -> LinkBudget:
    """On the host: a budget of straight lines, with each user's `RayPath`s as its direct link."""
    direct = (
        np.array([np.logaddexp.reduce([x.gain_db / _DB for x in some]) for some in paths]) * _DB
    )
    snr_db = direct + float(direct_snr_db(radio, jnp.zeros(())))
    routes = np.where(snr_db > np.asarray(budget.snr_db), 0, np.asarray(budget.routes))
    best = np.maximum(snr_db, np.asarray(budget.snr_db))
    gains = np.array(budget.path_gain_db)
    gains[:, 0] = direct
    found: Any = gains, routes, best, np.logaddexp(0, best / _DB) / math.log(2)
    return LinkBudget(*found)


def by_route(room: Room, panels: Panels, users: Array, radio: Radio) -> tuple[Array, Array]:
    """[1 + J, K] the path gains and the SNRs in dB, from the first base station."""
    station, served = room.stations[0], live_stations(room)[:1] & are_inside(room, users)
    _, feed, onward = ris_paths(room, station, panels, users, radio)
    routes = panels.facing, scaled(feed, panels.mask), scaled(onward, served[None])

    def through_panel(own: Radio, *route: Any) -> Array:
        return reflected_snr_db(own, decibels_of(reflected(own, exact_light, *route)))

    direct = decibels_of(added(direct_paths(room, station, users, radio), radio) * served)[None]
    bounced = over_panels(through_panel, radio, *routes, mapper=jax.lax.map)
    others_db = direct_snr_db(radio, jnp.zeros(()))
    return jnp.vstack([direct, bounced - others_db]), jnp.vstack([direct + others_db, bounced])


def _from_first(room: Room, panels: Panels, users: Array, radio: Radio) -> LinkBudget:
    gains_db, snrs_db = by_route(room, panels, users, radio)
    snr_db = snrs_db.max(axis=0)
    return LinkBudget(
        path_gain_db=gains_db.T,
        routes=jnp.where(snr_db > -jnp.inf, snrs_db.argmax(axis=0), UNSERVED),
        snr_db=snr_db,
        rates=jax.nn.softplus(snr_db / _DB) / math.log(2),
    )
