"""A scene as Sionna RT loads it: Mitsuba's XML, and one mesh for each material of each part."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import jax
import numpy as np

from risjax import itu, limits
from risjax.channels.arrays import station_element_frame, user_element_frame
from risjax.channels.system import resolve
from risjax.channels.traced_checks import check_traced
from risjax.checks.calls import checked
from risjax.compute.programs import kernel
from risjax.disk import check_writable, read_text, write_text
from risjax.files.scene import Scene
from risjax.files.scene_radio import with_pattern_files
from risjax.geometry.heights import heights_of
from risjax.geometry.materials import KINDS, slabs_of
from risjax.geometry.room import Room, clear_of_ceiling, clearance
from risjax.radio.antenna_files.table import GainTable
from risjax.radio.panel_facts import panel_facts
from risjax.radio.radio import Radio
from risjax.tracing.surfaces import shared_planes, upright_edges, upright_spans

EXPORT_FORMAT = 1
_SIONNA_NAMES = {"isotropic": "iso", "dipole": "hw_dipole", "tr38901": "tr38901"}
# Sionna lacks these at some carriers, or at the 3.5 GHz at which it first loads a scene.
_UNNAMED = "metal", "vacuum", "coated_glass", "floorboard", "clear_acrylic"
_SIDES = 64  # of the prism that stands for a circle


@checked()
def export_scene(scene: Scene, folder: str | Path) -> Path:
    """Write a scene for Sionna RT, as `scene.xml`, its meshes and `setup.json`.

    `setup.json` has the carrier, and each antenna's position, orientation, pattern and slant.
    Sionna RT has no RIS, so the panels are only listed there. Coordinates are the scene's own,
    less its `origin`.

    Args:
        scene: A scene, from `load_scene`, `parse_scene` or `import_plan`.
        folder: The folder to write into.

    Returns:
        The file to give to `sionna.rt.load_scene`.
    """
    room, radio, folder = clear_of_ceiling(scene.make_room()), scene.make_radio(), Path(folder)
    system = resolve(radio, room)
    check_traced(room.replace(materials=slabs_of(room)), 0, system.spectrum)
    groups, carrier_ghz = defaultdict(list), float(np.asarray(radio.carrier_ghz))
    for part, row, shape in _faces(room, carrier_ghz):
        groups[part, _short(row)].append(shape)
    root, files = ElementTree.Element("scene", version="2.1.0"), {}
    for number, ((part, row), shapes) in enumerate(groups.items()):
        name, (plugin, settings) = f"{part}-{number}", _material(carrier_ghz, *row)
        _add(root, "bsdf", plugin, f"mat-of-{name}", settings)
        mesh = {"filename": f"meshes/{name}.ply", "face_normals": True}
        ElementTree.SubElement(
            _add(root, "shape", "ply", f"mesh-{name}", mesh),
            "ref",
            id=f"mat-of-{name}",
            name="bsdf",
        )
        files[f"meshes/{name}.ply"] = _ply(np.array(shapes))
    ElementTree.indent(root)
    panels = scene.make_panels()
    setup = {
        "format": EXPORT_FORMAT,
        "carrier_ghz": carrier_ghz,
        "origin": scene.origin.tolist(),
        "base_stations": _short(room.stations),
        "users": _short(scene.make_users()),
        "panels": _short(panels.position),
        "facing": _short(panels.facing),
    }
    patterns: dict[GainTable, str] = {}
    setup["antennas"] = _antennas(scene, patterns)
    setup["panel_hardware"] = [
        panel_facts(one, system.spectrum) for one in system.panels.first(len(scene.panels))
    ]
    xml = ElementTree.tostring(root, "unicode") + "\n"
    stated = scene.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    sources: dict[Path, str] = {}
    setup["scene"] = with_pattern_files(stated, partial(_copy_of, sources))
    setup["digest"] = digest(text.encode() for text in [xml, *files.values()])
    files |= {name: table.as_csv() for table, name in patterns.items()}
    files |= {name: read_text(path, limit=limits.GAIN_FILE_BYTES) for path, name in sources.items()}
    files["setup.json"] = json.dumps(setup) + "\n"
    files["scene.xml"] = xml  # last, once it is whole
    for name in files:
        check_writable(folder / name)
    for name, text in files.items():
        write_text(folder / name, text)
    return folder / "scene.xml"


def digest(contents: Iterable[bytes]) -> str:
    """Of an export's XML and meshes. While it holds, the scene in `setup.json` is still theirs."""
    return hashlib.sha256(b"\0".join(b" ".join(data.split()) for data in contents)).hexdigest()


