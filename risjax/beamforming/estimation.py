"""Estimating the direct and the cascaded channels, from pilots under a series of RIS patterns.

By reciprocity, the base station hears y = Ψ z + n from each antenna of each user, where z holds the
direct channel and then the cascaded ones. Each row of Ψ is a one, and then a pattern.
"""

import math
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex

from risjax import limits
from risjax.channels.features import require_radio
from risjax.channels.free_space import amplitude_of
from risjax.channels.link import Channels
from risjax.channels.radio import Radio
from risjax.channels.surfaces import reflection_of, set_for
from risjax.checks.arrays import Key, Snr
from risjax.checks.calls import checked
from risjax.compute.algebra import adjoint, matmul, power
from risjax.compute.programs import program
from risjax.compute.serial import complex_normal
from risjax.compute.whitening import whitening
from risjax.errors import InputError, require_range

_WEAKEST = 1e-4  # of the patterns' singular values, over the largest, that least squares inverts


def _estimates(radio: Radio, **_: Any) -> None:
    if radio.estimator is None:
        raise InputError("radio: it has no estimator; give Radio(estimator='ls') or 'lmmse'")
    require_radio(radio)


@checked(_estimates)
@program()
def estimate_cascade(key: Key, channels: Channels, radio: Radio, snr_db: Snr) -> Channels:
    """Estimate the direct and the cascaded channels by least squares or LMMSE, from noisy pilots.

    Design beams on the estimate, and rate them on the true channels. LMMSE knows each user's mean
    power on the direct link and through each RIS, and takes the entries for uncorrelated.

    Args:
        key: A JAX random key for the noise.
        channels: The true channels of one drop.
        radio: It gives `estimator`, `pilot_patterns`, `pilot_design`, `pilot_power_db` and
            `pilots`, and the phases that the RIS can take. Its arrays are not used.
        snr_db: The downlink's P/N₀ in dB.

    Returns:
        Cascaded `Channels`, whose `to_panel` [J, K, N, A] holds diag(h_k,j) G_j.

    >>> truth = rj.Channels(np.ones((1, 1)), np.ones((1, 3, 1)), np.ones((1, 1, 3)))
    >>> found = rj.estimate_cascade(jax.random.key(0), truth, rj.Radio(estimator="ls"), 60.0)
    >>> bool(abs(found.cascaded - truth.cascaded).max() < 0.01)
    True
    """
    return estimated(key, channels, radio, snr_db)


def estimated(key: Any, channels: Channels, radio: Radio, snr_db: Any) -> Channels:
    panels, *users, elements, antennas = (cascaded := channels.cascaded).shape
    rows = math.prod(users)
    symbols = 1.0 if radio.pilots is None else radio.pilots
    signal = amplitude_of(snr_db + radio.pilot_power_db) * jnp.sqrt(symbols)
    direct = signal * channels.direct.reshape(rows, 1, antennas)
    through = signal * cascaded.reshape(panels, rows, elements, antennas).swapaxes(0, 1)
    truth = jnp.concatenate([direct, jax.lax.collapse(through, 1, 3)], axis=1)
    hardware = radio.pilot_design, radio.phase_bits, radio.panel_states
    patterns, inverse = _patterns(
        pattern_count(radio, panels * elements), truth.shape[1], *hardware
    )
    noise = complex_normal(key, (rows, len(patterns), antennas))
    received = matmul(patterns[None], truth) + noise
    found = matmul(inverse[None], received)
    if radio.estimator == "lmmse":
        each = jnp.repeat(power(through).mean(axis=(2, 3)), elements, axis=1)
        powers = jax.lax.stop_gradient(jnp.concatenate([power(direct).mean(axis=2), each], axis=1))
        if hardware == ("dft", None, None) and len(patterns) >= len(inverse):  # Ψᴴ Ψ = T I
            found *= (powers / (powers + 1 / len(patterns)))[..., None]
        else:
            found = jax.vmap(_lmmse, (None, 0, 0))(
                jnp.asarray(patterns), jnp.sqrt(powers), received
            )
    found /= signal
    through = found[:, 1:].reshape(rows, panels, elements, antennas).swapaxes(0, 1)
    ones = jnp.ones_like(channels.from_panel)
    return Channels(found[:, 0].reshape(*users, antennas), through.reshape(cascaded.shape), ones)


def _lmmse(patterns: Array, spreads: Array, received: Complex[Array, "T A"]) -> Array:
    """D Ψᴴ (Ψ D Ψᴴ + I)⁻¹ y, for entries of z with the variances D = `spreads`²."""
    t, t_m, _ = whitening(patterns * spreads[None])
    return spreads[:, None] * matmul(adjoint(t_m), matmul(t, received))


def pattern_count(radio: Radio, elements: int) -> int:
    require_range("the number of elements to estimate", elements, 0, limits.PILOT_PATTERNS)
    is_hadamard = radio.pilot_design == "dft" and _has_two_phases(radio)
    return radio.pilot_patterns or (1 << elements.bit_length() if is_hadamard else elements + 1)


def _has_two_phases(radio: Radio) -> bool:
    """Rounded to those, a DFT's column equals its conjugate. So they take Hadamard's patterns."""
    return radio.phase_bits == 1 or len(radio.panel_states or ()) == 2


def measurements(radio: Radio, users: int, panels: int) -> int:
    """Under each pattern the users' antennas take turns, and a sub-array hears one beam a time."""
    turns = users * math.prod(radio.user_elements) * math.prod(radio.subarray_elements)
    return turns * pattern_count(radio, panels * math.prod(radio.panel_elements))


@lru_cache(maxsize=4)
def _patterns(
    count: int, width: int, design: str, bits: int | None, states: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Ψ [T, 1 + J·N] as the hardware makes it, and its pseudo-inverse. All drops have the same."""
    radio = Radio(phase_bits=bits, panel_states=states)
    if design == "dft" and _has_two_phases(radio):
        turns = np.bitwise_count(np.arange(count)[:, None] & np.arange(1, width)) / 2
    elif design == "dft":
        turns = np.outer(np.arange(count), np.arange(1, width)) / max(count, width)
    else:
        turns = np.random.default_rng(0).uniform(size=(count, width - 1))
    with jax.ensure_compile_time_eval():
        phases = set_for(radio, jnp.asarray(2 * np.pi * (turns % 1), jnp.float32))
        made = reflection_of(radio.response, phases)
    made = np.exp(1j * np.asarray(phases, float)) if made is None else np.asarray(made, complex)
    patterns = np.hstack([np.ones((count, 1)), made])
    return patterns.astype(np.complex64), np.linalg.pinv(patterns, _WEAKEST).astype(np.complex64)
