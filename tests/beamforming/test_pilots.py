"""Noisy measurements, their cost, and the hierarchical scan."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import plain_rates
import pytest
from plain_geometry import SQUARE
from scipy import stats

import risjax as rj
from risjax.beamforming import hierarchy, pilots
from risjax.beamforming.drop_checks import most_beams
from risjax.channels.system import resolve

KEY, FAMILY = jax.random.key(0), rj.RoomFamily("walls", 3)
ROOM = rj.make_room(SQUARE, [[5, 5]], walls=[[[7, 3], [7, 7]]])
DROP = KEY, ROOM, rj.make_panels(ROOM, [[8.7, 10]]), np.array([[8.9, 5.7, 1], [2.3, 4.4, 1]])
SMALL = rj.Radio(subarray_elements=(2, 2), panel_elements=(4, 4))


@pytest.mark.parametrize(
    ("scheme", "beams"),
    [
        ("scan", 8448),
        ("hierarchical", 240),
        ("no-ris", 256),
        ("random-phases", 256),
        ("coherent", 0),
    ],
)
def test_the_beams_that_each_scheme_tries(scheme, beams):
    assert most_beams(scheme, rj.Radio(), 1, 2, 2) == beams


def test_a_reading_is_rician():
    meter = pilots.PilotNoise(KEY, jnp.float32(3), jnp.float32(1))
    readings = jax.jit(pilots.read)(meter, np.full(200_000, 0.25, np.float32))
    assert stats.kstest(2 * readings, stats.ncx2(2, 2 * 0.25 * 9).cdf).statistic < 0.004


@pytest.mark.slow
def test_beams_from_an_estimate_are_scored_on_the_truth():
    channels, beams = plain_rates.random_problem(0, users=3, chains=3)
    beams = beams._replace(routes=np.array([0, -1, 0]))
    truth = plain_rates.effective(channels, beams)
    np.testing.assert_allclose(rj.effective_channel(channels, beams), truth, atol=1e-5)
    estimate = partial(rj.estimate_channel, channels=channels, beams=beams, snr_db=10, pilots=4)
    estimates = np.asarray(jax.jit(jax.vmap(estimate))(jax.random.split(KEY, 4000)))
    errors = (np.abs(estimates - truth) ** 2).mean(axis=0)
    np.testing.assert_allclose(errors, np.outer([1, 0, 1], [1, 1, 1]) / 40, rtol=0.06)
    rate = rj.sum_rate(channels, beams, 10, precoder=rj.digital_precoder(estimates[0], 10))
    wanted = plain_rates.rates(truth, plain_rates.zero_forcing(estimates[0]), 10).sum()
    assert rate == pytest.approx(wanted, rel=1e-4) and rate != rj.sum_rate(channels, beams, 10)


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(8, 4), (1, 5), (520, 2)])
def test_the_hierarchy_finds_a_plane_wave_to_a_ninth_of_a_beam(shape, each_branch):
    steps = np.random.default_rng(0).uniform(-np.pi, np.pi, (20, 2))
    waves = np.exp(1j * steps @ np.indices(shape).reshape(2, -1)).astype(np.complex64)
    find = partial(hierarchy.refine_panel, resolve(rj.Radio(panel_elements=shape)).panels.usual)
    gain, phases = jax.jit(lambda waves: find(0 * waves[:, 0], waves, False, None))(waves)
    np.testing.assert_allclose(gain, abs((waves * np.exp(1j * phases)).sum(1)) ** 2, rtol=1e-3)
    assert gain.min() >= np.sinc(1 / 18) ** 4 * np.prod(shape) ** 2 * (1 - 1e-4)


@pytest.mark.slow
def test_the_hierarchy_reads_as_many_beams_as_it_says(monkeypatch):
    sizes = []
    monkeypatch.setattr(
        hierarchy, "read", lambda _, gains, turn=0: sizes.append(gains.size) or gains
    )
    jax.eval_shape(lambda x: hierarchy._best_beam(x, None), np.ones((8, 8), np.complex64))
    assert sizes == [64] + [pilots.NEIGHBOURS + 1] * pilots.ROUNDS  # the middle keeps its old one


@pytest.mark.release
def test_the_hierarchy_keeps_the_scans_rate():
    sweep = partial(rj.sweep_rate, FAMILY, 2, method="greedy", snr_db=[0, 20], rooms=300, grid=32)
    assert (sweep(scheme="hierarchical").mean >= 0.995 * sweep(scheme="scan").mean).all()


@pytest.mark.release
@pytest.mark.parametrize("scheme", ["scan", "hierarchical", "no-ris", "random-phases"])
def test_long_pilots_give_the_noiseless_beams_and_short_ones_cost(scheme):
    def drop(radio, key):
        return rj.drop_rates(key, *DROP[1:], radio, scheme=scheme, snr_db=0)

    keys, many = jax.random.split(KEY, 64), jax.jit(jax.vmap(drop, (None, 0)))
    exact, long, short = (many(SMALL.replace(pilots=p), keys) for p in (None, 1e15, 1.0))
    np.testing.assert_allclose(long.rates, exact.rates, atol=1e-3)
    assert short.rates.mean() < 0.9 * exact.rates.mean()


@pytest.mark.slow
def test_the_pilots_time_comes_off_the_rate():
    def rates(coherence):
        radio = SMALL.replace(pilots=4.0, coherence=coherence)
        return rj.drop_rates(*DROP, radio, scheme="hierarchical", snr_db=[10, 20])

    whole, part = rates(1e15), rates(1000.0)
    assert part.beams_tried == 4 + 16 + 2 * 2 * 16
    np.testing.assert_allclose(part.rates, whole.rates * (1 - 4 * 84 / 1000), rtol=1e-5)
    with pytest.warns(rj.Remark, match="84 beams fill all 300 symbols"):
        assert not rates(300.0).rates.any()


def test_what_pilots_and_coherence_need_is_asked_for():
    link = jax.eval_shape(partial(rj.draw_link, *DROP, SMALL))
    with pytest.raises(rj.InputError, match="give key and snr_db"):
        jax.eval_shape(lambda link: rj.scan_beams(link, SMALL.replace(pilots=2)), link)
    with pytest.raises(rj.InputError, match="beams_tried"):
        rj.drop_rates(*DROP, SMALL.replace(coherence=9), scheme=lambda a, b, c, d: 0, snr_db=0)


@pytest.mark.release
def test_an_own_scheme_pays_for_the_beams_that_it_says():
    def scheme(key, link, radio, snr_db):
        return rj.no_ris_beams(link, radio)

    def mean(tried):
        scheme.beams_tried, radio = tried, SMALL.replace(coherence=100)
        options = {"method": "random", "snr_db": 10, "rooms": 4, "grid": 8}
        return rj.sweep_rate(ROOM, 0, scheme=scheme, radio=radio, **options).mean

    np.testing.assert_allclose(mean(25), 0.75 * mean(0), rtol=1e-5)
