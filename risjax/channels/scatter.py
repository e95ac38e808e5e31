"""The random paths of a drop."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from risjax.compute.algebra import phasor, stored_parts
from risjax.compute.batching import worked_out_once
from risjax.compute.serial import uniform


class Scatter(NamedTuple):
    """Gains of unit power together, and unit vectors at both ends."""

    gain: Complex[Array, "*links Q"]
    departure: Float[Array, "*links Q 3"]
    arrival: Float[Array, "*links Q 3"]


def draw_scatter(key: PRNGKeyArray, users: int, panels: int, paths: int) -> list[Scatter]:
    """For the direct [K], feed [J] and onward [J, K] links.

    The direct links do not depend on the number of panels, so such drops can be compared in pairs.
    """
    every = _draw(key, users + panels * (1 + users), paths)
    by_panel = Scatter(*(x[users:].reshape(panels, 1 + users, *x.shape[1:]) for x in every))
    return [
        Scatter(*(x[:users] for x in every)),
        Scatter(*(x[:, 0] for x in by_panel)),
        Scatter(*(x[:, 1:] for x in by_panel)),
    ]


@worked_out_once
def _draw(key: PRNGKeyArray, links: int, paths: int) -> Scatter:
    """Gains CN(0, 1/Q), with θ uniform in ±π/2 and φ in ±π."""
    draws = uniform(key, (links * paths * 6,))
    spans = np.tile(np.pi * np.array([2, 1, 2, 1, 2, 0], np.float32), links * paths)
    turn = stored_parts(phasor(spans * (draws - 0.5))).reshape(links, paths, 6)
    size = jnp.sqrt(-jnp.log1p(-draws[5::6]) / max(paths, 1)).reshape(links, paths)

    def direction(theta: Array, phi: Array) -> Array:
        return jnp.stack([theta.imag * phi.real, theta.imag * phi.imag, theta.real], axis=-1)

    return Scatter(
        size * turn[..., 0], *(direction(turn[..., i], turn[..., i + 1]) for i in (1, 3))
    )
