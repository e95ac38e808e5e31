"""The rates of any scheme, at the SNRs that a channel model calls for."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray

from risjax import limits
from risjax.beams.rate import user_rates
from risjax.channels.link import Beams, Link
from risjax.channels.models import ignored_by_channel, link_of
from risjax.channels.radio import Radio
from risjax.checks.calls import checked
from risjax.checks.doors import CHANNEL, SCHEME
from risjax.compute.algebra import quantised
from risjax.compute.programs import program
from risjax.errors import InputError, remark, require_range
from risjax.geometry.positions import Users, possible_heights
from risjax.geometry.room import Panels, Room


def scheme_rates(
    scheme: Any, key: PRNGKeyArray, link: Link, radio: Radio, snr_db: ArrayLike
) -> tuple[Array, Array]:
    """Each user's rate [S, K] at the SNRs [S], and the routes [K] at the first.

    A scheme that ignores the SNR sets its beams only once: `vmap` sees that.
    """

    def at(snr_db: ArrayLike) -> tuple[Array, Array]:
        beams = SCHEME.call(scheme, Beams, key=key, link=link, radio=radio, snr_db=snr_db)
        if callable(scheme):  # which must make do with the same hardware
            beams = beams._replace(panel_phases=quantised(beams.panel_phases, radio.phase_bits))
        return user_rates(link.channels, beams, snr_db), beams.routes

    rates, routes = jax.vmap(at)(snr_db)
    return rates, routes[0]


@checked(possible_heights, ignored_by_channel)
@program("scheme", "station")
def drop_rates(
    seed: Any,
    room: Room,
    panels: Panels,
    users: Users,
    radio: Radio,
    snr_db: Any,
    scheme: str,
    station: int,
) -> tuple[Array, Array]:
    """`draw_link` and `scheme_rates` as one program."""
    link_key, scheme_key = jax.random.split(jax.random.key(seed))
    link = link_of(link_key, room, panels, users, radio, station)
    return scheme_rates(scheme, scheme_key, link, radio, snr_db)


def link_snr_db(radio: Radio, snr_db: ArrayLike | Sequence[float] | None) -> np.ndarray:
    """[S] the SNRs: those given, or the link budget's for a model in real units."""
    given = np.ravel(np.asarray(() if snr_db is None else snr_db, np.float32))
    if callable(radio.channel) and not len(given):
        remark(f"without snr_db, your channel is taken in real units, at {radio.snr_db:.1f} dB")
    if not len(given) if callable(radio.channel) else CHANNEL.find(radio.channel).real_units:
        if len(given):
            raise InputError(
                f"snr_db: the {radio.channel} channel takes its SNR from the link budget; "
                "leave --snr-db out, and set --power-dbm"
            )
        return np.ravel(np.float32(radio.snr_db))
    if not len(given):
        raise InputError(
            f"snr_db: the {radio.channel} channel needs at least one SNR; give --snr-db"
        )
    for value in given.tolist():
        require_range("snr_db", value, -limits.SNR_DB, limits.SNR_DB)
    return given
