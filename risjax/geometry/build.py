"""Rooms and panels from plain coordinates, checked on the host in float64."""

import re
from collections.abc import Sequence
from itertools import compress
from typing import Annotated, Any

import jax
import numpy as np
import shapely
from numpy.typing import ArrayLike

from risjax import limits
from risjax.checks.arrays import is_traced, on_host, require_within
from risjax.checks.calls import checked
from risjax.checks.values import Name, number
from risjax.errors import InputError, remark, require_choice, require_range
from risjax.geometry.heights import make_heights, split_spans
from risjax.geometry.joints import joined, seated
from risjax.geometry.materials import Materials, make_slabs
from risjax.geometry.mounting import remark_on_antennas, remark_on_panel_places
from risjax.geometry.positions import require_height
from risjax.geometry.room import (
    ON_WALL,
    PANEL_HEIGHT,
    ROOM_HEIGHT,
    Panels,
    Room,
    Slabs,
    Zones,
    clear_of_ceiling,
    cut_at,
    full_spans,
    ring_edges,
    spans_hold,
)
from risjax.geometry.zones import make_zones, read_zone

NEAR_ORIGIN = 100.0  # metres; a room farther out should be moved to the origin for float32

Coordinates = Annotated[ArrayLike, lambda name, value: () if value is None else value]
"""In metres. `_numbers` checks them, where their shape is known."""


@checked(on_host)
def make_room(
    outline: Coordinates,
    base_stations: Coordinates,
    *,
    circles: Coordinates = (),
    walls: Coordinates = (),
    polygons: Sequence[Coordinates] | None = (),
    no_mount: Coordinates = (),
    mount_on: Name = "outline",
    panel_height: float = PANEL_HEIGHT,
    panel_width: float = 0.0,
    height: float | None = None,
    materials: Materials | None = None,
    zones: Sequence[Any] = (),
) -> Room:
    """Build a checked room from coordinates in metres. It runs on the host, not under `jit`.

    An obstacle reaches from floor to ceiling. To give it a `bottom` or a `top`, in metres over the
    floor, write it as a dict with the keys of a scene file: `center` and `radius` for a circle,
    `start` and `end` for a wall, and `vertices` for a polygon.

    Args:
        outline: [V, 2] the outer wall, as any simple polygon, in either direction, closed or not.
        base_stations: [B, 3] positions, or [B, 2] for a height of 3 m. Ray tracing hangs those
            0.1 m under a ceiling that they would touch.
        circles: [C, 3] the centre x, centre y and radius of round obstacles.
        walls: [W, 2, 2] the start and end of inner walls. An end within 5 mm of another surface is
            moved onto it.
        polygons: The vertices [n, 2] of each solid obstacle. They may overlap.
        no_mount: [G, 2, 2] stretches of any wall on which no RIS may be placed.
        mount_on: Where a RIS may be placed. It is "outline", or "any" to add polygons and both
            faces of walls.
        panel_height: The height at which the placement methods put a RIS.
        panel_width: The width of a RIS for coverage. Zero makes it a point.
        height: The height of the ceiling, above which nothing may be. By default it is 3 m, or
            that of the highest base station. Lines of sight then still take it for a hall, and
            allow up to 10 m or twice that height.
        materials: What the surfaces are made of, for the channel "traced".
        zones: The parts of the floor that count in a share of it. Each is its vertices [n, 2], or a
            dict of its `vertices` and the `weight` of a square metre of it, which is 1 by default.

    Returns:
        The `Room`, in float32.

    >>> room = rj.make_room([[0, 0], [8, 0], [8, 6], [0, 6]], [[4, 3]], circles=[[6, 3, 0.5]])
    >>> room.stations.tolist(), bool(rj.sees(room, [4, 3], [7.5, 3]))
    ([[4.0, 3.0, 3.0]], False)
    >>> partition = {"start": [6, 0], "end": [6, 6], "top": 1.5}
    >>> room = rj.make_room([[0, 0], [8, 0], [8, 6], [0, 6]], [[4, 3]], walls=[partition])
    >>> [bool(rj.sees(room, [4, 3, 3], [x, 3, 1])) for x in (6.2, 7.5)]
    [False, True]
    """
    require_choice("mount_on", mount_on, ("outline", "any"))
    require_range("panel_width", panel_width, 0, limits.SCENE_METRES)
    top = limits.SCENE_METRES if height is None else height
    require_range("height", top, 0, limits.SCENE_METRES)
    require_range("panel_height", panel_height, 0, top)
    floor = Floor(outline, circles=circles, walls=walls, polygons=polygons or (), height=height)
    stations = floor.stand("base_stations", base_stations, min(ROOM_HEIGHT, top))
    require_within("a base station's height", stations[:, 2], 0, top, " m")
    if not len(stations):
        raise InputError("base_stations: there is none; give at least one position")
    lacks_height = any(len(row) == 2 for row in base_stations)  # type: ignore[union-attr,arg-type]
    floor.close_slits()
    (corners, owners), stretches = floor.polygon_corners(), _numbers("no_mount", no_mount, (2, 2))
    room = Room(
        on_device(floor.clockwise_outline()),
        *_masked(stations),
        *_masked(floor.circles),
        *_masked(floor.walls),
        *_masked(corners),
        *_masked(stretches),
        on_device(panel_height),
        panel_width=float(panel_width),
        mount_on=mount_on,
        convex=bool(floor.outline.equals(floor.outline.convex_hull)),
        height=on_device(height or max(ROOM_HEIGHT, panel_height, *stations[:, 2])),
        materials=jax.device_put(floor.slabs(materials, owners)) if materials else None,
        heights=jax.device_put(make_heights(floor.spans, floor.polygons, owners)),
        zones=floor.zones(zones),
        height_is_assumed=jax.device_put(np.bool_(not height)),
        lacks_station_height=jax.device_put(np.bool_(lacks_height)),
    )
    if (offset := np.abs(floor.outline.bounds[:2]).max()) > NEAR_ORIGIN:
        remark(
            f"the room begins {offset:,.0f} m from the origin, where float32 can move traced "
            "gains by several dB; subtract that from all coordinates, as a Scene does"
        )
    if materials and not is_traced(room):  # it is for tracing, and `jit` may hide it from here on
        remark_on_antennas(clear_of_ceiling(room))
    return room


