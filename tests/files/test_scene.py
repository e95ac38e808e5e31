import codecs
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from plain_geometry import ROOT, SQUARE, square_scene

import risjax as rj
from risjax import limits
from risjax.settings import SETTINGS

WALLS = (ROOT / "examples" / "walls.toml").read_text()
FULL = square_scene(
    mount_on="any",
    circles=[{"center": [2.5, 7], "radius": 0.8}],
    walls=[{"start": [6, 1], "end": [8, 4], "mountable": False}],
    polygons=[{"vertices": [[1, 1], [2, 1], [2, 2]]}],
    panels=[{"position": [0, 4]}, {"position": [3, 3, 2], "facing": [2, 0]}],
    users=[{"position": [1, 9]}],
    radio={"carrier_ghz": 30, "panel_elements": [20, 8]},
    source={"file": 'a "b" [\n1,\n2]', "origin": [4e5, 5e6], "scale": [0.001, 0.001]},
)


@pytest.mark.parametrize("name", ["a.toml", "b.json", "étage 2.TOML"])
def test_a_scene_survives_saving(tmp_path, name):
    scene = rj.parse_scene(FULL)
    rj.save_scene(scene, tmp_path / name)
    assert rj.load_scene(tmp_path / name) == scene


def test_usual_heights_facings_and_width():
    scene = rj.parse_scene(FULL)
    np.testing.assert_array_equal(scene.make_panels().position, [[0, 4, 1.5], [3, 3, 2]])
    np.testing.assert_array_equal(scene.make_panels().facing, [[1, 0], [1, 0]])
    np.testing.assert_array_equal(scene.make_users(), [[1, 9, 1]])
    assert scene.make_room().panel_width == pytest.approx(20 * 0.005, rel=1e-3)
    assert scene.to_drawing([[1, 2, 3]]) == [[401_000, 5_002_000]]


