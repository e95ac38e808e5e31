"""WMMSE, alternation and users with several antennas, against closed forms and float64."""

import jax
import numpy as np
import plain_rates as plain
import pytest
from plain_rates import gaussian, random_problem

import risjax as rj

KEY = jax.random.key(0)


def with_antennas(seed, users, antennas=2):
    rng = np.random.default_rng(seed)
    shapes = (users, antennas, 4), (1, 8, 4), (1, users, antennas, 8)
    channels = rj.Channels(*(gaussian(rng, *shape) for shape in shapes))
    return channels, rj.Beams(np.zeros((1, 8)), np.zeros((4, 1)), [True], [True] * 4, [0] * users)


def seen(channels, beams):
    reflection = np.exp(1j * np.asarray(beams.panel_phases, float))
    return channels.direct + np.einsum("jkrn,jn,jna->kra", channels[2], reflection, channels[1])


def test_wmmse_and_mrt_are_the_plain_ones():
    channels, beams = random_problem(0)
    w, snrs = plain.effective(channels, beams), np.array([-20.0, 0, 20, 50])
    expected = [plain.wmmse(w, snr, np.ones(2), 100) for snr in snrs]
    np.testing.assert_allclose(rj.sum_rate(channels, beams, snrs, precoder="wmmse"), expected, 1e-3)
    found = rj.digital_precoder(w, 0.0, precoder="mrt")
    np.testing.assert_allclose(found, plain.unit(w, 1).conj().T, atol=1e-6)


def test_one_user_gets_water_filling_or_its_strongest_mode():
    (channels, beams), snrs = with_antennas(1, users=1), np.array([-60.0, -15, 0, 30, 70])
    (h,), powers = seen(channels, beams), 10 ** (snrs / 10)
    expected = [plain.water_filling(h, power) for power in powers]
    np.testing.assert_allclose(rj.sum_rate(channels, beams, snrs, precoder="wmmse"), expected, 1e-3)
    strongest = np.log2(1 + powers * np.linalg.norm(h, 2) ** 2)
    np.testing.assert_allclose(rj.sum_rate(channels, beams, snrs), strongest, 1e-4)


@pytest.mark.release
@pytest.mark.parametrize("options", [{"precoder": "joint"}, {"algorithm": "wmmse"}], ids=str)
def test_several_users_reach_a_plain_wmmse_and_the_rates_are_their_precoders(options):
    channels, beams = with_antennas(2, users=3)
    best = rj.optimize_beams(channels, beams, -5.0, steps=400, vary="panels", **options)
    h, power = seen(channels, best.beams), 10**-0.5
    precoders = np.asarray(best.precoder).reshape(4, 3, 2).swapaxes(0, 1) * np.sqrt(power / 3)
    assert np.linalg.norm(precoders) ** 2 <= power * 1.0001
    np.testing.assert_allclose(best.rates, plain.mimo_rates(h, precoders), 1e-4, 1e-5)
    assert best.value >= 0.99 * plain.mimo_wmmse(h, power, 300) > 1.05 * best.start_value


def test_alternation_co_phases_one_user_at_any_snr():
    """This start is opposite to the direct link, which is a saddle."""
    rng = np.random.default_rng(3)
    d, g, h = gaussian(rng, 1, 1), gaussian(rng, 1, 64, 1), gaussian(rng, 1, 1, 64)
    channels, gain = rj.Channels(d, g, h), (abs(d).sum() + abs(g.ravel() * h.ravel()).sum()) ** 2
    for snr_db in (-80.0, 0.0, 40.0):
        best = rj.optimize_beams(
            channels, rj.random_beams(KEY, channels), snr_db, algorithm="wmmse", vary="panels"
        )
        assert np.expm1(float(best.value) * np.log(2)) == pytest.approx(
            10 ** (snr_db / 10) * gain, 1e-3
        )


@pytest.mark.release
def test_alternation_with_sub_arrays_never_falls_and_ends_where_ascent_gains_little():
    channels, beams = random_problem(4)
    options = {"weights": np.array([1.0, 2.0]), "steps": 200}
    best = rj.optimize_beams(channels, beams, 0.0, algorithm="wmmse", **options)
    w = plain.effective(channels, best.beams)
    np.testing.assert_allclose(best.rates, plain.rates(w, best.precoder, 0), 1e-4, 1e-5)
    further = rj.optimize_beams(channels, best.beams, 0.0, precoder="joint", **options)
    assert 1.3 * best.start_value < best.value > 0.98 * further.value


