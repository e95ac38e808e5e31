"""Reading the model space of a DXF file."""

import io
import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import ezdxf.path
import numpy as np
from ezdxf import recover, xclip
from ezdxf.audit import AuditError
from ezdxf.document import Drawing as Document
from ezdxf.lldxf.tagger import binary_tags_loader
from ezdxf.math import BoundingBox, Vec3
from ezdxf.tools.codepage import toencoding

from risjax import limits
from risjax.disk import read_bytes, read_text
from risjax.errors import InputError
from risjax.floorplans.drawing import Drawing, check_segment_count, printable
from risjax.floorplans.lines import chain
from risjax.floorplans.readers.dxf_layers import Pen, Pens

_UNITS = {1: "in", 2: "ft", 4: "mm", 5: "cm", 6: "m", 10: "yd", 14: "dm", 21: "ft"}  # $INSUNITS
_OUTLINES = {"LINE", "LWPOLYLINE", "ARC", "CIRCLE", "ELLIPSE", "SOLID", "TRACE", "3DFACE"}
_BODIES = {"3DSOLID", "BODY", "MESH", "REGION"}  # which may be walls, but are not read
_SAG = 2e-4  # how far a chord may stray from its curve, as a share of the curve's size


def read_dxf(path: Path) -> Drawing:
    """The lines of a DXF file, text or binary, of any version, seen from above."""
    log = logging.getLogger("ezdxf")
    quiet = logging.NullHandler()  # or its remarks on harmless flaws go to standard error
    log.addHandler(quiet)
    try:
        warnings: set[str] = set()
        document, declares_units = _load(path, warnings)
        pens = Pens(document)
        content = _Flattener(pens, warnings).flatten(document.modelspace(), ())
        units = _UNITS.get(document.header.get("$INSUNITS", 0)) if declares_units else None
        drawn = {pen: parts[0][..., :2] for pen, parts in content.lines.items()}
        layers, entities, aside = pens.by_layer(drawn, content.entities, units)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # on a damaged file ezdxf raises errors of every built-in kind
        raise InputError(
            f"not a readable DXF file ({printable(error) or type(error).__name__}); "
            "export it again from the CAD program"
        ) from None
    finally:
        log.removeHandler(quiet)
    if bodies := ", ".join(sorted(_BODIES & set(content.ignored))):
        warnings.add(f"{bodies} entities are not read; if they are walls, explode them")
    ignored, notes = content.ignored, sorted(warnings)
    return Drawing(layers, entities, ignored, units, warnings=notes, aside=aside, is_drafted=True)


def _load(path: Path, warnings: set[str]) -> tuple[Document, bool]:
    """The document, and whether it declares units: without a header, ezdxf makes one up."""
    data = read_bytes(path)
    if data.startswith(b"AutoCAD Binary DXF"):
        document = Document.load(binary_tags_loader(data))
        if "Model" not in document.layouts:
            tags: list[Any] = list(binary_tags_loader(data))
            document = Document.load(iter([*tags[: tags.index((2, "OBJECTS")) - 1], tags[-1]]))
        return document, b"$INSUNITS" in data
    if re.match(rb"AC10\d\d", data):
        raise InputError("this is a DWG file; export it as DXF from the CAD program")
    text = "\n".join(map(str.rstrip, _decode(path, data).split("\n"))).strip()
    # The recovering reader takes whatever it can, so a part of a building would pass for all of it.
    if not re.search(r"^\s*EOF\s*$", text[-4096:], re.MULTILINE | re.IGNORECASE):
        raise InputError("not a DXF file, or cut short (it does not end in EOF); export it again")
    # In ASCII with DXF's escapes, names read the same under whatever code page is declared.
    escaped = re.sub(r"[^\0-\x7f]", lambda found: f"\\U+{min(ord(found[0]), 0xFFFD):04X}", text)
    try:
        document, auditor = recover.read(io.BytesIO(escaped.encode()))
    except KeyError:  # no layout is named "Model"; without the objects, ezdxf makes one
        bare = re.sub(r"(?ms)^ *0\nSECTION\n *2\nOBJECTS$.*?^ENDSEC\n", "", escaped)
        document, auditor = recover.read(io.BytesIO(bare.encode()))
    # It also reads "2,5" as 2, and notes the sound coordinates of such a point along with it.
    for flaw in auditor.errors + auditor.fixes:
        if flaw.code == AuditError.UNDEFINED_BLOCK:  # it has deleted the reference by now
            warnings.add("a block is used but not defined in this file; export the file again")
        if flaw.code == AuditError.UNDEFINED_LINETYPE and flaw.entity:  # its name still tells
            flaw.entity.dxf.linetype = flaw.data
        found = re.search(r'floating point value "(.*)" near line (\d+)', flaw.message)
        if found and not re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d+)?", found[1]):
            remark = f"near line {found[2]}: '{printable(found[1])}' is not a number"
            if "," in found[1]:
                raise InputError(f"{remark}; write numbers with a decimal point, not a comma")
            if len(warnings) < 3:
                warnings.add(f"{remark}; check in the preview that no wall has moved")
    return document, "$INSUNITS" in text


