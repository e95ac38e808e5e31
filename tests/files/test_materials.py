"""Materials in scene files and in Python: their figures, defaults, remarks, errors and export."""

import json
import re
import runpy
from xml.etree import ElementTree

import jax
import numpy as np
import pytest
from plain_geometry import ROOT, SQUARE, square_scene

import risjax as rj
from risjax.channels.advice import ignored_by_budget, ignored_by_channel
from risjax.cli.main import main
from risjax.geometry.materials import KINDS
from risjax.tracing.fresnel import at_carrier, coefficients

TRACED = rj.Radio(channel="traced", carrier_ghz=28)
OWN = {"permittivity": 2.7, "conductivity": 0.2, "thickness": 0.025}
SHELL = {part: {"name": "Concrete", "thickness": 0.2} for part in ("outline", "floor", "ceiling")}
WALL, BOX = {"start": [7, 3], "end": [7, 7]}, np.array([[1, 1], [2, 1], [2, 2], [1, 2]])


def scene_of(**changes):
    return rj.parse_scene(square_scene() | {"materials": SHELL | {"walls": OWN}} | changes)


def read(rows):
    return [(KINDS[int(row[0])], round(float(row[3]), 4)) for row in np.asarray(rows)]


@pytest.mark.parametrize(
    ("name", "ghz", "permittivity", "conductivity"),
    [
        ("concrete", 28, 5.24, 0.0462 * 28**0.7822),
        ("plasterboard", 100, 2.73, 0.0085 * 100**0.9395),
        ("plasterboard", 105, 2.65, 0.0002 * 105**1.598),
        ("glass", 300, 5.79, 0.0004 * 300**1.658),
        ("metal", 300, 1, 1e7),
        ("floorboard", 150, 3.1575, 0.001675 * 150**1.32775),
        ("wet_ground", 5, 30 * 5**-0.4, 0.15 * 5**1.3),
        ("brick", 60, np.nan, np.nan),
    ],
)
def test_the_first_band_that_fits_gives_the_figures(name, ghz, permittivity, conductivity):
    slab = jax.jit(at_carrier)(np.float32([[KINDS.index(name), 0, 0, 0.1]]), float(ghz))
    loss = conductivity / (2 * np.pi * ghz * 1e9 * 8.854188e-12)
    np.testing.assert_allclose(np.ravel(slab[:2]), [permittivity, loss], rtol=1e-5)


@pytest.mark.parametrize("ghz", [7, 17, 140])
def test_coated_glass_costs_what_was_measured_and_reflects_the_rest(ghz):
    room = scene_of(walls=[WALL | {"material": "coated glass", "thickness": 0.024}]).make_room()
    slab = at_carrier(room.materials.walls, float(ghz))
    te, _ = jax.jit(coefficients)(slab, np.ones(2, np.float32), np.array([False, True]))
    np.testing.assert_allclose(10 * np.log10(te.power()), [-38, -0.1], atol=0.15)


def test_each_obstacle_has_its_own_material_or_the_walls():
    own = [{}, {"thickness": 0.3}, {"material": "glass"}, {"material": "brick"}, {"material": OWN}]
    boxes = [{"vertices": BOX.tolist(), "material": "wood", "thickness": 0.05}]
    boxes.append({"vertices": np.add(BOX, [1, 0]).tolist()})
    materials = {"walls": {"name": "brick", "thickness": 0.5}}
    room = scene_of(
        walls=[WALL | one for one in own], polygons=boxes, materials=materials
    ).make_room()
    wanted = [("brick", 0.5), ("brick", 0.3), ("glass", 0.01), ("brick", 0.5), (None, 0.025)]
    assert read(room.materials.walls) == wanted
    middles = np.asarray(room.polygon_corners)[:, 1:, 0].mean(axis=1)
    assert read(room.materials.polygons) == [
        ("wood", 0.05) if x < 2 else wanted[0] for x in middles
    ]


@pytest.mark.parametrize(
    ("face", "wanted"),
    [
        ({}, ("concrete", 0.3)),
        ({"thickness": 0.1}, ("concrete", 0.1)),
        ({"material": "wood", "thickness": 0.05}, ("wood", 0.05)),
    ],
)
def test_a_face_has_its_polygons_material_unless_it_names_its_own(face, wanted):
    boxes = [{"vertices": BOX.tolist(), "material": "concrete", "thickness": 0.3}]
    boxes.append({"vertices": (BOX + 5).tolist()})
    faces = [{"vertices": box["vertices"], "paired": True} for box in boxes]
    slabs = scene_of(polygons=boxes, faces=[faces[0] | face, faces[1]]).make_room().materials
    assert read(slabs.faces[:, 4:8]) == [wanted] * 3 + [(None, 0.025)] * 3 and not slabs.assumed


@pytest.mark.parametrize("suffix", [".toml", ".json"])
def test_a_saved_scene_keeps_its_materials(suffix, tmp_path):
    scene = scene_of(
        walls=[WALL | {"material": OWN}, WALL | {"material": "glass", "thickness": 0.1}]
    )
    rj.save_scene(scene, tmp_path / f"scene{suffix}")
    assert rj.load_scene(tmp_path / f"scene{suffix}") == scene


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"materials": {"walls": "concret"}}, "materials.walls.name: .*did you mean 'concrete'"),
        ({"materials": {"wall": "wood"}}, "did you mean 'walls'"),
        ({"materials": {"floor": OWN | {"name": "wood"}}}, "either a name, or both"),
        ({"materials": {"floor": {"permittivity": 3, "conductivity": 0}}}, "needs a thickness"),
        ({"materials": {"floor": OWN | {"permittivity": 0.5}}}, "floor.permittivity"),
        ({"walls": [WALL | {"material": "wood", "thickness": 25}]}, r"walls\[0\].thickness"),
        ({"walls": [WALL | {"material": OWN, "thickness": 0.1}]}, "twice"),
    ],
)
def test_a_bad_material_is_named(changes, message):
    with pytest.raises(rj.InputError, match=message):
        scene_of(**changes)


