"""Walls as architects draw them, and the account of floor that is left out."""

import numpy as np
import pytest
import shapely
from plan_drawings import ROOM, add_lines, floor_of, import_drawing, new_drawing, rectangle, turned
from pytest import approx

from risjax.errors import InputError, Remark
from risjax.floorplans import import_plan, survey_plan

pytestmark = pytest.mark.slow

WALLS = {"layer": "Walls"}
DOORWAY = [(5, 0), (5, 3)], [(5, 3.9), (5, 8)]


def two_rooms(window, width=10):
    """80 m² with a door to a second room, whose far wall is mostly window."""
    side, half = (width - window) / 2, width / 2
    return [
        [(half - 0.5, 8), (0, 8), (0, 0), (width, 0), (width, 8), (half + 0.5, 8)],
        [(0, 8), (0, 16), (side, 16)],
        [(width, 8), (width, 16), (width - side, 16)],
    ]


@pytest.mark.parametrize("angle", [0, 33])
def test_a_wide_window_is_bridged(tmp_path, angle):
    document = new_drawing(*(turned(run, angle) for run in two_rooms(8.5)))
    report = import_drawing(tmp_path, document, turned((5, 4), angle)).report
    assert (report.free_area, report.warnings) == (approx(160, abs=0.01), ())


@pytest.mark.parametrize(("window", "width", "options"), [(15, 20, {}), (4, 10, {"max_gap": 2})])
def test_a_room_behind_too_wide_a_gap_is_told_with_an_option_that_works(
    tmp_path, window, width, options
):
    document = new_drawing(*two_rooms(window, width))
    with pytest.warns(Remark, match=f"{8 * width}.0 m² is nearly enclosed"):
        plan = import_drawing(tmp_path, document, **options)
    (told,) = plan.report.left_out
    assert plan.left_out[0].equals(shapely.box(0, 8, width, 16))
    flag, gap = told["option"].split()
    assert flag == "--max-gap" and float(gap) <= window + 1
    assert import_drawing(tmp_path, document, max_gap=float(gap)).report.free_area == approx(
        16 * width
    )


def test_walls_as_thick_as_the_user_says_are_bridged(tmp_path):
    inner = shapely.box(0, 0, 20, 16.5)
    solid = inner.buffer(1.5, join_style="mitre") - inner - shapely.box(6, 16, 14, 19)
    solid |= shapely.box(0, 10, 20, 11.5) - shapely.box(9, 9, 11, 12)
    document = new_drawing(solid.exterior.coords)
    assert import_drawing(tmp_path, document, wall_thickness=1.6).report.free_area == approx(303)


@pytest.mark.parametrize(("angle", "away"), [(0, 4.6), (50, 2.5)])
def test_posts_and_a_garden_wall_stay_outside(tmp_path, angle, away):
    y = 10 + away
    house = [(9.5, 10), (0, 10), (0, 0), (20, 0), (20, 10), (10.5, 10)]
    garden = [
        rectangle(3, y + 2.4, 17, y + 2.6),
        *(rectangle(x, y, x + 0.5, y + 0.5) for x in (2.5, 17)),
    ]
    document = new_drawing(*(turned(run, angle) for run in [house, *garden]))
    assert import_drawing(tmp_path, document, turned((5, 4), angle)).report.free_area == approx(
        200, abs=0.01
    )


@pytest.mark.parametrize("how", ["own", "by layer", "by block", "named otherwise"])
def test_dashed_lines_are_no_walls_unless_they_are_named(tmp_path, how):
    document = new_drawing(ROOM)
    document.linetypes.add("Strich", [0.3, 0.2, -0.1])
    document.layers.add("Walls above", linetype="Strich")
    pens = {"own": {"linetype": "DASHED"}, "by layer": {"layer": "Walls above"}}
    if how == "by block":
        document.blocks.new("beam").add_line((0, 6), (10, 6), dxfattribs={"linetype": "BYBLOCK"})
        document.modelspace().add_blockref(
            "beam", (0, 0), dxfattribs=WALLS | {"linetype": "Strich"}
        )
    else:
        pen = WALLS | pens.get(how, {"linetype": "Strich"})
        document.modelspace().add_line((0, 6), (10, 6), dxfattribs=pen)
    report = import_drawing(tmp_path, document, layers=["wall*"]).report
    (name,), (warning,) = report.layers_left_out, report.warnings
    assert report.free_area == approx(80) and f"add '{name}'" in warning
    assert import_drawing(tmp_path, document, layers=["walls", name]).report.free_area == approx(60)


