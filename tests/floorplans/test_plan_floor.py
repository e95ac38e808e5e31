"""From messy walls to the connected floor."""

import numpy as np
import pytest
import shapely
from plan_drawings import (
    ROOM,
    add_lines,
    floor_of,
    import_drawing,
    new_drawing,
    rectangle,
    walls_of,
)
from pytest import approx
from shapely import affinity

from risjax import limits
from risjax.errors import InputError

WINDOWED = [[(4, 0), (0, 0), (0, 8), (4, 8)], [(6, 0), (10, 0), (10, 8), (6, 8)]]


def house(rng, *, capped):
    """An L-shaped house with windows, inner doors and a sealed shaft: its lines and its floor."""
    width, depth, thick = rng.uniform(14, 20), rng.uniform(11, 14), rng.uniform(0.15, 0.5)
    inner = shapely.box(0, 0, width, depth) - shapely.box(width - 5, depth - 4, width, depth)
    partitions = shapely.box(4, 0, 4.12, depth) | shapely.box(4, 5, width, 5.12)
    shaft = shapely.box(6, 7, 8, 9)
    solid = (inner.buffer(thick, join_style="mitre") - inner) | partitions
    solid |= shaft - shaft.buffer(-0.1)
    low, at = rng.uniform(0.3, 3), rng.uniform(5, 10)
    doors = shapely.box(3.9, low, 4.2, low + 0.8) | shapely.box(at, 4.9, at + 0.9, 5.2)
    windows = shapely.union_all(
        [
            shapely.box(5, -1, 5 + rng.uniform(0.7, 5), 0.01),
            shapely.box(-1, 2, 0.01, 2 + rng.uniform(0.7, 3)),
            shapely.box(width - 4, depth - 4.01, width - 2, depth - 3),
            shapely.box(width - 5.01, depth - 3, width - 4, depth - 1),
            shapely.box(1, depth - 0.01, 3, depth + 1),
        ]
    )
    drawn = (solid - doors - windows).boundary if capped else solid.boundary - doors - windows
    return drawn, inner - (partitions - doors) - shaft


@pytest.mark.parametrize("seed", range(9))
def test_a_house_gives_its_floor_however_it_is_turned_moved_and_drawn(tmp_path, seed):
    rng = np.random.default_rng(seed)
    angle, shift = rng.uniform(0, 360) * (seed > 1), rng.uniform(-5e6, 5e6, 2)
    drawn, truth, station = (
        affinity.translate(affinity.rotate(shape, angle, (0, 0)), *shift)
        for shape in (*house(rng, capped=seed % 2), shapely.Point(2, 2))
    )
    runs = [np.array(line.coords) for line in shapely.get_parts(drawn)]
    pieces = np.concatenate([np.stack([run[:-1], run[1:]], axis=1) for run in runs])
    pieces = np.concatenate([pieces, pieces[::3, ::-1]])
    pieces += rng.normal(0, 0.002, pieces.shape) * (seed % 3 == 2)  # corners that do not meet
    plan = import_drawing(tmp_path, new_drawing(*pieces), station.coords[0])
    assert (floor_of(plan.scene) ^ truth).area < 0.004 * truth.area
    assert plan.report.free_area == approx(truth.area, rel=0.004)
    assert np.min(plan.scene.outline, axis=0) == approx([0, 0])
    assert not plan.report.warnings


def test_repeats_and_pieces_of_a_line_become_one_wall(tmp_path):
    pieces = [(2, 4), (3, 4), (5, 4), (8, 4)], [(7, 4), (2.5, 4)], [(5, 4), (5, 6)]
    plan = import_drawing(tmp_path, new_drawing(ROOM, ROOM, *pieces, [(20, 0), (20, 5)]))
    assert len(plan.scene.outline) == 4
    assert sorted(shapely.length(walls_of(plan.scene, mountable=True).geoms)) == approx([2, 6])
    assert plan.report.length_repeated == approx(36 + 4.5)
    assert plan.report.length_left_out == approx(5)
    assert plan.scene.mount_on == "any"


