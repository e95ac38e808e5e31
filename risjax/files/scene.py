"""Scenes: a room with its base stations, panels, users and radio, as a file holds them."""

from collections.abc import Callable, Iterable
from typing import Annotated, Any, Literal

import jax
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike
from pydantic import Field, ValidationError

from risjax import limits
from risjax.channels.defaults import in_real_units
from risjax.channels.hardware_checks import remark_on_panel_size
from risjax.channels.system import resolve
from risjax.checks.arrays import as_array, conform, on_host
from risjax.checks.calls import checked
from risjax.checks.values import Label, Whole
from risjax.errors import InputError, blaming, quietly, require_range
from risjax.files.materials import read_materials, with_faces
from risjax.files.problems import explain_validation
from risjax.files.scene_radio import radio_of
from risjax.files.schema import (
    SCENE_FORMAT,
    AnyCase,
    CircleTable,
    FaceTable,
    MaterialsTable,
    Number,
    PanelTable,
    Point,
    PolygonTable,
    Positive,
    RadioTable,
    SourceTable,
    StationTable,
    Table,
    UserTable,
    WallTable,
    ZoneTable,
)
from risjax.geometry.build import NEAR_ORIGIN, Floor, make_panels, make_room, on_device
from risjax.geometry.raster import GRID
from risjax.geometry.room import PANEL_HEIGHT, ROOM_HEIGHT, USER_HEIGHT, Panels, Room, ring_edges
from risjax.radio.panel_facts import panel_sides
from risjax.radio.radio import Radio

_LARGEST_CELL = 0.25  # metres, of a scene's default grid
_PLAIN_EDGES = 32  # a scene with more is a detailed plan


def _positions(name: str, value: Any) -> Any:
    return (
        conform(name, value, Float[Array, "3"], batch=True)
        if np.size(as_array(name, value))
        else ()
    )


Positions = Annotated[ArrayLike, _positions]


