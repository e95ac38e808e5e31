"""The three stages of a rate study: rooms with their users, channels, and a scheme's rates.

Each holds only what it reads, so studies that differ in the rest share its program and its results.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Float, PRNGKeyArray

from risjax.beamforming.drop import rates_of, transmitting
from risjax.beamforming.schemes import scheme_of
from risjax.channels.drops import Drop, Links
from risjax.channels.rician import Open
from risjax.channels.system import System, resolve
from risjax.checks.user_functions import Own
from risjax.compute.algebra import is_tiny
from risjax.compute.batching import concatenated, each, stacked
from risjax.compute.cpu import Tree
from risjax.compute.draws import split_key
from risjax.compute.meshes import on_any_mesh
from risjax.geometry.room import (
    Panels,
    clear_of_ceiling,
    serving_first,
)
from risjax.geometry.sampling import random_users
from risjax.radio.radio import Radio
from risjax.solvers.placers import Placer
from risjax.studies.placing import height_of_users, nan_if_misplaced, place_all
from risjax.studies.rooms import draw_room, stage_keys


class Setting(NamedTuple):
    """One room, with the panels of P placers and D drops of users."""

    room: Any
    panels: Panels
    """[P, J]"""
    misplaced: Array
    """NaN or zero, to add to what comes of the panels."""
    users: Float[Array, "D K 3"]
    link_keys: Array
    scheme_keys: Array
    links: Links | None = None
    """[P, D] the channels, once a stage has drawn them."""


class Furnishing(struct.PyTreeNode):
    """From a room's key to its `Setting`."""

    family: Any
    placers: tuple[Placer, ...]
    panels: Panels | None
    """Those that every room has already."""
    users: int = struct.field(pytree_node=False)
    drops: int = struct.field(pytree_node=False)
    user_height: float | None = struct.field(pytree_node=False)
    station: int = struct.field(pytree_node=False)
    is_traced: bool = struct.field(pytree_node=False)

    @on_any_mesh
    def __call__(self, key: PRNGKeyArray) -> Setting:
        room = draw_room(self.family, key)
        room = clear_of_ceiling(room) if self.is_traced else room
        placed = place_all(key, serving_first(room, self.station), self.placers, self.panels)[1]
        added = [one.panels for one in placed]
        return self.with_users(key, room, added, nan_if_misplaced(room, self.placers, placed))

    def with_users(
        self, key: PRNGKeyArray, room: Any, added: Sequence[Panels], misplaced: ArrayLike = 0.0
    ) -> Setting:
        def drop(key: PRNGKeyArray) -> tuple[Array, Array, Array]:
            user_key, link_key, scheme_key = split_key(key, 3)
            return self.draw_users(user_key, room), link_key, scheme_key

        panels = stacked(x if self.panels is None else concatenated(self.panels, x) for x in added)
        drops = each(drop, split_key(stage_keys(key).drops, self.drops))
        return Setting(room, panels, jnp.asarray(misplaced, jnp.float32), *drops)

    def draw_users(self, key: PRNGKeyArray, room: Any) -> Float[Array, "K 3"]:
        height = height_of_users(self.family, self.user_height)
        return random_users(key, room, self.users, height=height)


class Linking(struct.PyTreeNode):
    """From a `Setting` to the same with its channels."""

    radio: Radio
    station: int = struct.field(pytree_node=False)

    @on_any_mesh
    def __call__(self, setting: Setting) -> Setting:
        """Without the room where nothing draws again, so that all rooms share what follows."""
        links, room = self.each_drop(setting, lambda _, __, links: links), setting.room
        if self.radio.subcarriers == 1 and not self.radio.estimator:
            room = Open(room.stations, room.station_mask)
        return setting._replace(room=room, links=links)

    def each_drop(self, setting: Setting, work: Callable[[Array, Drop, Any], Tree]) -> Tree:
        """[P, D] `work(the scheme's key, the drop, its links)`."""
        room, system = setting.room, self.system(setting.room)
        stations = transmitting(self.radio, room, self.station)

        def with_panels(placed: tuple[Panels, Any]) -> Tree:
            def of_drop(one: tuple[Any, ...]) -> Tree:
                users, link_key, scheme_key, links = one
                drop = Drop(link_key, room, placed[0], users, system, stations)
                return work(scheme_key, drop, links or drop.both())

            return each(of_drop, (setting.users, setting.link_keys, setting.scheme_keys, placed[1]))

        return each(with_panels, (setting.panels, setting.links))

    def system(self, room: Any) -> System:
        return resolve(self.radio, room)


class Rated(NamedTuple):
    mean: Any
    """[P, SNRs]"""
    every: Any
    unmet: Any
    """With bounds, the share of the drops that sent nothing."""


class Rating(struct.PyTreeNode):
    """From a `Setting` to one scheme's mean sum rate [P, SNRs], or else its mean `metric`.

    If that has no channels, it draws them itself, one drop at a time.
    """

    linking: Linking
    snr_db: ArrayLike
    scheme: str | Own = struct.field(pytree_node=False)
    distribution: bool = struct.field(pytree_node=False)
    """Whether the users' rates [SNRs, n] come with it, to count in a histogram."""
    metric: str | Own | None = struct.field(pytree_node=False, default=None)

    @on_any_mesh
    def __call__(self, setting: Setting) -> Rated:
        def rated(key: PRNGKeyArray, drop: Drop, links: Links) -> tuple[Array, Array]:
            scheme = scheme_of(self.scheme)
            found, scores = rates_of(scheme, key, drop, links, self.snr_db, self.metric)
            return found.rates, found.rates.sum(axis=-1) if scores is None else scores

        rates, scores = (x + setting.misplaced for x in self.linking.each_drop(setting, rated))
        every = jax.lax.collapse(rates[0].swapaxes(0, 1), 1) if self.distribution else None
        scheme, unmet = scheme_of(self.scheme), None
        if self.linking.radio.sinr_db is not None or getattr(scheme, "bounds", None):
            unmet = is_tiny(rates.sum(axis=-1)).mean(axis=1)
        return Rated(scores.mean(axis=1), every, unmet)
