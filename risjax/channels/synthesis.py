"""The channels of one base station, from the paths that a model has found.

In real units, waves spread from element to element. The paper's are plane, and have no carrier.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray

from risjax.channels.arrays import (
    PlanarArray,
    cosines,
    panel_array,
    pointing_phases,
    runs_rightwards,
    seen_from,
    station_array,
    user_array,
)
from risjax.channels.factored import reflected_waves
from risjax.channels.free_space import spherical_wave
from risjax.channels.legs import Legs
from risjax.channels.link import Feeds
from risjax.channels.paths import Hops, Paths, own_columns, scaled
from risjax.channels.plates import plate_waves
from risjax.channels.powers import Find
from risjax.channels.scatter import Scatter, Scattering, draw_scatter, following
from risjax.channels.sites import Sites
from risjax.channels.waves import plane_waves
from risjax.channels.weighing import weighed, with_panel_patterns
from risjax.compute.algebra import amplitude_of
from risjax.geometry.plane import unit
from risjax.geometry.sight import are_inside, live_stations
from risjax.radio.builds import PanelBuild, UserBuild
from risjax.radio.spectrum import Spectrum
from risjax.radio.terminals import common_panel, settable
from risjax.settings import Shape


class Drawn(NamedTuple):
    """The paths that a model finds, and the random ones, for the direct, feed and onward hops."""

    paths: Hops
    scatter: list[Scatter]


def drawn_paths(
    key: PRNGKeyArray, sites: Sites, number: Any, find: Find, scattering: Scattering
) -> Drawn:
    """At the carrier. What is padding or outside the room has none.

    The room's first base station sends. Its own `number` gives it its own fading.
    """
    direct, feed, onward = find(sites)
    transmits, inside = live_stations(sites.room)[:1], are_inside(sites.room, sites.users)
    paths = Hops(
        scaled(direct, transmits & inside),
        scaled(feed, transmits & sites.panels.mask),
        scaled(onward, inside[None]),
    )
    users = 1 if scattering.is_consistent else len(sites.users)
    scatter = draw_scatter(key, number, users, len(sites.panels.mask), scattering.paths)
    return Drawn(paths, following(scatter, sites) if scattering.is_consistent else scatter)


def synthesise(sites: Sites, drawn: Drawn, real_units: bool) -> tuple[Legs, Feeds]:
    (paths, scatter), panels = drawn, sites.panels
    rightwards = runs_rightwards(panels.facing) & (not real_units)
    station = station_array(sites.station, sites.spectrum)
    direct = _to_users(sites, real_units, station, paths.direct, scatter[0])
    routes = panels.facing, rightwards, paths.feed, paths.onward, *scatter[1:]
    through = partial(_through_panel, sites, real_units)
    to_panel, from_panel, arrival, bounced = sites.panel_builds.map(through, *routes)
    mask, is_ris = panels.mask, settable(sites.panel_builds, len(panels.mask))
    if not is_ris.all():
        direct, mask = direct + bounced.sum(axis=0), mask & is_ris
    legs = Legs(direct[None], to_panel[None, :, None, None], from_panel[None])
    pointing = pointing_phases(sites.station, paths.feed.leg[:, 0])
    return legs, Feeds(pointing, arrival, rightwards, mask)


def from_both_sides(sites: Sites, legs: Legs, real_units: bool) -> Legs:
    """From those `with_backs`. In real units a panel's columns count from its own right, so the
    back has them in reverse."""
    count = len(sites.panels.mask)
    onward = legs.from_panel[0]
    if real_units and count:
        grid = common_panel(sites.panel_builds, count).elements
        orders = np.arange(math.prod(grid)).reshape(grid)[None].repeat(2 * count, axis=0)
        for order, panel in zip(orders[count:], sites.each_panel, strict=True):
            columns = min(panel.elements[0], grid[0])
            order[:columns] = order[:columns][::-1]
        onward = jnp.take_along_axis(onward, orders.reshape(2 * count, 1, 1, -1), axis=-1)
    return Legs(legs.direct, legs.to_panel[:, :count], sites.by_side(onward)[None])


def padded(x: Array, axis: int, elements: Shape, grid: Shape) -> Array:
    """With zeros for the elements that a panel lacks of the `grid`, along one axis."""
    if elements == grid:
        return x
    x = jnp.moveaxis(x, axis, 0)
    missing = [(0, n - m) for n, m in zip(grid, elements, strict=True)]
    sheet = jnp.pad(x.reshape(*elements, *x.shape[1:]), missing + [(0, 0)] * (x.ndim - 1))
    return jnp.moveaxis(jax.lax.collapse(sheet, 0, 2), 0, axis)


def _to_users(
    sites: Sites, real_units: bool, start: PlanarArray, paths: Paths, scatter: Scatter
) -> Complex[Array, "K R S"]:
    def to_user(user: UserBuild, paths: Paths, scatter: Scatter) -> Array:
        end = user_array(user, sites.spectrum)
        return channel_matrix(sites.spectrum, start, end, paths, scatter, real_units)

    return sites.user_builds.map(to_user, paths, scatter)


def _through_panel(
    sites: Sites,
    real_units: bool,
    build: PanelBuild,
    facing: Array,
    rightwards: Array,
    feed: Paths,
    onward: Paths,
    *scatter: Scatter,
) -> tuple[Array, ...]:
    """On the common grid: a RIS's channels [N, A] and [K, R, N], and the feed's phases [N].

    Last is what a plate or a reflector adds to the direct channel [K, R, A], since nothing sets it.
    """
    spectrum, grid = sites.spectrum, common_panel(sites.panel_builds, len(sites.panels.mask))
    station = station_array(sites.station, spectrum)
    users = len(sites.users), sites.user.antennas
    antennas, elements = station.indices.shape[1], math.prod(grid.elements)
    nothing = partial(jnp.zeros, dtype=jnp.result_type(feed.leg, 1j))
    feed = own_columns(build, feed)
    if build.is_fixed:
        unset = nothing((elements, antennas)), nothing((*users, elements)), nothing(elements).real
        ends = sites.user_builds.map(lambda user, _: user_array(user, spectrum).offsets, onward)
        return *unset, off_a_plate(sites, build, facing, feed, onward, station.offsets, ends)

    panel = panel_array(build, spectrum, facing, rightwards)
    feed = scaled(feed, build.amplitude) if real_units else feed
    to_panel = channel_matrix(spectrum, station, panel, feed, scatter[0], real_units)
    from_panel = _to_users(sites, real_units, panel, onward, scatter[1])
    arrival = _arrival(spectrum, panel, feed.leg[0], real_units)
    pad = partial(padded, elements=build.elements, grid=grid.elements)
    return pad(to_panel, 0), pad(from_panel, 2), pad(arrival, 0), nothing((*users, antennas))


def off_a_plate(
    sites: Sites,
    build: PanelBuild,
    facing: Array,
    feed: Paths,
    onward: Paths,
    starts: Float[Array, "A 3"],
    ends: Float[Array, "K R 3"],
) -> Complex[Array, "K R A"]:
    """Along the straight lines, between antennas at these offsets from their arrays' centres."""
    feed, onward = with_panel_patterns(sites, build, facing, feed, onward)
    pairs = jnp.broadcast_arrays(
        (starts - feed.leg[:1])[None, None], (onward.leg[:, :1] + ends)[:, :, None]
    )
    sources, targets = (seen_from(build, facing, x.reshape(-1, 3)) for x in pairs)
    waves = plate_waves(build, sites.spectrum, sources, targets, feed.shade)
    gain = amplitude_of(jnp.add(sites.station.gain_dbi, sites.user.gain_dbi))
    return waves.reshape(pairs[0].shape[:3]) * (gain * feed.gain[0] * onward.gain[:, :1, None])


