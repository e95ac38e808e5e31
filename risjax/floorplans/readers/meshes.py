"""Reading STL, OBJ and PLY files."""

import io
import re
from collections import defaultdict
from pathlib import Path

import numpy as np
import shapely

from risjax import limits
from risjax.disk import decode_text, read_bytes
from risjax.errors import InputError
from risjax.floorplans.drawing import Drawing, printable
from risjax.floorplans.options import Options
from risjax.floorplans.readers.cutting import Part, cut
from risjax.floorplans.readers.faces import normals_of


def read_mesh(path: Path, options: Options) -> Drawing:
    """A bare STL, OBJ or PLY file, which says neither its units nor which way is up."""
    kind = path.suffix.lower()[1:]
    return cut(load_mesh(path, kind), options, [], units=None, up="y" if kind == "obj" else "z")


def load_mesh(path: Path, kind: str, budget: int | None = None) -> list[Part]:
    """The named parts of one file. Materials and textures that it names are never opened."""
    import trimesh  # which takes a second

    data, name = read_bytes(path), printable(path.name)
    is_binary = kind == "ply" and b"format binary" in data[:200]
    if kind == "stl" and len(data) >= 84:
        is_binary = not re.search(rb"f\0?a\0?c\0?e\0?t\0?\s", data[:2000], re.I)
    if not is_binary:
        data = decode_text(data, path).encode("ascii", "backslashreplace")
    declared = _declared_faces(data, kind, is_binary)
    check_faces(declared, budget)
    try:
        if kind == "obj":
            meshes = _read_obj(data.decode())
        else:
            loaded = trimesh.load_scene(io.BytesIO(data), kind, process=False, skip_materials=True)
            meshes = {
                n: m.triangles for n, m in loaded.geometry.items() if len(getattr(m, "faces", ()))
            }
        parts = [
            Part(printable(n if len(meshes) > 1 else path.stem), np.array(x, float))
            for n, x in meshes.items()
        ]
    except Exception as error:  # on a damaged file trimesh raises errors of every built-in kind
        raise InputError(
            f"{name} is not a readable {kind.upper()} mesh "
            f"({printable(error) or type(error).__name__}); export it again"
        ) from None
    count = sum(len(part.triangles) for part in parts)
    if not count or (kind != "obj" and count < declared):
        raise InputError(f"{name} has no faces, or is cut short; export it again")
    if not all((np.abs(part.triangles) < 1e15).all() for part in parts):
        raise InputError(f"{name} has vertices that are not finite; export it again")
    check_faces(count, budget)
    return parts


def _read_obj(text: str) -> dict[str, np.ndarray]:
    """Each object's triangles. trimesh misreads relative indices and concave faces."""
    vertices, name = [["nan"] * 3], "geometry"  # the first is number 1
    faces: dict[str, dict[int, list[list[int]]]] = defaultdict(lambda: defaultdict(list))
    text = re.sub(r"\\\r?\n", " ", text)
    for key, rest in re.findall(r"^[ \t]*([vof])[ \t]+([^#\r\n]*)", text, re.M):
        if key == "v":
            vertices.append(rest.split()[:3])
        elif key == "o":
            name = rest.strip()
        elif len(numbers := [int(word.partition("/")[0]) for word in rest.split()]) > 2:
            faces[name][len(numbers)].append([max(n + len(vertices) * (n < 0), 0) for n in numbers])
    points = np.array(vertices, float)
    return {
        n: np.concatenate([_triangles(points[x]) for x in some.values()])
        for n, some in faces.items()
    }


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
