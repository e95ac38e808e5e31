"""Optimising the phases of panels and sub-arrays, by gradient ascent or alternation."""

from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from risjax import limits
from risjax.beamforming import signal_model
from risjax.beamforming.alternating import alternate, in_phase_with_direct
from risjax.beamforming.downlink import precoded, require_beams
from risjax.beamforming.hardware import Response, passive
from risjax.beamforming.precoding import PRECODERS, first_logits, joint_precoder
from risjax.beamforming.wmmse import wmmse
from risjax.channels.features import require_surface
from risjax.channels.link import Beams, Channels
from risjax.channels.surfaces import General, States, Varying, action_of, reflection_of
from risjax.channels.wideband import Band, ChannelsOrBand, each_subcarrier, opened
from risjax.checks import values
from risjax.checks.arrays import Snr, concrete, conform
from risjax.checks.calls import checked
from risjax.checks.user_functions import require_gradient
from risjax.checks.values import Name
from risjax.compute import loops
from risjax.compute.algebra import quantised
from risjax.compute.fingerprints import fingerprint
from risjax.compute.programs import program
from risjax.errors import InputError, require_choice, require_range
from risjax.settings import CHOICES

_LOGIT_PACE = 0.3  # at the phases' own pace, `joint` would drop users too early
_RUNAWAY = 1e6  # radians
_Settle = Callable[[Array, Any], Array]
OBJECTIVES: dict[str, Callable[[Array], Array]] = {"sum": jnp.sum, "weakest": jnp.min}


def _objective(name: str, value: Any) -> Any:
    if callable(value):
        return values.function(name, value, 1)
    require_choice(name, value := values.choice(name, value), OBJECTIVES)
    return value


def _weights(name: str, value: Any) -> Any:
    weights = conform(name, value, Float[Array, " K"])
    if (seen := concrete(weights)) is not None and ((seen < 0).any() or not seen.any()):
        raise InputError(f"{name} are {seen.tolist()}, but none may be negative, nor all zero")
    return weights


def _optimizer(name: str, value: Any) -> Any:
    if not isinstance(value, optax.GradientTransformation):
        values.refuse(name, value, "one of optax, such as optax.adam(0.1)")
    return value


Objective = Annotated[str | Callable[[Array], Array], _objective]
Weights = Annotated[ArrayLike, _weights]
Optimizer = Annotated[optax.GradientTransformation, _optimizer]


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
    panels: Float[Array, "J N ..."]
    analog: Float[Array, "L M"]
    logits: Float[Array, "rows streams"]  # of `joint_precoder`


def own_objective(objective: Any, users: int) -> Any:
    """The fingerprint of a user's objective, with its gradient."""
    rates = jax.ShapeDtypeStruct((users,), jnp.result_type(float))
    return callable(objective) and fingerprint(jax.value_and_grad(objective), rates)


def own_optimizer(optimizer: Any = None, **_: Any) -> Any:
    def step(at: _Unknowns) -> Any:
        return _move(optimizer, optax.tree.sum, at, optax.tree.sum(at), at, optimizer.init(at))

    shape: Any = jax.ShapeDtypeStruct((2, 2), jnp.float32)
    return optimizer and fingerprint(step, _Unknowns(shape, shape, shape))


def _own_functions(start: Beams, objective: Any = None, response: Any = None, **others: Any) -> Any:
    phases = jax.ShapeDtypeStruct(start.panel_phases.shape, jnp.result_type(float))
    return (
        own_objective(objective, start.routes.size),
        response
        and not isinstance(response, General)
        and fingerprint(
            jax.value_and_grad(lambda x: reflection_of(response, x).real.sum()), phases
        ),
        own_optimizer(**others),
    )


def _with_gradient(optimise: Any) -> Any:
    @wraps(optimise)
    def call(*args: Any, **kwargs: Any) -> Optimized:
        require_gradient((best := optimise(*args, **kwargs)).value)
        return best

    return call


