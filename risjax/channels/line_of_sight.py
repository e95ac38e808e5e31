"""The two built-in models of a line of sight with random scattering."""

import jax.numpy as jnp
from jaxtyping import Array

from risjax.channels.free_space import amplitude_of
from risjax.channels.paths import Hops, Paths, in_front, lines_of_sight, scaled
from risjax.channels.polarizations import Polarizations, matched
from risjax.channels.propagation import Propagation
from risjax.channels.radio import LINK_BUDGET, Radio
from risjax.compute.algebra import from_db, safe_divisor
from risjax.geometry.room import Panels, Room


class Paper(Propagation):
    """The paper's Saleh-Valenzuela channels (equations 5 to 7).

    A line of sight has the gain d^(-γ/2). Blocked or not, a link scatters the power σ_L².
    """

    _real_units, _traces = False, False
    _settings = "path_loss_exponent", "nlos_power_db", "nlos_paths"

    def _find(
        self,
        room: Room,
        stations: Array,
        panels: Panels,
        users: Array,
        radio: Radio,
        ends: Polarizations | None,
    ) -> Hops:
        def weighed(lines: Paths) -> Paths:
            gain = jnp.exp(radio.path_loss_exponent / -2 * jnp.log(safe_divisor(lines.length)))
            scattered = jnp.full_like(lines.scattered, jnp.sqrt(from_db(radio.nlos_power_db)))
            return lines.replace(gain=gain * lines.gain, scattered=scattered)

        lines = lines_of_sight(room, stations, panels, users, radio)
        return matched(Hops(*map(weighed, lines)), ends)


class Physical(Propagation):
    """In real units. Scattered paths lie `rician_db` under free space, and lower if blocked."""

    _real_units, _traces, _has_fast_map = True, False, True
    _settings = *LINK_BUDGET, "nlos_paths", "rician_db", "blockage_loss_db", "spatial_consistency"

    def _find(
        self,
        room: Room,
        stations: Array,
        panels: Panels,
        users: Array,
        radio: Radio,
        ends: Polarizations | None,
    ) -> Hops:
        def scattering(lines: Paths) -> Paths:
            blockage_db = jnp.where(lines.gain[..., 0] > 0, 0, radio.blockage_loss_db)
            return lines.replace(scattered=amplitude_of(-blockage_db - radio.rician_db))

        direct, feed, onward = map(scattering, lines_of_sight(room, stations, panels, users, radio))
        feed = scaled(feed, in_front(radio, panels, stations).T)
        return matched(Hops(direct, feed, onward), ends)


PAPER, PHYSICAL = Paper(), Physical()
