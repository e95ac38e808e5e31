"""Choices that count the floor above an SNR, in place of the floor in sight."""

from functools import partial, reduce
from operator import or_
from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array

from risjax.budget.radio_map import SnrMap, bare_map, by_station, walls_of, with_panels
from risjax.budget.radio_map_ris import Canvas, Tile, paint_panel_snr
from risjax.channels.defaults import for_budget
from risjax.channels.each import any_panel
from risjax.channels.radio import Radio
from risjax.checks.values import GridSize
from risjax.compute.batching import map_batches
from risjax.compute.programs import program
from risjax.compute.styles import at_once
from risjax.geometry.coverage import Lighting
from risjax.geometry.raster import GRID, make_grid, pack
from risjax.geometry.room import Panels, Room
from risjax.placement.search import Choices, weighed

_CELLS_AT_ONCE = 2**20  # of all the candidates that an accelerator takes together


def snr_lighting(
    room: Room,
    panels: Panels | None,
    radio: Radio,
    threshold_db: float,
    user_height: float,
    grid: GridSize = GRID,
) -> tuple[Lighting, Lighting]:
    """Without the panels and with them, where a cell is dark while it is under the threshold."""
    bare = bare_map(room, radio, user_height, grid)
    now = with_panels(bare, room, panels, radio, user_height)
    return _under(bare, threshold_db), _under(now, threshold_db)


def snr_choices(
    room: Room,
    candidates: Panels,
    radio: Radio,
    threshold_db: ArrayLike,
    light: Lighting,
    user_height: float,
    grid: GridSize = GRID,
) -> Choices:
    """`make_choices` for an `snr_lighting`.

    A cell has the SNR of its best route, so panels never add up, and every search works unchanged.
    """
    each = [
        _views(one, candidates, any_panel(own), threshold_db, light, user_height, grid)
        for one, own in by_station(room, radio)
    ]
    return weighed(room, grid, Choices(candidates, reduce(or_, each), light))


@program("grid")
def _views(
    room: Room,
    candidates: Panels,
    radio: Radio,
    threshold_db: Any,
    light: Lighting,
    user_height: Any,
    grid: GridSize,
) -> Array:
    def mark(view: Array, tile: Tile) -> Array:
        bits = pack(tile.snr_db >= threshold_db)
        words = view.at[tile.columns[::32, None] // 32, tile.rows[None]]
        return words.set(words.get(mode="clip") | bits, mode="drop")

    cells, elements = make_grid(room, grid), jnp.array(radio.panel_elements, jnp.float32)
    walls = walls_of(room, cells, radio := for_budget(radio), user_height)
    canvas = Canvas(room, cells, user_height, light.dark, walls, threshold_db)
    view = partial(paint_panel_snr, canvas, radio, elements, mark, jnp.zeros_like(light.dark))
    batch = at_once(1, max(1, _CELLS_AT_ONCE // (32 * light.dark.size)))
    return jax.lax.map(view, candidates) if batch == 1 else map_batches(view, candidates, batch)


@program()
def _under(floor: SnrMap, threshold_db: ArrayLike) -> Lighting:
    return Lighting(pack(floor.free), pack(floor.free & (floor.snr_db < threshold_db)))
