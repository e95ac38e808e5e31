"""Objectives beyond the sum rate, each against its closed form or a search in float64."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import plain_rates
import pytest
import scipy.linalg
from plain_rates import gaussian, random_problem
from scipy.optimize import minimize

import risjax as rj
from risjax.cli.main import main

pytestmark = pytest.mark.slow
KEY, RNG = jax.random.key(0), np.random.default_rng(5)
SCALAR, SCALAR_BEAMS = random_problem(1, users=1, chains=1, size=1, panels=1, elements=16)
GAIN = (abs(SCALAR.direct).sum() + abs(SCALAR.cascaded).sum()) ** 2
ONE, ONE_BEAMS = random_problem(2, users=1, chains=4, size=1, panels=1, elements=8)
THREE, THREE_BEAMS = random_problem(3, users=3, chains=4, size=1, panels=1, elements=8)
ONE_BEAMS, THREE_BEAMS = (
    x._replace(analog_phases=np.zeros((4, 1))) for x in (ONE_BEAMS, THREE_BEAMS)
)


def test_the_least_power_for_one_antenna():
    best = rj.optimize_beams(SCALAR, SCALAR_BEAMS, objective="power", sinr_db=10)
    assert 10 ** (best.value / 10) == pytest.approx(10 / GAIN, 1e-3)
    assert best.history.shape == (201,) and best.history[0] == best.start_value > best.value
    assert best.history.min() == best.value
    drop = rj.rate_drop(SCALAR, best.beams, best.value, precoder=best.precoder)
    assert drop.sinr[0] == pytest.approx(10, 1e-3)


@pytest.mark.release
def test_the_commands_least_power_and_cooperation(tmp_path, capsys):
    def mean(channels, *flags):
        np.savez(tmp_path / "h.npz", **channels._asdict())
        main(["optimize", str(tmp_path / "h.npz"), "--json", "--restarts", "1", *flags])
        return json.loads(capsys.readouterr().out)["mean"]

    faint = SCALAR._replace(direct=1e-7 * SCALAR.direct, to_panel=1e-7 * SCALAR.to_panel)
    found = mean(faint, "--objective", "power", "--sinr-db", "10")
    assert found == pytest.approx(150 - 10 * np.log10(GAIN), abs=0.02)
    alone = ONE._replace(direct=ONE.direct * [1, 1, 0.1, 0.1], to_panel=0 * ONE.to_panel)
    snr = 5 * np.linalg.norm(alone.direct.reshape(2, 2), axis=1).sum() ** 2
    for algorithm in ("ascent", "wmmse"):
        found = mean(alone, "--snr-db", "10", "--stations", "2", "--algorithm", algorithm)
        assert 2**found - 1 == pytest.approx(snr, 5e-3)


def test_max_min_fairness_has_its_exact_precoder():
    best = rj.optimize_beams(THREE, THREE_BEAMS, 0.0, objective="weakest")
    wanted = plain_rates.max_min_sinr(plain_rates.effective(THREE, best.beams), 1.0)
    np.testing.assert_allclose(2**best.rates - 1, wanted, rtol=2e-3)
    assert best.value > 1.2 * best.start_value


@pytest.mark.parametrize("snr_db", [10.0, 40.0])
def test_energy_efficiency_finds_its_power(snr_db):
    def efficiency(drop):
        return 1e6 * drop.rates.sum() / (drop.power / 0.4 + 0.5)

    best = rj.optimize_beams(SCALAR, SCALAR_BEAMS, snr_db, objective=efficiency)
    powers = np.geomspace(1e-4, 10, 10_000)
    wanted = 1e6 * np.log2(1 + GAIN * powers) / (powers / 0.4 + 0.5)
    assert best.value == pytest.approx(wanted.max(), 5e-3)


def test_secrecy_is_the_largest_generalised_eigenvalue():
    direct, onward = gaussian(RNG, 1, 4), gaussian(RNG, 1, 1, 8)

    def secrecy(drop):
        return drop.rates[0] - jnp.log2(1 + abs(drop.gains_to(direct, onward)[0, 0]) ** 2)

    h, e = (plain_rates.effective(x, ONE_BEAMS) for x in (ONE, (direct, ONE.to_panel, onward)))
    for snr_db in (-10.0, 30.0):
        best = rj.optimize_beams(ONE, ONE_BEAMS, snr_db, objective=secrecy, vary="none")
        pencil = (np.eye(4) + 10 ** (snr_db / 10) * x.conj().T @ x for x in (h, e))
        assert best.value == pytest.approx(np.log2(scipy.linalg.eigvalsh(*pencil).max()), 5e-3)


TARGET = np.exp(1j * np.pi * 0.3 * np.arange(4))[None]


def sensing(drop):
    return jnp.sum(abs(drop.gains_to(TARGET)) ** 2)


def test_sensing_alone_is_the_one_user_optimum():
    assert rj.optimize_beams(THREE, THREE_BEAMS, 10.0, objective=sensing).value == pytest.approx(
        40, 5e-3
    )


def best_within(score, slack, start):
    """By SLSQP on the precoder, within the power."""

    def of(function):
        return lambda x: function(x.view(complex).reshape(4, 3))

    limits = of(lambda f: np.append(slack(f), 3 - (abs(f) ** 2).sum()))
    start = np.asarray(start, complex).ravel().view(float)
    return -minimize(
        of(lambda f: -score(f)), start, constraints={"type": "ineq", "fun": limits}
    ).fun


@pytest.mark.release
def test_bounds_hold_and_cost_no_more_than_they_must():
    w, options = plain_rates.effective(THREE, THREE_BEAMS), {"vary": "none"}

    def towards(precoder):
        return (abs(TARGET @ precoder) ** 2).sum() * 10 / 3

    def rates(precoder):
        return plain_rates.rates(w, precoder, 10.0)

    for sinr_db in (0.0, 8.0, 12.0):
        best = rj.optimize_beams(
            THREE, THREE_BEAMS, 10.0, objective=sensing, sinr_db=sinr_db, **options
        )
        least = np.log2(1 + 10 ** (sinr_db / 10))
        assert rates(best.precoder).min() >= least - 1e-4
        assert best.value > 0.99 * best_within(
            towards, lambda f, x=least: rates(f) - x, best.precoder
        )
    best = rj.optimize_beams(
        THREE, THREE_BEAMS, 10.0, bounds=lambda x: 1e-9 * (sensing(x) - 30), **options
    )
    assert towards(best.precoder) >= 29.99
    assert best.value > 0.99 * best_within(
        lambda f: rates(f).sum(), lambda f: towards(f) - 30, best.precoder
    )

    def too_much(sinr_db):
        return rj.optimize_beams(
            THREE, THREE_BEAMS, 10.0, objective=sensing, sinr_db=sinr_db, **options
        )

    with pytest.raises(rj.InputError, match="the bounds were not met"):
        too_much(40.0)
    assert not jax.jit(too_much)(40.0).feasible


@pytest.mark.release
def test_the_uplink_reaches_its_capacity_and_is_the_dual_of_the_downlink():
    w = plain_rates.effective(THREE, THREE_BEAMS)
    drop = rj.rate_drop(THREE, THREE_BEAMS, 0.0, precoder="least-power", sinr_db=[3, 6, 9])
    powers = plain_rates.least_powers(w, wanted := 10 ** np.array([0.3, 0.6, 0.9]))
    np.testing.assert_allclose(
        [drop.sinr, 2 ** drop.uplink_rates(10 * np.log10(powers), "mmse") - 1],
        [wanted] * 2,
        rtol=1e-3,
    )
    assert drop.power == pytest.approx(powers.sum(), 1e-3)
    capacity = np.linalg.slogdet(np.eye(4) + (w.conj().T * powers) @ w)[1] / np.log(2)
    assert drop.uplink_rates(10 * np.log10(powers)).sum() == pytest.approx(capacity, 1e-4)
    np.testing.assert_allclose(drop.gains, w @ drop.transmitted, atol=1e-4)


def test_coupled_phases_differ_by_a_right_angle_and_serve_one_side_fully():
    star = rj.StarSurface([1], coupled=True)
    best = rj.optimize_beams(SCALAR, SCALAR_BEAMS, 0.0, response=star)
    assert 2**best.value - 1 == pytest.approx(GAIN, 5e-3)
    settings = SCALAR_BEAMS._replace(panel_phases=RNG.normal(size=(1, 16, 3)))
    reflected, passed = rj.surface_coefficients(SCALAR, settings, 0.0, np.eye(1), star)[0]
    np.testing.assert_allclose((reflected * passed.conj()).real, 0, atol=1e-6)
    np.testing.assert_allclose(abs(reflected) ** 2 + abs(passed) ** 2, 1, atol=1e-6)


@pytest.mark.release
def test_alternation_on_an_active_ris():
    blocked, active = SCALAR._replace(direct=0 * SCALAR.direct), rj.ActiveSurface(20.0, 3.0)
    g, h, noise = abs(SCALAR.to_panel.ravel()) ** 2, abs(SCALAR.from_panel.ravel()) ** 2, 10**0.3
    wanted = np.sum(10 * h * g / (noise * h + (10 * g + noise) / 100))
    best = rj.optimize_beams(blocked, SCALAR_BEAMS, 10.0, response=active, algorithm="wmmse")
    assert 2**best.value - 1 == pytest.approx(wanted, 0.01)
    assert best.history[-1] == pytest.approx(float(best.value), 1e-3)
    ours, ascent = (
        rj.optimize_beams(THREE, THREE_BEAMS, 10.0, response=active, precoder="joint", algorithm=x)
        for x in ("wmmse", "ascent")
    )
    assert ours.value > 0.97 * ascent.value
    drop = rj.rate_drop(THREE, ours.beams, 10.0, precoder=ours.precoder, response=active)
    assert 1 < drop.surface_powers[0] <= 100.01


SCENARIO = plain_rates.open_space()
SMALL = rj.Radio(subarrays=(4, 1), subarray_elements=(1, 1), panel_elements=(4, 2))


def test_a_comparison_averages_a_metric_against_several_settings():
    def leaked(drop):
        return drop.power / 10 ** (drop.snr_db / 10) + abs(drop.gains[0, 1]) / abs(drop.gains[0, 0])

    def halved(point):
        return {"scheme": "no-ris", "precoder": "zf", "snr_db": point[0] - 3}

    schemes = {"zf": {"scheme": "no-ris", "precoder": "zf"}, "halved": halved}
    points = {1: (100, 0.0), 2: (110, 45.0)}
    found = rj.compare_schemes(
        SCENARIO, schemes, ["snr_db", "azimuth_deg"], points, rooms=8, radio=SMALL, metric=leaked
    )
    assert found.ylabel == "leaked" and found.x == (1, 2)
    np.testing.assert_allclose([x.mean for x in found.curves.values()], 1, atol=1e-4)


@pytest.mark.release
def test_a_sweep_of_the_least_power_rises_with_the_sinr_and_falls_with_the_ris():
    options = {"radio": SMALL, "users": 1, "precoder": "least-power", "metric": "power", "rooms": 8}
    found = rj.compare_schemes(SCENARIO, ["no-ris", "gradient"], "sinr_db", [0, 10], **options)
    np.testing.assert_allclose([np.diff(x.mean) for x in found.curves.values()], 10, atol=0.01)
    assert (found.gains["gradient"].mean < -found.gains["gradient"].ci95).all()
    options["radio"] = SMALL.replace(sinr_db=0)
    with pytest.raises(rj.InputError, match="no power reaches"):
        rj.sweep_rate(SCENARIO.replace(direct_loss_db=None), scheme="no-ris", **options)


@pytest.mark.release
def test_alternation_keeps_up_with_ascent_where_an_amplifier_drowns_the_direct_link():
    radio = SMALL.replace(panel_elements=(8, 8), surface=rj.ActiveSurface(120.0))
    near = SCENARIO.replace(base_station=[30, -30, 0])
    found = rj.compare_schemes(
        near, ["gradient", "wmmse"], "snr_db", [90, 120], radio=radio, rooms=32
    )
    assert (found.curves["wmmse"].mean > 0.97 * found.curves["gradient"].mean).all()


@pytest.mark.release
def test_a_comparison_says_how_often_a_bound_of_ones_own_is_not_met():
    def at_least(rate):
        return {"scheme": rj.Ascent("sum", bounds=lambda drop: drop.rates - rate, steps=20)}

    options = {"snr_db": 120, "radio": SMALL, "rooms": 8}
    with pytest.warns(rj.Remark, match="a: up to 100.0% of the drops"):
        found = rj.compare_schemes(SCENARIO, {"a": at_least}, "least_rate", [0.01, 99], **options)
    assert found.unmet["a"].tolist() == [0, 1] and "0.0%, 100.0%" in str(found)
    with pytest.warns(rj.Remark, match="up to 100.0% of the drops"):
        assert rj.sweep_rate(SCENARIO, **at_least(99), **options).mean == 0