def _antennas(scene: Scene, patterns: dict[GainTable, str]) -> dict[str, list[dict[str, Any]]]:
    """In Sionna's terms. A table of gains joins the `patterns`, under the name of its file."""

    def antenna(pattern: Any, slant: Any, frame: Any, gain_dbi: Any) -> dict[str, Any]:
        left, up, ahead = np.asarray(frame, float)
        return {
            "orientation": _short([np.arctan2(-left[0], left[1]), np.arctan2(-ahead[2], up[2]), 0]),
            "pattern": _SIONNA_NAMES.get(pattern) or _file_of(pattern, patterns),
            "polarization": {0: "V", 90: "H"}.get(slant or 0),
            "slant_deg": slant or 0.0,
            "gain_dbi": gain_dbi,
        }

    def of_station(radio: Radio) -> dict[str, Any]:
        own = resolve(radio).stations.usual
        found = antenna(own.aimed_pattern, own.slant_deg, station_element_frame(own), own.gain_dbi)
        return found | {"power_dbm": radio.power_dbm}

    users = resolve(scene.make_radio()).users.first(len(scene.users))
    return {
        "base_stations": [
            of_station(scene.make_radio(station=b)) for b in range(len(scene.base_stations))
        ],
        "users": [
            antenna(x.aimed_pattern, x.slant_deg, user_element_frame(x), x.gain_dbi) for x in users
        ],
    }


def _file_of(table: GainTable, patterns: dict[GainTable, str]) -> str:
    return patterns.setdefault(table, f"patterns/{len(patterns)}.csv")


def _copy_of(sources: dict[Path, str], path: Path) -> str:
    """The scene keeps the files that it named, since they also say how their antennas stand."""
    return sources.setdefault(path, f"patterns/source-{len(sources)}{path.suffix.lower()}")


def _faces(room: Room, carrier_ghz: float) -> Iterator[tuple[str, Any, list[list[float]]]]:
    """Each face's part, its row of `Slabs`, and its corners."""
    edges, rows, lines, shell, spans, is_paired = jax.device_get(_uprights(room))
    top, outline = float(room.height), np.asarray(room.outline)
    (left, low), (right, high) = outline.min(axis=0), outline.max(axis=0)
    for part, row, z in (("floor", shell[1], 0), ("ceiling", shell[2], top)):
        yield part, row, [[left, low, z], [right, low, z], [right, high, z], [left, high, z]]
    parts = ["walls"] * len(room.walls) + ["outline"] * len(outline)
    parts += ["polygons"] * len(room.polygon_mask)
    parts = ["paired" if paired else part for part, paired in zip(parts, is_paired, strict=True)]
    ends = np.stack(edges[:2], axis=1).astype(float)
    heights, spans = jax.device_get(heights_of(room)), np.minimum(spans, top)
    for i in np.flatnonzero(edges.mask):
        before = np.flatnonzero(lines[:i] == lines[i])
        for z, up in pairwise(np.unique(spans[[i, *before]].clip(*spans[i]))):
            covers = before[(spans[before, 0] <= z) & (up <= spans[before, 1])]
            for a, b in _uncovered(ends[i], ends[covers]):
                yield parts[i], rows[i], [[*a, z], [*b, z], [*b, up], [*a, up]]
    for corners, edge, level in zip(
        heights.lids, heights.lid_edges, heights.lid_levels, strict=True
    ):
        z = min(heights.polygons[edge], key=lambda z: abs(z - heights.levels[level]))
        yield "lids", np.asarray(slabs_of(room).polygons)[edge], [[*x, z] for x in corners]
    # A circle blocks and does not reflect: here, 100 m of air with η = 1 − 0.001j.
    absorber = 0, 1, carrier_ghz / 18_000, max(100, 1e4 / carrier_ghz)
    turns = np.exp(2j * np.pi * np.arange(_SIDES + 1) / _SIDES).view(float).reshape(-1, 2)
    for (x, y, radius), (z, up) in zip(
        np.asarray(room.circles), heights.circles.clip(0, top), strict=True
    ):
        ring = np.array([x, y]) + radius * turns
        for a, b in pairwise(ring):
            yield "circles", absorber, [[*a, z], [*b, z], [*b, up], [*a, up]]
            for end in (end for end in (z, up) if 0 < end < top):
                yield "caps", absorber, [[*a, end], [*b, end], [x, y, end]]


