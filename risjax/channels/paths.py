"""Paths: what a channel model gives, and all that channels, budgets and placement know of it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from flax import struct
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Complex, Float, Inexact

from risjax.channels.arrays import seen_from
from risjax.channels.sites import Sites
from risjax.checks.arrays import conform
from risjax.compute.batching import pick
from risjax.compute.cpu import materialized
from risjax.geometry.plane import length, unit
from risjax.geometry.room import Panels, Room
from risjax.geometry.sight import fed_from, is_clear, panels_see_in_batches, viewpoints
from risjax.radio.builds import PanelBuild
from risjax.radio.terminals import Terminals


class Paths(struct.PyTreeNode):
    """The P propagation paths of a link. The first is the straight line, blocked or not.

    Attributes:
        leg: [P, 3] the vector in metres from the start to the end, or to its mirror image.
        gain: [P] the complex amplitude of each path, and zero where there is none. It holds the
            antennas' polarisations. Their patterns come on top, and in real units so do the
            free-space loss and the phase of the path's length.
        scattered: The root of the mean power of all random paths together, in the same units.
        mirror: [P, 3, 3] takes a direction at the end to that at its image. It is `None` if no path
            reflects.
        shade: [X] a factor on the straight line to a RIS for each column of its elements, from
            right to left, or `None`.
        ports: [P, 2] how `gain` divides between the two polarisations of a user who receives both,
            in a budget, or `None`.
    """

    leg: Float[Array, "*links P 3"]
    gain: Inexact[Array, "*links P"]
    scattered: Float[Array, "*links"]
    mirror: Float[Array, "*links P 3 3"] | None = None
    shade: Complex[Array, "*links X"] | None = None
    ports: Complex[Array, "*links P 2"] | None = None

    @property
    def length(self) -> Float[Array, "*links P"]:
        """[P] the length of each path in metres."""
        return length(self.leg)

    @property
    def departure(self) -> Float[Array, "*links P 3"]:
        """[P, 3] the unit vector along which each path leaves the start."""
        return unit(self.leg)

    @property
    def arrival(self) -> Float[Array, "*links P 3"]:
        """[P, 3] the unit vector from the end towards where each path comes from."""
        back = -self.departure
        return back if self.mirror is None else jnp.sum(self.mirror * back[..., None], axis=-2)

    def plus(
        self, *, departure: ArrayLike, arrival: ArrayLike, length: ArrayLike, gain: ArrayLike
    ) -> "Paths":
        """Add a path.

        Args:
            departure: [3] the direction in which it leaves the start, of any length.
            arrival: [3] the direction from the end towards where it comes from.
            length: Its length in metres.
            gain: Its complex amplitude, as in `gain`.

        Returns:
            The P + 1 `Paths`.
        """
        leaves, comes = (
            unit(jnp.asarray(conform(name, vector, Float[Array, "3"])))
            for name, vector in (("departure", departure), ("arrival", arrival))
        )
        normal, eye = unit(leaves + comes), jnp.eye(3)  # of the one mirror that would turn it so
        mirrors = jnp.tile(eye, (len(self.leg), 1, 1)) if self.mirror is None else self.mirror
        return self.replace(
            leg=jnp.vstack([self.leg, leaves * conform("length", length, Float[Array, ""])]),
            gain=jnp.append(self.gain, gain),
            mirror=jnp.vstack([mirrors, (eye - 2 * jnp.outer(normal, normal))[None]]),
            ports=None if self.ports is None else jnp.vstack([self.ports, jnp.eye(1, 2)]),
        )


def scaled(paths: Paths, factor: Array) -> Paths:
    """All paths of each link, the random ones too, times its factor or mask [*links]."""
    return paths.replace(gain=paths.gain * factor[..., None], scattered=paths.scattered * factor)


def only(paths: Paths, number: Any) -> Paths:
    """One link with one of its paths alone, and no shade."""
    leg, gain, mirror = pick((paths.leg, paths.gain, paths.mirror), jnp.asarray(number)[None])
    return Paths(leg, gain, paths.scattered, mirror)


def own_columns(panel: PanelBuild, feed: Paths) -> Paths:
    """One panel's feed, without the shade that pads it to the widest panel."""
    return feed if feed.shade is None else feed.replace(shade=feed.shade[: panel.elements[0]])


class Hops(NamedTuple):
    direct: Paths
    """[K] from the base station to each user."""
    feed: Paths
    """[J] from the base station to each panel."""
    onward: Paths
    """[J, K] from each panel to each user."""


def lines_of_sight(sites: Sites) -> Hops:
    """The straight line of each link, with a gain of one if it is clear, and no scattering."""
    room, panels, users, station = sites.room, sites.panels, sites.users, sites.origin[None]
    if is_any_tilted(sites.each_panel):
        seen = _seen_if_tilted(room, panels, sites.panel_builds, users)
    else:
        seen = panels_see_in_batches(room, panels, users)
    fed = are_fed(room, panels, sites.panel_builds, station)
    direct, feed = (
        pick(_straight(station, ends, clear), 0)
        for ends, clear in ((users, _sees(room, station, users)), (panels.position, fed.T))
    )
    return Hops(direct, feed, _straight(panels.position, users, seen))


def are_fed(
    room: Room, panels: Panels, builds: Terminals[PanelBuild], stations: Float[Array, "B 3"]
) -> Bool[Array, "J B"]:
    if is_any_tilted(builds.first(len(panels.mask))):
        return _seen_if_tilted(room, panels, builds, stations)
    return fed_from(room, panels, stations)


def is_any_tilted(panels: Sequence[PanelBuild]) -> bool:
    return any(panel.downtilt_deg is not None for panel in panels)


def in_front(
    panels: Panels, builds: Terminals[PanelBuild], points: Float[Array, "P 3"]
) -> Bool[Array, "J P"]:
    """Of each panel that exists."""

    def of_panel(build: PanelBuild, panel: Panels) -> Array:
        ahead = seen_from(build, panel.facing, points - panel.position[None]).ahead
        return panel.mask & (ahead > 0)

    return builds.map(of_panel, panels)


def _seen_if_tilted(
    room: Room, panels: Panels, builds: Terminals[PanelBuild], points: Array
) -> Bool[Array, "J P"]:
    """A tilted panel may see what is behind it in the plan."""
    return _sees(room, viewpoints(room, panels), points) & in_front(panels, builds, points)


def _sees(room: Room, starts: Array, ends: Array) -> Bool[Array, "S E"]:
    return jax.vmap(jax.vmap(is_clear, (None, None, 0)), (None, 0, None))(room, starts, ends)


def _straight(starts: Float[Array, "S 3"], ends: Float[Array, "E 3"], clear: Array) -> Paths:
    leg, clear = _lines(starts, ends, clear)
    return Paths(leg, clear.astype(leg.dtype), jnp.zeros_like(leg[..., 0, 0]))


@materialized
def _lines(starts: Array, ends: Array, clear: Array) -> tuple[Array, Array]:
    return (ends[None] - starts[:, None])[:, :, None], clear[..., None]