def _decode(path: Path, data: bytes) -> str:
    """The file's text. It is taken as UTF-8 if it can be, whatever code page it declares."""
    declared = re.search(rb"\$DWGCODEPAGE\s+3\s+(\w+)", data)
    if declared:
        try:
            data.decode("utf-8")
        except UnicodeDecodeError:
            text = data.decode(toencoding(declared[1].decode()), errors="replace")
            return re.sub(r"\r\n?", "\n", text.removeprefix("ï»¿"))
    return read_text(path)


@dataclass
class _Content:
    """What a block or the model space holds, with segments [n, 2, 3] in its own coordinates."""

    lines: dict[Pen, list[np.ndarray]] = field(default_factory=lambda: defaultdict(list))
    entities: Counter[Pen] = field(default_factory=Counter)
    ignored: Counter[str] = field(default_factory=Counter)
    size: int = 0
    depth: int = 0


class _Flattener:
    """Flattens each block once and moves the points, which is exact under any scale or mirror."""

    def __init__(self, pens: Pens, warnings: set[str]) -> None:
        self.pens = pens
        self.blocks: dict[str, _Content] = {}
        self.warnings = warnings
        self.size = 0  # of all blocks together

    def flatten(self, layout: Any, parents: tuple[str, ...]) -> _Content:
        content = _Content()
        for entity in layout:
            kind = printable(entity.dxftype())
            if not entity.dxf.is_supported("layer") or entity.dxf.get("invisible", 0):
                content.ignored[kind] += 1
                continue
            pen = self.pens.of(entity)
            if kind == "INSERT":
                self._insert(entity, pen, content, parents)
            elif strokes := self._strokes(entity):
                self._grow(content, sum(map(len, strokes)))
                content.lines[pen] += strokes
                content.entities[pen] += 1
            else:
                content.ignored[kind] += 1
        content.lines = {name: [np.concatenate(parts)] for name, parts in content.lines.items()}
        return content

    def _grow(self, content: _Content, count: int) -> None:
        content.size += count
        self.size += count
        check_segment_count(max(content.size, self.size // 4))

    def _strokes(self, entity: Any) -> list[np.ndarray]:
        try:
            strokes = [np.array([point.xyz for point in run]) for run in _runs(entity)]
            if all(np.isfinite(stroke).all() for stroke in strokes):
                return [chain(stroke) for stroke in strokes if len(stroke) > 1]
        except (ezdxf.DXFError, ArithmeticError, ValueError, IndexError, RecursionError):
            pass
        self.warnings.add(
            f"a damaged {entity.dxftype()} on layer '{printable(entity.dxf.layer)}' was left out"
        )
        return []

    def _insert(self, insert: Any, pen: Pen, content: _Content, parents: tuple[str, ...]) -> None:
        name, definition = printable(insert.dxf.name), insert.block()
        if definition is None or (definition.block.is_xref and not len(definition)):
            self.warnings.add(f"block '{name}' is not in this file; bind external references")
            return
        if name not in self.blocks and name not in parents and len(parents) < limits.BLOCK_NESTING:
            self.blocks[name] = self.flatten(definition, (*parents, name))
        block = self.blocks.get(name)
        if block is None or block.depth >= limits.BLOCK_NESTING:
            raise InputError(
                f"block '{name}' holds itself, or blocks are nested more than "
                f"{limits.BLOCK_NESTING} deep; explode them in the CAD program"
            )
        if xclip.XClip(insert).is_clipping_enabled:
            self.warnings.add(f"block '{name}' is clipped in the drawing, but was read whole")
        copies = max(insert.mcount, 1)
        self._grow(content, copies * max(block.size, 1))
        content.depth = max(content.depth, block.depth + 1)
        content.ignored.update({kind: copies * count for kind, count in block.ignored.items()})
        matrix, shifts = np.array(list(insert.matrix44().rows())), _grid(insert)
        for inner, (segments,) in block.lines.items():
            outer = inner.within(pen)
            moved = segments @ matrix[:3, :3] + matrix[3, :3] + shifts[:, None, None]
            content.lines[outer].append(moved.reshape(-1, 2, 3))
            content.entities[outer] += copies * block.entities[inner]


def _grid(insert: Any) -> np.ndarray:
    """The shifts [copies, 3] of a reference that repeats in rows and columns."""
    if insert.mcount <= 1:
        return np.zeros((1, 3))
    dxf = insert.dxf
    steps = Vec3(dxf.column_spacing, 0), Vec3(0, dxf.row_spacing)
    counts = dxf.column_count if steps[0] else 1, dxf.row_count if steps[1] else 1
    turned = [insert.ocs().to_wcs(step.rotate_deg(dxf.rotation)).xyz for step in steps]
    return np.indices(counts).reshape(2, -1).T @ np.array(turned)


def _runs(entity: Any) -> Iterator[Any]:
    """Each unbroken run of points that an entity draws. Text and dimensions draw none."""
    kind = entity.dxftype()
    if kind == "LINE":
        yield entity.dxf.start, entity.dxf.end
    elif kind == "SPLINE":  # not through a path, which only approximates it
        spline = entity.construction_tool()
        if sag := _sag(spline.control_points):
            yield spline.flattening(sag)
    elif kind in ("HATCH", "MPOLYGON"):
        yield from map(_flatten, ezdxf.path.from_hatch(entity))
    elif kind == "POLYLINE" and (entity.is_2d_polyline or entity.is_3d_polyline):
        # A smoothed polyline also stores its control frame, which is not drawn.
        entity.vertices[:] = [vertex for vertex in entity.vertices if not vertex.dxf.flags & 16]
        yield _flatten(ezdxf.path.make_path(entity))
    elif kind in ("MLINE", "POLYLINE", "ACAD_PROXY_ENTITY"):
        for part in entity.virtual_entities():
            yield from _runs(part)
    elif kind in _OUTLINES:
        yield _flatten(ezdxf.path.make_path(entity, segments=2))


def _flatten(path: ezdxf.path.Path) -> Any:
    sag = _sag(path.control_vertices())
    return path.flattening(sag, segments=2) if sag else []


def _sag(points: Any) -> float:
    """The flattening tolerance. It is relative, since the units may be wrong or unknown."""
    if not np.all(np.abs([point.xyz for point in points]) < 1e15):
        raise ValueError("not a finite place")  # ezdxf would subdivide it for ever
    if len(points) < 2:
        return 0.0
    box = BoundingBox(points)
    return max(_SAG * box.size.magnitude, 1e-12 * box.center.magnitude)
