"""A quick estimate of the expected sum rate of `scan`, for comparing places for panels.

It forms no channel. Each route has the gain of its line of sight with ideal beams, or of its
strongest scattered path if that is blocked; Algorithm 3 assigns the routes; and zero-forcing
charges for panels that the base station sees in nearly one direction.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from risjax.beamforming.assignment import assign_routes
from risjax.beamforming.signal_model import shannon_rate
from risjax.budget.powers import (
    antenna_gain_db,
    reflected,
    reflected_snr_db,
    steering_losses_db,
)
from risjax.budget.ris_gain import Feed, Light, gathered, sampled_light
from risjax.channels.array_response import steering
from risjax.channels.arrays import antenna_indices, cosines, station_frame
from risjax.channels.paths import Hops, Paths
from risjax.channels.powers import added
from risjax.channels.propagation import Propagation
from risjax.channels.sites import Sites
from risjax.channels.system import System
from risjax.channels.weighing import with_patterns
from risjax.compute.algebra import from_db, matmul, phasor, power
from risjax.compute.cpu import materialized
from risjax.geometry.room import Panels, Room, no_panels
from risjax.radio.builds import PanelBuild, StationBuild
from risjax.radio.surfaces import Surface, surface_kinds

DESIGN_SNR_DB = 10.0  # for which panels are placed, unless told otherwise


class Drops(NamedTuple):
    """What all placements are compared on."""

    room: Room
    system: System
    snr_db: ArrayLike
    users: Float[Array, "D K 3"]
    station: int = 0

    def sites(self, panels: Panels) -> Sites:
        """Any surface is taken for a passive one, which serves its front."""
        build, origin = self.system.stations.at(self.station), self.room.stations[self.station]
        sites = self.system.sites(self.room, panels, self.users.reshape(-1, 3), build, origin)
        return sites.replace(two_sided=False)


class RouteGains(NamedTuple):
    """What some panels offer the users of every drop."""

    panels: Panels  # absent where the base station does not light them
    snr: Float[Array, "J D K"]  # of a user served alone, with P/K
    aim: Float[Array, "J 2"]  # their cosines at the base station's array


def direct_snr(drops: Drops) -> Float[Array, "D K"]:
    sites = drops.sites(no_panels())
    paths = _paths(drops.system.propagation, sites, straight=False).direct
    if not drops.system.propagation.real_units:
        return _snr(drops, sites.station.size * added(paths) ** 2)
    boost = from_db(antenna_gain_db(sites.station, sites.user))
    return _snr(drops, boost * added(paths, sites.spectrum) ** 2)


@materialized
def route_gains(drops: Drops, panels: Panels) -> RouteGains:
    """Gradients reach the panels' positions. A panel is aimed along straight lines."""
    sites = drops.sites(panels)
    _, feed, onward = _paths(drops.system.propagation, sites, straight=True)
    beamed = partial(_beamed_gain, drops.system, sites)
    gain = sites.panel_builds.map(beamed, panels.facing, feed, onward)
    aim = cosines(station_frame(sites.station)[:2], feed.departure[:, 0])
    return RouteGains(panels._replace(mask=feed.gain.any(axis=1)), _snr(drops, gain), aim)


def _beamed_gain(
    system: System, sites: Sites, build: PanelBuild, facing: Array, feed: Paths, onward: Paths
) -> Array:
    """The power gain through one panel to each user, with the beams of both arrays."""
    ris = system.ris.replace(surface=Surface()) if surface_kinds(system.ris.surface) else system.ris
    loss_db = steering_losses_db(ris, build)[0]
    if system.propagation.real_units:
        boost = from_db(reflected_snr_db(sites, build, 0.0, loss_db) - sites.spectrum.snr_db)
        return boost * reflected(sites, build, _coarse_light, facing, feed, onward) ** 2
    boost = from_db(0.0 if ris.surface._is_ideal() else -loss_db)
    boost *= sites.station.size * math.prod(build.elements) ** 2.0
    return boost * (added(feed) * added(onward)) ** 2


def estimated_rate(drops: Drops, direct: Float[Array, "D K"], hung: RouteGains) -> Float[Array, ""]:
    """The mean sum rate over the drops, in bit/s/Hz."""
    snr = jnp.concatenate([direct[None], hung.snr])
    routes = jax.vmap(assign_routes, 1)(jax.lax.stop_gradient(snr))
    uses = routes[None] == jnp.arange(len(snr))[:, None, None]
    station = drops.system.stations.at(drops.station)
    losses = _log_kept_by_zero_forcing(station, hung.aim, direct.shape[1])
    kept = jnp.exp(matmul(losses, uses[1:].sum(axis=-1, dtype=losses.dtype)))
    served = uses[0] * direct + jnp.sum(uses[1:] * hung.snr * kept[..., None], axis=0)
    return shannon_rate(served).sum(axis=-1).mean()


def _paths(model: Propagation, sites: Sites, *, straight: bool) -> Hops:
    direct, feed, onward = with_patterns(sites, model.find(sites, straight=straight))
    count = model.scattering().paths
    return Hops(_or_scattered(direct, count), feed, _or_scattered(onward, count))


def _or_scattered(paths: Paths, count: int) -> Paths:
    """A link with no path gets the mean power of the strongest of its Q Rayleigh paths."""
    share = sum(1 / (n * count) for n in range(1, count + 1))
    strongest = paths.scattered * math.sqrt(share) * ~paths.gain.any(axis=-1)
    return paths.replace(gain=paths.gain.at[..., 0].add(strongest.astype(paths.gain.dtype)))


def _coarse_light(feed: Feed) -> Light:
    samples = min(2 * max(feed.station.elements), max(feed.panel.elements), 32)
    return gathered(feed, sampled_light(feed, samples), 2)


@materialized
def _log_kept_by_zero_forcing(
    station: StationBuild, aims: Float[Array, "J 2"], users: int
) -> Array:
    """[J, J] the logarithm of the factor on one panel's gain while another is in use too.

    If each beam leaks a share p of its power onto the other panel, it is |1 - p·e^{jφ}|²/(1 + p),
    with φ the phase between the two sub-arrays. That is exact for two users; for more, cos φ is
    averaged over the pairs of sub-arrays.
    """
    size, indices = station.size, antenna_indices(station)

    def array_factor(indices: Any) -> Array:
        phases = steering(indices, station.spacing, aims[:, None] - aims[None])
        return power(phasor(phases).mean(axis=-1))

    leak = array_factor(indices[:, :size])
    cosine = (users * array_factor(indices[:, : users * size : size]) - 1) / max(users - 1, 1)
    kept = jnp.maximum((1 + leak**2 - 2 * leak * cosine) / (1 + leak), 1e-6)
    return jnp.log(jnp.where(jnp.eye(len(aims), dtype=bool), 1, kept))


def _snr(drops: Drops, gain: Array) -> Array:
    shape = drops.users.shape[:2]
    return gain.reshape(*gain.shape[:-1], *shape) * (from_db(drops.snr_db) / shape[1])
