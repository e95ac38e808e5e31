"""Whole buildings: the example office, and other people's drawings where they are at hand."""

import json
from pathlib import Path

import numpy as np
import pytest
import shapely
import tyro
from plan_drawings import floor_of
from pytest import approx

from risjax.cli.plan import Import
from risjax.errors import InputError
from risjax.files.scene import load_scene
from risjax.plans import import_plan

ROOT = Path(__file__).parents[2]
PLANS = ROOT.parent / "shared" / "plans"
OFFICE = [str(ROOT / "examples" / "office.dxf"), "--layers", "walls", "columns", "--glass", "glass"]
needs_plans = pytest.mark.skipif(not PLANS.is_dir(), reason="other people's plans are absent")


def run(*arguments):
    tyro.cli(Import, args=list(map(str, arguments))).run()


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


@needs_plans
def test_house():
    options = {"base_station": (-200, 230), "layers": ["A-WALL"]}
    with pytest.raises(InputError, match=r"--units in  gives 20.2 × 14.3 m"):
        import_plan(PLANS / "us_house.dxf", **options)
    floor = floor_of(import_plan(PLANS / "us_house.dxf", units="in", **options).scene)
    assert shapely.contains_xy(floor, [(-560, 260), (-560, 60), (-400, 60), (-100, -100)]).all()
    assert not shapely.contains_xy(floor, [(-400, -100), (-645, 250), (100, 50)]).any()


@needs_plans
def test_pavilion():
    layers = ["walls", "crystal", "columns"]
    report = import_plan(PLANS / "pavilion_m.dxf", base_station=(35, 8), layers=layers).report
    assert report.size == approx((50.3, 21.4), rel=0.01)
    old = {"base_station": (82500, -7500), "layers": ["0"]}
    with pytest.raises(InputError, match="tiles"):
        import_plan(PLANS / "pavilion_r12_mm.dxf", units="mm", **old)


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
