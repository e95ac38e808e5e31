"""Ascent from random starts, for channels that come without any geometry."""

import math
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array

from risjax import limits
from risjax.beamforming.ascent import (
    OBJECTIVES,
    Objective,
    Optimized,
    Weights,
    optimize_beams,
    own_objective,
)
from risjax.beamforming.estimation import estimate_cascade, measurements
from risjax.beamforming.hardware import Response
from risjax.beamforming.pilots import ESTIMATING, net
from risjax.beamforming.rate import surface_coefficients, user_rates
from risjax.channels.active import ActiveSurface
from risjax.channels.link import Beams, Channels, any_channels, batch_shape
from risjax.channels.radio import Radio
from risjax.channels.star import StarSurface
from risjax.channels.surfaces import General
from risjax.checks.arrays import Key, on_host
from risjax.checks.calls import checked
from risjax.checks.user_functions import require_gradient
from risjax.checks.values import Name
from risjax.compute.mapping import map_rooms
from risjax.compute.programs import program
from risjax.compute.styles import at_once
from risjax.errors import InputError, remark, require_choice, require_range
from risjax.names import Progress

_ENTRIES_A_BATCH = 2**17  # of the channels that climb together, so that they stay in the cache
_LARGEST = 1e12  # amplitude over the noise, whose square float32 must hold with room to spare


def _drops(name: str, value: Any) -> Channels:
    channels = any_channels(name, value)
    batch = batch_shape(channels)
    if (
        len(batch) > 1
        or any(x.shape[: len(batch)] != batch for x in channels)
        or not _has_one_form(channels)
    ):
        shapes = ", ".join(f"{field} {list(x.shape)}" for field, x in channels._asdict().items())
        raise InputError(
            f"{name} has {shapes}, but needs [K, A], [J, N, A] and [J, K, N], "
            "with one leading batch axis on all three or on none"
        )
    is_cascade = channels.direct.ndim == 3 and channels.to_panel.ndim == 5
    if is_cascade and batch == channels.from_panel.shape[1:2]:
        remark(
            f"{name} was read as {batch[0]} drops of a cascade. If it is one drop of users with "
            "several antennas, give all three arrays a leading axis"
        )
    return channels


