"""The eigenmodes of users with several antennas, without LAPACK and with finite gradients."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex

from risjax.beamforming.signal_model import Effective
from risjax.compute import loops
from risjax.compute.algebra import adjoint, normalised, power, product

_SQUARINGS = 10


def strongest_modes(effective: Effective) -> Complex[Array, "K L"]:
    """uᴴ W for each user, where u is its first left singular vector, by repeated squaring."""
    if effective.ndim == 2:
        return effective

    def to_unit(x: Array) -> Array:
        return normalised(jax.lax.collapse(x, 1), axis=1).reshape(x.shape)

    gram = product(to_unit(effective), adjoint(to_unit(effective)))
    gram = loops.scan(lambda x, _: (to_unit(product(x, x)), None), gram, length=_SQUARINGS)[0]
    longest = power(gram).sum(axis=2).argmax(axis=1)
    combiner = normalised(jnp.take_along_axis(gram, longest[:, None, None], axis=1), axis=2)
    return product(combiner, effective)[:, 0]


def best_modes(h: Complex[Array, "K R L"]) -> Complex[Array, "K R L"]:
    """The rows uᴴ h of L of all eigenmodes, and zeros for the rest.

    Each next one is that with the most power outside the span of those before it.
    """

    def next_mode(rest: Array, _: None) -> tuple[Array, Array]:
        return _without(rest, mode := strongest_modes(rest)), mode

    def next_best(rest: Array, _: None) -> tuple[Array, Array]:
        best = power(rest[0]).sum(axis=1).argmax()
        return _without(rest, rest[:, best]), best

    if h.shape[1] > 1:
        h = loops.scan(next_mode, h, length=h.shape[1])[1].swapaxes(0, 1)
    rows = jax.lax.stop_gradient(jax.lax.collapse(h, 0, 2))
    chosen = loops.scan(next_best, rows[None], length=h.shape[2])[1]
    return h * jnp.isin(jnp.arange(len(rows)), chosen).reshape(*h.shape[:2], 1)


def _without(rows: Complex[Array, "K R L"], directions: Complex[Array, "K L"]) -> Array:
    along = normalised(directions, axis=1)[:, None]
    return rows - jnp.sum(rows * along.conj(), axis=2, keepdims=True) * along
