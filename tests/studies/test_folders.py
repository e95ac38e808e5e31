"""Sweep folders of every release are read whole, and are continued only as they were begun."""

import contextlib
import json
import shutil
from functools import partial

import numpy as np
import pytest
from plain_geometry import ROOT, SQUARE
from scipy.stats import t as student

import risjax as rj

SAMPLES, WALLS = ROOT / "tests" / "samples", rj.RoomFamily("walls", 2)
OPTIONS = {"rooms": 100, "grid": 16, "batch": 2}


def coverage(family, method):
    return partial(rj.sweep_coverage, family, [1], method=method, **OPTIONS)


def rate(scheme, snr_db=None, family=WALLS, **settings):
    small = {"subarray_elements": (2, 2), "panel_elements": (4, 4), "nlos_paths": 1}
    options = {"scheme": scheme, "snr_db": snr_db, "radio": rj.Radio(**small | settings)}
    return partial(rj.sweep_rate, family, 1, method="random", **options, **OPTIONS)


def own_scheme(key, link, radio, snr_db):
    return rj.scan_beams(link, radio)


TWO_STATIONS = rj.make_room(SQUARE, [[2, 5, 2.5], [8, 5, 2.5]])
TURNED = [{"plane": "xy", "azimuth_deg": 0.0}, {"plane": "yz", "azimuth_deg": 180.0}]
DIGITAL = {"subarrays": (3, 1), "subarray_elements": (1, 1), "panel_elements": (2, 2)}
FORMER = {"precoder": "zf", "absorption_db_per_km": 0}
# A release left each folder after 64 rooms, and gave these means when it ran all 100.
CONTINUED = {
    "sweep-1": (coverage(WALLS, "random"), [0.8679688]),
    "sweep-1-paper": (rate("scan", [0, 10]), [0.9121519, 3.252053]),
    "sweep-1-physical": (
        rate("coherent", channel="physical", carrier_ghz=28.0, **FORMER),
        [14.175415],
    ),
    "sweep-1-own": (rate(own_scheme, [0, 10]), [0.9121519, 3.252053]),
    "sweep-1-histogram": (partial(rate("scan", [0, 10]), percentiles=[50]), [0.9121519, 3.252053]),
    "sweep-1-stations": (
        rate("no-ris", [10], TWO_STATIONS, interference=True, each_station=TURNED),
        [2.3714829],
    ),
}
OUTDATED = {
    "sweep-1-digital": (rate("no-ris", [10], nlos_paths=3, **DIGITAL), "every_chain"),
    "sweep-1-network": (coverage(rj.RoomFamily("walls", 5), "unsupervised"), "network"),
    "sweep-1-max-rate": (
        coverage(rj.RoomFamily("walls", 2, user_height=2.5), "max-rate"),
        "user_height",
    ),
    "sweep-1-wmmse": (rate("scan", [10], precoder="wmmse"), "revisions"),
}


@pytest.mark.parametrize("folder", sorted(SAMPLES.glob("sweep-*")), ids=lambda path: path.name)
def test_a_folder_of_any_release_opens_with_its_stored_means(folder):
    stored, found = json.loads((folder / "sweep.json").read_text()), rj.load_sweep(folder)
    assert (found.rooms, found.settings["rooms"], found.mean.tolist()) == (64, 100, stored["mean"])
    spread = np.sqrt(np.divide(stored["deviations"], 63 * 64))
    np.testing.assert_allclose(found.ci95, student.ppf(0.975, 63) * spread)
    assert (found.distribution is None) == ("histogram" not in stored)


def test_its_distribution_and_each_stations_array_open_too():
    found = rj.load_sweep(SAMPLES / "sweep-1-histogram")
    users = found.distribution.at(np.linspace(0, 100, 128), ()).percentiles
    np.testing.assert_allclose(2 * users.mean(axis=1), found.mean, atol=0.002)
    radio = rj.load_sweep(SAMPLES / "sweep-1-stations").settings["radio"]
    assert radio["each_station"] == [{}, TURNED[1]] and "station_arrays" not in radio


def test_a_folder_without_a_sweep_is_refused(tmp_path):
    with pytest.raises(rj.InputError, match=r"holds no sweep\.json"):
        rj.load_sweep(tmp_path)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(n, marks=[pytest.mark.slow] * (n not in ("sweep-1", "sweep-1-paper")))
        for n in CONTINUED
    ],
)
def test_a_folder_resumes_to_the_means_of_its_release(name, tmp_path):
    (sweep, mean), seen = CONTINUED[name], []
    folder, is_own = shutil.copytree(SAMPLES / name, tmp_path / "half"), name == "sweep-1-own"
    with pytest.warns(rj.Remark, match="may have changed") if is_own else contextlib.nullcontext():
        resumed = sweep(folder=folder, progress=lambda _, done, __: seen.append(done))
    assert seen[0] > 64 and seen[-1] == 100
    np.testing.assert_allclose(resumed.mean, mean, rtol=1e-4)
    np.testing.assert_allclose(rj.load_sweep(folder)[:2], resumed[:2])
    if name == "sweep-1-histogram":
        np.testing.assert_allclose(resumed.percentiles, [[0.153684], [1.085836]], atol=0.003)
    if not is_own:
        np.testing.assert_allclose(resumed[:2], sweep()[:2], rtol=1e-4)


@pytest.mark.parametrize("name", OUTDATED)
def test_a_folder_that_would_go_on_differently_is_left_unchanged(name, tmp_path):
    (sweep, setting), folder = OUTDATED[name], shutil.copytree(SAMPLES / name, tmp_path / "half")
    with pytest.raises(rj.InputError, match=rf"\({setting}\).*has changed since.*load_sweep"):
        sweep(folder=folder)
    assert (folder / "sweep.json").read_bytes() == (SAMPLES / name / "sweep.json").read_bytes()


def test_the_refusal_names_the_flags_that_continue_a_folder(tmp_path):
    folder = shutil.copytree(SAMPLES / "sweep-1-paper", tmp_path / "half")
    with pytest.raises(rj.InputError) as refusal:
        rate("scan", [0, 10], nlos_paths=2, phase_bits=1, subarrays=(1, 2))(folder=folder, seed=3)
    for words in "--nlos-paths 1", "leave out --phase-bits", "--subarrays 2 1", "--seed 0":
        assert words in str(refusal.value)
