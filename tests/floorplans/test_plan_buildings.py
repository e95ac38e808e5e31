"""Whole buildings: the example office, and other people's drawings where they are at hand."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import shapely
from PIL import Image, ImageDraw
from plan_drawings import ROOM, add_lines, floor_of, import_drawing, new_drawing
from pytest import approx

from risjax.cli.main import parse
from risjax.errors import InputError
from risjax.files.scene_file import load_scene
from risjax.floorplans import import_plan, survey_plan
from risjax.plots.plan import plot_plan, plot_survey

ROOT = Path(__file__).parents[2]
PLANS = ROOT.parent / "shared" / "plans"
OFFICE = [str(ROOT / "examples" / "office.dxf"), "--layers", "walls", "columns", "--glass", "glass"]
needs_plans = pytest.mark.skipif(not PLANS.is_dir(), reason="other people's plans are absent")


def run(*arguments):
    parse(["import", *map(str, arguments)]).run()


def test_the_command_writes_the_scene_its_preview_and_a_report(tmp_path, capsys):
    run(*OFFICE, "--base-station", 7500, 7000, "--out", tmp_path / "office.toml", "--json")
    report = json.loads(capsys.readouterr().out)
    scene = load_scene(tmp_path / "office.toml")
    partitions = 0.12 * (16.4 - 4 + 3 * 4.04 + 4.16 + 3.76)
    core = 5.2 * 4.6 - 2.3 * 4.2 - 0.9 * 0.2
    area = 25.4 * 9.4 + 16.4 * 6 - partitions - core - 4 * np.pi * 0.25**2
    assert scene.source.origin == approx((300, 300), abs=1e-6)
    assert report["free_area"] == approx(area, abs=0.01)
    assert floor_of(scene).area == approx(area * 1e6, rel=1e-4)
    assert Path(report["preview"]).read_bytes().startswith(b"\x89PNG")


def test_the_command_takes_negative_numbers_and_any_name(tmp_path, capsys):
    path = tmp_path / "[b] $\\x$.json"
    hall = {"type": "Polygon", "coordinates": [[[-9, -9], [-1, -9], [-1, -1], [-9, -1]]]}
    path.write_text(json.dumps({"type": "Feature", "geometry": hall, "properties": {"level": -1}}))
    options = "--base-station", -5, -5, "--level", -1, "--crop", -7, -20, 0, 0
    run(path, *options, "--out", tmp_path / "hall.json")
    assert "48.0 m²" in capsys.readouterr().out
    with pytest.raises(InputError, match="the plan itself"):
        run(path, *options, "--out", path)


def test_a_refusal_touches_no_file(tmp_path):
    with pytest.raises(InputError, match="outside"):
        run(*OFFICE, "--base-station", 22000, 14000, "--out", tmp_path / "office.toml")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plan", "area"),
    [
        (OFFICE[0], 318.4),
        *(
            pytest.param(PLANS / name, area, marks=needs_plans)
            for name, area in {
                "pavilion_m.dxf": 836.9,
                "us_house.dxf": 193.4,
                "mall1_f1.geojson": 5911,
                "sionna_office/Indoor_Scenario.xml": 194,
                "ros_house/map.yaml": 156,
            }.items()
        ),
    ],
)
def test_the_plan_alone_is_drawn_and_ends_in_a_command_that_works(
    tmp_path, monkeypatch, capsys, plan, area
):
    monkeypatch.chdir(tmp_path)
    run(plan)
    assert [path.suffix for path in tmp_path.iterdir()] == [".png"]
    run(*shlex.split(capsys.readouterr().out.splitlines()[-1])[2:], "--json")
    report = json.loads(capsys.readouterr().out)
    assert report["free_area"] == approx(area, rel=0.01) and report["segments"] < 400


@pytest.mark.slow
@pytest.mark.parametrize(("units", "per_metre"), [("cm", 100), ("in", 1 / 0.0254), ("m", 1)])
def test_a_survey_guesses_layers_and_units_and_keeps_what_is_given(tmp_path, units, per_metre):
    faces = np.multiply([ROOM, np.array(ROOM) * [1.04, 1.05] - 0.2], per_metre)
    document = new_drawing(*faces, layer="x$0$it's a WÄND", units=0)
    for layer in ("S-STEM-WALL", "A-WALL-TEXT", "Colour", "A-GLAZ", "_Türen"):
        add_lines(document.modelspace(), np.multiply([(3, 3), (3, 4)], per_metre), layer=layer)
    document.saveas(tmp_path / "a b.dxf")
    survey = survey_plan(tmp_path / "a b.dxf", max_gap=3, material=["*nd=brick:0.2"])
    assert survey.roles == {"x$0$it's a WÄND": "walls", "A-GLAZ": "glass", "_Türen": "doors"}
    assert survey.sizes[units] == approx((10.4, 8.4))
    assert import_plan(survey.path, **survey.options).report.free_area == approx(80, abs=0.01)
    command = parse(shlex.split(survey.command)[1:])
    assert (command.plan, command.max_gap, command.material) == (
        survey.path,
        3,
        (("*nd=brick:0.2",),),
    )
    assert len(plot_survey(survey).legends[0].get_texts()) == 7


def test_the_preview_frames_the_crop(tmp_path):
    document = new_drawing(ROOM, np.add(ROOM, (20, 0)))
    figure = plot_plan(import_drawing(tmp_path, document, crop=(-2, -2, 12, 12)))
    assert figure.axes[0].get_xlim() == approx((0, 10), abs=0.5)


@pytest.mark.slow
def test_the_preview_never_takes_the_place_of_the_picture(tmp_path, capsys):
    image, path = Image.new("L", (200, 200), 255), tmp_path / "a.png"
    ImageDraw.Draw(image).rectangle((20, 20, 179, 179), outline=0, width=5)
    image.save(path)
    before = path.read_bytes()
    run(path, "--scale", 0.05, "--base-station", 99, 99, "--out", tmp_path / "a.toml")
    assert path.read_bytes() == before and "a-preview.png" in capsys.readouterr().out


@pytest.mark.slow
@needs_plans
def test_mall():
    scene = import_plan(PLANS / "mall1_f1.geojson", base_station=(120.076313, 30.293526)).scene
    floor = shapely.Polygon(scene.outline, [polygon.vertices for polygon in scene.polygons])
    assert floor.area == approx(5911, rel=0.01)
    eye = np.array(scene.base_stations[0].position[:2])
    turns = np.linspace(0, 2 * np.pi, 3000, endpoint=False)
    rays = [[eye, eye + 300 * np.array([np.cos(turn), np.sin(turn)])] for turn in turns]
    reach = shapely.distance(shapely.linestrings(rays) & floor.boundary, shapely.Point(eye))
    assert np.pi * np.mean(reach**2) == approx(2295, rel=0.01)


@pytest.mark.slow
@needs_plans
def test_house():
    options = {"base_station": (-200, 230), "layers": ["A-WALL"]}
    with pytest.raises(InputError, match=r"--units in  gives 20.2 × 14.3 m"):
        import_plan(PLANS / "us_house.dxf", **options)
    floor = floor_of(import_plan(PLANS / "us_house.dxf", units="in", **options).scene)
    assert shapely.contains_xy(floor, [(-560, 260), (-560, 60), (-400, 60), (-100, -100)]).all()
    assert not shapely.contains_xy(floor, [(-400, -100), (-645, 250), (100, 50)]).any()


@pytest.mark.slow
@needs_plans
def test_pavilion():
    layers = ["walls", "crystal", "columns"]
    report = import_plan(PLANS / "pavilion_m.dxf", base_station=(35, 8), layers=layers).report
    assert report.size == approx((50.3, 21.4), rel=0.01)
    old = {"base_station": (82500, -7500), "layers": ["0"]}
    with pytest.raises(InputError, match="tiles"):
        import_plan(PLANS / "pavilion_r12_mm.dxf", units="mm", **old)


@pytest.mark.slow
@needs_plans
def test_university():
    path, hall, corridor = (
        PLANS / "osm_university.geojson",
        (8.67678, 49.418859),
        (8.67678, 49.41865),
    )
    with pytest.raises(InputError, match="4 levels"):
        import_plan(path, base_station=hall)
    assert import_plan(path, base_station=hall, level=0).report.size == approx(
        (18.4, 12.8), rel=0.01
    )
    floor = floor_of(import_plan(path, base_station=corridor, level=0).scene)
    assert shapely.contains_xy(floor, [(8.67711, 49.41855), (8.67674, 49.41872)]).all()
