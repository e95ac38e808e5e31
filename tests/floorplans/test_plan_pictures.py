"""Pictures of plans, and ROS maps."""

import struct
import zlib

import numpy as np
import pytest
import shapely
from PIL import Image, ImageDraw
from plan_drawings import floor_of
from pytest import approx
from shapely import affinity

from risjax.errors import InputError
from risjax.floorplans import import_plan

pytestmark = pytest.mark.slow

INNER = shapely.box(0, 0, 10, 8) - shapely.box(7, 5, 10, 8)
PARTITION = shapely.box(4, 0, 4.15, 8) - shapely.box(3, 3, 5, 4)
FLOOR = INNER - PARTITION


def pixels(shape, scale, size=16):
    """Whether each pixel's centre is in a shape, in a square whose middle is (5, 4). Top first."""
    steps = (np.arange(round(size / scale)) + 0.5) * scale - size / 2
    return shapely.contains_xy(shape, *np.meshgrid(steps + 5, 4 - steps))


@pytest.mark.parametrize(("name", "angle"), [("a.png", 0), ("a.jpg", 17), ("a.pgm", 45)])
def test_a_picture_gives_its_floor_in_few_segments(tmp_path, name, angle):
    solid = (INNER.buffer(0.3, join_style="mitre") - FLOOR) - shapely.box(1, -1, 3, 0)
    solid, truth = (affinity.rotate(one, angle, (5, 4)) for one in (solid, FLOOR))
    noise = np.random.default_rng(0).normal(0, 12, (800, 800))
    image = Image.fromarray(
        (np.where(pixels(solid, 0.02), 30, 235) + noise).clip(0, 255).astype("uint8")
    )
    ImageDraw.Draw(image).line([(330, 340), (330, 520)], fill=20)  # a dimension's line
    image.save(tmp_path / name)
    with pytest.raises(InputError, match="--scale"):
        import_plan(tmp_path / name, base_station=(430, 400))
    plan = import_plan(tmp_path / name, base_station=(430, 400), scale=0.02)
    floor = shapely.transform(floor_of(plan.scene), lambda points: points * 0.02 - [3, 4])
    assert (floor ^ truth).area < 0.01 * truth.area and plan.report.segments <= 24
    assert "'thin lines'" in plan.report.warnings[0]


def ros_map(folder, grey, **settings):
    Image.fromarray(grey.astype("uint8")).save(folder / "map.pgm")
    usual = {"image": "map.pgm", "resolution": 0.05, "origin": [-3, -4, 0], "free_thresh": 0.25}
    (folder / "map.yaml").write_text("".join(f"{k}: {v}\n" for k, v in (usual | settings).items()))
    return folder / "map.yaml"


def mapped(free=FLOOR):
    rng, seen = np.random.default_rng(1), pixels(FLOOR.buffer(0.06), 0.05)
    ragged = pixels(FLOOR.buffer(-0.05), 0.05) | (rng.random(seen.shape) < 0.9)
    specks = rng.random(seen.shape) < 0.001
    return np.where(
        pixels(free, 0.05) & ragged & ~specks,
        254,
        np.where(seen & ~pixels(FLOOR - free, 0.05), 0, 205),
    )


@pytest.mark.parametrize(("yaw", "negate"), [(0, 0), (0.5, 1)])
def test_a_ragged_map_gives_its_floor_in_its_own_frame(tmp_path, yaw, negate):
    grey = 255 - mapped() if negate else mapped()
    path = ros_map(tmp_path, grey, origin=[-3, -4, yaw], negate=negate)
    truth, station = (affinity.rotate(s, yaw, (-3, -4), True) for s in (FLOOR, shapely.Point(2, 2)))
    plan = import_plan(path, base_station=station.coords[0])
    assert (floor_of(plan.scene) ^ truth).area < 0.01 * truth.area and plan.report.segments <= 30
    assert not plan.report.left_out


def test_where_the_unknown_begins_there_is_open_air(tmp_path):
    path = ros_map(tmp_path, mapped(FLOOR & shapely.box(0, 0, 6, 8)))
    plan = import_plan(path, base_station=(2, 2))
    (edge,) = plan.scene.walls
    assert (edge.material.permittivity, edge.mountable) == (1, False)
    assert plan.report.length_unmountable == approx(8, abs=0.2)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"image": "../map.pgm"}, "outside its own folder"),
        ({"image": "map.yaml"}, "not a whole PNG"),
        ({"resolution": "0,05"}, "resolution: must be a number"),
        ({"origin": 3}, "origin: must be"),
        ({"mode": "[a"}, "not valid YAML"),
    ],
)
def test_bad_maps_are_refused(tmp_path, settings, words):
    with pytest.raises(InputError, match=f"map.yaml: .*{words}"):
        import_plan(ros_map(tmp_path, np.zeros((9, 9)), **settings), base_station=(2, 2))


@pytest.mark.parametrize("side", [8_000, 100_000])
def test_too_many_pixels_are_refused_from_the_header(tmp_path, side):
    Image.new("L", (4, 4)).save(tmp_path / "a.png")
    data = (tmp_path / "a.png").read_bytes()
    head = b"IHDR" + struct.pack(">II", side, side) + data[24:29]
    (tmp_path / "a.png").write_bytes(
        data[:12] + head + struct.pack(">I", zlib.crc32(head)) + data[33:]
    )
    with pytest.raises(InputError, match="50,000,000 pixels"):
        import_plan(tmp_path / "a.png", base_station=(1, 1), scale=0.01)


def test_grey_walls_count_and_a_room_s_colour_and_its_name_do_not(tmp_path):
    grey = np.where(pixels(INNER.buffer(0.3, join_style="mitre") - INNER, 0.02), 0, 255)
    grey[pixels(INNER & shapely.box(4, 0, 10, 8), 0.02)] = 190
    grey[pixels(PARTITION, 0.02)] = 90
    grey[pixels(shapely.box(2, 6, 2.08, 6.35), 0.02)] = 0
    Image.fromarray(grey.astype("uint8")).save(tmp_path / "a.png")
    plan = import_plan(tmp_path / "a.png", base_station=(430, 400), scale=0.02)
    assert (plan.report.free_area, plan.scene.polygons) == (approx(FLOOR.area, abs=0.1), ())


def test_a_map_s_other_rooms_may_be_kept(tmp_path):
    path = ros_map(tmp_path, np.where(pixels(shapely.box(4, 0, 4.15, 8), 0.05), 0, mapped()))
    (told,) = import_plan(path, base_station=(2, 2)).report.left_out
    kept = import_plan(path, base_station=(2, 2), keep_closed_rooms=True).report
    assert (told["area"], kept.free_area) == approx((37.8, 69.8), rel=0.02)
