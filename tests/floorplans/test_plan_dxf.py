"""Reading DXF: entities, blocks, layers, units and files as they are saved."""

import numpy as np
import pytest
import shapely
from ezdxf.render import forms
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

from risjax import limits
from risjax.errors import InputError
from risjax.floorplans import import_plan

WALLS = {"layer": "Walls"}
BULGED = [(0, 0, 0), (10, 0, 1), (10, 8, 0), (0, 8, 0)]
SQUARE = [(-4, -4), (4, -4), (4, 4), (-4, 4)]
SHAPES = {
    "lwpolyline": (lambda m: m.add_lwpolyline(BULGED, "xyb", close=True), 80 + 8 * np.pi),
    "polyline": (lambda m: m.add_polyline2d(BULGED, "xyb", close=True), 80 + 8 * np.pi),
    "3d polyline": (lambda m: m.add_polyline3d([(*p, p[0]) for p in SQUARE], close=True), 64),
    "circle": (lambda m: m.add_circle((0, 0), 40), 1600 * np.pi),
    "ellipse": (lambda m: m.add_ellipse((0, 0), (6, 8), 0.5), 50 * np.pi),
    # A parabola over a base of 12 with a height of 6, closed across its open side.
    "spline": (lambda m: m.add_open_spline([(-6, 0), (0, 12), (6, 0)], degree=2), 48),
    "solid": (lambda m: m.add_solid([(-4, -4), (4, -4), (-4, 4), (4, 4)]), 64),
    "hatch": (lambda m: m.add_hatch().paths.add_polyline_path(SQUARE), 64),
    "multiline": (lambda m: m.add_mline(SQUARE, close=True).set_scale_factor(0.001), 64),
}


@pytest.mark.parametrize("name", SHAPES)
def test_each_entity_encloses_its_area(tmp_path, name):
    draw, area = SHAPES[name]
    document = new_drawing()
    draw(document.modelspace())
    assert import_drawing(tmp_path, document, layers="0").report.free_area == approx(area, rel=3e-3)


def test_an_arc_seen_from_below_is_mirrored(tmp_path):
    document = new_drawing(ROOM)
    document.modelspace().add_arc((-5, 4), 2, 0, 90, dxfattribs=WALLS | {"extrusion": (0, 0, -1)})
    walls = walls_of(import_drawing(tmp_path, document).scene, mountable=True)
    assert walls.bounds == approx((3, 4, 5, 6), abs=1e-3)


def test_a_round_column_is_one_circle(tmp_path):
    document = new_drawing(ROOM)
    document.modelspace().add_circle((5, 4), 0.3, dxfattribs=WALLS)
    (circle,) = import_drawing(tmp_path, document).scene.circles
    assert (*circle.center, circle.radius) == approx((5, 4, 0.3), abs=1e-3)


def test_nested_scaled_and_mirrored_blocks_land_in_place(tmp_path):
    document = new_drawing(ROOM)
    inner = document.blocks.new("inner", base_point=(1, 1))
    add_lines(inner, [(1, 1), (2, 1), (1, 2), (1, 1)], layer="0")
    add_lines(inner, [(0, 0), (3, 3)], layer="Notes")
    document.blocks.new("outer").add_blockref("inner", (1, 0), dxfattribs={"rotation": 90})
    place = WALLS | {"xscale": -2, "yscale": 3}
    document.modelspace().add_blockref("outer", (7, 2), dxfattribs=place)
    plan = import_drawing(tmp_path, document)
    assert sorted(map(tuple, plan.scene.polygons[0].vertices)) == [(5, 2), (5, 5), (7, 2)]
    assert plan.report.layers == {"Walls": 7}
    assert plan.report.layers_left_out == {"Notes": 1}


def test_a_grid_of_blocks_is_expanded(tmp_path):
    document = new_drawing(ROOM)
    add_lines(document.blocks.new("post"), rectangle(0, 0, 0.5, 0.5))
    posts = document.modelspace().add_blockref("post", (8, 2), dxfattribs={"rotation": 90})
    posts.grid(size=(2, 3), spacing=(3, 2))
    polygons = import_drawing(tmp_path, document).scene.polygons
    corners = sorted(max(map(tuple, polygon.vertices)) for polygon in polygons)
    assert corners == [(x, y) for x in (5, 8) for y in (2.5, 4.5, 6.5)]


@pytest.mark.parametrize(
    ("depth", "copies", "words"), [(limits.BLOCK_NESTING + 1, 1, "nested"), (3, 300, "segments")]
)
def test_blocks_past_the_limits_are_refused(tmp_path, depth, copies, words):
    document = new_drawing(ROOM)
    layout = document.modelspace()
    for level in range(depth):
        layout.add_blockref(f"b{level}", (0, 0)).grid(size=(copies, copies), spacing=(1, 1))
        layout = document.blocks.new(f"b{level}")
    add_lines(layout, ROOM)
    with pytest.raises(InputError, match=words):
        import_drawing(tmp_path, document)


def test_a_block_that_holds_itself_is_refused(tmp_path):
    document = new_drawing(ROOM)
    document.blocks.new("loop").add_blockref("loop", (0, 0))
    document.modelspace().add_blockref("loop", (0, 0))
    with pytest.raises(InputError, match="'loop' holds itself"):
        import_drawing(tmp_path, document)


