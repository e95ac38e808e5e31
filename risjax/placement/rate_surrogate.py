"""A quick estimate of the expected sum rate of `scan`, for comparing places for panels.

It forms no channel. Each route has the gain of its line of sight with ideal beams, or of its
strongest scattered path if that is blocked; Algorithm 3 assigns the routes; and zero-forcing
charges for panels that the base station sees in nearly one direction.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from risjax.beamforming.assignment import assign_routes
from risjax.beamforming.signal_model import shannon_rate
from risjax.budget.powers import added, direct_snr_db, reflected, reflected_snr_db
from risjax.budget.ris_gain import Feed, Light, gathered, sampled_light
from risjax.channels.array_response import steering
from risjax.channels.arrays import antenna_indices, cosines, station_frame
from risjax.channels.defaults import in_real_units
from risjax.channels.each import over_panels
from risjax.channels.paths import Hops, Paths
from risjax.channels.propagation import paths_from
from risjax.channels.radio import Radio
from risjax.channels.surfaces import steering_loss_db
from risjax.channels.weighing import with_patterns
from risjax.compute.algebra import from_db, matmul, phasor, power
from risjax.compute.batching import materialized
from risjax.geometry.room import Panels, Room, no_panels

DESIGN_SNR_DB = 10.0  # for which panels are placed, unless told otherwise


class Drops(NamedTuple):
    """What all placements are compared on."""

    room: Room
    radio: Radio
    snr_db: ArrayLike
    users: Float[Array, "D K 3"]
    station: Float[Array, " 3"]


class RouteGains(NamedTuple):
    """What some panels offer the users of every drop."""

    panels: Panels  # absent where the base station does not light them
    snr: Float[Array, "J D K"]  # of a user served alone, with P/K
    aim: Float[Array, "J 2"]  # their cosines at the base station's array


def direct_snr(drops: Drops) -> Float[Array, "D K"]:
    radio, paths = drops.radio, _paths(drops, no_panels()).direct
    if not in_real_units(radio):
        return _snr(drops, math.prod(radio.subarray_elements) * added(paths) ** 2)
    boost = from_db(direct_snr_db(radio, jnp.zeros(())) - radio.snr_db)
    return _snr(drops, boost * added(paths, radio) ** 2)


@materialized
def route_gains(drops: Drops, panels: Panels) -> RouteGains:
    """Gradients reach the panels' positions."""
    radio = drops.radio.replace(reflections=0)  # a panel is aimed along straight lines
    _, feed, onward = _paths(drops._replace(radio=radio), panels)
    gain = over_panels(_beamed_gain, radio, panels.facing, feed, onward)
    aim = cosines(station_frame(radio)[:2], feed.departure[:, 0])
    return RouteGains(panels._replace(mask=feed.gain.any(axis=1)), _snr(drops, gain), aim)


def _beamed_gain(radio: Radio, facing: Array, feed: Paths, onward: Paths) -> Array:
    """The power gain through one panel to each user, with the beams of both arrays."""
    if in_real_units(radio):
        boost = from_db(reflected_snr_db(radio, jnp.zeros(())) - radio.snr_db)
        return boost * reflected(radio, _coarse_light, facing, feed, onward) ** 2
    boost = from_db(-steering_loss_db(radio) if radio.response else 0.0)
    boost *= math.prod(radio.subarray_elements) * math.prod(radio.panel_elements) ** 2.0
    return boost * (added(feed) * added(onward)) ** 2


def estimated_rate(radio: Radio, direct: Float[Array, "D K"], hung: RouteGains) -> Float[Array, ""]:
    """The mean sum rate over the drops, in bit/s/Hz."""
    snr = jnp.concatenate([direct[None], hung.snr])
    routes = jax.vmap(assign_routes, 1)(jax.lax.stop_gradient(snr))
    uses = routes[None] == jnp.arange(len(snr))[:, None, None]
    losses = _log_kept_by_zero_forcing(radio, hung.aim, direct.shape[1])
    kept = jnp.exp(matmul(losses, uses[1:].sum(axis=-1, dtype=losses.dtype)))
    served = uses[0] * direct + jnp.sum(uses[1:] * hung.snr * kept[..., None], axis=0)
    return shannon_rate(served).sum(axis=-1).mean()


def _paths(drops: Drops, panels: Panels) -> Hops:
    radio, users = drops.radio, drops.users.reshape(-1, 3)
    hops = with_patterns(radio, panels, paths_from(drops.room, drops.station, panels, users, radio))
    return Hops(_or_scattered(radio, hops.direct), hops.feed, _or_scattered(radio, hops.onward))


def _or_scattered(radio: Radio, paths: Paths) -> Paths:
    """A link with no path gets the mean power of the strongest of its Q Rayleigh paths."""
    share = sum(1 / (n * radio.nlos_paths) for n in range(1, radio.nlos_paths + 1))
    strongest = paths.scattered * math.sqrt(share) * ~paths.gain.any(axis=-1)
    return paths.replace(gain=paths.gain.at[..., 0].add(strongest.astype(paths.gain.dtype)))


def _coarse_light(feed: Feed) -> Light:
    samples = min(2 * max(feed.radio.subarray_elements), max(feed.radio.panel_elements), 32)
    return gathered(feed, sampled_light(feed, samples), 2)


@materialized
def _log_kept_by_zero_forcing(radio: Radio, aims: Float[Array, "J 2"], users: int) -> Array:
    """[J, J] the logarithm of the factor on one panel's gain while another is in use too.

    If each beam leaks a share p of its power onto the other panel, it is |1 - p·e^{jφ}|²/(1 + p),
    with φ the phase between the two sub-arrays. That is exact for two users; for more, cos φ is
    averaged over the pairs of sub-arrays.
    """
    size, indices = math.prod(radio.subarray_elements), antenna_indices(radio)

    def array_factor(indices: Any) -> Array:
        phases = steering(indices, radio.station_spacing, aims[:, None] - aims[None])
        return power(phasor(phases).mean(axis=-1))

    leak = array_factor(indices[:, :size])
    cosine = (users * array_factor(indices[:, : users * size : size]) - 1) / max(users - 1, 1)
    kept = jnp.maximum((1 + leak**2 - 2 * leak * cosine) / (1 + leak), 1e-6)
    return jnp.log(jnp.where(jnp.eye(len(aims), dtype=bool), 1, kept))


def _snr(drops: Drops, gain: Array) -> Array:
    shape = drops.users.shape[:2]
    return gain.reshape(*gain.shape[:-1], *shape) * (from_db(drops.snr_db) / shape[1])
