"""What a link knows of its channels: measurements in noise, and the time that they take."""

from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from risjax.beamforming.hardware import Response
from risjax.beamforming.signal_model import Effective, effective_of
from risjax.channels.free_space import amplitude_of
from risjax.channels.link import UNSERVED, Beams, Channels, on_rows
from risjax.channels.radio import Radio
from risjax.channels.radio_rules import rule_of
from risjax.channels.surfaces import reflection_of
from risjax.checks.arrays import Key, Snr
from risjax.checks.calls import checked
from risjax.compute.algebra import power
from risjax.errors import InputError

Symbols = Annotated[ArrayLike, rule_of("pilots")]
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


def pilot_noise(key: Any, channels: Channels, radio: Radio, snr_db: Any, route: Any = 0) -> Any:
    """[K] for the scan of one route; `None` without pilots, where measurements are exact."""
    if radio.pilots is None:
        return None
    if key is None or snr_db is None:
        raise InputError("with pilots the measurements are noisy; give key and snr_db too")
    reached = channels.direct.any(axis=1) | channels.from_panel.any(axis=(0, 2))
    own = jax.random.fold_in(jax.random.fold_in(key, SCANNING), route)
    signal = jnp.full(len(reached), amplitude_of(snr_db) * jnp.sqrt(radio.pilots))
    return PilotNoise(jax.random.split(own, len(reached)), signal, reached.astype(signal.dtype))


@checked()
def estimate_channel(
    key: Key,
    channels: Channels,
    beams: Beams,
    snr_db: Snr,
    pilots: Symbols,
    *,
    response: Response | None = None,
) -> Effective:
    """Estimate the `effective_channel` from noisy pilots, which gives imperfect CSI.

    Each sub-array in turn sends its pilots, so the error of an entry is CN(0, 1/(pilots · SNR)).

    Args:
        key: A JAX random key, such as `jax.random.key(0)`.
        channels: The channels of one drop, such as `link.channels`.
        beams: The analog beams and RIS phases.
        snr_db: The transmit SNR P/N₀ in dB.
        pilots: The number of pilot symbols of each sub-array.
        response: The RIS's response, as a `Surface` or as a function that gives an element's
            amplitude from its phase in radians. By default the RIS is ideal.

    Returns:
        [K, L] complex gains. Users and sub-arrays that are off stay at zero.
    """
    effective = effective_of(channels, beams, reflection_of(response, beams.panel_phases))
    return estimate_of(key, effective, beams, snr_db, pilots)


def estimate_of(key: Any, effective: Array, beams: Beams, snr_db: Any, pilots: Any) -> Array:
    """The same from the effective channel itself, which is exact without pilots."""
    if pilots is None:
        return effective
    chains_on = jnp.expand_dims(beams.subarrays_on != 0, range(effective.ndim - 1))
    on = on_rows(beams.routes != UNSERVED, effective) * chains_on
    spread = amplitude_of(-jnp.asarray(snr_db)) / jnp.sqrt(pilots)
    return effective + spread * on * jax.random.normal(key, effective.shape, jnp.complex64)


def net(radio: Radio, rates: Array, beams_tried: Any) -> Array:
    """Rates less the pilots' share of the time. An exact measurement takes one symbol."""
    if radio.coherence is None:
        return rates
    symbols = jnp.asarray(beams_tried, float) * (1.0 if radio.pilots is None else radio.pilots)
    return rates * jnp.maximum(1 - symbols / radio.coherence, 0)
