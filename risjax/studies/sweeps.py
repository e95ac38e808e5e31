"""Mean coverage and mean sum rate over many rooms.

Room i of a seed is the same in every sweep, and so are its users and scattered paths. Sweeps that
share a seed are therefore compared in pairs.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from risjax import limits
from risjax.beamforming.defaults import (
    drop_radio,
    scheme_for,
    with_all_stations,
    with_link_defaults,
)
from risjax.beamforming.drop import PrecoderName, transmitting, with_precoder
from risjax.beamforming.drop_checks import check_link, link_snr_db
from risjax.beamforming.rated import Metric
from risjax.beamforming.schemes import scheme_of
from risjax.channels.advice import ignored_by_channel
from risjax.channels.defaults import for_link, room_for
from risjax.channels.own import radio_of_station
from risjax.channels.statistical import StatisticalScenario, check_scenario
from risjax.channels.system import model_of, resolve
from risjax.checks.arrays import Snrs, on_host, reals
from risjax.checks.calls import checked
from risjax.checks.registry import Method, SchemeChoice
from risjax.checks.user_functions import Own
from risjax.checks.values import GridSize, Seed
from risjax.compute.averaging import Distribution, Estimate
from risjax.errors import InputError, remark, require_range
from risjax.geometry.families import Family
from risjax.geometry.positions import possible_heights
from risjax.geometry.raster import GRID
from risjax.geometry.room import UNDER_CEILING, Panels, Room
from risjax.geometry.sampling import RoomFamily
from risjax.learning.applicability import unknown_sizes
from risjax.learning.networks import Network
from risjax.learning.pretrained import network_for
from risjax.names import Progress
from risjax.placement.candidates import MOUNT_STEP
from risjax.placement.methods import method_of
from risjax.radio.radio import Radio
from risjax.radio.surfaces import surface_kinds
from risjax.solvers.placers import Placer, make_placer
from risjax.studies.per_room import CoverageStudy, RateStudy
from risjax.studies.placing import height_of_users
from risjax.studies.records import FIRST_ROOMS
from risjax.studies.rooms import AnyFamily, example_room, sweep_room
from risjax.studies.running import run_study
from risjax.studies.scenarios import ScenarioStudy

Percents = Sequence[Annotated[float, reals(0, 100)]]
Rates = Sequence[Annotated[float, reals(0, 400)]]


@checked(on_host)
def sweep_coverage(
    family: Family,
    panel_counts: Sequence[int],
    *,
    method: Method,
    rooms: int,
    seed: Seed = 0,
    grid: GridSize = GRID,
    step: float = MOUNT_STEP,
    network: Network | None = None,
    radio: Radio | None = None,
    batch: int | None = None,
    folder: str | Path | None = None,
    progress: Progress | None = None,
    panels: Panels | None = None,
    percentiles: Percents = (),
) -> Estimate:
    """The mean coverage over many rooms, against the number of RIS panels.

    Args:
        family: A `RoomFamily`, one `Room`, or any object with a method `draw(key) -> Room`.
        panel_counts: The numbers of panels that the method adds.
        method: The placement method. It is "optimal", "full-search", "greedy", "max-rate",
            "supervised", "unsupervised", "learned", "learned-rate", "custom", "random", or your own
            function `f(key, room, count) -> Panels`.
        rooms: The number of rooms to average over.
        seed: The seed of everything that is random.
        grid: The number of grid cells along both sides of the room, or (columns, rows).
        step: The distance in metres between the wall positions of the method "optimal".
        network: Weights to use in place of the shipped ones.
        radio: The radio that "max-rate" places for.
        batch: The rooms that a device takes at once; by default as many as suit it.
        folder: A folder in which the sweep saves its state, and from which it resumes.
        progress: Called with (label, work done, work in all), as `progress_bar` expects.
        panels: The RIS panels that every room has already.
        percentiles: Percentiles of the rooms' coverage, from 0 to 100. The result is then a
            `Distribution`.

    Returns:
        An `Estimate` with a point for each of the `panel_counts`.

    >>> result = rj.sweep_coverage(rj.RoomFamily("walls", 3), [0, 2], method="greedy", rooms=50)
    >>> bool(result.mean[1] > result.mean[0] + 0.15)
    True
    """
    if not len(panel_counts):
        raise InputError("panels: give at least one number of panels")
    options = {"grid": grid, "step": step, "network": network, "radio": radio}
    options["user_height"] = height_of_users(family)
    placers = tuple(_placer(family, method, count, panels, **options) for count in panel_counts)
    study = CoverageStudy(family, placers, panels, distribution=bool(percentiles))
    result = run_study(study, rooms, seed, batch, folder, progress)
    return result.at(percentiles, ()) if isinstance(result, Distribution) else result


@checked(on_host)
def sweep_rate(
    family: AnyFamily,
    panel_count: int = 0,
    *,
    method: Method | None = None,
    scheme: SchemeChoice | None = None,
    snr_db: Snrs | None = None,
    rooms: int,
    drops: int = 1,
    users: int = 2,
    seed: Seed = 0,
    grid: GridSize = GRID,
    step: float = MOUNT_STEP,
    network: Network | None = None,
    radio: Radio | None = None,
    batch: int | None = None,
    folder: str | Path | None = None,
    progress: Progress | None = None,
    panels: Panels | None = None,
    user_height: float | None = None,
    station: int | None = None,
    percentiles: Percents = (),
    outage: Rates = (),
    precoder: PrecoderName | None = None,
    metric: Metric | None = None,
) -> Estimate:
    """The mean sum rate over many rooms, users and channels, against the SNR.

    Sweeps with one seed see the same rooms, users and channels, so they compare in pairs.

    Args:
        family: A `RoomFamily`, one `Room`, or any object with a method `draw(key) -> Room`. A
            `StatisticalScenario` brings its own panels, and each "room" is then a fresh drop.
        panel_count: The number of RIS panels that the method adds. "max-rate" places them for the
            median SNR.
        method: The placement method. It is "optimal", "full-search", "greedy", "max-rate",
            "supervised", "unsupervised", "learned", "learned-rate", "custom", "random", or your own
            function `f(key, room, count) -> Panels`.
        scheme: The beamforming scheme. It is "scan", "hierarchical", "coherent", "random-phases",
            "no-ris", "gradient", "wmmse", a `Scheme`, or your own function `f(key, link, radio,
            snr_db) -> Beams`. By default it is "scan", or "gradient" for an active, STAR or
            beyond-diagonal surface.
        snr_db: One or more values of P/N₀ in dB. Leave it out for a channel in real units, which
            takes its one SNR from `radio`.
        rooms: The number of rooms to average over.
        drops: The number of draws of users and channels in each room.
        users: The number of users in a drop, K.
        seed: The seed of everything that is random.
        grid: The number of grid cells along both sides of the room, or (columns, rows).
        step: The distance in metres between the wall positions of the method "optimal".
        network: Weights to use in place of the shipped ones.
        radio: The arrays, the channel model and the other radio settings.
        batch: The rooms that a device takes at once; by default as many as suit it.
        folder: A folder in which the sweep saves its state, and from which it resumes.
        progress: Called with (label, work done, work in all), as `progress_bar` expects.
        panels: The RIS panels that every room has already.
        user_height: The users' height in metres; by default the family's `user_height`, or else 1.
        station: The only base station that serves, counted from 0. By default each user has its
            best in real units, and else the first.
        percentiles: Percentiles of the users' rates, from 0 to 100. The result is then a
            `Distribution`.
        outage: Rates in bit/s/Hz, for the share of the users who get no more. The result is then a
            `Distribution` too.
        precoder: "zf", "mmse", "mrt", "wmmse", "max-min" or "least-power", in place of
            `radio.precoder`. By default it is "mmse", or "zf" with the paper's channel.
        metric: What is averaged, in place of the sum rate. It is "weakest" for the least rate,
            "power" for the transmit power in dB over the noise, "uplink" for the uplink's sum rate,
            or your own function from a `RatedDrop` to a number.

    Returns:
        An `Estimate` in bit/s/Hz or the metric's unit, with a point for each SNR.
    """
    study = rate_study(
        family,
        panel_count,
        method=method,
        scheme=scheme,
        snr_db=snr_db,
        drops=drops,
        users=users,
        radio=radio,
        precoder=precoder,
        panels=panels,
        user_height=user_height,
        station=station,
        grid=grid,
        step=step,
        network=network,
        metric=metric,
    )
    study = study.replace(distribution=bool(percentiles or outage))
    result = run_study(study, rooms, seed, batch, folder, progress)
    means = result.mean[0, 0], result.ci95[0, 0], rooms
    if isinstance(result, Distribution):
        return Distribution(*means, result.histogram).at(percentiles, outage)
    return Estimate(*means)


@checked(on_host)
def rate_study(
    family: AnyFamily,
    panel_count: int = 0,
    *,
    method: Method | None = None,
    scheme: SchemeChoice | None = None,
    snr_db: Snrs | None = None,
    drops: int = 1,
    users: int = 2,
    grid: GridSize = GRID,
    step: float = MOUNT_STEP,
    network: Network | None = None,
    radio: Radio | None = None,
    panels: Panels | None = None,
    user_height: float | None = None,
    station: int | None = None,
    precoder: PrecoderName | None = None,
    metric: Metric | None = None,
) -> RateStudy:
    """What every study of the rate is made of, once it fits together and has all its defaults."""
    radio = with_precoder(radio or Radio(), precoder)
    scheme, metric = scheme_for(radio, scheme), None if metric == "sum" else metric
    require_range("drops", drops, 1, limits.DROPS)
    if isinstance(family, StatisticalScenario):
        in_rooms = method, panels, user_height, network
        if any(x is not None for x in in_rooms) or panel_count:
            raise InputError(
                "a statistical scenario has its own panels and users; leave out panel_count, "
                "method, panels, network and user_height"
            )
        if snr_db is None and (radio.precoder != "least-power" or radio.pilots is not None):
            raise InputError("snr_db: give the transmit power over the noise, in dB")
        snr_db = 0.0 if snr_db is None else snr_db
        radio = with_link_defaults(for_link(radio, None, snr_db), scheme, is_the_papers=False)
        stations = np.size(family.base_station) // 3
        radio = with_all_stations(radio, stations if station is None else 1, users)
        require_range("station", station := station or 0, 0, stations - 1)
        check_scenario(family, radio, users)
        check_link(radio, scheme, stations, users, np.shape(family.panels)[0], station)
        snrs = link_snr_db(radio, snr_db)
        return ScenarioStudy(
            family, (scheme,), users, drops, (), radio, snrs, station=station, metric=metric
        )
    if method is None and panel_count:
        raise InputError("method: say how the panels are placed, such as method='full-search'")
    method = method or "random"
    hung = max(panel_count, 0) + (len(panels.mask) if panels else 0)
    family, radio = settled(family, radio, snr_db)
    room = room_for(radio, example_room(family, with_obstacles=model_of(radio).traces))
    choices, station = len(room.stations) if station is None else 1, station or 0
    radio = drop_radio(radio, scheme, snr_db, choices, users)
    check_link(radio, scheme, len(room.stations), users, hung, station)
    require_range("station", station, 0, len(room.stations) - 1)
    if "radio" not in method_of(method).needs:  # or its placer says the same
        height = height_of_users(family, user_height)
        ignored_by_channel(radio, room, panels=panels, user_height=height)
    if radio.each_user:
        remark("the users' antennas differ, so random users get the default user antenna")
    radio = _as_recorded(radio, room, station)
    snrs, surface = link_snr_db(radio, snr_db), radio.surface
    options = {
        "grid": grid,
        "step": step,
        "network": network,
        "radio": radio.replace(surface=None) if surface and surface_kinds(surface) else radio,
        "users": min(users, radio.chains),
        "snr_db": float(np.median(snrs)),
        "user_height": height_of_users(family, user_height),
    }
    placers = (_placer(family, method, panel_count, panels, **options),)
    build = resolve(radio).stations.usual
    every_chain = build.is_digital and bool(scheme_of(scheme).uses_every_chain(build))
    where = panels, user_height, station
    settings = family, (scheme,), users, drops, placers, radio, snrs
    return RateStudy(*settings, *where, every_chain=every_chain, metric=metric)


def _as_recorded(radio: Radio, room: Room, station: int) -> Radio:
    """A folder holds the settings of the one base station that serves, and none of a user's own."""
    if len(transmitting(radio, room, station)) == 1:
        radio = radio_of_station(radio, resolve(radio, room).stations.at(station))
    return radio.replace(each_user=()) if radio.each_user else radio


