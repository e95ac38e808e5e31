"""The share of the floor over an SNR, counted or with a gradient."""

from typing import Annotated, Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from risjax.budget.link_budget import by_route, found_by
from risjax.budget.radio_map import bare_map, by_sight, reaching, with_panels
from risjax.channels.advice import ignored_by_budget
from risjax.channels.defaults import budget_defaults, in_real_units
from risjax.channels.system import System, resolve
from risjax.checks.arrays import Length, Snr, reals
from risjax.checks.calls import checked
from risjax.checks.values import GridSize
from risjax.compute.programs import kernel
from risjax.errors import InputError, remark
from risjax.geometry.positions import possible_heights
from risjax.geometry.raster import GRID, cell_users, make_grid
from risjax.geometry.room import (
    USER_HEIGHT,
    Panels,
    Room,
    no_panels,
    serving_first,
    with_user_height,
)
from risjax.geometry.soft import (
    Softness,
    any_route,
    is_hard,
    remark_if_differentiated,
    soft_routes,
)
from risjax.geometry.zones import cell_weights, weighted_share, zones_have_cells
from risjax.radio.builds import StationBuild
from risjax.radio.radio import Radio


def _sight_if_soft(radio: Radio, softness: Any, **_: Any) -> dict[str, Any]:
    """For `checked`."""
    is_named = in_real_units(radio) and not radio._names_no_channel
    if is_hard(softness) or is_named or radio.propagation:
        return {}
    remark("soft shadows cannot be traced, so this counts lines of sight alone")
    return {"radio": radio.replace(channel="physical")}


@checked(_sight_if_soft, budget_defaults, possible_heights, zones_have_cells, ignored_by_budget)
def snr_coverage(
    room: Room,
    panels: Panels | None,
    radio: Radio,
    threshold_db: Snr,
    *,
    softness: Softness = 0.0,
    softness_db: Annotated[ArrayLike, reals(1e-3, 100)] = 0.5,
    grid: GridSize = GRID,
    user_height: Length = USER_HEIGHT,
) -> Float[Array, ""]:
    """The share of the floor, or of its zones, whose SNR reaches a threshold.

    The SNR is that of `snr_map`. With a `softness`, gradients reach the RIS panels, the base
    stations, the obstacles and the radio. Then only lines of sight count, so the radio must not
    name the channel "traced".

    Args:
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        panels: The J RIS panels, or `None` for none.
        radio: The arrays, the channel model and the other radio settings.
        threshold_db: The SNR to reach, in dB.
        softness: The metres over which the edges of shadows are blurred, as in `coverage`. At zero,
            whole cells are counted, and there is no gradient.
        softness_db: With a `softness`, the dB over which the threshold is blurred.
        grid: The number of grid cells along both sides of the room, or (columns, rows).
        user_height: The height of the users' antennas in metres.

    Returns:
        One number from 0 to 1.
    """
    panels, system = panels or no_panels(), resolve(radio, room).for_anyone()
    if is_hard(softness):
        remark_if_differentiated((room, panels, radio, threshold_db), "give a softness in metres")
        room, panels, system = jax.lax.stop_gradient((room, panels, system))
        bare = bare_map(room, system, user_height, grid)[0]
        return _counted(room, with_panels(bare, room, panels, system, user_height), threshold_db)
    if system.ris.surface.transmits:
        raise InputError("softness blurs the shadows in front of a RIS, and not those behind it")
    if system.ris_to_ris:
        raise InputError("softness blurs the shadows of one RIS, and not those of ris_to_ris")
    if not by_sight(system):
        raise InputError(
            "softness blurs the shadows of lines of sight, and not those of other paths; "
            "use the channel 'physical' for the gradient, and judge the result with this one"
        )
    return _soft(room, panels, system, threshold_db, softness, softness_db, user_height, grid)


@kernel()
def _counted(room: Room, floor: Any, threshold_db: ArrayLike) -> Array:
    weights = cell_weights(room, make_grid(room, floor.free.shape[::-1]))
    return weighted_share(reaching(floor, threshold_db), floor.free, weights)


@kernel("grid")
def _soft(
    room: Room,
    panels: Panels,
    system: System,
    threshold_db: Any,
    softness: Any,
    softness_db: Any,
    user_height: Any,
    grid: GridSize,
) -> Array:
    """Each route counts by how open it is, and by how its SNR would stand if it were."""
    room, cells = with_user_height(room, user_height), make_grid(room, grid)
    users, empty = cell_users(cells, user_height), _emptied(room)

    def unblocked(build: StationBuild, station: Array) -> Array:
        sites = system.sites(serving_first(empty, station), panels, users, build)
        return by_route(system, sites, found_by(system.propagation, sites))[1]

    snr_db = system.stations.map(unblocked, jnp.arange(len(room.stations)), mapper=jax.lax.map)
    margin = jnp.maximum(snr_db, -1000) - jnp.maximum(threshold_db, -500)
    routes = soft_routes(room, cells, panels, softness) * jax.nn.sigmoid(2 * margin / softness_db)
    return weighted_share(*any_route(room, cells, routes), cell_weights(room, cells))


def _emptied(room: Room) -> Room:
    """With no obstacle, and with walls well outside its own."""
    low, high = jax.lax.stop_gradient((room.outline.min(axis=0) - 1, room.outline.max(axis=0) + 1))
    box = jnp.where(jnp.array([[0, 0], [0, 1], [1, 1], [1, 0]]), high[None], low[None])
    kinds = "circles", "circle_mask", "walls", "wall_mask", "polygon_corners", "polygon_mask"
    nothing = {name: getattr(room, name)[:0] for name in kinds}
    return room.replace(outline=box, convex=True, heights=None, materials=None, **nothing)
