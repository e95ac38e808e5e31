"""The link budget: what a user gets over its best route, when it is served alone."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from risjax.budget.powers import direct_snr_db, reflected, reflected_snr_db, steering_losses_db
from risjax.budget.ris_gain import exact_light
from risjax.budget.two_panels import chained_snrs_db
from risjax.channels.advice import ignored_by_budget
from risjax.channels.arrays import seen_from
from risjax.channels.between import has_pairs
from risjax.channels.defaults import budget_defaults
from risjax.channels.link import UNSERVED
from risjax.channels.paths import Paths, scaled
from risjax.channels.powers import added, direct_paths, ris_paths
from risjax.channels.sites import Sites
from risjax.channels.system import System, resolve
from risjax.checks.calls import checked
from risjax.checks.values import Station
from risjax.compute.algebra import decibels_of
from risjax.compute.batching import pick
from risjax.compute.programs import kernel
from risjax.errors import require_range
from risjax.geometry.positions import Users, possible_heights
from risjax.geometry.room import Panels, Room, no_panels, serving_first
from risjax.geometry.sight import are_inside, live_stations
from risjax.names import BEST
from risjax.radio.builds import PanelBuild, StationBuild
from risjax.radio.radio import Radio

_DB = 10 / math.log(10)  # in a factor of e of power


class LinkBudget(NamedTuple):
    """Each user's link budget. A route that is blocked has -inf dB.

    Attributes:
        path_gain_db: [K, 1 + J] directly and through each RIS, with the antennas' patterns and
            polarisations, and with all that a RIS loses. It leaves out the sub-array's gain. With
            `ris_to_ris`, a column follows for each ordered pair of RISs: 1 then 2, 1 then 3, and
            so on.
        routes: [K] the column of the best route, which is 0 for direct and j for RIS j, or -1 if
            all are blocked.
        snr_db: [K] the SNR on that route, with the whole power in one sub-array's beam. It is
            the path gain, `radio.snr_db`, both antennas' gains and 10 log₁₀ M, added.
        rates: [K] log₂(1 + SNR) in bit/s/Hz.
    """

    path_gain_db: Float[Array, "K routes"]
    routes: Int[Array, " K"]
    snr_db: Float[Array, " K"]
    rates: Float[Array, " K"]


@checked(budget_defaults, possible_heights, ignored_by_budget)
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
    if isinstance(station, int):
        require_range("station", station, 0, len(room.stations) - 1)
    return user_budgets(room, panels or no_panels(), users, resolve(radio, room), station)[0]


@kernel("station")
def user_budgets(
    room: Room, panels: Panels, users: Any, system: System, station: Any, direct_db: Any = None
) -> tuple[LinkBudget, Int[Array, " K"]]:
    """Each user's from this `station` or its best, and whose that is.

    `direct_db` [B, K] are the gains of the direct links, if their paths have been listed.
    """

    def of_station(build: StationBuild, number: Any, direct_db: Any) -> LinkBudget:
        sites = system.sites(serving_first(room, number), panels, users, build)
        gains_db, snrs_db = by_route(system, sites, direct_db)
        snr_db = snrs_db.max(axis=0)
        routes = jnp.where(snr_db > -jnp.inf, snrs_db.argmax(axis=0), UNSERVED)
        return LinkBudget(gains_db.T, routes, snr_db, jax.nn.softplus(snr_db / _DB) / math.log(2))

    if station != BEST or len(room.stations) == 1:
        number = 0 if station == BEST else station
        budget = of_station(system.stations.at(number), number, pick(direct_db, 0))
        return budget, jnp.full(len(users), number)
    numbers = jnp.arange(len(room.stations))
    budgets = system.stations.map(of_station, numbers, direct_db, mapper=jax.lax.map)
    best = budgets.snr_db.argmax(axis=0)
    return pick(budgets, (best, np.arange(len(users)))), best


def by_route(system: System, sites: Sites, direct_db: Any = None) -> tuple[Array, Array]:
    """[1 + J, K] the path gains and the SNRs in dB, from the room's first base station."""
    if direct_db is None:
        paths = direct_paths(system.propagation.find, sites)
        direct_db = decibels_of(added(paths, sites.spectrum) * _are_served(sites))
    bounced, others_db = panel_snrs_db(system, sites), direct_snr_db(sites, 0.0)
    gains_db = jnp.vstack([direct_db, bounced - others_db])
    return gains_db, jnp.vstack([direct_db + others_db, bounced])


def panel_snrs_db(system: System, sites: Sites) -> Float[Array, "routes K"]:
    if not len(sites.panels.mask):  # which spares tracing the tracer
        return jnp.zeros((0, len(sites.users)), sites.users.dtype)
    hops = panel_hops(system, sites)

    def through_panel(build: PanelBuild, facing: Array, feed: Paths, onward: Paths) -> Array:
        gain_db = decibels_of(reflected(sites, build, exact_light, facing, feed, onward))
        losses = steering_losses_db(system.ris, build)
        behind = seen_from(build, facing, onward.leg[:, 0]).ahead < 0
        return reflected_snr_db(sites, build, gain_db, jnp.where(behind, losses[-1], losses[0]))

    single = sites.panel_builds.map(through_panel, sites.panels.facing, *hops, mapper=jax.lax.map)
    return (
        jnp.vstack([single, chained_snrs_db(system, sites, *hops)]) if has_pairs(sites) else single
    )


def panel_hops(system: System, sites: Sites) -> tuple[Paths, Paths]:
    _, feed, onward = ris_paths(system.propagation.find, sites)
    return scaled(feed, sites.panels.mask), scaled(onward, _are_served(sites)[None])


def _are_served(sites: Sites) -> Bool[Array, " K"]:
    return live_stations(sites.room)[:1] & are_inside(sites.room, sites.users)
