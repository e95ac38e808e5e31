"""Diffraction, against Sionna RT, Sommerfeld, and the continuity of the field."""

import json

import jax
import numpy as np
import pytest
from plain_geometry import ROOT
from scipy.special import fresnel

import risjax as rj

pytestmark = pytest.mark.slow
KEY, HALL = jax.random.key(0), [[0, 0], [12, 0], [12, 8], [0, 8]]
RADIO = rj.Radio(
    channel="traced",
    carrier_ghz=28,
    absorption_db_per_km=0,
    reflections=1,
    subarrays=(1, 1),
    subarray_elements=(1, 1),
    user_polarization="V",
)
WAVELENGTH = 0.299792458 / 28


def scene_of(material, thickness, station, **obstacles):
    data = {"format": 1, "outline": HALL, "height": 3, "base_stations": [{"position": station}]}
    air = {"name": "vacuum", "thickness": 0.1}
    parts = dict.fromkeys(("outline", "floor", "ceiling"), air)
    materials = parts | {"walls": {"name": material, "thickness": thickness}}
    return rj.parse_scene(data | obstacles | {"materials": materials}).make_room()


def over_free_space(room, users, radio=RADIO):
    found = rj.draw_link(KEY, room, None, users, radio).channels.direct[:, 0]
    far = np.linalg.norm(np.float32(users).astype(float) - np.asarray(room.stations, float), axis=1)
    return np.asarray(found) * 4 * np.pi * far / WAVELENGTH * np.exp(2j * np.pi * far / WAVELENGTH)


def sommerfeld_db(wall, station, point, user, ghz):
    """Keller's form of the half plane's exact field, between V antennas, or else with E turned."""
    along = np.append(np.subtract(wall["end"], wall["start"]), 0)
    along /= np.linalg.norm(along)
    is_top = abs(point[2] - wall["top"]) < 1e-3
    inward = along * np.sign(along[:2] @ (np.add(wall["start"], wall["end"]) / 2 - point[:2]))
    edge, face = (along, np.array([0, 0, -1])) if is_top else (np.array([0, 0, 1]), inward)
    ends = np.array([station, user]) - point
    (near, far), wavelength = np.linalg.norm(ends, axis=1), 0.299792458 / ghz
    before, after = np.arctan2(ends @ np.cross(edge, face), ends @ face) % (2 * np.pi)
    straight, mirrored = 1 / np.cos((after - before) / 2), 1 / np.cos((after + before) / 2)
    slant = np.linalg.norm(np.cross(ends[0], edge)) / near
    scale = wavelength**1.5 / (16 * np.pi**2 * slant * np.sqrt(near * far * (near + far)))
    soft, hard = (20 * np.log10(scale * abs(straight + x * mirrored)) for x in (-1, 1))
    return (hard, soft) if is_top else (soft, hard)


def test_paths_are_where_sionna_finds_them_and_as_strong_as_sommerfeld_has_it():
    """Over a metal top, Sionna RT 2.2 gives a V antenna the gain that is an H antenna's."""
    for line in (ROOT / "tests/reference/diffraction.jsonl").read_text("utf-8").splitlines():
        data = (case := json.loads(line))["scene"]
        scene, (wall,), ghz = rj.parse_scene(data), data["walls"], data["radio"]["carrier_ghz"]
        found = rj.user_paths(scene.make_room(), scene.make_users(), RADIO.replace(carrier_ghz=ghz))
        for paths, user in zip(found, case["users"], strict=True):
            ours = [path for path in paths if path.kinds == "D"]
            assert len(ours) == len(user["paths"])
            for wanted in user["paths"]:
                (path,) = (x for x in ours if np.allclose(x.points[1], wanted["point"], atol=1e-3))
                assert path.length_m == pytest.approx(wanted["length_m"], abs=1e-3)
                if wall["material"] == "metal":
                    exact, turned = sommerfeld_db(wall, *path.points, ghz)
                    assert path.gain_db == pytest.approx(exact, abs=0.3)
                    if wanted["point"][2] == wall["top"]:
                        assert wanted["gain_db"] == pytest.approx(turned, abs=0.3)


