"""`optimize_beams`, and the reading of its options."""

from typing import Annotated, Any

import optax
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from risjax import limits
from risjax.beamforming.ascent import optimise
from risjax.beamforming.hardware import Response, passive
from risjax.beamforming.plan import Optimized, Plan, Wishes
from risjax.beamforming.precoding import Precoding, require_precoding, require_reached
from risjax.beamforming.rated import Metric, sees_drop
from risjax.channels.draw import ChannelsOrBand, Opened, opened
from risjax.channels.features import require_surface
from risjax.channels.link import Beams, batch_shape, require_fit
from risjax.checks import values
from risjax.checks.arrays import Sinrs, Snr, concrete, conform
from risjax.checks.calls import checked
from risjax.checks.user_functions import Own, require_gradient
from risjax.checks.values import Name
from risjax.compute.programs import kernel
from risjax.errors import InputError, require_choice, require_range
from risjax.radio.ris import Ris
from risjax.radio.surfaces import surface_kinds
from risjax.settings import CHOICES


def _weights(name: str, value: Any) -> Any:
    weights = conform(name, value, Float[Array, " K"])
    if (seen := concrete(weights)) is not None and ((seen < 0).any() or not seen.any()):
        raise InputError(f"{name} are {seen.tolist()}, but none may be negative, nor all zero")
    return weights


def read_bounds(name: str, value: Any) -> Own:
    return value if isinstance(value, Own) else Own(values.function(name, value, 1), name)


def _optimizer(name: str, value: Any) -> Any:
    if not isinstance(value, optax.GradientTransformation):
        values.refuse(name, value, "one of optax, such as optax.adam(0.1)")
    return Own(value, name)


Weights = Annotated[ArrayLike, _weights]
Optimizer = Annotated[Any, _optimizer]
Bounds = Annotated[Any, read_bounds]


@checked(passive)
def optimize_beams(
    channels: ChannelsOrBand,
    start: Beams,
    snr_db: Snr | None = None,
    *,
    objective: Metric = "sum",
    weights: Weights | None = None,
    precoder: Name | None = None,
    vary: Name = "both",
    phase_bits: int | None = None,
    rounding: Name = "aware",
    response: Response | None = None,
    optimizer: Optimizer | None = None,
    steps: int = 200,
    algorithm: Name = "ascent",
    sinr_db: Sinrs | None = None,
    bounds: Bounds | None = None,
    stations: int = 1,
) -> Optimized:
    """Optimise the phases of one drop by gradient ascent or WMMSE. Use `vmap` for a batch.

    Which RIS panels and sub-arrays are on stays as in `start`.

    Args:
        channels: The `Channels` of one drop, or a `Band`. For a band, the rates are means over the
            subcarriers, and the result holds the carrier's precoder.
        start: The `Beams` to start from.
        snr_db: The transmit SNR P/N₀ in dB. The objective "power" needs none.
        objective: "sum" for the sum rate, "weakest" for max-min fairness, "uplink" for the uplink's
            sum rate, or "power" for the least power that gives `sinr_db`. Your own function gives
            the number to maximise, from a `RatedDrop` or from the rates [K] alone.
        weights: [K] factors on the rates, for the first two names and a function of the rates.
        precoder: "zf", "mmse", "mrt", "max-min" or "least-power", which follow from the phases.
            "joint" starts as "mmse", and its powers and priorities are optimised too. "free" may
            become any matrix within the power limit. Only those two give a user several streams.
            By default it is the exact one for "weakest" and "power", "free" with bounds or a
            function of the drop, and else "zf".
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
            a passive RIS for ideal, and rounds the result.
        sinr_db: The least SINR in dB, for all users or [K] for each.
        bounds: Your own function of a `RatedDrop`, none of whose results may be negative.
        stations: The number of cooperating base stations, B, whose antennas stand side by side in
            equal groups. Each may send P/B.

    Returns:
        The best state that was met, as `Optimized`. Without bounds it is never worse than
        the start. Bounds that it cannot meet are an error, or under `jit` a false `feasible`.
    """
    plan = Plan(objective, precoder, vary, rounding, steps, algorithm, optimizer, bounds, stations)
    given, wishes = opened(channels, response), Wishes(weights, sinr_db)
    ris, chains = Ris(given.surface, phase_bits), len(start.analog_phases)
    require_fit(given.channels, start)
    plan = settled_plan(plan, wishes, ris, given.channels, chains, is_wide=given.band is not None)
    best = _optimised(given, ris, start, stated_snr(snr_db, plan), wishes, plan)
    require_sound(best, plan)
    return best


