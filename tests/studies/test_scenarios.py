"""The scenario without a room, comparisons on the same drops, and what is refused together."""

import csv
import re

import jax
import numpy as np
import pytest
from plain_geometry import ROOT, SQUARE
from plain_rates import open_space

import risjax as rj
from risjax.checks.combinations import REFUSED

KEY = jax.random.key(0)
DIGITAL = rj.Radio(subarrays=(8, 1), subarray_elements=(1, 1), panel_elements=(10, 10))
SET_UP = {"radio": DIGITAL, "users": 3, "precoder": "wmmse"}


def test_the_links_have_their_laws_their_lines_of_sight_and_their_region():
    scenario = open_space(user_box=None, user_disc=(20, 0, -20, 5))
    users = np.asarray(scenario.draw_users(KEY, 256))
    radii = np.linalg.norm(users - [20, 0, -20], axis=1)
    assert radii.max() <= 5 and np.mean(radii < 5 / 2**0.5) == pytest.approx(0.5, abs=0.08)
    direct, feed, onward = map(np.asarray, scenario.draw_link(KEY, users, DIGITAL).channels)

    def amplitude(a, b, leg):
        return 10 ** (-(a + b * np.log10(np.linalg.norm(leg, axis=-1, keepdims=True))) / 20)

    def response(places, towards):
        return np.exp(1j * np.pi * towards @ places.T / np.linalg.norm(towards, axis=-1)[..., None])

    station, elements = np.array([100, -100, 0]), np.indices((1, 10, 10)).reshape(3, -1).T
    fading = direct / amplitude(32.6, 36.7, users - station)
    assert np.mean(abs(fading) ** 2) == pytest.approx(1, 0.06) and abs(fading.mean()) < 0.06
    line = np.outer(response(elements, station), response(np.outer(range(8), [1, 0, 0]), -station))
    for found, leg, los in (feed[0], station, line), (onward[0], users, response(elements, users)):
        rest = found / amplitude(30, 22, leg) - (10 / 11) ** 0.5 * los
        assert np.mean(abs(rest) ** 2) == pytest.approx(1 / 11, 0.1)


@pytest.mark.release
def test_the_published_set_up_with_paired_intervals(tmp_path):
    schemes = {"=random": "random-phases", "wmmse": "wmmse", "ascent": "gradient"}
    study = rj.compare_schemes(open_space(), schemes, "snr_db", [105], rooms=1000, **SET_UP)
    random, *optimised = (curve.mean.item() for curve in study.curves.values())
    assert random == pytest.approx(2.79, 0.05) and min(optimised) >= 5.45
    assert study.gains["wmmse"].mean == pytest.approx(optimised[0] - random)
    assert 0 < study.gains["wmmse"].ci95 < np.hypot(*(study.curves[n].ci95 for n in [*schemes][:2]))
    alone = rj.sweep_rate(open_space(), scheme="random-phases", snr_db=105, rooms=1000, **SET_UP)
    np.testing.assert_allclose(alone[:2], study.curves["=random"][:2], 1e-6)
    study.save(tmp_path / "rates.png")
    rows = list(csv.DictReader((tmp_path / "rates.csv").read_text("utf-8").splitlines()))
    assert rows[0]["curve"] == "'=random" and float(rows[2]["mean"]) == pytest.approx(optimised[1])


@pytest.mark.release
def test_the_n_squared_law_and_what_one_connected_group_adds():
    """With Rayleigh fading. At −80 dB the rate is the mean gain."""
    laws = {"to_panel_loss_db": (0, 0), "from_panel_loss_db": (0, 0), "direct_loss_db": None}
    radio = rj.Radio(subarrays=(1, 1), subarray_elements=(1, 1))
    curves = {"diagonal": "coherent"}
    curves["connected"] = {"scheme": "gradient", "surface": rj.BeyondDiagonalSurface()}
    scenario, options = open_space(rician_factors=(0, 0, 0), **laws), {"radio": radio, "users": 1}
    study = rj.compare_schemes(scenario, curves, "snr_db", [-80], rooms=2000, **options)
    diagonal, connected = (1e8 * np.log(2) * x.mean.item() for x in study.curves.values())
    assert diagonal == pytest.approx(64 + 64 * 63 * np.pi**2 / 16, 0.01)
    assert connected / diagonal == pytest.approx(1.606, 0.01)


