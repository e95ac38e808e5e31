"""Reading STL, OBJ and PLY files."""

import io
import re
from collections import defaultdict
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from plyfile import PlyData

from risjax import limits
from risjax.disk import decode_text, read_bytes
from risjax.errors import InputError
from risjax.floorplans.drawing import Drawing, printable
from risjax.floorplans.options import Options
from risjax.floorplans.readers.cutting import Part, cut
from risjax.floorplans.readers.faces import normals_of


def read_mesh(path: Path, options: Options) -> Drawing:
    """A bare STL, OBJ or PLY file, which says neither its units nor which way is up."""
    up = "y" if (kind := path.suffix.lower()[1:]) == "obj" else "z"
    return cut(load_mesh(path, kind), options, [], units=None, up=up)


def load_mesh(path: Path, kind: str, budget: int | None = None) -> list[Part]:
    """The named parts of one file. Materials and textures that it names are never opened."""
    data, name = read_bytes(path), printable(path.name)
    is_binary = kind == "ply" and b"format binary" in data[:200]
    if kind == "stl" and len(data) >= 84:
        is_binary = not re.search(rb"f\0?a\0?c\0?e\0?t\0?\s", data[:2000], re.I)
    if not is_binary:
        data = decode_text(data, path).encode("ascii", "backslashreplace")
    check_faces(declared := _declared_faces(data, kind, is_binary), budget)
    try:
        meshes = {"obj": _read_obj, "ply": _read_ply, "stl": _read_stl}[kind](data)
    except Exception as error:  # on a damaged file the libraries raise errors of every kind
        why = printable(error) or type(error).__name__
        raise InputError(f"{name} is not a readable mesh ({why}); export it again") from None
    if (count := sum(map(len, meshes.values()))) < declared and kind == "stl":
        raise InputError(f"{name} is cut short; export it again")
    if not all((np.abs(x) < 1e15).all() for x in meshes.values()):
        raise InputError(f"{name} has vertices that are not finite; export it again")
    check_faces(count, budget)
    return [Part(printable(n if len(meshes) > 1 else path.stem), x) for n, x in meshes.items()]


def _read_stl(data: bytes) -> dict[str, np.ndarray]:
    import trimesh  # which takes a second

    meshes = trimesh.load_scene(io.BytesIO(data), "stl", process=False).geometry
    return {name: np.array(mesh.triangles, float) for name, mesh in meshes.items()}


def _read_ply(data: bytes) -> dict[str, np.ndarray]:
    """trimesh cannot read a binary file whose faces have several sizes."""
    end = data.index(b"\n", data.index(b"end_header"))  # comments may be in any script
    head = re.sub(rb"(?m)^(comment|obj_info).*\n|[ \t]+(?=\r?$)", b"", data[:end])
    ply = PlyData.read(io.BytesIO(head + data[end:]))
    points = np.column_stack([ply["vertex"][axis] for axis in "xyz"]).astype(float)
    keys = [x for x in ("vertex_indices", "vertex_index") if "face" in ply and x in ply["face"]]
    return {"": _of_faces(points, ply["face"][keys[0]] if keys else [])}


def _read_obj(data: bytes) -> dict[str, np.ndarray]:
    """trimesh misreads relative indices and concave faces."""
    vertices, name, faces = [["nan"] * 3], "geometry", defaultdict(list)  # the first is number 1
    text = re.sub(r"\\\r?\n", " ", data.decode())
    for key, rest in re.findall(r"^[ \t]*([vof])[ \t]+([^#\r\n]*)", text, re.M):
        if key == "v":
            vertices.append(rest.split()[:3])
        elif key == "o":
            name = rest.strip()
        else:
            numbers = [int(word.partition("/")[0]) for word in rest.split()]
            faces[name].append([max(n + len(vertices) * (n < 0), 0) for n in numbers])
    points = np.array(vertices, float)
    return {name: _of_faces(points, some) for name, some in faces.items()}


def _of_faces(points: np.ndarray, faces: Any) -> np.ndarray:
    """The triangles of faces with any numbers of corners."""
    alike = (list(some) for size, some in groupby(sorted(faces, key=len), len) if size > 2)
    return np.concatenate([np.zeros((0, 3, 3)), *(_triangles(points[np.array(x)]) for x in alike)])


def _triangles(rings: np.ndarray) -> np.ndarray:
    """Of flat rings [faces, corners, 3]: a fan, unless that folds over."""
    fans = rings[:, [[0, i, i + 1] for i in range(1, rings.shape[1] - 1)]]
    normals = normals_of(fans)
    folds = ((normals * normals.sum(axis=1, keepdims=True)).sum(axis=2) < -1e-12).any(axis=1)
    found = [fans[~folds].reshape(-1, 3, 3)]
    for ring, normal in zip(rings[folds], normals[folds].sum(axis=1), strict=True):
        shift = 2 - np.abs(normal).argmax()
        flat = shapely.make_valid(shapely.Polygon(np.roll(ring, shift, axis=1)), method="structure")
        triangles = shapely.constrained_delaunay_triangles(flat)
        corners = shapely.get_coordinates(triangles, include_z=True)
        found.append(np.roll(corners, -shift, axis=1).reshape(-1, 4, 3)[:, :3])
    return np.concatenate(found)


def check_faces(count: int, budget: int | None = None) -> None:
    """`budget` is what earlier meshes have left of the limit."""
    if count > (limits.MESH_FACES if budget is None else budget):
        raise InputError(
            f"has more than the limit of {limits.MESH_FACES:,} faces; "
            "export it without furniture, or decimate it"
        )


def _declared_faces(data: bytes, kind: str, is_binary: bool) -> int:
    if kind == "ply":
        head = data[: max(data.find(b"end_header"), 0)]
        counts = dict(re.findall(rb"element\s+(\w+)\s+(\d{1,30})", head))
        check_faces(max(map(int, counts.values()), default=0) // 3)  # vertices, above all
        return int(counts.get(b"face", 0))
    if is_binary:
        return int.from_bytes(data[80:84], "little")
    return data.lower().count(b"outer loop") if kind == "stl" else data.count(b"\nf ")
