"""Lines of sight in real units, with Rician scattering."""

import jax.numpy as jnp
from jaxtyping import Array

from risjax.channels.free_space import amplitude_of
from risjax.channels.paths import Hops, Paths, lines_of_sight
from risjax.channels.radio import Radio
from risjax.channels.synthesis import LINK_BUDGET, Model
from risjax.geometry.plane import dot
from risjax.geometry.room import Panels, Room


def physical_paths(room: Room, stations: Array, panels: Panels, users: Array, radio: Radio) -> Hops:
    """Scattered paths lie `rician_db` under free space, and lower still on a blocked link."""

    def scattering(lines: Paths) -> Paths:
        blockage_db = jnp.where(lines.mask[..., 0], 0, radio.blockage_loss_db)
        return lines._replace(scattered=amplitude_of(-blockage_db - radio.rician_db))

    direct, feed, onward = map(scattering, lines_of_sight(room, stations, panels, users))
    return Hops(direct, feed.only(dot(panels.facing[None], feed.leg[:, :, 0]) < 0), onward)


PHYSICAL = Model(
    physical_paths,
    real_units=True,
    settings=(*LINK_BUDGET, "nlos_paths", "rician_db", "blockage_loss_db"),
)
