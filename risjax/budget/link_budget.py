"""The link budget: what a user gets over its best route, when it is served alone."""

import math
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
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
from risjax.budget.ris_gain import exact_light, isotropic_light
from risjax.channels.free_space import decibels_of
from risjax.channels.link import UNSERVED
from risjax.channels.models import for_budget, ignored_by_budget
from risjax.channels.paths import Paths, scaled
from risjax.channels.radio import Radio
from risjax.checks import values
from risjax.checks.calls import checked
from risjax.compute.programs import program
from risjax.errors import require_choice
from risjax.geometry.positions import Users, possible_heights
from risjax.geometry.room import Panels, Room, no_panels, serving_first
from risjax.geometry.sight import are_inside, live_stations
from risjax.names import BEST


class LinkBudget(NamedTuple):
    """Each user's budget. A route that is blocked has -inf dB."""

    path_gain_db: Float[Array, "K 1+J"]
    """Direct and through each panel, between one antenna at each end, with ideal phases."""
    routes: Int[Array, " K"]
    """The best: 0 for direct, j for panel j, and -1 if all are blocked."""
    snr_db: Float[Array, " K"]
    """On that route, with the whole power in one sub-array's beam."""
    rates: Float[Array, " K"]
    """log₂(1 + SNR) in bit/s/Hz."""


def _station(name: str, value: Any) -> Any:
    if not isinstance(value, str):
        return values.whole(name, value)
    require_choice(name, value := values.choice(name, value), [BEST])
    return value


Station = Annotated[int | str, _station]


@checked(possible_heights, ignored_by_budget, narrow_reflectors)
@program("station")
def link_budget(
    room: Room, panels: Panels | None, users: Users, radio: Radio, *, station: Station = 0
) -> LinkBudget:
    """The budget from one base station (counted from 0), for any users.

    With `station="best"`, each user has the base station that gives it the highest SNR.

    With `Radio(channel="traced")`, the direct route adds the powers of all paths that use no panel.
    Otherwise only lines of sight count. It leaves out scattered paths and other users. Gradients
    reach positions, the radio and the materials.

    >>> room = rj.make_room([[0, 0], [10, 0], [10, 10], [0, 10]], [[5, 5, 3]])
    >>> budget = rj.link_budget(room, None, [[5, 5, 2]], rj.Radio(carrier_ghz=28))
    >>> round(float(budget.path_gain_db[0, 0]), 1)  # Friis at one metre
    -61.4
    """
    panels, users, radio = panels or no_panels(), jnp.asarray(users), for_budget(radio)

    def budget_of(station: Any) -> LinkBudget:
        return _from_first(serving_first(room, station), panels, users, radio)

    if station != BEST:
        return budget_of(station)
    return best_of(jax.lax.map(budget_of, jnp.arange(len(room.stations))))[0]


def best_of(budgets: LinkBudget) -> tuple[LinkBudget, Int[Array, " K"]]:
    """From the budgets [B, K] of all base stations: each user's best, and whose that is."""
    stations = jnp.argmax(budgets.snr_db, axis=0)
    return jax.tree.map(lambda x: x[stations, jnp.arange(len(stations))], budgets), stations


def _from_first(room: Room, panels: Panels, users: Array, radio: Radio) -> LinkBudget:
    station, served = room.stations[0], live_stations(room)[:1] & are_inside(room, users)
    _, feed, onward = ris_paths(room, station, panels, users, radio)
    routes = panels.facing, scaled(feed, panels.mask), scaled(onward, served[None])

    def gains(route: tuple[Array, Paths, Paths]) -> list[Array]:
        """From one antenna, and with the sub-array's beam."""
        return [reflected(radio, shine, *route) for shine in (isotropic_light, exact_light)]

    direct = decibels_of(added(direct_paths(room, station, users, radio), radio) * served)[None]
    bounced, beamed = map(decibels_of, jax.lax.map(gains, routes))
    by_route = jnp.concatenate([direct_snr_db(radio, direct), reflected_snr_db(radio, beamed)])
    snr_db = by_route.max(axis=0)
    return LinkBudget(
        path_gain_db=jnp.concatenate([direct, bounced]).T,
        routes=jnp.where(snr_db > -jnp.inf, by_route.argmax(axis=0), UNSERVED),
        snr_db=snr_db,
        rates=jax.nn.softplus(snr_db * math.log(10) / 10) / math.log(2),
    )