def add_door(document, layer, *, mirrored=False):
    block = document.blocks.new(f"door {len(document.blocks)}")
    block.add_lwpolyline(rectangle(0, 0, 0.9, 0.04))
    block.add_arc((0, 0), 0.9, 0, 90)
    place = {"layer": layer, "xscale": -1 if mirrored else 1}
    document.modelspace().add_blockref(block.name, (5, 3), dxfattribs=place)


@pytest.mark.parametrize("mirrored", [False, True])
def test_a_door_on_the_walls_layer_leaves_its_doorway_open(tmp_path, mirrored):
    document = new_drawing(ROOM, *DOORWAY)
    add_door(document, "Walls", mirrored=mirrored)
    plan = import_drawing(tmp_path, document)
    assert (plan.report.free_area, len(plan.scene.walls)) == (approx(80), 2)
    assert import_drawing(tmp_path, document, closed_doors=True).report.free_area < 41


def test_a_rounded_corner_is_no_door(tmp_path):
    document = new_drawing()
    corners = [(0, 0, 0), (10, 0, 0), (10, 7, np.tan(np.pi / 8)), (9, 8, 0), (0, 8, 0)]
    document.modelspace().add_lwpolyline(corners, "xyb", close=True, dxfattribs=WALLS)
    report = import_drawing(tmp_path, document).report
    assert (report.free_area, report.warnings) == (approx(79 + np.pi / 4, abs=0.01), ())


def test_the_doors_layer_opens_a_wall_or_shuts_a_doorway(tmp_path):
    through, gapped = new_drawing(ROOM, [(5, 0), (5, 8)]), new_drawing(ROOM, *DOORWAY)
    for document in (through, gapped):
        add_door(document, "Doors")
    assert import_drawing(tmp_path, through, layers="*", doors="doors").report.free_area == approx(
        80
    )
    shut = import_drawing(
        tmp_path, gapped, doors="doors", closed_doors=True, keep_closed_rooms=True
    )
    (door,) = [wall for wall in shut.scene.walls if wall.material]
    assert (door.material.name, abs(door.start[1] - door.end[1])) == ("wood", approx(0.9, abs=0.01))


@pytest.mark.parametrize("form", ["asc", "bin"])
def test_the_model_layout_may_have_another_name(tmp_path, form):
    path = tmp_path / "plan.dxf"
    new_drawing(ROOM).saveas(path, fmt=form)
    data = path.read_bytes().replace(b"\nModel\n", b"\nOther\n").replace(b"\0Model\0", b"\0Other\0")
    assert b"Other" in data
    path.write_bytes(data)
    assert import_plan(path, base_station=(1, 1), layers="walls").report.free_area == approx(80)


def test_any_scale_may_be_given_and_decimetres_are_offered(tmp_path):
    small = new_drawing(np.divide(ROOM, 7), units=0)
    plan = import_drawing(tmp_path, small, (0.5, 0.5), scale=7)
    assert floor_of(plan.scene).bounds == approx((0, 0, 10 / 7, 8 / 7), abs=1e-4)
    assert plan.report.free_area == approx(80, abs=0.01)
    with pytest.raises(InputError, match="keep one"):
        import_drawing(tmp_path, small, scale=7, units="m")
    with pytest.raises(InputError, match=r"--units dm  gives 10.0 × 8.0 m"):
        import_drawing(tmp_path, new_drawing(np.multiply(ROOM, 10), units=4))


@pytest.mark.parametrize("angle", [0, 21])
@pytest.mark.parametrize("thick", [0, 0.002, 0.2])
def test_closed_rooms_are_told_and_may_be_kept(tmp_path, thick, angle):
    rooms = [
        shapely.box(0, 0, 20, 2),
        shapely.box(0, 2 + thick, 9, 8),
        shapely.box(9 + thick, 2 + thick, 20, 8),
    ]
    booth = shapely.box(12, 4, 15, 6)
    rooms[2:] = rooms[2] - booth.buffer(thick, join_style="mitre"), booth
    runs = [turned(ring.coords, angle) for ring in shapely.get_rings(rooms)]
    runs += [turned(rectangle(-thick, -thick, 20 + thick, 8 + thick), angle)]
    document, station = new_drawing(*runs), turned((1, 1), angle)
    report = import_drawing(tmp_path, document, station).report
    closed = shapely.area(rooms[1:]).sum()
    assert report.left_out == (
        {
            "cause": "closed rooms",
            "area": approx(closed, rel=0.003),
            "option": "--keep-closed-rooms",
        },
    )
    assert "no doors" in report.warnings[0] and len(report.warnings) == 1
    kept = import_drawing(tmp_path, document, station, keep_closed_rooms=True)
    assert (kept.report.free_area, kept.report.left_out) == (approx(40 + closed, rel=0.003), ())
    scene = kept.scene
    barriers = [
        *(shapely.LineString([w.start, w.end]) for w in scene.walls),
        *(shapely.Polygon(p.vertices) for p in scene.polygons),
    ]
    for way in ([(4, 1), (4, 5)], [(4, 5), (10, 5)], [(10, 5), (13, 5)]):
        assert shapely.intersects(
            barriers, shapely.LineString(turned(way, angle) - scene.source.origin)
        ).any()


