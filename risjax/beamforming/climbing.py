"""The steps of an ascent: by any optimiser, within bounds, and onto the levels of the phases."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from risjax.beamforming.plan import Optimized, Plan
from risjax.compute import loops
from risjax.compute.algebra import safe_divisor, safe_sqrt
from risjax.radio.ris import Ris

_RUNAWAY = 1e6  # radians
_MARGIN, _STIFFNESS, _MEMORY = 0.1, 0.3, 0.1  # in steps; for each step; of a multiplier

Assess = Callable[[Any], tuple[Array, Optimized]]
"""From the unknowns to the score to raise, followed by any that must not be negative."""


class _Climber(NamedTuple):
    at: Any
    state: Any
    multipliers: Float[Array, " bounds"]
    stride: Array
    """The length of the last step."""


def climb(assess: Assess, first: Any, plan: Plan, ris: Ris, *, is_own: bool) -> Optimized:
    """The best state among the steps that kept the bounds, with all phases on their levels."""
    optimizer = plan.optimizer.function if plan.optimizer else _adam(plan.steps, plan.stride)
    update = optax.with_extra_args_support(optimizer).update  # a line search needs them
    scores, blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(assess, first))

    def step(carry: tuple[_Climber, Optimized], pull: Array) -> tuple[Any, Array]:
        (at, state, multipliers, stride), best = carry
        used = at._replace(panels=ris.realisable(at.panels, pull))
        scores, pullback, now = jax.vjp(assess, used, has_aux=True)
        weights = jnp.ones_like(scores)
        if len(multipliers):
            weights, multipliers = _lagrangian(scores, pullback, multipliers, stride)
        slope = pullback(-weights)[0]

        def loss(at: Any) -> Array:
            return -jnp.sum(weights * assess(at)[0])

        move, state = update(
            slope, state, at, value=-jnp.sum(weights * scores), grad=slope, value_fn=loss
        )
        unset, value = jnp.isnan(best.start_value), now.value
        now = now._replace(
            value=jnp.where((scores[1:] >= 0).all(), value, -plan.sign * jnp.inf),
            start_value=jnp.where(unset, value, best.start_value),
        )
        better = unset | ((pull >= 1) & (plan.sign * now.value > plan.sign * best.value))
        best = jax.tree.map(partial(jnp.where, better), now, best)
        if is_own:  # a NaN must not pass for an optimum, unless the optimiser has run away
            is_lost = ~jnp.isfinite(optax.tree.sum(slope)) & (optax.tree.norm(at) < _RUNAWAY)
            best = best._replace(value=jnp.where(is_lost, jnp.nan, best.value))
        # A settled phase moves on from its level. Rounding them all at once is only a look.
        at = at._replace(panels=jnp.where(pull < 1, used.panels, at.panels))
        stride = jax.lax.stop_gradient(optax.tree.norm(move)).astype(stride.dtype)
        return (_Climber(optax.apply_updates(at, move), state, multipliers, stride), best), value

    def one_pass(carry: tuple[Any, Optimized], pulls: Array) -> tuple[Any, Array]:
        climber = _Climber(carry[0], optimizer.init(carry[0]), scores[1:], scores[0] + 1)
        (climber, best), history = loops.scan(step, (climber, carry[1]), pulls)
        return (climber.at, best), history

    pulls = _pulls(plan.steps, plan.rounding) if ris.levels else jnp.ones((1, plan.steps + 1))
    start = first, blank._replace(start_value=blank.value + jnp.nan)
    (_, best), history = loops.scan(one_pass, start, pulls)
    return best._replace(history=history.ravel())


def _lagrangian(
    scores: Array, pullback: Any, multipliers: Array, stride: Array
) -> tuple[Array, Array]:
    """The scores' weights in an augmented Lagrangian, and its next multipliers.

    Each score counts in units of its own slope, so their scales do not matter. A bound then tells
    how many steps away it is, and is kept ever more closely as the steps shrink.
    """
    slopes = jax.tree.leaves(jax.vmap(pullback)(jnp.diag(jnp.ones_like(scores))))
    squares = sum(jnp.sum(x**2, axis=range(1, x.ndim)) for x in slopes)
    scales = jax.lax.stop_gradient(1 / safe_divisor(safe_sqrt(jnp.asarray(squares, scores.dtype))))
    steps = jax.lax.stop_gradient(scores[1:]) * scales[1:] / (stride + 1e-6) - _MARGIN
    pressure = jnp.maximum(multipliers - _STIFFNESS * jnp.maximum(steps, -10), 0)
    weights = jnp.append(1, pressure) / (1 + pressure.sum())
    return scales * weights, multipliers + _MEMORY * (pressure - multipliers)


def _adam(steps: int, radians: float) -> optax.GradientTransformation:
    # A physical link's rate can be 1e-8, shared among 65,536 phases: hence the tiny epsilon.
    strides = optax.cosine_decay_schedule(radians, max(steps, 1))
    return optax.adam(strides, b1=0.8, b2=0.95, eps=1e-16)


def _pulls(steps: int, rounding: str) -> Float[Array, "passes steps"]:
    """For each step of each pass: phases this near a level, in half levels, count as on it."""
    free = jnp.zeros(steps + 1).at[0].set(1).at[-1].set(1)
    settling = jnp.minimum(jnp.linspace(0, 1.25, steps + 1), 1)
    return jnp.stack([free, settling] if rounding == "aware" else [free])
