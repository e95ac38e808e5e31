import jax
import jax.numpy as jnp
import numpy as np
import plain_geometry as plain
import pytest
from plain_geometry import L_SHAPE, ROOT, SQUARE, reference

import risjax as rj
from risjax.geometry.padding import pad_room
from risjax.geometry.raster import count_cells, make_grid, pack, unpack
from risjax.placement.candidates import random_mounts

MIXED = {
    "outline": L_SHAPE,
    "circles": [[3.1, 9.2, 0.6], [17.8, 1.0, 0.9]],
    "walls": [[[4.5, 10.1], [9, 10.3]], [[11.1, 4.5], [11.2, 7.5]]],
    "polygons": [[[5.1, 2], [7.5, 2], [7.5, 4], [6.2, 3.1], [5.1, 4]], [[7, 1], [9, 1.2], [8, 3]]],
}


def square(**obstacles):
    return pad_room(rj.make_room(SQUARE, [[5, 5]], **obstacles))


def four(room, positions, facing=None):
    """Always four panels, so that tests share compiled code."""
    panels = rj.make_panels(room, positions, facing=facing)
    return jax.tree.map(lambda x: np.pad(x, [(0, 4 - len(x))] + [(0, 0)] * (x.ndim - 1)), panels)


@pytest.mark.parametrize("case", reference("odd_rooms"))
@pytest.mark.usefixtures("each_branch")
def test_reference_odd_rooms(case):
    scene = rj.parse_scene(case["scene"])
    room, panels = scene.make_room(), scene.make_panels()
    assert rj.coverage(room, panels) == pytest.approx(case["coverage"], abs=0.005)
    absent = panels._replace(mask=panels.mask & False)
    assert rj.coverage(room, absent) == pytest.approx(case["direct"], abs=0.005)
    assert scene.free_area() == pytest.approx(case["free_area"], rel=0.002)


def test_real_flat():
    path = ROOT.parent / "shared" / "plans" / "flat.json"
    if not path.exists():
        pytest.skip("the real floor plans are not at hand")
    assert rj.coverage(rj.load_scene(path).make_room()) == pytest.approx(0.361, abs=0.005)


@pytest.mark.slow
@pytest.mark.usefixtures("each_branch")
def test_every_cell_matches_shapely_on_an_odd_grid():
    room = rj.make_room(base_stations=[[14.1, 3.2], [1.1, 13.2]], **MIXED)
    places, facing = [[0, 5.2], [9.3, 0], [6, 6]], [None, None, [1, 1]]
    panels = rj.make_panels(room, places, facing=facing)
    cells = rj.coverage_map(room, panels, grid=(45, 37))
    points = np.asarray(cells.centres, float).reshape(-1, 2)
    free = plain.is_free(points, **MIXED)
    np.testing.assert_array_equal(cells.free.ravel(), free)
    for view, station in zip(cells.stations, room.stations[:, :2].tolist(), strict=True):
        np.testing.assert_array_equal(view.ravel(), free & plain.sees(station, points, **MIXED))
    for view, place, normal in zip(cells.panels, places, np.asarray(panels.facing), strict=True):
        feeds = [s for s in room.stations[:, :2].tolist() if np.subtract(s, place) @ normal > 0]
        lit = bool(feeds) and plain.sees(place, feeds, **MIXED).any()
        expected = lit & free & ((points - place) @ normal > 0) & plain.sees(place, points, **MIXED)
        assert np.count_nonzero(view.ravel() != expected) == 0
    assert cells.panels.any(axis=(1, 2)).all()


@pytest.mark.slow
def test_row_intervals_match_the_definition_in_random_rooms():
    def disagreements(key):
        room = rj.random_room(key, circles=3, walls=4)
        panels = random_mounts(key, room, 3)
        cells = rj.coverage_map(room, panels, grid=(70, 50))
        fast = cells.stations.any(axis=0) | cells.panels.any(axis=0)
        return jnp.sum(fast.ravel() != rj.is_covered(room, panels, cells.centres.reshape(-1, 2)))

    counts = jax.jit(jax.vmap(disagreements))(jax.random.split(jax.random.key(0), 100))
    assert counts.max() <= 1  # a centre can lie within rounding of an edge
    assert counts.sum() <= 4


@pytest.mark.parametrize(
    ("walls", "expected"),
    [
        ([], 1),
        ([[[6, 5], [9, 5]]], 1),  # in line with the base station
        ([[[6, 6], [9, 9]]], 1),
        ([[[-1, 7.5], [11, 7.5]]], 0.75),  # between two rows
        ([[[-1, 7.5390625], [11, 7.5390625]]], 97 / 128),  # on a row, which counts as seen
        ([[[7.5390625, -1], [7.5390625, 11]]], 97 / 128),
        # A closed box of walls, whose corners are in line with cell centres.
        (
            [
                [[2.5, 2.5], [7.5, 2.5]],
                [[7.5, 2.5], [7.5, 7.5]],
                [[7.5, 7.5], [2.5, 7.5]],
                [[2.5, 7.5], [2.5, 2.5]],
            ],
            0.25,
        ),
    ],
)
def test_awkward_walls(walls, expected):
    room = square(walls=walls)
    assert rj.coverage(room, four(room, [])) == pytest.approx(expected)


