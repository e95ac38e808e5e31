"""The ends of the links of one base station: where each is, and how it is built."""

from typing import Any

import jax
import jax.numpy as jnp
from flax import struct
from jaxtyping import Array, Bool, Float

from risjax.channels.arrays import seen_from
from risjax.compute.batching import concatenated, pick
from risjax.compute.cpu import Tree
from risjax.geometry.room import Panels, Room, no_panels
from risjax.radio.builds import PanelBuild, StationBuild, UserBuild
from risjax.radio.spectrum import Spectrum
from risjax.radio.terminals import Terminals, settable
from risjax.settings import Settings

_ANY_PANEL = PanelBuild.of(vars(Settings()) | {"panel_aperture": None}, {})
_ANY_USER = UserBuild.of(vars(Settings()) | {"user_aperture": None}, {})
_HAIR = 0.005  # metres


class Sites(struct.PyTreeNode):
    room: Any
    origin: Float[Array, " 3"]
    """The base station's position."""
    panels: Panels
    users: Float[Array, "K 3"]
    station: StationBuild
    panel_builds: Terminals[PanelBuild]
    user_builds: Terminals[UserBuild]
    spectrum: Spectrum
    two_sided: bool = struct.field(pytree_node=False, default=False)
    """Whether a RIS also serves the users behind it."""
    ris_to_ris: bool = struct.field(pytree_node=False, default=False)
    shift: Float[Array, "K 3"] | None = None
    """How far the users have moved from those places, in metres."""

    @property
    def user(self) -> UserBuild:
        """The usual one. All have its array and its gain."""
        return self.user_builds.usual

    @property
    def each_panel(self) -> list[PanelBuild]:
        return self.panel_builds.first(len(self.panels.mask))

    @property
    def behind(self) -> Bool[Array, "J K"]:
        def of_panel(build: PanelBuild, panel: Panels) -> Array:
            return seen_from(build, panel.facing, self.users - panel.position[None]).ahead < 0

        return self.panel_builds.map(of_panel, self.panels)

    def without_panels(self) -> "Sites":
        """For the direct links alone, which so share their program among all designs of a floor."""
        flags = {"two_sided": False, "ris_to_ris": False}
        return self.replace(panels=no_panels(), panel_builds=Terminals(_ANY_PANEL), **flags)

    def with_backs(self) -> "Sites":
        """With J more panels, which are the backs of the first J. A plate's does nothing."""
        position, facing, mask = self.panels
        backs = Panels(position, -facing, mask & settable(self.panel_builds, len(mask)))
        builds = self.panel_builds
        if builds.own or builds.usual.downtilt_deg is not None:
            builds = builds._replace(own=(*self.each_panel, *(x.back for x in self.each_panel)))
        both = concatenated(self.panels, backs)
        return self.replace(panels=both, panel_builds=builds, two_sided=False)

    def panels_as_users(self) -> "Sites":
        """With a bare antenna a hair in front of each panel, which has its polarisation."""
        bare = tuple(_ANY_USER.replace(polarization=x.polarization) for x in self.each_panel)
        eyes = self.panels.position + _HAIR * jnp.pad(self.panels.facing, ((0, 0), (0, 1)))
        return self.replace(users=eyes, user_builds=Terminals(_ANY_USER, bare), shift=None)

    def by_side(self, onward: Tree) -> Tree:
        """[J, K, ...] each user's from its own side, of the [2J, K, ...] that `with_backs` gave."""
        behind = self.behind

        def chosen(both: Array) -> Array:
            front, back = jnp.split(both, 2)
            return jnp.where(jnp.expand_dims(behind, range(2, both.ndim)), back, front)

        return jax.tree.map(chosen, onward)

    def fronts(self, feeds: Tree) -> Tree:
        """[J, ...] of the same [2J, ...]: a surface is fed from the front alone."""
        return pick(feeds, slice(len(self.panels.mask)))


def without_ris(
    room: Room,
    origin: Array,
    users: Array,
    station: StationBuild,
    user: UserBuild,
    spectrum: Spectrum,
) -> Sites:
    builds = station, Terminals(_ANY_PANEL), Terminals(user)
    return Sites(room, origin, no_panels(), users, *builds, spectrum)
