"""What cannot be ray traced, what is assumed for it, and what would take long."""

import math
from typing import Any

import numpy as np

from risjax import itu, limits
from risjax.checks.arrays import concrete, is_traced
from risjax.errors import remark
from risjax.geometry.materials import KINDS, slabs_of
from risjax.geometry.mounting import remark_on_antennas
from risjax.geometry.positions import hides_heights, possible_heights
from risjax.geometry.room import ON_WALL, Panels, Room, ceiling
from risjax.names import AUTO
from risjax.radio.spectrum import Spectrum
from risjax.tracing.search import USUAL_ORDERS
from risjax.tracing.surfaces import count_surfaces, require_traceable

_A_LINK, _A_CELL = 10, 5  # in tests of a ray against a surface, for each surface of a beam


def check_traced(
    room: Room,
    reflections: Any,
    spectrum: Spectrum,
    users: Any = None,
    panels: Panels | None = None,
    **others: Any,
) -> None:
    """Refuse what cannot be traced, as far as it can be seen, and say what was assumed."""
    require_traceable(room)
    slabs, carrier = slabs_of(room), concrete(spectrum.carrier_ghz)
    parts = [
        (slabs.shell, True),
        (slabs.walls, room.wall_mask),
        (slabs.polygons, room.polygon_mask),
    ]
    for rows, mask in (map(concrete, part) for part in parts):
        if room.materials and rows is not None and carrier is not None:
            for kind in np.unique(rows[:, 0] * (True if mask is None else mask)):
                if name := KINDS[int(kind)]:
                    itu.require_band(name, float(carrier))
    walls = concrete(room.wall_mask)
    is_padding = room.materials is None and walls is not None and not walls.any()
    assumed = [words for words in slabs.assumed if not (is_padding and words.startswith("walls"))]
    if not hides_heights(room) and room.height_is_assumed:
        assumed.append(f"a height of {ceiling(room, np):g} m")
        closed = room.replace(height_is_assumed=False)
        possible_heights(closed, panels, users, others.get("user_height"))
    if assumed:
        remark(f"the channel 'traced' assumes {', '.join(assumed)}; state your own to change that")
    if is_traced(room) or is_traced(spectrum):
        return
    if reflections:
        links = (1 + (0 if users is None else len(users))) * (1 + len(panels.mask) if panels else 1)
        cells = math.prod(np.broadcast_to(others.get("grid", 0), 2).tolist())
        _remark_on_work(room, reflections, links * _A_LINK + cells * _A_CELL)
        reach = max(ON_WALL, itu.LIGHT_SPEED / 1e9 / float(np.asarray(carrier)))
        remark_on_antennas(room, None if is_traced(users) else users, reach)
    if (extent := np.abs(np.asarray(room.outline)).max()) > limits.TRACED_METRES:
        remark(
            f"the room reaches {extent:,.0f} m from the origin, where float32 can move traced "
            "gains by several dB; crop it, or move it to the origin"
        )


def _remark_on_work(room: Room, reflections: Any, tests: int) -> None:
    """By a bound that holds if no beam can be dropped. "auto" watches its own work."""
    reflections = USUAL_ORDERS if reflections == AUTO else reflections
    surfaces = count_surfaces(room) + 2
    if surfaces ** (reflections + 1) * tests > limits.TRACED_WORK:
        remark(
            f"{reflections} reflections among {surfaces - 2:,} surfaces take hours at worst, "
            "which is where walls are of metal or all face each other; fewer reflections, a "
            "coarser grid or a cropped plan take less"
        )
