"""One drop of users, whose channels are worked out at any frequency of its band."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, PRNGKeyArray

from risjax.channels.legs import Legs, link_of
from risjax.channels.link import Feeds, Link
from risjax.channels.motion import shifts
from risjax.channels.polarizations import is_polarised
from risjax.channels.sites import Sites
from risjax.channels.system import System
from risjax.checks.user_functions import own_kinds
from risjax.compute.algebra import from_db
from risjax.compute.batching import each, pick, stacked
from risjax.compute.cpu import Tree
from risjax.compute.programs import kernel
from risjax.errors import InputError
from risjax.geometry.room import Panels, serving_first
from risjax.radio.builds import StationBuild
from risjax.radio.surfaces import surface_kinds
from risjax.radio.terminals import Terminals


class Links(NamedTuple):
    legs: Legs
    """When the CSI is taken."""
    feeds: Feeds
    later: Legs | None
    """When it is used, if it ages."""

    @property
    def truth(self) -> Legs:
        return self.later or self.legs


class Drop(struct.PyTreeNode):
    key: PRNGKeyArray
    """Of the fading."""
    room: Any
    """A `Room`, or a scenario's stand-in for one."""
    panels: Panels
    users: Any
    system: System
    stations: tuple[int, ...] = struct.field(pytree_node=False, default=(0,))
    """The numbers of the base stations that transmit: one, or all."""
    moved: Any = None
    """The metres that the users have gone on from their places."""

    @property
    def cooperating(self) -> int:
        """The base stations that act as one."""
        return len(self.stations) if self.system.cooperation else 1

    @property
    def levels(self) -> Any:
        """[B] their own powers over the radio's, where the channels hold those as a gain."""
        if not (self.system.stations.own and self.system.propagation._has_powers):
            return None
        gains = jnp.array([one.gain_dbi for one in self.builds.first(len(self.stations))], float)
        return from_db(gains - self.system.stations.usual.gain_dbi)

    @property
    def builds(self) -> Terminals[StationBuild]:
        """Of those base stations."""
        if len(self.stations) > 1:
            return self.system.stations
        return Terminals(self.system.stations.at(self.stations[0]))

    @property
    def is_wide(self) -> bool:
        """Whether the channels differ from one subcarrier to the next."""
        return self.system.spectrum.subcarriers > 1 and self.system.propagation.real_units

    def sites(self, build: StationBuild, number: Any, frequency_ghz: Any = None) -> Sites:
        sites = self.system.sites(serving_first(self.room, number), self.panels, self.users, build)
        shift = None if self.moved is None else shifts(self.key, len(self.users), self.moved)
        return sites.replace(spectrum=sites.spectrum.at(frequency_ghz), shift=shift)

    def links(self, frequency_ghz: Any = None) -> tuple[Legs, Feeds]:
        """The channels, and each base station's feeds [B, ...]; by default at the carrier."""

        def of_station(build: StationBuild, number: Any) -> tuple[Legs, Feeds]:
            own = None if isinstance(number, int) and not number else number
            sites = self.sites(build, number, frequency_ghz)
            legs, feeds = self.system.propagation.link(self.key, sites, own)
            return pick(legs, 0), feeds

        if len(self.stations) == 1:
            legs, feeds = pick(of_station(self.builds.usual, self.stations[0]), None)
        else:
            legs, feeds = self.builds.map(of_station, jnp.array(self.stations), mapper=each)
        if self.system.ris.surface.transmits:
            legs = legs.replace(behind=self.sites(self.builds.usual, 0).behind)
        return (self._together(legs) if self.cooperating > 1 else legs), feeds

    def both(self, frequency_ghz: Any = None) -> Links:
        """Now and later. Under `vmap`, their paths are found only once."""
        if (travel := self.system.travel) is None:
            return Links(*self.links(frequency_ghz), None)

        def after(metres: Any) -> tuple[Legs, Feeds]:
            return self.replace(moved=metres).links(frequency_ghz)

        times = jnp.stack([0 * travel, travel])
        is_plain = "channel" in own_kinds(self)  # and so may use NumPy
        legs, feeds = stacked(map(after, times)) if is_plain else jax.vmap(after)(times)
        return Links(pick(legs, 0), pick(feeds, 0), pick(legs, 1))

    def _together(self, legs: Legs) -> Legs:
        is_plain = not any(map(is_polarised, self.builds.first(len(self.stations))))
        kinds = {*surface_kinds(self.system.ris.surface)} - {"STAR surface"}
        if not is_plain and (kinds or legs.between is not None):
            raise InputError(
                f"cooperation: with {min(kinds, default='ris_to_ris')!r}, the base stations must "
                "all be upright and vertically polarised"
            )
        return legs.together(share_onward=is_plain)

    def each_subcarrier(self, function: Callable[[Array, Array], Tree]) -> Tree:
        """`function(frequency in GHz, its number)`, stacked. A gradient works each out again."""
        frequencies = self.system.spectrum.frequencies_ghz
        one = jax.checkpoint(lambda pair: function(*pair), prevent_cse=False)
        return jax.lax.map(one, (frequencies, jnp.arange(len(frequencies))))


@kernel()
def _compiled_link(drop: Drop, frequency_ghz: Any) -> Link:
    legs, feeds = drop.links(frequency_ghz)
    return link_of(legs, pick(feeds, 0))


def drawn_link(drop: Drop, frequency_ghz: Any = None) -> Link:
    """As one program, unless a user's channel function draws it, which may use NumPy."""
    draw = inspect.unwrap(_compiled_link) if "channel" in own_kinds(drop) else _compiled_link
    return draw(drop, frequency_ghz)
