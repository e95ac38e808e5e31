"""A room as rays meet it, and antennas and panels as their ends."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from risjax.channels.paths import Paths
from risjax.compute.programs import kernel
from risjax.geometry.plane import XY, left
from risjax.geometry.room import Panels, Room, clearance
from risjax.radio.spectrum import Spectrum
from risjax.tracing.edges import Edges, make_edges
from risjax.tracing.gains import launched, received_gain
from risjax.tracing.links import End
from risjax.tracing.march import trace
from risjax.tracing.polarization import Ends
from risjax.tracing.rays import Place, aim
from risjax.tracing.surfaces import Surfaces, lifted, make_surfaces, off_corners, require_traceable


class Scenery(NamedTuple):
    surfaces: Surfaces
    edges: Edges | None


@kernel("diffracts")
def make_scenery(room: Room, spectrum: Spectrum, diffracts: bool) -> Scenery:
    require_traceable(room)
    surfaces = make_surfaces(room, spectrum.carrier_ghz, spectrum.tone_ghz)
    return Scenery(surfaces, make_edges(surfaces, spectrum.frequency_ghz) if diffracts else None)


def make_ends(room: Room, positions: Float[Array, "N 3"], facing: Float[Array, "N 2"]) -> End:
    eyes = lifted(room, XY(*off_corners(room, positions[:, :2] + 5 * clearance(room) * facing).T))
    return End(positions, jnp.stack([eyes.x, eyes.y], axis=-1), facing)


def with_shade(
    feed: Paths,
    room: Room,
    surfaces: Surfaces,
    leftwards: Float[Array, " X"],
    station: Array,
    panel: Panels,
    both: Ends,
) -> Paths:
    """With what the walls leave of its straight line at some places along its panel."""
    places = panel.position[None] + leftwards[:, None] * jnp.append(left(panel.facing), 0)[None]
    facing = jnp.pad(jnp.tile(panel.facing, (len(places), 1)), ((1, 0), (0, 0)))
    ends = make_ends(room, jnp.concatenate([station[None], places]), facing).place
    source, targets = (Place(ends.plan[part], ends.z[part]) for part in (0, np.s_[1:, None]))
    chains = jnp.zeros((len(places), 0), jnp.int32)
    rays = aim(surfaces, chains, source, targets)
    wave, arrives, _ = trace(surfaces, chains, rays, launched(both[0], rays.heading), True)
    shade = (received_gain(both[1], wave) * arrives)[:, 0] + surfaces.nan_if_unknown
    return feed.replace(gain=feed.gain.at[0].set((shade != 0).any()), shade=shade)
