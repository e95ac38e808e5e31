"""Patterns and polarisations: reference answers, and a plain float64 tracer with 3-D fields."""

import json

import jax
import numpy as np
import pytest
from plain_geometry import ROOT, SQUARE
from plain_tracer import AS_PLAIN, LIGHT, antenna, dipole, plain_gain_db, room_of, tr38901

import risjax as rj
from risjax.channels.system import resolve

KEY = jax.random.key(0)
ONE = rj.Radio(channel="physical", carrier_ghz=28.0, subarray_elements=(1, 1), nlos_paths=0)
ONE = ONE.replace(user_polarization="V")
TRACED = ONE.replace(channel="traced", **AS_PLAIN)
WALLS = [[[x, 0.5 + x % 2], [x + (-1) ** x, 9.5]] for x in (3, 4, 5, 6, 7)]  # which cross
ROOM = room_of(SQUARE, [1.2, 4.3, 2.6], walls=WALLS)
CELLS = [(8, 5), (1, 7), (5, 2)]
USERS = np.array([[x + 0.5, y + 0.5, 1] for x, y in CELLS])
SECTOR = {"plane": "yz", "pattern": "tr38901", "azimuth_deg": 20.0, "downtilt_deg": 35.0}
SLANTED = {"polarization": 30.0, "user_polarization": -50.0, "user_downtilt_deg": 10.0}
ANTENNAS = antenna(30, 20, 35, tr38901), antenna(-50, 0, 10)


def lines_of(name):
    return [json.loads(line) for line in (ROOT / f"tests/reference/{name}.jsonl").open()]


def gains_db(radio, room=ROOM, users=USERS, **options):
    return np.asarray(rj.link_budget(room, None, users, radio, **options).path_gain_db[:, 0])


def free_space_db(start, user, antennas):
    line = np.subtract(user, start)
    gain = antennas[0](line) @ antennas[1](-line) * LIGHT / 28e9 / 4 / np.pi / np.linalg.norm(line)
    return 20 * np.log10(abs(gain))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::risjax.errors.Remark")
def test_the_reference_scenes_with_every_polarisation_and_a_turned_element():
    scenes = [rj.parse_scene(case["scene"]) for case in lines_of("traced")]
    rooms = rj.stack_rooms([scene.make_room().replace(panel_width=0.0) for scene in scenes])
    for i, (case, scene) in enumerate(zip(lines_of("antennas"), scenes, strict=True)):
        room = jax.tree.map(lambda x, i=i: np.asarray(x)[i], rooms)
        radios = {a + b: {"polarization": a, "user_polarization": b} for a in "VH" for b in "VH"}
        radios["tr38901"] = SECTOR | {key: case[key] for key in ("azimuth_deg", "downtilt_deg")}
        for name, settings in radios.items():
            radio = scene.make_radio().replace(**AS_PLAIN | settings)
            found = rj.user_paths(room, scene.make_users(), radio)
            for paths, wanted in zip(found, case["total_gain_db"], strict=True):
                total = 10 * np.log10(sum(10 ** (path.gain_db / 10) for path in paths) + 1e-40)
                if wanted[name] is None:
                    assert total < -150
                else:
                    assert total == pytest.approx(wanted[name], abs=0.05), (case["id"], name)


@pytest.mark.slow
def test_budget_and_map_follow_the_field_through_many_walls_and_from_either_end():
    radio = TRACED.replace(**SECTOR, **SLANTED)
    wanted = [plain_gain_db(ROOM, ROOM.stations[0], user, 2, 28, ANTENNAS) for user in USERS]
    np.testing.assert_allclose(gains_db(radio), wanted, atol=0.02)
    floor = rj.snr_map(ROOM, None, radio, grid=10, add_powers=True).snr_db - radio.snr_db
    np.testing.assert_allclose([floor[y, x] for x, y in CELLS], wanted, atol=0.02)
    theirs = {"pattern": "tr38901", "polarization": 30.0, "azimuth_deg": 20.0, "downtilt_deg": 35.0}
    swapped = TRACED.replace(polarization=-50.0, downtilt_deg=10.0, each_user=[theirs])
    back = gains_db(swapped, ROOM.replace(stations=np.float32(USERS[:1])), ROOM.stations)
    assert back == pytest.approx(wanted[0], abs=0.02)


OPEN = rj.make_room(SQUARE, [[4.2, 4.3, 2.6]])
MOUNTS = [
    (SECTOR | SLANTED, ANTENNAS),
    ({"pattern": "tr38901", "azimuth_deg": 40.0}, (antenna(0, 40, 90, tr38901), antenna())),
    (
        {"plane": "xz", "pattern": "tr38901", "downtilt_deg": 15.0, "user_pattern": "dipole"},
        (antenna(0, 90, 15, tr38901), antenna(gain_dbi=dipole)),
    ),
    ({"pattern": "dipole", "polarization": 45}, (antenna(45, gain_dbi=dipole), antenna())),
]


@pytest.mark.parametrize(
    ("settings", "antennas"),
    [MOUNTS[0], *(pytest.param(*x, marks=pytest.mark.slow) for x in MOUNTS[1:])],
)
def test_a_line_of_sight_in_budget_map_and_channel(settings, antennas):
    radio = ONE.replace(**settings)
    wanted = [free_space_db(OPEN.stations[0], user, antennas) for user in USERS[:2]]
    np.testing.assert_allclose(gains_db(radio, OPEN, USERS[:2]), wanted, atol=0.01)
    floor = rj.snr_map(OPEN, None, radio, grid=10).snr_db - radio.snr_db
    np.testing.assert_allclose([floor[y, x] for x, y in CELLS[:2]], wanted, atol=0.01)
    direct = rj.draw_link(KEY, OPEN, None, USERS[:2], radio).channels.direct
    np.testing.assert_allclose(20 * np.log10(abs(direct[:, 0])), wanted, atol=0.02)


