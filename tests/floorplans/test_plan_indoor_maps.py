"""OpenStreetMap's Simple Indoor Tagging, and IMDF."""

import json
import zipfile

import pytest
from plan_drawings import feature, import_features, rectangle, walls_of
from pytest import approx

from risjax import limits
from risjax.errors import InputError
from risjax.floorplans import import_plan

pytestmark = pytest.mark.slow


def area(*corners, **tags):
    return feature("Polygon", [rectangle(*corners)], **tags)


def test_open_areas_have_no_wall_between_them(tmp_path):
    hall, passage = area(0, 0, 20, 10, indoor="area"), area(20.01, 3, 40, 7, indoor="corridor")
    plan = import_features(tmp_path, hall, passage, area(5, 5, 8, 8, indoor="area"))
    assert (plan.report.free_area, plan.scene.walls) == (approx(280, abs=0.01), ())


@pytest.mark.parametrize("around", [{"indoor": "room"}, {"indoor": "level"}, {"building": "yes"}])
def test_an_area_ends_at_the_walls_around_it(tmp_path, around):
    plan = import_features(
        tmp_path, area(0, 0, 20, 10, **around), area(0, 0, 16, 10, indoor="area")
    )
    assert (plan.report.free_area, plan.scene.walls) == (approx(200), ())


def test_outdoor_things_are_no_walls_unless_they_are_chosen(tmp_path):
    features = (
        area(0, 0, 40, 10, indoor="corridor", level=-1),
        area(25, -5, 45, 15, **{"building:part": "roof"}),
        area(10, -20, 20, 5, building="office"),
        area(30, 2, 35, 8, amenity="parking"),
        area(-30, -30, 70, 40, landuse="retail"),
        feature("LineString", [(5, -20), (5, 30)], railway="tram", layer=1),
    )
    report = import_features(tmp_path, *features).report
    assert (report.free_area, report.warnings, len(report.layers_left_out)) == (approx(400), (), 5)
    chosen = import_features(tmp_path, *features, layers=["features", "railway"])
    assert chosen.report.free_area == approx(50)


@pytest.mark.parametrize(
    "door",
    [
        feature("Point", [5, 4], door="no"),
        feature("Point", [5, 4], indoor="door"),
        feature("LineString", [(4.55, 4), (5.45, 4)], indoor="door"),
    ],
)
def test_a_room_is_closed_until_it_has_a_door(tmp_path, door):
    spaces = area(0, 0, 9, 4, indoor="corridor"), area(0, 4, 9, 14, indoor="room")
    (warning,) = import_features(tmp_path, *spaces).report.warnings
    assert "90.0 m²" in warning and "no doors" in warning and "--base-station" not in warning
    plan = import_features(tmp_path, *spaces, door)
    assert (plan.report.free_area, walls_of(plan.scene, mountable=True).length) == approx(
        (126, 8.1)
    )


def test_a_wall_keeps_its_material(tmp_path):
    pane = feature("LineString", [(3, 2), (3, 6)], indoor="wall", material="glass")
    (wall,) = import_features(tmp_path, area(0, 0, 9, 9, indoor="room"), pane).scene.walls
    assert (wall.material.name, wall.mountable) == ("glass", False)


def of_type(kind, one, name=None):
    return one | {"feature_type": kind, "id": name}


def unit(category, *corners, level="east"):
    return of_type("unit", area(*corners, category=category, level_id=level))


