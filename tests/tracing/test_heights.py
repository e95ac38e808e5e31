"""Obstacles with heights, against Sionna RT's paths and against geometry in float64."""

import jax
import numpy as np
import pytest
import shapely
import trimesh
from plain_geometry import SQUARE, reference, square_scene
from plain_tracer import AS_PLAIN, BOARD, METAL, STONE, plain_gain_db, room_of

import risjax as rj

RADIO = rj.Radio(channel="traced", carrier_ghz=28.0, subarray_elements=(1, 1), **AS_PLAIN)
CASES = reference("heights")


def box(x, y, width, depth, **heights):
    corners = [[x, y], [x + width, y + 0.1], [x + width, y + depth], [x, y + depth]]
    return {"vertices": corners, **heights}


FURNITURE = {
    "walls": [
        {"start": [3, 1], "end": [3.4, 6], "top": 1.5},
        {"start": [6, 7], "end": [9, 7.5], "bottom": 2.0},
        {"start": [1, 8], "end": [4, 8.6]},
    ],
    "polygons": [
        box(5.5, 2, 2, 1.2, bottom=1.15, top=1.25),  # a high table
        box(7, 2.5, 1, 2, top=1.9),  # a cabinet that overlaps it
        box(1, 3, 1.2, 2, top=0.75),
        box(7.47, 4, 1, 1, top=1.1),
    ],
    "circles": [
        {"center": [5, 7], "radius": 0.4, "top": 1.8},
        {"center": [4.3, 4.8], "radius": 0.5, "bottom": 2.1, "top": 2.3},  # under the station
    ],
}
OFFICE = room_of(SQUARE, [4.2, 4.9, 2.7], polygons_of=STONE, **FURNITURE)


def total_db(paths):
    return 10 * np.log10(sum(10 ** (path.gain_db / 10) for path in paths) or 1e-99)


def meets(start, end, obstacle, margin):
    """Whether the part of a line that is level with an obstacle comes within a margin of it."""
    shares = np.sort(
        [
            (obstacle.get(k, z) - start[2]) / (end[2] - start[2] + 1e-12)
            for k, z in (("bottom", -1), ("top", 9))
        ]
    )
    first, last = np.clip(shares, 0, 1)
    line = shapely.LineString([(start + t * (end - start))[:2] for t in (first, last)])
    if "radius" in obstacle:
        gap = line.distance(shapely.Point(obstacle["center"])) - obstacle["radius"]
    elif "vertices" in obstacle:
        gap = line.distance(shapely.Polygon(obstacle["vertices"]))
    else:
        gap = line.distance(shapely.LineString([obstacle["start"], obstacle["end"]]))
    return first < last and gap <= margin


@pytest.mark.parametrize(
    "setting",
    [
        "reflections_2",
        *(pytest.param(x, marks=pytest.mark.slow) for x in ("reflections_1", "tr38901")),
    ],
)
def test_the_reference_scenes_give_sionnas_paths(setting):
    scenes = [rj.parse_scene(case["scene"]) for case in CASES]
    rooms = rj.stack_rooms([scene.make_room().replace(panel_width=0.0) for scene in scenes])
    for i, (case, scene) in enumerate(zip(CASES, scenes, strict=True)):
        room = jax.tree.map(lambda x, i=i: np.asarray(x)[i], rooms)
        radio = scene.make_radio().replace(
            **AS_PLAIN | {"reflections": 2 - (setting == "reflections_1")}
        )
        if setting == "tr38901":
            radio = radio.replace(
                plane="yz",
                **{k: v if k == "pattern" else float(v) for k, v in case["antenna"].items()},
            )
        found = rj.user_paths(room, scene.make_users(), radio)
        for ours, theirs in zip(found, case[setting], strict=True):
            assert total_db(ours) == pytest.approx(theirs["total_gain_db"], abs=0.02), case["id"]
            for length, gain_db, kinds in theirs["paths"]:
                alike = [p for p in ours if abs(p.length_m - length) < 1e-3 and p.kinds == kinds]
                assert any(abs(p.gain_db - gain_db) < 0.1 for p in alike), (case["id"], kinds)
        seen = [bool(rj.sees(room, room.stations[0], user)) for user in scene.make_users()]
        assert seen == case["line_of_sight"]


@pytest.mark.parametrize("height", [0.4, 1.0, 2.7])
@pytest.mark.usefixtures("each_branch")
def test_the_raster_and_the_definition_see_what_shapely_sees(height):
    panels = rj.make_panels(OFFICE, [[10, 6.1, 1.7]])
    floor = jax.device_get(rj.coverage_map(OFFICE, panels, grid=(38, 28), user_height=height))
    cells = np.pad(floor.centres.reshape(-1, 2), ((0, 0), (0, 1)), constant_values=height)
    obstacles = [one for some in FURNITURE.values() for one in some]
    solid = [any(meets(cell, cell, one, 0) for one in obstacles) for cell in cells.astype(float)]
    np.testing.assert_array_equal(floor.free.ravel(), np.logical_not(solid))
    either = np.zeros(len(cells), bool)
    for eye, view in (
        (OFFICE.stations[0], floor.stations[0]),
        (panels.position[0], floor.panels[0]),
    ):
        eye = np.asarray(eye, float)
        clear = [
            not any(meets(eye, cell, one, 0) for one in obstacles) for cell in cells.astype(float)
        ]
        assert 0.2 < np.mean(clear) < 0.99
        np.testing.assert_array_equal(view.ravel(), clear)
        either |= clear
    np.testing.assert_array_equal(rj.is_covered(OFFICE, panels, cells), either)


