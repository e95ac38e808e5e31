"""The weighted MMSE precoder (Shi, Razaviyayn, Luo and He), for users with any number of antennas.

The sum rate is raised by turns: MMSE receivers U and weights W for the precoder, and then the
precoder of least weighted MSE. As in Christensen, Agarwal, de Carvalho and Cioffi, the receivers
may be scaled with the precoder, so the power limit needs no search for its multiplier.

Here h [K, R, L] is the effective channel times √(P/K), and F [L, K·R] has ‖F‖² = K. Within the
iteration, all arrays may have lanes after these axes.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from risjax import limits
from risjax.beamforming.eigenmodes import eigenmodes
from risjax.beamforming.power_limits import gains_of, repriced, scaled_to
from risjax.beamforming.selection import best_streams, shortlist
from risjax.compute import loops
from risjax.compute.algebra import from_db, normalised
from risjax.compute.inverse import inverse_directions, regularised_inverse
from risjax.compute.lanes import adjoint, in_lanes, over_lanes, times
from risjax.compute.whitening import whitening
from risjax.errors import require_range

ITERATIONS, RESTART_ITERATIONS = 100, 20
_ROUNDING = 1 - 1e-6  # of a rate, so that a converged iteration still counts as gaining
_SPREAD = 1e3  # up to this ratio, the start gives a user's eigenmodes the same power


class Receivers(NamedTuple):
    """Square roots of the weighted MSE, which is Σₖ ‖Cₖ Eₖ − Bₖ hₖ F‖² + ‖Bₖ‖².

    Eₖ picks the streams of user k. The users are one more lane.
    """

    filters: Complex[Array, "R R K *lanes"]
    """B = √W Uᴴ, scaled to ‖B‖² = K."""
    targets: Complex[Array, "R R K *lanes"]
    """C = √W."""
    nats: Float[Array, "K *lanes"]
    """The users' rates, ln det W."""


def receivers(h: Array, precoder: Array, weights: Array) -> Receivers:
    """With Z = T h F whitened, W = I + Zᴴ Z and Uᴴ = W⁻¹ Zᴴ T. And W⁻¹ = Vᴴ V, so √W = V W."""
    users, antennas, _, *lanes = h.shape
    gains = times(jax.lax.collapse(h, 0, 2), precoder).reshape(
        users, antennas, users, antennas, *lanes
    )
    gains = jnp.moveaxis(gains, 0, 3)  # from the streams [K, R] to each antenna [R] of each user
    is_own = over_lanes(jnp.eye(users, dtype=bool)[None, :, None], precoder)
    whitener = whitening(jax.lax.collapse(jnp.where(is_own, 0, gains), 1, 3)).matrix
    own = times(whitener, jnp.where(is_own, gains, 0).sum(axis=1))
    v, v_own, nats = whitening(adjoint(own))
    roots = jnp.sqrt(weights)[None, None]
    filters = roots * times(v_own, whitener)
    filters = normalised(jax.lax.collapse(filters, 0, 3), 0).reshape(filters.shape) * users**0.5
    return Receivers(filters, roots * (v + times(v_own, own)), nats)


def by_user(blocks: Array, rows: Array) -> Array:
    """[K, R, X] from each user's matrix [R, R, K] times its own rows [K, R, X]."""
    return jnp.moveaxis(times(blocks, jnp.moveaxis(rows, 0, 2)), 2, 0)


def transmitter(h: Array, given: Receivers) -> tuple[Array, Array]:
    """F = Mᴴ (I + M Mᴴ)⁻¹ C of least weighted MSE, with M = B h, and its error C − M F."""
    t, t_m, _ = whitening(jax.lax.collapse(by_user(given.filters, h), 0, 2))
    c_t = by_user(adjoint(given.targets), adjoint(t).reshape(*h.shape[:2], *t.shape[1:]))
    t_c = adjoint(jax.lax.collapse(c_t, 0, 2))
    return times(adjoint(t_m), t_c), times(adjoint(t), t_c)


def first_precoder(h: Array, weights: Float[Array, " K"]) -> Array:
    """The best at a high SNR, where WMMSE is slow: MMSE beams, orthogonal within each user."""
    users, antennas, chains = h.shape
    beams = normalised(adjoint(regularised_inverse(h.reshape(-1, chains))), axis=1).reshape(h.shape)
    beams = jax.vmap(whitening)(_SPREAD * beams).rows if antennas > 1 else beams
    beams *= jnp.sqrt(weights)[:, None, None]
    return at_full_power(adjoint(beams.reshape(-1, chains)), users)


