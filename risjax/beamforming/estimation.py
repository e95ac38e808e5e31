"""Estimating the direct and the cascaded channels, from pilots under a series of RIS patterns.

By reciprocity, the base station hears y = Ψ z + n from each antenna of each user, where z holds the
direct channel and then the cascaded ones. Each row of Ψ is a one, and then a pattern.
"""

import math
from functools import lru_cache, partial
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from risjax import limits
from risjax.beamforming.lmmse import WEAKEST, Modes, lmmse, modes_of
from risjax.channels.features import require_radio
from risjax.channels.free_space import amplitude_of
from risjax.channels.link import Channels, Link
from risjax.channels.radio import Radio
from risjax.channels.surfaces import reflection_of, set_for
from risjax.channels.synthesis import scatters
from risjax.channels.wideband import Band
from risjax.checks import values
from risjax.checks.arrays import Key, Snr, as_array, require_shape, require_within
from risjax.checks.calls import checked
from risjax.compute.algebra import matmul, power
from risjax.compute.programs import program
from risjax.compute.serial import complex_normal
from risjax.errors import InputError, require_range
from risjax.names import NO_ESTIMATOR

_EARLIER, _EARLIER_DRAWS = 2**30 + 2, 16  # folded into a drop's key; fadings of a long-term mean

MeanPowers = tuple[Float[Array, " K"], Float[Array, "J K"]]


def _mean_powers(name: str, value: Any) -> Any:
    pair = values.several(name, value, as_array, count=2)
    for index, (part, axes) in enumerate(zip(pair, ("K", "J K"), strict=True)):
        require_shape(f"{name}[{index}]", part, axes, {})
        require_within(name, part, 0, np.inf, ", as ratios and not in dB")
    return tuple(1.0 * part for part in pair)


def _estimates(radio: Radio, **_: Any) -> None:
    if radio.estimator in (None, NO_ESTIMATOR):
        raise InputError("radio: it has no estimator; give Radio(estimator='ls') or 'lmmse'")
    require_radio(radio)


@checked(_estimates)
@program()
def estimate_cascade(
    key: Key,
    channels: Channels,
    radio: Radio,
    snr_db: Snr,
    *,
    mean_powers: Annotated[MeanPowers, _mean_powers] | None = None,
) -> Channels:
    """Estimate the direct and the cascaded channels by least squares or LMMSE, from noisy pilots.

    Design beams on the estimate, and rate them on the true channels. LMMSE takes the entries for
    uncorrelated, and of zero mean.

    Args:
        key: A JAX random key for the noise.
        channels: The true channels of one drop.
        radio: It gives `estimator`, `pilot_patterns`, `pilot_design`, `pilot_power_db` and
            `pilots`, and the phases that the RIS can take. Its arrays are not used.
        snr_db: The downlink's P/N₀ in dB.
        mean_powers: For LMMSE, the large-scale mean power of each direct link [K], and through
            one element of each RIS [J, K]. By default it is estimated from the same pilots.

    Returns:
        Cascaded `Channels`, whose `to_panel` [J, K, N, A] holds diag(h_k,j) G_j.

    >>> truth = rj.Channels(np.ones((1, 1)), np.ones((1, 3, 1)), np.ones((1, 1, 3)))
    >>> found = rj.estimate_cascade(jax.random.key(0), truth, rj.Radio(estimator="ls"), 60.0)
    >>> bool(abs(found.cascaded - truth.cascaded).max() < 0.01)
    True
    """
    if mean_powers:
        sizes = dict(zip("JK", channels.from_panel.shape, strict=False))
        for index, axes in enumerate(("K", "J K")):
            require_shape(f"mean_powers[{index}]", mean_powers[index], axes, sizes)
    return estimated(key, channels, radio, snr_db, mean_powers)


def estimated(
    key: Any, channels: Channels, radio: Radio, snr_db: Any, mean_powers: MeanPowers | None
) -> Channels:
    panels, *users, elements, antennas = (cascaded := channels.cascaded).shape
    rows = math.prod(users)
    symbols = 1.0 if radio.pilots is None else radio.pilots
    signal = amplitude_of(snr_db + radio.pilot_power_db) * jnp.sqrt(symbols)
    direct = signal * channels.direct.reshape(rows, 1, antennas)
    through = signal * cascaded.reshape(panels, rows, elements, antennas).swapaxes(0, 1)
    truth = jnp.concatenate([direct, jax.lax.collapse(through, 1, 3)], axis=1)
    hardware = radio.pilot_design, radio.phase_bits, radio.panel_states
    design = pattern_count(radio, panels * elements), truth.shape[1], *hardware
    patterns = _patterns(*design).astype(np.complex64)
    noise = complex_normal(key, (rows, len(patterns), antennas))
    received = matmul(patterns[None], truth) + noise
    if radio.estimator == "lmmse":
        powers = None
        if mean_powers:
            each_user = jnp.vstack([mean_powers[0], mean_powers[1][:panels]]).T
            powers = signal**2 * jnp.repeat(each_user, rows // users[0], axis=0)
        found = jax.vmap(partial(lmmse, _modes(design, panels)))(received, powers)
    else:
        found = matmul(_pseudo_inverse(design)[None], received)
    found /= signal
    through = found[:, 1:].reshape(rows, panels, elements, antennas).swapaxes(0, 1)
    ones = jnp.ones_like(channels.from_panel)
    return Channels(found[:, 0].reshape(*users, antennas), through.reshape(cascaded.shape), ones)


def large_scale_powers(band: Band, link: Link) -> MeanPowers | None:
    """What a base station knows from earlier fadings of the same links, and not from this one.

    A user's channel function may not be called in a loop, so it gives none.
    """

    def of_link(link: Link) -> MeanPowers:
        direct, through = power(link.channels.direct), power(link.channels.cascaded)
        return jax.lax.collapse(direct, 1).mean(axis=1), jax.lax.collapse(through, 2).mean(axis=2)

    if callable(band.radio.channel):
        return None
    if not scatters(band.radio):
        return of_link(link)
    keys = jax.random.split(jax.random.fold_in(band.key, _EARLIER), _EARLIER_DRAWS)
    each = jax.lax.map(lambda key: of_link(band.replace(key=key).link), keys)
    return each[0].mean(axis=0), each[1].mean(axis=0)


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
def _patterns(count: int, width: int, design: str, bits: int | None, states: Any) -> np.ndarray:
    """Ψ [T, 1 + J·N] as the hardware makes it. All drops have the same."""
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
    return np.hstack([np.ones((count, 1)), made])


@lru_cache(maxsize=4)
def _pseudo_inverse(design: tuple[Any, ...]) -> np.ndarray:
    return np.linalg.pinv(_patterns(*design), WEAKEST).astype(np.complex64)


@lru_cache(maxsize=4)
def _modes(design: tuple[Any, ...], panels: int) -> Modes:
    return modes_of(_patterns(*design)[:, 1:], panels)
