"""Reading STL, OBJ and PLY files."""

import io
import re
import struct
from pathlib import Path
from typing import Any

import numpy as np

from risjax import limits
from risjax.disk import decode_text, read_bytes
from risjax.errors import InputError
from risjax.floorplans.drawing import Drawing, printable
from risjax.floorplans.options import Options
from risjax.floorplans.readers.cutting import Part, cut
from risjax.floorplans.units import METRES


def read_mesh(path: Path, options: Options) -> Drawing:
    """A bare STL, OBJ or PLY file, which says neither its units nor which way is up."""
    kind, warnings = path.suffix.lower()[1:], []
    parts = load_mesh(path, kind)
    _, y, z = np.ptp(np.concatenate([part.triangles for part in parts]).reshape(-1, 3), axis=0)
    is_flat = max(y, z) > 1.6 * min(y, z)  # or else the format's custom decides
    up = options.up or ("y" if (y < z if is_flat else kind == "obj") else "z")
    if not options.up and (up == "y" or not is_flat):
        other = "z" if up == "y" else "y"
        warnings.append(f"{up} was taken to point up; if {other} does, give --up {other}")
    height = y if up == "y" else z
    units = next((u for u in ("m", "mm", "cm", "in") if 1.8 < height * METRES[u] < 60), "m")
    if units != "m" and options.unit is None:
        warnings.append(f"a mesh declares no units, and its height suggests {units}; check --units")
    return cut(parts, options, units=units, up=up, warnings=warnings)


def load_mesh(path: Path, kind: str, budget: int | None = None) -> list[Part]:
    """The named parts of one file. Materials and textures that it names are never opened."""
    import trimesh  # which takes a second

    data = read_bytes(path)
    is_binary = b"format binary" in data[:200] if kind == "ply" else _is_binary_stl(data, kind)
    if not is_binary:
        data = decode_text(data, path).encode("ascii", "backslashreplace")
    declared = _declared_faces(data, kind, is_binary)
    check_faces(declared, budget)
    own: dict[str, Any] = {"split_objects": True, "group_material": False} if kind == "obj" else {}
    try:
        loaded = trimesh.load_scene(
            io.BytesIO(data), file_type=kind, process=False, skip_materials=True, **own
        )
        meshes = {n: m for n, m in loaded.geometry.items() if len(getattr(m, "faces", ()))}
        parts = [
            Part(printable(name if len(meshes) > 1 else path.stem), np.array(mesh.triangles, float))
            for name, mesh in meshes.items()
        ]
    except Exception as error:  # on a damaged file trimesh raises errors of every built-in kind
        raise InputError(
            f"{printable(path.name)} is not a readable {kind.upper()} mesh "
            f"({printable(error) or type(error).__name__}); export it again"
        ) from None
    count = sum(len(part.triangles) for part in parts)
    if not count or (kind != "obj" and count < declared):
        raise InputError(f"{printable(path.name)} has no faces, or is cut short; export it again")
    if not all((np.abs(part.triangles) < 1e15).all() for part in parts):
        raise InputError(
            f"{printable(path.name)} has vertices that are not finite; export it again"
        )
    check_faces(count, budget)
    return parts


def check_faces(count: int, budget: int | None = None) -> None:
    """`budget` is what earlier meshes have left of the limit."""
    if count > (limits.MESH_FACES if budget is None else budget):
        raise InputError(
            f"has more than the limit of {limits.MESH_FACES:,} faces; "
            "export it without furniture, or decimate it"
        )


def _is_binary_stl(data: bytes, kind: str) -> bool:
    return (
        kind == "stl"
        and len(data) >= 84
        and not re.search(rb"f\0?a\0?c\0?e\0?t\0?\s", data[:2000], re.I)
    )


def _declared_faces(data: bytes, kind: str, is_binary: bool) -> int:
    if kind == "ply":
        head = data[: max(data.find(b"end_header"), 0)]
        counts = dict(re.findall(rb"element\s+(\w+)\s+(\d{1,30})", head))
        check_faces(max(map(int, counts.values()), default=0) // 3)  # vertices, above all
        return int(counts.get(b"face", 0))
    if kind == "stl":
        return (
            struct.unpack("<I", data[80:84])[0] if is_binary else data.lower().count(b"outer loop")
        )
    return data.count(b"\nf ")
