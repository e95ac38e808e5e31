"""Reading GeoJSON: geometries, coordinates, levels, and doors that are points."""

import json

import numpy as np
import pytest
from plan_drawings import ROOM, feature, import_features, rectangle, walls_of
from pytest import approx

from risjax.errors import InputError
from risjax.floorplans import import_plan

HALL = feature("Polygon", [ROOM])


def test_the_polygon_that_holds_the_others_is_the_outline(tmp_path):
    shops = [[rectangle(4, 0, 6, 3)], [rectangle(6, 0, 10, 3)], [rectangle(7, 1, 8, 2)]]
    hall = feature("Polygon", [ROOM, rectangle(2, 5, 4, 7)])
    plan = import_features(tmp_path, feature("MultiPolygon", shops), hall)
    assert plan.report.free_area == approx(80 - 18 - 4)
    assert (len(plan.scene.outline), len(plan.scene.polygons), len(plan.scene.walls)) == (6, 1, 0)


def test_heights_open_rings_crossed_rings_and_collections(tmp_path):
    hall = feature("Polygon", [[(x, y, 3.5) for x, y in ROOM[:-1]]])
    bow = feature("Polygon", [[(4, 2), (8, 6), (8, 2), (4, 6), (4, 2)]])["geometry"]
    screen = feature("MultiLineString", [[(2, 3), (2, 6)]])["geometry"]
    both = {
        "type": "Feature",
        "geometry": {"type": "GeometryCollection", "geometries": [bow, screen]},
    }
    empty = {"type": "Feature", "properties": None, "geometry": None}
    plan = import_features(tmp_path, hall, both, empty, feature("Point", [3, 3]))
    assert plan.report.free_area == approx(80 - 8)
    assert walls_of(plan.scene, mountable=True).length == approx(3)
    assert plan.report.ignored == {"features without geometry": 1, "points": 1}


def test_longitude_and_latitude_become_metres(tmp_path):
    hall = feature("Polygon", [rectangle(-70, 45, -69.999, 45.001)])
    plan = import_features(tmp_path, hall, base_station=(-69.9995, 45.0005))
    assert plan.report.size == approx((78.847, 111.132), abs=0.005)  # a degree at 45°, as tabled
    source, station = plan.scene.source, plan.scene.base_stations[0].position[:2]
    assert source.origin + np.divide(station, source.scale) == approx((-69.9995, 45.0005), abs=1e-9)


def test_swapped_longitude_and_latitude_are_named(tmp_path):
    hall = feature("Polygon", [rectangle(8, 49, 8.001, 49.001)])
    with pytest.raises(InputError, match="longitude, comes first"):
        import_features(tmp_path, hall, base_station=(49.0005, 8.0005))


def test_web_mercator_shrinks_with_latitude(tmp_path):
    north = 8_399_737.89  # 60°
    hall = feature("Polygon", [rectangle(0, north, 20, north + 16)])
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}
    plan = import_features(tmp_path, hall, base_station=(1, north + 1), crs=crs)
    assert plan.report.size == approx((10, 8), rel=0.004)


def test_finely_drawn_curves_in_metres_are_not_taken_for_degrees(tmp_path):
    curve = [(5 + step / 200, 4 + (step / 200) ** 2) for step in range(100)]
    assert import_features(tmp_path, HALL, feature("LineString", curve)).report.units == "m"


def test_millimetres_are_not_taken_for_metres(tmp_path):
    with pytest.raises(InputError, match="--units mm"):
        import_features(tmp_path, feature("Polygon", [np.multiply(ROOM, 1000).tolist()]))


@pytest.mark.parametrize(
    "tag",
    [
        lambda level: {"level": float(level)},
        lambda level: {"Floor": str(level)},
        lambda level: {"tags": {"level": str(level)}},
        lambda level: {"relations": [{"reltags": {"level": str(level)}}]},
    ],
)
def test_levels_are_listed_and_chosen(tmp_path, tag):
    features = [
        HALL,
        feature("Polygon", [rectangle(8, 0, 10, 8)], **tag(-1)),
        feature("Polygon", [rectangle(5, 0, 10, 8)], **tag(0)),
        feature("Polygon", [rectangle(2, 3, 3, 4)], level="-1;0"),
        feature("Polygon", [rectangle(2, 6, 4, 7)], level="0-1"),
    ]
    with pytest.raises(InputError, match=r"--level: -1 \(2 features\), 0 \(3 features\), 1 "):
        import_features(tmp_path, *features)
    with pytest.raises(InputError, match="no level '7'"):
        import_features(tmp_path, *features, level=7)
    assert import_features(tmp_path, *features, level="-1").report.free_area == approx(63)
    assert import_features(tmp_path, *features, level=0).report.free_area == approx(37)


