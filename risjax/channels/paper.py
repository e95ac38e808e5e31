"""The paper's Saleh-Valenzuela channels (equations 5 to 7)."""

import jax.numpy as jnp
from jaxtyping import Array

from risjax.channels.paths import Hops, Paths, lines_of_sight
from risjax.channels.radio import Radio
from risjax.channels.synthesis import Model
from risjax.compute.algebra import from_db, safe_divisor
from risjax.geometry.plane import length
from risjax.geometry.room import Panels, Room


def paper_paths(room: Room, stations: Array, panels: Panels, users: Array, radio: Radio) -> Hops:
    """A line of sight has the gain d^(-γ/2). Blocked or not, a link scatters the power σ_L²."""

    def weighed(lines: Paths) -> Paths:
        gain = jnp.exp(radio.path_loss_exponent / -2 * jnp.log(safe_divisor(length(lines.leg))))
        scattered = jnp.full_like(lines.scattered, jnp.sqrt(from_db(radio.nlos_power_db)))
        return lines._replace(gain=gain, scattered=scattered)

    return Hops(*map(weighed, lines_of_sight(room, stations, panels, users)))


PAPER = Model(
    paper_paths, real_units=False, settings=("path_loss_exponent", "nlos_power_db", "nlos_paths")
)
