"""Dropping faint beams against keeping all, and going on until the answer settles."""

import json

import jax
import numpy as np
import pytest
from plain_geometry import ROOT
from plain_tracer import AS_PLAIN, BOARD, plain_gain_db, room_of

import risjax as rj
from risjax.budget.radio_map import bare_map
from risjax.channels.system import resolve
from risjax.cli.main import parse
from risjax.tracing import search

CONCRETE = rj.Material("concrete", 0.15)
RADIO = rj.Radio(channel="traced", carrier_ghz=28.0, **AS_PLAIN)
# Three rooms off a corridor. Two have open doorways, and the last has a door of board.
WALLS = [
    [[0, 4], [1, 4]],
    [[2, 4], [6, 4]],
    [[7, 4], [15, 4]],
    [[5, 0], [5, 4]],
    [[10, 0], [10, 4]],
]
CORRIDOR = room_of(
    [[0, 0], [15, 0], [15, 6], [0, 6]],
    [1.3, 5.2, 2.6],
    shell=CONCRETE,
    walls=[*WALLS, [[12, 4], [13, 4]], {"start": [8, 4], "end": [8, 6], "top": 1.5}],
    walls_of=[*[CONCRETE] * 5, BOARD, CONCRETE],
    polygons=[{"vertices": [[2, 1], [4, 1], [4, 2], [2, 2]], "top": 0.75}],
    polygons_of=BOARD,
)
GRID, USERS = (24, 16), [[7.1875, 1.3125, 1.0], [12.1875, 2.0625, 1.0], [2.8125, 0.5625, 1.0]]


@pytest.mark.release
def test_dropped_beams_take_nothing_from_cells_over_the_noise(monkeypatch):
    radio = RADIO.replace(reflections=4)
    ours = np.asarray(rj.snr_map(CORRIDOR, None, radio, grid=GRID, add_powers=True).snr_db)
    link = rj.link_budget(CORRIDOR, None, USERS, radio).path_gain_db[:, 0]
    link += radio.snr_db + 10 * np.log10(16)
    monkeypatch.setattr(search, "_FEW_CHAINS", 10**9)
    jax.clear_caches()
    whole = np.asarray(rj.snr_map(CORRIDOR, None, radio, grid=GRID, add_powers=True).snr_db)
    lost = (whole - ours)[whole > 0]
    assert 0.5 < np.mean(whole > 0) < 1 and lost.min() > -1e-3 and lost.max() < 0.1
    assert (whole - ours).max() > 1e-3  # so some were dropped
    np.testing.assert_allclose(link, whole[[3, 5, 1], [11, 19, 4]], atol=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::risjax.errors.Remark")
@pytest.mark.release
def test_auto_goes_on_past_the_default_which_says_that_it_has_not_settled():
    with pytest.warns(rj.Remark, match=r"number 2 still adds over 1 dB for \d+% of the floor"):
        default = rj.snr_map(CORRIDOR, None, RADIO, grid=GRID)
    with pytest.warns(rj.Remark, match="of 3 users"):
        rj.user_paths(CORRIDOR, USERS, RADIO)
    floor, _, (reflections, _) = bare_map(
        CORRIDOR, resolve(RADIO.replace(reflections="auto")), 1.0, GRID
    )
    assert 3 < reflections <= 8 and floor.share(0) > default.share(0) + 0.05


@pytest.mark.release
def test_links_under_auto_have_the_power_of_many_reflections_under_vmap():
    empty = room_of([[0, 0], [6, 0], [6, 4], [0, 4]], [1, 1.2, 2.5])

    def gain_db(reflections, user):
        radio = RADIO.replace(reflections=reflections)
        return rj.link_budget(empty, None, user[None], radio).path_gain_db[0, 0]

    users = np.float32([[5, 3, 1], [2, 1, 1]])
    auto = jax.vmap(lambda user: gain_db("auto", user))(users)
    five = [plain_gain_db(empty, [1, 1.2, 2.5], user, 5, 28) for user in users]
    np.testing.assert_allclose(auto, five, atol=0.03)


def test_auto_is_a_setting_of_the_radio_of_a_scene_and_of_the_commands():
    assert parse(["budget", "a.toml", "--reflections", "Auto"]).radio.reflections == "auto"
    assert parse(["sweep", "rate", "--reflections", "3"]).radio.reflections == 3
    with pytest.raises(rj.InputError, match='a whole number, or "auto"'):
        rj.Radio(reflections="many").check(users=1, panels=0)


@pytest.mark.slow
def test_budget_takes_the_height_of_the_users(tmp_path, capsys):
    scene = {
        "format": 1,
        "outline": [[0, 0], [8, 0], [8, 4], [0, 4]],
        "users": [{"position": [5, 2]}],
    }
    scene |= {"base_stations": [{"position": [1, 2, 2.5]}], "radio": {"channel": "physical"}}
    scene["walls"] = [{"start": [4, 0], "end": [4, 4], "top": 1.5}]
    (path := tmp_path / "office.json").write_text(json.dumps(scene))
    records = []
    for height in ("0.5", "1.5"):
        parse(["budget", str(path), "--json", "--grid", "32", "--user-height", height]).run()
        records.append(json.loads(capsys.readouterr().out))
    # From 2.5 m over 1.5 m down to 0.5 m, the shadow is as long as the way to the wall.
    assert [record["in_sight"] for record in records] == [5 / 8, 1]
    assert [record["routes"] for record in records] == [[None], [0]]


@pytest.mark.slow
@pytest.mark.release
def test_the_commands_budget_is_that_of_link_budget(capsys):
    path = ROOT / "examples" / "hardware.toml"
    parse(["budget", str(path), "--json", "--grid", "8", "--reflections", "1"]).run()
    record, scene = json.loads(capsys.readouterr().out), rj.load_scene(path)
    radio = scene.make_radio().replace(reflections=1)
    wanted = rj.link_budget(scene.make_room(), scene.make_panels(), scene.make_users(), radio)
    for key, values in wanted._asdict().items():
        ours = np.array(record[key], float)
        np.testing.assert_allclose(np.where(np.isnan(ours), -np.inf, ours), values, atol=0.01)
