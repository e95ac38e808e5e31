"""One storey of a mesh, parted into the building and the obstacles that have heights. In metres."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely

from risjax.floorplans import lines
from risjax.floorplans.heights import LARGEST, Piece, without
from risjax.floorplans.lines import Segments
from risjax.floorplans.readers.faces import Faces, some_names

_NEAR = 0.05  # of the floor or the ceiling, and the widest slit in a shut cupboard
_SKIRTING, _LEG, _SHEET = 0.15, 0.1, 0.002  # what is left out, and a thickness for what has none
_LEVELS = 12  # of an object, past which it has no simple shape
_CUPBOARD = 1.5  # m², of its inside


class Storey(NamedTuple):
    building: lines.Mask
    """Which lines of the cut reach from floor to ceiling."""
    furniture: list[Piece]
    warnings: list[str]


def furnished(
    faces: Faces, cut: Segments, face: lines.Indices, bottom: float, top: float, metres: float
) -> Storey:
    """From the lines of a `cut` and the `face` that gave each. Shapes are in units of `metres`."""
    body, (*_, low), (*_, high) = (x.T for x in faces.bodies())
    is_built = _building(faces, cut, body[face], high, bottom, top)
    built = np.unique(body[face][is_built])
    walls = {kind: cut[is_built & (faces.kind[face] == kind)] for kind in np.unique(faces.kind)}
    covered = {kind: _around(some, 1e-3) for kind, some in walls.items()}
    raised = built[(low[built] > bottom + _NEAR) | (high[built] < top - _NEAR)]
    told: dict[str, list[str]] = defaultdict(list)
    told["made as high as the room"] += [*faces.layer[face][np.isin(body[face], raised)]]

    inside = np.flatnonzero((faces.high > bottom + _NEAR) & (faces.low < top - _NEAR))
    inside = inside[np.argsort(body[inside], kind="stable")]
    pieces, plan = [], shapely.multilinestrings(shapely.linestrings(cut[is_built]))
    for members in np.split(inside, np.flatnonzero(np.diff(body[inside])) + 1):
        own, number = faces.take(members), body[members[0]]
        square = own.take(own.is_level | own.is_upright)
        levels = np.unique(np.append(square.low, square.high).clip(bottom, top).round(4))
        hull = shapely.multipoints(own.corners[..., :2].reshape(-1, 2)).convex_hull
        is_plain = len(levels) <= _LEVELS and square.area.sum() > 0.8 * own.area.sum()
        if not is_plain and number not in built and 0 < hull.area < LARGEST:
            told["taken for upright prisms round their outlines"].append(own.layer[0])
            span = max(low[number], bottom), min(high[number], top)
            pieces.append(Piece(hull.simplify(0.02), *span, own.layer[0]))
            continue
        if len(square.area) < len(own.area) or len(levels) > 10 * _LEVELS:
            told["read without what slopes or has many steps"].append(own.layer[0])
        if 0 < len(levels) <= 10 * _LEVELS:
            is_aloft = (square.low > bottom + _NEAR) & (square.low < top - _NEAR)
            lids = square.take(square.is_level & is_aloft)
            pieces += _stacked(square, lids, levels, plan & hull.buffer(1e-3), covered[own.kind[0]])

    kept = []
    for one in _shut(pieces):
        is_trim = one.top < bottom + _SKIRTING or one.bottom > top - _SKIRTING
        if is_trim or shapely.minimum_bounding_radius(one.shape) < _LEG / 2:
            told[f"read without skirting, and parts under {_LEG} m across"].append(one.layer)
        else:
            shape = shapely.transform(one.shape, lambda points: points / metres)
            end = np.inf if one.top > top - 1e-3 else one.top - bottom  # under any ceiling
            kept.append(one._replace(shape=shape, bottom=one.bottom - bottom, top=end))
    warnings = [f"some objects were {how}: {some_names(x)}" for how, x in told.items() if x]
    return Storey(is_built, kept, warnings)


def _building(
    faces: Faces, cut: Segments, body: lines.Indices, tops: np.ndarray, bottom: float, top: float
) -> lines.Mask:
    """What has a wall under and over it, as a window has, and whatever closes the building."""
    size, shapes = lines.lengths(cut) + 1e-12, shapely.linestrings(cut)
    rim = shapely.multipoints(cut.reshape(-1, 2)).convex_hull.boundary
    is_outer = shapely.dwithin(rim, lines.middles(cut), 1e-3)
    eaves = np.quantile(tops[body], 0.5, weights=size * is_outer + 1e-15, method="inverted_cdf")
    eaves = min(top, eaves) - _NEAR
    under, over = (shapely.covers(_solid(faces.cut(z)[0]), shapes) for z in (bottom + _NEAR, eaves))
    share = np.bincount(body, size * (under & over))[body] / np.bincount(body, size)[body]
    is_tall = under & over & ((tops[body] > eaves) | (share > 0.8))
    return is_tall | np.isin(body, body[is_outer & ~(under & over)])


def _solid(cut: Segments) -> shapely.Geometry:
    """The lines of a cut, and the insides of its walls."""
    cells = lines.faces(lines.node(cut))
    shape = shapely.union_all([_around(cut, 0.02), *cells[~lines.roomy(cells, 0.6)]])
    shapely.prepare(shape)
    return shape


def _around(segments: Segments, metres: float) -> shapely.Geometry:
    straight = shapely.linestrings(lines.tidy(segments))
    return shapely.union_all(shapely.buffer(straight, metres, quad_segs=1))


def _stacked(
    faces: Faces, lids: Faces, levels: np.ndarray, walls: shapely.Geometry, built: shapely.Geometry
) -> Iterator[Piece]:
    """One object, cut between each two of its levels. The `walls` may close its back."""
    flats = shapely.polygons(lids.corners[..., :2])
    roof, tiers = shapely.union_all(flats).buffer(1e-3), []
    for low, high in pairwise(levels.tolist()):
        cut, face = faces.cut((low + high) / 2)
        for layer in dict.fromkeys(faces.layer[face]):
            own = lines.node(cut[faces.layer[face] == layer])
            cells = lines.faces(lines.node(own, lines.segments_of(walls)))
            cells = cells[shapely.covers(roof, cells) & lines.near(cells, lines.middles(own))]
            solid = shapely.union_all([shapely.Polygon(), *cells]).simplify(2 * lines.GRID)
            loose = without(own, shapely.union(built, solid.buffer(1e-3)))
            shapes = [*shapely.get_parts(solid), *shapely.linestrings(loose)]
            tiers += [Piece(x, low, high, layer) for x in shapes if not x.is_empty]
    joined: list[Piece] = []
    for tier in tiers:
        below = (i for i, x in enumerate(joined) if x.top == tier.bottom and x.layer == tier.layer)
        same = next(
            (i for i in below if shapely.hausdorff_distance(joined[i].shape, tier.shape) < 1e-3),
            None,
        )
        joined.append(tier if same is None else joined.pop(same)._replace(top=tier.top))
    yield from joined
    for z in np.unique(lids.low.round(4)):
        ends = [x.shape.buffer(1e-3) for x in joined if x.bottom - 1e-4 <= z <= x.top + 1e-4]
        here = np.abs(lids.low - z) < 1e-4
        taken = shapely.union_all([built, *ends])
        sheets = shapely.get_parts(shapely.union_all(flats[here]) - taken)
        for sheet in sheets[~shapely.is_empty(shapely.buffer(sheets, -0.01))]:
            yield Piece(sheet.simplify(2 * lines.GRID), z - _SHEET, z, lids.layer[here][0], True)


def _shut(pieces: list[Piece]) -> list[Piece]:
    """Boards of one height that close a small space, but for slits, are a solid cupboard."""
    alike = defaultdict(list)
    for one in pieces:
        alike[one.bottom, one.top, one.shape.area > 0].append(one)
    found = []
    for (*_, is_solid), some in alike.items():
        whole = lines.closing(shapely.union_all([x.shape for x in some]), _NEAR) if is_solid else ()
        for part in shapely.get_parts(whole) if len(some) > 1 and is_solid else ():
            if 0 < max((shapely.Polygon(x).area for x in part.interiors), default=0) < _CUPBOARD:
                filled = shapely.Polygon(part.exterior)
                boards = [x for x in some if x.shape.intersects(filled)]
                some = [x for x in some if not x.shape.intersects(filled)]
                found.append(boards[0]._replace(shape=filled.simplify(2 * lines.GRID)))
        found += some
    return found
