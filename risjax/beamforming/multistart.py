"""Ascent from random starts, for channels that come without any geometry."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array

from risjax import limits
from risjax.beamforming.ascent import Optimized, Plan, optimise
from risjax.beamforming.estimation import (
    cascade_of,
    estimating_csi,
    pattern_count,
)
from risjax.beamforming.hardware import Response
from risjax.beamforming.optimize import Objective, Weights, require_plan
from risjax.beamforming.pilots import ESTIMATING
from risjax.beamforming.rate import surface_coefficients
from risjax.beamforming.signal_model import Setup, laid_out, precoded
from risjax.channels.features import require_surface
from risjax.channels.legs import Legs
from risjax.channels.link import (
    AnyDrops,
    Beams,
    Cascade,
    Channels,
    OneDrop,
    batch_shape,
    panel_shape,
)
from risjax.checks.arrays import Key, on_host
from risjax.checks.calls import checked
from risjax.checks.user_functions import require_gradient
from risjax.checks.values import Name
from risjax.compute.batching import leading_size, pick
from risjax.compute.cpu import at_once
from risjax.compute.mapping import map_rooms
from risjax.compute.programs import kernel
from risjax.errors import InputError, require_range
from risjax.names import Progress
from risjax.radio.csi import Csi
from risjax.radio.radio import Radio
from risjax.radio.ris import Ris
from risjax.radio.surfaces import Surface

_ENTRIES_A_BATCH = 2**17  # of the channels that climb together, so that they stay in the cache
_LARGEST = 1e12  # amplitude over the noise, whose square float32 must hold with room to spare


@checked()
def random_beams(key: Key, channels: OneDrop, *, subarrays: int | None = None) -> Beams:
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
    shapes = panel_shape(channels), (chains, antennas // chains)
    panel, analog = (
        jax.random.uniform(part, shape, maxval=2 * jnp.pi)
        for part, shape in zip(jax.random.split(key), shapes, strict=True)
    )
    on = jnp.ones(len(panel), bool), jnp.ones(chains, bool)
    return Beams(panel, analog * (chains < antennas), *on, jnp.zeros(users, int))


@checked(on_host)
def optimize_channels(
    key: Key,
    channels: AnyDrops,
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
        channels: The `Channels` or the `Cascade` of one drop, or with one leading batch axis.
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
    plan = Plan(objective, precoder, "both", rounding, steps, algorithm)
    ris = Ris(response or Surface(), phase_bits)
    require_plan(plan, ris, channels, weights, is_wide=False)
    is_batch = bool(batch_shape(channels))
    truth = _in_a_batch(channels if is_batch else pick(channels, None), snr_db, ris.surface)
    known = truth
    if estimation:
        csi = estimating_csi(estimation)
        require_surface(ris, channels, estimator=True)
        keys = jax.random.split(jax.random.fold_in(key, ESTIMATING), len(truth.channels.direct))
        known = truth._replace(channels=map_rooms(Partial(_estimate, ris, csi), (keys, truth)))
    climb = partial(_climb, key, weights, ris, plan, subarrays)
    best = _best_runs(climb, known, restarts, progress)
    if estimation:
        best = map_rooms(Partial(partial(_on_the_truth, plan), ris, csi, weights), (truth, best))
    return best if is_batch else jax.tree.map(lambda x: x[0, ...], best)


class _Drops(NamedTuple):
    channels: Any
    behind: Any
    """[B, J, K], for a surface that transmits."""


def _in_a_batch(channels: Any, snr_db: float, surface: Surface) -> _Drops:
    drops, users = channels.direct.shape[:2]
    behind = surface._stated_sides((drops, panel_shape(channels)[0], users))
    return _Drops(_rescaled(channels, snr_db, keeps_legs=surface.noise_power() is not None), behind)


def _estimate(ris: Ris, csi: Csi, drop: tuple[Array, _Drops]) -> Cascade:
    key, (channels, behind) = drop
    return cascade_of(key, channels, behind, ris, csi, 0.0, None)


def _on_the_truth(plan: Plan, ris: Ris, csi: Csi, weights: Any, drop: Any) -> Optimized:
    """`start_value` stays what the estimate promised."""
    truth, best = drop
    legs, (panels, elements) = Legs.of(*truth), panel_shape(truth.channels)
    setup = Setup.of(best.beams, ris.surface, legs)
    rates = precoded(laid_out(legs), ris.surface, setup, 0.0, lambda _: best.precoder[None])[1]
    turns = math.prod(legs.direct.shape[1:3]) * best.beams.analog_phases.shape[1]
    count = turns * pattern_count(ris, csi, panels * elements)
    rates, start = csi.net(rates, count), csi.net(best.start_value, count)
    value = plan.goal(rates if weights is None else weights * rates)
    return best._replace(rates=rates, value=value, start_value=start)


def _best_runs(
    climb: Callable[..., Optimized],
    drops: _Drops,
    restarts: int,
    progress: Progress | None,
) -> Optimized:
    """For each drop, stacked."""
    total, entries = leading_size(drops) * restarts, sum(x[0].size for x in jax.tree.leaves(drops))
    size = math.ceil(total / math.ceil(total / max(1, at_once(_ENTRIES_A_BATCH) // entries)))
    best: dict[int, Optimized] = {}
    for done in range(0, total, size):
        indices, runs = np.divmod(np.minimum(done + np.arange(size), total - 1), restarts)
        results = jax.device_get(climb(pick(drops, indices), indices, runs))
        require_gradient(results.value)
        for row, index in enumerate(indices):
            result = jax.tree.map(lambda x, row=row: np.array(x[row]), results)
            if result.value > best.setdefault(index, result).value:
                best[index] = result._replace(start_value=best[index].start_value)
        if progress:
            progress("Optimising", min(done + size, total), total)
    return jax.tree.map(lambda *x: np.stack(x), *best.values())


@kernel("plan", "subarrays")
def _climb(
    key: Array,
    weights: Any,
    ris: Ris,
    plan: Plan,
    subarrays: int | None,
    drops: _Drops,
    indices: Array,
    runs: Array,
) -> Optimized:
    """One run for each drop, by its index and its restart."""

    def one(drop: _Drops, index: Array, run: Array) -> Optimized:
        own_key = jax.random.fold_in(jax.random.fold_in(key, index), run)
        start = random_beams(own_key, drop.channels, subarrays=subarrays)
        return optimise(Legs.of(*drop), None, ris, start, 0.0, weights, plan)

    return jax.vmap(one)(drops, indices, runs)


def coefficients_found(best: Optimized, channels: Any, snr_db: float, surface: Surface) -> Any:
    """The `surface_coefficients` of what `optimize_channels` found for a batch."""

    def of_drop(drop: tuple[_Drops, Optimized]) -> Array:
        (channels, behind), found = drop
        response = surface._knowing(behind)
        return surface_coefficients(channels, found.beams, 0.0, found.precoder, response)

    return map_rooms(of_drop, (_in_a_batch(channels, snr_db, surface), best))


def _rescaled(drops: Any, snr_db: float, *, keeps_legs: bool) -> Any:
    """The same problems at 0 dB, with the onward legs near one unless an amplifier is between.

    It is done in float64, so that float32 sees the same numbers whatever units they came in.
    """
    drops = jax.tree.map(lambda x: np.asarray(x, np.complex128), drops)
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = jax.tree.map(lambda x: 10 ** (snr_db / 20) * x, drops)
        if isinstance(drops, Channels):
            axes = (*range(2, drops.from_panel.ndim),)
            size = np.abs(drops.from_panel).max(axis=axes, initial=0)
            size = np.ones_like(size) if keeps_legs else size
            onward = drops.from_panel / np.expand_dims(np.where(size > 0, size, 1), axes)
            scaled = Channels(scaled.direct, scaled.to_panel * size[..., None, None], onward)
    if not all(np.abs(x).max(initial=0) <= _LARGEST for x in jax.tree.leaves(scaled)[:2]):
        raise InputError(
            f"at {snr_db:g} dB a path is over {20 * math.log10(_LARGEST):g} dB above the noise, or "
            "not a number; lower the SNR, and check that the channels are amplitudes, not decibels"
        )
    return jax.tree.map(lambda x: x.astype(np.complex64), scaled)
