"""Typed coordinates that nearly touch, and antennas and panels where no real one could be."""

import jax
import numpy as np
import pytest
import shapely
from plain_geometry import square_scene
from plain_tracer import BOARD, METAL, STONE

import risjax as rj
from risjax.geometry.padding import pad_room

KEY = jax.random.key(0)
BOX = [[0, 0], [10, 0], [10, 6], [0, 6]]
TRACED = rj.Radio(channel="traced", carrier_ghz=28.0, reflections=1, diffraction=False)
STATED = rj.Materials(outline=STONE, floor=STONE, ceiling=BOARD, walls=METAL)
SLITS = {  # each parts the room's left from its right, but for a millimetre or three
    "at the outline": {"walls": [[[5, 0.001], [5.2, 5.997]]]},
    "at a flat angle": {"walls": [[[3, 0.002], [9, 0.6]], [[9, 0.6], [5, 6]]]},
    "end to end": {"walls": [[[5, 0], [5, 2.999]], [[5.0005, 3.001], [5, 6]]]},
    "on a wall": {"walls": [[[5, 0], [5, 2.998]], [[4, 3], [6, 3]], [[5.5, 3.002], [5, 6]]]},
    "at a joint": {"walls": [[[5, 6], [5, 0.002]], [[5, 0.002], [7, 2]]]},
    "at a polygon": {
        "walls": [[[5, 0], [5, 1.998]]],
        "polygons": [[[4, 2], [6, 2], [6, 5.999], [4, 5.998]]],
    },
    "at a circle": {"walls": [[[5, 0], [5, 1.998]], [[5, 4.003], [5, 6]]], "circles": [[5, 3, 1]]},
}


@pytest.mark.parametrize("name", SLITS)
def test_what_is_within_five_millimetres_touches(name):
    room = rj.make_room(BOX, [[1, 3]], **SLITS[name])
    edges = [*np.asarray(room.walls, float), *np.asarray(room.polygon_corners, float)[:, 1:]]
    discs = [shapely.Point(x, y).buffer(r, quad_segs=512) for x, y, r in room.circles.tolist()]
    obstacles = shapely.union_all([*shapely.linestrings(edges), *discs]).buffer(1e-5)
    parts = shapely.get_parts(shapely.Polygon(BOX).difference(obstacles))
    assert not any(shapely.contains_xy(part, [0.5, 9.9], 3).all() for part in parts)
    np.testing.assert_allclose(room.walls, SLITS[name]["walls"], atol=0.005)


def test_doors_windows_and_exact_joints_stay_as_typed():
    walls = [
        [[5, 0.006], [5, 6]],
        [[1, 0.002], [3, 0.002]],
        [[5, 3], [10, 3]],
        [[7, 1], [7, 3.001]],
    ]
    np.testing.assert_array_equal(rj.make_room(BOX, [[1, 3]], walls=walls).walls, np.float32(walls))


def test_antennas_on_a_wall_do_not_see_past_a_rounded_partition():
    turn = np.array([[np.cos(0.122), np.sin(0.122)], [-np.sin(0.122), np.cos(0.122)]])
    for x in np.arange(4, 6, 0.25):
        typed = ([*BOX, [3, 6], [7, 6], [x, 6], [4, 0]] @ turn).round(3)
        room = rj.make_room(typed[:4], typed[4:5], walls=[typed[6:]])
        user = shapely.shortest_line(
            shapely.Polygon(typed[:4]).buffer(-1e-4), shapely.Point(typed[5])
        )
        assert not rj.sees(room, room.stations[0], user.coords[0])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("outline", "corner", "users"),
    [
        ([[0, 0], [12, 0], [12, 5], [8, 5], [8, 9], [0, 9]], [8, 5], [[11, 4.5], [7.5, 8]]),
        ([[0, 0], [12, 0], [12, 9], [7, 9], [6, 4], [5, 9], [0, 9]], [6, 4], [[8, 8], [4, 8]]),
    ],
)
def test_an_antenna_on_an_inner_corner_sees_along_both_walls(outline, corner, users):
    room = pad_room(rj.make_room(outline, [[*corner, 2.5]], height=3, materials=STATED))
    typed = room.replace(stations=np.float32([[*corner, 2.5]]))
    far_ends = np.pad(users, ((0, 0), (0, 1)), constant_values=1)
    distances = np.linalg.norm(far_ends - [*corner, 2.5], axis=1)
    friis_db = 20 * np.log10(299_792_458 / 28e9 / (4 * np.pi * distances))
    backwards = [
        rj.user_paths(room.replace(stations=np.float32([end])), [[*corner, 2.5]], TRACED)[0]
        for end in far_ends
    ]
    for found in (*(rj.user_paths(one, far_ends, TRACED) for one in (room, typed)), backwards):
        straight = [next(path for path in paths if not path.kinds) for paths in found]
        np.testing.assert_allclose([path.gain_db for path in straight], friis_db, atol=0.01)
    assert all(rj.sees(room, room.stations[0], user) for user in far_ends)


