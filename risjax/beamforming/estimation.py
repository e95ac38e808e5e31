"""Estimating the direct and the cascaded channels, from pilots under a series of RIS patterns.

By reciprocity, the base station hears y = Ψ z + n from each antenna of each user, where z holds the
direct channel and then the cascaded ones. Each row of Ψ is a one, and then a pattern.
"""

from functools import partial
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from risjax import limits
from risjax.beamforming.lmmse import WEAKEST, lmmse, modes_of
from risjax.channels.draw import opened
from risjax.channels.drops import Drop
from risjax.channels.features import require_radio
from risjax.channels.legs import Legs
from risjax.channels.link import Cascade, OneDrop, panel_shape
from risjax.channels.system import resolve
from risjax.checks import values
from risjax.checks.arrays import Key, Snr, as_array, is_traced, require_shape, require_within
from risjax.checks.calls import checked
from risjax.checks.user_functions import own_kinds
from risjax.compute.algebra import amplitude_of, matmul, power, safe_divisor
from risjax.compute.draws import complex_normal
from risjax.compute.programs import kernel
from risjax.errors import InputError, require_range
from risjax.names import NO_ESTIMATOR
from risjax.radio.csi import Csi
from risjax.radio.radio import Radio
from risjax.radio.ris import Ris

_EARLIER, _EARLIER_DRAWS = 2**30 + 2, 16  # folded into a drop's key; fadings of a long-term mean

MeanPowers = tuple[Any, Any]
"""[K] of the direct links, and [J, K] through each RIS."""


def _mean_powers(name: str, value: Any) -> Any:
    pair = values.several(name, value, as_array, count=2)
    for index, (part, axes) in enumerate(zip(pair, ("K", "J K"), strict=True)):
        require_shape(f"{name}[{index}]", part, axes, {})
        require_within(name, part, 0, np.inf, ", as ratios and not in dB")
    return tuple(1.0 * part for part in pair)


def estimating_csi(radio: Radio) -> Csi:
    if radio.estimator in (None, NO_ESTIMATOR):
        raise InputError("radio: it has no estimator; give Radio(estimator='ls') or 'lmmse'")
    require_radio(radio)
    return resolve(radio).csi


@checked()
def estimate_cascade(
    key: Key,
    channels: OneDrop,
    radio: Radio,
    snr_db: Snr,
    *,
    mean_powers: Annotated[MeanPowers, _mean_powers] | None = None,
) -> Cascade:
    """Estimate the direct and the cascaded channels by least squares or LMMSE, from noisy pilots.

    Design beams on the estimate, and rate them on the true channels. LMMSE takes the entries for
    uncorrelated, and of zero mean.

    Args:
        key: A JAX random key for the noise.
        channels: The true channels of one drop.
        radio: It gives `estimator`, `pilot_patterns`, `pilot_design`, `pilot_power_db` and
            `pilots`, and the surface with the phases that it can take. Its arrays are not used.
        snr_db: The downlink's P/N₀ in dB.
        mean_powers: For LMMSE, the large-scale mean power of each direct link [K], and through
            one element of each RIS [J, K]. By default it is estimated from the same pilots.

    Returns:
        A `Cascade`, whose `cascaded` [J, K, N, A] holds diag(h_k,j) G_j.

    >>> truth = rj.Channels(np.ones((1, 1)), np.ones((1, 3, 1)), np.ones((1, 1, 3)))
    >>> found = rj.estimate_cascade(jax.random.key(0), truth, rj.Radio(estimator="ls"), 60.0)
    >>> bool(abs(found.cascaded - truth.cascaded).max() < 0.01)
    True
    """
    if mean_powers:
        sizes = {"J": panel_shape(channels)[0], "K": len(channels.direct)}
        for index, axes in enumerate(("K", "J K")):
            require_shape(f"mean_powers[{index}]", mean_powers[index], axes, sizes)
    csi, ris = estimating_csi(radio), resolve(radio).ris
    return cascade_of(
        key, channels, opened(channels, ris.surface).behind, ris, csi, snr_db, mean_powers
    )


@kernel()
def cascade_of(
    key: Any, channels: Any, behind: Any, ris: Ris, csi: Csi, snr_db: Any, mean_powers: Any
) -> Cascade:
    found = estimated(key, Legs.of(channels, behind), ris, csi, snr_db, mean_powers)
    direct, cascaded = found.direct[0], found.to_panel[0]
    return (
        Cascade(direct, cascaded, True)
        if channels.mimo
        else Cascade(direct[:, 0], cascaded[:, :, 0])
    )