def test_a_scene_far_from_the_origin_loses_no_precision():
    far = np.array([500_000.0, 5_400_000.0])
    circles = [{"center": (far + 2.123).tolist(), "radius": 1}]
    stations = [{"position": (far + 5).tolist()}]
    scene = rj.parse_scene(
        square_scene(outline=(far + SQUARE).tolist(), base_stations=stations, circles=circles)
    )
    room = scene.make_room()
    np.testing.assert_allclose(room.circles, [[2.123, 2.123, 1]], atol=1e-6)
    assert scene.to_scene(room.stations) == [[500_005, 5_400_005, 3]]


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_encoding_and_line_end(tmp_path, encoding):
    text = WALLS + '[source]\nfile = "café.dxf"\n'
    (tmp_path / "s.toml").write_bytes(codecs.encode(text.replace("\n", "\r\n"), encoding))
    scene = rj.load_scene(tmp_path / "s.toml")
    assert (scene.walls[1].start, scene.source.file) == ((1.5, 6), "café.dxf")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"wals": []}, "wals: unknown key; did you mean 'walls'"),
        ({"circles": [{"centre": [1, 1], "radius": 1}]}, r"circles\[0\].centre: .* 'center'"),
        ({"radio": {"carier_ghz": 28}}, "did you mean 'carrier_ghz'"),
        ({"radio": {"bandwidth_ghz": 1}}, "'bandwidth_mhz'. Mind its unit"),
        ({"radio": {"carrier": 28}}, "did you mean 'carrier_ghz'"),
        ({"radio": {"panel_gain_dbi": 5}}, "unknown key; choose from"),
        (
            {"walls": [{"start": [1, 1], "end": [2, 2], "height": 1}]},
            r"walls\[0\].height: .* top, ",
        ),
        ({"radio": {"bandwidth_mhz": 1e9}}, "radio.bandwidth_mhz"),
        ({"base_stations": [{"position": [1, 1], "tilt_deg": 9}]}, "tilt_deg: .* downtilt_deg"),
        ({"users": [{"position": [1, 1], "height": 1}]}, r"users\[0\].height: unknown key"),
        ({"user_height": 0.8}, "user_height: unknown key; choose from"),
        ({"materials": {"walls": "low-e glass"}}, "'low_e_glass': choose from"),
        ({"materials": {"walls": "cardboard"}}, "'cardboard': choose from"),
        ({"format": 2}, "newer"),
        ({"format": True}, "format"),
        ({"height": "2,5"}, "height: .* number, not '2,5'"),
        ({"height": float("nan")}, "height: .* finite"),
        ({"outline": [[0, 0], [10, 10], [10, 0], [0, 10]]}, "outline: crosses .* vertex 0"),
        ({"type": "FeatureCollection"}, "risjax import"),
        ({"carrier_ghz": 28}, "is a key of radio"),
        ({"radio": {"height": 4}}, "radio.height: .* top of the file"),
        ({"radio": {"phase_bits": True}}, "phase_bits: should be a whole number, not true"),
        ({"radio": {"carrier_ghz": 28, "panel_elements": [10**400, 1]}}, "panel_elements"),
        ({"users": [[1, 2]]}, r"users\[0\]: .* keys \(position, "),
        ({"users": {"position": [1, 2]}}, r"\[\[users\]\]"),
        ({"height": None}, "height: .* not null"),
        ({"height": 30_000}, "height: .* 5000"),
        ({"base_stations": []}, "base_stations"),
        ({"base_stations": [{"position": [11, 5]}]}, r"base_stations\[0\]: lies outside"),
        ({"base_stations": [{"position": [5, 5, 4]}]}, "height of 4 m"),
        ({"circles": [{"center": [5, 5.5], "radius": 1}]}, r"base_stations\[0\]: .* circles\[0\]"),
        ({"walls": [{"start": [4, 4], "end": [6, 6]}]}, r"base_stations\[0\]: .* walls\[0\]"),
        ({"walls": [{"start": [4, 4], "end": [4, 4]}]}, r"walls\[0\]: starts where it ends"),
        ({"walls": [{"start": [1, 5, 2], "end": [4, 4]}]}, r"walls\[0\].start: .* 2 items"),
        ({"circles": [{"center": [1, 1], "radius": 0}]}, r"circles\[0\].radius"),
        (
            {"users": [{"position": [1.9, 1.1]}], "polygons": FULL["polygons"]},
            r"users\[0\]: .* polygons\[0\]",
        ),
        ({"users": [{"position": [-1, 1]}]}, r"users\[0\]: lies outside"),
        ({"panels": [{"position": [3, 3]}]}, r"panels\[0\]: .* needs facing"),
        ({"panels": [{"position": [3, 3], "facing": [0, 0]}]}, r"panels\[0\].facing"),
        ({"panels": [{"position": [0, 3], "facing": [-1, 0]}]}, r"panels\[0\].facing: points out"),
        (
            {
                "panels": [{"position": [2, 2], "facing": [1, 0]}],
                "circles": [{"center": [2, 2], "radius": 1}],
            },
            r"panels\[0\]: lies in",
        ),
    ],
)
def test_bad_scenes_name_the_file_and_the_field(tmp_path, keys, message):
    (tmp_path / "bad.json").write_text(json.dumps(square_scene(**keys)))
    with pytest.raises(rj.InputError, match=rf"bad\.json: .*{message}"):
        rj.load_scene(tmp_path / "bad.json")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("s.toml", "format = 1\nheight = 2,5\n", r"s\.toml: cannot be parsed.*line 2, column 11"),
        ("s.json", '{"height": 2,5}', r"s\.json: cannot be parsed.*line 1 column 14"),
        ("s.toml", "height = 3", "format: is missing"),
        ("s.json", "\n", "is empty"),
        ("s.toml", "outline = [[0,0]]\noutline = [[1,1]]\n", "overwrite.*line 2"),
        ("s.toml", "outline = [[0,0]", "Unclosed array"),
        ("s.json", '{"format": 1, "format": 1}', "twice"),
        ("s.json", "[]", "table of keys"),
        ("s.json", "[" * 100_000, "nested too deeply"),
        ("s.dxf", "", "risjax import"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_files(tmp_path, name, text, message):
    (tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(rj.InputError, match=message):
        rj.load_scene(tmp_path / name)


def test_a_rounded_position_on_a_slanted_outline_counts_as_on_it():
    keys = {"outline": [[0, 0], [20, 0], [0, 14]], "users": [{"position": [6.667, 9.334]}]}
    ((x, y, _),) = np.asarray(rj.parse_scene(square_scene(**keys)).make_users(), float)
    assert 0.9999 < x / 20 + y / 14 < 1


def test_too_many_segments_are_refused_before_shapes_are_checked(monkeypatch):
    monkeypatch.setattr(limits, "SEGMENTS", 6)
    with pytest.raises(rj.InputError, match="segments is 7"):
        rj.make_room(SQUARE, [[5, 5]], polygons=[[[1, 1]] * 3])


def test_a_file_over_the_limit_is_not_read(tmp_path):
    with open(tmp_path / "big.json", "wb") as file:
        file.truncate(limits.SCENE_FILE_BYTES + 1)
    with pytest.raises(rj.InputError, match="limit of 20 MB"):
        rj.load_scene(tmp_path / "big.json")


def paths(value, path=()):
    children = (
        value.items()
        if isinstance(value, dict)
        else enumerate(value)
        if isinstance(value, list)
        else ()
    )
    return [path, *(p for key, child in children for p in paths(child, (*path, key)))]


atoms = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.floats(-1, 11)
    | st.text(max_size=3)
)
anything = st.recursive(
    atoms,
    lambda x: st.lists(x, max_size=3) | st.dictionaries(st.text(max_size=3), x, max_size=2),
    max_leaves=5,
)


def loads_or_refuses(path):
    try:
        scene = rj.load_scene(path)
    except rj.InputError as error:
        return path.name in str(error)
    return np.isfinite(scene.make_room().outline).all() and scene.free_area() > 0


@given(st.sampled_from(paths(FULL)[1:]), anything)
def test_any_value_gives_a_scene_or_a_clear_error(tmp_path, path, value):
    data = table = json.loads(json.dumps(FULL))
    for key in path[:-1]:
        table = table[key]
    table[path[-1]] = value
    (tmp_path / "s.json").write_text(json.dumps(data))
    assert loads_or_refuses(tmp_path / "s.json")


@given(st.integers(0, len(WALLS)), st.integers(0, 9), st.binary(max_size=4))
def test_any_bytes_give_a_scene_or_a_clear_error(tmp_path, start, lost, noise):
    data = WALLS.encode()
    (tmp_path / "s.toml").write_bytes(data[:start] + noise + data[start + lost :])
    assert loads_or_refuses(tmp_path / "s.toml")


@pytest.mark.parametrize("name", ["=1+1", "+3 dB", "-3 dB", "@home"])
def test_names_stay_text_in_a_csv_file(tmp_path, name):
    curves = {name: rj.Estimate([-0.5], [0.25], 3)}
    rj.save_curves([-10], curves, tmp_path / "a.csv", xlabel="snr_db")
    assert (tmp_path / "a.csv").read_text().splitlines()[1] == f"'{name},-10,-0.5,0.25,3"


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_a_scene_takes_the_ranges_that_python_does(suffix, tmp_path):
    room = {
        "format": 1,
        "outline": [[0, 0], [9, 0], [0, 9]],
        "base_stations": [{"position": [2, 2]}],
    }
    scene = rj.parse_scene(room | {"radio": {"rician_db": np.inf, "blockage_loss_db": 2000}})
    rj.save_scene(scene, path := tmp_path / f"scene.{suffix}")
    assert rj.load_scene(path).make_radio() == rj.Radio(rician_db=np.inf, blockage_loss_db=2000)
    for name, row in SETTINGS.items():
        for wrong in [np.nan, row.low - 1, row.high + 1] * (row.kind in ("traced", "whole")):
            if not np.isinf(wrong):
                with pytest.raises(rj.InputError, match=name):
                    rj.Radio(**{name: wrong}).check(users=1, panels=0)
                with pytest.raises(rj.InputError, match=name):
                    scene.with_radio(**{name: wrong}).make_radio().check(users=1, panels=0)
