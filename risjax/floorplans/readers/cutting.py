"""Triangles in three dimensions, cut level into a plan."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from jaxtyping import Float

from risjax.errors import InputError
from risjax.floorplans import lines
from risjax.floorplans.drawing import AIR, Drawing, Substance, check_segment_count
from risjax.floorplans.options import Options
from risjax.floorplans.readers.faces import Faces, some_names
from risjax.floorplans.readers.furniture import furnished
from risjax.floorplans.units import METRES

Triangles = Float[np.ndarray, "_faces 3 3"]
_CUT_HEIGHT = 1.5  # metres above the floor: over desks, and through windows
_SKIRTING = 0.15
PAIRED = re.compile(r"paired-\d+$")  # an export's name for faces that have half of their wall each
_LOWEST, _TALL, _HALL = 2.0, 5.0, 7.0  # of a storey; a higher one may be in other units


class Part(NamedTuple):
    """Becomes a layer."""

    name: str
    triangles: Triangles
    material: Substance | None = None


def cut(
    parts: Sequence[Part], options: Options, warnings: list[str], *, units: str | None, up: str
) -> Drawing:
    """One storey as a plan. `units` and `up` are what the format says, or is usual for it."""
    corners = np.concatenate([part.triangles for part in parts])
    is_sionna, size = bool(units), np.ptp(corners.reshape(-1, 3), axis=0)
    units, up, metres = _posture(size, options, units, up, warnings)
    corners = corners[..., [0, 2, 1]] * [1, -1, 1] if up == "y" else corners
    owner = np.repeat(np.arange(len(parts)), [len(part.triangles) for part in parts])
    kinds = np.unique([repr(part.material) for part in parts], return_inverse=True)[1]
    faces = Faces.of(corners * metres, (names := _layer_names(parts))[owner], kinds[owner])
    (floors, ceilings), height = faces.slabs(), options.cut_height or _CUT_HEIGHT
    ground = faces.ground() if options.floor_level is None else options.floor_level * metres
    plane = ground + height + 1.37e-4  # off the round heights at which vertices lie
    found, face = faces.cut(plane)
    if not len(found):
        raise InputError(
            f"nothing stands {height:g} m above its floor: it is {faces.high.max() - ground:.3g} m "
            "high; check --cut-height, --floor-level, --units and --up"
        )
    check_segment_count(len(found))
    bottom = float(floors[floors < plane].max(initial=ground)) if options.cut_height else ground
    lid = ceilings[ceilings > plane].min(initial=np.inf)
    top = float(lid) if lid < np.inf else max(faces.of_walls(faces.high, 0.7), plane)
    top = bottom + options.ceiling_height if options.ceiling_height else top
    room: dict[str, Any] = {"height": round(top - bottom, 3)}
    for key, z in (("floor", bottom), ("ceiling", top)):
        if (np.abs(ceilings - z) < 0.002).any():
            room[key] = parts[int(np.bincount(owner, faces.at(z)).argmax())].material
    is_open = "ceiling" not in room and not options.ceiling_height
    has_roof = (~faces.is_upright & (faces.high > top + _SKIRTING)).any()
    if is_open and is_sionna and not has_roof and not options.cut_height:
        room["ceiling"] = AIR
    is_odd = "floor" not in room or bottom > faces.of_walls(faces.low, 0.5) + 0.02
    is_odd |= (floors > top + _LOWEST).any()  # more storeys
    if is_odd and options.floor_level is options.cut_height is None:
        level = f"{up} = {bottom / metres:g}"
        warnings.append(f"the floor was taken to lie at {level}; --floor-level chooses another")
    if is_open:
        what = "is open" if room.get("ceiling") else "gets one"
        warnings.append(
            f"it has no level ceiling, and {what} at {top - bottom:.3g} m; see --ceiling-height"
        )
    if top - bottom > _HALL:
        warnings.append(f"the room is {top - bottom:.1f} m high; if not, check --units and --up")
    layer, pieces, is_built = faces.layer[face], [], np.ones(len(face), bool)
    if options.cut_height:
        warnings += _losses(faces, np.isin(owner, owner[face]), bottom, plane, top)
    else:
        is_built, pieces, notes = furnished(faces, found, face, bottom, top)
        pieces = [
            x._replace(shape=shapely.transform(x.shape, lambda y: y / metres)) for x in pieces
        ]
        warnings += notes
    entities = Counter([*layer, *(one.layer for one in pieces)])
    return Drawing(
        layers={name: found[is_built & (layer == name)] / metres for name in entities},
        entities=entities,
        ignored=+Counter(
            {"faces off the cut": (len(owner) - len(face)) * bool(options.cut_height)}
        ),
        units=units,
        warnings=warnings,
        materials={n: part.material for n, part in zip(names, parts, strict=True) if part.material},
        room=room,
        furniture=pieces,
        is_exact=True,
        has_paired_faces=not is_sionna or bool(options.cut_height) or any(map(PAIRED.match, names)),
    )


def _posture(
    size: np.ndarray, options: Options, units: str | None, usual: str, warnings: list[str]
) -> tuple[str, str, float]:
    """The units, the upward axis and the metres of one unit. What is a guess joins `warnings`."""
    if isinstance(options.unit, str) and options.unit not in METRES:
        raise InputError(f"--units: a mesh cannot be in {options.unit}; give a length, or --scale")
    sides = {"y": size[1], "z": size[2]}
    short, long = sorted(sides, key=sides.__getitem__)
    is_flat = sides[long] > 1.6 * sides[short]
    height = sides[options.up or (short if is_flat else usual)]
    likely = units or next(
        (u for u in ("m", "mm", "cm", "in") if 1.8 < height * METRES[u] < 60), "m"
    )
    metres = options.scale or METRES[options.units or likely]
    least, most = sides[short] * metres, sides[long] * metres
    is_sure = is_flat and least >= _LOWEST and (not units or least < _TALL < most)
    up = options.up or (short if is_sure else long if least < _LOWEST <= most < _TALL else usual)
    if not options.up and (up == "y" or (least < _TALL and up == long) or not (is_sure or units)):
        warnings.append(f"{up} was taken to point up; if not, give --up {'yz'.replace(up, '')}")
    if likely != "m" and options.unit is None:
        warnings.append(
            f"a mesh declares no units, and its height suggests {likely}; check --units"
        )
    return likely, up, metres


def _layer_names(parts: Sequence[Part]) -> np.ndarray:
    """Parts share a layer only if they share a material too."""
    seen: dict[str, list[Substance | None]] = {}
    names = []
    for name, _, material in parts:
        known = seen.setdefault(name, [])
        known += [material] * (material not in known)
        names.append(name + f" ({known.index(material) + 1})" * (material != known[0]))
    return np.array(names, object)


def _losses(faces: Faces, is_met: lines.Mask, bottom: float, plane: float, top: float) -> list[str]:
    """A warning on what a single cut misses. `is_met` says whose part it meets."""
    above_floor = faces.high > bottom + _SKIRTING
    within = above_floor & (faces.low < top - _SKIRTING)
    tops, slopes = within & faces.is_level, ~faces.is_level & ~faces.is_upright
    missed = {
        "lie below it, such as desks and sills": tops & (faces.high < plane),
        "lie above it, such as shelves and lintels": tops & (faces.low > plane),
        "slope, such as roofs and stairs": slopes & above_floor,
        "stand wholly below or above it": within & faces.is_upright & ~is_met,
    }
    losses = "; ".join(
        f"{faces.area[mask].sum():,.1f} m² of faces that {words} ({some_names(faces.layer[mask])})"
        for words, mask in missed.items()
        if faces.area[mask].sum() >= 0.05
    )
    return [
        f"the cut raises what it meets to the ceiling, and loses {losses}. "
        "Without --cut-height, furniture keeps its heights"
    ] * bool(losses)
