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
from risjax.beamforming.ascent import optimise
from risjax.beamforming.estimation import (
    cascade_of,
    estimating_csi,
    pattern_count,
)
from risjax.beamforming.hardware import Response
from risjax.beamforming.optimize import Bounds, Weights, require_sound, settled_plan, stated_snr
from risjax.beamforming.pilots import ESTIMATING
from risjax.beamforming.plan import Optimized, Plan, Wishes
from risjax.beamforming.rate import surface_coefficients
from risjax.beamforming.rated import Metric, RatedDrop, Sent
from risjax.beamforming.signal_model import Setup, laid_out, precoded
from risjax.channels.features import require_surface
from risjax.channels.legs import Legs
from risjax.channels.link import (
    AnyDrops,
    Beams,
    Cascade,
    ChainedChannels,
    Channels,
    OneDrop,
    batch_shape,
    panel_shape,
)
from risjax.checks.arrays import Key, Sinrs, on_host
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
    snr_db: float | None = None,
    *,
    subarrays: int | None = None,
    restarts: int = 4,
    objective: Metric = "sum",
    weights: Weights | None = None,
    precoder: Name | None = None,
    phase_bits: int | None = None,
    rounding: Name = "aware",
    steps: int = 400,
    progress: Progress | None = None,
    algorithm: Name = "ascent",
    response: Response | None = None,
    estimation: Radio | None = None,
    sinr_db: Sinrs | None = None,
    bounds: Bounds | None = None,
    stations: int = 1,
) -> Optimized:
    """Run `optimize_beams` from several random starts, and keep the best for each drop.

    It runs on the host.

    Args:
        key: A JAX random key, such as `jax.random.key(0)`.
        channels: The `Channels` or the `Cascade` of one drop, or with one leading batch axis.
        snr_db: The total transmit power in dB, where the noise has power 1. The objective "power"
            needs none.
        subarrays: The number of RF chains L, each of which drives an equal group of the antennas,
            in order. By default the base station is fully digital.
        restarts: The number of random starts for each drop.
        objective: "sum" for the sum rate, "weakest" for max-min fairness, "uplink" for the uplink's
            sum rate, or "power" for the least power that gives `sinr_db`. Your own function gives
            the number to maximise, from a `RatedDrop` or from the rates [K] alone.
        weights: [K] factors on the rates, for the first two names and a function of the rates.
        precoder: "zf", "mmse", "mrt", "max-min" or "least-power", which follow from the phases.
            "joint" starts as "mmse", and its powers and priorities are optimised too. "free" may
            become any matrix within the power limit. Only those two give a user several streams.
            By default it is the exact one for "weakest" and "power", "free" with bounds or a
            function of the drop, and else "joint".
        phase_bits: The resolution of the RIS phases; by default they are continuous.
        rounding: With `phase_bits`, "after" only rounds the result. "aware" then climbs for as many
            steps again, while the phases settle on their levels one by one.
        steps: The number of steps of each ascent.
        progress: Called with (label, work done, work in all), as `progress_bar` expects.
        algorithm: "ascent", or "wmmse" to alternate between the precoder and the phases in
            closed-form steps. That raises the weighted sum rate with a precoder of its own, takes
            a passive RIS for ideal, and rounds the result.
        response: The `Surface`, such as an `ActiveSurface`; by default an ideal passive RIS.
        estimation: A `Radio` with an `estimator`, as for `estimate_cascade`. Beams and precoder are
            then optimised on the estimate, and rated on the truth, less the pilots' share of its
            `coherence`.
        sinr_db: The least SINR in dB, for all users or [K] for each.
        bounds: Your own function of a `RatedDrop`, none of whose results may be negative.
        stations: The number of cooperating base stations, B, whose antennas stand side by side in
            equal groups. Each may send P/B.

    Returns:
        An `Optimized`, with the batch axis of the channels. `start_value` is that of the first
        run, and `history` that of the best.
    """
    require_range("restarts", restarts, 1, limits.RESTARTS)
    plan = Plan(objective, precoder, "both", rounding, steps, algorithm, None, bounds, stations)
    ris, wishes = Ris(response or Surface(), phase_bits), Wishes(weights, sinr_db)
    chains = subarrays or channels.direct.shape[-1]
    plan = settled_plan(plan, wishes, ris, channels, chains, is_wide=False, usual="joint")
    require_range("snr_db", snr_db := stated_snr(snr_db, plan), -limits.SNR_DB, limits.SNR_DB)
    is_batch = bool(batch_shape(channels))
    channels = channels if is_batch else pick(channels, None)
    # The power goes into the channels, unless a function of the user's would see that.
    is_seen = plan.objective == "power" or plan.reads_drop(channels.direct.shape[1])
    truth = _in_a_batch(channels, None if is_seen else snr_db, ris.surface)
    snr_db = snr_db if is_seen else 0.0
    known = truth
    if estimation:
        csi = estimating_csi(estimation)
        require_surface(ris, channels, estimator=True)
        keys = jax.random.split(jax.random.fold_in(key, ESTIMATING), len(truth.channels.direct))
        known = truth._replace(
            channels=map_rooms(Partial(_estimate, ris, csi, snr_db), (keys, truth))
        )
    climb = partial(_climb, key, snr_db, wishes, ris, plan, subarrays)
    best = _best_runs(climb, known, restarts, plan.sign, progress)
    require_sound(best, plan)
    if estimation:
        best = map_rooms(
            Partial(partial(_on_the_truth, plan), ris, csi, snr_db, weights), (truth, best)
        )
    return best if is_batch else jax.tree.map(lambda x: x[0, ...], best)


