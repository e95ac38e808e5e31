"""Channels as formulas read them, with every axis there, even at length one.

The axes are B base stations, K users with R antennas, J panels of N elements, and A antennas.
"""

from typing import Any

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Bool, Complex

from risjax.channels.link import Cascade, Channels, Feeds, Link


class Legs(struct.PyTreeNode):
    direct: Complex[Array, "B K R A"]
    to_panel: Complex[Array, "B J #K #R N A"]
    """All users share it, unless it is a cascade."""
    from_panel: Complex[Array, "B J K R N"]
    """Ones, for a cascade. It has B since a RIS passes on each base station's polarisation."""
    behind: Bool[Array, "J K"] | None = None
    is_cascade: bool = struct.field(pytree_node=False, default=False)

    @staticmethod
    def of(channels: Channels | Cascade, behind: Any = None) -> "Legs":
        """From those of one base station, as users hold them."""
        given = jax.tree.map(jnp.asarray, channels)
        direct = (given.direct if given.mimo else given.direct[:, None])[None]
        if isinstance(given, Cascade):
            cascaded = given.cascaded if given.mimo else given.cascaded[:, :, None]
            return Legs.cascade(direct, cascaded[None], behind)
        onward = given.from_panel if given.mimo else given.from_panel[:, :, None]
        return Legs(direct, given.to_panel[None, :, None, None], onward[None], behind)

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
        return Channels(direct, self.to_panel[0, :, 0, 0], self.from_panel[0][:, :, antennas])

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

    def first_antennas(self) -> tuple[Array, Array, Array]:
        """[K, A], [J, #K, N, A] and [J, K, N]: what users measure in beam training."""
        return self.direct[0, :, 0], self.to_panel[0, :, :, 0], self.from_panel[0, :, :, 0]


def link_of(legs: Legs, feeds: Feeds) -> Link:
    """One base station's, as users hold it."""
    return Link(legs.channels, feeds._replace(behind=legs.behind))


def legs_of(link: Link) -> tuple[Legs, Feeds]:
    return Legs.of(link.channels, link.feeds.behind), link.feeds._replace(behind=None)
