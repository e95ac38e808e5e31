"""The two built-in models of a line of sight with random scattering.

A model's fields are the settings of `Radio` that it uses.
"""

from typing import Any, ClassVar

import jax.numpy as jnp
from flax import struct

from risjax.channels.floors.ground import Floor, Ground
from risjax.channels.floors.sight import Sight
from risjax.channels.paths import Hops, Paths, in_front, lines_of_sight, scaled
from risjax.channels.polarizations import matched, of_user, port_of_user, stated_user
from risjax.channels.propagation import Propagation
from risjax.channels.scatter import Scattering
from risjax.channels.sites import Sites
from risjax.compute.algebra import amplitude_of, from_db, safe_divisor


class Paper(Propagation):
    """The paper's Saleh-Valenzuela channels (equations 5 to 7).

    A line of sight has the gain d^(-γ/2). Blocked or not, a link scatters the power σ_L².
    """

    path_loss_exponent: Any
    nlos_power_db: Any
    nlos_paths: int = struct.field(pytree_node=False)

    real_units: ClassVar[bool] = False

    def find(self, sites: Sites, *, powers: bool = False, straight: bool = False) -> Hops:
        def weighed(lines: Paths) -> Paths:
            gain = jnp.exp(self.path_loss_exponent / -2 * jnp.log(safe_divisor(lines.length)))
            scattered = jnp.full_like(lines.scattered, jnp.sqrt(from_db(self.nlos_power_db)))
            return lines.replace(gain=gain * lines.gain, scattered=scattered)

        return matched(Hops(*map(weighed, lines_of_sight(sites))), sites, stated_user)

    def scattering(self) -> Scattering:
        return Scattering(self.nlos_paths)


class Physical(Propagation):
    """In real units. Scattered paths lie `rician_db` under free space, and lower if blocked."""

    rician_db: Any
    blockage_loss_db: Any
    nlos_paths: int = struct.field(pytree_node=False)
    spatial_consistency: bool = struct.field(pytree_node=False)

    def find(self, sites: Sites, *, powers: bool = False, straight: bool = False) -> Hops:
        def scattering(lines: Paths) -> Paths:
            blockage_db = jnp.where(lines.gain[..., 0] > 0, 0, self.blockage_loss_db)
            return lines.replace(scattered=amplitude_of(-blockage_db - self.rician_db))

        direct, feed, onward = map(scattering, lines_of_sight(sites))
        feed = scaled(feed, in_front(sites.panels, sites.panel_builds, sites.origin[None])[:, 0])
        return matched(Hops(direct, feed, onward), sites, of_user if powers else port_of_user)

    def scattering(self) -> Scattering:
        return Scattering(self.nlos_paths, self.spatial_consistency)

    def floor(self, ground: Ground) -> Floor:
        return Sight(ground)
