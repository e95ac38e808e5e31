"""Antennas and panels as the ends of rays."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from risjax.geometry.plane import XY, left
from risjax.geometry.room import Panels, Room, clearance
from risjax.tracing.gains import launched, received_gain
from risjax.tracing.links import End
from risjax.tracing.march import trace
from risjax.tracing.polarization import Ends
from risjax.tracing.rays import Place, aim
from risjax.tracing.surfaces import Surfaces, lifted, off_corners


def make_ends(room: Room, positions: Float[Array, "N 3"], facing: Float[Array, "N 2"]) -> End:
    eyes = lifted(room, XY(*off_corners(room, positions[:, :2] + 5 * clearance(room) * facing).T))
    return End(positions, jnp.stack([eyes.x, eyes.y], axis=-1), facing)


def column_gains(
    room: Room,
    surfaces: Surfaces,
    leftwards: Float[Array, " X"],
    station: Array,
    panel: Panels,
    both: Ends,
) -> Complex[Array, " X"]:
    """What the walls leave of the straight line from a base station to places along one panel."""
    places = panel.position[None] + leftwards[:, None] * jnp.append(left(panel.facing), 0)[None]
    facing = jnp.pad(jnp.tile(panel.facing, (len(places), 1)), ((1, 0), (0, 0)))
    ends = make_ends(room, jnp.concatenate([station[None], places]), facing).place
    source, targets = (Place(ends.plan[part], ends.z[part]) for part in (0, np.s_[1:, None]))
    chains = jnp.zeros((len(places), 0), jnp.int32)
    rays = aim(surfaces, chains, source, targets)
    wave, arrives, _ = trace(surfaces, chains, rays, launched(both[0], rays.heading), True)
    return (received_gain(both[1], wave) * arrives)[:, 0] + surfaces.nan_if_unknown