def channel_matrix(
    spectrum: Spectrum,
    start: PlanarArray,
    end: PlanarArray,
    paths: Paths,
    scatter: Scatter,
    real_units: bool,
) -> Complex[Array, "E S"]:
    """One link's channel from S elements to E."""

    def summed(gains: Array, departure: Array, arrival: Array) -> Array:
        wavelength = spectrum.wavelength
        return plane_waves(
            gains, start.phases(wavelength, departure), end.phases(wavelength, arrival)
        )

    paths = weighed(start, end, paths)
    random = random_gains(start, end, paths, scatter, real_units)
    if not real_units:
        departure = cosines(start.axes, jnp.concatenate([paths.departure, scatter.departure]))
        arrival = cosines(end.axes, jnp.concatenate([paths.arrival, scatter.arrival]))
        return summed(jnp.concatenate([paths.gain, random]), departure, arrival)
    diffuse = None
    if len(random):
        diffuse = summed(random, scatter.departure[:, :2], scatter.arrival[:, :2])
    return reflected_waves(spectrum, start, end, paths, diffuse)


def random_gains(
    start: PlanarArray, end: PlanarArray, paths: Paths, scatter: Scatter, real_units: bool
) -> Complex[Array, " Q"]:
    """With the patterns of both ends. In real units, directions are in each array's own frame."""
    gains = paths.scattered * scatter.gain
    for array, directions in ((start, scatter.departure), (end, scatter.arrival)):
        if array.aperture:
            gains *= array.pattern(cosines(array.frame.T, directions) if real_units else directions)
    return gains


def _arrival(
    spectrum: Spectrum, panel: PlanarArray, leg: Float[Array, " 3"], real_units: bool
) -> Array:
    """[N] the phase of the base station's wave at each element, relative to the first."""
    if not real_units:
        return panel.phases(spectrum.wavelength, cosines(panel.axes, unit(-leg)))
    phases = spherical_wave(spectrum, leg, jnp.zeros_like(leg[None]), panel.offsets)[1][:, 0]
    return phases - phases[0]
