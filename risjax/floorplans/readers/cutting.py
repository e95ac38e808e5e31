"""Triangles in three dimensions, cut level into a plan."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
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
    bottom, plane, top, room = _storey(faces, options, up, metres, warnings)
    found, face = faces.cut(plane)
    check_segment_count(len(found))
    for key, z in (("floor", bottom), ("ceiling", top)):
        if key in room:
            room[key] = parts[int(np.bincount(owner, faces.at(z)).argmax())].material
    if "ceiling" not in room and not options.ceiling_height:
        roof = faces.area[~faces.is_upright & (faces.high > top - _SKIRTING)].sum()
        is_open = is_sionna and not options.cut_height and roof < 0.2 * faces.footprint()
        room |= {"ceiling": AIR} if is_open else {}
        what = f"{'is open' if is_open else 'gets one'} at {top - bottom:.3g} m"
        warnings.append(f"it has no level ceiling, and {what}; see --ceiling-height")
    layer, is_built = faces.layer[face], np.ones(len(face), bool)
    pieces: list[Any] = []
    if options.cut_height:
        warnings += _losses(faces, np.isin(owner, owner[face]), bottom, plane, top)
    else:
        is_built, pieces, notes = furnished(faces, found, face, bottom, top, metres)
        warnings += notes
    entities = Counter([*layer, *(one.layer for one in pieces)])
    return Drawing(
        layers={name: found[is_built & (layer == name)] / metres for name in entities},
        entities=entities,
        ignored=+Counter(
            {"faces off the cut": len(owner) - len(face)} if options.cut_height else {}
        ),
        units=units,
        warnings=warnings,
        materials={n: part.material for n, part in zip(names, parts, strict=True) if part.material},
        room=room,
        furniture=pieces,
        is_exact=True,
        has_paired_faces=not is_sionna or bool(options.cut_height) or any(map(PAIRED.match, names)),
    )


def _storey(
    faces: Faces, options: Options, up: str, metres: float, warnings: list[str]
) -> tuple[float, float, float, dict[str, Any]]:
    """The heights of its floor, the cut and its ceiling; and a `room`, with keys for its slabs."""
    (wide, slabs), height = faces.slabs(faces.footprint()), options.cut_height or _CUT_HEIGHT
    ground = faces.ground(wide) if options.floor_level is None else options.floor_level * metres
    plane = ground + height + 1.37e-4  # off the round heights at which vertices lie
    if not ((faces.low < plane) & (plane < faces.high)).any():
        raise InputError(
            f"nothing stands {height:g} m above its floor: it is {faces.high.max() - ground:.3g} m "
            "high; check --cut-height, --floor-level, --units and --up"
        )
    bottom = float(wide[wide < plane].max(initial=ground)) if options.cut_height else ground
    eaves = max(faces.of_walls(faces.high, 0.7), plane)
    top = float([*wide[wide > plane], *slabs[slabs > eaves - _SKIRTING], eaves][0])
    ends = {"floor": bottom, "ceiling": top}
    room: dict[str, Any] = {key: None for key, z in ends.items() if (abs(slabs - z) < 0.002).any()}
    is_odd = "floor" not in room or bottom > faces.of_walls(faces.low, 0.5) + 0.02
    if (
        is_odd or (wide > top + _LOWEST).any()
    ) and options.floor_level is options.cut_height is None:
        level = f"{up} = {bottom / metres:g}"
        warnings.append(f"the floor was taken to lie at {level}; --floor-level chooses another")
    if top - bottom > _HALL:
        warnings.append(f"the room is {top - bottom:.1f} m high; if not, check --units and --up")
    return bottom, plane, top, room | {"height": options.ceiling_height or round(top - bottom, 3)}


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
