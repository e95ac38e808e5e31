"""From the `bottom` and `top` of obstacles to a room's `Heights`, on the host."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from risjax import limits
from risjax.checks import values
from risjax.errors import InputError, require_choice
from risjax.geometry.room import ENDLESS, USER_HEIGHT, Heights, Room, full_spans

_SHAPE_KEYS = {
    "circles": ("center", "radius"),
    "walls": ("start", "end"),
    "polygons": ("vertices",),
}
_HAIR = 2e-5  # metres, so that an antenna on a lid is outside its polygon


def split_spans(kind: str, obstacles: Any, ceiling: float | None) -> tuple[Any, np.ndarray | None]:
    """The obstacles' coordinates, and if any is a dict, the bottom and the top [n, 2] of each."""
    if isinstance(obstacles, Mapping):
        raise InputError(f"{kind}: expected a list, with one entry for each obstacle")
    if not isinstance(obstacles, Sequence) or not any(isinstance(x, Mapping) for x in obstacles):
        return obstacles, None
    shapes, spans, keys = list(obstacles), full_spans(len(obstacles)), _SHAPE_KEYS[kind]
    for i, one in enumerate(obstacles):
        if not isinstance(one, Mapping):
            continue
        for key in one:
            require_choice(f"key in {kind}[{i}]", key, (*keys, "bottom", "top"))
        for key in (key for key in keys if key not in one):
            raise InputError(f"{kind}[{i}]: lacks its {key}")
        parts = [one[key] for key in keys]
        shapes[i] = {"polygons": parts[0], "walls": parts}.get(kind)
        if kind == "circles":
            shapes[i] = [*np.ravel(np.array(parts[0], object)), parts[1]]
        spans[i] = _span(f"{kind}[{i}]", one.get("bottom"), one.get("top"), ceiling)
    return shapes, spans


def _span(name: str, bottom: Any, top: Any, ceiling: float | None) -> tuple[float, float]:
    most = limits.SCENE_METRES if ceiling is None else ceiling
    bottom = 0 if bottom is None else values.number(f"{name}.bottom", bottom)
    top = most if top is None else values.number(f"{name}.top", top)
    if top > most:
        raise InputError(
            f"{name}.top: {top:g} m is over the ceiling at {most:g} m; "
            "give metres, or leave it out to reach the ceiling"
        )
    if not 0 <= bottom <= top - 1e-3:
        raise InputError(
            f"{name}: reaches from {bottom:g} m to {top:g} m; "
            "its bottom must be at least 0, and a millimetre under its top"
        )
    return bottom, ENDLESS if top == most else top


def make_heights(
    spans: dict[str, np.ndarray], polygons: Sequence[Any], owners: np.ndarray
) -> Heights | None:
    """`owners` [E] are the polygons that the merged edges came from."""
    if all((some == full_spans(1)).all() for some in spans.values()):
        return None
    lids, edge_spans = [], spans["polygons"][owners]
    for i, (bottom, top) in enumerate(spans["polygons"]):
        for z in [bottom + _HAIR] * bool(bottom > 0) + [top - _HAIR] * bool(top < ENDLESS):
            # A polygon that lies wholly within others has no edge of its own.
            edge = np.argmax(1 * (owners == i) + (edge_spans == (bottom, top)).all(axis=1))
            lids += [(z, edge, corners) for corners in _triangles(polygons[i])]
    altitudes, edges, triangles = (
        list(zip(*sorted(lids, key=lambda x: x[0]), strict=True)) or [()] * 3
    )
    levels, lid_levels = np.unique(np.array(altitudes, np.float32), return_inverse=True)
    parts: Any = (
        *(spans["circles"], spans["walls"], edge_spans),
        np.array(triangles, np.float32).reshape(-1, 3, 2),
        *(np.array(edges, np.int32), lid_levels.astype(np.int32), levels, np.float32(USER_HEIGHT)),
    )
    return Heights(*parts)


def heights_of(room: Room) -> Heights:
    """The room's own, or else those of obstacles that all reach from floor to ceiling."""
    if room.heights is not None:
        return room.heights
    spans = (full_spans(len(x)) for x in (room.circles, room.walls, room.polygon_mask))
    no_lids = np.zeros((0, 3, 2), np.float32), *np.zeros((2, 0), np.int32), np.zeros(0, np.float32)
    parts: Any = *spans, *no_lids, np.float32(USER_HEIGHT)
    return Heights(*parts)


def _triangles(polygon: Any) -> np.ndarray:
    import shapely  # which random rooms do without

    triangles = shapely.orient_polygons(shapely.constrained_delaunay_triangles(polygon))
    return shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
