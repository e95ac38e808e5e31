"""One time slot of a drop: what the base stations know, whom they serve, and at what rates."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int, PRNGKeyArray

from risjax.beamforming import scheduling
from risjax.beamforming.cells import (
    Cells,
    as_one,
    form_cells,
    in_seats,
    open_to_all,
    own_legs,
    together,
    with_empty_seats_power,
)
from risjax.beamforming.estimation import estimated, large_scale_powers, pattern_count
from risjax.beamforming.gear import Gear, Task
from risjax.beamforming.pilots import ESTIMATING, estimate_of
from risjax.beamforming.power_limits import scaled_to
from risjax.beamforming.precoding import given_precoder
from risjax.beamforming.rated import Sent
from risjax.beamforming.schemes import Scheme, beams_and_precoder, precode
from risjax.beamforming.signal_model import Setup, laid_out, precoded
from risjax.channels.drops import Drop, Links
from risjax.channels.legs import Legs
from risjax.channels.link import UNSERVED, Beams, Feeds
from risjax.channels.system import System
from risjax.compute.batching import each, pick, vmapped
from risjax.radio.builds import StationBuild
from risjax.radio.terminals import common_panel, settable


class Served(NamedTuple):
    beams: Beams
    """[B], where base stations that cooperate count as one."""
    cells: Cells
    tried: Any
    """The measurements that they took, or `None` if the scheme does not say."""
    rows: Any
    """What was kept of each subcarrier."""
    sent: Callable[[], Sent]


class Row(NamedTuple):
    """One subcarrier."""

    legs: Legs
    precoders: Complex[Array, "B L S"]
    rates: Float[Array, " K"]
    frequency_ghz: Any


class Slot(NamedTuple):
    """A scheme on one drop at one SNR. It works on what is `known`, and is rated on the `truth`."""

    scheme: Scheme
    key: PRNGKeyArray
    drop: Drop
    truth: Legs
    known: Legs
    feeds: Feeds
    snr_db: Any
    is_wide: bool
    chosen: Array | None = None
    """The users in a scheduler's seats, or `UNSERVED` for an empty one."""

    @staticmethod
    def of(scheme: Scheme, key: Any, drop: Drop, links: Links, snr_db: Any) -> "Slot":
        known = links.legs
        if drop.system.csi.estimator:
            known = _estimate(scheme, key, drop, known, snr_db)
        return Slot(scheme, key, drop, links.truth, known, links.feeds, snr_db, drop.is_wide)

    @property
    def total_db(self) -> Any:
        """The power of the base stations that precode together."""
        return self.snr_db + 10 * math.log10(self.drop.cooperating)

    def run(self, keep: Callable[[Row], Any]) -> Served:
        system, snr_db, known = self.drop.system, self.total_db, self._seated(self.known)
        if self.drop.cooperating > 1:
            cells = Cells(None, self.feeds.mask[:1])
            beams, given, tried = self._together(known)
        else:
            cells = form_cells(known, self.feeds, system.stations.usual.chains)
            (beams, given), tried = self._designed(known, cells), self._tried(cells)
        surface = system.ris.surface
        setup = Setup.of(pick(beams, 0), surface, known)._replace(
            analog_phases=beams.analog_phases,
            subarrays_on=beams.subarrays_on,
            served=(beams.routes != UNSERVED).any(axis=0),
        )

        def on(legs: Legs, precode: Callable[[Array], Array]) -> tuple[Array, Array]:
            return precoded(laid_out(legs), surface, setup, snr_db, precode, cells.owner)

        def row(known: Legs, truth: Legs, frequency_ghz: Any, subcarrier: Any) -> Row:
            precode = partial(self._precoders, beams, cells, given, subcarrier)
            precoders, rates = on(known, precode)
            if system.csi.estimator or system.travel is not None:
                rates = on(truth, lambda _: precoders)[1]
            return Row(truth, precoders, system.csi.net(rates, tried), frequency_ghz)

        def of_subcarrier(frequency_ghz: Any, number: Any) -> Any:
            links = self.drop.both(frequency_ghz)
            known, truth = map(self._seated, (links.legs, links.truth))
            return keep(row(known, truth, frequency_ghz, number))

        carrier = cache(
            lambda: row(known, self._seated(self.truth), system.spectrum.carrier_ghz, 0)
        )

        def sent() -> Sent:
            return Sent.of(carrier().legs, surface, setup, carrier().precoders, snr_db, cells.owner)

        if self.is_wide:
            return Served(beams, cells, tried, self.drop.each_subcarrier(of_subcarrier), sent)
        rows = jax.tree.map(lambda x: jnp.asarray(x)[None], keep(carrier()))
        return Served(beams, cells, tried, rows, sent)

    def schedule(self) -> Int[Array, "slots seats"]:
        """Whom the radio's scheduler serves in each of its slots."""
        system, users = self.drop.system, self.truth.users
        sizes = users, min(users, self._gear().station.chains)

        def expected(chosen: Array) -> Array:
            slot = self._replace(truth=self.known, is_wide=False, chosen=chosen)
            return slot.run(lambda row: row.rates).rows.sum()

        if system.scheduler == "greedy":
            return scheduling.greedy(expected, *sizes)
        return jnp.asarray(scheduling.round_robin(*sizes))

    def _seated(self, legs: Legs) -> Legs:
        return legs if self.chosen is None else legs.for_users(self.chosen, self.chosen != UNSERVED)

    def _gear(self) -> Gear:
        """Of the first base station, with the sub-arrays of those that cooperate."""
        drop = self.drop
        gear = Gear.of(drop.system, drop.builds.at(0), len(drop.panels.mask))
        return gear.together(drop.cooperating).replace(levels=drop.levels)

    def _together(self, known: Legs) -> tuple[Beams, Any, Any]:
        """Each base station trains its own beams, for all users if it can. What optimises or is the
        user's own then sets those of all as one."""
        station, alone = self.drop.system.stations.usual, self.scheme._alone()
        apart = known.apart(self.drop.cooperating)
        cells = form_cells(apart, self.feeds, station.chains)
        if known.users <= station.chains or (alone and alone.uses_every_chain(station)):
            cells = open_to_all(cells)
        start = as_one(self._replace(scheme=alone)._designed(apart, cells)[0]) if alone else None
        if start and alone is self.scheme:
            return pick(start, None), None, self._tried(cells)
        band = self.drop if self.is_wide and self.chosen is None else None
        task = Task(known, pick(self.feeds, 0), self._gear(), band, start)
        return *pick(self._design(self.key, task, self.total_db), None), self._tried(cells)

    def _design(self, key: Any, task: Task, snr_db: Any) -> tuple[Beams, Any]:
        beams, precoder = beams_and_precoder(self.scheme.design(key, task, snr_db))
        if precoder is not None:
            sizes = task.legs, task.gear.station.chains, task.gear.stations
            precoder = given_precoder("the scheme's precoder", precoder, *sizes)
        return jax.tree.map(jnp.asarray, beams), precoder

    def _designed(self, known: Legs, cells: Cells) -> tuple[Beams, Any]:
        """[B] each base station's beams, and its precoder if the scheme returns one."""
        stations, panels = cells.panels.shape
        is_alone = stations == 1 and self.chosen is None
        band = self.drop if self.is_wide and is_alone else None

        def design(station: StationBuild, key: Any, legs: Legs, feeds: Feeds, cell: Cells) -> Any:
            legs = own_legs(pick(legs, None).replace(behind=known.behind), cell)
            gear = Gear.of(self.drop.system, station, panels)
            gear = gear.replace(levels=self.drop.levels if stations == 1 else None)
            task = Task(legs, feeds._replace(mask=cell.panels), gear, band)
            return self._design(key, task, self.snr_db)

        each_one = _keys(self.key, stations), known.replace(behind=None), self.feeds, cells
        beams, precoders = self.drop.builds.map(design, *each_one, mapper=each)
        return together(beams, cells), precoders

    def _precoders(
        self, beams: Beams, cells: Cells, given: Any, subcarrier: Any, w: Complex[Array, "B K R L"]
    ) -> Complex[Array, "B L S"]:
        """Each base station precodes for its own users, as its pilots show them."""
        system, snr_db = self.drop.system, self.snr_db

        def of_station(one: tuple[Any, Array, Beams, Cells, Any]) -> Array:
            key, w, beams, cell, precoder = one
            if precoder is None:
                shown = in_seats(estimate_of(key, w, beams, snr_db, system.csi.beam_pilots), cell)
                precoder = precode(self.scheme, self._gear(), shown, self.total_db)
                if self.chosen is not None:
                    precoder = scaled_to(precoder, self.drop.cooperating, len(self.chosen))
            return with_empty_seats_power(precoder, cell)

        keys = _keys(_estimating(self.key, subcarrier), len(w))
        return vmapped(of_station, (keys, w, beams, cells, given))

    def _tried(self, cells: Cells) -> Any:
        """Base stations scan in turn."""
        system, (_, panels) = self.drop.system, cells.panels.shape
        if system.csi.estimator:
            return pilot_measurements(self.scheme, system, self.truth.users, panels)
        gear = Gear.of(system, self.drop.builds.at(0), panels)
        if cells.seats is None:
            return self.scheme.overhead(gear, self.truth.users, cells.panels.sum())
        tried = self.scheme.overhead(gear, cells.seats.sum(axis=(1, 2)), cells.panels.sum(axis=1))
        return None if tried is None else jnp.sum(tried * self.drop.room.station_mask)


