"""Triangles in three dimensions, cut level into a plan."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from risjax.errors import InputError
from risjax.floorplans import lines
from risjax.floorplans.drawing import Drawing, Substance, check_segment_count
from risjax.floorplans.options import Options
from risjax.floorplans.units import METRES

Triangles = Float[np.ndarray, "_faces 3 3"]
_CUT_HEIGHT = 1.5  # metres above the floor: over desks, and through windows
_SLAB = 0.6  # no floor is thicker
_SKIRTING = 0.15
_HALL = 7.0  # a higher room may be in other units


class Part(NamedTuple):
    """Becomes a layer."""

    name: str
    triangles: Triangles
    material: Substance | None = None


def cut(
    parts: Sequence[Part], options: Options, *, units: str, up: str, warnings: list[str]
) -> Drawing:
    """The plan at the cut's height, with the room's own, and a word on what the cut misses."""
    from trimesh import Trimesh, intersections  # which takes a second

    unit = options.unit or units
    if isinstance(unit, str) and unit not in METRES:
        raise InputError(f"--units: a mesh cannot be in {unit}; give a length, or --scale")
    metres = METRES[unit] if isinstance(unit, str) else unit
    corners = np.concatenate([part.triangles for part in parts])
    corners = corners[..., [0, 2, 1]] * [1, -1, 1] if up == "y" else corners
    owner = np.repeat(np.arange(len(parts)), [len(part.triangles) for part in parts])
    names, faces = _layer_names(parts), _Faces.of(corners * metres)
    ground, height = faces.ground(), options.cut_height or _CUT_HEIGHT
    plane = ground + height + 1.37e-4  # off the round heights at which vertices lie
    crosses = (faces.low < plane) & (plane < faces.high)
    if not crosses.any():
        raise InputError(
            f"nothing stands {height:g} m above its floor: it is "
            f"{faces.high.max() - ground:.3g} m high; check --cut-height, --units and --up"
        )
    check_segment_count(int(crosses.sum()))
    points = corners[crosses].reshape(-1, 3)
    mesh = Trimesh(points, np.arange(len(points)).reshape(-1, 3), process=False)
    level = [0, 0, plane / metres]
    found, face = intersections.mesh_plane(mesh, [0, 0, 1], level, return_faces=True)
    layer = names[owner[crosses][face]]

    bottom, top = faces.storey(plane)
    room: dict[str, Any] = {"height": round(top - bottom, 3)}
    for key, z in (("floor", bottom), ("ceiling", top)):
        area = np.bincount(owner, faces.area * faces.at(z), len(parts))
        room[key] = parts[int(area.argmax())].material if faces.is_slab(z) else None
    if top - bottom > _HALL:
        warnings = [*warnings, f"the room is {top - bottom:.1f} m high; if not, check --units"]
    if losses := _losses(faces, names[owner], np.isin(owner, owner[crosses]), bottom, plane, top):
        warnings = [
            *warnings,
            f"the cut {height:g} m above the floor makes what it meets as high as the room, and "
            f"loses {'; '.join(losses)}. --cut-height moves it",
        ]
    return Drawing(
        layers={name: found[layer == name][..., :2] for name in dict.fromkeys(layer)},
        entities=Counter(layer),
        ignored=+Counter({"faces off the cut": int((~crosses).sum())}),
        units=units,
        warnings=warnings,
        materials={n: part.material for n, part in zip(names, parts, strict=True) if part.material},
        room=room,
        is_exact=True,
    )


class _Faces(NamedTuple):
    """In metres."""

    low: lines.Numbers
    high: lines.Numbers
    area: lines.Numbers
    is_level: lines.Mask
    is_upright: lines.Mask
    footprint: float  # of the box around the upright ones

    @classmethod
    def of(cls, corners: Triangles) -> "_Faces":
        normal = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        size, z = np.linalg.norm(normal, axis=1), corners[..., 2]
        upward = np.abs(normal[:, 2]) / np.maximum(size, 1e-30)
        standing = corners[(upward <= 0.1) & (np.ptp(z, axis=1) > _SLAB)].reshape(-1, 3)
        footprint = float(np.ptp(standing, axis=0)[:2].prod()) if len(standing) else 0.0
        return cls(z.min(axis=1), z.max(axis=1), size / 2, upward > 0.999, upward <= 0.1, footprint)

    def at(self, z: float) -> lines.Mask:
        return self.is_level & (np.abs(self.low - z) < 0.002)

    def slabs(self) -> lines.Numbers:
        """The heights of floors and ceilings, upwards."""
        heights, index = np.unique(self.low[self.is_level].round(3), return_inverse=True)
        return heights[np.bincount(index, self.area[self.is_level]) > 0.3 * self.footprint]

    def is_slab(self, z: float) -> bool:
        return bool(self.area[self.at(z)].sum() > 0.3 * self.footprint)

    def ground(self) -> float:
        """The top of the lowest slab, or else the foot of the walls."""
        foot, slabs = self._of_walls(self.low, 0.1), self.slabs()
        slabs = slabs[slabs <= foot + _SLAB]
        return float(slabs[-1]) if len(slabs) else foot

    def storey(self, plane: float) -> tuple[float, float]:
        """The floor under a plane, and the ceiling over it or else the top of the walls."""
        slabs = self.slabs()
        top = slabs[slabs > plane].min(initial=np.inf)
        top = top if top < np.inf else max(self._of_walls(self.high, 0.7), plane)
        return float(slabs[slabs < plane].max(initial=self.ground())), float(top)

    def _of_walls(self, heights: lines.Numbers, share: float) -> float:
        """By area, so that neither a footing nor a chimney decides."""
        weights = self.area * self.is_upright + 1e-15
        return float(np.quantile(heights, share, weights=weights, method="inverted_cdf"))


def _layer_names(parts: Sequence[Part]) -> np.ndarray:
    """Parts share a layer only if they share a material too."""
    seen: dict[str, list[Substance | None]] = {}
    names = []
    for name, _, material in parts:
        known = seen.setdefault(name, [])
        known += [material] * (material not in known)
        names.append(name + f" ({known.index(material) + 1})" * (material != known[0]))
    return np.array(names, object)


def _losses(
    faces: _Faces, layer: np.ndarray, is_met: lines.Mask, bottom: float, plane: float, top: float
) -> list[str]:
    """In words. `is_met` says whose part the cut meets."""
    above_floor = faces.high > bottom + _SKIRTING
    within = above_floor & (faces.low < top - _SKIRTING)
    tops, slopes = within & faces.is_level, ~faces.is_level & ~faces.is_upright
    missed = {
        "lie below it, such as desks and sills": tops & (faces.high < plane),
        "lie above it, such as shelves and lintels": tops & (faces.low > plane),
        "slope, such as roofs and stairs": slopes & above_floor,
        "stand wholly below or above it": within & faces.is_upright & ~is_met,
    }
    return [
        f"{faces.area[mask].sum():,.1f} m² of faces that {words} ({_some(layer[mask])})"
        for words, mask in missed.items()
        if faces.area[mask].sum() >= 0.05
    ]


def _some(names: np.ndarray) -> str:
    unique = list(dict.fromkeys(names))
    return ", ".join(unique[:4]) + f" and {len(unique) - 4} more" * (len(unique) > 4)