def test_outer_gaps_are_bridged_and_bare_and_inner_doors_stay_open(tmp_path):
    plan = import_drawing(tmp_path, new_drawing(*WINDOWED, [(3, 0), (3, 3)], [(3, 4), (3, 8)]))
    assert floor_of(plan.scene).equals(shapely.Polygon(ROOM))
    gaps = shapely.MultiLineString([[(4, 0), (6, 0)], [(4, 8), (6, 8)]])
    assert walls_of(plan.scene, mountable=False).equals(gaps)
    assert walls_of(plan.scene, mountable=True).length == approx(7)


def test_a_window_round_a_corner_is_bridged(tmp_path):
    plan = import_drawing(
        tmp_path, new_drawing([(8, 8), (0, 8), (0, 0), (10, 0), (10, 6)], ROOM[:2])
    )
    assert plan.report.free_area == approx(78, abs=0.01)
    assert not plan.report.warnings


def test_a_gap_in_a_curved_wall_is_bridged(tmp_path):
    document = new_drawing()
    for radius in (6, 6.3):
        document.modelspace().add_arc((0, 0), radius, 15, 345, dxfattribs={"layer": "Walls"})
    plan = import_drawing(tmp_path, document)
    assert plan.report.free_area == approx(36 * np.pi, rel=0.01)
    assert not plan.report.warnings


def test_a_recess_and_a_porch_stay_outside(tmp_path):
    wall = [(4, 0), (0, 0), (0, 8), (4, 8), (4, 5), (6, 5), (6, 8), (10, 8), (10, 0), (6, 0)]
    posts = [rectangle(x, -2.3, x + 0.3, -2) for x in (3, 7)]
    plan = import_drawing(tmp_path, new_drawing(wall, *posts))
    assert plan.report.free_area == approx(74)


def test_piers_carry_a_facade(tmp_path):
    piers = [rectangle(x, -0.3, x + 0.3, 0) for x in (5, 10, 15)]
    wall = shapely.LineString([(1, -0.15), (-0.15, -0.15), (-0.15, 8.15), (20.15, 8.15)])
    wall |= shapely.LineString([(20.15, 8.15), (20.15, -0.15), (19, -0.15)])
    solid = shapely.line_merge(wall).buffer(0.15, cap_style="flat", join_style="mitre")
    plan = import_drawing(tmp_path, new_drawing(list(solid.exterior.coords), *piers))
    assert plan.report.free_area == approx(160)


def test_a_window_at_a_corner_does_not_close_off_the_yard(tmp_path):
    inner = shapely.box(0, 0, 12, 10) - shapely.box(7, 5, 12, 10)
    solid = inner.buffer(0.3, join_style="mitre") - inner
    solid |= shapely.box(7, 9.5, 14, 10.3)  # a wing wall, for the corner to point at
    solid = solid - shapely.box(8, 5, 12, 5.3) - shapely.box(7, 6, 7.3, 8)
    runs = [list(line.coords) for line in solid.boundary.geoms]
    assert import_drawing(tmp_path, new_drawing(*runs)).report.free_area == approx(inner.area)


def test_a_fence_or_a_sheet_frame_is_not_the_shell(tmp_path):
    drawn, truth = house(np.random.default_rng(0), capped=True)
    runs = [list(line.coords) for line in drawn.geoms]
    plan = import_drawing(tmp_path, new_drawing(*runs, rectangle(-10, -10, 40, 30)))
    assert plan.report.free_area == approx(truth.area, rel=1e-3)


def test_a_room_within_a_hall_reaches_the_hall(tmp_path):
    room = [(4, 2), (2, 2), (2, 6), (7, 6), (7, 2), (5, 2)]
    assert import_drawing(tmp_path, new_drawing(ROOM, room), (3, 3)).report.free_area == approx(80)


def test_the_building_next_door_is_left_out(tmp_path):
    other = [np.add(run, (13, 0)) for run in WINDOWED]
    plan = import_drawing(tmp_path, new_drawing(*WINDOWED, *other))
    assert floor_of(plan.scene).equals(shapely.Polygon(ROOM))


