"""Choices that count the floor above an SNR, in place of the floor in sight."""

from functools import partial, reduce
from operator import or_
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array

from risjax.budget.radio_map import SnrMap, bare_map, with_panels
from risjax.budget.radio_map_ris import Brush, Canvas, Tile, paint_panel_snr
from risjax.budget.scope import Scope, scopes
from risjax.budget.traced_map import make_stage, with_panel
from risjax.channels.system import System
from risjax.checks.user_functions import own_kinds
from risjax.checks.values import GridSize
from risjax.compute.batching import map_batches
from risjax.compute.cpu import at_once
from risjax.compute.programs import kernel
from risjax.compute.steps import map_steps, of_steps
from risjax.geometry.coverage import Lighting
from risjax.geometry.raster import GRID, pack, unpack
from risjax.geometry.room import Panels, Room
from risjax.placement.search import Choices, weighed

_CELLS_AT_ONCE = 2**20  # of all the candidates that an accelerator takes together


def snr_lighting(
    room: Room,
    panels: Panels | None,
    system: System,
    threshold_db: float,
    user_height: float,
    grid: GridSize = GRID,
) -> tuple[Lighting, Lighting]:
    """Without the panels and with them, where a cell is dark while it is under the threshold."""
    bare = bare_map(room, system, user_height, grid)[0]
    now = with_panels(bare, room, panels, system, user_height, threshold_db)
    return _under(bare, threshold_db), _under(now, threshold_db)


def snr_choices(
    room: Room,
    candidates: Panels,
    system: System,
    threshold_db: ArrayLike,
    light: Lighting,
    user_height: float,
    grid: GridSize = GRID,
) -> Choices:
    """`make_choices` for an `snr_lighting`.

    A cell has the SNR of its best route, so panels never add up, and every search works unchanged.
    """
    brush = Brush.of(system, system.panels.usual)
    each = [
        _views_of(scope, brush)(scope, candidates, brush, threshold_db, light, grid)
        for scope in scopes(room, system, user_height)
    ]
    return weighed(room, grid, Choices(candidates, reduce(or_, each), light))


def _views_of(scope: Scope, brush: Brush) -> Any:
    """A kernel with a user's code is traced at each call, so then one holds all candidates."""
    if not scope.goes_by_tiles:
        return _views
    return kernel("grid")(_traced_views) if own_kinds((scope, brush)) else _traced_views


@of_steps("grid")
def _traced_views(
    scope: Scope,
    candidates: Panels,
    brush: Brush,
    threshold_db: Any,
    light: Lighting,
    grid: GridSize,
) -> Array:
    stage = make_stage(scope, grid)
    start = _dark_cells(scope, light, grid)

    def view(panel: Panels) -> Array:
        return _over(with_panel(stage, brush, start, panel, threshold_db), threshold_db, light)

    return map_steps(view, candidates)


@kernel("grid")
def _dark_cells(scope: Scope, light: Lighting, grid: GridSize) -> Array:
    """As an SNR, which no panel can better in the others."""
    dark = unpack(scope.ground(grid).grid, light.dark)
    return jnp.where(dark, -jnp.inf, jnp.inf).astype(scope.room.outline.dtype)


@kernel()
def _over(snr_db: Array, threshold_db: Any, light: Lighting) -> Array:
    return pack(snr_db >= threshold_db) & light.dark


@kernel("grid")
def _views(
    scope: Scope,
    candidates: Panels,
    brush: Brush,
    threshold_db: Any,
    light: Lighting,
    grid: GridSize,
) -> Array:
    def mark(view: Array, tile: Tile) -> Array:
        bits = pack(tile.snr_db >= threshold_db)
        words = view.at[tile.columns[::32, None] // 32, tile.rows[None]]
        return words.set(words.get(mode="clip") | bits, mode="drop")

    ground = scope.ground(grid)
    canvas = Canvas(ground, scope.propagation.floor(ground), light.dark)
    view = partial(paint_panel_snr, canvas, brush, mark, jnp.zeros_like(light.dark))
    batch = at_once(1, max(1, _CELLS_AT_ONCE // (32 * light.dark.size)))
    return jax.lax.map(view, candidates) if batch == 1 else map_batches(view, candidates, batch)


@kernel()
def _under(floor: SnrMap, threshold_db: ArrayLike) -> Lighting:
    return Lighting(pack(floor.free), pack(floor.free & (floor.snr_db < threshold_db)))
