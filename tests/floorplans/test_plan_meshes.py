"""Bare meshes, Sionna's scenes, and the way back from an export."""

import numpy as np
import pytest
import shapely
import trimesh
from plain_geometry import ROOT
from plan_drawings import floor_of
from plyfile import PlyData, PlyElement
from pytest import approx

import risjax as rj
from risjax import limits
from risjax.errors import InputError
from risjax.floorplans import import_plan

pytestmark = pytest.mark.slow


def box(*bounds):
    return trimesh.creation.box(bounds=np.reshape(bounds, (2, 3)))


def storey(*more):
    """10 × 8 × 2.8 m on a slab, with a partition that has a door under a lintel."""
    slabs = box(-0.2, -0.2, -0.3, 10.2, 8.2, 0), box(-0.2, -0.2, 2.8, 10.2, 8.2, 3)
    sides = (-0.2, -0.2, 0, 8.2), (10, -0.2, 10.2, 8.2), (0, -0.2, 10, 0), (0, 8, 10, 8.2)
    walls = [box(a, b, 0, c, d, 2.8) for a, b, c, d in (*sides, (5, 0, 5.1, 3), (5, 4, 5.1, 8))]
    return trimesh.util.concatenate([*slabs, *walls, box(5, 3, 2.1, 5.1, 4, 2.8), *more])


@pytest.mark.parametrize(
    ("name", "form"), [("a.stl", "stl"), ("a.STL", "stl_ascii"), ("a.obj", "obj"), ("a.ply", "ply")]
)
def test_a_mesh_is_cut_above_its_floor(tmp_path, name, form):
    storey(box(2, 2, 0, 4, 3, 0.75)).apply_translation([0, 0, 40]).export(tmp_path / name, form)
    plan = import_plan(tmp_path / name, base_station=(1, 1))
    assert (plan.report.free_area, plan.scene.height) == approx((79.3, 2.8), abs=1e-3)
    spans = {(x.bottom, x.top): shapely.Polygon(x.vertices).area for x in plan.scene.polygons}
    assert spans == approx({(None, 0.75): 2, (2.1, None): 0.1}) and not plan.report.warnings
    flat = import_plan(tmp_path / name, base_station=(1, 1), cut_height=1.5)
    assert "2.0 m² of faces that lie below it, such as desks" in flat.report.warnings[0]
    low = import_plan(tmp_path / name, base_station=(1, 1), cut_height=0.5)
    assert low.report.free_area == approx(77.3, abs=1e-3)


def test_millimetres_a_y_that_points_up_and_a_roof_are_told(tmp_path):
    roof = trimesh.Trimesh([[0, 0, 3], [10, 0, 3], [5, 4, 6]], [[0, 1, 2]])
    upright = trimesh.transformations.rotation_matrix(-np.pi / 2, [1, 0, 0])
    storey(roof).apply_transform(upright).apply_scale(1000).export(tmp_path / "a.obj")
    plan = import_plan(tmp_path / "a.obj", base_station=(1000, 1000), cut_height=1.5)
    assert floor_of(plan.scene).bounds == approx((0, 0, 10_000, 8_000), abs=1)
    for words in ("y was taken", "suggests mm", "25.0 m² of faces that slope"):
        assert words in " ".join(plan.report.warnings)


def scene(folder, body):
    (folder / "meshes").mkdir(parents=True, exist_ok=True)
    storey().export(folder / "meshes" / "storey.ply")
    (folder / "a.xml").write_text(f'<scene version="2.1.0">{body}</scene>')
    return folder / "a.xml"


def shape(file="meshes/storey.ply", inner=""):
    name = f'<string name="filename" value="{file}"/>'
    return f'<shape type="ply" id="mesh-house">{name}{inner}</shape>'


