"""The eigenmodes of users with several antennas, without LAPACK and with finite gradients."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex

from risjax.compute import loops
from risjax.compute.algebra import adjoint, normalised, power, product

_SQUARINGS = 10


def strongest_modes(effective: Complex[Array, "K R L"]) -> Complex[Array, "K L"]:
    """uᴴ W for each user, where u is its first left singular vector, by repeated squaring."""
    if effective.shape[1] == 1:
        return effective[:, 0]

    def to_unit(x: Array) -> Array:
        return normalised(jax.lax.collapse(x, 1), axis=1).reshape(x.shape)

    gram = product(to_unit(effective), adjoint(to_unit(effective)))
    gram = loops.scan(lambda x, _: (to_unit(product(x, x)), None), gram, length=_SQUARINGS)[0]
    longest = power(gram).sum(axis=2).argmax(axis=1)
    combiner = normalised(jnp.take_along_axis(gram, longest[:, None, None], axis=1), axis=2)
    return product(combiner, effective)[:, 0]


def eigenmodes(h: Complex[Array, "K R L"]) -> Complex[Array, "K R L"]:
    """The rows uᴴ h of each user, from the strongest down."""

    def next_mode(rest: Array, _: None) -> tuple[Array, Array]:
        along = normalised(mode := strongest_modes(rest), axis=1)[:, None]
        return rest - jnp.sum(rest * along.conj(), axis=2, keepdims=True) * along, mode

    if h.shape[1] == 1:
        return h
    return loops.scan(next_mode, h, length=h.shape[1])[1].swapaxes(0, 1)