def test_a_viewer_on_a_row_and_a_column():
    on_cell = 5.0390625
    walls = [[[7, on_cell], [7, 8]], [[3, on_cell], [3, 2]], [[on_cell, 2], [8, 2]]]
    room = pad_room(rj.make_room(SQUARE, [[on_cell, on_cell]], walls=walls))
    seen = rj.coverage_map(room).stations[0]
    centres = (np.arange(128) + 0.5) * 10 / 128
    np.testing.assert_array_equal(seen[64], (centres > 3) & (centres < 7))
    np.testing.assert_array_equal(seen[:, 64], centres > 2)


def test_turning_and_mirroring_keep_coverage():
    rng = np.random.default_rng(1)
    walls, centres = rng.uniform(0, 10, (3, 2, 2)), np.array([[2.2, 7.1], [8.3, 2.4]])
    places = np.array([[0, 3.3], [6.1, 10], [10, 8.2]])
    shares = []
    for matrix in ([[1, 0], [0, 1]], [[0, 1], [-1, 0]], [[-1, 0], [0, 1]], [[0, 1], [1, 0]]):
        w, c, p = ((points - 5) @ matrix + 5 for points in (walls, centres, places))
        room = square(walls=w, circles=np.column_stack([c, [0.9, 1.2]]))
        shares.append(rj.coverage(room, four(room, p)))
    assert shares[0] < 0.99
    np.testing.assert_allclose(shares, shares[0], atol=1.1 / 128**2)


def test_another_panel_never_lowers_coverage():
    room = square(walls=[[[7, 3], [7, 7]], [[2, 6], [4, 8]]], circles=[[3, 3, 1]])
    places = [[8.7, 10], [10, 5], [0, 5.5], [5, 0]]  # the second is unlit
    shares = [rj.coverage(room, four(room, places[:n])) for n in range(5)]
    np.testing.assert_array_equal(np.sign(np.diff(shares)), [1, 0, 1, 1])


@pytest.mark.slow
def test_a_padded_batch_equals_a_loop():
    rooms = [
        rj.make_room(base_stations=[[14.1, 3.2], [1.1, 13.2]], **MIXED),
        rj.make_room(SQUARE, [[5, 5]], circles=[[2, 2, 1]]),
        rj.make_room([[0, 0], [4, 0], [0, 3]], [[1, 1]]),
    ]
    batch = jax.vmap(rj.coverage)(rj.stack_rooms(rooms))
    np.testing.assert_allclose(batch, [rj.coverage(room) for room in rooms], rtol=1e-6)


@pytest.mark.slow
def test_one_and_the_same_spot_of_a_wide_panel_must_see_both_ends():
    # The base station lights the top wall left of x = 7. The screen hides that part from (9, 9.8).
    walls = [[[6, 7.5], [10, 7.5]], [[7.5, 10], [7.5, 9.5]]]
    room = rj.make_room(SQUARE, [[5, 5]], walls=walls, panel_width=2.0)
    panels = rj.make_panels(room, [[7.3, 10]])  # unlit at its centre
    points = jnp.array([[9, 9.8], [9, 8.0]])
    covered = jax.jit(rj.is_covered)
    np.testing.assert_array_equal(covered(room, panels, points), [False, True])
    np.testing.assert_array_equal(covered(room.replace(panel_width=0.0), panels, points), False)
    cells = rj.coverage_map(room, panels, grid=25)
    fast = (cells.stations[0] | cells.panels[0]).ravel()
    np.testing.assert_array_equal(fast, covered(room, panels, cells.centres.reshape(-1, 2)))


def test_a_panel_on_a_thin_wall_lights_one_side():
    room = square(walls=[[[7, 1], [7, 9]]])
    direct = rj.coverage(room, four(room, []))
    assert rj.coverage(room, four(room, [[7, 5]], [[1, 0]])) == direct  # fed from behind
    seen = rj.coverage_map(room, four(room, [[7, 5]], [[-1, 0]])).panels[0]
    np.testing.assert_array_equal(seen.all(axis=0), (np.arange(128) + 0.5) * 10 / 128 < 7)
    assert not seen[:, 90:].any()


@pytest.mark.parametrize("size", [(128, 128), (33, 7), (64, 6)])
def test_bit_maps_hold_their_cells(size):
    cells = np.random.default_rng(0).random(size[::-1]) < 0.4
    grid = make_grid(square(), size)
    count, again = jax.jit(lambda x: (count_cells(pack(x)), unpack(grid, pack(x))))(cells)
    assert count == cells.sum()
    np.testing.assert_array_equal(again, cells)