def test_a_sionna_scene_has_its_transforms_and_materials(tmp_path):
    (tmp_path / "more.xml").write_text('<scene><bsdf type="diffuse" id="mat-itu_brick"/></scene>')
    steps = '<scale x="2"/><rotate z="1" angle="90"/><translate value="$east, 0, 0"/>'
    pane = """<shape type="shapegroup" id="pane"><shape type="rectangle" id="pane-0">
        <transform name="to_world">
        <matrix value="1 0 0 0  0 0 1 0  0 1.4 0 1.4  0 0 0 1"/></transform>
        <bsdf type="itu-radio-material" id="g"><string name="type" value="glass"/>
        <float name="thickness" value="0.006"/></bsdf></shape></shape>
        <shape type="instance"><ref id="pane"/>
        <transform name="to_world"><translate x="95" y="4"/></transform></shape>"""
    house = shape(inner=f'<ref id="mat-itu_brick"/><transform name="to_world">{steps}</transform>')
    path = scene(
        tmp_path, f'<default name="east" value="100"/><include filename="more.xml"/>{house}{pane}'
    )
    made = import_plan(path, base_station=(99, 1), cut_height=1.5).scene
    assert (floor_of(made).bounds, made.free_area()) == (approx((92, 0, 100, 20)), approx(158.6))
    for part in (made.materials.outline, made.materials.walls, made.materials.floor):
        assert (part.name, part.thickness) == ("brick", 0.1)
    (wall,) = made.walls
    assert sorted([wall.start, wall.end]) == [(2, 4), (4, 4)]
    assert (wall.material.name, wall.thickness, wall.mountable) == ("glass", 0.006, False)


@pytest.mark.parametrize("name", ["../storey.ply", "link.ply", "{folder}/storey.ply"])
def test_a_scene_names_no_file_outside_its_folder_unless_allowed(tmp_path, name):
    storey().export(tmp_path / "storey.ply")
    path = scene(tmp_path / "scene", shape(name.format(folder=tmp_path)))
    (path.parent / "link.ply").symlink_to(tmp_path / "storey.ply")
    with pytest.raises(InputError, match=r"outside its own folder.*--allow-outside"):
        import_plan(path, base_station=(1, 1))
    assert import_plan(path, base_station=(1, 1), allow_outside=True).report.free_area == approx(
        79.3
    )


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ('<!ENTITY a "b">', "entities"),
        ('<include filename="a.xml"/>', "32 deep"),
        (
            '<shape type="shapegroup" id="g"><shape type="instance"><ref id="g"/></shape></shape>'
            '<shape type="instance"><ref id="g"/></shape>',
            "32 deep",
        ),
        (shape() * 10, "1,000 faces"),
        (shape("lost.ply"), "no such file"),
        (shape(inner='<transform name="to_world"><scale value="nan"/></transform>'), "finite"),
        ("<shape>", "not valid XML"),
        ("", "no PLY or OBJ"),
    ],
    ids=range(8),
)
def test_bad_scenes_are_refused(tmp_path, monkeypatch, body, words):
    monkeypatch.setattr(limits, "MESH_FACES", 1_000)
    with pytest.raises(InputError, match=f"a.xml: .*{words}"):
        import_plan(scene(tmp_path, body), base_station=(1, 1))


@pytest.mark.parametrize("form", ["stl", "ply"])
def test_a_mesh_that_is_cut_short_or_claims_too_much_is_refused(tmp_path, form):
    path, data = tmp_path / f"a.{form}", storey().export(file_type=form)
    path.write_bytes(data[:-500])
    with pytest.raises(InputError, match="export it again"):
        import_plan(path, base_station=(1, 1))
    huge = data.replace(b"face 108", b"face 9999999") if form == "ply" else data[:80] + b"\xff" * 4
    path.write_bytes(huge)
    with pytest.raises(InputError, match="5,000,000 faces"):
        import_plan(path, base_station=(1, 1))


