"""A whole drop as the radio runs it: any scheme, pilots, a band, and other base stations."""

import math
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int, PRNGKeyArray

from risjax.beamforming.defaults import drop_radio, scheme_for
from risjax.beamforming.drop_checks import check_link, link_snr_db
from risjax.beamforming.rated import RatedDrop, measured
from risjax.beamforming.scheduling import by_user
from risjax.beamforming.schemes import Scheme, scheme_of
from risjax.beamforming.slot import Slot
from risjax.channels.advice import ignored_by_channel
from risjax.channels.defaults import link_defaults
from risjax.channels.draw import serving
from risjax.channels.drops import Drop, Links
from risjax.channels.link import Beams
from risjax.channels.system import resolve
from risjax.checks.arrays import Key, Snrs
from risjax.checks.calls import checked
from risjax.checks.registry import SchemeChoice
from risjax.compute.batching import each, pick
from risjax.compute.meshes import on_any_mesh
from risjax.compute.programs import kernel
from risjax.errors import require_range
from risjax.geometry.positions import Users, possible_heights
from risjax.geometry.room import Panels, Room, no_panels
from risjax.radio.radio import Radio
from risjax.radio.rules import rule_of

PrecoderName = Annotated[str, rule_of("precoder")]


class DropRates(NamedTuple):
    """The answer of `drop_rates`. All but the rates is for the first SNR.

    Attributes:
        rates: [S, K] in bit/s/Hz, averaged over the subcarriers and less the pilot overhead.
        routes: [K] 0 for a user who is served directly, j for RIS j, and -1 for one who is not
            served.
        stations: [K] each user's base station, counted from 0, or -1 if none of several reaches it.
            With `cooperation` all serve, and it is 0.
        beams: The `Beams`. With interference among several base stations, they have a leading axis
            of those, and with `cooperation` the sub-arrays of all. With a scheduler they have an
            axis of time slots.
        beams_tried: The number of beam measurements, or `None` for a scheme of your own that does
            not say.
    """

    rates: Float[Array, "snr K"]
    routes: Int[Array, " K"]
    stations: Int[Array, " K"]
    beams: Beams
    beams_tried: Int[Array, ""] | None


@checked(link_defaults, possible_heights, ignored_by_channel)
def drop_rates(
    key: Key,
    room: Room,
    panels: Panels | None,
    users: Users,
    radio: Radio,
    *,
    scheme: SchemeChoice | None = None,
    snr_db: Snrs | None = None,
    station: int | None = None,
    precoder: PrecoderName | None = None,
) -> DropRates:
    """Draw the channels, set the beams and compute the rates, as `risjax rate` does.

    It follows all of the radio, such as its `pilots`, `estimator`, `scheduler`, `subcarriers` and
    `interference`, and works under `jit`, `vmap` and `grad`.

    Args:
        key: A JAX random key, such as `jax.random.key(0)`.
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        panels: The J RIS panels, or `None` for none.
        users: [K, 3] user positions in metres, or [K, 2] for a height of 1 m.
        radio: The arrays, the channel model and the other radio settings.
        scheme: The beamforming scheme. It is "scan", "hierarchical", "coherent", "random-phases",
            "no-ris", "gradient", "wmmse", a `Scheme`, or your own function `f(key, link, radio,
            snr_db) -> Beams`. By default it is "scan", or "gradient" for an active, STAR or
            beyond-diagonal surface.
        snr_db: One or [S] values of P/N₀ in dB. Leave it out for a channel in real units.
        station: The only base station that serves, counted from 0. By default each user has its
            best in real units, and else the first.
        precoder: "zf", "mmse", "mrt", "wmmse", "max-min" or "least-power", in place of
            `radio.precoder`. By default it is "mmse", or "zf" with the paper's channel.

    Returns:
        A `DropRates`.

    >>> room = rj.make_room([[0, 0], [10, 0], [10, 10], [0, 10]], [[5, 5, 3]])
    >>> drop = jax.random.key(0), room, rj.make_panels(room, [[0, 4], [10, 6]]), [[2, 2], [8, 3]]
    >>> int(rj.drop_rates(*drop, rj.Radio(), scheme="hierarchical", snr_db=10).beams_tried)
    240
    """
    panels, scheme = panels or no_panels(), scheme_for(radio, scheme)
    choices, station = len(room.stations) if station is None else 1, station or 0
    radio = drop_radio(with_precoder(radio, precoder), scheme, snr_db, choices, len(users))
    check_link(radio, scheme, len(room.stations), len(users), len(panels.mask), station)
    system, stations = resolve(radio, room), transmitting(radio, room, station)
    drop = Drop(key, room, panels, users, system, stations)
    # A user's functions may use NumPy here, so they are not compiled.
    is_plain = callable(getattr(scheme, "function", None)) or callable(radio.channel)
    return (on_any_mesh(_rated) if is_plain else _compiled)(
        drop, link_snr_db(radio, snr_db), scheme
    )