def test_a_station_in_a_closed_room_is_given_a_better_point(tmp_path):
    document = new_drawing(ROOM, rectangle(0, 0, 3, 3))
    advice = import_drawing(tmp_path, document).report.warnings[-1]
    point = [float(word) for word in advice.split("--base-station ")[1].split()[:2]]
    assert import_drawing(tmp_path, document, point).report.free_area == approx(71)


def test_the_next_building_is_told_unless_it_is_cropped_away(tmp_path):
    document = new_drawing(ROOM)
    add_lines(document.modelspace(), rectangle(60, 0, 66, 5))
    (told,) = import_drawing(tmp_path, document).report.left_out
    point = [float(word) for word in told["option"].split()[1:]]
    assert import_drawing(tmp_path, document, point).report.free_area == told["area"] == approx(30)
    assert import_drawing(tmp_path, document, crop=(-1, -1, 20, 20)).report.left_out == ()


def test_a_room_whose_whole_end_is_glazed_is_floor(tmp_path):
    sides = [(0, 8), (0, 13)], [(4, 8), (4, 13)]
    house = [(1, 8), (0, 8), (0, 0), (10, 0), (10, 8), (2, 8)]
    assert import_drawing(tmp_path, new_drawing(house, *sides)).report.free_area == approx(100)


@pytest.mark.parametrize("fence", ["wall with a gate", "posts"])
def test_a_house_in_a_garden_is_found_and_suggested(tmp_path, fence):
    ring = shapely.box(-8, -8, 18, 24).exterior
    solid = ring.buffer(0.1, join_style="mitre") - shapely.box(0, -9, 3, -7)
    posts = shapely.buffer(shapely.points(ring.segmentize(2).coords[1:]), 0.05, cap_style="square")
    runs = [one.coords for one in shapely.get_rings(posts if fence == "posts" else solid)]
    first, *others = two_rooms(2)
    document = new_drawing(first[:3], [(1, 0), *first[3:]], *others, *runs)
    assert import_drawing(tmp_path, document).report.free_area == approx(160)
    options = survey_plan(tmp_path / "plan.dxf").options
    assert import_plan(tmp_path / "plan.dxf", **options).report.free_area == approx(160)


def test_loose_dashes_and_layers_that_are_off_are_no_walls(tmp_path):
    document = new_drawing(ROOM, *([(x, 6), (x + 0.3, 6)] for x in np.arange(0, 10, 0.5)))
    document.layers.add("Walls old").off()
    add_lines(document.modelspace(), [(5, 0), (5, 8)], layer="Walls old")
    report = import_drawing(tmp_path, document, layers="wall*").report
    assert (report.free_area, len(report.warnings)) == (approx(80), 2)


def test_the_inside_of_a_thick_wall_is_told_from_a_room(tmp_path):
    document = new_drawing(ROOM, rectangle(-0.9, -0.9, 10.9, 8.9))
    thickness = float(import_drawing(tmp_path, document).report.warnings[-1].split()[-1])
    assert import_drawing(tmp_path, document, wall_thickness=thickness).report.warnings == ()


@pytest.mark.parametrize("layer", ["Glass", "Walls"])
def test_a_core_of_rooms_in_a_hall_is_no_house_in_a_garden(tmp_path, layer):
    core = [(11, 8), (10, 8), (10, 14), (18, 14), (18, 8), (17, 8)], [(12, 8), (16, 8)]
    document = new_drawing(*core, [(14, 8), (14, 14)], rectangle(0, 0, 30, 20))
    add_lines(
        document.modelspace(), [(0, 4), (4, 4), (4, 3 if layer == "Glass" else 1)], layer=layer
    )
    options = {"glass": ["glass"] * (layer == "Glass")}
    assert import_drawing(tmp_path, document, (12, 12), **options).report.free_area == approx(600)