def test_free_standing_walls_get_their_hull_as_open_air(tmp_path):
    walls = rectangle(0, 0, 20, 0.2), rectangle(0, 9.8, 20, 10), [(8, 5), (12, 5)]
    plan = import_drawing(tmp_path, new_drawing(*walls))
    assert plan.report.free_area == approx(20 * 9.6)
    assert walls_of(plan.scene, mountable=False).length == approx(2 * 9.6)
    assert "enclose nothing" in plan.report.warnings[0]


def test_a_nook_among_free_standing_walls_is_not_the_building(tmp_path):
    far = rectangle(20, -2, 45, -1.8), rectangle(20, 9.8, 45, 10)
    plan = import_drawing(tmp_path, new_drawing(*WINDOWED, *far))
    assert plan.report.size == approx((45, 12))


def test_glass_blocks_and_carries_nothing(tmp_path):
    document = new_drawing(ROOM, [(2, 4), (5, 4)])
    add_lines(document.modelspace(), [(5, 4), (8, 4)], [(3, 0), (6, 0)], layer="Glazing")
    scene = import_drawing(tmp_path, document, glass=["glaz*"]).scene
    glass = shapely.MultiLineString([[(5, 4), (8, 4)], [(3, 0), (6, 0)]])
    assert walls_of(scene, mountable=False).equals(glass)
    assert walls_of(scene, mountable=True).equals(shapely.LineString([(2, 4), (5, 4)]))


def test_a_crop_through_a_building_keeps_the_garden_out(tmp_path):
    plan = import_drawing(tmp_path, new_drawing(*WINDOWED), crop=(7, 20, -5, -5))
    assert floor_of(plan.scene).equals(shapely.box(0, 0, 7, 8))
    assert walls_of(plan.scene, mountable=False).length == approx(2 + 2 + 8)


@pytest.mark.parametrize("runs", [[ROOM], [[(3, -2), (3, 9)]]])
def test_a_crop_that_no_wall_bounds_is_the_outline(tmp_path, runs):
    plan = import_drawing(tmp_path, new_drawing(*runs), crop=(0.5, 0.5, 3, 6))
    assert plan.report.free_area == approx(2.5 * 5.5)


def test_a_crop_around_a_building_shuts_out_a_frame(tmp_path):
    document = new_drawing(*WINDOWED, rectangle(-9, -9, 20, 20))
    assert import_drawing(tmp_path, document, crop=(-2, -2, 12, 12)).report.free_area == approx(80)


L_SHAPE = [(0, 0), (20, 0), (20, 8), (8, 8), (8, 20), (0, 20), (0, 0)]
TILES = [[(x, 0), (x, 8)] for x in range(11)] + [[(0, y), (10, y)] for y in range(9)]


@pytest.mark.parametrize(
    ("runs", "station", "words"),
    [
        ([ROOM], (30, 1), "outside the walls, which run from x = 0 to 10"),
        ([L_SHAPE], (12, 12), "outside the building"),
        ([ROOM, [(5, 0), (5, 5)]], (5, 2), "on a wall"),
        ([ROOM, rectangle(0.3, 0.3, 9.7, 7.7)], (0.15, 4), "inside a wall"),
        (TILES, (4.5, 4.5), "cell of only 1.0 m².*tiles"),
        ([ROOM], (np.nan, 1), "finite numbers"),
    ],
)
def test_a_base_station_without_floor_is_refused(tmp_path, runs, station, words):
    with pytest.raises(InputError, match=f"plan.dxf: .*{words}"):
        import_drawing(tmp_path, new_drawing(*runs), station)


@pytest.mark.parametrize(("limit", "value"), [("PLAN_WALL_SEGMENTS", 10), ("PLAN_NEIGHBOURS", 100)])
def test_too_many_lines_are_refused(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=f"{value}.*--layers"):
        import_drawing(tmp_path, new_drawing(*TILES))
