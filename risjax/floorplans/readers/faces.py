"""A mesh's triangles, in metres with z up, and the floor and the ceiling among them."""

from typing import Any, NamedTuple

import numpy as np
import shapely

from risjax.floorplans import lines

_SLAB = 0.6  # no floor is thicker
_DOOR = 2.0  # nor most doorways wider


class Faces(NamedTuple):
    corners: np.ndarray  # [faces, 3, 3]
    layer: np.ndarray
    kind: lines.Indices  # equal for faces of one material
    low: lines.Numbers
    high: lines.Numbers
    area: lines.Numbers
    is_level: lines.Mask
    is_upright: lines.Mask

    @classmethod
    def of(cls, corners: np.ndarray, layer: np.ndarray, kind: lines.Indices) -> "Faces":
        normal = normals_of(corners)
        size, z = np.linalg.norm(normal, axis=1), corners[..., 2]
        up = np.abs(normal[:, 2]) / np.maximum(size, 1e-30)
        return cls(corners, layer, kind, z.min(1), z.max(1), size / 2, up > 0.999, up <= 0.1)

    def take(self, which: Any) -> "Faces":
        return Faces(*(field[which] for field in self))

    def cut(self, z: float) -> tuple[lines.Segments, lines.Indices]:
        """The lines at a height, and the face of each."""
        from trimesh import Trimesh, intersections  # which takes a second

        met = np.flatnonzero((self.low < z) & (z < self.high))
        points = self.corners[met].reshape(-1, 3)
        mesh = Trimesh(points, np.arange(len(points)).reshape(-1, 3), process=False)
        found, face = intersections.mesh_plane(mesh, [0, 0, 1], [0, 0, z], return_faces=True)
        return found[..., :2], met[face]

    def at(self, z: float) -> lines.Numbers:
        """Each face's area, if it lies at this height."""
        return self.area * self.is_level * (np.abs(self.low - z) < 0.002)

    def footprint(self) -> float:
        """The area of the largest building, or else of the box round the walls."""
        standing = self.corners[self.is_upright & (self.high - self.low > _SLAB)].reshape(-1, 3)
        box = float(np.ptp(standing, axis=0)[:2].prod()) if len(standing) else 0.0
        walls = shapely.linestrings(self.cut(self.of_walls(self.low, 0.1) + 1.4137)[0])
        closed = lines.filled(shapely.buffer(walls, _DOOR / 2, cap_style="square"))
        inside = shapely.area(shapely.buffer(closed, -_DOOR / 2)).max(initial=0)
        return min(box, inside) if inside > 4 * _DOOR**2 else box

    def slabs(self, footprint: float) -> tuple[lines.Numbers, lines.Numbers]:
        """The heights of what spans most of the building, unlike a stage, and some of it."""
        heights, index = np.unique(self.low[self.is_level].round(3), return_inverse=True)
        area = np.bincount(index, self.area[self.is_level])
        is_slab, most = area > 0.3 * footprint, min(area.max(initial=0), footprint)
        return heights[is_slab & (area > 0.6 * most)], heights[is_slab]

    def ground(self, floors: lines.Numbers) -> float:
        """The top of the lowest floor, or else the foot of the walls."""
        foot = self.of_walls(self.low, 0.1)
        return float(max(floors[floors <= foot + _SLAB], default=foot))

    def of_walls(self, heights: lines.Numbers, share: float) -> float:
        """By area, so that neither a footing nor a chimney decides."""
        weights = self.area * self.is_upright + 1e-15
        return float(np.quantile(heights, share, weights=weights, method="inverted_cdf"))


def normals_of(corners: Any) -> Any:
    """Of triangles [..., 3, 3], twice as long as their areas."""
    return np.cross(
        corners[..., 1, :] - corners[..., 0, :], corners[..., 2, :] - corners[..., 0, :]
    )


def some_names(names: Any) -> str:
    unique = list(dict.fromkeys(names))
    return ", ".join(unique[:4]) + f" and {len(unique) - 4} more" * (len(unique) > 4)
