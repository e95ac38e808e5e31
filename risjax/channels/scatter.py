"""The random paths of a drop."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from risjax.channels.arrays import cosines, user_array
from risjax.channels.paths import Hops, Paths
from risjax.channels.sites import Sites
from risjax.compute.algebra import phasor
from risjax.compute.cpu import materialized
from risjax.compute.draws import uniform
from risjax.geometry.plane import length
from risjax.itu import LIGHT_SPEED
from risjax.radio.builds import UserBuild
from risjax.radio.spectrum import Spectrum

_MEAN_DETOUR = 3.0  # metres, or 10 ns, by which a scattered path outlasts the straight line
_DELAYS = 2**30  # folded into the key


class Scatter(NamedTuple):
    """Gains of unit power together, and unit vectors at both ends."""

    gain: Complex[Array, "*links Q"]
    departure: Float[Array, "*links Q 3"]
    arrival: Float[Array, "*links Q 3"]


class Scattering(NamedTuple):
    """How a model draws them."""

    paths: int = 0
    """Q, on every link."""
    is_consistent: bool = False
    """Whether all users share them."""


def station_key(key: PRNGKeyArray, station: Any) -> PRNGKeyArray:
    """That of one base station's own links. The first, 0 or `None`, has the drop's."""
    return key if station is None else jnp.where(station > 0, jax.random.fold_in(key, station), key)


def draw_scatter(
    key: PRNGKeyArray, station: Any, users: int, panels: int, paths: int
) -> list[Scatter]:
    """For the direct [K] and feed [J] links of a base station, and the onward [J, K] links of all.

    The direct links do not depend on the number of panels, so such drops can be compared in pairs.
    """

    def by_panel(every: Scatter, part: Any) -> Scatter:
        return Scatter(
            *(x[users:].reshape(panels, 1 + users, *x.shape[1:])[:, part] for x in every)
        )

    links, own_key = users + panels * (1 + users), station_key(key, station)
    shared = _draw(key, links, paths)
    own = shared if own_key is key else _draw(own_key, links, paths)
    return [Scatter(*(x[:users] for x in own)), by_panel(own, 0), by_panel(shared, slice(1, None))]


def following(scatter: list[Scatter], sites: Sites) -> list[Scatter]:
    """One user's random paths for all K. They are plane waves, which each meets at its place."""

    def at(user: UserBuild, position: Array) -> list[Scatter]:
        array = user_array(user, sites.spectrum)
        place = (
            cosines(array.frame, position + array.offsets[0]) / sites.spectrum.carrier_wavelength
        )

        def met(some: Scatter) -> Scatter:
            arrival = cosines(array.frame, some.arrival)  # drawn in the room, for all to share
            turns = cosines(place[None], arrival)[..., 0]
            return Scatter(some.gain * _turned(turns), some.departure, arrival)

        direct, onward = (
            Scatter(*(x[0] for x in scatter[0])),
            Scatter(*(x[:, 0] for x in scatter[2])),
        )
        return [met(direct), met(onward)]

    direct, onward = sites.user_builds.map(at, sites.users)
    return [direct, scatter[1], Scatter(*(x.swapaxes(0, 1) for x in onward))]


def random_lengths(
    key: PRNGKeyArray, station: Any, scatter: list[Scatter], paths: Hops, is_consistent: bool
) -> list[Array]:
    """[*links, Q] in metres for each of the three links: the straight line, and a random detour."""

    def of_link(number: int, some: Scatter, lines: Paths) -> Array:
        whose = key if number == 2 else station_key(key, station)
        shape, own = some.gain.shape, jax.random.fold_in(whose, _DELAYS + number)
        if is_consistent and number != 1:
            shape = (*shape[:-2], 1, shape[-1])
        detour = _MEAN_DETOUR * jax.random.exponential(own, shape, jnp.float32)
        return length(lines.leg[..., :1, :]) + detour

    return list(map(of_link, range(3), scatter, paths))


def delayed(scatter: list[Scatter], lengths: list[Array], spectrum: Spectrum) -> list[Scatter]:
    """Off the carrier, each is turned by its delay."""
    turns_a_metre = (spectrum.tone_ghz - jnp.asarray(spectrum.carrier_ghz)) * (1e9 / LIGHT_SPEED)
    return [
        some._replace(gain=some.gain * _turned(-turns_a_metre * metres))
        for some, metres in zip(scatter, lengths, strict=True)
    ]


def _turned(turns: Array) -> Array:
    return phasor(2 * jnp.pi * (turns - jnp.round(turns)))


@materialized
def _draw(key: PRNGKeyArray, links: int, paths: int) -> Scatter:
    """Gains CN(0, 1/Q), with θ uniform in ±π/2 and φ in ±π."""
    draws = uniform(key, (links * paths * 6,))
    spans = np.tile(np.pi * np.array([2, 1, 2, 1, 2, 0], np.float32), links * paths)
    turn = phasor(spans * (draws - 0.5), once=True).reshape(links, paths, 6)
    size = jnp.sqrt(-jnp.log1p(-draws[5::6]) / max(paths, 1)).reshape(links, paths)

    def direction(theta: Array, phi: Array) -> Array:
        return jnp.stack([theta.imag * phi.real, theta.imag * phi.imag, theta.real], axis=-1)

    return Scatter(
        size * turn[..., 0], *(direction(turn[..., i], turn[..., i + 1]) for i in (1, 3))
    )
