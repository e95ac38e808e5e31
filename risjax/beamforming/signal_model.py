"""From channels, beams and a precoder to rates in bit/s/Hz (equations 10 to 12)."""

import math

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from risjax.beamforming import signal_model_fast
from risjax.channels.link import UNSERVED, Beams, Channels, require_fit
from risjax.compute.algebra import from_db, power
from risjax.compute.programs import program
from risjax.compute.styles import with_twin


@with_twin(signal_model_fast.end_to_end)
def end_to_end(channels: Channels, phases: Array, on: Array, reflection: Array | None) -> Array:
    """[K, A] h_k,0 + Σⱼ h_k,j Σ_j G_j. Σ_j holds exp(jσ), or a surface's `reflection`."""
    direct, to_panel, from_panel = channels
    diagonal = on[:, None] * (jnp.exp(1j * phases) if reflection is None else reflection)
    return direct + jnp.einsum(
        "jkn,jn,jna->ka", from_panel, diagonal, to_panel, precision="highest"
    )


@with_twin(signal_model_fast.effective)
def effective(channels: Channels, beams: Beams, reflection: Array | None) -> Complex[Array, "K L"]:
    """Equation 10: w_k = (h_k,0 + Σⱼ h_k,j Σ_j G_j) F_A. An unserved user's row is zero."""
    chains, size = beams.analog_phases.shape
    h = end_to_end(channels, beams.panel_phases, beams.panels_on, reflection)
    analog = beams.subarrays_on[:, None] * jnp.exp(1j * beams.analog_phases) / math.sqrt(size)
    w = jnp.einsum("klm,lm->kl", h.reshape(-1, chains, size), analog, precision="highest")
    return w * (beams.routes != UNSERVED)[:, None]  # F_A is block diagonal, so that is all of it


@with_twin(signal_model_fast.for_a_loop)
def for_a_loop(channels: Channels) -> Channels:
    """For many calls of `effective`, whose twin wants them laid out otherwise."""
    return channels


def received_powers(w: Array, precoder: Array, snr_db: ArrayLike, streams: ArrayLike) -> Array:
    """[K, S] over the noise, when the `streams` share the power P evenly."""
    gains = jnp.sum(w[:, :, None] * precoder[None], axis=1)  # w_k f_s
    return power(gains * jnp.sqrt(from_db(snr_db) / streams))


def sinr(received: Float[Array, "*users S"], wanted: ArrayLike) -> Float[Array, "*users"]:
    """Equation 11, from powers over the noise. The streams may come from any base stations."""
    signal = jnp.where(wanted, received, 0).sum(axis=-1)
    interference = jnp.where(wanted, 0, received).sum(axis=-1)
    return signal / (1 + interference)


def shannon_rate(sinr: Array) -> Array:
    """Equation 12: log₂(1 + SINR)."""
    return jnp.log1p(sinr) / math.log(2)


def rates_from(w: Complex[Array, "K L"], precoder: Array, snr_db: ArrayLike) -> Float[Array, " K"]:
    """For one base station, whose stream k is for user k."""
    received = received_powers(w, precoder, snr_db, len(w))
    return shannon_rate(sinr(received, jnp.eye(len(w), dtype=bool)))


@program()
def effective_of(channels: Channels, beams: Beams, reflection: Array | None = None) -> Array:
    """`effective`, once the shapes are seen to fit."""
    require_fit(channels, beams)
    return effective(channels, beams, reflection)