@pytest.mark.filterwarnings("ignore:.*assumes")
@pytest.mark.parametrize("name", ["traced", "circles", "l_shaped"])
def test_an_export_comes_back_whole_and_from_its_meshes_alone(tmp_path, name):
    first = rj.load_scene(ROOT / "examples" / f"{name}.toml")
    path = rj.export_scene(first, tmp_path)
    assert import_plan(tmp_path, base_station=None).scene == first
    station = first.base_stations[0].position[:2]
    path.write_text(path.read_text() + "<!-- edited -->")
    cut = import_plan(path, base_station=station, keep_closed_rooms=False).scene
    assert not cut.users and cut.height == first.height
    assert cut.free_area() == approx(first.free_area(), rel=1e-3)

    def walls(scene):
        shift = scene.source.origin if scene.source else 0
        return shapely.MultiLineString([np.add([w.start, w.end], shift) for w in scene.walls])

    assert walls(cut).length == approx(walls(first).length, abs=1e-3)
    assert (walls(cut) - walls(first).buffer(1e-3)).is_empty


def test_a_storey_has_its_own_height_whatever_stands_out_of_it(tmp_path):
    extras = box(0, 0, -1.2, 0.4, 0.4, 0), box(9, 7, 3, 9.4, 7.4, 9)
    storey(*extras, storey().apply_translation([0, 0, 3.3])).export(tmp_path / "a.stl")
    for cut_height in (1.5, 4.8):
        made = import_plan(tmp_path / "a.stl", base_station=(1, 1), cut_height=cut_height).scene
        assert made.height == approx(2.8)
    upper = import_plan(tmp_path / "a.stl", base_station=(1, 1), floor_level=3.3)
    assert [(x.bottom, x.top) for x in upper.scene.polygons] == [
        (2.1, None),
        (None, None),
    ]  # and the flue
    assert "--floor-level" in str(
        import_plan(tmp_path / "a.stl", base_station=(1, 1)).report.warnings
    )


def test_racks_are_no_ceiling_and_a_distant_post_hides_none(tmp_path):
    racks = [box(x, 0.5, 0, x + 2.5, 7.5, 2.2) for x in (2, 6)]
    storey(*racks, box(40, 30, 0, 40.2, 30.2, 4)).export(tmp_path / "a.stl")
    plan = import_plan(tmp_path / "a.stl", base_station=(1, 1))
    assert plan.scene.height == approx(2.8) and not plan.report.warnings
    assert sorted(one.top or 0 for one in plan.scene.polygons) == [0, 2.2, 2.2]
    with pytest.raises(InputError, match=r"--station-height reaches 3 m, but the room is 2\.8"):
        import_plan(tmp_path / "a.stl", base_station=(1, 1), station_height=3)


def shell(x, y, z):
    return box(0, 0, 0, x, y, z)


def y_up(*meshes):
    turn = trimesh.transformations.rotation_matrix(-np.pi / 2, [1, 0, 0])
    return trimesh.util.concatenate(meshes).apply_transform(turn)


def suggested(path):
    return import_plan(path, **rj.survey_plan(path).options)


@pytest.mark.parametrize("size", [(1, 0, 0.0006), (1, 0.5, 0.0009), (0.0004, 0.0003, 1), (0, 0, 0)])
def test_a_sliver_never_has_the_mesh_refused(tmp_path, size):
    sliver = trimesh.creation.box().apply_scale(np.add(size, 1e-9)).apply_translation([3, 2, 2.2])
    trimesh.Scene({"room": shell(6, 5, 2.8), "strip": sliver}).export(tmp_path / "a.obj")
    plan = import_plan(tmp_path / "a.obj", base_station=(1, 1))
    assert (plan.report.free_area, plan.scene.height) == approx((30, 2.8))
    assert size[0] < 1 or any("were left out: strip" in x for x in plan.report.warnings)


@pytest.mark.parametrize(("text", "order"), [(True, "="), (False, "<"), (False, ">")])
def test_ply_faces_of_several_sizes_read_alike_even_far_from_the_origin(tmp_path, text, order):
    ring = np.add([[0, 0], [6, 0], [6, 2], [3, 2], [3, 5], [0, 5]], 5e5 + 0.01)  # concave
    points = np.array([(*xy, z) for z in (0, 2.8) for xy in ring], [(x, "f8") for x in "xyz"])
    rings = [
        [2, 3, 4, 5, 0, 1],
        range(6, 12),
        *([i, (i + 1) % 6, (i + 1) % 6 + 6, i + 6] for i in range(6)),
    ]
    faces = np.array([(np.int32(x),) for x in rings], [("vertex_indices", "O")])
    elements = map(PlyElement.describe, (points, faces), ("vertex", "face"))
    PlyData(list(elements), text, order).write(tmp_path / "a.ply")
    data = (tmp_path / "a.ply").read_bytes()
    (tmp_path / "a.ply").write_bytes(data.replace(b"1.0\n", "1.0 \ncomment Büro\n".encode(), 1))
    plan = suggested(tmp_path / "a.ply")
    assert (plan.report.free_area, plan.scene.height) == approx((21, 2.8), abs=1e-3)


