"""Sionna RT's scenes: Mitsuba's XML, which places meshes and names their materials."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError, fromstring

import numpy as np
from scipy.spatial.transform import Rotation

from risjax import itu, limits
from risjax.disk import read_bytes, read_text
from risjax.errors import InputError
from risjax.files.scene import Scene, parse_scene
from risjax.files.scene_radio import with_pattern_files
from risjax.files.sionna import digest
from risjax.floorplans.drawing import Drawing, Substance, printable
from risjax.floorplans.options import Options, numbers
from risjax.floorplans.readers.cutting import PAIRED, Part, Triangles, cut
from risjax.floorplans.readers.faces import some_names
from risjax.floorplans.readers.meshes import check_faces, load_mesh
from risjax.floorplans.readers.tree import Tree

_USUAL = {"thickness": "0.1", "relative_permittivity": "1", "conductivity": "0"}  # in Sionna
_ABSORBER = {"thickness": 5.0, "permittivity": 1.0, "conductivity": 0.05}
_UNKNOWN = "these materials are not known here, so they get the defaults; --material gives others"
_ROUGH = "the scattering_coefficient of these materials is dropped, so they reflect as if smooth"
_SQUARE = np.array([[-1.0, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])[[[0, 1, 2], [0, 2, 3]], :]
_CUBE = np.vstack([np.roll(np.add(_SQUARE, [0, 0, z]), i, -1) for i in range(3) for z in (-1, 1)])


def read_mitsuba(path: Path, options: Options, tree: Tree) -> Drawing:
    reader = _Reader(tree)
    root = Element("scene")
    root[:] = reader.load(path, 0)
    reader.named = {x.get("id", ""): x for x in root.iter() if x.tag not in ("ref", "alias")}
    for alias in root.iter("alias"):
        reader.named[alias.get("as", "")] = reader.named.get(alias.get("id", ""), alias)
    parts = [part for shape in root.findall("shape") for part in reader.parts(shape, 0)]
    if not parts:
        raise InputError("holds no PLY or OBJ mesh; give the XML file of a Sionna scene")
    warnings = [f"{what}: {some_names(names)}" for what, names in reader.told.items()]
    return cut(parts, options, warnings, units="m", up="z")


def exported_scene(path: Path, options: Options, tree: Tree) -> Scene | None:
    """The scene that `risjax export` wrote there, unless its files have changed since.

    Meshes cannot hold panels, users or the radio.
    """
    if path.suffix != ".xml" or not options.are_plain:
        return None
    try:
        setup = json.loads(read_text(tree.file("setup.json"), limit=limits.SCENE_FILE_BYTES))
        xml = read_bytes(path, limit=limits.XML_FILE_BYTES)
        names = re.findall(r'name="filename" value="([^"]*)"', xml.decode())
        meshes = [read_bytes(tree.file(name)) for name in dict.fromkeys(names)]
        if setup["digest"] != digest([xml, *meshes]):
            return None
    except (ValueError, LookupError, TypeError, RecursionError):
        return None
    stated = with_pattern_files(setup.get("scene"), lambda name: tree.file(str(name)).absolute())
    scene = parse_scene(stated, name="setup.json")
    if '"patterns/0.csv"' in json.dumps(setup["scene"]):  # those tables are in the antennas' frames
        return scene.with_radio(pattern_boresight="x", user_pattern_boresight="x")
    return scene


class _Reader:
    def __init__(self, tree: Tree) -> None:
        self.tree, self.faces, self.elements = tree, 0, 0
        self.defaults: dict[str, str] = {}
        self.named: dict[str, Element] = {}
        self.meshes: dict[Path, Triangles] = {}
        self.folders: list[str] = []  # in which files are looked for first
        self.told: dict[str, list[str]] = defaultdict(list)  # warnings, with whom they are about

    def load(self, path: Path, depth: int) -> list[Element]:
        """A file's elements, with its defaults filled in and the files that it includes."""
        text = read_text(path, limit=limits.XML_FILE_BYTES)
        if "<!ENTITY" in text:
            raise InputError("declares XML entities, of which the limit is none; write them out")
        self._count(text.count("<") - text.count("</"), depth)
        try:
            root = fromstring(re.sub(r"<\?xml[^>]*>", "", text, count=1))
        except ParseError as error:
            raise InputError(
                f"{printable(path.name)} is not valid XML ({error}); correct it there"
            ) from None
        return self._expanded(list(root) if root.tag == "scene" else [root], depth)

    def _expanded(self, elements: list[Element], depth: int) -> list[Element]:
        self._count(0, depth)
        found: list[Element] = []
        for one in elements:
            if one.tag == "default":
                self.defaults.setdefault(one.get("name", ""), one.get("value", ""))
            if one.tag == "path":
                self.folders.insert(0, self._text(one, "value"))
            one[:] = self._expanded(list(one), depth + 1) if len(one) else []
            if one.tag == "include":
                found += self.load(self._file(self._text(one, "filename")), depth + 1)
            else:
                found.append(one)
        return found

    def parts(self, shape: Element, depth: int) -> Iterator[Part]:
        self._count(1, depth)
        kind, matrix = self._text(shape, "type"), self._placement(shape)
        file = self._value(shape, "filename") or ""
        name = printable(shape.get("id") or shape.get("name") or Path(file).stem or kind)
        if kind in ("instance", "merge"):
            groups = self._referred(shape, "shape") if kind == "instance" else [shape]
            shapes = [one for group in groups for one in group.findall("shape")]
            inner = [p for x in shapes for p in self.parts(x, depth + 1)]
        elif kind in ("ply", "obj", "rectangle", "cube"):
            triangles = {"rectangle": _SQUARE, "cube": _CUBE}.get(kind)
            triangles = self._mesh(self._file(file), kind) if triangles is None else triangles
            self.faces += len(triangles)
            check_faces(self.faces)
            if not len(triangles):
                self.told["these meshes have no faces"].append(name)
            name = name.removeprefix("mesh-")
            inner = [Part(name, triangles, self._material(shape, 2 if PAIRED.match(name) else 1))]
        else:
            if kind != "shapegroup":  # which stands only where an instance puts it
                self.told["shapes of these types are not read; mesh them"].append(printable(kind))
            return
        for part in inner:
            yield part._replace(triangles=part.triangles @ matrix[:3, :3].T + matrix[:3, 3])

    def _count(self, elements: int, depth: int) -> None:
        self.elements += elements
        if self.elements > limits.XML_ELEMENTS or depth > limits.BLOCK_NESTING:
            raise InputError(
                f"has more than the limit of {limits.XML_ELEMENTS:,} elements, or groups or "
                f"included files more than {limits.BLOCK_NESTING} deep; export only the building"
            )

    def _file(self, name: str) -> Path:
        for folder in self.folders[:8]:
            with suppress(InputError):
                return self.tree.file(f"{folder}/{name}")
        return self.tree.file(name)

    def _mesh(self, path: Path, kind: str) -> Triangles:
        if path not in self.meshes:
            parts = load_mesh(path, kind, limits.MESH_FACES - self.faces)
            self.meshes[path] = np.concatenate([_SQUARE[:0], *(part.triangles for part in parts)])
        return self.meshes[path]

    def _text(self, element: Element, key: str, default: str = "") -> str:
        text = element.get(key, default)
        return re.sub(r"\$(\w+)", lambda found: self.defaults.get(found[1], found[0]), text[:4096])

    def _value(self, element: Element, name: str) -> str | None:
        found = (one for one in element if one.get("name") == name and "value" in one.attrib)
        return next((self._text(one, "value") for one in found), None)

    def _referred(self, element: Element, tag: str) -> list[Element]:
        names = [self._text(one, "id") for one in element.findall("ref")]
        for name in set(names) - self.named.keys():
            raise InputError(f"refers to '{printable(name)}', which it does not define")
        return [self.named[name] for name in names if self.named[name].tag == tag]

    def _material(self, shape: Element, slabs: int) -> Substance | None:
        for bsdf in [*shape.findall("bsdf"), *self._referred(shape, "bsdf")][:1]:
            label, plugin = bsdf.get("id", "").removeprefix("mat-"), self._text(bsdf, "type")
            given = (self._value(bsdf, key) or usual for key, usual in _USUAL.items())
            found = zip(limits.MATERIAL, _numbers(" ".join(given), 3) * [slabs, 1, 1], strict=True)
            own = {key: float(np.clip(x, *limits.MATERIAL[key])) for key, x in found}
            name = self._value(bsdf, "type") or re.sub(r"^itu[-_]|\.\d+$", "", label)
            if _numbers(self._value(bsdf, "scattering_coefficient") or "0", 1):
                self.told[_ROUGH].append(printable(label))
            # To Sionna, an id that begins with "itu" outranks the type.
            is_itu = re.match("itu[-_]", label)
            if plugin in ("radio-material", "absorber-radio-material") and not is_itu:
                return own if plugin == "radio-material" else _ABSORBER
            if name in itu.BANDS:
                return {"name": name, "thickness": own["thickness"]}
            self.told[_UNKNOWN].append(printable(label))
        return None

    def _placement(self, shape: Element) -> np.ndarray:
        """[4, 4] of `to_world`, in which each step acts after those before it."""
        matrix = np.eye(4)
        for step in shape.findall("transform/*"):
            matrix = self._step(step) @ matrix
        return matrix

    def _step(self, step: Element) -> np.ndarray:
        def vector(usual: str) -> np.ndarray:
            spelt = " ".join(self._text(step, axis, usual) for axis in "xyz")
            return np.broadcast_to(_numbers(self._text(step, "value", spelt), 1, 3), 3)

        matrix = np.eye(4)
        if step.tag == "translate":
            matrix[:3, 3] = vector("0")
        elif step.tag == "scale":
            matrix[:3, :3] = np.diag(vector("1"))
        elif step.tag == "rotate":
            turn = _unit(vector("0")) * _numbers(self._text(step, "angle"), 1)
            matrix[:3, :3] = Rotation.from_rotvec(turn, degrees=True).as_matrix()
        elif step.tag == "matrix":
            given = _numbers(self._text(step, "value"), 9, 16)
            side = 3 if len(given) == 9 else 4
            matrix[:side, :side] = given.reshape(side, side)
        elif step.tag == "lookat":
            origin, target = (_numbers(self._text(step, key), 3) for key in ("origin", "target"))
            ahead, up = _unit(target - origin), _numbers(self._text(step, "up", "0 0 0"), 3)
            pole = np.array([0, 0, np.copysign(1, ahead[2])])  # Mitsuba's own choice, without `up`
            up = up if up.any() else [1, 0, 0] - ahead[0] * (ahead + pole) / (1 + abs(ahead[2]))
            left = _unit(np.cross(up, ahead))
            matrix[:3] = np.column_stack([left, np.cross(ahead, left), ahead, origin])
        else:
            raise InputError(f"<{printable(step.tag)}> is no step of a transform; correct it")
        return matrix


def _numbers(text: str, *counts: int) -> np.ndarray:
    return numbers("a value", text.replace(",", " ").split(), *counts)


def _unit(vector: np.ndarray) -> np.ndarray:
    if not vector.any():
        raise InputError("a transform has an axis of no length; correct it")
    return vector / np.linalg.norm(vector)
