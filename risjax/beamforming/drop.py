"""A whole drop as the radio runs it: any scheme, pilots, a band, and other base stations."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int, PRNGKeyArray

from risjax import limits
from risjax.beamforming import multicell
from risjax.beamforming.beam_training import remark_on_idle_chains
from risjax.beamforming.pilots import ESTIMATING, estimate_of, net
from risjax.beamforming.schemes import Scheme, scheme_of
from risjax.beamforming.signal_model import effective_of, rates_from
from risjax.channels.each import for_schemes, is_fixed, panel_radios, station_radio
from risjax.channels.link import Beams, Link
from risjax.channels.models import ignored_by_channel, in_real_units, is_wide
from risjax.channels.radio import Radio
from risjax.channels.surfaces import reflection_of
from risjax.channels.wideband import Band, each_subcarrier
from risjax.checks import values
from risjax.checks.arrays import Key, Snrs, concrete, is_traced
from risjax.checks.calls import checked
from risjax.checks.registry import SchemeChoice
from risjax.compute.programs import program
from risjax.compute.styles import for_its_device
from risjax.errors import InputError, remark, require_range
from risjax.geometry.positions import Users, possible_heights
from risjax.geometry.room import Panels, Room, no_panels, serving_first


class DropRates(NamedTuple):
    """The answer of `drop_rates`. All but the rates is for the first SNR.

    Attributes:
        rates: [S, K] in bit/s/Hz, averaged over the subcarriers and less the pilot overhead.
        routes: [K] 0 for a user who is served directly, j for RIS j, and -1 for one who is not
            served.
        stations: [K] each user's base station, counted from 0, or -1 if none of several reaches it.
        beams: The `Beams`. With interference among several base stations, they have a leading axis
            of those.
        beams_tried: The number of beam measurements, or `None` for a scheme of your own that does
            not say.
    """

    rates: Float[Array, "snr K"]
    routes: Int[Array, " K"]
    stations: Int[Array, " K"]
    beams: Beams
    beams_tried: Int[Array, ""] | None


@checked(possible_heights, ignored_by_channel)
def drop_rates(
    key: Key,
    room: Room,
    panels: Panels | None,
    users: Users,
    radio: Radio,
    *,
    scheme: SchemeChoice = "scan",
    snr_db: Snrs | None = None,
    station: int = 0,
) -> DropRates:
    """Draw the channels, set the beams and compute the rates, as `risjax rate` does.

    It follows the radio's `pilots`, `coherence`, `subcarriers` and `interference`, and works under
    `jit`, `vmap` and `grad`.

    Args:
        key: A JAX random key, such as `jax.random.key(0)`.
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        panels: The J RIS panels, or `None` for none.
        users: [K, 3] user positions in metres, or [K, 2] for a height of 1 m.
        radio: The arrays, the channel model and the other radio settings.
        scheme: The beamforming scheme. It is "scan", "hierarchical", "coherent", "random-phases",
            "no-ris", "gradient", a `Scheme`, or your own function `f(key, link, radio, snr_db) ->
            Beams`.
        snr_db: One or [S] values of P/N₀ in dB. Leave it out for a channel in real units.
        station: The base station that serves, counted from 0.

    Returns:
        A `DropRates`.

    >>> room = rj.make_room([[0, 0], [10, 0], [10, 10], [0, 10]], [[5, 5, 3]])
    >>> drop = jax.random.key(0), room, rj.make_panels(room, [[0, 4], [10, 6]]), [[2, 2], [8, 3]]
    >>> int(rj.drop_rates(*drop, rj.Radio(), scheme="hierarchical", snr_db=10).beams_tried)
    240
    """
    panels = panels or no_panels()
    check_link(radio, scheme, room, len(users), len(panels.mask), station)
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
    band = Band(link_key, room, panels, users, serving_radio(radio, room, station))
    result = band_rates([scheme], scheme_key, band, snr_db)[0]
    return result._replace(stations=result.stations + station)


_compiled = program("scheme", "station")(_drop)


def is_shared(radio: Radio, room: Room) -> bool:
    """Whether several base stations transmit."""
    return radio.interference and len(room.stations) > 1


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
    link = band.link
    return [scheme_rates(one, key, link, band.radio, snr_db, band) for one in schemes]


def scheme_rates(
    scheme: Any, key: Any, link: Link, radio: Radio, snr_db: ArrayLike, band: Band | None = None
) -> DropRates:
    """For one base station. A scheme that ignores the SNR sets its beams once: `vmap` sees that."""

    def at(snr_db: ArrayLike) -> tuple[Array, Beams]:
        beams, rows = run_scheme(scheme, key, link, radio, snr_db, band, lambda row: row["rates"])
        return rows.mean(axis=0), beams

    radio = for_schemes(radio, len(link.feeds.mask))
    rates, beams = _over_snrs(at, snr_db)
    tried = scheme_of(scheme)._count(radio, len(beams.routes), link.feeds.mask.sum())
    return DropRates(rates, beams.routes, 0 * beams.routes, beams, tried)


def run_scheme(
    choice: Any, key: Any, link: Link, radio: Radio, snr_db: Any, band: Band | None, keep: Any
) -> tuple[Beams, Any]:
    """The beams at one SNR, and what `keep` takes of each subcarrier's results, stacked.

    The precoder works on what the pilots show, and its rates are those on the true channels.
    """
    scheme, band = scheme_of(choice), band if is_wide(radio) else None
    radio = for_schemes(radio, len(link.feeds.mask))
    beams, users = scheme._set(key, link, radio, snr_db, band), len(link.channels.direct)
    reflection = reflection_of(radio.response, beams.panel_phases)
    tried = scheme._count(radio, users, link.feeds.mask.sum())

    def row(frequency: Any, subcarrier: Any) -> Any:
        channels = band.channels(frequency) if band else link.channels
        effective = effective_of(channels, beams, reflection)
        known = estimate_of(_estimating(key, subcarrier), effective, beams, snr_db, radio.pilots)
        precoder = scheme._precode(known, snr_db)
        rates = net(radio, rates_from(effective, precoder, snr_db), tried)
        return keep(
            {**channels._asdict(), "precoder": precoder, "rates": rates, "frequency_ghz": frequency}
        )

    if band:
        return beams, each_subcarrier(band, row)
    return beams, jax.tree.map(lambda x: jnp.asarray(x)[None], row(radio.carrier_ghz, 0))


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
            own = _estimating(key, subcarrier)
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


def _estimating(key: PRNGKeyArray, subcarrier: Any) -> PRNGKeyArray:
    return jax.random.fold_in(jax.random.fold_in(key, ESTIMATING), subcarrier)


def most_beams(scheme: Any, radio: Radio, stations: int, users: int, panels: int) -> int | None:
    """What `beams_tried` comes to at most: where all panels hang, and all users are reached."""
    count = stations if radio.interference else 1
    fixed = sum(map(is_fixed, panel_radios(radio, panels)))
    radio, panels = for_schemes(radio, panels), panels - fixed
    seated = np.clip(users - radio.chains * np.arange(count), 0, radio.chains).tolist()
    each = [scheme_of(scheme)._count(radio, k, panels * (b == 0)) for b, k in enumerate(seated)]
    return (
        None if each[0] is None else sum(values.whole("the scheme's beams_tried", n) for n in each)
    )


def check_link(
    radio: Radio, scheme: Any, room: Room, users: int, panels: int, station: int
) -> None:
    """Refuse what cannot run, and say what will not be as it was probably meant."""
    count = len(room.stations) if radio.interference else 1
    if count > 1 and users > count * radio.chains:
        raise InputError(
            f"{users} users need as many sub-arrays, but {count} base stations have "
            f"{count * radio.chains}; set more subarrays, or serve fewer users"
        )
    radio.check(users=min(users, radio.chains) if count > 1 else users, panels=panels * count)
    if count == 1 and not callable(scheme):
        remark_on_idle_chains(radio, users)
    if scheme == "no-ris" and any(map(is_fixed, panel_radios(radio, panels))):
        remark(
            "'no-ris' cannot switch off a plate or a reflector; leave those out to be without them"
        )
    if radio.interference and station:
        raise InputError("station: with interference all base stations serve; leave it out")
    if count > 1 and len(radio.station_arrays) not in (0, count):
        raise InputError(f"station_arrays: give one for each of the room's {count} base stations")
    if count > 1 and scheme_of(scheme)._climbs:
        remark("with interference, 'gradient' raises each base station's own rate at the carrier")
    with jax.ensure_compile_time_eval():
        tried = most_beams(scheme, radio, count, users, panels)
    if radio.coherence is None:
        return
    if tried is None:
        raise InputError(
            "coherence: say how many beams your scheme tries, by a method beams_tried, "
            "or for a function as f.beams_tried = 100"
        )
    if not tried and not callable(scheme):
        remark(f"the scheme '{scheme}' has perfect CSI, so coherence takes nothing off")
    timing = [concrete(x) for x in (1 if radio.pilots is None else radio.pilots, radio.coherence)]
    if timing[0] is not None and timing[1] is not None and float(tried) * timing[0] >= timing[1]:
        remark(f"the pilots of {tried:,} beams fill all {timing[1]:g} symbols, and leave no rate")


def link_snr_db(radio: Radio, snr_db: ArrayLike | Sequence[float] | None) -> Any:
    """[S] the SNRs: those given, or the link budget's for a model in real units."""
    xp: Any = jnp if is_traced((snr_db, radio)) else np
    given = xp.ravel(xp.asarray(() if snr_db is None else snr_db, np.float32))
    name = f"the {radio.channel} channel"
    if callable(radio.channel) and not len(given):
        remark(f"without snr_db, your channel is taken in real units{_at_snr(radio)}")
    if not len(given) if callable(radio.channel) else in_real_units(radio):
        if len(given):
            raise InputError(
                f"snr_db: {name} takes its SNR from the link budget; "
                "leave --snr-db out, and set --power-dbm"
            )
        with jax.ensure_compile_time_eval():
            return xp.ravel(xp.asarray(radio.snr_db, np.float32))
    if not len(given):
        raise InputError(f"snr_db: {name} needs at least one SNR; give --snr-db")
    for value in () if is_traced(given) else given.tolist():
        require_range("snr_db", value, -limits.SNR_DB, limits.SNR_DB)
    return given


def _at_snr(radio: Radio) -> str:
    with jax.ensure_compile_time_eval():
        return "" if is_traced(radio) else f", at {radio.snr_db:.1f} dB"
