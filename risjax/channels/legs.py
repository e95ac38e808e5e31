"""Channels as formulas read them, with every axis there, even at length one.

The axes are B base stations, K users with R antennas, J panels of N elements, and A antennas.
"""

from typing import Any

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Bool, Complex

from risjax.channels.link import Cascade, ChainedChannels, Channels, Feeds, Link
from risjax.compute.batching import pick


class Legs(struct.PyTreeNode):
    direct: Complex[Array, "B K R A"]
    to_panel: Complex[Array, "B J #K #R N A"]
    """All users share it, unless it is a cascade."""
    from_panel: Complex[Array, "B J K R N"]
    """Ones, for a cascade. It has B since a RIS passes on each base station's polarisation."""
    behind: Bool[Array, "J K"] | None = None
    is_cascade: bool = struct.field(pytree_node=False, default=False)
    between: Complex[Array, "B J J N N"] | None = None
    """To each panel from each other one, if waves go over two."""

    @staticmethod
    def of(channels: Channels | Cascade, behind: Any = None) -> "Legs":
        """From those of one base station, as users hold them."""
        given = jax.tree.map(jnp.asarray, channels)
        direct = (given.direct if given.mimo else given.direct[:, None])[None]
        if isinstance(given, Cascade):
            cascaded = given.cascaded if given.mimo else given.cascaded[:, :, None]
            return Legs.cascade(direct, cascaded[None], behind)
        onward = given.from_panel if given.mimo else given.from_panel[:, :, None]
        between = given.between_panels[None] if isinstance(given, ChainedChannels) else None
        return Legs(
            direct, given.to_panel[None, :, None, None], onward[None], behind, False, between
        )

    @staticmethod
    def cascade(direct: Array, cascaded: Complex[Array, "B J K R N A"], behind: Any) -> "Legs":
        ones = jnp.ones(cascaded.shape[:-1], cascaded.dtype)
        return Legs(direct, cascaded, ones, behind, is_cascade=True)

    @property
    def channels(self) -> Channels | Cascade:
        """Those of the first base station as users hold them, without R if that is one."""
        mimo = self.direct.shape[2] > 1
        antennas = slice(None) if mimo else 0
        direct = self.direct[0][:, antennas]
        if self.is_cascade:
            return Cascade(direct, self.cascaded[0][:, :, antennas], mimo)
        hops = direct, self.to_panel[0, :, 0, 0], self.from_panel[0][:, :, antennas]
        return Channels(*hops) if self.between is None else ChainedChannels(*hops, self.between[0])

    @property
    def users(self) -> int:
        return self.direct.shape[1]

    @property
    def streams(self) -> int:
        """The most that one base station can send."""
        _, users, antennas, senders = self.direct.shape
        return min(users * antennas, senders)

    @property
    def cascaded(self) -> Complex[Array, "B J K R N A"]:
        return self.from_panel[..., None] * self.to_panel

    def for_users(self, chosen: Any, present: Any = None) -> "Legs":
        """Those of the `chosen` indices. Who is not `present` has channels of zero."""
        direct, onward = self.direct[:, chosen], self.from_panel[:, :, chosen]
        if present is not None:
            direct = direct * present[None, :, None, None]
            onward = onward * present[None, None, :, None, None]
        return self.replace(
            direct=direct,
            to_panel=self.to_panel[:, :, chosen] if self.is_cascade else self.to_panel,
            from_panel=onward,
            behind=None if self.behind is None else self.behind[:, chosen],
        )

    def for_panels(self, chosen: Any) -> "Legs":
        return self.replace(
            to_panel=self.to_panel[:, chosen],
            from_panel=self.from_panel[:, chosen],
            behind=None if self.behind is None else self.behind[chosen],
        )

    def together(self, *, share_onward: bool) -> "Legs":
        """With the antennas of all base stations side by side, as those of one.

        Where a RIS passes their polarisations on differently, only the cascade is left.
        """

        def in_a_row(x: Array) -> Array:
            return jax.lax.collapse(jnp.moveaxis(x, 0, -2), -2)[None]

        if not share_onward:
            return Legs.cascade(in_a_row(self.direct), in_a_row(self.cascaded), self.behind)
        shared = pick((self.from_panel, self.between), slice(1))
        hops = in_a_row(self.direct), in_a_row(self.to_panel), shared[0]
        return Legs(*hops, self.behind, self.is_cascade, shared[1])

    def apart(self, stations: int) -> "Legs":
        """The reverse, for what each base station does alone."""
        direct, to_panel = (
            jnp.moveaxis(x.reshape(*x.shape[1:-1], stations, x.shape[-1] // stations), -2, 0)
            for x in (self.direct, self.to_panel)
        )
        onward = jnp.repeat(self.from_panel, stations, axis=0)
        return Legs(direct, to_panel, onward, self.behind, self.is_cascade)

    def first_antennas(self) -> tuple[Array, Array, Array]:
        """[K, A], [J, #K, N, A] and [J, K, N]: what users measure in beam training."""
        return self.direct[0, :, 0], self.to_panel[0, :, :, 0], self.from_panel[0, :, :, 0]


def link_of(legs: Legs, feeds: Feeds) -> Link:
    """One base station's, as users hold it."""
    return Link(legs.channels, feeds._replace(behind=legs.behind))


def legs_of(link: Link) -> tuple[Legs, Feeds]:
    return Legs.of(link.channels, link.feeds.behind), link.feeds._replace(behind=None)