def at_full_power(matrix: Array, users: int | Array) -> Array:
    return normalised(jax.lax.collapse(matrix, 0, 2), 0).reshape(matrix.shape) * users**0.5


def wmmse(
    effective: Complex[Array, "K R L"],
    snr_db: ArrayLike,
    weights: Array | None = None,
    stations: int = 1,
) -> Array:
    """[L, K·R] F_D for a high weighted sum rate, with a stream for each antenna of each user."""
    h = effective * jnp.sqrt(from_db(snr_db) / len(effective))
    weights = jnp.ones(len(h), h.real.dtype) if weights is None else weights
    if (few := shortlist(h, weights)) is None:
        return best_precoder(h, weights, stations)
    scale, (users, antennas, chains) = (len(h) / len(few)) ** 0.5, h.shape
    found = scale * best_precoder(scale * h[few], weights[few], stations).reshape(
        chains, -1, antennas
    )
    return jax.lax.collapse(jnp.zeros((chains, users, antennas), h.dtype).at[:, few].set(found), 1)


def best_precoder(h: Array, weights: Array, stations: int = 1) -> Array:
    """WMMSE from the MMSE precoder, and then again from each of the `zero_forcing_starts`.

    At a high SNR it is slow to give up a stream, and among users who are alike it never does.
    """
    require_range(
        "the number of streams (users x their antennas)", len(h) * h.shape[1], 1, limits.STREAMS
    )
    restarts = zero_forcing_starts(h, weights)
    plan = np.full(ITERATIONS + 1 + RESTART_ITERATIONS * len(restarts), -1, np.int32)
    plan[ITERATIONS:-1:RESTART_ITERATIONS] = range(len(restarts))
    first = first_precoder(h, weights)
    if stations > 1:
        fitted = partial(scaled_to, stations=stations, limit=len(h))
        first, restarts = fitted(first), jax.vmap(fitted)(restarts)
    return in_lanes(partial(iterate, plan=plan, stations=stations), h, weights, first, restarts)


def zero_forcing_starts(h: Array, weights: Array) -> Complex[Array, "starts L S"]:
    """Among the `best_streams`; and with several antennas, among each user's strongest mode."""
    users, antennas, _ = h.shape
    modes, worth = jax.lax.collapse(eigenmodes(h), 0, 2), jnp.repeat(weights, antennas)
    choices, slots = [best_streams(modes, worth, users)], jnp.arange(min(modes.shape))
    if antennas > 1 and users <= len(slots):
        choices.append((slots % users * antennas, slots < users))

    def start(picks: Array, served: Array) -> Array:
        beams = inverse_directions(modes[picks] * served[:, None]) * jnp.sqrt(worth[picks])[None]
        return at_full_power(jnp.zeros_like(modes.T).at[:, picks].add(beams), users)

    return jax.vmap(start)(*jax.tree.map(lambda *x: jnp.stack(x), *choices))


def improved(h: Array, given: Receivers, prices: Array | None) -> tuple[Array, Array | None]:
    """The `transmitter` at full power, and with cooperating base stations their next prices."""
    if prices is None:
        return at_full_power(transmitter(h, given)[0], len(h)), None
    gains = gains_of(prices, h.shape[2])
    precoder = gains[:, None] * transmitter(h * gains[None, None], given)[0]
    return scaled_to(precoder, len(prices), len(h)), repriced(prices, precoder)


def iterate(
    h: Array, weights: Array, first: Array, restarts: Array, plan: np.ndarray, stations: int
) -> Array:
    """The best precoder on the way, since past 80 dB rounding can undo a step's gain.

    For each step, the `plan` has the number of the restart that follows it, or else -1.
    """

    def step(state: tuple[Array, Any, Array, Array], restart: Array) -> tuple[Any, None]:
        precoder, prices, best, most = state
        given = receivers(h, precoder, weights)
        rate = jnp.sum(weights * given.nats, axis=0)
        best = jnp.where((rate >= _ROUNDING * most)[None, None], precoder, best)
        precoder, prices = improved(h, given, prices)
        following = jnp.where(restart < 0, precoder, restarts[restart])
        return (following, prices, best, jnp.fmax(rate, most)), None

    zero = jnp.zeros(h.shape[3:], h.real.dtype)
    prices = jnp.ones((stations, *zero.shape), zero.dtype) if stations > 1 else None
    return loops.scan(step, (first, prices, first, zero), plan)[0][2]


def is_overloaded(h: Array) -> bool:
    return len(h) > 1 and len(h) * h.shape[1] > h.shape[2]