SOFA = box(1, 0.2, 0, 3, 1.1, 0.8)


@pytest.mark.parametrize("form", ["xml", "obj", "stl"])
@pytest.mark.parametrize("turn", [y_up, lambda *x: trimesh.util.concatenate(x)], ids=["y", "z"])
@pytest.mark.parametrize("size", [(5, 3.6, 2.8), (4, 2.6, 2.8), (9.8, 9.8, 2.6), (30, 18, 8)])
def test_a_room_stands_the_right_way_up_in_any_format(tmp_path, form, turn, size):
    path = scene(tmp_path, shape("a.ply")) if form == "xml" else tmp_path / f"a.{form}"
    turn(shell(*size), SOFA).export(tmp_path / "a.ply" if form == "xml" else path)
    made = suggested(path).scene
    assert (made.height, made.free_area()) == approx((size[2], size[0] * size[1]), abs=0.01)
    assert [x.top for x in made.polygons] == [0.8]


def test_an_empty_room_that_may_lie_on_its_side_is_refused(tmp_path):
    y_up(shell(5, 3.6, 2.8)).export(tmp_path / "a.stl")
    with pytest.raises(InputError, match=r"2\.8 m high along y or 3\.6 m high along z; give --up"):
        rj.survey_plan(tmp_path / "a.stl")


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("open_ends", [False, True])
def test_a_platform_is_no_floor_unless_it_may_be(tmp_path, copies, open_ends):
    room = shell(4.5, 4, 2.7).subdivide().subdivide()
    room.update_faces(abs(room.face_normals[:, 2]) < (0.5 if open_ends else 2))
    for length in (1.5, 2.3 if open_ends else 2.8):
        platform = box(0, 0.01, 0, length, 3.99, 0.2)
        trimesh.util.concatenate([room, *[platform] * copies]).export(tmp_path / "a.stl")
        if length > 2:
            with pytest.raises(InputError, match=r"z = 0 or at 0\.2; give --floor-level"):
                suggested(tmp_path / "a.stl")
        else:
            made = suggested(tmp_path / "a.stl").scene
            assert made.height == approx(2.7) and [x.top for x in made.polygons] == [0.2]


def test_warnings_of_one_kind_are_one_line_and_the_way_up_comes_last(tmp_path):
    rough = '<bsdf id="itu_wood"><float name="scattering_coefficient" value=".8"/></bsdf>'
    many = "".join(shape("a.ply", f'<bsdf type="diffuse" id="paint{i}"/>') for i in range(44))
    path = scene(tmp_path, many + shape("a.ply", rough))
    y_up(shell(9, 8, 2.8)).export(tmp_path / "a.ply")
    unknown, dropped, *_, last = suggested(path).report.warnings
    assert unknown.endswith("paint3 and 40 more") and "scattering_coefficient" in dropped
    assert last.startswith("y was taken to point up")


@pytest.mark.filterwarnings("ignore:.*assumes")
def test_an_export_gives_the_numbers_of_what_sionna_lacks_as_it_loads(tmp_path):
    data = {"format": 1, "outline": [[0, 0], [4, 0], [4, 4], [0, 4]], "radio": {"carrier_ghz": 60}}
    data |= {"base_stations": [{"position": [1, 1]}], "materials": {"floor": "floorboard"}}
    text = rj.export_scene(rj.parse_scene(data), tmp_path).read_text()
    assert "floorboard" not in text and 'value="3.66"' in text and 'value="1.113' in text
