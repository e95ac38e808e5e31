"""One time slot of a drop: what the base stations know, whom they serve, and at what rates."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int, PRNGKeyArray

from risjax.beamforming import scheduling
from risjax.beamforming.cells import (
    Cells,
    form_cells,
    in_seats,
    own_legs,
    together,
    with_empty_seats_power,
)
from risjax.beamforming.estimation import estimated, large_scale_powers, pattern_count
from risjax.beamforming.gear import Gear, Task
from risjax.beamforming.pilots import ESTIMATING, estimate_of
from risjax.beamforming.precoding import given_precoder
from risjax.beamforming.schemes import Scheme, beams_and_precoder, precode
from risjax.beamforming.signal_model import Setup, laid_out, precoded
from risjax.beamforming.wmmse import at_full_power
from risjax.channels.drops import Drop
from risjax.channels.legs import Legs
from risjax.channels.link import UNSERVED, Beams, Feeds
from risjax.channels.system import System
from risjax.compute.batching import each, pick, vmapped
from risjax.radio.builds import StationBuild
from risjax.radio.terminals import common_panel, settable


class Served(NamedTuple):
    beams: Beams
    """[B]"""
    cells: Cells
    tried: Any
    """The measurements that they took, or `None` if the scheme does not say."""
    rows: Any
    """What was kept of each subcarrier."""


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
    def of(scheme: Scheme, key: Any, drop: Drop, links: tuple[Legs, Feeds], snr_db: Any) -> "Slot":
        truth, feeds = links
        known = _estimate(scheme, key, drop, truth, snr_db) if drop.system.csi.estimator else truth
        return Slot(scheme, key, drop, truth, known, feeds, snr_db, drop.is_wide)

    def run(self, keep: Callable[[Row], Any]) -> Served:
        system, snr_db, known = self.drop.system, self.snr_db, self._seated(self.known)
        cells = form_cells(known, self.feeds, system.stations.usual.chains)
        beams, given = self._designed(known, cells)
        surface, tried = system.ris.surface, self._tried(cells)
        setup = Setup.of(pick(beams, 0), surface, known)._replace(
            analog_phases=beams.analog_phases,
            subarrays_on=beams.subarrays_on,
            served=(beams.routes != UNSERVED).any(axis=0),
        )

        def on(legs: Legs, precode: Callable[[Array], Array]) -> tuple[Array, Array]:
            return precoded(laid_out(legs), surface, setup, snr_db, precode, cells.owner)

        def row(frequency_ghz: Any, subcarrier: Any) -> Any:
            truth = self._seated(self.drop.links(frequency_ghz)[0] if self.is_wide else self.truth)
            precode = partial(self._precoders, beams, cells, given, subcarrier)
            if system.csi.estimator:
                precoders = on(known, precode)[0]
                rates = on(truth, lambda _: precoders)[1]
            else:
                precoders, rates = on(truth, precode)
            return keep(Row(truth, precoders, system.csi.net(rates, tried), frequency_ghz))

        if self.is_wide:
            return Served(beams, cells, tried, self.drop.each_subcarrier(row))
        rows = jax.tree.map(lambda x: jnp.asarray(x)[None], row(system.spectrum.carrier_ghz, 0))
        return Served(beams, cells, tried, rows)

    def schedule(self) -> Int[Array, "slots seats"]:
        """Whom the radio's scheduler serves in each of its slots."""
        system, users = self.drop.system, self.truth.users
        sizes = users, min(users, system.stations.usual.chains)

        def expected(chosen: Array) -> Array:
            slot = self._replace(truth=self.known, is_wide=False, chosen=chosen)
            return slot.run(lambda row: row.rates).rows.sum()

        if system.scheduler == "greedy":
            return scheduling.greedy(expected, *sizes)
        return jnp.asarray(scheduling.round_robin(*sizes))

    def _seated(self, legs: Legs) -> Legs:
        return legs if self.chosen is None else legs.for_users(self.chosen, self.chosen != UNSERVED)

    def _designed(self, known: Legs, cells: Cells) -> tuple[Beams, Any]:
        """[B] each base station's beams, and its precoder if the scheme returns one."""
        stations, panels = cells.panels.shape
        is_alone = stations == 1 and self.chosen is None
        band = self.drop if self.is_wide and is_alone else None

        def design(station: StationBuild, key: Any, legs: Legs, feeds: Feeds, cell: Cells) -> Any:
            legs = own_legs(pick(legs, None).replace(behind=known.behind), cell)
            gear = Gear.of(self.drop.system, station, panels)
            task = Task(legs, feeds._replace(mask=cell.panels), gear, band)
            beams, precoder = beams_and_precoder(self.scheme.design(key, task, self.snr_db))
            if precoder is not None:
                precoder = given_precoder("the scheme's precoder", precoder, legs, station.chains)
            return jax.tree.map(jnp.asarray, beams), precoder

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
                precoder = precode(self.scheme, system.precoder, shown, snr_db)
                if self.chosen is not None:
                    precoder = at_full_power(precoder, len(self.chosen))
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
