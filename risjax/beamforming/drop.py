"""A whole drop as the radio runs it: any scheme, pilots, a band, and other base stations."""

from collections.abc import Sequence
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int, PRNGKeyArray

from risjax.beamforming import multicell
from risjax.beamforming.defaults import drop_radio, scheme_for
from risjax.beamforming.drop_checks import check_link, link_snr_db
from risjax.beamforming.pilots import net
from risjax.beamforming.schemes import Scheme, scheme_of
from risjax.beamforming.slot import Slot, beams_tried, estimating
from risjax.channels.defaults import link_defaults
from risjax.channels.each import for_schemes, station_radio
from risjax.channels.link import Beams, Link
from risjax.channels.models import ignored_by_channel, is_wide
from risjax.channels.radio import Radio
from risjax.channels.radio_rules import rule_of
from risjax.channels.star import with_sides
from risjax.channels.wideband import Band, each_subcarrier
from risjax.checks.arrays import Key, Snrs
from risjax.checks.calls import checked
from risjax.checks.registry import SchemeChoice
from risjax.compute.programs import program
from risjax.compute.styles import for_its_device
from risjax.geometry.positions import Users, possible_heights
from risjax.geometry.room import Panels, Room, no_panels, serving_first

PrecoderName = Annotated[str, rule_of("precoder")]


class DropRates(NamedTuple):
    """The answer of `drop_rates`. All but the rates is for the first SNR.

    Attributes:
        rates: [S, K] in bit/s/Hz, averaged over the subcarriers and less the pilot overhead.
        routes: [K] 0 for a user who is served directly, j for RIS j, and -1 for one who is not
            served.
        stations: [K] each user's base station, counted from 0, or -1 if none of several reaches it.
        beams: The `Beams`. With interference among several base stations, they have a leading axis
            of those. With a scheduler they have one of time slots.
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
        precoder: "zf", "mmse", "mrt" or "wmmse", in place of `radio.precoder`. By default it is
            "mmse", or "zf" with the paper's channel.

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
    own = callable(scheme) or callable(radio.channel)
    drop = key, room, panels, jnp.asarray(users) if own else users, radio
    return (for_its_device(_drop) if own else _compiled)(
        *drop, link_snr_db(radio, snr_db), scheme, station
    )


def _drop(
    key: Any,
    room: Room,
    panels: Panels,
    users: Any,
    radio: Radio,
    snr_db: Any,
    scheme: Any,
    station: int,
) -> DropRates:
    link_key, scheme_key = jax.random.split(key)
    room = serving_first(room, station)
    band = Band(link_key, room, panels, users, serving_radio(radio, room, station), station)
    result = band_rates([scheme], scheme_key, band, snr_db)[0]
    return result._replace(stations=result.stations + station)


_compiled = program("scheme", "station")(_drop)


def with_precoder(radio: Radio, precoder: str | None) -> Radio:
    return radio.replace(precoder=precoder) if precoder else radio


def is_shared(radio: Radio, room: Room) -> bool:
    """Whether several base stations transmit."""
    return bool(radio.interference) and len(room.stations) > 1


def serving_radio(radio: Radio, room: Room, station: int) -> Radio:
    """That of the base station which serves, unless all do."""
    return radio if is_shared(radio, room) else station_radio(radio, room, station)


def band_rates(
    schemes: Sequence[Any], key: PRNGKeyArray, band: Band, snr_db: ArrayLike
) -> list[DropRates]:
    """Each scheme's, on the same channels, at the SNRs [S]."""
    if is_shared(band.radio, band.room):
        links = multicell.station_links(band)
        return [_among_stations(scheme_of(one), key, links, band, snr_db) for one in schemes]
    link, radio = band.link, with_sides(band.radio, band.panels, band.users)
    return [scheme_rates(one, key, link, radio, snr_db, band) for one in schemes]


def scheme_rates(
    scheme: Any, key: Any, link: Link, radio: Radio, snr_db: ArrayLike, band: Band | None = None
) -> DropRates:
    """For one base station. A scheme that ignores the SNR sets its beams once: `vmap` sees that."""

    def at(snr_db: ArrayLike) -> tuple[Array, Beams]:
        slot = Slot.of(scheme, key, link, radio, snr_db, band)
        return slot.scheduled() if radio.scheduler else slot.rates()

    rates, beams = _over_snrs(at, snr_db)
    routes = beams.routes.max(axis=0) if radio.scheduler else beams.routes
    return DropRates(rates, routes, 0 * routes, beams, beams_tried(scheme_of(scheme), link, radio))


def _among_stations(
    scheme: Scheme, key: PRNGKeyArray, links: Link, band: Band, snr_db: ArrayLike
) -> DropRates:
    radio = for_schemes(band.radio, len(band.panels.mask))
    cells = multicell.form_cells(links, band.radio)
    keys = jax.random.split(key, len(cells.seats))

    def at(snr_db: ArrayLike) -> tuple[Array, Beams]:
        def alone(radio: Radio, key: Any, link: Link, cell: multicell.Cells) -> Beams:
            return scheme._set(key, multicell.own_link(link, cell), radio, snr_db, None)

        def rated(frequency: Any, subcarrier: Any) -> Array:
            now = links if frequency is None else multicell.station_links(band, frequency)
            own = estimating(key, subcarrier)
            return multicell.shared_rates(scheme, own, now.channels, beams, cells, radio, snr_db)

        each = multicell.each_station(alone, radio, band.room, keys, links, cells)
        beams = multicell.together(each, cells)
        if is_wide(radio):
            return each_subcarrier(band, rated).mean(axis=0), beams
        return rated(None, 0), beams

    rates, beams = _over_snrs(at, snr_db)
    each = scheme._count(radio, cells.seats.sum(axis=(1, 2)), cells.panels.sum(axis=1))
    tried = None if each is None else jnp.sum(each * band.room.station_mask)  # they scan in turn
    routes = beams.routes.max(axis=0)
    return DropRates(net(radio, rates, tried), routes, cells.stations, beams, tried)


def _over_snrs(at: Any, snr_db: ArrayLike) -> tuple[Array, Beams]:
    rates, beams = jax.vmap(at)(snr_db)
    return rates, jax.tree.map(lambda x: x[0], beams)
