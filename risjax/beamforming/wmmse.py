"""The weighted MMSE precoder (Shi, Razaviyayn, Luo and He), for users with any number of antennas.

The sum rate is raised by turns: MMSE receivers U and weights W for the precoder, and then the
precoder of least weighted MSE. As in Christensen, Agarwal, de Carvalho and Cioffi, the receivers
may be scaled with the precoder, so the power limit needs no search for its multiplier.

Here h [K, R, L] is the effective channel times √(P/K), and F [L, K·R] has ‖F‖² = K.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Complex, Float

from risjax.beamforming import wmmse_fast
from risjax.beamforming.eigenmodes import best_modes
from risjax.beamforming.signal_model import Effective, own_streams, with_antennas
from risjax.compute import loops
from risjax.compute.algebra import adjoint, from_db, normalised, product
from risjax.compute.lanes import with_lanes_twin
from risjax.compute.whitening import whitening

ITERATIONS = 100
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
    whitener, own = own_streams(h, precoder)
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
    t, t_h, _ = whitening(h.reshape(-1, chains))
    beams = normalised(product(adjoint(t), t_h), axis=1).reshape(h.shape)
    beams = jax.vmap(whitening)(_SPREAD * beams).rows if antennas > 1 else beams
    beams *= jnp.sqrt(weights)[:, None, None]
    return at_full_power(adjoint(beams.reshape(-1, chains)), users)


def at_full_power(matrix: Array, users: int | Array) -> Array:
    return normalised(matrix.ravel(), 0).reshape(matrix.shape) * users**0.5


def wmmse(effective: Effective, snr_db: ArrayLike, weights: Array | None = None) -> Array:
    """[L, K·R] F_D for a high weighted sum rate, with a stream for each antenna of each user."""
    h = with_antennas(effective) * jnp.sqrt(from_db(snr_db) / len(effective))
    return iterate(h, jnp.ones(len(h), h.real.dtype) if weights is None else weights, ITERATIONS)


@with_lanes_twin(wmmse_fast.iterate, wmmse_fast.iterates, static=1)
def iterate(h: Array, weights: Array, iterations: int) -> Array:
    """The best precoder on the way, since past 80 dB rounding can undo a step's gain.

    At a high SNR, WMMSE is slow to give up streams. So if there are more than chains, it also
    starts from as many of them as the chains can keep apart.
    """

    def step(state: tuple[Array, Any], _: None) -> tuple[Any, None]:
        precoder, best = state
        given = receivers(h, precoder, weights)
        rate = jnp.sum(weights * given.nats)
        best = jax.tree.map(partial(jnp.where, rate >= _ROUNDING * best[0]), (rate, precoder), best)
        return (at_full_power(transmitter(h, given)[0], len(h)), best), None

    def from_rows(rows: Array) -> tuple[Array, Array]:
        first = first_precoder(rows, weights)
        state = first, (jnp.zeros((), h.real.dtype), first)
        return loops.scan(step, state, length=iterations + 1)[0][1]

    if not is_overloaded(h):
        return from_rows(h)[1]
    rates, precoders = jax.vmap(from_rows)(jnp.stack([h, best_modes(h)]))
    return precoders[rates.argmax()]


def is_overloaded(h: Array) -> bool:
    return len(h) > 1 and len(h) * h.shape[1] > h.shape[2]
