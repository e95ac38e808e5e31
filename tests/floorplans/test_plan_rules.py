"""Each format's own rules, the suggested command, and furniture with its heights."""

import shlex

import jax
import numpy as np
import pytest
import shapely
from plain_geometry import ROOT
from plan_drawings import ROOM, add_lines, import_drawing, new_drawing, rectangle
from pytest import approx

import risjax as rj
from risjax.cli.main import main

PLANS = ROOT / "tests" / "samples" / "plans"
pytestmark = pytest.mark.slow


def as_suggested(name, **options):
    survey = rj.survey_plan(PLANS / name, **options)
    plan = rj.import_plan(PLANS / name, **survey.options)
    assert set(plan.report.warnings) <= set(survey.warnings)
    assert plan.scene.base_stations[0].position[2] == approx(plan.scene.height - 0.3)
    return plan.scene, plan.report, " ".join(survey.warnings)


@pytest.mark.parametrize(
    ("name", "options", "area", "open_metres", "words"),
    [
        ("y_up.xml", {}, 48, 0, "give --up z"),
        ("corridor_y_up.obj", {}, 55.5, 0, "give --up z"),
        ("cupboards.xml", {}, 46.3, 0, ""),
        ("cupboards.xml", {"cut_height": 1.5}, 50.05, 0, "raises what it meets to the ceiling"),
        ("negative_indices.obj", {}, 77, 0, ""),
        ("mitsuba/no_ceiling.xml", {}, 80, 0, "is open at 3 m; see --ceiling-height"),
        ("frontier_10m_of_30.yaml", {}, 180, 10, "became open air"),
        ("soft_walls.yaml", {}, 126, 0, ""),
        ("dot_nan.yaml", {}, 60, 3, "became open air"),
        ("osm_mezzanine_range.geojson", {"level": "0.5"}, 184, 0, "16.0 m² is left out"),
        ("osm_platform.geojson", {}, 421, 104, ""),
        ("white_cyan.png", {"scale": 0.02}, 75.3, 0, ""),
        ("dpi_200x100.png", {"scale": 0.02}, 37.5, 0, "dpi differ"),
        ("structure_layer.dxf", {}, 239, 0, "second guess"),
        ("doors_and_windows.dxf", {}, 600, 50, "second guess"),
        ("two_plans.dxf", {}, 255.2, 34.6, "no closed floor was found"),
    ],
)
def test_a_plan_gives_its_floor_or_says_why_not(name, options, area, open_metres, words):
    scene, report, warnings = as_suggested(name, **options)
    assert (report.free_area, report.length_unmountable) == approx((area, open_metres), abs=0.15)
    assert scene.height == 3 and words in warnings and bool(words) == bool(warnings)


@pytest.mark.parametrize(
    ("name", "floor", "spans"),
    [
        ("table.xml", "concrete", {(0.71, 0.75), (None, 2)}),
        ("platform.xml", "metal", {(None, 0.3)}),
    ],
)
def test_a_table_or_a_stage_is_not_the_floor(name, floor, spans):
    scene = as_suggested(name)[0]
    assert (scene.height, scene.materials.floor.name) == (3, floor)
    assert {(one.bottom, one.top) for one in scene.polygons} == spans


@pytest.mark.parametrize(
    ("name", "x", "material"),
    [
        ("mitsuba/path_order.xml", 7, ("concrete", 0.2)),
        ("mitsuba/include_in_merge.xml", 5, ("concrete", 0.2)),
        ("mitsuba/alias.xml", 5, ("concrete", 0.2)),
        ("mitsuba/itu_id_on_radio_material.xml", 5, ("concrete", 0.3)),
        ("osm_material_layer.geojson", 10, ("concrete", None)),
        ("osm_steel.geojson", 10, ("metal", None)),
    ],
)
def test_a_wall_has_its_place_and_its_material(name, x, material):
    scene = as_suggested(name)[0]
    (wall,), usual = scene.walls, scene.materials.walls
    assert (wall.start[0], wall.end[0], (usual.name, usual.thickness)) == (x, x, material)


def test_doorways_have_their_width_their_lintel_and_their_door():
    def length(wall):
        return np.hypot(*np.subtract(wall.end, wall.start))

    lintel, *full = as_suggested("concave_face.obj")[0].walls
    assert (lintel.bottom, length(lintel), sum(map(length, full))) == approx((2.1, 1, 5), abs=3e-3)
    assert sum(map(length, as_suggested("osm_width_cm.geojson")[0].walls)) == approx(7, abs=1e-3)
    shut = as_suggested("imdf_metal_door.geojson", closed_doors=True, keep_closed_rooms=True)[0]
    assert [(x.material.name, length(x)) for x in shut.walls if x.material] == [("metal", 2)]


def test_a_look_without_an_up_turns_as_in_mitsuba():
    """Mitsuba then takes x for up, and so puts the wall's corner (5, 6) at (6, -5)."""
    survey = rj.survey_plan(PLANS / "mitsuba/lookat_no_up.xml")
    corners = np.unique(survey.lines["wall"].reshape(-1, 2).round(3), axis=0)
    np.testing.assert_allclose(corners[[0, -1]], [[0, -5], [6, -5]])