@pytest.mark.release
@pytest.mark.optimised
@pytest.mark.parametrize("height", [0.5, 1.0])
@pytest.mark.slow
def test_the_map_has_the_powers_of_the_links(height):
    floor = jax.device_get(
        rj.snr_map(OFFICE, None, RADIO, grid=(19, 17), user_height=height, add_powers=True)
    )
    users = np.pad(floor.centres[floor.free][::5], ((0, 0), (0, 1)), constant_values=height)
    found = [total_db(paths) for paths in rj.user_paths(OFFICE, users, RADIO)]
    ours = np.maximum(floor.snr_db[floor.free][::5] - RADIO.snr_db, -990)
    np.testing.assert_allclose(ours, found, atol=0.02)


@pytest.mark.slow
def test_a_wall_cut_into_heights_is_the_whole_wall_even_along_a_seam():
    line, station = {"start": [6, 1], "end": [6, 9]}, [3, 4, 1.5]
    pieces = [line | {"top": 0.9}, line | {"bottom": 0.9, "top": 1.5}, line | {"bottom": 1.5}]
    whole = room_of(SQUARE, station, walls=[[[6, 1], [6, 9]]])
    users = [[8.3, 6.1, 1.5], [8.3, 6.1, 0.3], [2.1, 6.3, 1.5]]
    wanted = [plain_gain_db(whole, station, user, 2, 28) for user in users]
    hidden = [[[6, 1], [6, 9]], *pieces[:2]], [line | {"top": 2}, line | {"bottom": 1}, pieces[0]]
    for walls, made_of in ((pieces, BOARD), (hidden[0], BOARD), (hidden[1], [BOARD] * 3)):
        room = room_of(SQUARE, station, walls=walls, walls_of=made_of)
        found = rj.user_paths(room, users, RADIO)
        np.testing.assert_allclose([*map(total_db, found)], wanted, atol=0.01)
        assert not rj.sees(room, station, users[0])


@pytest.mark.slow
def test_no_ray_slips_into_a_metal_box_or_straight_down_through_a_disc():
    def straight(station, user, **shapes):
        room = room_of(SQUARE, station, polygons_of=METAL, **shapes)
        (paths,) = rj.user_paths(room, [user], RADIO.replace(reflections=0))
        return total_db(paths), bool(rj.sees(room, station, user))

    duct = [{"vertices": [[4, 4], [6, 4], [6, 6], [4, 6]], "bottom": 1.5, "top": 2}]
    for station, user in (
        ([5, 5, 2.5], [5, 5, 1]),
        ([3, 5, 2.5], [7, 5, 0.5]),
        ([3.5, 3.5, 2.5], [5.5, 5.5, 0.5]),
    ):
        gain_db, is_seen = straight(station, user, polygons=duct)
        assert gain_db < -200 and not is_seen
    for station, user in (([5, 5, 2.5], [5, 5, 2]), ([5, 5, 1.5], [7, 5, 1])):  # they touch it
        gain_db, is_seen = straight(station, user, polygons=duct)
        assert gain_db > -70 and is_seen
    lamp = [{"center": [5, 5], "radius": 0.3, "bottom": 1.5, "top": 2}]
    assert straight([5, 5, 2.5], [5, 5, 1], circles=lamp) == (-990, False)
    assert straight([5, 5, 2.5], [5, 5, 2.1], circles=lamp)[0] > -60


@pytest.mark.release
def test_the_points_of_a_path_lie_on_the_lid_and_its_material_has_a_gradient():
    room = room_of(SQUARE, [3, 5, 2.5], polygons=[box(4, 4, 3, 2, top=0.75)])
    (paths,) = rj.user_paths(room, [[6, 5, 1]], RADIO.replace(reflections=1))
    bounces = [path.points[1] for path in paths if path.kinds == "R"]
    assert any(np.allclose(point, [3 + 3 * 1.75 / 2, 5, 0.75], atol=1e-3) for point in bounces)

    def gain_db(permittivity):
        lid = rj.Material(permittivity=permittivity, conductivity=1.0, thickness=0.1)
        materials = rj.Materials(outline=STONE, floor=STONE, ceiling=STONE, polygons=lid)
        radio = RADIO.replace(reflections=1)
        return rj.link_budget(rj.with_materials(room, materials), None, [[6, 5, 1]], radio)[0][0, 0]

    value = jax.jit(jax.value_and_grad(gain_db))
    slope = float(value(12.5)[0] - value(11.5)[0])
    assert abs(slope) > 1e-3 and value(12.0)[1] == pytest.approx(slope, rel=0.05)


