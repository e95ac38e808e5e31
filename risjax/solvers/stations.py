"""New base stations in one building, by line of sight or by their SNR. Runs on the host."""

from typing import NamedTuple

import numpy as np

from risjax import limits
from risjax.activity import doing
from risjax.channels.defaults import budget_defaults
from risjax.channels.system import resolve
from risjax.checks.values import GridSize
from risjax.errors import InputError, require_range
from risjax.geometry.room import Panels, Room
from risjax.placement.stations import own_stations, stations_by_sight, with_stations_at
from risjax.placement.stations_by_snr import stations_by_snr
from risjax.radio.radio import Radio


class Aim(NamedTuple):
    """What the base stations are placed for."""

    radio: Radio
    threshold_db: float | None
    """The SNR that the floor should have, or `None` for a line of sight."""
    panels: Panels
    """Those that hang already."""
    new_panels: int
    grid: GridSize
    user_height: float


def with_new_stations(room: Room, stations: int | None, added: int | None, aim: Aim) -> Room:
    """With so many `stations` in place of its own, or with so many `added` to them."""
    doing("Placing the base stations")
    if stations is not None and added is not None:
        raise InputError("give stations, which replaces the base stations, or add_stations")
    new, kept = stations or added or 0, 0 if added is None else len(own_stations(room))
    require_range("the number of new base stations", new, 1, limits.STATIONS)
    require_range("the number of base stations", count := kept + new, 1, limits.STATIONS)
    radio, threshold_db, panels, new_panels, grid, height = aim
    if threshold_db is None:
        places = stations_by_sight(room, count, kept, new_panels, panels=panels, grid=grid)
    else:
        radio, cleared = budget_defaults(radio, room).values()
        system = resolve(radio, with_stations_at(cleared, np.zeros((count, 3))))
        places = stations_by_snr(
            cleared, count, kept, system, threshold_db, panels=panels, grid=grid, user_height=height
        )
    return with_stations_at(room, places)
