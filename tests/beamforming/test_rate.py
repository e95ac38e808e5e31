"""The sum rate and its derivatives against a plain float64 version."""

import jax
import numpy as np
import plain_rates as plain
import pytest

import risjax as rj

CHANNELS, BEAMS = plain.random_problem(0)


def plain_sum_rate(channels, beams, snr_db=5.0):
    w = plain.effective(channels, beams)
    return plain.rates(w, plain.zero_forcing(w), snr_db).sum()


def differences(function, x, step=1e-5):
    nudges = step * np.eye(x.size).reshape(-1, *x.shape)
    return np.array([(function(x + d) - function(x - d)) / (2 * step) for d in nudges])


@jax.jit
def with_gradient(channels, beams):
    floats = jax.tree.map(lambda x: x * 1.0, beams)
    return jax.value_and_grad(rj.sum_rate, (1, 2))(channels, floats, 5.0)


def test_a_curve_with_an_element_response_and_each_precoder():
    def response(phases):
        return 0.2 + phases / 8

    beams = BEAMS._replace(panel_phases=BEAMS.panel_phases - 4, panels_on=np.array([True, False]))
    w, snrs = plain.effective(CHANNELS, beams, response), np.array([-10.0, 20.0])
    matrix = plain.gaussian(np.random.default_rng(1), 2, 2) / 1.1  # within the power limit
    for precoder, at in (("mmse", plain.regularised), (matrix, lambda *_: matrix)):
        found = rj.user_rates(CHANNELS, beams, snrs, precoder=precoder, response=response)
        np.testing.assert_allclose(found, [plain.rates(w, at(w, s), s) for s in snrs], rtol=1e-4)


@pytest.mark.usefixtures("each_branch")
def test_gradients_agree_with_finite_differences():
    value, (slope, by_snr) = with_gradient(CHANNELS, BEAMS)
    assert value == pytest.approx(plain_sum_rate(CHANNELS, BEAMS), rel=1e-5)
    for name in ("panel_phases", "analog_phases", "panels_on", "subarrays_on"):
        expected = differences(
            lambda x, name=name: plain_sum_rate(CHANNELS, BEAMS._replace(**{name: x})),
            getattr(BEAMS, name) * 1.0,
        )
        np.testing.assert_allclose(getattr(slope, name).ravel(), expected, atol=1e-4)
    expected = differences(lambda snr: plain_sum_rate(CHANNELS, BEAMS, snr), np.array(5.0))
    assert by_snr == pytest.approx(expected[0], rel=1e-4)


def test_the_hessian_agrees_with_finite_differences():
    def rate(rate_of):
        return lambda x: rate_of(CHANNELS, BEAMS._replace(panel_phases=x), 5.0)

    found = jax.jit(jax.hessian(rate(rj.sum_rate)))(BEAMS.panel_phases)
    expected = differences(
        lambda x: differences(rate(plain_sum_rate), x, 1e-4), BEAMS.panel_phases, 1e-4
    )
    np.testing.assert_allclose(found.reshape(8, 8), expected, atol=2e-4)


FIRST_GONE = np.array([[0], [1]])
DEGENERATE = {
    "blocked": (CHANNELS._replace(direct=0 * CHANNELS.direct), BEAMS),
    "unreachable": (
        rj.Channels(FIRST_GONE * CHANNELS[0], CHANNELS[1], FIRST_GONE * CHANNELS[2]),
        BEAMS,
    ),
    "unserved": (CHANNELS, BEAMS._replace(routes=np.array([0, -1]))),
    "panels off": (CHANNELS, BEAMS._replace(panels_on=np.zeros(2, bool))),
    "sub-array off": (CHANNELS, BEAMS._replace(subarrays_on=np.array([True, False]))),
    "one spot": (rj.Channels(CHANNELS[0][[0, 0]], CHANNELS[1], CHANNELS[2][:, [0, 0]]), BEAMS),
    "silence": (rj.Channels(*(0 * x for x in CHANNELS)), BEAMS),
}


@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_drops_have_the_right_rate_and_a_finite_gradient(case):
    value, slopes = with_gradient(*DEGENERATE[case])
    assert value == pytest.approx(plain_sum_rate(*DEGENERATE[case]), abs=1e-4)
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(slopes))


def test_rounding_and_noise_cost_what_theory_says():
    phases = np.linspace(0, 2 * np.pi, 4096, endpoint=False)[None] + 1e-3
    channels = rj.Channels(
        np.zeros((1, 1), complex), np.exp(-1j * phases)[..., None], np.ones((1, 1, 4096), complex)
    )
    on = np.ones(1, bool)
    ideal = rj.Beams(phases.astype(np.float32), np.zeros((1, 1)), on, on, np.zeros(1, int))

    def loss_db(beams):
        return -10 * np.log10((2 ** float(rj.sum_rate(channels, beams, 0.0)) - 1) / 4096**2)

    losses = [loss_db(rj.with_phase_bits(ideal, bits)) for bits in (1, 2, 3)]
    assert losses == pytest.approx([3.92, 0.91, 0.22], abs=0.01)
    noisy = rj.with_phase_noise(jax.random.key(0), ideal, 30.0)
    assert loss_db(noisy) == pytest.approx(10 * np.log10(np.e) * np.deg2rad(30) ** 2, abs=0.1)


def test_wrong_shapes_and_names_say_what_was_expected():
    with pytest.raises(rj.InputError, match=r"panel_phases has shape \[4\].*\[J, N\] = \[2, 4\]"):
        rj.sum_rate(CHANNELS, BEAMS._replace(panel_phases=np.zeros(4)), 0.0)
    with pytest.raises(rj.InputError, match="vmap"):
        rj.sum_rate(rj.Channels(*(x[None] for x in CHANNELS)), BEAMS, 0.0)
    with pytest.raises(rj.InputError, match="zf, mmse"):
        rj.sum_rate(CHANNELS, BEAMS, 0.0, precoder="best")


def test_an_amplitude_over_one_gets_a_remark():
    def rate(beams=BEAMS, **options):
        return rj.sum_rate(CHANNELS, beams, 5.0, **options)

    rate(response=lambda phases: jax.numpy.cos(phases))
    with pytest.warns(rj.Remark, match="response gives an amplitude of 30,"):
        jax.eval_shape(lambda beams: rate(beams, response=lambda phases: 30 + 0 * phases), BEAMS)
    with pytest.warns(rj.Remark, match="response gives an amplitude of 1.2,"):
        jax.eval_shape(
            lambda: rj.optimize_beams(CHANNELS, BEAMS, 5.0, response=lambda x: 1.2 * (x > 6))
        )
    with pytest.warns(rj.Remark, match="panels_on gives an amplitude of 2,"):
        rate(BEAMS._replace(panels_on=np.float32([1, 2])))


def test_more_than_the_power_is_refused_or_under_jit_scaled_down():
    precoder = rj.digital_precoder(rj.effective_channel(CHANNELS, BEAMS), 10.0)

    def rate(scale):
        return rj.sum_rate(CHANNELS, BEAMS, 10.0, precoder=scale * precoder)

    with pytest.raises(rj.InputError, match="100 times the power"):
        rate(10.0)
    with pytest.raises(rj.InputError, match="more than the power"):
        rj.sum_rate(CHANNELS, BEAMS._replace(subarrays_on=np.full(2, 10.0)), 10.0)
    hidden = jax.vmap(rate)(np.float32([10, 0.5]))
    np.testing.assert_allclose(hidden, [rate(1.0), rate(0.5)], 1e-5)
