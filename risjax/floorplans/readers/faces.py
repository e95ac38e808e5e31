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

    def ground(self, footprint: float) -> tuple[float, float | None]:
        """The top of the lowest floor, or else the foot of the walls; and any rival above that."""
        foot, slabs = self.of_walls(self.low, 0.02), self.slabs(footprint)[1]
        most = np.clip(max([0, *(self.at(z).sum() for z in slabs)]), 0.7 * footprint, footprint)
        shares = {
            float(z): shapely.union_all(shapely.polygons(self.corners[self.at(z) > 0])).area / most
            for z in slabs[slabs <= foot + _SLAB]
        }
        level = max((z for z, x in shares.items() if x > 0.75 or z <= foot), default=foot)
        return level, max((z for z, x in shares.items() if x > 0.5 and z > level), default=None)

    def span(self) -> float:
        """From the foot of the walls to their top."""
        return self.of_walls(self.high, 0.95) - self.of_walls(self.low, 0.05)

    def bodies(self) -> tuple[lines.Indices, np.ndarray, np.ndarray]:
        """Labels that are equal for faces of one material that hang together, and their corners."""
        rows = np.column_stack([self.corners.reshape(-1, 3).round(4) + 0.0, self.kind.repeat(3)])
        ends = np.unique(rows.copy().view("V32"), return_inverse=True)[1].reshape(-1, 3)
        body = lines.groups(ends.max() + 1, ends[:, :2].ravel(), ends[:, 1:].ravel())[ends[:, 0]]
        low, high = (np.full((body.max() + 1, 3), x) for x in (1e30, -1e30))
        np.minimum.at(low, body, self.corners.min(axis=1))
        np.maximum.at(high, body, self.corners.max(axis=1))
        return body, low, high

    def of_walls(self, heights: lines.Numbers, share: float) -> float:
        """By area, so that neither a footing nor a chimney decides."""
        weights = self.area * self.is_upright + 1e-15
        return float(np.quantile(heights, share, weights=weights, method="inverted_cdf"))


def normals_of(corners: Any) -> Any:
    """Of triangles [..., 3, 3], twice as long as their areas."""
    return np.cross(*(corners[..., i, :] - corners[..., 0, :] for i in (1, 2)))


def some_names(names: Any) -> str:
    unique = list(dict.fromkeys(names))
    return ", ".join(unique[:4]) + f" and {len(unique) - 4} more" * (len(unique) > 4)
