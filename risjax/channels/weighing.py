"""Paths with the patterns of the antennas and RIS elements at their two ends."""

import jax.numpy as jnp
from jaxtyping import Array

from risjax.channels.arrays import PlanarArray, panel_array, station_array, user_array
from risjax.channels.each import over_panels, over_users
from risjax.channels.paths import Hops, Paths
from risjax.channels.radio import Radio
from risjax.geometry.room import Panels


def weighed(start: PlanarArray, end: PlanarArray, paths: Paths) -> Paths:
    """One link's paths with the patterns of both ends, as seen from the arrays' centres."""
    if start.aperture is None and end.aperture is None:
        return paths
    patterns = jnp.multiply(start.pattern(paths.departure), end.pattern(paths.arrival))
    return paths.replace(gain=paths.gain * patterns)


def with_patterns(radio: Radio, panels: Panels, hops: Hops) -> Hops:
    """All links `weighed`, for those who add the paths' powers and form no channel."""
    direct = _weighed_to_users(radio, station_array(radio), hops.direct)
    return Hops(direct, *over_panels(with_panel_patterns, radio, panels.facing, *hops[1:]))


def with_panel_patterns(
    radio: Radio, facing: Array, feed: Paths, onward: Paths
) -> tuple[Paths, Paths]:
    panel = panel_array(radio, facing, False)
    feed = weighed(station_array(radio), panel, feed)
    return feed, _weighed_to_users(radio, panel, onward)


def _weighed_to_users(radio: Radio, start: PlanarArray, paths: Paths) -> Paths:
    return over_users(lambda own, one: weighed(start, user_array(own), one), radio, paths)
