"""A quick estimate of the expected sum rate of `scan`, for comparing places for panels.

It forms no channel. Each route has the gain of its line of sight with ideal beams, or of its
strongest scattered path if that is blocked; Algorithm 3 assigns the routes; and zero-forcing
charges for panels that the base station sees in nearly one direction.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from risjax.beams.schemes import assign_routes
from risjax.budget.aperture import Feed, gathered, sampled_light, seen_from, through
from risjax.budget.users import direct_snr_db, reflected_snr_db
from risjax.channels.arrays import antenna_indices, cosines, station_axes, steering
from risjax.channels.propagation import friis
from risjax.channels.radio import Radio
from risjax.compute.algebra import from_db, phasor, power
from risjax.compute.batching import map_batches, stored
from risjax.geometry.plane import length, nonzero, unit
from risjax.geometry.room import Panels, Room, blockers
from risjax.geometry.sight import is_clear, panels_see

_SIGHT_TESTS_A_BATCH = 2**20


class Drops(NamedTuple):
    """What all placements are compared on."""

    room: Room
    radio: Radio
    snr_db: ArrayLike
    users: Array  # [D, K, 3]
    station: Array  # [3]


class Offers(NamedTuple):
    """What some panels offer the users of every drop."""

    panels: Panels  # absent where the base station does not light them
    snr: Array  # [J, D, K] of a user served alone, with P/K
    aim: Array  # [J, 2] their cosines at the base station's array


def direct_snr(drops: Drops) -> Float[Array, "D K"]:
    radio, users = drops.radio, drops.users.reshape(-1, 3)
    clear = jax.vmap(is_clear, (None, None, 0))(drops.room, drops.station, users)
    legs = users - drops.station[None]
    if radio.channel == "paper":
        return _snr(drops, math.prod(radio.subarray_elements) * _paper_gain(radio, legs, clear))
    gain = friis(radio, length(legs)) ** 2 * _physical_share(radio, clear)
    return _snr(drops, gain * from_db(direct_snr_db(radio, jnp.zeros(())) - radio.snr_db))


def offers(drops: Drops, panels: Panels) -> Offers:
    """Gradients reach the panels' positions."""
    radio, ends = drops.radio, jnp.concatenate([drops.station[None], drops.users.reshape(-1, 3)])
    clear = in_sight(drops.room, jax.lax.stop_gradient(panels), ends)
    if radio.channel == "paper":
        legs = _paper_gain(radio, ends[None] - panels.position[:, None], clear)
        arrays = math.prod(radio.subarray_elements) * math.prod(radio.panel_elements) ** 2
        gain = float(arrays) * legs[:, :1] * legs[:, 1:]
    else:

        def amplitude(position: Array, facing: Array) -> Array:
            elements = jnp.array(radio.panel_elements, jnp.float32)
            feed = Feed(radio, position - drops.station, facing, elements)
            samples = min(2 * max(radio.subarray_elements), max(radio.panel_elements), 32)
            light = gathered(feed, sampled_light(feed, samples), 2)
            return through(radio, light, seen_from(position, facing, ends[1:]))

        gain = jax.vmap(amplitude)(panels.position, panels.facing) ** 2
        gain *= from_db(reflected_snr_db(radio, jnp.zeros(())) - radio.snr_db)
        gain *= _physical_share(radio, clear[:, 1:])
    aim = cosines(station_axes(radio), unit(panels.position - drops.station[None]))
    return stored(Offers(panels._replace(mask=clear[:, 0]), _snr(drops, gain * clear[:, :1]), aim))


def estimated_rate(radio: Radio, direct: Float[Array, "D K"], hung: Offers) -> Float[Array, ""]:
    """The mean sum rate over the drops, in bit/s/Hz."""
    snr = jnp.concatenate([direct[None], hung.snr])
    routes = jax.vmap(assign_routes, 1)(jax.lax.stop_gradient(snr))
    uses = routes[None] == jnp.arange(len(snr))[:, None, None]
    losses = stored(jnp.log(_kept_by_zero_forcing(radio, hung.aim, direct.shape[1])))
    kept = jnp.exp(
        jnp.matmul(losses, uses[1:].sum(axis=-1, dtype=losses.dtype), precision="highest")
    )
    served = uses[0] * direct + jnp.sum(uses[1:] * hung.snr * kept[..., None], axis=0)
    return jnp.log1p(served).sum(axis=-1).mean() / math.log(2)


def in_sight(room: Room, panels: Panels, targets: Float[Array, "N 3"]) -> Array:
    """`panels_see` in batches, for rooms with many walls."""
    obstacles = 1 + len(blockers(room).mask) + len(room.circles)
    batch = max(1, _SIGHT_TESTS_A_BATCH // (len(targets) * obstacles))
    one_by_one = jax.tree.map(lambda x: x[:, None], panels)
    return stored(map_batches(lambda one: panels_see(room, one, targets)[0], one_by_one, batch))


def _kept_by_zero_forcing(radio: Radio, aims: Float[Array, "J 2"], users: int) -> Array:
    """[J, J] the factor on one panel's gain while another is in use too.

    If each beam leaks a share p of its power onto the other panel, it is |1 - p·e^{jφ}|²/(1 + p),
    with φ the phase between the two sub-arrays. That is exact for two users; for more, cos φ is
    averaged over the pairs of sub-arrays.
    """
    size, indices = math.prod(radio.subarray_elements), antenna_indices(radio)

    def array_factor(indices: np.ndarray) -> Array:
        phases = steering(indices, radio.station_spacing, aims[:, None] - aims[None])
        return power(phasor(phases).mean(axis=-1))

    leak = array_factor(indices[:, :size])
    cosine = (users * array_factor(indices[:, : users * size : size]) - 1) / max(users - 1, 1)
    kept = jnp.maximum((1 + leak**2 - 2 * leak * cosine) / (1 + leak), 1e-6)
    return jnp.where(jnp.eye(len(aims), dtype=bool), 1, kept)


def _snr(drops: Drops, gain: Array) -> Array:
    shape = drops.users.shape[:2]
    return gain.reshape(*gain.shape[:-1], *shape) * (from_db(drops.snr_db) / shape[1])


def _paper_gain(radio: Radio, leg: Array, clear: Array) -> Array:
    sight = jnp.exp(radio.path_loss_exponent * -jnp.log(nonzero(length(leg))))
    return jnp.where(clear, sight, from_db(radio.nlos_power_db) * _strongest_share(radio))


def _physical_share(radio: Radio, clear: Array) -> Array:
    scattered = 1 / (from_db(radio.rician_db) * from_db(radio.blockage_loss_db))
    return jnp.where(clear, 1, scattered * _strongest_share(radio))


def _strongest_share(radio: Radio) -> float:
    """The mean share of the scattered power that the strongest of Q Rayleigh paths has."""
    return sum(1 / (n * radio.nlos_paths) for n in range(1, radio.nlos_paths + 1))
