"""Where to put base stations, so that most of the floor reaches an SNR. Runs on the host."""

from functools import cache, partial

import numpy as np

from risjax.activity import doing
from risjax.budget.radio_map import bare_map, with_panels
from risjax.budget.sharing import in_fixed_sizes
from risjax.channels.system import System
from risjax.checks.values import GridSize
from risjax.errors import quietly
from risjax.geometry.room import Panels, Room, with_user_height
from risjax.geometry.sight import are_free
from risjax.geometry.zones import exact_weights
from risjax.placement.stations import own_stations, station_sites, with_stations_at
from risjax.radio.terminals import Terminals
from risjax.tracing.search import USUAL_ORDERS

_SITES, _CELLS = 48, 32  # on the lattice, and along a side of each one's map
_ROUNDS, _SHORTLIST = 3, 4  # so many sites are judged in full, of those that rough maps rank first
_STEPS = 1 / 2, 1 / 4  # of the lattice's spacing, round the best site
_AROUND = np.array([(x, y, 0) for x in (-1, 0, 1) for y in (-1, 0, 1)], np.float32)
_MARGINS_DB = -30, 10  # from the threshold, within which the SNR breaks a tie

Site = tuple[float, ...]


def stations_by_snr(
    room: Room,
    count: int,
    kept: int,
    system: System,
    threshold_db: float,
    *,
    panels: Panels,
    grid: GridSize,
    user_height: float,
) -> np.ndarray:
    """[count, 3] places for base stations, of which the first `kept` are the room's own.

    One at a time moves to the site where it, the others and the room's `panels` serve most.
    """
    own = own_stations(room)
    sites, spacing = station_sites(room, own, count, _SITES)
    coarse = np.minimum(fine := np.broadcast_to(grid, 2), _CELLS)
    columns, rows = ((np.arange(a) + 0.5) * b // a for a, b in zip(fine, coarse, strict=True))
    cells = np.ix_(rows.astype(int), columns.astype(int))  # so that no small zone is lost
    weights = exact_weights(room, np.ones(fine[::-1], bool))

    @cache
    @quietly()
    def radio_map(site: Site, slot: int, is_rough: bool) -> np.ndarray:
        alone = system.replace(stations=Terminals(system.stations.at(slot)))
        there = in_fixed_sizes(with_stations_at(room, np.array([site], np.float32)), alone)
        detail = {"add_powers": True, "deepest": USUAL_ORDERS} if is_rough else {}
        bare = bare_map(there, alone, user_height, tuple(coarse.tolist()), **detail).snr
        return np.asarray(with_panels(bare, there, panels, alone, user_height, threshold_db).snr_db)

    def worth(places: dict[int, Site], rough: int | None = None) -> tuple[float, float]:
        maps = [
            radio_map(x, min(b, len(system.stations.own)), b == rough) for b, x in places.items()
        ]
        margin = np.max(maps, axis=0)[cells] - threshold_db
        return weights[margin >= 0].sum(), np.sum(weights * margin.clip(*_MARGINS_DB))

    def moved(places: dict[int, Site], slot: int, offered: np.ndarray) -> dict[int, Site]:
        doing(f"Trying {len(offered)} places for base station {slot}")
        free = [x for x in map(tuple, offered.tolist()) if x not in places.values()]
        likely = sorted((places | {slot: x} for x in free), key=partial(worth, rough=slot))
        best = max([places] * (slot in places) + likely[-_SHORTLIST:], key=worth)
        is_installed = slot in places and list(places[slot]) in own.tolist()
        return places if is_installed and worth(best)[0] <= worth(places)[0] else best

    places = dict(enumerate(map(tuple, own[:count].tolist())))
    for slot in [*range(len(places), count), *[*range(kept, count)] * _ROUNDS]:
        places = moved(places, slot, sites)
    under_them = with_user_height(room, sites[-1, 2])
    for step, slot in ((step, slot) for step in _STEPS for slot in range(kept, count)):
        near = (step * spacing * _AROUND + places[slot]).astype(np.float32)
        places = moved(places, slot, near[np.asarray(are_free(under_them, near[:, :2]))])
    return np.array([places[slot] for slot in range(count)], np.float32)
