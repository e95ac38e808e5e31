"""The link budget: what a user gets over its best route, when it is served alone."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from risjax.budget.powers import direct_snr_db, reflected, reflected_snr_db, steering_losses_db
from risjax.budget.ris_gain import exact_light
from risjax.budget.two_panels import chained_snrs_db
from risjax.channels.advice import ignored_by_budget
from risjax.channels.arrays import seen_from
from risjax.channels.between import has_pairs
from risjax.channels.defaults import budget_defaults
from risjax.channels.link import UNSERVED
from risjax.channels.one_beam import beamed
from risjax.channels.paths import Hops, Paths, scaled
from risjax.channels.powers import added, budget_paths, with_both_sides
from risjax.channels.propagation import Propagation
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
            polarisations, and with all that a RIS loses. It leaves out the sub-array's gain, and
            the direct one adds the powers of all paths. With
            `ris_to_ris`, a column follows for each ordered pair of RISs: 1 then 2, 1 then 3, and
            so on.
        routes: [K] the column of the best route, which is 0 for direct and j for RIS j, or -1 if
            all are blocked.
        snr_db: [K] the mean SNR over the band on that route, with the whole power in one
            sub-array's beam. Through a RIS, or along a single path, it is the path gain,
            `radio.snr_db`, both antennas' gains and 10 log₁₀ M, added. Several direct paths give
            less if they leave outside the beam, and may cancel if their lengths are alike.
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

    The beam points along the strongest path, and a RIS works along the strongest of each hop. With
    the channel "physical", only lines of sight count. Scattered paths and interference are left
    out. Gradients reach positions, the radio and the materials.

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
    return user_budgets(room, panels or no_panels(), users, resolve(radio, room), station)


@kernel("station")
def user_budgets(
    room: Room, panels: Panels, users: Any, system: System, station: Any
) -> LinkBudget:
    """Each user's from this `station` or its best."""

    def of_station(build: StationBuild, number: Any) -> LinkBudget:
        sites = system.sites(serving_first(room, number), panels, users, build)
        return budget_of(system, sites, found_by(system.propagation, sites))

    if station != BEST or len(room.stations) == 1:
        number = 0 if station == BEST else station
        return of_station(system.stations.at(number), number)
    numbers = jnp.arange(len(room.stations))
    return best_station(system.stations.map(of_station, numbers, mapper=jax.lax.map))[0]


def best_station(budgets: LinkBudget) -> tuple[LinkBudget, Any]:
    """Each user's of [B, K], and whose that is."""
    best = budgets.snr_db.argmax(axis=0)
    return pick(budgets, (best, np.arange(len(best)))), best


class Found(NamedTuple):
    """What a propagation finds for the budgets of one base station."""

    hops: Hops
    between: Paths | None
    """[J, J] from each RIS to each other one, if waves go over two."""


def found_by(model: Propagation, sites: Sites) -> Found:
    between = model.find(sites.panels_as_users(), powers=True).onward if has_pairs(sites) else None
    return Found(model.find(with_both_sides(sites), powers=True), between)


def found_apart(model: Propagation, sites: Sites) -> tuple[Found, list[Any]]:
    """The same on the host, with the stories of the direct paths."""
    between = model._find_apart(sites.panels_as_users())[0].onward if has_pairs(sites) else None
    hops, stories = model._find_apart(with_both_sides(sites))
    return Found(hops, between), stories


@kernel()
def budget_of(system: System, sites: Sites, found: Found) -> LinkBudget:
    gains_db, snrs_db = by_route(system, sites, found)
    snr_db = snrs_db.max(axis=0)
    routes = jnp.where(snr_db > -jnp.inf, snrs_db.argmax(axis=0), UNSERVED)
    return LinkBudget(gains_db.T, routes, snr_db, jax.nn.softplus(snr_db / _DB) / math.log(2))


def by_route(system: System, sites: Sites, found: Found) -> tuple[Array, Array]:
    """[1 + J, K] the path gains and the SNRs in dB, from the room's first base station."""
    direct, feed, onward = served_paths(sites, found.hops)
    total_db = decibels_of(added(direct, sites.spectrum))
    beamed_db = decibels_of(beamed(sites.station, sites.spectrum, direct))
    bounced, others_db = _panel_snrs_db(system, sites, feed, onward), direct_snr_db(sites, 0.0)
    if found.between is not None:
        bounced = jnp.vstack([bounced, chained_snrs_db(system, sites, feed, onward, found.between)])
    return jnp.vstack([total_db, bounced - others_db]), jnp.vstack([beamed_db + others_db, bounced])


def _panel_snrs_db(system: System, sites: Sites, feed: Paths, onward: Paths) -> Float[Array, "J K"]:
    if not len(sites.panels.mask):  # which spares tracing the rest
        return jnp.zeros((0, len(sites.users)), sites.users.dtype)

    def through_panel(build: PanelBuild, facing: Array, feed: Paths, onward: Paths) -> Array:
        gain_db = decibels_of(reflected(sites, build, exact_light, facing, feed, onward))
        losses = steering_losses_db(system.ris, build)
        behind = seen_from(build, facing, onward.leg[:, 0]).ahead < 0
        return reflected_snr_db(sites, build, gain_db, jnp.where(behind, losses[-1], losses[0]))

    each = sites.panels.facing, feed, onward
    return sites.panel_builds.map(through_panel, *each, mapper=jax.lax.map)


def served_paths(sites: Sites, found: Hops) -> Hops:
    """The `budget_paths`, with none for what is padding or outside the room."""
    direct, feed, onward = budget_paths(sites, found)
    served = live_stations(sites.room)[:1] & are_inside(sites.room, sites.users)
    return Hops(
        scaled(direct, served), scaled(feed, sites.panels.mask), scaled(onward, served[None])
    )