@pytest.mark.release
def test_a_data_set_of_a_star_and_users_with_antennas_gives_its_rates_again(tmp_path):
    radio = rj.Radio(subarray_elements=(1, 1), panel_elements=(2, 2), user_elements=(2, 1))
    scenario, path = open_space(user_box=[[-9, -9, -5], [9, 9, -5]]), tmp_path / "set.mat"
    options = {"scheme": "random-phases", "snr_db": 120, "rooms": 6, "precoder": "mrt"}
    data = rj.sweep_channels(
        scenario, 0, path, radio=radio.replace(surface=rj.StarSurface()), **options
    )
    file = rj.load_channels(path)
    assert file.channels.from_panel.shape == (6, 1, 2, 2, 4) and {*file.sides.flat} == {0, 1}
    best = rj.optimize_channels(
        KEY, file.channels, 120, precoder="mrt", response=rj.StarSurface(file.sides), steps=30
    )
    assert best.value.mean() > data.sum_rate.mean.item() > 0


def compare(*arguments, **settings):
    return rj.compare_schemes(open_space(), ["wmmse"], *arguments, rooms=2, **settings)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: compare("panel_element", [(2, 2)]), "did you mean 'panel_elements'"),
        (lambda: compare("users", [1, 1]), "different values"),
        (lambda: compare("scheme", ["scan"]), "also given for every curve"),
        (lambda: compare("phase_bits", {1: 1, "ideal": None}), "transmit power over the noise"),
        (lambda: compare("users", [1], snr_db=[0, 1]), "one number"),
        (lambda: compare("rician_factors", [(0, -3, 0)], snr_db=0), "as a ratio"),
        (lambda: compare("facing", {"away": [[-1, 0]]}, snr_db=0), "does not face"),
        (lambda: compare("user_disc", {1: (0, 0, 0, 1)}, snr_db=0), "exactly one of"),
        (lambda: compare("snr_db", [0], method="greedy"), "has its own panels"),
        (lambda: compare("snr_db", [0], subcarriers=2), "and 'subcarriers'"),
        (lambda: compare("snr_db", [0], surface=rj.StarSurface()), "'STAR surface' and 'wmmse'"),
        (
            lambda: compare("snr_db", [0], scheduler="greedy", pilots=1.0, estimator="none"),
            "needs an estimator",
        ),
        (lambda: rj.sweep_coverage(open_space(), [1], method="greedy", rooms=1), "has no room"),
        (lambda: rj.sweep_rate(rj.RoomFamily("walls", 1), 2, rooms=1), "how the panels are placed"),
    ],
)
def test_what_cannot_run_is_refused_before_anything_runs(call, words):
    with pytest.raises(rj.InputError, match=words):
        call()


SETTINGS = {
    "active surface": {"surface": rj.ActiveSurface(0.0)},
    "STAR surface": {"surface": rj.StarSurface()},
    "beyond-diagonal surface": {"surface": rj.BeyondDiagonalSurface()},
    "phase_bits": {"phase_bits": 2},
    "subcarriers": {"subcarriers": 2},
    "estimator": {"estimator": "ls"},
    "scheduler": {"scheduler": "greedy"},
    "interference": {"interference": True},
}


@pytest.mark.parametrize(
    ("first", "second"), [(a, b) for a in REFUSED for b in REFUSED[a] if {a, b} <= {*SETTINGS}]
)
def test_a_drop_refuses_each_pair_of_settings_by_name(first, second):
    room = rj.make_room(SQUARE, [[5, 5, 2]])
    radio = rj.Radio(channel="physical", **SETTINGS[first], **SETTINGS[second])
    with pytest.raises(rj.InputError, match=f"'{first}' and '{second}'"):
        rj.drop_rates(KEY, room, rj.make_panels(room, [[0, 4]]), [[2, 2]], radio)


def test_the_manual_lists_the_same_pairs():
    text = (ROOT / "docs/model/limits.md").read_text("utf-8").replace("`", "")
    rows = re.findall(r"^\| (.+) \| (.+) \|$", text, re.M)[1:]
    listed = {first: set(others.split(", ")) for first, others in rows}
    assert listed == {first: set(others) for first, others in REFUSED.items()}


def test_a_facing_is_checked_under_the_callers_jit_too():
    def draw(facing):
        scenario = open_space(facing=facing)
        return jax.eval_shape(lambda key: scenario.draw_link(key, [[20, 5, 0]], rj.Radio()), KEY)

    assert draw([[1, 0]]).channels.direct.shape == (1, 32)
    with pytest.raises(rj.InputError, match="does not face"):
        draw([[-1, 0]])
