"""Path-loss laws and Rician fading in open space, which is the propagation of a scenario."""

import math
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from risjax.channels.arrays import (
    PlanarArray,
    cosines,
    panel_array,
    pointing_phases,
    station_array,
    user_array,
)
from risjax.channels.between import BETWEEN, between_panels, has_pairs
from risjax.channels.legs import Legs
from risjax.channels.link import Feeds
from risjax.channels.motion import jakes, turned
from risjax.channels.paths import Hops, Paths
from risjax.channels.polarizations import matched, port_of_user
from risjax.channels.propagation import Propagation
from risjax.channels.scatter import Scattering, station_key
from risjax.channels.sites import Sites
from risjax.channels.synthesis import padded
from risjax.channels.waves import plane_waves
from risjax.compute.algebra import amplitude_of, safe_sqrt
from risjax.compute.cpu import materialized
from risjax.compute.draws import complex_normal
from risjax.geometry.plane import length
from risjax.radio.builds import PanelBuild, UserBuild
from risjax.radio.spectrum import Spectrum
from risjax.radio.terminals import common_panel

_FRESH = 2**30 + 5  # folded into a drop's key


class Open(struct.PyTreeNode):
    """What stands for a room: its base stations, and no wall."""

    stations: Float[Array, "B 3"]
    station_mask: Bool[Array, " B"]

    @staticmethod
    def of(scenario: Any) -> "Open":
        stations = jnp.asarray(scenario.base_station).reshape(-1, 3)
        return Open(stations, jnp.ones(len(stations), bool))


