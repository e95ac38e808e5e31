"""Ascent from random starts, for channels that come without any geometry."""

import math
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from risjax import limits
from risjax.beamforming.ascent import Objective, Optimized, Weights, optimize_beams, own_objective
from risjax.channels.link import Beams, Channels
from risjax.checks.arrays import Key, batched, on_host
from risjax.checks.calls import checked
from risjax.checks.values import Name
from risjax.compute.programs import program
from risjax.compute.styles import at_once
from risjax.errors import InputError, remark, require_range
from risjax.names import Progress

_ENTRIES_A_BATCH = 2**17  # of the channels that climb together, so that they stay in the cache
_LARGEST = 1e12  # amplitude over the noise, whose square float32 must hold with room to spare
_PROBED_DROPS, _WORTH_A_REMARK = 16, 0.03  # a gain of `joint` over zero-forcing


def _drops(name: str, value: Any) -> Channels:
    channels = batched(Channels)(name, value)
    batch = channels.direct.shape[:-2]
    others = {x.shape[:-3] for x in channels[1:]}
    if len(batch) > 1 or others != {batch} or not channels.direct.size:
        shapes = ", ".join(f"{field} {list(x.shape)}" for field, x in channels._asdict().items())
        raise InputError(
            f"{name} has {shapes}, but needs [K, A], [J, N, A] and [J, K, N], "
            "with one leading batch axis on all three or on none"
        )
    return channels