def test_doors_and_windows_that_are_points(tmp_path):
    features = [
        feature("Polygon", [rectangle(-0.3, -0.3, 10.3, 8.3)], level=0),
        feature("Polygon", [[(0, 0), (5, 0), (5, 4), (5, 8), (0, 8), (0, 4)]], level=0),
        feature("Polygon", [[(5.2, 0), (10, 0), (10, 4), (10, 8), (5.2, 8)]], level=0),
        feature("Polygon", [[(0, 0), (5, 0), (5, 6), (0, 8)]], level=1),
        feature("Point", [5, 4], door="yes", width="1.5 m"),
        feature("Point", [5, 6], door="yes"),  # a vertex of level 1 alone
        feature("Point", [10, 4], entrance="main", width=1),
        feature("Point", [0, 4], window="glass", width=2),
    ]
    plan = import_features(tmp_path, *features, level=0)
    assert plan.report.free_area == approx(80 - 0.2 * 6.5)
    assert walls_of(plan.scene, mountable=False).length == approx(3)
    shut = import_features(tmp_path, *features, level=0, closed_doors=True)
    assert shut.report.free_area == approx(40)


def test_several_doors_in_one_feature_and_a_route_through_them(tmp_path):
    wall = feature("LineString", [(5, 0), (5, 8)])
    doors = feature("MultiPoint", [(5, 2), (5, 6)], door="yes", width=1)
    route = feature("LineString", [(0, 2), (10, 2)], highway="footway")
    plan = import_features(tmp_path, HALL, wall, doors, route)
    assert walls_of(plan.scene, mountable=True).length == approx(6)
    assert plan.report.ignored == {"footways": 1}


@pytest.mark.parametrize(("code", "doubts"), [(2263, 1), (32632, 0)])
def test_a_projection_that_may_be_in_feet_gets_a_warning(tmp_path, code, doubts):
    crs = {"type": "name", "properties": {"name": f"urn:ogc:def:crs:EPSG::{code}"}}
    warnings = import_features(tmp_path, HALL, crs=crs).report.warnings
    assert sum("--units ft" in warning for warning in warnings) == doubts


def test_a_layer_may_be_the_number_zero(tmp_path):
    assert import_features(tmp_path, feature("Polygon", [ROOM], layer=0)).report.layers == {"0": 1}


def test_a_tiny_gap_needs_no_fine_mesh(tmp_path, monkeypatch):
    monkeypatch.delattr("risjax.floorplans.repair.shell.Delaunay")
    assert import_features(tmp_path, HALL, max_gap=0.001).report.free_area == approx(80)


def test_layers_choose_by_the_layer_property(tmp_path):
    features = (
        feature("Polygon", [ROOM], Layer="Shell"),
        feature("Polygon", [rectangle(4, 4, 6, 6)]),
    )
    assert import_features(tmp_path, *features, layers=["shell"]).report.free_area == approx(80)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"type": "Polygon",\n "coordinates": [[[0, 0],]]}', "line 2, column"),
        ('{"type": "LineString", "coordinates": [[0, 0], ["1,5", 2]]}', r"features\[0\].*1,5"),
        ('{"type": "LineString", "coordinates": [[0, 0], [NaN, 2]]}', "finite"),
        ('{"type": "Topology"}', "type must be one of"),
        ('{"type": "Point", "coordinates": [1, 1]}', "no lines, only 1 points"),
        ('{"format": 1, "outline": []}', "a scene already"),
        pytest.param("[" * 100_000, "too deep", id="deep"),
    ],
)
def test_bad_files_are_refused_with_the_place(tmp_path, text, words):
    (tmp_path / "plan.json").write_text(text)
    with pytest.raises(InputError, match=f"plan.json: .*{words}"):
        import_plan(tmp_path / "plan.json", base_station=(1, 1))


@pytest.mark.parametrize("crs", [None, "urn:ogc:def:crs:OGC:1.3:CRS84"])
@pytest.mark.parametrize("where", ["inside a ring", "first of a ring", "a line of its own"])
def test_a_vertex_that_strays_to_the_origin_leaves_degrees_degrees(tmp_path, crs, where):
    ring = [list(p) for p in rectangle(-70, 45, -69.999, 45.001)]
    shapes = {
        "inside a ring": [feature("Polygon", [[*ring[:2], [0, 0], *ring[2:]]])],
        "first of a ring": [feature("Polygon", [[[0, 0], *ring[:-1], [0, 0]]])],
        "a line of its own": [feature("Polygon", [ring]), feature("LineString", [ring[0], [0, 0]])],
    }
    named = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    path = tmp_path / "plan.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": shapes[where]} | named))
    report = import_plan(path, base_station=(-69.9995, 45.0005)).report
    assert (report.units, report.free_area) == ("deg", approx(78.847 * 111.132, rel=1e-3))
    assert any("stray" in warning for warning in report.warnings)
