"""Ascent from random starts, for channels that come without any geometry."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, PRNGKeyArray

from risjax import limits
from risjax.errors import InputError, require_range
from risjax.names import Progress
from risjax.optimize.ascent import Optimized, optimize_beams
from risjax.radio.link import Beams, Channels

_ENTRIES_A_BATCH = 2**17  # of the channels that climb together, so that they stay in the cache
_LARGEST = 1e12  # amplitude over the noise, whose square float32 must hold with room to spare


def random_beams(key: PRNGKeyArray, channels: Channels, *, subarrays: int | None = None) -> Beams:
    """Uniform phases for one drop, with everything on and every user served.

    `subarrays` splits the antennas, in order, into that many equal groups with one RF chain each.
    By default each antenna has its own, and the analog phases are zero.
    """
    users, antennas = channels.direct.shape
    chains = antennas if subarrays is None else subarrays
    if chains < 1 or antennas % chains:
        raise InputError(
            f"subarrays is {chains}, which does not divide the {antennas} antennas; choose from "
            + ", ".join(str(n) for n in range(1, antennas + 1) if antennas % n == 0)
        )
    shapes = channels.to_panel.shape[:2], (chains, antennas // chains)
    panel, analog = (
        jax.random.uniform(part, shape, maxval=2 * jnp.pi)
        for part, shape in zip(jax.random.split(key), shapes, strict=True)
    )
    on = jnp.ones(len(panel), bool), jnp.ones(chains, bool)
    return Beams(panel, analog * (chains < antennas), *on, jnp.zeros(users, int))


def optimize_channels(
    key: PRNGKeyArray,
    channels: Channels,
    snr_db: float,
    *,
    subarrays: int | None = None,
    restarts: int = 4,
    objective: str | Callable[[Array], Array] = "sum",
    weights: ArrayLike | None = None,
    precoder: str = "zf",
    phase_bits: int | None = None,
    rounding: str = "aware",
    steps: int = 400,
    progress: Progress | None = None,
) -> Optimized:
    """The best of `restarts` runs of `optimize_beams` from `random_beams`, for each drop.

    The channels may have one leading batch axis, and then so has the result. `start_value` is that
    of the first run. It is not for use under `jit`.
    """
    require_range("restarts", restarts, 1, limits.RESTARTS)
    require_range("snr_db", snr_db, -limits.SNR_DB, limits.SNR_DB)
    batched = np.ndim(channels.direct) == 3
    drops = _rescaled(channels if batched else Channels(*(x[None] for x in channels)), snr_db)

    @jax.jit
    @jax.vmap
    def climb(drop: Channels, index: Array, restart: Array) -> Optimized:
        own_key = jax.random.fold_in(jax.random.fold_in(key, index), restart)
        start = random_beams(own_key, drop, subarrays=subarrays)
        return optimize_beams(
            drop,
            start,
            0.0,
            objective=objective,
            weights=weights,
            precoder=precoder,
            vary="both" if start.analog_phases.shape[1] > 1 else "panels",
            phase_bits=phase_bits,
            rounding=rounding,
            steps=steps,
        )

    total = len(drops.direct) * restarts
    largest = max(1, _ENTRIES_A_BATCH // sum(x[0].size for x in drops))
    size = math.ceil(total / math.ceil(total / largest))
    best: dict[int, Optimized] = {}
    for done in range(0, total, size):
        indices, runs = np.divmod(np.minimum(done + np.arange(size), total - 1), restarts)
        results = jax.device_get(climb(Channels(*(x[indices] for x in drops)), indices, runs))
        for row, index in enumerate(indices):
            result = jax.tree.map(lambda x, row=row: np.array(x[row]), results)
            if result.value > best.setdefault(index, result).value:
                best[index] = result._replace(start_value=best[index].start_value)
        if progress:
            progress("Optimising", min(done + size, total), total)
    return jax.tree.map(lambda *x: np.stack(x), *best.values()) if batched else best[0]


def _rescaled(drops: Channels, snr_db: float) -> Channels:
    """The same problems at 0 dB, with the onward legs near one.

    It is done in float64, so that float32 sees the same numbers whatever units they came in.
    """
    direct, to_panel, from_panel = (np.asarray(x, np.complex128) for x in drops)
    onward = np.abs(from_panel).max(axis=(2, 3), keepdims=True)
    amplitude = 10 ** (snr_db / 20)
    with np.errstate(over="ignore", invalid="ignore"):
        direct, to_panel = amplitude * direct, amplitude * onward * to_panel
    if not all(np.abs(x).max(initial=0) <= _LARGEST for x in (direct, to_panel)):
        raise InputError(
            f"at {snr_db:g} dB a path is over {20 * math.log10(_LARGEST):g} dB above the noise, or "
            "not a number; lower the SNR, and check that the channels are amplitudes, not decibels"
        )
    scaled = direct, to_panel, from_panel / np.where(onward > 0, onward, 1)
    return Channels(*(x.astype(np.complex64) for x in scaled))  # type: ignore[arg-type]
