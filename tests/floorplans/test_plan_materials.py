"""What an imported wall costs a wave, and where a panel fits."""

import numpy as np
import pytest
import shapely
from plain_geometry import ROOT
from plan_drawings import ROOM, add_lines, import_drawing, new_drawing, rectangle
from pytest import approx

import risjax as rj
from risjax.placement.building import wall_mounts

pytestmark = pytest.mark.slow

SINGLE = [(5, 0), (5, 7)]
DOUBLE = {
    "joined to the shell": ([rectangle(5, 0, 5.2, 7)], {}),
    "without its ends": ([SINGLE, [(5.2, 0), (5.2, 7)]], {}),
    "standing free": ([rectangle(5, 0.7, 5.2, 7)], {}),
    "around a closed room": ([rectangle(5, 0, 5.2, 8)], {"keep_closed_rooms": True}),
}


def paths_of(scene, reflections=0):
    """To a user behind the wall, and to one before it."""
    radio = rj.Radio(channel="traced", carrier_ghz=28, reflections=reflections, diffraction=False)
    return rj.user_paths(scene.make_room(), [[8, 5.5, 1], [2, 5, 1]], radio)


@pytest.mark.filterwarnings("ignore:.*assum")
@pytest.mark.parametrize("layer", ["Walls", "Glass"])
@pytest.mark.parametrize("how", DOUBLE)
def test_a_wall_with_two_faces_is_one_wall(tmp_path, how, layer):
    def gains(runs, **options):
        document = new_drawing(ROOM, layer="Shell")
        add_lines(document.modelspace(), *runs, layer=layer)
        material = {
            "shell": "metal:0.002",
            layer: "wood:0.05" if layer == "Walls" else "glass:0.01",
        }
        options |= {"glass": ["glass"] * (layer == "Glass"), "material": material}
        scene = import_drawing(tmp_path, document, (1, 2), layers="*", **options).scene
        behind, before = paths_of(scene, 1)
        (through,) = [path for path in behind if path.kinds == "T"]
        echoes = [path for path in before if abs(path.length_m - np.sqrt(49 + 9 + 4)) < 0.6]
        return through.gain_db, [path.gain_db for path in echoes]

    (through, echoes), wanted = gains(DOUBLE[how][0], **DOUBLE[how][1]), gains([SINGLE])
    assert through == approx(wanted[0], abs=0.01) and echoes == approx(wanted[1], abs=0.01)
    assert echoes


@pytest.mark.filterwarnings("ignore:.*assum")
def test_other_materials_leave_a_wall_with_two_faces_one_wall(tmp_path):
    def gain_db(run):
        room = import_drawing(tmp_path, new_drawing(ROOM, run)).scene.make_room()
        room = rj.with_materials(room, rj.Materials(walls=rj.Material("brick", 0.1)))
        radio = rj.Radio(channel="traced", carrier_ghz=28, reflections=0, diffraction=False)
        return rj.user_paths(room, [[8, 5.5, 1]], radio)[0][0].gain_db

    assert gain_db(rectangle(5, 0, 5.2, 7)) == approx(gain_db(SINGLE), abs=0.01)


@pytest.mark.filterwarnings("ignore:.*assum")
def test_no_ray_of_a_map_slips_through_where_two_faced_walls_cross(tmp_path):
    cross = shapely.box(5, 0, 5.3, 8) | shapely.box(0, 4, 10, 4.3)
    document, options = new_drawing(ROOM, cross.exterior.coords), {"keep_closed_rooms": True}
    scene = import_drawing(tmp_path, document, material="walls=metal:0.01", **options).scene
    radio = rj.Radio(channel="traced", carrier_ghz=28, reflections=1, diffraction=False)
    floor = rj.snr_map(scene.make_room(), None, radio, grid=64)
    own_room = (np.array(floor.centres) < (5, 4)).all(axis=-1)
    assert floor.free.mean() > 0.9 and np.array_equal(floor.snr_db > -100, own_room)


def test_each_stretch_of_the_shell_has_its_layer_s_material(tmp_path):
    document = new_drawing([(4, 0), (0, 0), (0, 8), (10, 8), (10, 0)], [(2, 4), (3, 4)])
    add_lines(document.modelspace(), [(4, 0), (7, 0)], layer="Core")
    material = ["*=brick:0.3", "core=concrete"]
    scene = import_drawing(
        tmp_path, document, layers="*", material=material, crop=(-1, -1, 9, 9)
    ).scene
    assert (scene.materials.outline.name, scene.materials.walls.thickness) == ("brick", 0.3)
    (face,) = scene.faces
    assert (min(face.vertices), face.material.name) == ((4, 0), "concrete")
    assert max(face.vertices) >= (7, 0)
    bare = [wall for wall in scene.walls if not wall.mountable]
    gap = shapely.MultiLineString([[w.start, w.end] for w in bare if w.material.name == "glass"])
    assert gap.equals(shapely.LineString([(7, 0), (9, 0)]))
    assert [w.material.permittivity for w in bare if w.start[0] == w.end[0] == 9] == [1]
    rj.save_scene(scene, tmp_path / "a.toml")
    assert rj.load_scene(tmp_path / "a.toml") == scene


@pytest.mark.parametrize(
    ("material", "words"),
    [
        ("walls", "PATTERN=NAME"),
        ("walls=concret", "did you mean 'concrete'"),
        ("walls=brick:0,1", "NAME"),
        ("walls=brick:120", "thickness"),
        ("wals=brick", "mean 'Walls'"),
        ("notes=brick", "not chosen"),
    ],
)
def test_bad_materials_are_refused(tmp_path, material, words):
    document = new_drawing(ROOM)
    add_lines(document.modelspace(), SINGLE, layer="Notes")
    with pytest.raises(rj.InputError, match=words):
        import_drawing(tmp_path, document, material=[material])


def test_a_face_must_lie_on_an_edge():
    scene = {"format": 1, "outline": ROOM, "base_stations": [{"position": [1, 1]}]}
    with pytest.raises(rj.InputError, match=r"faces\[0\]: covers no whole edge"):
        rj.parse_scene(scene | {"faces": [{"vertices": [[1, 0], [2, 0]], "material": "wood"}]})


@pytest.mark.parametrize("width", [0, 0.3, 1.0])
def test_a_panel_lies_wholly_on_a_face_and_never_on_a_jamb(width):
    options = {"base_station": (7500, 7000), "layers": ["walls", "columns"], "glass": ["glass"]}
    scene = rj.import_plan(ROOT / "examples" / "office.dxf", **options).scene
    room = scene.model_copy(update={"panel_width": width}).make_room()
    rings = [scene.outline, *(polygon.vertices for polygon in scene.polygons)]
    bare = shapely.MultiLineString([[w.start, w.end] for w in scene.walls if not w.mountable])
    firm = shapely.union_all([*map(shapely.LinearRing, rings)]) - bare.buffer(1e-3)
    for panels in (wall_mounts(room, 0.1, lit_only=False), rj.tangent_candidates(room)):
        centre, facing = (np.array(x)[np.array(panels.mask), :2] for x in panels[:2])
        half = facing[:, ::-1] * [1, -1] * width / 2
        assert shapely.covers(
            firm.buffer(3e-3), shapely.linestrings(np.stack([centre - half, centre + half], 1))
        ).all()
        in_doorways = (
            (np.abs(centre[:, 1] - 11.3) < 0.055) & (centre[:, 0] > 0.1) & (centre[:, 0] < 16.3)
        )
        assert len(centre) > 3 and not in_doorways.any()