@pytest.mark.parametrize(
    ("place", "words"),
    [
        ([0, 4, 2.5], "a wall of the outline,"),
        ([2, 4, 3], "the ceiling,"),
        ([0, 0, 3], "a wall of the outline and the ceiling"),
        ([5.004, 2, 2], r"the wall walls\[0\]"),
    ],
)
def test_an_antenna_on_a_surface_gets_a_remark_that_names_it(place, words):
    settings = {"walls": [[[5, 1], [5, 3]]], "height": 3}
    with pytest.warns(rj.Remark, match=rf"base_stations\[0\] lies on {words}"):
        room = rj.make_room(BOX, [place], **settings, materials=STATED)
    with pytest.warns(rj.Remark, match=rf"base_stations\[0\] lies on {words}"):
        rj.draw_band(KEY, room, None, [[8, 3]], TRACED)


@pytest.mark.filterwarnings("error::risjax.errors.Remark")
def test_only_traced_antennas_within_a_wavelength_of_a_surface_get_it():
    room = rj.make_room(BOX, [[0.03, 4, 2.5]], height=3, materials=STATED)
    rj.draw_band(KEY, room, None, [[8, 3]], TRACED)
    rj.draw_band(KEY, room, None, [[10, 3]], TRACED.replace(reflections=0))
    with pytest.warns(rj.Remark, match=r"users\[1\] lies on a wall"):
        rj.draw_band(KEY, room, None, [[8, 3], [10, 3]], TRACED)
    with pytest.warns(rj.Remark, match=r"base_stations\[0\] lies on a wall"):
        rj.draw_band(KEY, room, None, [[8, 3]], TRACED.replace(carrier_ghz=3.5))


@pytest.mark.parametrize(
    ("position", "words"),
    [
        ([3, 0, 2.99], "69 cm tall, and reaches 33 cm through the ceiling"),
        ([3, 0, 0.2], "14 cm through the floor"),
        ([7.5, 0], "not mountable"),
        ([5.8, 0], "not mountable"),
        ([0.2, 0], "69 cm wide, and reaches through a wall of the outline"),
    ],
)
def test_an_impossible_panel_gets_a_remark(position, words):
    window = {"start": [6, 0], "end": [9, 0], "mountable": False}
    keys = {"walls": [window], "radio": {"carrier_ghz": 28, "panel_elements": [128, 128]}}
    rj.parse_scene(square_scene(panels=[{"position": [3, 0]}], **keys))
    with pytest.warns(rj.Remark, match=rf"panels\[0\] .*{words}"):
        rj.parse_scene(square_scene(panels=[{"position": position}], **keys))


def test_a_panel_too_tall_for_its_place_gets_a_remark_in_python_too():
    room = rj.make_room(BOX, [[2, 3]], height=3)
    drop = KEY, room, rj.make_panels(room, [[3, 0, 2.9]]), [[8, 3]]
    radio = rj.Radio(channel="physical", panel_elements=(8, 128))
    rj.draw_band(*drop, radio)
    with pytest.warns(rj.Remark, match="24 cm through the ceiling"):
        rj.draw_band(*drop, radio.replace(carrier_ghz=28))


def test_coordinates_of_kilometres_get_a_remark():
    with pytest.warns(rj.Remark, match="4,000 m from the origin"):
        rj.make_room(np.add(BOX, 4000), [[4002, 4003]])
    rj.parse_scene(
        square_scene(outline=np.add(BOX, 4000).tolist(), base_stations=[{"position": [4002, 4003]}])
    )
    hall = rj.make_room(np.multiply(BOX, 200), [[50, 50, 2]], height=3, materials=STATED)
    with pytest.warns(rj.Remark, match="reaches 2,000 m"):
        rj.draw_band(KEY, hall, None, [[8, 3]], TRACED)


@pytest.mark.slow
def test_a_strong_path_off_a_narrow_strip_gets_a_remark():
    def plate(*stretches):
        walls = [[[10 + a, 8], [10 + b, 8]] for a, b in stretches]
        outline = [[0, 0], [20, 0], [20, 10], [0, 10]]
        return pad_room(
            rj.make_room(outline, [[4, 2, 2.7]], walls=walls, height=3, materials=STATED)
        )

    # Seen at 45°, 2 cm of a zone's radius of √(10.7 mm · 17.1 m / 4) = 21 cm is 24 dB less.
    with pytest.warns(rj.Remark, match=r"walls\[0\], which is 2 cm wide .* 24 dB weaker"):
        rj.user_paths(plate((-0.01, 0.01)), [[16, 2]], TRACED)
    rj.user_paths(plate((-0.01, 0.01)), [[16, 3]], TRACED)  # whose paths miss it
    rj.user_paths(plate((-0.5, -0.01), (-0.01, 0.01), (0.01, 0.5)), [[16, 2]], TRACED)
