"""`optimize_beams`, and the reading of its options."""

from typing import Annotated, Any

import optax
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from risjax import limits
from risjax.beamforming.ascent import OBJECTIVES, Optimized, Plan, optimise
from risjax.beamforming.hardware import Response, passive
from risjax.channels.draw import ChannelsOrBand, Opened, opened
from risjax.channels.features import require_surface
from risjax.channels.link import Beams, batch_shape, require_fit
from risjax.checks import values
from risjax.checks.arrays import Snr, concrete, conform
from risjax.checks.calls import checked
from risjax.checks.user_functions import Own, require_gradient
from risjax.checks.values import Name
from risjax.compute.programs import kernel
from risjax.errors import InputError, require_choice, require_range
from risjax.radio.ris import Ris
from risjax.settings import CHOICES


def _objective(name: str, value: Any) -> Any:
    if callable(value):
        return value if isinstance(value, Own) else Own(values.function(name, value, 1), name)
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
    return Own(value, name)


Objective = Annotated[Any, _objective]
Weights = Annotated[ArrayLike, _weights]
Optimizer = Annotated[Any, _optimizer]


@checked(passive)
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
    plan = Plan(objective, precoder, vary, rounding, steps, algorithm, optimizer)
    given = opened(channels, response)
    ris = Ris(given.surface, phase_bits)
    require_plan(plan, ris, given.channels, weights, is_wide=given.band is not None)
    require_fit(given.channels, start)
    best = _optimised(given, ris, start, snr_db, weights, plan)
    require_gradient(best.value)
    return best


@kernel("plan")
def _optimised(
    given: Opened, ris: Ris, start: Beams, snr_db: Any, weights: Any, plan: Plan
) -> Optimized:
    return optimise(given.legs, given.band, ris, start, snr_db, weights, plan)


def require_plan(plan: Plan, ris: Ris, channels: Any, weights: Any, *, is_wide: bool) -> None:
    require_choice("algorithm", plan.algorithm, ("ascent", "wmmse"))
    require_choice("precoder", plan.precoder, CHOICES["precoder"])
    require_choice("vary", plan.vary, ("both", "panels", "analog", "none"))
    require_choice("rounding", plan.rounding, ("aware", "after"))
    require_range("steps", plan.steps, 0, limits.ASCENT_STEPS)
    if ris.bits is not None:
        require_range("phase_bits", ris.bits, 1, limits.PHASE_BITS)
        if ris.surface.states():
            raise InputError(
                "the response lists the phases that exist already; leave phase_bits out"
            )
    require_surface(ris, channels, wmmse=plan.algorithm == "wmmse")
    users = channels.direct.shape[len(batch_shape(channels))]
    if weights is not None and weights.shape != (users,):
        raise InputError(
            f"weights has shape {list(weights.shape)}; give one for each of {users} users"
        )
    is_plain = plan.objective == "sum" and plan.precoder not in ("mmse", "mrt")
    if plan.algorithm == "wmmse" and (plan.optimizer or is_wide or not is_plain):
        raise InputError(
            "the algorithm 'wmmse' raises the sum rate of one subcarrier, with a precoder "
            "of its own; leave out objective, precoder, optimizer and any band, or use 'ascent'"
        )