@checked(passive)
@_with_gradient
@program(
    *("objective", "precoder", "vary", "phase_bits", "rounding", "optimizer", "steps"),
    "algorithm",
    own=_own_functions,
)
def optimize_beams(
    channels: ChannelsOrBand,
    start: Beams,
    snr_db: Snr,
    *,
    objective: Objective = "sum",
    weights: Weights | None = None,
    precoder: Name = "zf",
    vary: Name = "both",
    phase_bits: int | None = None,
    rounding: Name = "aware",
    response: Response | None = None,
    optimizer: Optimizer | None = None,
    steps: int = 200,
    algorithm: Name = "ascent",
) -> Optimized:
    """Optimise the phases of one drop by gradient ascent or WMMSE. Use `vmap` for a batch.

    Which RIS panels and sub-arrays are on stays as in `start`.

    Args:
        channels: The `Channels` of one drop, or a `Band`. For a band, the rates are means over the
            subcarriers, and the result holds the carrier's precoder.
        start: The `Beams` to start from.
        snr_db: The transmit SNR P/N₀ in dB.
        objective: "sum" for the sum rate, "weakest" for max-min fairness, or your own function from
            the rates [K] to the number to maximise.
        weights: [K] factors on the rates, applied before the objective.
        precoder: "zf", "mmse", "mrt", or "joint", which starts as "mmse" and is optimised with the
            phases, power allocation included. Only "joint" gives a user several streams.
        vary: The phases that move, which are "both", "panels", "analog" or "none". A fully digital
            base station has no analog phases to move, and gets zeros.
        phase_bits: The resolution of the RIS phases; by default they are continuous.
        rounding: With `phase_bits` or a table of states, "after" only rounds the result. "aware"
            then climbs for as many steps again, while the phases settle on their levels one by one.
        response: The RIS's response, as a `Surface` or as a function that gives an element's
            amplitude from its phase in radians. By default the RIS is ideal.
        optimizer: Any optax optimiser; by default Adam with a falling step size.
        steps: The number of steps.
        algorithm: "ascent", or "wmmse" to alternate between the precoder and the phases in
            closed-form steps. That raises the weighted sum rate with a precoder of its own, takes
            the RIS for passive and ideal, and rounds the result.

    Returns:
        The best state that was met, as `Optimized`. It is never worse than the start.
    """
    require_choice("algorithm", algorithm, ("ascent", "wmmse"))
    require_choice("precoder", precoder, CHOICES["precoder"])
    require_choice("vary", vary, ("both", "panels", "analog", "none"))
    require_choice("rounding", rounding, ("aware", "after"))
    require_range("steps", steps, 0, limits.ASCENT_STEPS)
    if phase_bits is not None:
        require_range("phase_bits", phase_bits, 1, limits.PHASE_BITS)
    goal = OBJECTIVES[objective] if isinstance(objective, str) else objective
    channels, response = opened(channels, response)
    settle = _settling(phase_bits, response)
    response = response.replace(is_relaxed=True) if isinstance(response, States) else response
    band = channels if isinstance(channels, Band) else None
    channels = channels.link.channels if isinstance(channels, Band) else channels
    require_surface(response, channels, phase_bits=phase_bits, wmmse=algorithm == "wmmse")
    require_beams(channels, start, response)
    if start.analog_phases.shape[1] == 1 and vary in ("both", "analog"):  # fully digital
        start = start._replace(analog_phases=0 * start.analog_phases)
        vary = "panels" if vary == "both" else "none"
    users = len(start.routes)
    worth = jnp.ones(users) if weights is None else jnp.asarray(weights)
    if worth.shape != (users,):
        raise InputError(
            f"weights has shape {list(worth.shape)}; give one for each of {users} users"
        )

    if algorithm == "wmmse":
        if objective != "sum" or optimizer or band or precoder in ("mmse", "mrt"):
            raise InputError(
                "the algorithm 'wmmse' raises the sum rate of one subcarrier, with a precoder "
                "of its own; leave out objective, precoder, optimizer and any band, or use 'ascent'"
            )
        start = jax.tree.map(jnp.asarray, start)
        return _alternated(channels, start, snr_db, worth, vary, steps, settle, response)

    ready = (lambda x: x) if isinstance(response, General) else signal_model.for_a_loop
    at_carrier = ready(channels)
    over_band = band and _averager(band, sum(x.size for x in channels), ready)

    def loss(at: _Unknowns) -> tuple[Array, Optimized]:
        beams = start._replace(
            panel_phases=at.panels if vary in ("both", "panels") else first.panels,
            analog_phases=at.analog if vary in ("both", "analog") else first.analog,
        )

        def precode(effective: Array) -> Array:
            if precoder in ("joint", "wmmse"):
                return joint_precoder(effective, snr_db, _LOGIT_PACE * at.logits)
            return PRECODERS[precoder](effective, snr_db)

        def rated(channels: Channels) -> tuple[Array, Array]:
            action = action_of(response, beams.panel_phases)
            return precoded(channels, beams, action, snr_db, precode)

        digital, rates = rated(at_carrier)
        rates = over_band(lambda one: rated(one)[1]) if over_band else rates
        value = conform("the result of objective", goal(worth * rates), Float[Array, ""])
        return -value, Optimized(beams, digital, rates, value, value)

    phases = settle(start.panel_phases, 1) if settle else start.panel_phases
    phases = response._settings(phases, channels) if isinstance(response, General) else phases
    first = _Unknowns(phases, start.analog_phases, first_logits(*channels.direct.shape[:-1]))
    pulls = _pulls(steps, rounding) if settle else jnp.ones((1, steps + 1))
    is_own = callable(objective) or not isinstance(response, General | States | Varying | None)
    return _climb(loss, first, optimizer or adam(steps, 0.5), pulls, settle, is_own)


