"""From channels, beams and a precoder to rates in bit/s/Hz (equations 10 to 12)."""

import math

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from risjax import limits
from risjax.beamforming import signal_model_fast
from risjax.channels.link import UNSERVED, Beams, Channels, is_cascaded, on_rows, require_fit
from risjax.compute.algebra import adjoint, from_db, power, product
from risjax.compute.programs import program
from risjax.compute.styles import with_twin
from risjax.compute.whitening import whitening
from risjax.errors import require_range

Effective = Complex[Array, "K *R L"]
"""W, from each RF chain to each user, or to each of its R antennas."""


@with_twin(signal_model_fast.end_to_end, signal_model_fast.applies)
def end_to_end(channels: Channels, phases: Array, on: Array, reflection: Array | None) -> Array:
    """[K, A] h_k,0 + Σⱼ h_k,j Σ_j G_j. Σ_j holds exp(jσ), or a surface's `reflection`."""
    direct, to_panel, from_panel = channels
    diagonal = on[:, None] * (jnp.exp(1j * phases) if reflection is None else reflection)
    hops = "j...n,jn,j...na->...a" if is_cascaded(channels) else "j...n,jn,jna->...a"
    return direct + jnp.einsum(hops, from_panel, diagonal, to_panel, precision="highest")


@with_twin(signal_model_fast.effective, signal_model_fast.applies)
def effective(channels: Channels, beams: Beams, reflection: Array | None) -> Effective:
    """Equation 10: w_k = (h_k,0 + Σⱼ h_k,j Σ_j G_j) F_A. An unserved user's row is zero."""
    chains, size = beams.analog_phases.shape
    h = end_to_end(channels, beams.panel_phases, beams.panels_on, reflection)
    analog = beams.subarrays_on[:, None] * jnp.exp(1j * beams.analog_phases) / math.sqrt(size)
    blocks = h.reshape(*h.shape[:-1], chains, size)  # since F_A is block diagonal
    w = jnp.einsum("...lm,lm->...l", blocks, analog, precision="highest")
    return w * on_rows(beams.routes != UNSERVED, w)


@with_twin(signal_model_fast.for_a_loop, signal_model_fast.applies)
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


def rates_from(w: Effective, precoder: Array, snr_db: ArrayLike) -> Float[Array, " K"]:
    """For one base station. Each user has as many columns of the precoder, in the users' order."""
    if w.ndim == 3:
        h = w * jnp.sqrt(from_db(snr_db) / len(w))
        return jax.vmap(whitening)(adjoint(own_streams(h, precoder)[1])).log_det / math.log(2)
    received = received_powers(w, precoder, snr_db, len(w))
    return shannon_rate(sinr(received, jnp.eye(len(w), dtype=bool)))


def with_antennas(w: Effective) -> Complex[Array, "K R L"]:
    return w[:, None] if w.ndim == 2 else w


def own_streams(h: Complex[Array, "K R L"], precoder: Array) -> tuple[Array, Array]:
    """T [K, R, R], which whitens the noise and the others' streams, and then a user's own streams
    Z = T H F [K, R, S]. Its rate is log₂ det(I + Zᴴ Z)."""
    users, antennas, chains = h.shape
    require_range(
        "the number of streams (users x their antennas)", precoder.shape[1], 1, limits.STREAMS
    )
    gains = product(h.reshape(-1, chains), precoder).reshape(users, antennas, users, -1)
    is_own = jnp.eye(users, dtype=bool)[:, None, :, None]
    others = jnp.where(is_own, 0, gains).reshape(users, antennas, -1)
    whitener = jax.vmap(whitening)(others).matrix
    return whitener, product(whitener, jnp.where(is_own, gains, 0).sum(axis=2))


@program()
def effective_of(channels: Channels, beams: Beams, reflection: Array | None = None) -> Array:
    """`effective`, once the shapes are seen to fit."""
    require_fit(channels, beams)
    return effective(channels, beams, reflection)
