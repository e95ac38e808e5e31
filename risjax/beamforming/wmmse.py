"""The weighted MMSE precoder (Shi, Razaviyayn, Luo and He), for users with any number of antennas.

The sum rate is raised by turns: MMSE receivers U and weights W for the precoder, and then the
precoder of least weighted MSE. As in Christensen, Agarwal, de Carvalho and Cioffi, the receivers
may be scaled with the precoder, so the power limit needs no search for its multiplier.

Here h [K, R, L] is the effective channel times √(P/K), and F [L, K·R] has ‖F‖² = K.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from risjax.beamforming.eigenmodes import eigenmodes
from risjax.beamforming.selection import best_streams, shortlist
from risjax.beamforming.signal_model import own_streams
from risjax.compute import loops
from risjax.compute.algebra import adjoint, from_db, normalised, product
from risjax.compute.inverse import inverse_directions, regularised_inverse
from risjax.compute.whitening import whitening

ITERATIONS, RESTART_ITERATIONS = 100, 20
_ROUNDING = 1 - 1e-6  # of a rate, so that a converged iteration still counts as gaining
_SPREAD = 1e3  # up to this ratio, the start gives a user's eigenmodes the same power


class Receivers(NamedTuple):
    """Square roots of the weighted MSE, which is Σₖ ‖Cₖ Eₖ − Bₖ hₖ F‖² + ‖Bₖ‖².

    Eₖ picks the streams of user k.
    """

    filters: Complex[Array, "K R R"]
    """B = √W Uᴴ, scaled to ‖B‖² = K."""
    targets: Complex[Array, "K R R"]
    """C = √W."""
    nats: Float[Array, " K"]
    """The users' rates, ln det W."""


def receivers(h: Array, precoder: Array, weights: Float[Array, " K"]) -> Receivers:
    """With Z = T h F whitened, W = I + Zᴴ Z and Uᴴ = W⁻¹ Zᴴ T. And W⁻¹ = Vᴴ V, so √W = V W."""
    whitener, own = own_streams(h[None], precoder[None], None)
    v, v_own, nats = jax.vmap(whitening)(adjoint(own))
    roots = jnp.sqrt(weights)[:, None, None]
    filters = at_full_power(roots * product(v_own, whitener), len(h))
    return Receivers(filters, roots * (v + product(v_own, own)), nats)


def transmitter(h: Array, given: Receivers) -> tuple[Array, Array]:
    """F = Mᴴ (I + M Mᴴ)⁻¹ C of least weighted MSE, with M = B h, and its error C − M F."""
    users, antennas, chains = h.shape
    t, t_m, _ = whitening(product(given.filters, h).reshape(-1, chains))
    by_user = t.reshape(-1, users, antennas).swapaxes(0, 1)
    t_c = product(by_user, given.targets).swapaxes(0, 1).reshape(t.shape)
    return product(adjoint(t_m), t_c), product(adjoint(t), t_c)


def first_precoder(h: Array, weights: Float[Array, " K"]) -> Array:
    """The best at a high SNR, where WMMSE is slow: MMSE beams, orthogonal within each user."""
    users, antennas, chains = h.shape
    beams = normalised(adjoint(regularised_inverse(h.reshape(-1, chains))), axis=1).reshape(h.shape)
    beams = jax.vmap(whitening)(_SPREAD * beams).rows if antennas > 1 else beams
    beams *= jnp.sqrt(weights)[:, None, None]
    return at_full_power(adjoint(beams.reshape(-1, chains)), users)


def at_full_power(matrix: Array, users: int | Array) -> Array:
    return normalised(matrix.ravel(), 0).reshape(matrix.shape) * users**0.5


def wmmse(
    effective: Complex[Array, "K R L"], snr_db: ArrayLike, weights: Array | None = None
) -> Array:
    """[L, K·R] F_D for a high weighted sum rate, with a stream for each antenna of each user."""
    h = effective * jnp.sqrt(from_db(snr_db) / len(effective))
    weights = jnp.ones(len(h), h.real.dtype) if weights is None else weights
    if (few := shortlist(h, weights)) is None:
        return best_precoder(h, weights)
    scale, (users, antennas, chains) = (len(h) / len(few)) ** 0.5, h.shape
    found = scale * best_precoder(scale * h[few], weights[few]).reshape(chains, -1, antennas)
    return jax.lax.collapse(jnp.zeros((chains, users, antennas), h.dtype).at[:, few].set(found), 1)


def best_precoder(h: Array, weights: Array) -> Array:
    """WMMSE from the MMSE precoder, and then again from each of the `zero_forcing_starts`.

    At a high SNR it is slow to give up a stream, and among users who are alike it never does.
    """
    restarts = zero_forcing_starts(h, weights)
    plan = np.full(ITERATIONS + 1 + RESTART_ITERATIONS * len(restarts), -1, np.int32)
    plan[ITERATIONS:-1:RESTART_ITERATIONS] = range(len(restarts))
    return iterate(h, weights, first_precoder(h, weights), restarts, plan)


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


def iterate(h: Array, weights: Array, first: Array, restarts: Array, plan: np.ndarray) -> Array:
    """The best precoder on the way, since past 80 dB rounding can undo a step's gain.

    For each step, the `plan` has the number of the restart that follows it, or else -1.
    """

    def step(state: tuple[Array, Array, Array], restart: Array) -> tuple[Any, None]:
        precoder, best, most = state
        given = receivers(h, precoder, weights)
        rate = jnp.sum(weights * given.nats)
        best = jnp.where(rate >= _ROUNDING * most, precoder, best)
        improved = at_full_power(transmitter(h, given)[0], len(h))
        following = jnp.where(restart < 0, improved, restarts[restart])
        return (following, best, jnp.fmax(rate, most)), None

    return loops.scan(step, (first, first, jnp.zeros((), h.real.dtype)), plan)[0][1]


def is_overloaded(h: Array) -> bool:
    return len(h) > 1 and len(h) * h.shape[1] > h.shape[2]
