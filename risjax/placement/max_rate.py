"""Placement by expected sum rate: the goal that the paper states, then replaces by coverage."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from risjax import limits
from risjax.channels.advice import ignored_by_channel
from risjax.channels.defaults import link_defaults
from risjax.channels.system import System, resolve
from risjax.checks.arrays import Key, Length, Snr
from risjax.checks.calls import checked
from risjax.compute import loops
from risjax.compute.batching import concatenated, map_batches
from risjax.compute.cpu import at_once
from risjax.compute.programs import kernel
from risjax.errors import InputError, require_range
from risjax.geometry.plane import dot, length
from risjax.geometry.positions import possible_heights
from risjax.geometry.room import USER_HEIGHT, Panels, Room, no_panels
from risjax.geometry.sampling import random_users
from risjax.geometry.sight import live_stations
from risjax.placement.candidates import lit_distances, mounts_at
from risjax.placement.rate_surrogate import (
    Drops,
    RouteGains,
    direct_snr,
    estimated_rate,
    route_gains,
)
from risjax.placement.search import one_by_one
from risjax.radio.radio import Radio

_SLIDES = 6  # tries for each panel along its wall
_TAKEN = 0.01  # metres from a panel within which no other hangs

_Judge = Callable[[RouteGains], Array]


@checked(link_defaults, possible_heights, ignored_by_channel)
def max_rate_panels(
    key: Key,
    room: Room,
    count: int,
    radio: Radio,
    snr_db: Snr,
    *,
    panels: Panels | None = None,
    users: int | None = None,
    drops: int = 192,
    spots: int = 48,
    station: int = 0,
    user_height: Length = USER_HEIGHT,
) -> Panels:
    """Place RIS panels for a high expected sum rate. This is the method "max-rate".

    It chooses among wall positions that the base station sees, and then slides each panel along its
    wall up the gradient. Places are compared by a line-of-sight estimate of the rate of "scan", so
    judge the result on fresh drops.

    Args:
        key: A JAX random key, such as `jax.random.key(0)`.
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        count: The number of RIS panels to add, J.
        radio: The arrays, the channel model and the other radio settings.
        snr_db: The transmit SNR P/N₀ in dB.
        panels: The RIS panels that the room has already.
        users: The number of users in a drop; by default one for each sub-array.
        drops: The number of drops on which all places are compared.
        spots: The number of wall positions to choose from.
        station: The base station that serves, counted from 0.
        user_height: The height of the users' antennas in metres.

    Returns:
        The new `Panels`. The last ones are absent where the base station sees too few places.
    """
    if callable(radio.channel):
        raise InputError(
            "'max-rate' compares places by a model's paths, and your own channel gives none; "
            "give a Propagation, or place with a built-in channel and give that as your method"
        )
    users = radio.chains if users is None else users
    radio.check(users=users, panels=0)
    require_range("the number of RIS panels", count, 0, limits.PANELS)
    require_range("station", station, 0, len(room.stations) - 1)
    require_range("drops", drops, 1, limits.PLACEMENT_TABLE)
    require_range("spots", spots, 1, limits.PLACEMENT_TABLE)
    spots = max(spots, 2 * count)
    require_range("spots x drops x users", spots * drops * users, 1, limits.PLACEMENT_TABLE)
    if not count:
        return no_panels()
    system = resolve(radio, room).for_anyone()
    return _placed(
        key, room, system, snr_db, panels, user_height, count, users, drops, spots, station
    )


@kernel("count", "users", "drops", "spots", "station")
def _placed(
    key: Any,
    room: Room,
    system: System,
    snr_db: Any,
    panels: Panels | None,
    user_height: Any,
    count: int,
    users: int,
    drops: int,
    spots: int,
    station: int,
) -> Panels:
    people = random_users(key, room, drops * users).at[:, 2].set(user_height)
    sample = Drops(room, system.for_new_panels(), snr_db, people.reshape(drops, users, 3), station)
    direct, existing = direct_snr(sample), None
    if panels and len(panels.mask):
        existing = route_gains(sample._replace(system=system), panels)

    def judge(added: RouteGains) -> Array:
        hung = added if existing is None else concatenated(existing, added)
        gap = length(added.panels.position[:, None] - hung.panels.position[None])
        same_side = dot(added.panels.facing[:, None], hung.panels.facing[None]) > 0
        crowded = ((gap < _TAKEN) & same_side & hung.panels.mask[None]).sum(axis=1) > 1
        rate = estimated_rate(sample, direct, hung)
        return jnp.where(jnp.any(crowded & added.panels.mask), -jnp.inf, rate)

    distances, spacing = lit_distances(room, spots, room.stations[station][None], jnp.ones(1, bool))
    picks = _choose(judge, route_gains(sample, mounts_at(room, distances)), count)
    picks = jnp.where(live_stations(room)[station], picks, -1)
    return _slide(judge, sample, distances[picks], picks >= 0, spacing / 2)


def _choose(judge: _Judge, table: RouteGains, count: int) -> Array:
    """Indices into `table`, or -1: each panel in turn takes its best place, given the others."""

    def rate(picks: Array) -> Array:
        return judge(_only(jax.tree.map(lambda x: x[picks], table), picks >= 0))

    return one_by_one(partial(map_batches, rate, size=at_once(48)), table.panels.mask, count)


def _slide(
    judge: _Judge, sample: Drops, start: Float[Array, " J"], present: Array, stride: Array
) -> Panels:
    """Move one panel at a time up the gradient.

    The gradient does not feel shadows, so a move is kept only if the panel stays lit and the
    estimate grows. Otherwise that panel's stride is halved.
    """

    def rate_at(distances: Array) -> tuple[Array, Panels]:
        added = _only(route_gains(sample, mounts_at(sample.room, distances)), present)
        return judge(added), added.panels

    def move(turn: Array, state: tuple) -> tuple:
        best, strides = state
        _, distances, slope, _ = best
        moving = jnp.arange(len(start)) == turn % len(start)
        tried = distances + moving * strides * jnp.sign(slope)
        (rate, panels), slope = jax.value_and_grad(rate_at, has_aux=True)(tried)
        better = (turn == 0) | ((rate > best[0]) & jnp.all(panels.mask == present))
        best = jax.tree.map(partial(jnp.where, better), (rate, tried, slope, panels), best)
        return best, jnp.where(moving & ~better, strides / 2, strides)

    blank = Panels(jnp.zeros((len(start), 3)), jnp.zeros((len(start), 2)), present)
    state = (jnp.zeros(()), start, jnp.zeros_like(start), blank), jnp.full_like(start, stride)
    return loops.fori_loop(0, 1 + _SLIDES * len(start), move, state)[0][-1]


def _only(some: RouteGains, present: Array) -> RouteGains:
    panels = some.panels._replace(mask=some.panels.mask & present)
    return RouteGains(panels, some.snr * present[:, None, None], some.aim)
