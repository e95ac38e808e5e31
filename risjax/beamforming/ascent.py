"""Optimising the phases of panels and sub-arrays, by gradient ascent or alternation."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from risjax import limits
from risjax.beamforming.alternating import Aim, alternate, in_phase_with_direct
from risjax.beamforming.climbing import climb
from risjax.beamforming.plan import Optimized, Plan, Wishes
from risjax.beamforming.power_limits import scaled_to, within_each_limit
from risjax.beamforming.precoding import Precoding, first_logits, joint_precoder
from risjax.beamforming.rated import RatedDrop, Sent, measured
from risjax.beamforming.signal_model import (
    Laid,
    Setup,
    laid_out,
    panel_phases,
    precoded,
    settings_of,
)
from risjax.channels.drops import Drop
from risjax.channels.legs import Legs
from risjax.channels.link import Beams
from risjax.checks.user_functions import own_kinds
from risjax.compute.algebra import from_db, normalised
from risjax.compute.batching import pick, stacked
from risjax.radio.ris import Ris

_LOGIT_PACE = 0.3  # at the phases' own pace, `joint` would drop users too early
_FREE_PACE = 0.05  # of a column's norm; more would undo the nulls
_BACKOFF_PACE, _FIRST_BACKOFF = 0.2, 0.05  # at zero it would have no slope


class _Unknowns(NamedTuple):
    panels: Float[Array, "J N C"]
    analog: Float[Array, "L M"]
    logits: Float[Array, "rows streams"]  # of `joint_precoder`
    free: Float[Array, "2 L streams"] | None
    """What a free precoder adds to that."""
    backoff: Float[Array, " B"] | None
    """By its square, each base station lowers its amplitude in nepers."""


def optimise(
    legs: Legs, band: Drop | None, ris: Ris, start: Beams, snr_db: Any, wishes: Wishes, plan: Plan
) -> Optimized:
    """For one base station, or several as one. In a wide `band`, the `legs` are the carrier's."""
    start, wishes = jax.tree.map(jnp.asarray, (start, wishes))
    moves = plan.vary in ("both", "panels"), plan.vary in ("both", "analog")
    if start.analog_phases.shape[1] == 1 and moves[1]:  # fully digital
        start, moves = start._replace(analog_phases=0 * start.analog_phases), (moves[0], False)
    if plan.algorithm == "wmmse":
        return _alternated(legs, ris, start, snr_db, wishes.weights, moves, plan)

    states = ris.surface.states()
    surface = states.replace(is_relaxed=True) if states else ris.surface
    setup, at_carrier = Setup.of(start, surface, legs), laid_out(legs, in_loop=True)
    over_band = band and _averager(band, legs)

    def assess(at: _Unknowns) -> tuple[Array, Optimized]:
        settings = at.panels if moves[0] else first.panels
        analog = at.analog if moves[1] else first.analog
        now = setup._replace(settings=settings, analog_phases=analog[None])

        def precode(w: Array) -> Array:
            return _precoder(w[0], snr_db, at, wishes, plan)[None]

        digital, rates = precoded(at_carrier, surface, now, snr_db, precode)
        if over_band:
            rates = over_band(lambda laid: precoded(laid, surface, now, snr_db, precode)[1])
        sent = Sent.of(legs, surface, now, digital, snr_db)
        drop = RatedDrop(rates, snr_db, sent, 1.0, plan.stations, wishes.levels)
        value = plan.value(drop, wishes.weights)
        scores = jnp.hstack([plan.sign * value, *_bounds(drop, wishes, plan)])
        beams = start._replace(panel_phases=panel_phases(settings), analog_phases=analog)
        return scores, Optimized(beams, digital[0], rates, value, value)

    logits = first_logits(*legs.direct.shape[1:3])
    first = _Unknowns(ris.realisable(setup.settings), start.analog_phases, logits, None, None)
    if plan.precoder == "free":
        free = jnp.zeros((2, len(start.analog_phases), logits.shape[1]))
        first = first._replace(free=free, backoff=jnp.full(plan.stations, _FIRST_BACKOFF, float))
    is_own = bool(own_kinds((plan.objective, plan.bounds, surface)))
    best = climb(assess, first, plan, ris, is_own=is_own)
    if plan.precoder == "least-power":
        return best._replace(precoder=scaled_to(best.precoder, plan.stations, legs.users))
    return best


