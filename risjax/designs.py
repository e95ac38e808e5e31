"""Several designs of one floor, judged alike."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from risjax import limits
from risjax.activity import doing
from risjax.budget.floor import judge
from risjax.budget.radio_map import SnrMap, zone_shares
from risjax.budget.sharing import KeptMaps
from risjax.channels.defaults import for_budget
from risjax.checks.calls import checked
from risjax.checks.values import GridSize
from risjax.errors import InputError, Remark, blaming, remark, require_range
from risjax.files.scene import Scene
from risjax.geometry.room import USER_HEIGHT

_SAME_FLOOR = 0.01  # the share of their area by which two outlines may differ
_OF_THE_FLOOR = "height", "circles", "walls", "polygons", "faces", "materials", "zones"


@dataclass(frozen=True)
class Design:
    """How one design serves its floor. With zones, shares and percentiles are weighted.

    Attributes:
        name: Its label.
        scene: The scene that was judged.
        floor: Its `SnrMap`, which holds the SINR if its radio has `interference`.
        threshold_db: The SNR in dB that counts as served.
        user_height: The height of the map in metres.
        share: The share of the floor that reaches the threshold.
        median_db: The SNR that half of the floor reaches, or -inf.
        edge_db: The SNR that 95% of the floor reaches, or -inf.
        zones: The share of each zone that reaches the threshold.
        users_db: [K] each user's SNR from its best base station, when it is served alone.
        reflections: The number that its map traced, or `None`.
        remarks: The warnings that came with it.
    """

    name: str
    scene: Scene
    floor: SnrMap
    threshold_db: float
    user_height: float
    share: float
    median_db: float
    edge_db: float
    zones: tuple[float, ...]
    users_db: np.ndarray
    reflections: int | None
    remarks: tuple[str, ...]


@checked()
def compare_designs(
    scenes: Mapping[str, Scene],
    *,
    threshold_db: float = 10.0,
    grid: GridSize | None = None,
    user_height: float = USER_HEIGHT,
) -> list[Design]:
    """Judge several designs of one floor by the link budget, as `risjax compare` does.

    Args:
        scenes: A `Scene` for each name. They have one outline, and may differ in all else.
        threshold_db: The SNR in dB that the floor should have.
        grid: The number of grid cells along both sides of the room, or (columns, rows); by default
            that of the first scene.
        user_height: The height of the maps in metres.

    Returns:
        A `Design` for each, which `save_report` writes as a page.
    """
    require_range("threshold_db", threshold_db, -limits.SNR_DB, limits.SNR_DB)
    (first_name, first), *others = scenes.items()
    differences = {name: [*_differences(first, scene)] for name, scene in others}
    for name, differing in differences.items():
        if "outline" in differing:
            raise InputError(f"{name}: has another outline than {first_name}; compare one floor")
    designs = []
    kept = KeptMaps()
    for name, scene in scenes.items():
        doing(f"Judging {name}")
        with blaming(name), _noting(name) as remarks:
            if differences.get(name):
                remark(f"it also differs from {first_name} in its {', '.join(differences[name])}")
            found = _judged(scene, threshold_db, grid or first.grid, user_height, kept)
        designs.append(Design(str(name), scene, remarks=tuple(remarks), **found))
    return designs


def _differences(first: Scene, scene: Scene) -> Iterator[str]:
    """Beyond the equipment, where they would be taken for its effect."""
    a, b = (shapely.Polygon(one.outline) for one in (first, scene))
    if a.symmetric_difference(b).area > _SAME_FLOOR * a.area:
        yield "outline"
    yield from (name for name in _OF_THE_FLOOR if getattr(first, name) != getattr(scene, name))
    if not np.array_equal(first.make_users(), scene.make_users()):
        yield "users"
    ours, theirs = (for_budget(one.make_radio()) for one in (first, scene))
    names = "channel", "reflections", "carrier_ghz", "bandwidth_mhz"
    yield from (name for name in names if getattr(ours, name) != getattr(theirs, name))
    if bool(ours.interference) != bool(theirs.interference):
        yield "interference"


def _judged(
    scene: Scene, threshold_db: float, grid: GridSize, height: float, kept: KeptMaps
) -> dict[str, Any]:
    require_range("user_height", height, 0, scene.height)
    parts = scene.make_room(), scene.make_panels(), scene.make_users(), scene.make_radio()
    budget = judge(*parts, station=None, user_height=height, grid=grid, kept=kept)
    floor = budget.snr
    if budget.sinr and len(budget.room.stations) > 1:
        floor = budget.sinr[0]
        remark("its map and shares are of the SINR, and its users' figures of the SNR")
    weights = budget.weights[floor.free]
    levels = np.quantile(
        floor.snr_db[floor.free], [0.5, 0.05], weights=weights, method="inverted_cdf"
    )
    return {
        "floor": floor,
        "threshold_db": threshold_db,
        "user_height": height,
        "share": budget.share(floor, threshold_db),
        "median_db": float(levels[0]),
        "edge_db": float(levels[1]),
        "zones": zone_shares(budget.room, floor, threshold_db),
        "users_db": np.asarray(budget.users.snr_db, float),
        "reflections": budget.reflections,
    }


@contextmanager
def _noting(name: str) -> Iterator[list[str]]:
    """Keep the remarks from within, and make them again under this name."""
    remarks: list[str] = []
    with warnings.catch_warnings(record=True, action="always", category=Remark) as caught:
        yield remarks
    remarks += dict.fromkeys(str(x.message) for x in caught if issubclass(x.category, Remark))
    for other in (x for x in caught if not issubclass(x.category, Remark)):
        warnings.warn_explicit(other.message, other.category, other.filename, other.lineno)
    for message in remarks:
        remark(f"{name}: {message}")