def _rated(drop: Drop, snr_db: Any, scheme: Any) -> DropRates:
    link_key, scheme_key = jax.random.split(drop.key)
    drop = drop.replace(key=link_key)
    return rates_of(scheme_of(scheme), scheme_key, drop, drop.both(), snr_db)[0]


_compiled = kernel("scheme")(_rated)


def with_precoder(radio: Radio, precoder: str | None) -> Radio:
    return radio.replace(precoder=precoder) if precoder else radio


def transmitting(radio: Radio, room: Any, station: int) -> tuple[int, ...]:
    """The numbers of the base stations that do."""
    require_range("station", station, 0, len(room.stations) - 1)
    return tuple(range(len(room.stations))) if radio.interference else serving(radio, room, station)


def rates_of(
    scheme: Scheme,
    key: PRNGKeyArray,
    drop: Drop,
    links: Links,
    snr_db: ArrayLike,
    metric: Any = None,
) -> tuple[DropRates, Float[Array, " snr"] | None]:
    """At the SNRs [S], with any metric. A scheme that ignores the SNR sets its beams once: `vmap`
    sees that."""

    def in_one_slot(slot: Slot) -> tuple[DropRates, Callable[[], Any]]:
        beams, cells, tried, rates, sent = slot.run(lambda row: row.rates)
        routes = beams.routes.max(axis=0)
        stations = 0 * routes + drop.stations[0] + cells.stations
        beams = beams if len(beams.routes) > 1 else pick(beams, 0)
        return DropRates(rates.mean(axis=0), routes, stations, beams, tried), sent

    def scheduled(slot: Slot) -> tuple[DropRates, Callable[[], Any]]:
        users = slot.truth.users

        def in_its_turn(chosen: Array) -> DropRates:
            found = in_one_slot(slot._replace(chosen=chosen))[0]
            routes = by_user(found.routes + 1, chosen, users) - 1
            beams = found.beams._replace(routes=routes)
            return found._replace(rates=by_user(found.rates, chosen, users), beams=beams)

        rates, _, _, beams, tried = each(in_its_turn, slot.schedule())
        routes = beams.routes.max(axis=0)
        stations = 0 * routes + drop.stations[0]
        return DropRates(rates.mean(axis=0), routes, stations, beams, pick(tried, 0)), lambda: None

    def at(snr_db: Array) -> tuple[DropRates, Any]:
        slot = Slot.of(scheme, key, drop, links, snr_db)
        found, sent = scheduled(slot) if drop.system.scheduler else in_one_slot(slot)
        if metric is None:
            return found, None
        total_db = snr_db + 10 * math.log10(len(drop.stations))
        net = drop.system.csi.net(jnp.ones(()), found.beams_tried)
        return found, measured(
            metric, RatedDrop(found.rates, total_db, sent(), net, drop.cooperating, drop.levels)
        )

    found, scores = jax.vmap(at)(jnp.asarray(snr_db))
    return pick(found, 0)._replace(rates=found.rates), scores
