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
from risjax.channels.legs import Legs
from risjax.channels.link import Feeds
from risjax.channels.paths import Hops, Paths
from risjax.channels.polarizations import matched, port_of_user
from risjax.channels.propagation import Propagation
from risjax.channels.scatter import Scattering
from risjax.channels.sites import Sites
from risjax.channels.synthesis import padded
from risjax.channels.waves import plane_waves
from risjax.compute.algebra import amplitude_of, safe_sqrt
from risjax.compute.cpu import materialized
from risjax.compute.draws import complex_normal
from risjax.radio.builds import PanelBuild, UserBuild
from risjax.radio.spectrum import Spectrum
from risjax.radio.terminals import common_panel


class Open(struct.PyTreeNode):
    """What stands for a room: its base stations, and no wall."""

    stations: Float[Array, "B 3"]
    station_mask: Bool[Array, " B"]

    @staticmethod
    def of(scenario: Any) -> "Open":
        return Open(jnp.asarray(scenario.base_station)[None], jnp.ones(1, bool))


class Rician(Propagation):
    """The patterns and the polarisations weigh the line of sight. The scattered part comes from
    all round in any polarisation, and so gets each pattern's mean power."""

    laws: Any
    """(a, b) of the direct, the feed and the onward links, or `None` for one that is blocked."""
    factors: Float[Array, " 3"]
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
        flat = jnp.split(complex_normal(key, (int(ends[-1]),)), ends[:-1])
        draws = [*map(jnp.reshape, flat, shapes)]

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

        direct = to_users(0, station, draws[0], lines.direct)
        routes = panels.facing, lines.feed, lines.onward, *draws[1:]
        to_panel, onward, arrival = sites.panel_builds.map(through, *routes)
        if self.has_backs and not sites.two_sided:
            onward *= ~sites.behind[..., None, None]
        pointing = pointing_phases(sites.station, lines.feed.leg[:, 0])
        legs = Legs(direct[None], to_panel[None, :, None, None], onward[None])
        return legs, Feeds(pointing, arrival, ~panels.mask, panels.mask)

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
        law, factor = self.laws[hop], self.factors[hop]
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


def _weight(start: PlanarArray, end: PlanarArray, line: Paths) -> Array:
    """[1] of the line of sight. A panel that a user is behind has the same elements on its back."""
    departure = line.departure
    if start.normal is not None and start.aperture:
        ahead = cosines(start.normal[None], departure)
        departure += (jnp.abs(ahead) - ahead) * start.normal[None]
    return line.gain * start.pattern(departure) * end.pattern(line.arrival)