def test_what_cannot_be_read_is_reported(tmp_path):
    document = new_drawing(ROOM)
    document.add_xref_def("site.dwg", "site")
    document.modelspace().add_blockref("site", (0, 0))
    document.modelspace().add_circle((np.inf, 0), 1, dxfattribs=WALLS)
    document.modelspace().add_text("Hall", dxfattribs=WALLS)
    report = import_drawing(tmp_path, document).report
    assert report.ignored == {"CIRCLE": 1, "TEXT": 1}
    assert ["damaged CIRCLE" in report.warnings[0], "'site'" in report.warnings[1]] == [True] * 2


@pytest.mark.parametrize("pattern", ["SITE$0$a-wall [1]", "*WALL*", "A-Wall [1]"])
def test_layers_are_chosen_by_name_or_pattern(tmp_path, pattern):
    document = new_drawing(ROOM, layer="site$0$A-WALL [1]")
    add_lines(document.modelspace(), [(5, 0), (5, 8)], layer="Grid")
    assert import_drawing(tmp_path, document, layers=[pattern]).report.free_area == approx(80)


@pytest.mark.parametrize(("layers", "words"), [([], "--layers"), (["wals"], "mean 'Walls'")])
def test_layers_are_listed_rather_than_guessed(tmp_path, layers, words):
    with pytest.raises(InputError, match=rf"(?s){words}.* 4  Walls"):
        import_drawing(tmp_path, new_drawing(ROOM), layers=layers)


@pytest.mark.parametrize(
    ("true", "per_metre", "declared"),
    [("in", 1 / 0.0254, 4), ("mm", 1000, 6), ("cm", 100, 6), ("in", 1 / 0.0254, 6), ("m", 1, 0)],
)
def test_wrong_or_absent_units_are_never_taken_in_silence(tmp_path, true, per_metre, declared):
    document = new_drawing(np.multiply(ROOM, per_metre), units=declared)
    station = (per_metre, per_metre)
    with pytest.raises(InputError, match=rf"--units {true} +gives 10.0 × 8.0 m"):
        import_drawing(tmp_path, document, station)
    assert import_drawing(tmp_path, document, station, units=true).report.size == approx((10, 8))


def test_a_file_without_a_header_declares_no_units(tmp_path):
    path = tmp_path / "plan.dxf"
    path.write_text(
        "0\nSECTION\n2\nENTITIES\n0\nCIRCLE\n8\nW\n10\n0\n20\n0\n40\n5\n0\nENDSEC\n0\nEOF"
    )
    with pytest.raises(InputError, match="declares no units"):
        import_plan(path, base_station=(1, 1), layers="w")


def test_a_stray_line_far_away_is_no_harm(tmp_path):
    document = new_drawing(np.add(ROOM, 4e6), [(0, 0), (1, 0)])
    scene = import_drawing(tmp_path, document, (4e6 + 1, 4e6 + 1)).scene
    assert floor_of(scene).equals(shapely.Polygon(np.add(ROOM, 4e6)))


@pytest.mark.parametrize("form", ["asc", "bin"])
@pytest.mark.parametrize(
    ("version", "page", "name"),
    [("R12", "cp1251", "Стены"), ("R2000", "cp1252", "Wände 墙"), ("R2018", "utf-8", "墙体")],
)
def test_versions_and_code_pages(tmp_path, form, version, page, name):
    document = new_drawing(ROOM, version=version, layer=name, units=0)
    if page != "utf-8":
        document.encoding = page
    path = tmp_path / "Étage 1.DXF"
    document.saveas(path, fmt=form)
    plan = import_plan(path, base_station=(1, 1), layers=[name.upper()], units="m")
    assert plan.report.layers == {name: 4}
    with pytest.raises(InputError, match="declares no units"):
        import_plan(path, base_station=(1, 1), layers=[name])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r", "  \n"])
def test_a_file_saved_again_by_an_editor_reads_the_same(tmp_path, encoding, ending):
    clean = import_drawing(tmp_path, new_drawing(ROOM, layer="Wände"), layers="wände")
    path = tmp_path / "plan.dxf"
    path.write_bytes(path.read_text("utf-8").replace("\n", ending).encode(encoding))
    assert import_plan(path, base_station=(1, 1), layers="wände").scene == clean.scene


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda text: text[: len(text) * 3 // 4], "cut short"),
        (lambda text: text.replace("\n8.0\n", "\n8,5\n"), r"near line \d+: '8,5'.*decimal point"),
        (lambda text: "AC1032\0\0\0", "DWG"),
        (lambda text: "", "not a DXF"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, damage, words):
    path = tmp_path / "plan.dxf"
    new_drawing(ROOM).saveas(path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(InputError, match=f"plan.dxf: .*{words}"):
        import_plan(path, base_station=(1, 1), layers=["walls"])


def test_what_may_be_a_wall_is_not_left_out_in_silence(tmp_path):
    document = new_drawing(ROOM)
    document.modelspace().add_blockref("lost", (0, 0))
    forms.cube().render_mesh(document.modelspace())
    mesh, block = import_drawing(tmp_path, document).report.warnings
    assert "MESH" in mesh
    assert "not defined" in block