def estimated(
    key: Any, legs: Legs, ris: Ris, csi: Csi, snr_db: Any, mean_powers: MeanPowers | None
) -> Legs:
    """For one base station."""
    _, panels, users, ports, elements, antennas = legs.cascaded.shape
    rows, signal = users * ports, amplitude_of(snr_db + csi.pilot_power_db) * jnp.sqrt(csi.symbols)
    direct = signal * legs.direct.reshape(rows, 1, antennas)

    def by_row(cascaded: Array) -> Array:
        through = cascaded.reshape(panels, rows, elements, antennas).swapaxes(0, 1)
        return signal * jax.lax.collapse(through, 1, 3)

    front = _patterns(ris, csi, panels, elements, behind=False)
    if legs.behind is None:
        patterns, gains = front, None
        received = direct + matmul(front.astype(np.complex64)[None], by_row(legs.cascaded))
    else:
        back = _patterns(ris, csi, panels, elements, behind=True)
        patterns, gains = _in_terms_of_the_stronger(front, back, legs.behind)
        received = direct
        for side, is_there in ((front, ~legs.behind), (back, legs.behind)):
            there = legs.cascaded * is_there[None, :, :, None, None, None]
            received += matmul(side.astype(np.complex64)[None], by_row(there))
    received += complex_normal(key, (rows, len(patterns), antennas))

    if csi.estimator == "lmmse":
        powers = None
        if mean_powers:
            through = mean_powers[1] if gains is None else mean_powers[1] * power(gains)
            powers = signal**2 * jnp.repeat(jnp.vstack([mean_powers[0], through]).T, ports, axis=0)
        found = jax.vmap(partial(lmmse, modes_of(patterns, panels)))(received, powers)
    else:
        xp: Any = jnp if is_traced(patterns) else np
        inverse = xp.linalg.pinv(xp.hstack([xp.ones((len(patterns), 1)), patterns]), rtol=WEAKEST)
        found = matmul(inverse.astype(np.complex64)[None], received)
    found /= signal
    cascaded = (
        found[:, 1:].reshape(users, ports, panels, elements, antennas).transpose(2, 0, 1, 3, 4)
    )
    if gains is not None:
        cascaded *= (gains.conj() / safe_divisor(power(gains)))[:, :, None, None, None]
    return Legs.cascade(found[:, 0].reshape(legs.direct.shape), cascaded[None], legs.behind)


def _in_terms_of_the_stronger(front: Any, back: Any, behind: Array) -> tuple[Any, Array]:
    """The estimator takes one side's patterns for a multiple of the other's, as a STAR surface's
    are. This gives the stronger side's, and that multiple [J, K] for each user."""
    xp: Any = jnp if is_traced((front, back)) else np
    stronger = xp.where(power(front).sum() >= power(back).sum(), front, back)
    energy = xp.maximum(power(stronger).sum(), 1e-30)
    of_front, of_back = (xp.sum(x * stronger.conj()) / energy for x in (front, back))
    return stronger, jnp.where(behind, of_back, of_front).astype(np.complex64)


def large_scale_powers(drop: Drop, legs: Legs) -> MeanPowers | None:
    """What a base station knows from earlier fadings of the same links, and not from this one.

    A user's channel function may not be called in a loop, so it gives none.
    """

    def of_legs(legs: Legs) -> MeanPowers:
        direct, through = power(legs.direct[0]), power(legs.cascaded[0])
        return jax.lax.collapse(direct, 1).mean(axis=1), jax.lax.collapse(through, 2).mean(axis=2)

    if "channel" in own_kinds(drop):
        return None
    if not drop.system.propagation.scattering().paths:
        return of_legs(legs)
    keys = jax.random.split(jax.random.fold_in(drop.key, _EARLIER), _EARLIER_DRAWS)
    each = jax.lax.map(lambda key: of_legs(drop.replace(key=key).links()[0]), keys)
    return each[0].mean(axis=0), each[1].mean(axis=0)


def pattern_count(ris: Ris, csi: Csi, elements: int) -> int:
    require_range("the number of elements to estimate", elements, 0, limits.PILOT_PATTERNS)
    return csi.pilot_patterns or (
        1 << elements.bit_length() if _is_hadamard(ris, csi) else elements + 1
    )


def _is_hadamard(ris: Ris, csi: Csi) -> bool:
    """Rounded to two phases, a DFT's column would equal its conjugate."""
    return csi.pilot_design == "dft" and ris.levels == 2


def _patterns(ris: Ris, csi: Csi, panels: int, elements: int, *, behind: bool) -> Any:
    """Φ [T, J·N] as the hardware makes it for one side. All drops have the same.

    It is NumPy's, unless the surface's numbers are traced. No gradient reaches those from here.
    """
    width = panels * elements
    times, places = np.arange(pattern_count(ris, csi, width)), np.arange(1, width + 1)
    if _is_hadamard(ris, csi):
        turns = np.bitwise_count(times[:, None] & places) / 2
    elif csi.pilot_design == "dft":
        turns = np.outer(times, places) / max(len(times), width + 1)
    else:
        turns = np.random.default_rng(0).uniform(size=(len(times), width))

    def made(phases: Array) -> Array:
        return ris.seen(ris.surface.settings(phases, 1), behind).ravel()

    with jax.ensure_compile_time_eval():
        phases = ris.set_for(jnp.asarray(2 * np.pi * (turns % 1), jnp.float32))
        if ris.surface._is_ideal():
            return np.exp(1j * np.asarray(phases, float))
        found = jax.lax.stop_gradient(jax.vmap(made)(phases.reshape(len(times), panels, elements)))
    return found if is_traced(found) else np.asarray(found, complex)
