"""Optimising the phases of panels and sub-arrays, by gradient ascent or alternation."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from risjax import limits
from risjax.beamforming.alternating import alternate, in_phase_with_direct
from risjax.beamforming.precoding import PRECODERS, first_logits, joint_precoder
from risjax.beamforming.signal_model import Laid, Setup, laid_out, panel_phases, precoded
from risjax.beamforming.wmmse import wmmse
from risjax.channels.drops import Drop
from risjax.channels.legs import Legs
from risjax.channels.link import Beams
from risjax.checks.arrays import conform
from risjax.checks.user_functions import Own, own_kinds
from risjax.compute import loops
from risjax.compute.batching import pick, stacked
from risjax.radio.ris import Ris

_LOGIT_PACE = 0.3  # at the phases' own pace, `joint` would drop users too early
_RUNAWAY = 1e6  # radians
OBJECTIVES: dict[str, Callable[[Array], Array]] = {"sum": jnp.sum, "weakest": jnp.min}


class Plan(NamedTuple):
    """The options of `optimize_beams` that shape its program."""

    objective: Any = "sum"
    precoder: str = "zf"
    vary: str = "both"
    rounding: str = "aware"
    steps: int = 200
    algorithm: str = "ascent"
    optimizer: Own | None = None
    stride: float = 0.5
    """In radians: the first step of Adam, which is the optimiser by default."""

    def goal(self, rates: Array) -> Array:
        return OBJECTIVES.get(self.objective, self.objective)(rates)


class Optimized(NamedTuple):
    """The best state that an optimiser met.

    Attributes:
        beams: The analog beams and RIS phases.
        precoder: [L, K] the digital precoder F_D, with ‖F_D‖² ≤ K. Each column gets the power P/K.
            With R streams for each user it is [L, K·R], user by user.
        rates: [K] the users' rates in bit/s/Hz, without weights.
        value: The objective. Under `jit` it is NaN if the gradient of your own function was, which
            is otherwise an error.
        start_value: The objective at the start, with the RIS phases rounded if there are
            `phase_bits`.
    """

    beams: Beams
    precoder: Complex[Array, "L S"]
    rates: Float[Array, " K"]
    value: Float[Array, ""]
    start_value: Float[Array, ""]


class _Unknowns(NamedTuple):
    panels: Float[Array, "J N C"]
    analog: Float[Array, "L M"]
    logits: Float[Array, "rows streams"]  # of `joint_precoder`


def optimise(
    legs: Legs, band: Drop | None, ris: Ris, start: Beams, snr_db: Any, weights: Any, plan: Plan
) -> Optimized:
    """For one base station. In a wide `band`, the `legs` are those at its carrier."""
    start = jax.tree.map(jnp.asarray, start)
    moves = plan.vary in ("both", "panels"), plan.vary in ("both", "analog")
    if start.analog_phases.shape[1] == 1 and moves[1]:  # fully digital
        start, moves = start._replace(analog_phases=0 * start.analog_phases), (moves[0], False)
    weights = jnp.ones(legs.users) if weights is None else jnp.asarray(weights)
    if plan.algorithm == "wmmse":
        return _alternated(legs, ris, start, snr_db, weights, moves, plan.steps)

    states = ris.surface.states()
    surface = states.replace(is_relaxed=True) if states else ris.surface
    setup, at_carrier = Setup.of(start, surface, legs), laid_out(legs, in_loop=True)
    over_band = band and _averager(band, legs)

    def loss(at: _Unknowns) -> tuple[Array, Optimized]:
        settings = at.panels if moves[0] else first.panels
        analog = at.analog if moves[1] else first.analog
        now = setup._replace(settings=settings, analog_phases=analog[None])

        def precode(w: Array) -> Array:
            if plan.precoder in ("joint", "wmmse"):
                return joint_precoder(w[0], snr_db, _LOGIT_PACE * at.logits)[None]
            return PRECODERS[plan.precoder](w[0], snr_db)[None]

        digital, rates = precoded(at_carrier, surface, now, snr_db, precode)
        if over_band:
            rates = over_band(lambda laid: precoded(laid, surface, now, snr_db, precode)[1])
        value = conform("the result of objective", plan.goal(weights * rates), Float[Array, ""])
        beams = start._replace(panel_phases=panel_phases(settings), analog_phases=analog)
        return -value, Optimized(beams, digital[0], rates, value, value)

    logits = first_logits(*legs.direct.shape[1:3])
    first = _Unknowns(ris.realisable(setup.settings), start.analog_phases, logits)
    pulls = _pulls(plan.steps, plan.rounding) if ris.levels else jnp.ones((1, plan.steps + 1))
    optimizer = plan.optimizer.function if plan.optimizer else _adam(plan.steps, plan.stride)
    return _climb(loss, first, optimizer, pulls, ris, bool(own_kinds((plan.objective, surface))))


def _alternated(
    legs: Legs,
    ris: Ris,
    start: Beams,
    snr_db: ArrayLike,
    weights: Array,
    moves: tuple[bool, bool],
    steps: int,
) -> Optimized:
    """The phases are found for an ideal RIS, and then rated on the real one."""

    def precode(w: Array) -> Array:
        return wmmse(w[0], snr_db, weights)[None]

    def rated(beams: Beams) -> Optimized:
        beams = beams._replace(panel_phases=ris.settled(beams.panel_phases, 1))
        setup = Setup.of(beams, ris.surface, legs)
        digital, rates = precoded(laid_out(legs), ris.surface, setup, snr_db, precode)
        value = jnp.sum(weights * rates)
        return Optimized(beams, digital[0], rates, value, value)

    found = alternate(legs, start, snr_db, weights, moves, steps)
    tried = start, found, in_phase_with_direct(legs, found) if moves[0] else found
    results = jax.lax.map(rated, stacked(tried))
    return pick(results, results.value.argmax())._replace(start_value=results.value[0])


def _averager(band: Drop, legs: Legs) -> Callable[[Callable[[Laid], Array]], Array]:
    """The mean of a function over the subcarriers. Few and small ones are drawn only once."""

    def at(frequency_ghz: Array, in_loop: bool) -> Laid:
        return laid_out(band.links(frequency_ghz)[0].replace(behind=legs.behind), in_loop=in_loop)

    entries = sum(x.size for x in jax.tree.leaves(legs)) * band.system.spectrum.subcarriers
    if entries > limits.KEPT_BAND_ENTRIES:
        return lambda f: band.each_subcarrier(lambda ghz, _: f(at(ghz, False))).mean(axis=0)
    kept = band.each_subcarrier(lambda ghz, _: at(ghz, True))
    return lambda f: jax.lax.map(f, kept).mean(axis=0)


def _adam(steps: int, radians: float) -> optax.GradientTransformation:
    # A physical link's rate can be 1e-8, shared among 65,536 phases: hence the tiny epsilon.
    strides = optax.cosine_decay_schedule(radians, max(steps, 1))
    return optax.adam(strides, b1=0.8, b2=0.95, eps=1e-16)


def _pulls(steps: int, rounding: str) -> Float[Array, "passes steps"]:
    """For each step of each pass: phases this near a level, in half levels, count as on it."""
    free = jnp.zeros(steps + 1).at[0].set(1).at[-1].set(1)
    settling = jnp.minimum(jnp.linspace(0, 1.25, steps + 1), 1)
    return jnp.stack([free, settling] if rounding == "aware" else [free])


def _climb(
    loss: Callable[[_Unknowns], tuple[Array, Optimized]],
    first: _Unknowns,
    optimizer: optax.GradientTransformation,
    pulls: Float[Array, "passes steps"],
    ris: Ris,
    is_own: bool,
) -> Optimized:
    """The best state among the steps whose phases were all on their levels."""

    def step(carry: tuple, pull: Array) -> tuple[tuple, None]:
        at, state, best = carry
        used = at._replace(panels=ris.realisable(at.panels, pull))
        (value, now), slope = jax.value_and_grad(loss, has_aux=True)(used)
        move, state = _move(optimizer, lambda x: loss(x)[0], at, value, slope, state)
        unset = jnp.isnan(best.start_value)
        now = now._replace(start_value=jnp.where(unset, now.value, best.start_value))
        better = unset | ((pull >= 1) & (now.value > best.value))
        best = jax.tree.map(partial(jnp.where, better), now, best)
        if is_own:  # a NaN must not pass for an optimum, unless the optimiser has run away
            is_lost = ~jnp.isfinite(optax.tree.sum(slope)) & (optax.tree.norm(at) < _RUNAWAY)
            best = best._replace(value=jnp.where(is_lost, jnp.nan, best.value))
        # A settled phase moves on from its level. Rounding them all at once is only a look.
        at = at._replace(panels=jnp.where(pull < 1, used.panels, at.panels))
        return (optax.apply_updates(at, move), state, best), None

    def one_pass(carry: tuple, pulls: Array) -> tuple[tuple, None]:
        at, best = carry
        at, _, best = loops.scan(step, (at, optimizer.init(at), best), pulls)[0]
        return (at, best), None

    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(loss, first)[1])
    blank = blank._replace(start_value=blank.value + jnp.nan)
    return loops.scan(one_pass, (first, blank), pulls)[0][1]


def _move(optimizer: Any, loss: Any, at: Any, value: Array, slope: Any, state: Any) -> Any:
    """One step of any optimiser of optax, those with a line search included."""
    update = optax.with_extra_args_support(optimizer).update
    return update(slope, state, at, value=value, grad=slope, value_fn=loss)