@pytest.mark.slow
def test_gradients_reach_azimuth_downtilt_and_slant():
    def gain_db(x):
        radio = ONE.replace(**SECTOR).replace(
            azimuth_deg=x[0], downtilt_deg=x[1], polarization=x[2]
        )
        return rj.link_budget(OPEN, None, USERS[:1], radio).path_gain_db[0, 0]

    def plainly(x):
        return free_space_db(
            OPEN.stations[0], USERS[0], (antenna(x[2], *x[:2], tr38901), antenna())
        )

    at = np.array([50.0, 35, 20])
    slopes = [(plainly(at + step) - plainly(at - step)) / 2e-3 for step in 1e-3 * np.eye(3)]
    np.testing.assert_allclose(jax.grad(gain_db)(np.float32(at)), slopes, rtol=1e-3)


TWO = {
    "format": 1,
    "outline": SQUARE,
    "base_stations": [
        {"position": [1, 3, 2.6], "power_dbm": 26, **SECTOR},
        {"position": [7, 9, 2.6], "pattern": "Dipole", "polarization": "h"},
    ],
    "users": [{"position": [8.5, 5.5], "polarization": "H"}, {"position": [1.5, 7.5]}],
    "radio": {
        "user_polarization": "V",
        "channel": "physical",
        "carrier_ghz": 28,
        "subarray_elements": [1, 1],
        "nlos_paths": 0,
    },
}


@pytest.mark.slow
def test_each_base_station_and_user_of_a_scene_has_its_own_antenna_and_power():
    scene = rj.parse_scene(TWO)
    room, users, radio = scene.make_room(), scene.make_users(), scene.make_radio()
    senders = antenna(0, 20, 35, tr38901), antenna(90, gain_dbi=dipole)

    def snr_db(b, k, slant):
        gain_db = free_space_db(room.stations[b], users[k], (senders[b], antenna(slant)))
        return gain_db + (26, 20)[b] - float(radio.noise_dbm)

    assert snr_db(1, 0, 90) > snr_db(0, 0, 90) and snr_db(0, 1, 0) > snr_db(1, 1, 0)
    best = rj.link_budget(room, None, users, radio, station="best").snr_db
    np.testing.assert_allclose(best, [snr_db(1, 0, 90), snr_db(0, 1, 0)], atol=0.01)
    link = rj.draw_link(KEY, room, None, users, radio, station=1)
    found = 20 * np.log10(abs(link.channels.direct[0, 0])) + radio.snr_db
    assert found == pytest.approx(snr_db(1, 0, 90), abs=0.02)
    with pytest.warns(rj.Remark, match="the users' antennas differ"):
        floor = rj.snr_map(room, None, radio.replace(user_polarization=45.0), grid=10).snr_db
    wanted = [max(snr_db(0, k, 45), snr_db(1, k, 45)) for k in (0, 1)]
    np.testing.assert_allclose([floor[5, 8], floor[7, 1]], wanted, atol=0.01)
    with pytest.raises(rj.InputError, match="antennas of 2 users, but 1 are given"):
        rj.link_budget(room, None, users[:1], radio)


def test_a_scene_whose_antennas_are_alike_has_a_radio_without_lists():
    radio = rj.parse_scene(TWO | {"users": TWO["users"][:1] * 2}).make_radio(station=1)
    assert (radio.user_polarization, radio.each_user, radio.pattern) == (90, (), "dipole")
    assert hash(radio) == hash(radio.replace()) and not radio.each_station[1].settings


def test_an_export_has_each_antenna_in_sionnas_terms(tmp_path):
    ceiling = {"position": [5, 5, 2.6], "pattern": "tr38901", "azimuth_deg": 30}
    scene = rj.parse_scene(TWO | {"base_stations": [*TWO["base_stations"], ceiling]})
    with pytest.warns(rj.Remark, match="assumes"):
        rj.export_scene(scene, tmp_path)
    stations, users = json.loads((tmp_path / "setup.json").read_text())["antennas"].values()
    angles = np.degrees([one["orientation"] for one in stations])
    np.testing.assert_allclose(angles, [[20, 35, 0], [0, 0, 0], [30, 90, 0]], atol=1e-4)
    found = [(one["pattern"], one["polarization"], one["power_dbm"]) for one in stations]
    assert found == [("tr38901", "V", 26), ("hw_dipole", "H", 20), ("tr38901", "V", 20)]
    assert [(one["pattern"], one["slant_deg"]) for one in users] == [("iso", 90), ("iso", 0)]


def test_a_picture_numbers_and_points_the_antennas():
    scene, nowhere = rj.parse_scene(TWO), np.zeros((2, 2))
    floor = rj.SnrMap(np.zeros((2, 2, 2)), nowhere == 0, nowhere)
    marks = {"users": scene.make_users(), "radio": scene.make_radio()}
    texts = rj.plot_snr(scene.make_room(), None, floor, **marks).axes[0].texts
    assert {text.get_text() for text in texts} == {"", "BS 0", "BS 1", "U1", "U2"}
    (arrow,) = [np.subtract(text.xy, text.xyann) for text in texts if text.arrow_patch]
    assert np.degrees(np.arctan2(*arrow[::-1])) == pytest.approx(20, abs=0.01)


def test_a_scene_with_interference_keeps_its_orientations_without_it():
    scene = rj.parse_scene(TWO).with_radio(interference=True)
    radio = scene.make_radio().replace(interference=False, azimuth_deg=75.0)
    own = resolve(radio, scene.make_room()).stations.first(2)
    assert [(x.plane, x.azimuth_deg) for x in own] == [("yz", 75), ("xy", 0)]