@pytest.mark.parametrize(
    "walls",
    [
        "concret",
        3,
        ["wood", "wood"],
        rj.Material(),
        rj.Material("wood", -1),
        rj.Material("wood", 1, 2),
    ],
)
def test_a_bad_material_is_refused_in_python(walls):
    room = rj.make_room(SQUARE, [[5, 5]], walls=[[[7, 3], [7, 7]]])
    with pytest.raises(rj.InputError):
        rj.with_materials(room, rj.Materials(walls=walls))


def test_defaults_and_ignored_materials_get_a_remark():
    ignored_by_channel(TRACED, scene_of(walls=[WALL]).make_room())  # a remark would be an error
    with pytest.warns(rj.Remark, match="outline of 200 mm concrete.*a height of 3 m"):
        ignored_by_channel(TRACED, rj.make_room(SQUARE, [[5, 5]]))
    with pytest.warns(rj.Remark, match="'physical' ignores the room's materials"):
        ignored_by_budget(rj.Radio(channel="physical"), room=scene_of().make_room())
    with pytest.warns(rj.Remark, match="'paper' ignores reflections"):
        ignored_by_channel(rj.Radio(reflections=3))
    with pytest.raises(rj.InputError, match="true height"):
        rj.link_budget(rj.make_room(SQUARE, [[5, 5]]), None, [[1, 1, 5]], TRACED)


def test_a_carrier_outside_the_table_is_refused_with_the_way_round():
    room = scene_of(walls=[WALL | {"material": "brick", "thickness": 0.1}]).make_room()
    with pytest.raises(
        rj.InputError, match=r"brick for 1 to 40 and 110 to 330.*permittivity = 3\.91"
    ):
        rj.snr_map(room, None, TRACED.replace(carrier_ghz=60))


@pytest.mark.slow
def test_under_jit_such_a_carrier_gives_nan():
    room, radio = scene_of().make_room(), TRACED.replace(reflections=0)
    snr_db = jax.jit(
        lambda f: rj.link_budget(room, None, [[1, 1]], radio.replace(carrier_ghz=f)).snr_db
    )
    assert np.isnan(snr_db(105.0)).all() and np.isfinite(snr_db(110.0)).all()


def test_the_export_has_each_surface_once(tmp_path, capsys):
    window = {"start": [2, 0], "end": [5, 0], "material": "glass", "thickness": 0.01}
    rj.save_scene(scene_of(walls=[WALL, window]), tmp_path / "a.toml")
    assert main(["export", str(tmp_path / "a.toml"), "--out", str(tmp_path / "out"), "--json"]) == 0
    root, areas = ElementTree.parse(json.loads(capsys.readouterr().out)["xml"]).getroot(), {}
    for material, shape in zip(root.iter("bsdf"), root.iter("shape"), strict=True):
        assert shape.find("ref").get("id") == material.get("id")
        text = (tmp_path / "out" / shape.find("string").get("value")).read_text()
        rows = [line.split() for line in text.partition("end_header\n")[2].splitlines()]
        vertices = np.array([row for row in rows if len(row) == 3], float)
        a, b, c = vertices[np.array([row[1:] for row in rows if len(row) == 4], int).T]
        name = " ".join(setting.get("value") for setting in material)
        areas[name] = areas.get(name, 0) + np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2
    assert areas == pytest.approx({"concrete 0.2": 311, "glass 0.01": 9, "2.7 0.2 0.025": 12})


@pytest.mark.release
def test_budget_says_when_no_panel_is_needed(tmp_path, capsys):
    people, panels = [{"position": [9, 5.5]}], [{"position": [9, 10]}]
    hung = {"panels": panels, "base_stations": [{"position": [5, 5, 2.8]}]}
    rj.save_scene(scene_of(walls=[WALL], users=people, **hung), tmp_path / "a.toml")
    words = ["budget", str(tmp_path / "a.toml"), "--channel", "traced", "--carrier-ghz", "28"]
    words += ["--reflections", "1", "--grid", "32"]
    assert main([*words, "--json", "--plot", str(tmp_path / "a.png"), "--draw-paths", "2"]) == 0
    output = capsys.readouterr()
    record = json.loads(output.out)
    assert record["share"] == record["share_without_panels"] == 1
    steps = re.findall(".*…", output.err)  # which ray tracing tells a log
    remarks = [line.split(": ")[1] for line in output.err.splitlines() if line not in steps]
    assert remarks == ["ray tracing has not settled"] * 2  # for the map and for the user
    total = 10 * np.log10(sum(10 ** (path["gain_db"] / 10) for path in record["paths"][0]))
    assert total == pytest.approx(record["path_gain_db"][0][0], abs=1e-3)
    assert "T" in [path["kinds"] for path in record["paths"][0]] and (tmp_path / "a.png").exists()
    assert main(words) == 0 and "none is needed" in capsys.readouterr().out


@pytest.mark.parametrize("between", ",;\t")
def test_measurements_are_read_by_their_header(between, tmp_path):
    read = runpy.run_path(str(ROOT / "experiments" / "fit_materials.py"))["read_measurements"]
    path, text = tmp_path / "a.csv", "Power_dBm,x,y,z\n-70.5,1,2,3\n,,,\n".replace(",", between)
    path.write_text(text)
    assert read(path).tolist() == [[1, 2, 3, -70.5]]
    path.write_text(text + between.join(["nan", "1", "2", "3"]))
    with pytest.raises(rj.InputError, match="line 4"):
        read(path)
