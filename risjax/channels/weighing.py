"""Paths with the patterns of the antennas and RIS elements at their two ends."""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from risjax.channels.arrays import PlanarArray, panel_array, station_array, user_array
from risjax.channels.paths import Hops, Paths
from risjax.channels.sites import Sites
from risjax.geometry.plane import unit
from risjax.radio.builds import PanelBuild, UserBuild
from risjax.tracing.polarization import Ends, Heading, match


def weighed(start: PlanarArray, end: PlanarArray, paths: Paths) -> Paths:
    """One link's paths with the patterns of both ends, as seen from the arrays' centres."""
    if start.aperture is None and end.aperture is None:
        return paths
    patterns = jnp.multiply(start.pattern(paths.departure), end.pattern(paths.arrival))
    return paths.replace(gain=paths.gain * patterns)


def with_patterns(sites: Sites, hops: Hops) -> Hops:
    """All links `weighed`, for those who add the paths' powers and form no channel."""
    direct = with_user_patterns(sites, station_array(sites.station, sites.spectrum), hops.direct)
    through = partial(with_panel_patterns, sites)
    return Hops(direct, *sites.panel_builds.map(through, sites.panels.facing, *hops[1:]))


def with_panel_patterns(
    sites: Sites, build: PanelBuild, facing: Array, feed: Paths, onward: Paths
) -> tuple[Paths, Paths]:
    panel = panel_array(build, sites.spectrum, facing)
    feed = weighed(station_array(sites.station, sites.spectrum), panel, feed)
    return feed, with_user_patterns(sites, panel, onward)


def with_user_patterns(sites: Sites, start: PlanarArray, paths: Paths) -> Paths:
    def to_user(user: UserBuild, paths: Paths) -> Paths:
        return weighed(start, user_array(user, sites.spectrum), paths)

    return sites.user_builds.map(to_user, paths)


def along_lines(
    ends: tuple[PlanarArray, PlanarArray], both: Ends, legs: Float[Array, "... 3"]
) -> Any:
    """The amplitude that two ends' patterns and polarisations leave of straight lines."""
    (start, end), gain = ends, match(*both, Heading.of(legs))
    return abs(gain * start.pattern(unit(legs)) * end.pattern(-unit(legs)))