@checked()
def random_beams(key: Key, channels: Channels, *, subarrays: int | None = None) -> Beams:
    """Draw uniform phases, as a start for `optimize_beams` on channels without geometry.

    Args:
        key: A JAX random key, such as `jax.random.key(0)`.
        channels: The channels of one drop, such as `link.channels`.
        subarrays: The number of RF chains L, each of which drives an equal group of the antennas,
            in order. By default the base station is fully digital.

    Returns:
        `Beams` with everything on and every user served. The analog phases of a fully digital base
        station are zero.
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


@checked(on_host)
def optimize_channels(
    key: Key,
    channels: Annotated[Channels, _drops],
    snr_db: float,
    *,
    subarrays: int | None = None,
    restarts: int = 4,
    objective: Objective = "sum",
    weights: Weights | None = None,
    precoder: Name = "zf",
    phase_bits: int | None = None,
    rounding: Name = "aware",
    steps: int = 400,
    progress: Progress | None = None,
) -> Optimized:
    """Run `optimize_beams` from several random starts, and keep the best for each drop.

    It runs on the host. Under zero-forcing it also tries the precoder "joint" on a few drops, and
    gives a `Remark` if that does clearly better.

    Args:
        key: A JAX random key, such as `jax.random.key(0)`.
        channels: The `Channels` of one drop, or with one leading batch axis.
        snr_db: The total transmit power in dB, where the noise has power 1.
        subarrays: The number of RF chains L, each of which drives an equal group of the antennas,
            in order. By default the base station is fully digital.
        restarts: The number of random starts for each drop.
        objective: "sum" for the sum rate, "weakest" for max-min fairness, or your own function from
            the rates [K] to the number to maximise.
        weights: [K] factors on the rates, applied before the objective.
        precoder: "zf", "mmse", or "joint", which starts as "mmse" and is optimised with the phases,
            power allocation included.
        phase_bits: The resolution of the RIS phases; by default they are continuous.
        rounding: With `phase_bits`, "after" only rounds the result. "aware" then climbs for as many
            steps again, while the phases settle on their levels one by one.
        steps: The number of steps of each ascent.
        progress: Called with (label, work done, work in all), as `progress_bar` expects.

    Returns:
        An `Optimized`, with the batch axis of the channels. `start_value` is that of the first run.
    """
    require_range("restarts", restarts, 1, limits.RESTARTS)
    require_range("snr_db", snr_db, -limits.SNR_DB, limits.SNR_DB)
    is_batch = channels.direct.ndim == 3
    drops = _rescaled(channels if is_batch else Channels(*(x[None] for x in channels)), snr_db)
    options = _Options(subarrays, objective, precoder, phase_bits, rounding, steps)
    every = np.arange(len(drops.direct))
    total, largest = (
        len(every) * restarts,
        max(1, at_once(_ENTRIES_A_BATCH) // sum(x[0].size for x in drops)),
    )
    size = math.ceil(total / math.ceil(total / largest))
    climb = partial(_climb, key, weights, options)
    best = _best_runs(partial(climb, False), drops, every, restarts, size, progress)
    if precoder == "zf" and drops.direct.shape[1] > 1:
        some = every[:: math.ceil(len(every) / _PROBED_DROPS)]
        tries = min(restarts, max(1, size // len(some)))  # as many as cost nothing more
        joint = _best_runs(partial(climb, True), drops, some, tries, size, None)
        _compare(best.value[some].mean(), joint.value.mean(), len(some), len(every))
    return best if is_batch else jax.tree.map(lambda x: x[0, ...], best)


class _Options(NamedTuple):
    subarrays: int | None
    objective: Any
    precoder: str
    phase_bits: int | None
    rounding: str
    steps: int


def _best_runs(
    climb: Callable[..., Optimized],
    drops: Channels,
    chosen: np.ndarray,
    restarts: int,
    size: int,
    progress: Progress | None,
) -> Optimized:
    """For each of the `chosen` drops, stacked. They climb `size` runs at a time."""
    total = len(chosen) * restarts
    best: dict[int, Optimized] = {}
    for done in range(0, total, size):
        places, runs = np.divmod(np.minimum(done + np.arange(size), total - 1), restarts)
        indices = chosen[places]
        some = Channels(*(x[indices] for x in drops))
        results = jax.device_get(climb(some, indices, runs))
        for row, index in enumerate(indices):
            result = jax.tree.map(lambda x, row=row: np.array(x[row]), results)
            if result.value > best.setdefault(index, result).value:
                best[index] = result._replace(start_value=best[index].start_value)
        if progress:
            progress("Optimising", min(done + size, total), total)
    return jax.tree.map(lambda *x: np.stack(x), *best.values())


def _own(options: _Options, drops: Channels, **_: Any) -> Any:
    return own_objective(options.objective, drops.direct.shape[1])


@program("options", own=_own)
def _climb(
    key: Array, weights: Any, options: _Options, jointly: Array, drops: Channels, *ids: Array
) -> Optimized:
    """One run for each drop, by its index and its restart. `jointly` replaces zero-forcing."""
    settings = options._asdict()
    subarrays, precoder = settings.pop("subarrays"), settings.pop("precoder")

    def one(precoder: str, drop: Channels, index: Array, run: Array) -> Optimized:
        own_key = jax.random.fold_in(jax.random.fold_in(key, index), run)
        start = random_beams(own_key, drop, subarrays=subarrays)
        vary = "both" if start.analog_phases.shape[1] > 1 else "panels"
        return optimize_beams(
            drop, start, 0.0, weights=weights, precoder=precoder, vary=vary, **settings
        )

    asked, joint = (jax.vmap(partial(one, name)) for name in (precoder, "joint"))
    if precoder != "zf" or drops.direct.shape[1] == 1:
        return asked(drops, *ids)
    return jax.lax.cond(jointly, joint, asked, drops, *ids)


def _compare(zero_forcing: Any, joint: Any, tried: int, drops: int) -> None:
    if joint - zero_forcing > _WORTH_A_REMARK * abs(zero_forcing):
        where = f" on {tried} of the {drops:,} drops" * (tried < drops)
        remark(
            f"zero-forcing holds this result back: it reaches {zero_forcing:.4g}{where}, and the "
            f"precoder 'joint' {joint:.4g}; give --precoder joint (in Python, precoder='joint')"
        )


def _rescaled(drops: Channels, snr_db: float) -> Channels:
    """The same problems at 0 dB, with the onward legs near one.

    It is done in float64, so that float32 sees the same numbers whatever units they came in.
    """
    direct, to_panel, from_panel = (np.asarray(x, np.complex128) for x in drops)
    onward = np.abs(from_panel).max(axis=(2, 3), keepdims=True, initial=0)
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
