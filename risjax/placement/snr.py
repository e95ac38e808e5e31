"""Choices that count the floor above an SNR, in place of the floor in sight."""

from functools import partial

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array

from risjax.budget.floor import Tile, paint_panel_snr, snr_map
from risjax.channels.radio import Radio
from risjax.checks.values import GridSize
from risjax.geometry.coverage import Lighting
from risjax.geometry.raster import GRID, make_grid, pack
from risjax.geometry.room import USER_HEIGHT, Panels, Room, no_panels
from risjax.placement.search import Choices


@partial(jax.jit, static_argnames="grid")
def snr_choices(
    room: Room,
    candidates: Panels,
    radio: Radio,
    threshold_db: ArrayLike,
    *,
    panels: Panels | None = None,
    user_height: ArrayLike = USER_HEIGHT,
    grid: GridSize = GRID,
) -> Choices:
    """`make_choices`, where a cell is dark while its SNR in `snr_map` is under the threshold.

    A cell has the SNR of its best route, so panels never add up, and every search works unchanged.
    """
    now = snr_map(
        room, no_panels() if panels is None else panels, radio, user_height=user_height, grid=grid
    )
    light = Lighting(pack(now.free), pack(now.free & (now.snr_db < threshold_db)))
    elements = jnp.array(radio.panel_elements, jnp.float32)

    def mark(view: Array, tile: Tile) -> Array:
        bits = pack(tile.snr_db >= threshold_db)[0]
        words = view.at[tile.columns[0] // 32, tile.rows]
        return words.set(words.get(mode="clip") | bits, mode="drop")

    cells, nothing = make_grid(room, grid), jnp.zeros_like(light.dark)
    view = partial(
        paint_panel_snr, room, cells, radio, elements, user_height, light.dark, mark, nothing
    )
    return Choices(candidates, jax.lax.map(view, candidates), light)
