"""Measurements in noise: of the beams that are tried, and of the effective channel."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from risjax.channels.legs import Legs
from risjax.channels.link import UNSERVED, Beams
from risjax.compute.algebra import amplitude_of, power
from risjax.errors import InputError

NEIGHBOURS, ROUNDS = 8, 2  # that `hierarchical` tries for each user, on each array
SCANNING, ESTIMATING = 2**30, 2**30 + 1  # folded into a scheme's key, far from what it may split


class PilotNoise(NamedTuple):
    """One user's receiver while beams are tried. Each is sent with the whole power."""

    key: PRNGKeyArray
    signal: Float[Array, ""]
    """The amplitude of a gain of one, over that of the noise in a measurement."""
    noise: Float[Array, ""]
    """One, or zero for a user whom nothing reaches, and who cannot report."""


def read(pilots: PilotNoise | None, gains: Array, turn: int = 0) -> Array:
    """|h + n|² for the gains |h|², up to a common factor. Each `turn` has its own noise."""
    if pilots is None:
        return gains
    noise = jax.random.normal(jax.random.fold_in(pilots.key, turn), gains.shape, jnp.complex64)
    return power(pilots.signal * jnp.sqrt(jax.lax.stop_gradient(gains)) + pilots.noise * noise)


def pilot_noise(key: Any, legs: Legs, pilots: Any, snr_db: Any, route: Any = 0) -> Any:
    """[K] for the scan of one route; `None` without pilots, where measurements are exact."""
    if pilots is None:
        return None
    if key is None or snr_db is None:
        raise InputError("with pilots the measurements are noisy; give key and snr_db too")
    direct, _, onward = legs.first_antennas()
    reached = direct.any(axis=1) | onward.any(axis=(0, 2))
    own = jax.random.fold_in(jax.random.fold_in(key, SCANNING), route)
    signal = jnp.full(len(reached), amplitude_of(snr_db) * jnp.sqrt(pilots))
    return PilotNoise(jax.random.split(own, len(reached)), signal, reached.astype(signal.dtype))


def estimate_of(
    key: Any, w: Complex[Array, "K R L"], beams: Beams, snr_db: Any, pilots: Any
) -> Array:
    """The effective channel as pilots show it. Users and sub-arrays that are off stay at zero."""
    on = (beams.routes != UNSERVED)[:, None, None] & (beams.subarrays_on != 0)[None, None]
    if pilots is not None:
        spread = amplitude_of(-jnp.asarray(snr_db)) / jnp.sqrt(pilots)
        w += spread * jax.random.normal(key, w.shape, jnp.complex64)
    return jnp.where(on, w, 0)
