"""One base station's time slot: what it knows, whom it serves, and the rates that they get."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from risjax.beamforming import scheduling
from risjax.beamforming.downlink import precoded, require_beams
from risjax.beamforming.estimation import estimated, large_scale_powers, measurements
from risjax.beamforming.pilots import ESTIMATING, estimate_of, net
from risjax.beamforming.schemes import Scheme, scheme_of
from risjax.beamforming.wmmse import at_full_power
from risjax.channels.each import for_schemes
from risjax.channels.link import Beams, Channels, Link
from risjax.channels.models import is_wide
from risjax.channels.radio import Radio
from risjax.channels.star import StarSurface
from risjax.channels.surfaces import action_of
from risjax.channels.wideband import Band, each_subcarrier
from risjax.compute.batching import each


class Slot(NamedTuple):
    """A scheme on one drop at one SNR. It works on what is `known`, and is rated on the truth."""

    scheme: Scheme
    key: PRNGKeyArray
    link: Link
    known: Link
    radio: Radio
    snr_db: Any
    band: Band | None
    """If it is wide."""
    seats: Array | None = None
    """Whom a scheduler has chosen."""

    @staticmethod
    def of(
        choice: Any, key: Any, link: Link, radio: Radio, snr_db: Any, band: Band | None
    ) -> "Slot":
        scheme, radio, known = scheme_of(choice), for_schemes(radio, len(link.feeds.mask)), link
        if radio.estimator:
            direct, *hops = link.channels
            heard = (
                link.channels if scheme._uses_panels else Channels(direct, *(x[:0] for x in hops))
            )
            powers = large_scale_powers(band, link) if band and radio.estimator == "lmmse" else None
            found = estimated(estimating(key, 0), heard, radio, snr_db, powers)
            found = found if scheme._uses_panels else link.channels._replace(direct=found.direct)
            known = link._replace(channels=found)
        band = band if is_wide(radio) else None
        return Slot(scheme, key, link, known, radio, snr_db, band)

    def run(self, keep: Callable[[dict[str, Any]], Any]) -> tuple[Beams, Any]:
        """The beams, and what `keep` takes of each subcarrier's results, stacked."""
        scheme, key, link, _, _, snr_db, band, seats = self
        radio, known = self._radio(), self._seated(self.known.channels)
        beams = scheme._set(
            key, link._replace(channels=known), radio, snr_db, band if seats is None else None
        )
        require_beams(known, beams, radio.response)
        action = action_of(radio.response, beams.panel_phases)

        def row(frequency: Any, subcarrier: Any) -> Any:
            def precode(effective: Array) -> Array:
                shown = estimate_of(
                    estimating(key, subcarrier), effective, beams, snr_db, radio.pilots
                )
                precoder = scheme._precode(radio, shown, snr_db)
                return precoder if seats is None else at_full_power(precoder, len(seats))

            def on(channels: Channels, precode: Any) -> tuple[Array, Array]:
                return precoded(channels, beams, action, snr_db, precode)

            truth = self._seated(band.channels(frequency) if band else link.channels)
            precoder, rates = on(known if self.radio.estimator else truth, precode)
            rates = on(truth, lambda _: precoder)[1] if self.radio.estimator else rates
            rates = net(self.radio, rates, beams_tried(scheme, link, self.radio))
            found = {"precoder": precoder, "rates": rates, "frequency_ghz": frequency}
            return keep(truth._asdict() | found)

        if band:
            return beams, each_subcarrier(band, row)
        return beams, jax.tree.map(lambda x: jnp.asarray(x)[None], row(radio.carrier_ghz, 0))

    def rates(self) -> tuple[Array, Beams]:
        """[K] the means over the subcarriers."""
        beams, rows = self.run(lambda row: row["rates"])
        return rows.mean(axis=0), beams

    def scheduled(self) -> tuple[Array, Beams]:
        """[K] the means over the scheduler's slots, and the beams of each, with routes [K]."""
        users = len(self.link.channels.direct)
        sizes = users, min(users, self.radio.chains)

        def expected(seats: Array) -> Array:
            return self._replace(link=self.known, band=None, seats=seats).rates()[0].sum()

        def served(seats: Array) -> tuple[Array, Beams]:
            rates, beams = self._replace(seats=seats).rates()
            routes = scheduling.by_user(beams.routes + 1, seats, users) - 1
            return scheduling.by_user(rates, seats, users), beams._replace(routes=routes)

        if self.radio.scheduler == "greedy":
            rates, beams = each(served, scheduling.greedy(expected, *sizes))
        else:
            rates, beams = each(served, jnp.asarray(scheduling.round_robin(*sizes)))
        return rates.mean(axis=0), beams

    def _seated(self, channels: Channels) -> Channels:
        return channels if self.seats is None else scheduling.seated(channels, self.seats)

    def _radio(self) -> Radio:
        """The scheme's. It takes an estimate for the truth, and the seated users for all."""
        radio = self.radio.replace(pilots=None) if self.radio.estimator else self.radio
        if self.seats is None or not isinstance(star := radio.surface, StarSurface):
            return radio
        return radio.replace(surface=star.replace(sides=jnp.asarray(star.sides)[:, self.seats]))


def beams_tried(scheme: Scheme, link: Link, radio: Radio) -> Any:
    """The measurements of a drop: the estimator's, or else the scheme's own."""
    users, mask = len(link.channels.direct), link.feeds.mask
    radio = for_schemes(radio, len(mask))
    if radio.estimator:
        return measurements(radio, users, len(mask) * scheme._uses_panels)
    return scheme._count(radio, users, mask.sum())


def estimating(key: PRNGKeyArray, subcarrier: Any) -> PRNGKeyArray:
    return jax.random.fold_in(jax.random.fold_in(key, ESTIMATING), subcarrier)
