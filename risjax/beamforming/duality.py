"""The exact precoders of least power and of max-min fairness, by uplink-downlink duality.

The best beams are the MMSE receivers of an uplink that reaches the same SINRs with the same power.
Newton's method finds that uplink's powers, as in Schubert and Boche. It converges quadratically,
so one more step from its answer has the answer's gradient.

Here h [K, L] is the effective channel times √(P/K), and F [L, K] has ‖F‖² = K at the power P.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float

from risjax.compute import loops
from risjax.compute.algebra import is_tiny, power, safe_divisor, safe_sqrt
from risjax.compute.lanes import adjoint, diagonal, in_lanes, solved, times
from risjax.compute.whitening import whitening

_ITERATIONS, _SETTLED = 60, 0.01  # the most, and the relative step after which one more suffices
_MOST = 1e8  # times the power that a user would need alone; past that, two users count as alike
_STRIDE = 3.0  # nepers
_SLACK = 1 - 1e-5  # keeps a system solvable where interference drowns the noise


def least_power(h: Complex[Array, "K L"], sinr: Float[Array, " K"]) -> Complex[Array, "L K"]:
    """It gives each user its `sinr`, or is zero if no power can."""
    return in_lanes(_least_power, h, sinr.astype(h.real.dtype))


def max_min(h: Complex[Array, "K L"], weights: Float[Array, " K"]) -> Complex[Array, "L K"]:
    """It makes the weighted rates of all who can be reached equal, and as high as can be."""
    return in_lanes(_max_min, h, weights.astype(h.real.dtype))


def _least_power(h: Array, sinr: Array) -> Array:
    alone = sinr / safe_divisor(power(h).sum(axis=1))

    def step(powers: Array, h: Array, sinr: Array, alone: Array) -> Array:
        gains = _beams(h, powers)[1].swapaxes(0, 1)
        exact, (own, others) = _needed(gains, sinr), diagonal(gains)
        # Beams that cannot reach the SINRs get better ones from Yates's slower step.
        more = sinr * (1 + jnp.sum(others * powers[None], axis=1)) / safe_divisor(own)
        return jnp.minimum(jnp.where((exact >= 0).all(axis=0)[None], exact, more), _MOST * alone)

    uplink = _settled(step, alone, h, sinr, alone)
    beams, gains = _beams(h, uplink)
    powers = _needed(gains, sinr)
    is_met = (powers > 0) & (uplink < _MOST / 2 * alone) & ~is_tiny(diagonal(gains)[0])
    is_feasible = (is_met | is_tiny(sinr)).all(axis=0)
    return beams * safe_sqrt(jnp.where(is_feasible[None], jnp.abs(powers), 0))[None]


def _max_min(h: Array, weights: Array) -> Array:
    strength = power(h).sum(axis=1)
    counts = ~is_tiny(strength) & (weights > 0)

    def step(powers: Array, h: Array, weights: Array) -> Array:
        """In the logarithms of the powers and of the weighted rates."""
        sinr, coupling = _sinr(_beams(h, powers)[1].swapaxes(0, 1), powers)
        sinr = safe_divisor(sinr)
        nats, shares = jnp.log1p(sinr), powers / len(h)
        levels = jnp.log(safe_divisor(weights * nats))
        levels -= jnp.sum(shares * levels, axis=0)[None]
        pace = counts * nats * (1 + sinr) / sinr
        sides = jnp.stack([pace, pace * levels], axis=1)
        rise, excess = solved(jnp.ones_like(sinr), 0.999 * coupling, sides).swapaxes(0, 1)
        level = jnp.sum(shares * excess, axis=0) / safe_divisor(jnp.sum(shares * rise, axis=0))
        move = rise * level[None] - excess
        move /= jnp.maximum(jnp.abs(move).max(axis=0) / _STRIDE, 1)[None]
        return _all_of_it(powers * jnp.exp(move))

    uplink = _settled(step, _all_of_it(counts / safe_divisor(strength)), h, weights)
    beams, gains = _beams(h, uplink)
    powers = _needed(gains, _SLACK * _sinr(gains.swapaxes(0, 1), uplink)[0])
    return beams * safe_sqrt(_all_of_it(jnp.abs(powers)))[None]


def _settled(step: Callable[..., Array], first: Array, *given: Array) -> Array:
    """The fixed point of `step(powers, *given)`."""
    first, *fixed = jax.lax.stop_gradient((first, *given))

    def goes_on(state: tuple[Array, Array, Array]) -> Array:
        old, new, count = state
        return (jnp.abs(new - old) > _SETTLED * new).any() & (count < _ITERATIONS)

    start = jnp.zeros_like(first), first, jnp.int32(0)
    found = loops.while_loop(goes_on, lambda x: (x[1], step(x[1], *fixed), x[2] + 1), start)[1]
    return step(found, *given)


def _beams(h: Array, powers: Array) -> tuple[Array, Array]:
    """The uplink's MMSE receivers [L, K] at unit norm, and each user's gain [K, K] from each."""
    t, t_m, _ = whitening(safe_sqrt(powers)[:, None] * h)
    beams = times(adjoint(t_m), t)
    beams *= jax.lax.rsqrt(safe_divisor(power(beams).sum(axis=0)))[None]
    return beams, power(times(h, beams))


def _sinr(gains: Array, powers: Array) -> tuple[Array, Array]:
    """[K] at each receiver, and [K, K] the share of its noise and interference from each sender."""
    own, others = diagonal(gains * powers[None])
    rest = 1 + others.sum(axis=1)
    return own / rest, others / rest[:, None]


def _needed(gains: Array, sinr: Array) -> Array:
    """The powers that give these SINRs over these gains. Where none do, some come out negative."""
    own, others = diagonal(gains)
    alone = (sinr / safe_divisor(own))[:, None]
    return solved(jnp.ones_like(own), alone * others, alone)[:, 0]


def _all_of_it(powers: Array) -> Array:
    return powers * (len(powers) / safe_divisor(powers.sum(axis=0)))[None]
