"""Users who move by so little that their paths stay, and only the phases turn."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from risjax.channels.arrays import cosines, user_array
from risjax.channels.paths import Paths
from risjax.channels.sites import Sites
from risjax.channels.synthesis import Drawn
from risjax.compute.algebra import phasor
from risjax.compute.draws import uniform

_HEADINGS = 2**30 + 3  # folded into a drop's key
_NODES, _FAR = 32, 30.0  # J₀'s integral is exact with so many up to there


def shifts(key: PRNGKeyArray, users: int, metres: Any) -> Float[Array, "K 3"]:
    """Each user has a level direction of its own."""
    turn = 2 * jnp.pi * uniform(jax.random.fold_in(key, _HEADINGS), (users,))
    return metres * jnp.stack([jnp.cos(turn), jnp.sin(turn), 0 * turn], axis=1)


def doppler(arrival: Float[Array, "... K P 3"], shift: Float[Array, "K 3"], wavelength: Any) -> Any:
    """[..., K, P] a path's phase advances as a user moves towards where it comes from."""
    along = jnp.sum(arrival * jnp.expand_dims(shift, (*range(arrival.ndim - 3), -2)), axis=-1)
    return phasor(2 * jnp.pi * along / wavelength)


def turned(paths: Paths, sites: Sites) -> Paths:
    """Those that end at the users."""
    if sites.shift is None:
        return paths
    turn = doppler(paths.arrival, sites.shift, sites.spectrum.wavelength)
    return paths.replace(gain=paths.gain * turn)


def moved(drawn: Drawn, sites: Sites, real_units: bool) -> Drawn:
    """In real units, a random path's direction is in the user's own frame."""
    if (shift := sites.shift) is None:
        return drawn
    if real_units:
        frames = sites.user_builds.map(lambda x, _: user_array(x, sites.spectrum).frame, shift)
        shift = jax.vmap(cosines)(frames, shift)
    hops, (direct, feed, onward) = drawn
    direct, onward = (
        x._replace(gain=x.gain * doppler(x.arrival, shift, sites.spectrum.wavelength))
        for x in (direct, onward)
    )
    hops = hops._replace(direct=turned(hops.direct, sites), onward=turned(hops.onward, sites))
    return Drawn(hops, [direct, feed, onward])


def jakes(radians: Float[Array, " K"]) -> Float[Array, " K"]:
    """J₀, the correlation of fading that comes from all round, after 2π·distance/λ."""
    angles = jnp.asarray((np.arange(_NODES) + 0.5) * np.pi / _NODES, radians.dtype)
    near = jnp.cos(radians[:, None] * jnp.cos(angles)[None]).mean(axis=1)
    far = jnp.maximum(radians, _FAR)
    asymptote = jnp.sqrt(2 / (jnp.pi * far)) * jnp.cos(far - jnp.pi / 4 - 1 / (8 * far))
    return jnp.where(radians < _FAR, near, asymptote)
