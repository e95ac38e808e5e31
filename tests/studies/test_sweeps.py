import json

import jax
import numpy as np
import pytest
from scipy import stats

import risjax as rj
from risjax.compute.averaging import Moments
from risjax.studies import sweeps
from risjax.studies.per_room import CoverageStudy, RateStudy
from risjax.studies.running import run_study

WALLS, CIRCLES = rj.RoomFamily("walls", 5), rj.RoomFamily("circles", 5)


def placers(family, *requests):
    room = rj.sweep_room(family, 0)
    return tuple(rj.make_placer(method, room, count) for method, count in requests)


def assert_within_sampling_error(estimate, expected, *, standard_error):
    allowed = 3.5 * np.hypot(estimate.ci95 / 1.96, standard_error)
    np.testing.assert_array_less(np.abs(estimate.mean - expected), allowed)


@pytest.mark.parametrize(
    ("family", "expected"),
    [(CIRCLES, [0.789, 0.904, 0.941, 0.984]), (WALLS, [0.605, 0.728, 0.846, 0.917])],
)
@pytest.mark.slow
def test_mean_coverage_meets_the_reference(family, expected):
    requests = ("random", 0), ("random", 3), ("full-search", 1), ("full-search", 2)
    estimate = run_study(CoverageStudy(family, placers(family, *requests)), 6000, 0)
    assert_within_sampling_error(estimate, expected, standard_error=0.0013)


@pytest.mark.slow
def test_mean_sum_rate_meets_the_reference_and_new_values_do_not_recompile():
    schemes = "coherent", "scan", "random-phases", "no-ris"
    study = RateStudy(
        WALLS,
        schemes,
        2,
        2,
        placers(WALLS, ("full-search", 2)),
        rj.Radio(),
        np.float32([0, 10, 20]),
    )
    expected = [[8.50, 14.43, 20.94], [8.22, 14.00, 20.46], [1.36, 4.49, 9.41], [0.70, 2.97, 6.91]]
    assert_within_sampling_error(
        run_study(study, 1500, 0), np.array([expected]), standard_error=0.09
    )
    changed = study.replace(snr_db=np.float32([-3, 1, 2]), radio=rj.Radio(nlos_power_db=-20.0))
    with jax.no_tracing():
        assert run_study(changed, 1500, 1).mean[0, 0, 2] < 14  # 20.9 at the old SNR


@pytest.mark.slow
def test_optimal_is_never_under_the_full_search():
    study = CoverageStudy(WALLS, placers(WALLS, ("full-search", 2), ("optimal", 2)))
    full, optimal = rj.map_rooms(study, jax.random.split(jax.random.key(0), 300), batch=2).T
    assert (optimal >= full).all()
    assert np.mean(optimal - full) == pytest.approx(0.014, abs=0.006)


@pytest.mark.slow
def test_a_sweep_is_a_loop_over_its_rooms_and_keeps_its_folder(tmp_path):
    options = {"method": "greedy", "rooms": 5, "seed": 7, "grid": 32, "folder": tmp_path}
    estimate = rj.sweep_coverage(WALLS, [2], **options)
    rooms = [rj.sweep_room(WALLS, i, seed=7) for i in range(5)]
    shares = [rj.plan_placement(room, 2, method="greedy", grid=32).coverage for room in rooms]
    assert estimate.mean == pytest.approx([np.mean(shares)])
    assert estimate.ci95 == pytest.approx([2.7764 * np.std(shares, ddof=1) / 5**0.5], rel=1e-4)

    saved = (tmp_path / "sweep.json").read_text()
    assert json.loads(saved)["done"] == 5
    np.testing.assert_array_equal(rj.sweep_coverage(WALLS, [2], **options).mean, estimate.mean)
    for change, name in [({"seed": 8}, "seed"), ({"method": "full-search"}, "method")]:
        with pytest.raises(rj.InputError, match=rf"other settings \({name}\)"):
            rj.sweep_coverage(WALLS, [2], **options | change)
    assert (tmp_path / "sweep.json").read_text() == saved


@pytest.mark.slow
def test_moving_things_does_not_recompile():
    def rate(x):
        room = rj.make_room([[0, 0], [10, 0], [10, 10], [0, 10]], [[x, 5]])
        panels, users = rj.make_panels(room, [[0, x]]), np.float32([[x, 1, 1]])
        return rj.coverage(room, panels, grid=8), rj.draw_link(key, room, panels, users, radio)

    key, radio = jax.random.key(0), rj.Radio(nlos_paths=0)
    first = rate(4)[1].channels.to_panel
    with jax.no_tracing():
        second = rate(6)[1].channels.to_panel
    assert not np.allclose(first, second)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "--snr-db"),
        ({"snr_db": [np.nan]}, "snr_db"),
        ({"snr_db": [0], "radio": rj.Radio(channel="physical")}, "link budget"),
        ({"snr_db": [0], "users": 3}, "K > L"),
        ({"snr_db": [0], "scheme": "scam"}, "did you mean 'scan'"),
        ({"snr_db": [0], "rooms": 0}, "rooms"),
    ],
)
def test_bad_sweeps_are_refused(options, message):
    with pytest.raises(rj.InputError, match=message):
        rj.sweep_rate(WALLS, 2, **{"method": "greedy", "rooms": 4} | options)


@pytest.mark.parametrize(
    "family",
    [
        rj.RoomFamily("circles", 1, radius=(0.5, 3.01)),
        rj.RoomFamily("walls", 1, wall_length=(0.39, 7)),
    ],
)
def test_a_network_is_judged_by_the_ranges_of_the_family(family):
    assert rj.network_for("learned", rj.sweep_room(family, 0), 1)  # its first room is fine
    with pytest.raises(rj.InputError, match=r"not (3.01|0.39) m; use the method 'greedy'"):
        rj.sweep_coverage(family, [1], method="learned", rooms=2)
    with pytest.raises(rj.InputError, match="'greedy'"):
        rj.sweep_rate(family, 1, method="unsupervised", snr_db=0, rooms=2)


def test_max_rate_places_for_the_height_of_the_familys_users(monkeypatch):
    monkeypatch.setattr(sweeps, "run_study", lambda study, *_: study)
    study = rj.sweep_coverage(
        rj.RoomFamily("walls", 2, user_height=2.5), 1, method="max-rate", rooms=2
    )
    assert study.placers[0].user_height == 2.5


@pytest.mark.parametrize("freedom", [1, 249, 10**9])
def test_the_interval_is_students(freedom):
    of_unit_error = Moments(freedom + 1, np.zeros(()), np.float64(freedom) * (freedom + 1))
    assert of_unit_error.ci95() == pytest.approx(stats.t.ppf(0.975, freedom), abs=1e-9)