class _Drops(NamedTuple):
    channels: Any
    behind: Any
    """[B, J, K], for a surface that transmits."""


def _in_a_batch(channels: Any, snr_db: float | None, surface: Surface) -> _Drops:
    """Without an SNR to take into them, the channels stay as they are."""
    drops, users = channels.direct.shape[:2]
    behind = surface._stated_sides((drops, panel_shape(channels)[0], users))
    keeps_legs = snr_db is None or surface.noise_power() is not None
    return _Drops(_rescaled(channels, snr_db or 0.0, keeps_legs=keeps_legs), behind)


def _estimate(ris: Ris, csi: Csi, snr_db: Any, drop: tuple[Array, _Drops]) -> Cascade:
    key, (channels, behind) = drop
    return cascade_of(key, channels, behind, ris, csi, snr_db, None)


def _on_the_truth(
    plan: Plan, ris: Ris, csi: Csi, snr_db: Any, weights: Any, drop: Any
) -> Optimized:
    """`start_value` and `history` stay what the estimate promised."""
    truth, best = drop
    legs, (panels, elements) = Legs.of(*truth), panel_shape(truth.channels)
    turns = math.prod(legs.direct.shape[1:3]) * best.beams.analog_phases.shape[1]
    net = csi.net(jnp.ones(()), turns * pattern_count(ris, csi, panels * elements))
    setup, precoders = Setup.of(best.beams, ris.surface, legs), best.precoder[None]
    snr_db = best.value if plan.objective == "power" else snr_db
    rates = net * precoded(laid_out(legs), ris.surface, setup, snr_db, lambda _: precoders)[1]
    sent = Sent.of(legs, ris.surface, setup, precoders, snr_db)
    value = plan.value(RatedDrop(rates, snr_db, sent, net, plan.stations), weights)
    start = best.start_value * (1 if plan.objective == "power" else net)
    return best._replace(rates=rates, value=value, start_value=start)


def _best_runs(
    climb: Callable[..., Optimized],
    drops: _Drops,
    restarts: int,
    sign: int,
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
            if sign * result.value > sign * best.setdefault(index, result).value:
                best[index] = result._replace(start_value=best[index].start_value)
        if progress:
            progress("Optimising", min(done + size, total), total)
    return jax.tree.map(lambda *x: np.stack(x), *best.values())


@kernel("plan", "subarrays")
def _climb(
    key: Array,
    snr_db: Any,
    wishes: Wishes,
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
        return optimise(Legs.of(*drop), None, ris, start, snr_db, wishes, plan)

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
            size = np.ones_like(size) if keeps_legs or isinstance(drops, ChainedChannels) else size
            onward = drops.from_panel / np.expand_dims(np.where(size > 0, size, 1), axes)
            to_panel = scaled.to_panel * size[..., None, None]
            scaled = drops._replace(direct=scaled.direct, to_panel=to_panel, from_panel=onward)
    if not all(np.abs(x).max(initial=0) <= _LARGEST for x in jax.tree.leaves(scaled)[:2]):
        raise InputError(
            f"at {snr_db:g} dB a path is over {20 * math.log10(_LARGEST):g} dB above the noise, or "
            "not a number; lower the SNR, and check that the channels are amplitudes, not decibels"
        )
    return jax.tree.map(lambda x: x.astype(np.complex64), scaled)