@pytest.mark.release
def test_gradients_through_wmmse_and_several_antennas_agree_with_differences():
    for channels, beams in random_problem(5), with_antennas(5, users=2):
        step = np.random.default_rng(0).normal(size=beams.panel_phases.shape)

        def rate(along, channels=channels, beams=beams, step=step):
            moved = beams._replace(panel_phases=beams.panel_phases + along * step)
            return rj.sum_rate(channels, moved, -5.0, precoder="wmmse")

        np.testing.assert_allclose(jax.grad(rate)(0.0), (rate(0.01) - rate(-0.01)) / 0.02, 0.01)


def test_a_fully_digital_baseline_uses_every_chain():
    channels = random_problem(6, users=1)[0]
    rate = rj.sum_rate(channels, rj.no_ris_beams(channels), 0.0, precoder="mrt")
    assert rate == pytest.approx(np.log2(1 + np.linalg.norm(channels.direct) ** 2), 1e-5)


def awkward_drops(*shape, count=24):
    """Independent users; two the same, or nearly; unequal ones; and all but one the same."""
    rng = np.random.default_rng(shape)
    w, spread = gaussian(rng, 5, count, *shape), (count, shape[0], *[1] * len(shape[1:]))
    w[1, :, 1] = w[1, :, 0]
    w[2, :, 1] = 1.5j * w[2, :, 0] + 10 ** rng.uniform(-6, -1, spread)[:, 0] * w[2, :, 1]
    w[3] *= 10 ** rng.uniform(-4, 0, spread)
    w[4, :, 2:] = w[4, :, :1]
    return w.reshape(-1, *shape).astype(np.complex64)


def rates_over(snrs, drops, precoder):
    def rate(w):
        channels = rj.Channels(w, np.zeros((0, 1, w.shape[-1])), np.zeros((0, *w.shape[:-1], 1)))
        return rj.sum_rate(channels, rj.random_beams(KEY, channels), snrs, precoder=precoder)

    return np.asarray(jax.jit(jax.vmap(rate))(drops))


@pytest.mark.parametrize(
    "shape",
    [(3, 4), *(pytest.param(x, marks=pytest.mark.release) for x in [(5, 2), (2, 2, 4), (3, 2, 2)])],
    ids=str,
)
def test_wmmse_never_falls_with_the_snr_and_is_never_under_zero_forcing(shape):
    drops, snrs = awkward_drops(*shape), np.arange(-10.0, 111, 5)
    ours, forced = (rates_over(snrs, drops, name) for name in ("wmmse", "zf"))
    assert np.diff(ours).min() >= 0 and (ours - forced * (1 - 1e-4)).min() > -1e-5


@pytest.mark.slow
def test_the_scheme_serves_one_of_two_users_on_one_spot_with_all_that_it_has():
    scenario = plain.open_space(
        user_box=None, user_positions=[[20, 0, -20]] * 2, rician_factors=(1e12,) * 3
    )
    radio = rj.Radio(subarrays=(4, 1), subarray_elements=(1, 1), panel_elements=(8, 4))
    link = scenario.draw_link(KEY, scenario.user_positions, radio)

    def rate(snr_db):
        beams = rj.wmmse_beams(link, radio, snr_db)
        return rj.sum_rate(link.channels, beams, snr_db, precoder="wmmse")

    # In pure line of sight, the RIS adds one vector whose phase is free.
    direct, bounced = link.channels.direct[0], link.channels.cascaded[0, 0]
    bounced = bounced[0] * len(bounced)
    gain = np.linalg.norm([direct, bounced]) ** 2 + 2 * abs(np.vdot(direct, bounced))
    snrs = np.array([150.0, 180, 210])
    np.testing.assert_allclose(jax.vmap(rate)(snrs), np.log2(1 + 10 ** (snrs / 10) * gain), 1e-3)


@pytest.mark.slow
def test_among_many_users_a_shortlist_does_as_well_as_a_plain_wmmse_on_all():
    drops, snrs = gaussian(np.random.default_rng(8), 12, 30, 2), np.array([0.0, 10, 30])
    expected = [[plain.wmmse(w, snr, np.ones(30), 100) for snr in snrs] for w in drops]
    ratios = rates_over(snrs, drops, "wmmse") / expected
    assert ratios.min() > 0.98 and ratios.mean(axis=0).min() > 0.998


def test_more_streams_than_memory_holds_are_refused_at_once():
    shapes = (256, 256, 4), (1, 8, 4), (1, 256, 256, 8)
    channels = rj.Channels(*(np.ones(shape, np.complex64) for shape in shapes))
    with pytest.raises(rj.InputError, match="number of streams"):
        rj.sum_rate(channels, rj.random_beams(KEY, channels), 10.0, precoder="wmmse")


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"precoder": "zf"}], ids=str)
def test_channels_of_users_with_several_antennas_are_optimised(options):
    best = rj.optimize_channels(KEY, with_antennas(9, users=2)[0], 10.0, steps=9, **options)
    assert best.value > best.start_value and best.precoder.shape == (4, 2 if options else 4)