class Scene(Table):
    """The content of a scene file, with lengths in metres.

    Its methods `make_room`, `make_panels`, `make_users` and `make_radio` give the objects that the
    simulator takes.

    Attributes:
        format: The version of the file format.
        height: The height of the ceiling.
        outline: The vertices of the outer wall.
        mount_on: Where a RIS may be placed, "outline" or "any".
        panel_height: The height at which a RIS is placed; by default 1.5.
        panel_width: The width of a RIS for coverage. By default it is a point, unless the radio
            sets a carrier.
        base_stations: Each has a `position`, and the keys of `Radio.each_station`.
        circles: Round obstacles, each with a `center` and a `radius`.
        walls: Inner walls, each with a `start` and an `end`.
        polygons: Solid obstacles, each with its `vertices`. Like circles and walls, each may have a
            `bottom` and a `top`.
        panels: The RIS panels, each with a `position`, a `facing` and the keys of
            `Radio.each_panel`.
        users: Each has a `position`, and the keys of `Radio.each_user`.
        materials: Those of the `outline`, `floor`, `ceiling` and `walls`.
        radio: The settings of `Radio` that the file states.
        source: Where an imported scene came from.
        faces: Stretches of the outline or of a polygon that differ from the rest.
        zones: The parts of the floor that matter, each with its `vertices`, `weight` and `name`.
    """

    format: Annotated[Whole, Field(ge=1, le=SCENE_FORMAT)]
    height: Annotated[Positive, Field(le=limits.SCENE_METRES)] = ROOM_HEIGHT
    outline: Annotated[tuple[Point, ...], Field(min_length=3)]
    mount_on: Annotated[Literal["outline", "any"], AnyCase] = "outline"
    panel_height: Positive | None = None
    panel_width: Annotated[Number, Field(ge=0)] | None = None
    base_stations: Annotated[
        tuple[StationTable, ...], Field(min_length=1, max_length=limits.STATIONS)
    ]
    circles: tuple[CircleTable, ...] = ()
    walls: tuple[WallTable, ...] = ()
    polygons: tuple[PolygonTable, ...] = ()
    panels: Annotated[tuple[PanelTable, ...], Field(max_length=limits.PANELS)] = ()
    users: Annotated[tuple[UserTable, ...], Field(max_length=limits.USERS)] = ()
    materials: MaterialsTable = MaterialsTable()
    radio: RadioTable = RadioTable()
    source: SourceTable | None = None
    faces: Annotated[tuple[FaceTable, ...], Field(max_length=limits.SEGMENTS)] = ()
    zones: tuple[ZoneTable, ...] = ()

    @property
    def origin(self) -> np.ndarray:
        """[2] the scene's coordinates of the room's (0, 0). It is zero unless they are large."""
        corner = np.min(self.outline, axis=0)
        return np.floor(corner) if np.abs(corner).max() > NEAR_ORIGIN else np.zeros(2)

    @property
    def grid(self) -> tuple[int, int]:
        """The default (columns, rows) of a map.

        It has 128 cells a side, or 256 for a plan of over 32 edges, since a grid miscounts along
        the edge of each shadow. A large plan gets as many as keep cells within 0.25 m, up to 2,048.
        """
        edges = len(self.outline) + len(self.walls) + sum(len(p.vertices) for p in self.polygons)
        least = 2 * GRID if edges > _PLAIN_EDGES else GRID
        sides = 32 * np.ceil(np.ptp(self.outline, axis=0) / _LARGEST_CELL / 32)
        columns, rows = np.clip(sides, least, limits.GRID_SIDE // 4).astype(int).tolist()
        return columns, rows

    def _zone_names(self) -> list[str]:
        return [zone.name or f"zone {z}" for z, zone in enumerate(self.zones, start=1)]

    def _zone_records(self, shares: Iterable[float]) -> list[dict[str, Any]]:
        each = zip(self._zone_names(), self.zones, shares, strict=True)
        return [{"name": name, "weight": zone.weight, "share": x} for name, zone, x in each]

    @checked()
    def free_area(self, *, user_height: float = USER_HEIGHT) -> float:
        """Measure the outline minus circles and polygons, by polygon clipping.

        Args:
            user_height: The height in metres at which the obstacles count.

        Returns:
            The area in m².
        """
        return Floor(self._local(self.outline), **self._obstacles()).free_area(user_height)

    @quietly()  # its remarks are for tracing, which makes them again
    def make_room(self) -> Room:
        """Build the scene's room, in coordinates relative to `origin`.

        Returns:
            The `Room`.
        """

        def bars(one: Any) -> bool:  # a window over a sill leaves the sill to a RIS
            return not one.mountable and (one.bottom or 0) <= self._panel_height() <= (
                one.top or np.inf
            )

        rings = self._each_local(p.vertices for p in filter(bars, self.polygons))
        no_mount = self._each_local((w.start, w.end) for w in filter(bars, self.walls))
        no_mount += [edge for ring in rings for edge in ring_edges(ring)]
        runs = self._each_local(face.vertices for face in self.faces)
        bare = [run for run, face in zip(runs, self.faces, strict=True) if not face.mountable]
        no_mount += [edge for run in bare for edge in np.stack([run[:-1], run[1:]], axis=1)]
        room = make_room(
            self._local(self.outline),
            self._placed("base_stations", self.height),
            **self._obstacles(),
            no_mount=no_mount,
            mount_on=self.mount_on,
            panel_height=self._panel_height(),
            panel_width=implied_panel_width(self.panel_width, self.radio),
            materials=read_materials(self.materials, self.walls, self.polygons),
            zones=[{"vertices": self._local(z.vertices), "weight": z.weight} for z in self.zones],
        )
        lacks_height = any(len(one.position) == 2 for one in self.base_stations)
        room = room.replace(lacks_station_height=jax.device_put(np.bool_(lacks_height)))
        return with_faces(room, self.faces, runs, self.materials.walls) if runs else room

    @quietly()  # loading the scene has made them
    def make_panels(self) -> Panels:
        """Build the scene's RIS panels, in the same coordinates as its room.

        Returns:
            The `Panels`.
        """
        return self._panels_in(self.make_room())

    def _panels_in(self, room: Room) -> Panels:
        positions = self._placed("panels", self._panel_height())
        return make_panels(room, positions, facing=[p.facing for p in self.panels])

    def make_users(self) -> jax.Array:
        """Give the scene's users, in the same coordinates as its room.

        Returns:
            [K, 3] their positions in metres.
        """
        floor = Floor(self._local(self.outline), **self._obstacles())
        height = min(USER_HEIGHT, self.height)
        return on_device(floor.stand("users", self._placed("users", height), height))

    @checked()
    def make_radio(self, *, station: int = 0) -> Radio:
        """Build the scene's radio, with the antennas and the hardware of all that it holds.

        Args:
            station: The base station whose settings are the radio's own, counted from 0. Where
                others differ, they are in `each_station`.

        Returns:
            The `Radio`.
        """
        require_range("station", station, 0, len(self.base_stations) - 1)
        return radio_of(self, station)

    def with_radio(self, **settings: Any) -> "Scene":
        """Change some keys of the scene's radio.

        Args:
            settings: Settings of `Radio`, such as `carrier_ghz=28`.

        Returns:
            The new `Scene`.
        """
        return self._with(
            radio=self.radio.model_dump(exclude_unset=True, exclude_none=True) | settings
        )

    @checked(on_host)
    def with_panels(self, panels: Panels) -> "Scene":
        """Add RIS panels to the scene.

        Args:
            panels: The panels, such as those of a `Placement`. Absent ones are skipped.

        Returns:
            The new `Scene`.
        """
        present = np.asarray(panels.mask)
        positions = self.to_scene(np.asarray(panels.position)[present])
        facings = np.asarray(panels.facing, float)[present].round(7) + 0.0  # no negative zeros
        added = [
            {"position": p, "facing": f} for p, f in zip(positions, facings.tolist(), strict=True)
        ]
        with quietly():  # in the paper's kind of room, placement may use a corner
            return self._with(panels=[*self.panels, *added])

    @checked(on_host)
    def with_stations(self, positions: Positions) -> "Scene":
        """Move the scene's base stations. Any more than it has get the hardware of its first.

        Args:
            positions: [B, 3] positions in the room's coordinates, in metres.

        Returns:
            The new `Scene`.
        """
        require_range("the number of base stations", np.size(positions) // 3, 1, limits.STATIONS)
        tables = [table.model_dump(exclude_unset=True) for table in self.base_stations]
        tables += tables[:1] * limits.STATIONS
        places = self.to_scene(positions)
        if any(len(one.position) == 2 for one in self.base_stations):  # they still need no height
            places = [p[:2] if abs(p[2] - self.height) < 1e-4 else p for p in places]
        moved = [t | {"position": p} for t, p in zip(tables, places, strict=False)]
        return self._with(base_stations=moved)

    @checked(on_host)
    def to_scene(self, positions: Positions) -> list[list[float]]:
        """Convert positions from the room's coordinates to those of the scene file.

        Args:
            positions: [n, 3] in metres.

        Returns:
            [n, 3] as lists, in metres.
        """
        # The shortest decimals that give the same float32, so that a saved scene reads back alike.
        exact = np.asarray(positions, np.float32).astype(str).astype(float).reshape(-1, 3)
        return (exact + np.append(self.origin, 0)).tolist()

    @checked(on_host)
    def to_drawing(self, positions: Positions) -> list[list[float]]:
        """Convert positions from the room's coordinates to those of the imported plan.

        Args:
            positions: [n, 3] in metres.

        Returns:
            [n, 2] as lists, in the drawing's own units.
        """
        source = self.source or SourceTable()
        points = np.reshape(self.to_scene(positions), (-1, 3))[:, :2]
        return (np.array(source.origin) + points / source.scale).tolist()

    def _with(self, **changes: Any) -> "Scene":
        return parse_scene(self.model_dump(exclude_unset=True) | changes)

    def _local(self, points: Any) -> np.ndarray:
        return np.reshape(points, (-1, 2)) - self.origin

    def _each_local(self, shapes: Iterable[Any]) -> list[np.ndarray]:
        origin = self.origin  # once, since it goes through the whole outline
        return [np.reshape(points, (-1, 2)) - origin for points in shapes]

    def _obstacles(self) -> dict[str, Any]:
        def raised(shapes: Any, tables: Any, keys: Callable[[Any], Any]) -> Any:
            if all(table.bottom is table.top is None for table in tables):
                return shapes
            pairs = zip(shapes, tables, strict=True)
            return [keys(x) | {"bottom": table.bottom, "top": table.top} for x, table in pairs]

        centres = self._local([c.center for c in self.circles])
        circles = np.column_stack([centres, [c.radius for c in self.circles]])
        walls = self._local([(w.start, w.end) for w in self.walls]).reshape(-1, 2, 2)
        polygons = self._each_local(p.vertices for p in self.polygons)
        return {
            "circles": raised(circles, self.circles, lambda x: {"center": x[:2], "radius": x[2]}),
            "walls": raised(walls, self.walls, lambda x: {"start": x[0], "end": x[1]}),
            "polygons": raised(polygons, self.polygons, lambda x: {"vertices": x}),
            "height": self.height,
        }

    def _placed(self, name: str, usual_height: float) -> np.ndarray:
        rows = [(*table.position, usual_height)[:3] for table in getattr(self, name)]
        for i, (_, _, z) in enumerate(rows):
            if not 0 <= z <= self.height:
                raise InputError(
                    f"{name}[{i}]: its height of {z:g} m is outside the room, which is "
                    f"{self.height:g} m high; move it, or set the scene's height"
                )
        return np.reshape(rows, (-1, 3)) - np.append(self.origin, 0)

    def _panel_height(self) -> float:
        if self.panel_height is None:
            return min(PANEL_HEIGHT, self.height)
        require_range("panel_height", self.panel_height, 0, self.height)
        return self.panel_height


def implied_panel_width(given: float | None, table: RadioTable) -> float:
    """The width given, else elements times spacing where a carrier is set, else a point's."""
    if given is not None or table.carrier_ghz is None:
        return given or 0.0
    keys = {"carrier_ghz", "panel_elements", "panel_spacing", "panel_kind", "panel_size"}
    system = resolve(Radio(**table.model_dump(include=keys, exclude_defaults=True)))
    return float(panel_sides(system.panels.usual, system.spectrum)[0])


@checked()
def parse_scene(data: Any, *, name: Label = "scene") -> Scene:
    """Build a checked scene from a mapping.

    Args:
        data: A dict with the keys of a scene file.
        name: What error messages call it.

    Returns:
        The `Scene`.
    """
    with blaming(name):
        version = data.get("format") if isinstance(data, dict) else None
        if isinstance(version, int | float) and version > SCENE_FORMAT:
            raise InputError(f"format {version} is newer than this risjax reads; upgrade risjax")
        if isinstance(data, dict) and data.get("type") in ("FeatureCollection", "Feature"):
            raise InputError("is a GeoJSON plan; `risjax import` makes a scene from it")
        try:
            scene = Scene.model_validate(data)
        except ValidationError as error:
            raise InputError(explain_validation(error, Scene)) from None
        panels = scene._panels_in(room := scene.make_room())
        # A carrier gives panels their size, whatever the channel.
        radio = scene.make_radio()
        if scene.panels and (in_real_units(radio) or scene.radio.carrier_ghz):
            remark_on_panel_size(room, panels, resolve(radio))
        scene.make_users()
    return scene