@kernel("plan")
def _optimised(
    given: Opened, ris: Ris, start: Beams, snr_db: Any, wishes: Wishes, plan: Plan
) -> Optimized:
    return optimise(given.legs, given.band, ris, start, snr_db, wishes, plan)


def stated_snr(snr_db: Any, plan: Plan) -> Any:
    if snr_db is None and plan.objective != "power":
        raise InputError("snr_db: give the transmit power over the noise, in dB")
    return 0.0 if snr_db is None else snr_db


def require_sound(best: Optimized, plan: Plan) -> None:
    require_gradient(best.value)
    if plan.precoder == "least-power" and not plan.bounds:
        return require_reached(best.feasible)
    what = "the bounds were not met" if plan.bounds else "the bounds were not met for sinr_db"
    require_reached(best.feasible, what, f"no step of {plan.steps} kept them all with this power")


def settled_plan(
    plan: Plan,
    wishes: Wishes,
    ris: Ris,
    channels: Any,
    chains: int,
    *,
    is_wide: bool,
    usual: str = "zf",
) -> Plan:
    """With its precoder, if it can be followed."""
    users, kinds = channels.direct.shape[len(batch_shape(channels))], surface_kinds(ris.surface)
    is_bounded = wishes.sinr_db is not None
    is_plain = not (channels.mimo or is_wide or is_bounded or "active surface" in kinds)
    plan = plan.with_precoder(users, usual, is_bounded=is_bounded, is_plain=is_plain)
    require_choice("algorithm", plan.algorithm, ("ascent", "wmmse"))
    require_choice("precoder", plan.precoder, (*CHOICES["precoder"], "free"))
    require_choice("vary", plan.vary, ("both", "panels", "analog", "none"))
    require_choice("rounding", plan.rounding, ("aware", "after"))
    require_range("steps", plan.steps, 0, limits.ASCENT_STEPS)
    require_precoding(Precoding(plan.precoder, plan.stations, wishes.sinr_db), users, chains)
    if (plan.objective == "power") != (plan.precoder == "least-power"):
        raise InputError("the objective 'power' and the precoder 'least-power' go together")
    if ris.bits is not None:
        require_range("phase_bits", ris.bits, 1, limits.PHASE_BITS)
        if ris.surface.states():
            raise InputError(
                "the response lists the phases that exist already; leave phase_bits out"
            )
    has = {"wmmse": plan.algorithm == "wmmse", "least-power": plan.objective == "power"}
    require_surface(ris, channels, **has)
    _require_weights(plan, wishes.weights, users)
    is_usual = plan.objective == "sum" and plan.precoder in ("zf", "wmmse", "joint")
    is_special = plan.optimizer or plan.bounds or is_bounded or is_wide or not is_usual
    if plan.algorithm == "wmmse" and is_special:
        raise InputError(
            "the algorithm 'wmmse' raises the sum rate of one subcarrier, with a precoder of its "
            "own; leave out objective, precoder, optimizer, bounds and any band, or use 'ascent'"
        )
    return plan


def _require_weights(plan: Plan, weights: Any, users: int) -> None:
    if weights is None:
        return
    if weights.shape != (users,):
        raise InputError(
            f"weights has shape {list(weights.shape)}; give one for each of {users} users"
        )
    if sees_drop(plan.objective, users):
        raise InputError("weights: this objective reads more than the rates, and so takes none")