def settled(family: Any, radio: Radio, snr_db: Any) -> tuple[Any, Radio]:
    """With the channel and the base station's height written out, as a folder must record them."""
    is_own = radio._names_no_channel and isinstance(family, Own)
    radio = for_link(radio, sweep_room(family, 0) if is_own else family, snr_db)
    if isinstance(family, Room):
        return room_for(radio, family), radio
    if isinstance(family, RoomFamily) and family.station_height is None and model_of(radio).traces:
        return replace(family, station_height=round(family.height - UNDER_CEILING, 9)), radio
    return family, radio


def _placer(family: Any, method: Any, count: int, panels: Panels | None, **options: Any) -> Placer:
    if "network" in method_of(method).needs and count:
        is_shipped = method != "custom"
        if is_shipped and isinstance(family, RoomFamily) and (problem := unknown_sizes(family)):
            raise InputError(f"the '{method}' network {problem}; use the method 'greedy'")
        options["network"] = network_for(
            method, sweep_room(family, 0), count, network=options["network"]
        )
        for index in range(FIRST_ROOMS if isinstance(family, Own) else 0):  # it states no ranges
            network_for(method, sweep_room(family, index), count, network=options["network"])
    room = example_room(
        family, with_obstacles=bool({"network", "radio"} & {*method_of(method).needs})
    )
    possible_heights(room, panels)
    return make_placer(method, room, count, **options)
