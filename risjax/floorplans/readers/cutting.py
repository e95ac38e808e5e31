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
_LOWEST, _HALL = 2.0, 7.0  # of a storey; a higher one may be in other units
_CLEARLY = 0.45  # by which one height is odder than another, as 4.4 m is than 2.8


class Part(NamedTuple):
    """Becomes a layer."""

    name: str
    triangles: Triangles
    material: Substance | None = None


def cut(
    parts: Sequence[Part], options: Options, warnings: list[str], *, units: str | None, up: str
) -> Drawing:
    """One storey as a plan. `units` and `up` are what the format says, or is usual for it."""
    corners = np.concatenate([np.zeros((0, 3, 3)), *(part.triangles for part in parts)])
    if not len(corners):
        raise InputError("has no faces; export it again")
    owner = np.repeat(np.arange(len(parts)), [len(part.triangles) for part in parts])
    kinds = np.unique([repr(part.material) for part in parts], return_inverse=True)[1]
    names, is_sionna, doubts = _layer_names(parts), bool(units), list[str]()
    turned = {"z": corners, "y": corners[..., [0, 2, 1]] * [1, -1, 1]}
    upright = {axis: Faces.of(x, names[owner], kinds[owner]) for axis, x in turned.items()}
    units, metres = _units(upright, options, units, doubts)
    upright = {axis: Faces.of(x.corners * metres, x.layer, x.kind) for axis, x in upright.items()}
    up = options.up or _up(upright, up, any(x.material for x in parts), doubts)
    bottom, plane, top, room = _storey(faces := upright[up], options, up, metres, doubts)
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
        doubts.insert(0, f"it has no level ceiling, and {what}; see --ceiling-height")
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
            {"faces off the cut": len(owner) - len(face) if options.cut_height else 0}
        ),
        units=units,
        warnings=warnings,
        doubts=doubts,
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
    footprint, height = faces.footprint(), options.cut_height or _CUT_HEIGHT
    (wide, slabs), (ground, rival) = faces.slabs(footprint), faces.ground(footprint)
    if options.floor_level is not None:
        ground = options.floor_level * metres
    elif rival is not None:
        levels = f"{up} = {ground / metres:g} or at {rival / metres:g}"
        raise InputError(f"its floor may lie at {levels}; give --floor-level")
    plane = ground + height + 1.37e-4  # off the round heights at which vertices lie
    if not ((faces.low < plane) & (plane < faces.high)).any():
        raise InputError(
            f"nothing stands {height:g} m above its floor: it is {faces.high.max() - ground:.3g} m "
            "high; check --cut-height, --floor-level, --units and --up"
        )
    bottom = float(wide[(wide < plane) & (wide > ground + _LOWEST)].max(initial=ground))
    eaves = max(faces.of_walls(faces.high, 0.9), plane)
    top = float([*wide[wide > plane], *slabs[slabs > eaves - _SKIRTING], eaves][0])
    ends = {"floor": bottom, "ceiling": top}
    room: dict[str, Any] = {key: None for key, z in ends.items() if (abs(slabs - z) < 0.002).any()}
    is_odd = "floor" not in room or bottom > faces.of_walls(faces.low, 0.5) + 0.02
    is_odd |= bool((wide > top + _LOWEST).any())
    if is_odd and options.floor_level is options.cut_height is None:
        level = f"{up} = {bottom / metres:g}"
        warnings.append(f"the floor was taken to lie at {level}; --floor-level chooses another")
    if top - bottom > _HALL:
        warnings.append(f"the room is {top - bottom:.1f} m high; if not, check --units and --up")
    return bottom, plane, top, room | {"height": options.ceiling_height or round(top - bottom, 3)}


def _units(upright: Any, options: Options, units: Any, doubts: list[str]) -> tuple[str, float]:
    """Those of the file, or else the likely ones; and the metres of one unit."""
    if isinstance(options.unit, str) and options.unit not in METRES:
        raise InputError(f"--units: a mesh cannot be in {options.unit}; give a length, or --scale")
    height = min(upright[axis].span() for axis in options.up or "yz")
    fitting = (unit for unit in ("m", "mm", "cm", "in") if 1.8 < height * METRES[unit] < 60)
    likely = units or next(fitting, "m")
    if likely != "m" and options.unit is None:
        doubts.append(f"a mesh declares no units, and its height suggests {likely}; check --units")
    return likely, options.scale or METRES[options.units or likely]


def _up(both: dict[str, Faces], usual: str, is_for_radio: bool, doubts: list[str]) -> str:
    """The axis along which the walls are as high as a room's, or on whose floor things stand."""
    other, spans = "yz".replace(usual, ""), {axis: max(x.span(), 1e-3) for axis, x in both.items()}
    odd = {axis: max(np.log(x / 2.8), 3 * np.log(2.4 / x), 0) for axis, x in spans.items()}
    lead, (_, low, high) = odd[usual] - odd[other], both["z"].bodies()
    size, stands = np.maximum(high - low, 0), {}
    for axis, faces in both.items() if max(-lead, odd[other]) < _CLEARLY else ():
        i, floor = "xyz".index(axis), faces.ground(faces.footprint())[0]
        stands[axis] = (abs(low[:, i] - floor) < 0.05) & (size[:, i] < spans[axis] - 0.2)
    # What also touches the other floor, as a cupboard does its wall, tells nothing.
    bulk = {x: size[stands[x] & (sum(stands.values()) == 1)].prod(axis=1).sum() for x in stands}
    found = {axis for axis, x in bulk.items() if x > 0.05 + 3 * min(bulk.values())}
    if lead > _CLEARLY and spans[other] < 2 * _HALL:
        found.add(other)
    elif not found and (lead <= 0 or (is_for_radio and lead <= _CLEARLY)):
        found.add(usual)
    if len(found) != 1:
        heights = " or ".join(f"{spans[axis]:.3g} m high along {axis}" for axis in "yz")
        raise InputError(f"does not show which way is up: it is {heights}; give --up y or --up z")
    up, side = ("y", "z") if "y" in found else ("z", "y")
    if up == "y" or 0 < lead <= _CLEARLY:
        doubts.append(f"{up} was taken to point up; if not, give --up {side}")
    return up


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