def _alternated(
    channels: Channels,
    start: Beams,
    snr_db: ArrayLike,
    weights: Array,
    vary: str,
    steps: int,
    settle: _Settle | None,
    response: Any,
) -> Optimized:
    """The phases are found for an ideal RIS, and then rated on the real one."""

    def rated(beams: Beams) -> Optimized:
        beams = beams._replace(panel_phases=settle(beams.panel_phases, 1)) if settle else beams
        action = reflection_of(response, beams.panel_phases)
        precode = partial(wmmse, snr_db=snr_db, weights=weights)
        digital, rates = precoded(channels, beams, action, snr_db, precode)
        return Optimized(beams, digital, rates, *[jnp.sum(weights * rates)] * 2)

    moves = vary in ("both", "panels"), vary in ("both", "analog")
    found = alternate(channels, start, snr_db, weights, moves, steps)
    tried = start, found, in_phase_with_direct(channels, found) if moves[0] else found
    results = jax.lax.map(rated, jax.tree.map(lambda *x: jnp.stack(x), *tried))
    best = jax.tree.map(lambda x: x[results.value.argmax()], results)
    return best._replace(start_value=results.value[0])


def _averager(
    band: Band, entries: int, ready: Any
) -> Callable[[Callable[[Channels], Array]], Array]:
    """The mean of a function over the subcarriers. Few and small ones are drawn only once."""
    if entries * band.radio.subcarriers > limits.KEPT_BAND_ENTRIES:
        return lambda f: each_subcarrier(band, lambda at, _: f(band.channels(at))).mean(axis=0)
    kept = each_subcarrier(band, lambda at, _: ready(band.channels(at)))
    return lambda f: jax.lax.map(f, kept).mean(axis=0)


@cache  # a new optimiser would compile anew
def adam(steps: int, radians: float) -> optax.GradientTransformation:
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
    settle: _Settle | None,
    is_own: bool,
) -> Optimized:
    """The best state among the steps whose phases were all on their levels."""

    def step(carry: tuple, pull: Array) -> tuple[tuple, None]:
        at, state, best = carry
        used = at._replace(panels=settle(at.panels, pull)) if settle else at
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


def _settling(bits: int | None, surface: Any) -> _Settle | None:
    """What puts phases on their levels: those of the bits, or a surface's states."""
    has_states = isinstance(surface, States)
    if has_states and bits is not None:
        raise InputError("the response lists the phases that exist already; leave phase_bits out")

    def settle(phases: Array, pull: Any) -> Array:
        levels = surface.place(phases) if has_states else phases * (2 ** (bits or 0) / (2 * jnp.pi))
        nearest = surface.nearest(phases) if has_states else quantised(phases, bits)
        is_near = 2 * jnp.abs(levels - jnp.round(levels)) <= pull
        return jnp.where(is_near | (pull >= 1), nearest, phases)  # also halfway, however it rounds

    return settle if has_states or bits is not None else None