def _has_one_form(channels: Channels) -> bool:
    direct, feed, onward = (x.ndim for x in channels)
    return onward == direct + 1 and abs(feed - onward) <= 1 and bool(channels.direct.size)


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
    users, *_, antennas = channels.direct.shape
    chains = antennas if subarrays is None else subarrays
    if chains < 1 or antennas % chains:
        raise InputError(
            f"subarrays is {chains}, which does not divide the {antennas} antennas; choose from "
            + ", ".join(str(n) for n in range(1, antennas + 1) if antennas % n == 0)
        )
    shapes = (len(channels.from_panel), channels.from_panel.shape[-1]), (chains, antennas // chains)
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
    precoder: Name = "joint",
    phase_bits: int | None = None,
    rounding: Name = "aware",
    steps: int = 400,
    progress: Progress | None = None,
    algorithm: Name = "ascent",
    response: Response | None = None,
    estimation: Radio | None = None,
) -> Optimized:
    """Run `optimize_beams` from several random starts, and keep the best for each drop.

    It runs on the host.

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
        precoder: "zf", "mmse", "mrt", or "joint", which starts as "mmse" and is optimised with the
            phases, power allocation included. Only "joint" gives a user several streams.
        phase_bits: The resolution of the RIS phases; by default they are continuous.
        rounding: With `phase_bits`, "after" only rounds the result. "aware" then climbs for as many
            steps again, while the phases settle on their levels one by one.
        steps: The number of steps of each ascent.
        progress: Called with (label, work done, work in all), as `progress_bar` expects.
        algorithm: "ascent", or "wmmse" to alternate between the precoder and the phases in
            closed-form steps. That raises the weighted sum rate with a precoder of its own, takes
            the RIS for passive and ideal, and rounds the result.
        response: The `Surface`, such as an `ActiveSurface`; by default an ideal passive RIS.
        estimation: A `Radio` with an `estimator`, as for `estimate_cascade`. Beams and precoder are
            then optimised on the estimate, and rated on the truth, less the pilots' share of its
            `coherence`.

    Returns:
        An `Optimized`, with the batch axis of the channels. `start_value` is that of the first run.
    """
    require_range("restarts", restarts, 1, limits.RESTARTS)
    require_range("snr_db", snr_db, -limits.SNR_DB, limits.SNR_DB)
    require_choice("algorithm", algorithm, ("ascent", "wmmse"))
    is_batch = bool(batch_shape(channels))
    drops = channels if is_batch else Channels(*(x[None] for x in channels))
    drops = truth = _rescaled(drops, snr_db, keeps_legs=isinstance(response, ActiveSurface))
    if np.shape(getattr(response, "sides", 0))[:-2] not in ((), drops.direct.shape[:1]):
        raise InputError(f"sides: give [K], [J, K], or [B, J, K] with B = {len(drops.direct)}")
    if estimation:
        estimation = _estimating(estimation, truth, subarrays, phase_bits, response)
        keys = jax.random.split(jax.random.fold_in(key, ESTIMATING), len(truth.direct))
        drops = map_rooms(Partial(_estimate, estimation), (keys, truth))
    options = _Options(subarrays, objective, precoder, phase_bits, rounding, steps, algorithm)
    total, largest = (
        len(drops.direct) * restarts,
        max(1, at_once(_ENTRIES_A_BATCH) // sum(x[0].size for x in drops)),
    )
    size = math.ceil(total / math.ceil(total / largest))
    climb = partial(_climb, key, weights, response, options)
    best = _best_runs(climb, drops, restarts, size, progress)
    if estimation:
        best = map_rooms(
            Partial(partial(_on_the_truth, objective), estimation, weights), (truth, best)
        )
    return best if is_batch else jax.tree.map(lambda x: x[0, ...], best)


class _Options(NamedTuple):
    subarrays: int | None
    objective: Any
    precoder: str
    phase_bits: int | None
    rounding: str
    steps: int
    algorithm: str


def _estimating(
    radio: Radio, drops: Channels, subarrays: int | None, bits: int | None, response: Any
) -> Radio:
    """The radio with the arrays and the RIS of these channels, by which its pilots are counted."""
    *users, antennas = drops.direct.shape[2:]
    return radio.replace(
        subarray_elements=(max(1, antennas // max(1, subarrays or antennas)), 1),
        panel_elements=(drops.from_panel.shape[-1], 1),
        user_elements=(math.prod(users), 1),
        phase_bits=bits,
        surface=response,
    )


def _estimate(radio: Radio, drop: tuple[Array, Channels]) -> Channels:
    return estimate_cascade(*drop, radio, 0.0)


def _on_the_truth(objective: Any, radio: Radio, weights: Any, drop: Any) -> Optimized:
    """`start_value` stays what the estimate promised."""
    channels, best = drop
    rates = user_rates(channels, best.beams, 0.0, precoder=best.precoder)
    rates = net(radio, rates, count := measurements(radio, len(rates), len(channels.from_panel)))
    value = OBJECTIVES.get(objective, objective)(rates if weights is None else weights * rates)
    return best._replace(rates=rates, value=value, start_value=net(radio, best.start_value, count))


def _best_runs(
    climb: Callable[..., Optimized],
    drops: Channels,
    restarts: int,
    size: int,
    progress: Progress | None,
) -> Optimized:
    """For each drop, stacked. They climb `size` runs at a time."""
    total = len(drops.direct) * restarts
    best: dict[int, Optimized] = {}
    for done in range(0, total, size):
        indices, runs = np.divmod(np.minimum(done + np.arange(size), total - 1), restarts)
        some = Channels(*(x[indices] for x in drops))
        results = jax.device_get(climb(some, indices, runs))
        require_gradient(results.value)
        for row, index in enumerate(indices):
            result = jax.tree.map(lambda x, row=row: np.array(x[row]), results)
            if result.value > best.setdefault(index, result).value:
                best[index] = result._replace(start_value=best[index].start_value)
        if progress:
            progress("Optimising", min(done + size, total), total)
    return jax.tree.map(lambda *x: np.stack(x), *best.values())


def _own(options: _Options, drops: Channels, response: Any, **_: Any) -> Any:
    """A response that is a function gives no fingerprint of its own, so the whole is followed."""
    is_own = response is not None and not isinstance(response, General)
    return is_own or own_objective(options.objective, drops.direct.shape[1])


@program("options", own=_own)
def _climb(
    key: Array,
    weights: Any,
    response: Any,
    options: _Options,
    drops: Channels,
    *ids: Array,
) -> Optimized:
    """One run for each drop, by its index and its restart."""
    settings = options._asdict()
    subarrays = settings.pop("subarrays")

    def one(drop: Channels, index: Array, run: Array) -> Optimized:
        own_key = jax.random.fold_in(jax.random.fold_in(key, index), run)
        start = random_beams(own_key, drop, subarrays=subarrays)
        settings["response"] = _of_drop(response, index)
        return optimize_beams(drop, start, 0.0, weights=weights, **settings)

    return jax.vmap(one)(drops, *ids)


def coefficients_of(best: Optimized, channels: Channels, snr_db: float, response: Any) -> Any:
    """The `surface_coefficients` of what `optimize_channels` found, for one drop or a batch."""
    if not batch_shape(channels):
        batch = jax.tree.map(lambda x: x[None], (best, channels))
        return coefficients_of(batch[0], batch[1], snr_db, response)[0]

    def of_drop(drop: tuple[Channels, Optimized]) -> Array:
        return surface_coefficients(drop[0], drop[1].beams, 0.0, drop[1].precoder, response)

    return map_rooms(of_drop, (_rescaled(channels, snr_db, keeps_legs=True), best))


def _of_drop(response: Any, index: Any) -> Any:
    """A STAR surface may have the sides [B, J, K] of each drop."""
    if not isinstance(response, StarSurface) or np.ndim(response.sides) < 3:  # type: ignore[arg-type]
        return response
    return response.replace(sides=jnp.asarray(response.sides)[index])


def _rescaled(drops: Channels, snr_db: float, *, keeps_legs: bool) -> Channels:
    """The same problems at 0 dB, with the onward legs near one unless an amplifier is between.

    It is done in float64, so that float32 sees the same numbers whatever units they came in.
    """
    direct, to_panel, from_panel = (np.asarray(x, np.complex128) for x in drops)
    onward = np.abs(from_panel).max(axis=(*range(2, from_panel.ndim),), initial=0)
    onward = np.ones_like(onward) if keeps_legs else onward

    def spread(like: np.ndarray) -> np.ndarray:
        return np.expand_dims(onward, (*range(2, like.ndim),))

    amplitude = 10 ** (snr_db / 20)
    with np.errstate(over="ignore", invalid="ignore"):
        direct, to_panel = amplitude * direct, amplitude * spread(to_panel) * to_panel
    if not all(np.abs(x).max(initial=0) <= _LARGEST for x in (direct, to_panel)):
        raise InputError(
            f"at {snr_db:g} dB a path is over {20 * math.log10(_LARGEST):g} dB above the noise, or "
            "not a number; lower the SNR, and check that the channels are amplitudes, not decibels"
        )
    scaled = direct, to_panel, from_panel / np.where(spread(from_panel) > 0, spread(from_panel), 1)
    return Channels(*(x.astype(np.complex64) for x in scaled))  # type: ignore[arg-type]