@checked(on_host)
def make_panels(
    room: Room, positions: Coordinates, *, facing: Sequence[Coordinates | None] | None = None
) -> Panels:
    """Put RIS panels at given positions, and check them. It runs on the host, not under `jit`.

    Args:
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        positions: [J, 3] their centres in metres, or [J, 2] for the room's `panel_height`.
        facing: The normal [dx, dy] of each. One on the outline may have `None`, and then faces into
            the room.

    Returns:
        The J `Panels`.
    """
    points = _positions("panels", positions, float(room.panel_height))
    require_height("a RIS panel's height", points[:, 2], room)
    facings = [None] * len(points) if facing is None else list(facing)
    if len(facings) != len(points):
        raise InputError(f"facing: {len(facings)} given for {len(points)} panels; give one each")
    corners = np.asarray(room.polygon_corners, float)[np.asarray(room.polygon_mask)]
    walls = np.asarray(room.walls, float)[np.asarray(room.wall_mask)]
    rim = ring_edges(room.outline)
    faces = np.concatenate([rim, corners[:, 1:], walls, walls[:, ::-1]])
    normals = np.zeros((len(points), 2))
    for j, given in enumerate(facings):
        name, point = f"panels[{j}]", points[j, :2]
        if shapely.Polygon(rim[:, 0]).distance(shapely.Point(point)) > ON_WALL:
            raise InputError(f"{name}: lies outside the outline; move it into the room")
        wanted = None if given is None else _direction(f"{name}.facing", given)
        seat = _seat(point, rim if wanted is None else faces, wanted)
        if seat is None and wanted is None:
            raise InputError(
                f"{name}: is not on the outline, so it needs facing = [dx, dy]; "
                "give that, or move it onto the outline"
            )
        if seat is None:
            _check_free_standing(name, point, wanted, cut_at(room, points[j, 2]), rim)
        else:
            points[j, :2], normals[j] = seat
        if wanted is not None:
            normals[j] = wanted
    position, mask = _masked(points)
    remark_on_panel_places(room, points[:, :2], normals)
    return Panels(position, on_device(normals), mask)