def pilot_measurements(scheme: Scheme, system: System, users: int, panels: int) -> int:
    """Under each pattern the users' antennas take turns, and a sub-array hears one beam a time."""
    each = math.prod(common_panel(system.panels, panels).elements)
    elements = each * len(_estimated_panels(scheme, system, panels))
    turns = users * system.users.usual.antennas * system.stations.usual.size
    return turns * pattern_count(system.ris, system.csi, elements)


def _estimated_panels(scheme: Scheme, system: System, panels: int) -> np.ndarray:
    """What a plate adds is part of the direct channel."""
    return np.flatnonzero(settable(system.panels, panels) & scheme.uses_panels)


def _estimate(scheme: Scheme, key: Any, drop: Drop, truth: Legs, snr_db: Any) -> Legs:
    system, panels = drop.system, len(drop.panels.mask)
    some = _estimated_panels(scheme, system, panels)
    powers = large_scale_powers(drop, truth) if system.csi.estimator == "lmmse" else None
    estimate = partial(
        estimated, _estimating(key, 0), ris=system.ris, csi=system.csi, snr_db=snr_db
    )
    if len(some) == panels:
        return estimate(truth, mean_powers=powers)
    found = estimate(truth.for_panels(some), mean_powers=powers and (powers[0], powers[1][some]))
    cascaded = jnp.zeros_like(truth.cascaded).at[:, some].set(found.to_panel)
    return Legs.cascade(found.direct, cascaded, truth.behind)


def _keys(key: PRNGKeyArray, stations: int) -> Array:
    return key[None] if stations == 1 else jax.random.split(key, stations)


def _estimating(key: PRNGKeyArray, subcarrier: Any) -> PRNGKeyArray:
    return jax.random.fold_in(jax.random.fold_in(key, ESTIMATING), subcarrier)
