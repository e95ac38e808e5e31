"""Property tests on a coarse lattice, where shapes often touch, overlap or line up."""

import jax
import numpy as np
import plain_geometry as plain
import shapely
from hypothesis import assume, given
from hypothesis import strategies as st
from plain_geometry import L_SHAPE

import risjax as rj
from risjax.geometry.padding import pad_room

lattice = st.tuples(st.integers(0, 16), st.integers(0, 16)).map(lambda p: np.array(p) / 2)
step = st.tuples(st.integers(-4, 4), st.integers(-4, 4)).filter(any).map(np.array)
size = st.sampled_from([1, 0.5, 0.01])
wall = st.builds(lambda start, way, scale: [start, start + scale * way], lattice, step, size)
circle = st.builds(lambda centre, radius: [*centre, radius], lattice, size)
box = st.builds(
    lambda low, side: low + side * np.array([[0, 0], [1, 0], [1, 1], [0, 1]]), lattice, size
)
shapes = st.fixed_dictionaries(
    {
        "outline": st.just(L_SHAPE),
        "walls": st.lists(wall, max_size=5),
        "circles": st.lists(circle, max_size=3),
        "polygons": st.lists(box, min_size=1, max_size=2),
    }
)
sees_all = jax.jit(jax.vmap(rj.sees, (None, None, 0)))


def padded(room):
    corners = np.pad(room.polygon_corners, [(0, 10 - len(room.polygon_mask)), (0, 0), (0, 0)])
    mask = np.arange(10) < len(room.polygon_mask)
    return pad_room(room.replace(polygon_corners=corners, polygon_mask=mask))


@given(shapes, lattice)
def test_sight_and_maps_agree_with_shapely(shapes, viewer):
    try:
        room = padded(rj.make_room(base_stations=[viewer], **shapes))
    except rj.InputError:
        assume(False)
    viewer = np.asarray(room.stations[0, :2], float)
    cells = rj.coverage_map(room, grid=(18, 14))  # centres on the lattice too
    points = np.asarray(cells.centres, float).reshape(-1, 2)
    solids = shapely.union_all([*map(shapely.Polygon, shapes["polygons"])])
    edges = shapely.union_all([solids.boundary, *map(shapely.LineString, shapes["walls"])])
    judged = plain.is_free(points, **shapes) & (
        shapely.distance(edges, shapely.points(points)) > 1e-4
    )
    for x, y, radius in shapes["circles"]:
        judged &= np.hypot(*(points - (x, y)).T) > radius + 1e-4
    assert cells.free.ravel()[judged].all()

    # Grazing lines may go either way. All others must be right, those through corners included.
    clear = plain.sees(
        viewer, points, **shapes | {"outline": shapely.box(-1, -1, 20, 20)}, margin=1e-3
    )
    clear &= (
        shapely.distance(
            shapely.box(8, 7, 20, 20), shapely.linestrings([[viewer, p] for p in points])
        )
        > 1e-3
    )
    lines = shapely.linestrings([[viewer, point] for point in points])
    blocked = shapely.intersects(lines, solids.buffer(-1e-3)) | shapely.intersects(
        lines, shapely.box(8.001, 7.001, 20, 20)
    )
    for start, end in shapes["walls"]:
        inner = shapely.LineString([0.99 * start + 0.01 * end, 0.01 * start + 0.99 * end])
        (ax, ay), (bx, by) = start - viewer, end - viewer
        blocked |= shapely.crosses(lines, inner) & (abs(ax * by - ay * bx) > 1e-3)
    for x, y, radius in shapes["circles"]:
        blocked |= shapely.distance(lines, shapely.Point(x, y)) < radius - 1e-3
    for seen in (np.ravel(cells.stations[0]), np.asarray(sees_all(room, viewer, points))):
        assert seen[judged & clear].all()
        assert not seen[judged & blocked].any()