class Floor:
    """A room's shapes in float64, checked."""

    def __init__(
        self,
        outline: ArrayLike,
        *,
        circles: ArrayLike,
        walls: ArrayLike,
        polygons: Sequence[ArrayLike],
        height: float | None,
    ) -> None:
        given = {"circles": circles, "walls": walls, "polygons": polygons}
        split = {kind: split_spans(kind, some, height) for kind, some in given.items()}
        circles, walls, polygons = (shapes for shapes, _ in split.values())
        rim = _numbers("outline", outline, (2,))
        self.circles = _numbers("circles", circles, (3,))
        self.walls = _numbers("walls", walls, (2, 2))
        rings = [_numbers(f"polygons[{i}]", p, (2,)) for i, p in enumerate(polygons)]
        count = sum(map(len, [rim, self.circles, self.walls, *rings]))
        require_range("the number of segments", count, 0, limits.SEGMENTS)
        self.outline = _polygon("outline", rim)
        self.polygons = [_polygon(f"polygons[{i}]", ring) for i, ring in enumerate(rings)]
        self.spans = {
            kind: full_spans(len(getattr(self, kind))) if spans is None else spans
            for kind, (_, spans) in split.items()
        }
        for i in np.flatnonzero(self.circles[:, 2] <= 0):
            raise InputError(f"circles[{i}].radius: must be above zero")
        for i in np.flatnonzero((self.walls[:, 0] == self.walls[:, 1]).all(axis=1)):
            raise InputError(f"walls[{i}]: starts where it ends; give it a length or remove it")

    def close_slits(self) -> None:
        """What is within 5 mm of touching is made to touch."""
        self.polygons = seated(self.polygons, self.outline)
        self.walls = joined(self.walls, self.outline, self.polygons, self.circles)

    def free_area(self, z: float) -> float:
        """The outline minus the circles and polygons at a height, in m²."""
        discs = [shapely.Point(x, y).buffer(r, quad_segs=256) for x, y, r in self.circles]
        there = spans_hold(np.vstack([self.spans["circles"], self.spans["polygons"]]), z)
        solids = [*compress(discs + self.polygons, there)]
        return self.outline.difference(shapely.union_all(solids)).area

    def clockwise_outline(self) -> np.ndarray:
        ring = shapely.orient_polygons(self.outline, exterior_cw=True).exterior
        vertices = shapely.get_coordinates(ring)[:-1]
        first = np.argmin(np.hypot(*(vertices - vertices.min(axis=0)).T))
        return np.roll(vertices, -first, axis=0)

    def polygon_corners(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the polygons of each height, merged, which hides the edges that they share.

        The second array has the polygon that each edge came from.
        """
        corners, owners = [np.zeros((0, 3, 2))], [np.zeros(0, int)]
        for span in np.unique(self.spans["polygons"], axis=0):
            alike = np.flatnonzero((self.spans["polygons"] == span).all(axis=1))
            shapes = [self.polygons[i] for i in alike]
            merged = shapely.orient_polygons(shapely.union_all(shapes))
            rings = map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(merged)))
            each = [np.stack([np.roll(r[:-1], 1, axis=0), r[:-1], r[1:]], axis=1) for r in rings]
            corners.append(np.concatenate(each))
            middles = shapely.points(corners[-1][:, 1:].mean(axis=1))
            owners.append(alike[shapely.STRtree([p.exterior for p in shapes]).nearest(middles)])
        return np.concatenate(corners), np.concatenate(owners)

    def zones(self, given: Sequence[Any]) -> Zones | None:
        require_range("the number of zones", len(given), 0, limits.ZONES)
        rings, weights, shares = [], [], []
        for i, zone in enumerate(given):
            vertices, weight = read_zone(name := f"zones[{i}]", zone)
            require_range(f"{name}.weight", number(f"{name}.weight", weight), *limits.ZONE_WEIGHT)
            rings.append(_numbers(name, vertices, (2,)))
            weights.append(weight)
            shares.append(
                (_polygon(name, rings[-1]) & self.outline).area / self.outline.envelope.area
            )
            if not shares[-1]:
                raise InputError(f"{name}: lies outside the outline; move it into the room")
        return make_zones(rings, weights, shares)

    def slabs(self, materials: Materials, owners: np.ndarray) -> Slabs:
        slabs = make_slabs(materials, len(self.walls), len(self.polygons))
        return slabs.replace(polygons=slabs.polygons[owners])

    def stand(self, name: str, positions: ArrayLike, height: float) -> np.ndarray:
        """[N, 3] positions on the free floor. One on the outline moves a hair inside it."""
        points = _positions(name, positions, height)
        hair = 4e-6 * np.abs(self.outline.bounds).max()
        inner = self.outline.buffer(-hair, join_style="mitre")
        if inner.is_empty:
            raise InputError("outline: has next to no area; check its vertices and units (metres)")
        corners, inner_corners = map(shapely.extract_unique_points, (self.outline, inner))
        shapes = {"polygons": self.polygons, "walls": shapely.linestrings(self.walls)}
        trees = {kind: shapely.STRtree(some) for kind, some in shapes.items()}
        for i, (x, y, z) in enumerate(points):
            point, where = shapely.Point(x, y), f"{name}[{i}]"
            if self.outline.distance(point) > max(hair, ON_WALL):
                raise InputError(f"{where}: lies outside the outline; move it into the room")
            # From a corner it moves along the bisector, and so sees along both walls.
            on_corner = corners.distance(point) < hair and inner_corners.distance(point) < 6 * hair
            goal = inner_corners if on_corner else inner
            points[i, :2] = spot = shapely.shortest_line(goal, point).coords[0]
            gaps = np.hypot(*(self.circles[:, :2] - spot).T) - self.circles[:, 2]
            hits = {"circles": np.flatnonzero(gaps <= hair)} | {
                kind: tree.query(shapely.Point(spot), "dwithin", hair)
                for kind, tree in trees.items()
            }
            for kind, found in hits.items():
                for k in sorted(found[spans_hold(self.spans[kind][found], np.float32(z))]):
                    raise InputError(f"{where}: lies in the obstacle {kind}[{k}]; move it clear")
        return points


def _numbers(name: str, values: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    wanted = f"{name}: expected numbers of shape [n, {', '.join(map(str, shape))}]"
    try:
        array = np.array(values).astype(float, casting="unsafe" if np.isrealobj(values) else "safe")
    except (TypeError, ValueError, OverflowError):
        raise InputError(wanted) from None
    if array.size and array.shape[1:] != shape:
        raise InputError(f"{wanted}, not {list(array.shape)}")
    if not np.isfinite(array).all():
        raise InputError(f"{name}: holds NaN or infinity; give finite numbers")
    if np.abs(array).max(initial=0) > limits.SCENE_METRES:
        raise InputError(
            f"{name}: reaches past the limit of {limits.SCENE_METRES} m; "
            "check that the units are metres and that the origin is near the room"
        )
    return array.reshape(-1, *shape)


def _positions(name: str, values: Any, height: float) -> np.ndarray:
    try:
        filled = [[*row, height] if len(row) == 2 else row for row in values]
    except TypeError:
        raise InputError(f"{name}: expected a list of [x, y] or [x, y, z] positions") from None
    return _numbers(name, filled, (3,))


def _polygon(name: str, ring: np.ndarray) -> shapely.Polygon:
    edges = ring_edges(ring)
    vertices = ring[(edges[:, 0] != edges[:, 1]).any(axis=1)]
    if len(vertices) < 3:
        raise InputError(f"{name}: needs at least three different vertices")
    polygon = shapely.Polygon(vertices)
    if not polygon.is_valid:
        # By its number, since a scene far from the origin has been moved by now.
        place = re.findall(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(polygon)) or ring
        gaps = shapely.distance(shapely.linestrings(edges), shapely.Point(*map(float, place[0])))
        raise InputError(
            f"{name}: crosses or touches itself after vertex {gaps.argmin()} (counting from 0); "
            "list its vertices in order around it"
        )
    return polygon


def _direction(name: str, value: Any) -> np.ndarray:
    vector = _numbers(name, [value], (2,)).ravel()
    if not vector.any():
        raise InputError(f"{name}: is zero; give the direction that the RIS faces")
    return vector / np.hypot(*vector)


def _seat(
    point: np.ndarray, faces: np.ndarray, facing: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray] | None:
    """The spot and normal of the face that `point` lies on, so that rounding never buries it."""
    faces = faces[(faces[:, 0] != faces[:, 1]).any(axis=1)]
    span = faces[:, 1] - faces[:, 0]
    size = np.hypot(*span.T)
    normals = np.stack([span[:, 1], -span[:, 0]], axis=1) / size[:, None]
    margin = np.minimum(1e-5 * np.abs(faces).max(), size / 2)  # out of the corner itself
    along = np.clip(np.sum((point - faces[:, 0]) * span, axis=1) / size, margin, size - margin)
    spots = faces[:, 0] + span * (along / size)[:, None]
    gaps = np.hypot(*(spots - point).T)
    usable = gaps <= ON_WALL + margin
    if facing is not None:
        usable &= normals @ facing > 0.5
    nearest = np.argmin(np.where(usable, gaps, np.inf))
    return (spots[nearest], normals[nearest]) if usable.any() else None


def _check_free_standing(
    name: str, point: np.ndarray, facing: Any, room: Room, rim: np.ndarray
) -> None:
    if _seat(point, rim, -facing) is not None:
        raise InputError(f"{name}.facing: points out of the room; reverse it, or leave it out")
    x, y, radius = np.asarray(room.circles, float)[np.asarray(room.circle_mask)].T
    corners = np.asarray(room.polygon_corners, float)[np.asarray(room.polygon_mask)]
    around = (corners[:, 1:] - point - ON_WALL * facing) @ [1, 1j]
    winds = np.angle(around[:, 1] * around[:, 0].conj()).sum() > np.pi
    in_circle = (np.hypot(x - point[0], y - point[1]) < radius - ON_WALL).any()
    if in_circle or winds:
        raise InputError(f"{name}: lies in an obstacle, or faces into it; move or turn it")


def on_device(values: ArrayLike) -> jax.Array:
    """As float32. Unlike `jnp.asarray`, this compiles nothing."""
    return jax.device_put(np.asarray(values, np.float32))


def _masked(values: np.ndarray) -> tuple[jax.Array, jax.Array]:
    return on_device(values), jax.device_put(np.ones(len(values), bool))
