"""From channels and beams to rates in bit/s/Hz (equations 9 to 11)."""

import math

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from risjax.radio.algebra import from_db, phasor, power, product
from risjax.radio.link import UNSERVED, Beams, Channels
from risjax.radio.precoding import zero_forcing


def end_to_end(channels: Channels, reflection: Complex[Array, "J N"]) -> Complex[Array, "K A"]:
    """From every antenna to every user, directly and through the panels."""
    bounced = product(channels.from_panel * reflection[:, None], channels.to_panel)
    return channels.direct + bounced.sum(axis=0)


def effective_channel(channels: Channels, beams: Beams) -> Complex[Array, "K L"]:
    """W: from every RF chain to every user. An unserved user's row is zero."""
    chains, size = beams.analog_phases.shape
    seen = end_to_end(channels, phasor(beams.panel_phases) * beams.panels_on[:, None])
    analog = phasor(beams.analog_phases) * beams.subarrays_on[:, None] / math.sqrt(size)
    effective = jnp.sum(seen.reshape(-1, chains, size) * analog[None], axis=-1)
    return effective * (beams.routes != UNSERVED)[:, None]


def rates_from(
    effective: Complex[Array, "K L"], precoder: Complex[Array, "L K"], snr_db: ArrayLike
) -> Float[Array, " K"]:
    """Each user's rate from its SINR, when each column of the precoder is fed with P/K."""
    users = len(effective)
    received = power(product(effective * jnp.sqrt(from_db(snr_db) / users), precoder))
    interference = jnp.sum(received * (1 - jnp.eye(users)), axis=1)
    return jnp.log1p(jnp.diagonal(received) / (1 + interference)) / math.log(2)


@jax.jit
def user_rates(channels: Channels, beams: Beams, snr_db: ArrayLike) -> Float[Array, "*snr K"]:
    """Each user's rate under zero-forcing, at one SNR (P/N₀ in dB) or an array of them."""
    effective = effective_channel(channels, beams)
    precoder, snr_db = zero_forcing(effective), jnp.asarray(snr_db, float)
    rates = jax.vmap(lambda snr: rates_from(effective, precoder, snr))(snr_db.ravel())
    return rates.reshape(*snr_db.shape, len(effective))


@jax.jit
def sum_rate(channels: Channels, beams: Beams, snr_db: ArrayLike) -> Float[Array, "*snr"]:
    """The sum of `user_rates`."""
    return user_rates(channels, beams, snr_db).sum(axis=-1)