def test_layers_get_heights_and_furniture_without_them_a_warning(tmp_path):
    drawing = new_drawing(ROOM)
    add_lines(drawing.modelspace(), rectangle(2, 2, 4, 3), layer="Furniture")
    add_lines(drawing.modelspace(), [(6, 0), (6, 2), (6, 5)], layer="Screens")
    given = {"heights": {"furn*": (0.7, 0.75), "screens": 1.5}, "material": {"furn*": "wood"}}
    plan = import_drawing(tmp_path, drawing, **given, ceiling_height=2.6, station_height=2.4)
    (desk,), (screen,) = plan.scene.polygons, plan.scene.walls
    assert (
        shapely.Polygon(desk.vertices).equals(shapely.box(2, 2, 4, 3)) and not plan.report.warnings
    )
    assert (desk.bottom, desk.top, desk.material.name, screen.top) == (0.7, 0.75, "wood", 1.5)
    assert (plan.scene.height, plan.scene.base_stations[0].position) == (2.6, (1, 1, 2.4))
    labels = {text.get_text() for text in rj.plot_plan(plan, details=True).axes[0].texts}
    assert labels == {"p0 0.7–0.75", "w0 0–1.5"}
    raised = import_drawing(tmp_path, drawing, layers=["walls", "furniture"]).report
    assert raised.free_area == 78 and "raised to the ceiling" in raised.warnings[0]
    with pytest.raises(rj.InputError, match=r"BOTTOM:\]TOP"):
        import_drawing(tmp_path, drawing, heights=["screens=2:1"])


def test_the_command_runs_even_for_a_layer_that_looks_like_a_flag(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    new_drawing(ROOM, layer="-WALL").saveas("plan.dxf")
    assert main(shlex.split(rj.survey_plan("plan.dxf").command)[1:]) == 0
    assert rj.load_scene("plan.toml").free_area() == 80


@pytest.mark.parametrize(("name", "words"), [("a.dwg", "as DXF"), ("a.ifc", "IfcConvert")])
def test_a_format_that_is_not_read_gets_one_line(name, words, tmp_path):
    (tmp_path / name).write_bytes(b"\0")
    with pytest.raises(rj.InputError, match=f"^[^\n]*{words}[^\n]*$"):
        rj.survey_plan(tmp_path / name)


@pytest.mark.release
@pytest.mark.filterwarnings("ignore:.*assumes")
def test_a_furnished_scene_comes_back_from_its_meshes_with_the_same_gains(tmp_path):
    data = rj.load_scene(ROOT / "examples" / "furnished.toml").model_dump(exclude_unset=True)
    window = {"start": [4, 8], "end": [7, 8], "bottom": 0.9, "top": 2.2, "material": "glass"}
    beam = {"start": [8, 6], "end": [8, 8], "bottom": 1.2, "material": "wood"}
    cupboard = {"vertices": [[0, 6], [0.6, 6], [0.6, 7.5], [0, 7.5]], "top": 2.0}
    pillar = {"vertices": [[10, 6], [10.4, 6], [10.4, 6.4], [10, 6.4]], "material": "wood"}
    data |= {
        "walls": [*data["walls"], window, beam],
        "polygons": [*data["polygons"], cupboard, pillar],
    }
    first = rj.parse_scene(data).with_radio(reflections=2)
    path = rj.export_scene(first, tmp_path)
    (tmp_path / "setup.json").unlink()
    plan = rj.import_plan(path, base_station=(5.5, 4.5), station_height=2.8)
    rooms = rj.stack_rooms(
        [
            x.make_room().replace(panel_width=0.0, mount_on="any", zones=None)
            for x in (first, plan.scene)
        ]
    )
    ours, back = (
        rj.snr_map(
            jax.tree.map(lambda x, i=i: x[i], rooms),
            None,
            first.make_radio(),
            grid=(23, 17),
            add_powers=True,
        ).snr_db
        for i in (0, 1)
    )
    assert np.isfinite(ours).mean() > 0.9 and plan.scene.free_area() == approx(
        first.free_area(), abs=0.01
    )
    np.testing.assert_allclose(back, ours, atol=0.5)


@pytest.mark.filterwarnings("ignore:.*assumes")
def test_an_exports_paired_faces_come_back_with_their_whole_thickness(tmp_path):
    drawing = new_drawing(ROOM, rectangle(5, 2, 5.2, 6))
    first = import_drawing(tmp_path, drawing, material={"walls": "brick:0.2"}, station_height=2.5)
    path = rj.export_scene(first.scene.with_radio(carrier_ghz=28), tmp_path / "out")
    assert 'name="bsdf"' in path.read_text()
    (path.parent / "setup.json").unlink()
    back = rj.import_plan(path, base_station=(1, 1)).scene
    assert any(face.paired for face in back.faces) and back.materials.walls.thickness == 0.2