SCREEN = {"walls": [{"start": [6, 0], "end": [6, 4]}]}
TOP = {"walls": [{"start": [5, 0], "end": [7, 8], "top": 1.5}]}
BOX = {"polygons": [{"vertices": [[6, 0], [6.5, 0], [6.5, 4], [6, 4]]}]}
STEPS = np.float32([-0.1, -0.02, -5e-4, 0, 5e-4, 0.02, 0.1])


def across(point, axis):
    return np.float32(point) + STEPS[:, None] * np.eye(3, dtype="f4")[axis]


def test_a_metal_edge_is_fresnels_knife_edge_near_its_boundary():
    found = over_free_space(
        scene_of("metal", 0.002, [2, 4, 1.5], **SCREEN), across([10, 4, 1.5], 1)
    )
    sine, cosine = fresnel(-STEPS / 2 * np.sqrt(2 / WAVELENGTH * (1 / 4 + 1 / 4)))
    np.testing.assert_allclose(found, (1 + 1j) / 2 * (0.5 - cosine - 1j * (0.5 - sine)), atol=0.015)
    assert 20 * np.log10(abs(found[3])) == pytest.approx(-6, abs=0.2)


@pytest.mark.parametrize(
    ("obstacle", "station", "boundary", "axis"),
    [
        (SCREEN, [2, 3, 2.5], [10, 5, 1], 1),
        (SCREEN, [2, 3, 2.5], [2, 5, 1], 1),  # that of its reflection
        (TOP, [2, 4, 2], [10, 4, 1], 2),
        *(pytest.param(BOX, [2, 3, 2.5], [x, 5, 1], 1, marks=pytest.mark.release) for x in (10, 2)),
    ],
)
def test_the_field_is_continuous_for_any_material_and_polarisation(
    obstacle, station, boundary, axis
):
    for material in (("metal", 0.002), ("concrete", 0.2), ("glass", 0.006)):
        room = scene_of(*material, station, **obstacle)
        for slant in (0.0, 60.0):
            radio = RADIO.replace(polarization=slant, user_polarization=-slant / 2)
            found = over_free_space(room, across(boundary, axis), radio)
            assert abs(abs(found[2]) - abs(found[4])) < 0.1, (material, slant)


def test_a_gap_that_is_closed_by_other_walls_lets_nothing_round():
    pieces = [{"start": [6, 4], "end": [6, 8], **span} for span in ({"top": 1}, {"bottom": 1})]
    room = scene_of("metal", 0.002, [2, 3, 2.5], walls=[*SCREEN["walls"], *pieces])
    assert not over_free_space(room, across([10, 4, 1.2], 1)).any()


@pytest.mark.release
def test_the_map_has_the_powers_of_the_links(each_branch):
    cabinet = {"vertices": [[8, 5], [9, 5], [9, 7], [8, 7]], "top": 1.8}
    walls = [{"start": [5, 1], "end": [5.5, 6], "top": 2}, {"start": [8, 0], "end": [8, 3]}]
    room = scene_of("concrete", 0.2, [2, 3.1, 2.5], walls=walls, polygons=[cabinet])
    radio = RADIO.replace(reflections=0, user_polarization=None, pattern="dipole", power_dbm=60.0)
    floor = jax.device_get(rj.snr_map(room, None, radio, grid=(24, 16)))
    wanted = np.asarray(rj.link_budget(room, None, floor.centres[floor.free][::2], radio).snr_db)
    np.testing.assert_allclose(
        np.maximum(floor.snr_db[floor.free][::2], 0), np.maximum(wanted, 0), atol=0.05
    )
    assert np.sum((wanted > 10) & (wanted < 45)) > 30  # in the shadows


@pytest.mark.release
def test_a_gradient_feels_the_shadow_deepen():
    room = scene_of("metal", 0.002, [2, 4, 1.5], **SCREEN)

    def gain_db(y, end):
        moved = room.replace(walls=room.walls.at[0, 1, 1].set(end))
        return rj.link_budget(moved, None, [[10.0, y, 1.5]], RADIO).snr_db[0]

    found = jax.jit(jax.grad(gain_db, (0, 1)))(3.5, 4.0)
    wanted = [
        (gain_db(3.5 + a, 4.0 + b) - gain_db(3.5 - a, 4.0 - b)) / 0.01 for a, b in 0.005 * np.eye(2)
    ]
    np.testing.assert_allclose(found, wanted, rtol=0.02)