def test_obstacles_of_full_height_keep_the_room_as_it_was():
    wall = {"start": [6, 1], "end": [6, 9], "bottom": 0, "top": 3}
    assert rj.make_room(SQUARE, [[5, 5]], walls=[wall], height=3).heights is None


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"top": 150}, r"walls\[0\].top: 150 m is over the ceiling"),
        ({"bottom": 2, "top": 1}, "from 2 m to 1 m"),
        ({"bottom": 3}, "from 3 m to 3 m"),
        ({"bottom": -1}, "at least 0"),
        ({"top": "high"}, "top"),
        ({"height": 1}, "height"),
    ],
)
def test_impossible_heights_are_refused(keys, words):
    wall = {"start": [6, 1], "end": [6, 9]} | keys
    with pytest.raises(rj.InputError, match=words):
        rj.make_room(SQUARE, [[5, 5]], walls=[wall], height=3)
    with pytest.raises(rj.InputError, match=words):
        rj.parse_scene(square_scene(walls=[wall]))


def test_a_user_may_be_over_a_desk_or_under_a_table_but_not_in_a_cabinet(tmp_path):
    scene = rj.parse_scene(
        square_scene(**FURNITURE, users=[{"position": [1.5, 4]}, {"position": [6, 2.5]}])
    )
    rj.save_scene(scene, tmp_path / "office.toml")
    assert rj.load_scene(tmp_path / "office.toml") == scene
    assert scene.free_area(user_height=2.5) == pytest.approx(100)
    with pytest.raises(rj.InputError, match=r"lies in the obstacle polygons\[1\]"):
        rj.parse_scene(square_scene(**FURNITURE, users=[{"position": [7.7, 3.5]}]))
    rj.make_panels(OFFICE, [[1.5, 4, 1.5]], facing=[[1, 0]])
    with pytest.raises(rj.InputError, match="lies in an obstacle"):
        rj.make_panels(OFFICE, [[7.2, 2.9, 1.2]], facing=[[1, 0]])


@pytest.mark.slow
def test_a_ris_is_placed_only_where_there_is_a_wall_at_its_height():
    walls = [
        {"start": [3, 2], "end": [3, 8], "top": 1.4},
        {"start": [7, 2], "end": [7, 8], "top": 2.6},
    ]
    room = rj.make_room(SQUARE, [[5, 5]], walls=walls, mount_on="any", height=3)
    placement = rj.plan_placement(room, 1, grid=32, step=0.5, user_height=0.5)
    x, y, _ = np.asarray(placement.candidates.position).T
    inner = (y > 1) & (y < 9)
    assert np.isclose(x[inner], 7).any() and not np.isclose(x[inner], 3).any()
    assert placement.coverage == pytest.approx(
        rj.coverage(room, placement.panels, grid=32, user_height=0.5)
    )
    assert placement.direct < rj.coverage(room, grid=32) < 1


@pytest.mark.slow
def test_random_rooms_draw_their_heights_and_nothing_else_anew():
    low, usual = (
        rj.sweep_room(rj.RoomFamily("walls", 40, **keys), 0) for keys in ({"top": (1.2, 1.8)}, {})
    )
    np.testing.assert_array_equal(low.walls, usual.walls)
    bottom, top = np.asarray(low.heights.walls).T
    assert not bottom.any() and 1.2 <= top.min() < 1.3 and 1.7 < top.max() <= 1.8
    # Nothing under the users can hide them from the ceiling.
    knee_high = rj.sweep_coverage(
        rj.RoomFamily("circles", 5, top=0.5), [0], method="greedy", rooms=4
    )
    np.testing.assert_array_equal(knee_high.mean, 1)
    with pytest.raises(rj.InputError, match="every bottom under every top"):
        rj.RoomFamily("walls", 5, bottom=2, top=(1, 3))
    with pytest.raises(rj.InputError, match="from floor to ceiling"):
        rj.make_placer("learned", rj.sweep_room(rj.RoomFamily("walls", 3, top=1.5), 0), 1)


@pytest.mark.filterwarnings("ignore::risjax.errors.Remark")
def test_an_export_has_the_areas_of_the_low_obstacles(tmp_path):
    line = {"start": [6, 1], "end": [6, 9]}
    walls = [line | {"top": 2.5}, line | {"bottom": 1, "top": 2, "material": "glass"}]
    table = {
        "vertices": [[1, 1], [3, 1], [3, 2], [2, 2], [2, 3], [1, 3]],
        "bottom": 0.6,
        "top": 0.8,
    }
    rj.export_scene(rj.parse_scene(square_scene(walls=walls, polygons=[table])), tmp_path)

    def areas(part):
        return sorted(trimesh.load(path).area for path in (tmp_path / "meshes").glob(f"{part}-*"))

    assert areas("walls") == pytest.approx([8, 12])
    assert areas("polygons") + areas("lids") == pytest.approx([1.6, 6])