@kernel()
def _uprights(room: Room) -> Any:
    edges, rows, inward, shell = upright_edges(room)
    # Sionna's slabs act from both sides, so each of a wall's two faces gets half of it.
    rows = rows.at[:, 3].divide(1 + inward.any(axis=1))
    lines = shared_planes(edges, clearance(room))[0]
    return edges, rows, lines, shell, upright_spans(room), inward.any(axis=1)


def _uncovered(segment: np.ndarray, covers: np.ndarray) -> Iterator[np.ndarray]:
    """The pieces [2, 2] of a segment that no segment of the same line hides."""
    start, span = segment[0], segment[1] - segment[0]
    hidden, reached = np.sort((covers - start) @ span / (span @ span)).clip(0, 1), 0.0
    for low, high in [*sorted(hidden.tolist()), (1, 1)]:
        if low > reached + 1e-6:
            yield start + np.outer([reached, low], span)
        reached = max(reached, high)


def _material(
    ghz: float, kind: float, permittivity: float, conductivity: float, thickness: float
) -> tuple[str, dict[str, Any]]:
    name = KINDS[int(kind)]
    if name in _UNNAMED:
        band = next(x for x in itu.BANDS[name] if x.low <= ghz <= x.high)
        permittivity, conductivity = band.permittivity * ghz**band.b, band.c * ghz**band.d
    elif name:
        return "itu-radio-material", {"type": name, "thickness": thickness}
    own = {"relative_permittivity": float(permittivity), "conductivity": float(conductivity)}
    return "radio-material", own | {"thickness": thickness}


def _add(root: Any, tag: str, plugin: str, name: str, settings: dict[str, Any]) -> Any:
    element = ElementTree.SubElement(root, tag, type=plugin, id=name)
    for key, value in settings.items():
        kind = {str: "string", float: "float", bool: "boolean"}[type(value)]
        ElementTree.SubElement(element, kind, name=key, value=str(value).lower())
    return element


def _ply(shapes: np.ndarray) -> str:
    """From faces [n, corners, 3], which are all rectangles or all triangles."""
    count, corners = shapes.shape[:2]
    head = ["ply", "format ascii 1.0", f"element vertex {corners * count}"]
    head += [f"property float {axis}" for axis in "xyz"]
    head += [f"element face {(corners - 2) * count}", "property list uchar int vertex_indices"]
    vertices = [" ".join(map(str, vertex)) for vertex in _short(shapes.reshape(-1, 3))]
    faces = [
        f"3 {i} {i + n} {i + n + 1}"
        for i in range(0, len(vertices), corners)
        for n in range(1, corners - 1)
    ]
    return "\n".join([*head, "end_header", *vertices, *faces, ""])


def _short(numbers: Any) -> tuple[Any, ...]:
    """The shortest decimals that give the same float32."""
    return tuple(np.asarray(numbers, np.float32).astype(str).astype(float).tolist())