def _precoder(w: Array, snr_db: Any, at: _Unknowns, wishes: Wishes, plan: Plan) -> Array:
    """A free one starts as the joint one, whose nulls stay in place as the phases move."""
    if plan.precoder not in ("joint", "wmmse", "free"):
        return Precoding(plan.precoder, plan.stations, wishes.sinr_db, wishes.weights)(w, snr_db)
    joint = partial(joint_precoder, snr_db=snr_db, logits=_LOGIT_PACE * at.logits)
    precoder = within_each_limit(joint, w, plan.stations)
    if at.free is None or at.backoff is None:
        return precoder
    precoder += jax.lax.complex(*at.free) * (_FREE_PACE / len(precoder) ** 0.5)
    amplitudes = (
        jnp.exp(-((_BACKOFF_PACE * at.backoff) ** 2))[:, None] * (len(w) / plan.stations) ** 0.5
    )
    return (normalised(precoder.reshape(plan.stations, -1), 1) * amplitudes).reshape(precoder.shape)


def _bounds(drop: RatedDrop, wishes: Wishes, plan: Plan) -> list[Array]:
    """The precoder of least power meets its SINRs by itself."""
    bounds = [measured(plan.bounds, drop, shape=" bounds")] if plan.bounds else []
    if wishes.sinr_db is not None and plan.precoder != "least-power":
        bounds.append(jnp.log((drop.sinr + 1e-30) / (from_db(wishes.sinr_db) + 1e-31)))
    return bounds


def _alternated(
    legs: Legs,
    ris: Ris,
    start: Beams,
    snr_db: ArrayLike,
    weights: Any,
    moves: tuple[bool, bool],
    plan: Plan,
) -> Optimized:
    """The phases are found for an ideal RIS, and then rated on the real one."""
    weights = jnp.ones(legs.users) if weights is None else weights
    precoding = Precoding("wmmse", plan.stations, weights=weights)

    def rated(settings: Array, analog: Array) -> Optimized:
        settings = ris.realisable(settings)
        beams = start._replace(panel_phases=panel_phases(settings), analog_phases=analog)
        setup, laid = Setup.of(beams, ris.surface, legs), laid_out(legs)
        digital, rates = precoded(
            laid, ris.surface, setup, snr_db, lambda w: precoding(w[0], snr_db)[None]
        )
        value = jnp.sum(weights * rates)
        return Optimized(beams, digital[0], rates, value, value)

    aim = Aim(ris.surface, snr_db, weights, plan.stations)
    found, history = alternate(legs, start, aim, moves, plan.steps)
    is_passive = moves[0] and ris.surface.noise_power() is None
    tried = start, found, in_phase_with_direct(legs, found) if is_passive else found
    each = [(settings_of(ris.surface, x.panel_phases, legs), x.analog_phases) for x in tried]
    results = jax.lax.map(lambda x: rated(*x), stacked(each))
    best = pick(results, results.value.argmax())
    return best._replace(start_value=results.value[0], history=history)


def _averager(band: Drop, legs: Legs) -> Callable[[Callable[[Laid], Array]], Array]:
    """The mean of a function over the subcarriers. Few and small ones are drawn only once."""

    def at(frequency_ghz: Array, in_loop: bool) -> Laid:
        return laid_out(band.links(frequency_ghz)[0].replace(behind=legs.behind), in_loop=in_loop)

    entries = sum(x.size for x in jax.tree.leaves(legs)) * band.system.spectrum.subcarriers
    if entries > limits.KEPT_BAND_ENTRIES:
        return lambda f: band.each_subcarrier(lambda ghz, _: f(at(ghz, False))).mean(axis=0)
    kept = band.each_subcarrier(lambda ghz, _: at(ghz, True))
    return lambda f: jax.lax.map(f, kept).mean(axis=0)