class Rician(Propagation):
    """The patterns and the polarisations weigh the line of sight. The scattered part comes from
    all round in any polarisation, and so gets each pattern's mean power."""

    laws: Any
    """(a, b) of the direct, feed, onward and RIS–RIS links, or `None` for one that is blocked."""
    factors: Float[Array, " 3"]
    """The last kind of link has that of the feeds."""
    usual_gain_dbi: Any
    """What a base station's gain is over this stands for its own power."""
    has_backs: bool = struct.field(pytree_node=False)
    """Whether users can be behind a panel."""

    real_units: ClassVar[bool] = False

    def find(self, sites: Sites, *, powers: bool = False, straight: bool = False) -> Hops:
        def lines(legs: Array) -> Paths:
            return Paths(legs[..., None, :], jnp.ones_like(legs[..., :1]), 0 * legs[..., 0])

        origin, panels, users = sites.origin[None], sites.panels.position, sites.users
        hops = Hops(*map(lines, (users - origin, panels - origin, users[None] - panels[:, None])))
        stated = [sites.station.slant_deg, *(panel.polarization for panel in sites.each_panel)]
        stated += [user.slant_deg for user in sites.user_builds.first(len(users))]
        return hops if all(x is None for x in stated) else matched(hops, sites, port_of_user)

    @property
    def _has_powers(self) -> bool:
        return True

    def scattering(self) -> Scattering:
        return Scattering(paths=1)  # which stands for all

    def link(self, key: PRNGKeyArray, sites: Sites, number: Any) -> tuple[Legs, Feeds]:
        """The direct links are drawn first, so that they do not depend on the panels."""
        spectrum, panels, lines = sites.spectrum, sites.panels, self.find(sites)
        station, count = station_array(sites.station, spectrum), len(panels.mask)
        grid = common_panel(sites.panel_builds, count).elements
        antennas, elements = station.indices.shape[1], math.prod(grid)
        rows = len(sites.users), sites.user.antennas
        shapes = (*rows, antennas), (count, elements, antennas), (count, *rows, elements)
        ends = np.cumsum([*map(math.prod, shapes)])

        def drawn(key: PRNGKeyArray) -> list[Array]:
            shared, own_key = complex_normal(key, (int(ends[-1]),)), station_key(key, number)
            own = shared if own_key is key else complex_normal(own_key, shared.shape)
            flat = *jnp.split(own[: ends[1]], ends[:1]), shared[ends[1] :]
            return [*map(jnp.reshape, flat, shapes)]

        draws = drawn(key)
        if sites.shift is not None:
            draws = _aged(sites, draws, drawn(jax.random.fold_in(key, _FRESH)))

        def to_users(hop: int, start: PlanarArray, draws: Array, lines: Paths) -> Array:
            def to_user(user: UserBuild, draws: Array, line: Paths) -> Array:
                return self._fading(hop, spectrum, start, user_array(user, spectrum), line, draws)

            return sites.user_builds.map(to_user, draws, lines)

        def through(
            build: PanelBuild, facing: Array, feed: Paths, onward: Paths, *draws: Array
        ) -> Any:
            panel, own = panel_array(build, spectrum, facing), math.prod(build.elements)
            pad = partial(padded, elements=build.elements, grid=grid)
            return (
                pad(self._fading(1, spectrum, station, panel, feed, draws[0][:own]), 0),
                pad(to_users(2, panel, draws[1][..., :own], onward), 2),
                pad(panel.phases(spectrum.wavelength, cosines(panel.axes, feed.arrival[0])), 0),
            )

        direct = to_users(0, station, draws[0], turned(lines.direct, sites))
        routes = panels.facing, lines.feed, turned(lines.onward, sites), *draws[1:]
        to_panel, onward, arrival = sites.panel_builds.map(through, *routes)
        if self.has_backs:
            to_panel *= ~sites.replace(users=sites.origin[None]).behind[..., None]
        if self.has_backs and not sites.two_sided:
            onward *= ~sites.behind[..., None, None]
        power = amplitude_of(sites.station.gain_dbi - self.usual_gain_dbi)
        pointing = pointing_phases(sites.station, lines.feed.leg[:, 0])
        legs = Legs(power * direct[None], power * to_panel[None, :, None, None], onward[None])
        if has_pairs(sites):
            legs = legs.replace(between=self._between(jax.random.fold_in(key, BETWEEN), sites))
        return legs, Feeds(pointing, arrival, ~panels.mask, panels.mask)

    def _between(self, key: PRNGKeyArray, sites: Sites) -> Array:
        def channel(start: PlanarArray, end: PlanarArray, line: Paths, key: Any) -> Array:
            draws = complex_normal(key, (end.indices.shape[1], start.indices.shape[1]))
            found = self._fading(3, sites.spectrum, start, end, line, draws)
            ahead = cosines(start.frame[2:], line.departure), cosines(end.frame[2:], line.arrival)
            return found * (jnp.minimum(*ahead) > 0) if self.has_backs else found

        mask, lines = sites.panels.mask, self.find(sites.panels_as_users()).onward
        keys = jax.random.split(key, (len(mask), len(mask)))
        return between_panels(sites, ~mask, lines, keys, channel, real_units=False)

    @materialized
    def _fading(
        self,
        hop: int,
        spectrum: Spectrum,
        start: PlanarArray,
        end: PlanarArray,
        line: Paths,
        scattered: Array,
    ) -> Complex[Array, "E S"]:
        """One link. Its law holds from 1 m on."""
        law, factor = self.laws[hop], self.factors[(0, 1, 2, 1)[hop]]
        if law is None:
            return 0 * scattered
        ends = (start, line.departure), (end, line.arrival)
        phases = [
            array.phases(spectrum.wavelength, cosines(array.axes, aim)) for array, aim in ends
        ]
        wave = plane_waves(_weight(start, end, line), *phases)
        for array in (start, end):
            if array.aperture:
                scattered *= safe_sqrt(jnp.mean(array.all_round() ** 2))
        loss_db = law[0] + law[1] * jnp.log(jnp.maximum(line.length[0], 1)) / math.log(10)
        both = safe_sqrt(factor) * wave + scattered
        return amplitude_of(-loss_db) * both * jax.lax.rsqrt(1 + factor)


def _aged(sites: Sites, old: list[Array], fresh: list[Array]) -> list[Array]:
    """The scattered parts of the three links, of which the two to the users fade as Jakes's do."""
    assert sites.shift is not None
    kept = jakes(2 * jnp.pi * length(sites.shift) / sites.spectrum.wavelength)[:, None, None]
    new = safe_sqrt(jnp.maximum(1 - kept**2, 0))
    return [kept * old[0] + new * fresh[0], old[1], kept[None] * old[2] + new[None] * fresh[2]]


def _weight(start: PlanarArray, end: PlanarArray, line: Paths) -> Array:
    """[1] of the line of sight. A panel that a user is behind has the same elements on its back."""
    departure = line.departure
    if start.normal is not None and start.aperture:
        ahead = cosines(start.normal[None], departure)
        departure += (jnp.abs(ahead) - ahead) * start.normal[None]
    return line.gain * start.pattern(departure) * end.pattern(line.arrival)