DELIVERY = {
    "level": [
        of_type(
            "level",
            area(0, 0, 20, 9, ordinal=0, short_name={"en": "1"}, name={"de": "Erdgeschoß"}),
            "east",
        ),
        of_type("level", area(20, 0, 30, 3, ordinal=0, short_name={"en": "1"}), "wing"),
        of_type("level", area(0, 0, 20, 9, ordinal=1, short_name={"en": "2"}), "upper"),
        of_type("level", area(0, -9, 20, 0, ordinal=0, outdoor=True), "plaza"),
    ],
    "unit": [
        unit("walkway", 0, -9, 20, 0, level="plaza"),
        unit("walkway", 0, 0, 12, 3),
        unit("ramp", 12, 0, 20, 3),
        unit("room", 0, 3, 12, 9),
        unit("structure", 12, 3, 20, 9),
        unit("walkway", 20, 0, 30, 3, level="wing"),
        unit("room", 0, 0, 10, 9, level="upper"),
    ],
    "opening": [
        of_type("opening", feature("LineString", ends, level_id="east"))
        for ends in ([(9, 3), (10, 3)], [(20, 0.5), (20, 2.5)])
    ],
    "fixture": [of_type("fixture", area(2, 4, 6, 6, category="desk", level_id="east"))],
    "footprint": [of_type("footprint", area(-2, -2, 4, 20))],
}


def collection(features):
    return json.dumps({"type": "FeatureCollection", "features": features})


@pytest.fixture(params=["folder", "archive", "merged"])
def delivery(request, tmp_path):
    if request.param == "merged":
        (tmp_path / "a.json").write_text(
            collection([f for some in DELIVERY.values() for f in some])
        )
        return tmp_path / "a.json"
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for kind, features in DELIVERY.items():
            archive.writestr(f"venue/{kind}.geojson", collection(features))
        archive.extractall(tmp_path)
    return tmp_path / ("venue" if request.param == "folder" else "a.zip")


def test_imdf_has_levels_openings_and_open_units(delivery):
    def floor(level, **options):
        report = import_plan(delivery, base_station=(1, 1), level=level, **options).report
        return report.level, report.free_area

    assert floor(0) == floor("erdgeschoß") == floor("east") == ("0", approx(162))
    assert floor(0, keep_closed_rooms=True) == ("0", approx(162))
    assert floor(1) == floor("2") == ("1", approx(90))  # the ordinal comes before the name
    with pytest.raises(InputError, match=r"2 levels.*0 \(\d+ features, 'Erdgeschoß'"):
        floor(None)


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({f"{n}.txt": "" for n in range(limits.ARCHIVE_MEMBERS + 1)}, "1,000 members"),
        ({"unit.geojson": " " * 2**21}, "unpacks to more"),
        ({"a/unit.geojson": collection([]), "b/unit.geojson": ""}, "more than one unit"),
        ({"unit.geojson": "{"}, "unit.geojson: line 1"),
        ({"plan.dxf": ""}, "not IMDF"),
    ],
    ids=range(5),
)
def test_bad_archives_are_refused(tmp_path, monkeypatch, members, words):
    monkeypatch.setattr(limits, "TEXT_FILE_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    with pytest.raises(InputError, match=f"a.zip: .*{words}"):
        import_plan(tmp_path / "a.zip", base_station=(1, 1))


def test_a_door_to_a_courtyard_or_a_square_leads_outside(tmp_path):
    rings = [rectangle(0, 0, 20, 20), rectangle(5, 5, 15, 15)]
    features = (
        feature("Polygon", rings, building="yes"),
        feature("Polygon", rings, indoor="corridor", level=0),
        area(20, 0, 40, 20, highway="pedestrian", level=0),
        area(-20, 0, 0, 20, building="yes"),
        *(feature("Point", [x, 10], entrance="yes") for x in (0, 5, 20)),
    )
    report = import_features(tmp_path, *features, keep_closed_rooms=True).report
    assert (report.free_area, report.warnings) == (approx(300), ())


def test_a_plain_file_keeps_its_walls_and_a_drawn_door_may_be_shut(tmp_path):
    features = (
        area(0, 0, 10, 8, boundary=True),
        feature("MultiLineString", [[(5, 0), (5, 3)], [(5, 4), (5, 8)]], place="hall"),
        feature("LineString", [(5, 3), (5, 4)], type="door", layer="doors"),
    )
    assert import_features(tmp_path, *features).report.free_area == approx(80)
    for options in ({"closed_doors": True}, {"glass": "doors"}, {"layers": ["features", "doors"]}):
        assert import_features(tmp_path, *features, **options).report.free_area == approx(40)
