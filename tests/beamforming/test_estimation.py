"""Cascaded estimates against theory, and schedulers against the drops of their slots."""

import itertools

import jax
import numpy as np
import plain_rates as plain
import pytest
from plain_geometry import SQUARE
from plain_rates import gaussian

import risjax as rj
from risjax.beamforming.estimation import _patterns, large_scale_powers
from risjax.channels.drops import Drop
from risjax.channels.link import Feeds
from risjax.channels.rician import Open
from risjax.channels.statistical import panels_of, scenario_system
from risjax.channels.system import resolve
from risjax.compute.draws import complex_normal

KEY, RNG = jax.random.key(0), np.random.default_rng(0)
ROOM = rj.make_room(SQUARE, [[5, 5, 3]])
PANELS = rj.make_panels(ROOM, [[0, 4]])


def stacked(channels):
    """[1 + N, A] of the one user."""
    return np.concatenate([channels.direct, channels.cascaded[0, 0]])


@pytest.mark.parametrize(
    "settings", [{}, {"pilot_design": "random", "pilot_patterns": 20, "phase_bits": 1}], ids=str
)
def test_least_squares_has_its_mean_squared_error(settings):
    """Each of many antennas is a trial."""
    truth = rj.Channels(gaussian(RNG, 1, 4096), gaussian(RNG, 1, 8, 4096), gaussian(RNG, 1, 1, 8))
    found = rj.estimate_cascade(KEY, truth, rj.Radio(estimator="ls", **settings), 10.0)
    expected = 1 / (10 * 9)
    if settings:
        signs = np.where(abs(np.random.default_rng(0).uniform(size=(20, 8)) - 0.5) < 0.25, -1, 1)
        patterns = np.c_[np.ones(20), signs]
        expected = np.trace(np.linalg.inv(patterns.T @ patterns)) / (10 * 9)
    assert np.mean(abs(stacked(found) - stacked(truth)) ** 2) == pytest.approx(expected, 0.02)


@pytest.mark.parametrize("count", [5, 12])
def test_lmmse_has_the_error_of_theory_with_too_few_patterns_or_enough(count):
    truth = rj.Channels(3 * gaussian(RNG, 1, 4096), gaussian(RNG, 1, 8, 4096), np.ones((1, 1, 8)))
    radio = rj.Radio(estimator="lmmse", pilot_patterns=count, pilots=2.0, pilot_power_db=-12.0)
    errors = abs(stacked(rj.estimate_cascade(KEY, truth, radio, 0.0)) - stacked(truth)) ** 2
    patterns = np.exp(2j * np.pi * np.outer(range(count), range(9)) / max(count, 9))
    precision = np.diag([1 / 9] + [1] * 8) + 2 * 10**-1.2 * patterns.conj().T @ patterns
    np.testing.assert_allclose(errors.mean(axis=1), np.diag(np.linalg.inv(precision)).real, 0.06)


@pytest.mark.parametrize(
    "settings", [{"pilot_design": "random", "pilot_patterns": 5}, {"phase_bits": 2}], ids=str
)
def test_lmmse_is_the_textbooks_for_given_mean_powers(settings):
    radio = rj.Radio(estimator="lmmse", **settings)
    truth = rj.Channels(30 * gaussian(RNG, 1, 3), gaussian(RNG, 1, 8, 3), np.ones((1, 1, 8)))
    found = rj.estimate_cascade(KEY, truth, radio, 3.0, mean_powers=([900.0], [[1.0]]))
    made = _patterns(resolve(radio).ris, resolve(radio).csi, 1, 8, behind=False)
    patterns, prior = 10 ** (3 / 20) * np.c_[np.ones(len(made)), made], np.diag([900.0] + [1] * 8)
    heard = patterns @ stacked(truth) + complex_normal(KEY, (1, len(patterns), 3))[0]
    covariance = patterns @ prior @ patterns.conj().T + np.eye(len(patterns))
    expected = prior @ patterns.conj().T @ np.linalg.solve(covariance, np.asarray(heard))
    np.testing.assert_allclose(stacked(found), expected, atol=1e-3)


@pytest.mark.parametrize("antennas", [1, 4])
def test_lmmse_meets_the_bayes_bound_with_the_mean_powers_and_never_beats_it(antennas):
    shapes = (8000, 1, antennas), (8000, 2, 3, antennas)
    direct, feeds = (gaussian(RNG, *shape) for shape in shapes)
    truth = rj.Channels(direct, feeds * [[[1]], [[0.5]]], np.ones((8000, 2, 1, 3)))
    keys, radio, noise_of_one = jax.random.split(KEY, 8000), rj.Radio(estimator="lmmse"), -8.451

    def errors(**prior):
        found = jax.vmap(lambda *x: rj.estimate_cascade(*x, radio, noise_of_one, **prior))(
            keys, truth
        )
        through = np.mean(abs(found.cascaded - truth.to_panel[:, :, None]) ** 2, (0, 2, 3, 4))
        return np.append(np.mean(abs(found.direct - direct) ** 2), through)

    bound = np.array([0.5, 0.5, 0.2])  # p s / (p + s)
    np.testing.assert_allclose(errors(mean_powers=([1.0], [[1.0], [0.25]])), bound, 0.03)
    assert (bound < errors()).all() and errors().max() < 0.8  # least squares has 1


@pytest.mark.parametrize("settings", [{"phase_bits": 1}, {"pilot_design": "random"}], ids=str)
def test_lmmse_is_never_worse_than_least_squares(settings):
    shapes = (2, 64), (2, 16, 64), (2, 2, 16)
    sizes = 10**-4.5, 10**-3.4, np.array([10**-2.6, 1e-3])[:, None, None]
    truth = rj.Channels(*(size * gaussian(RNG, *x) for size, x in zip(sizes, shapes, strict=True)))

    def errors(name):
        radio = rj.Radio(estimator=name, **settings)
        found = jax.vmap(lambda snr: rj.estimate_cascade(KEY, truth, radio, snr).cascaded)(snrs)
        return np.sum(abs(found - truth.cascaded[None]) ** 2, axis=(1, 2, 3, 4))

    snrs = np.arange(80.0, 221, 20)
    ours = errors("lmmse")
    assert (ours < 1.02 * errors("ls")).all()
    np.testing.assert_allclose(ours[5:7] / ours[4:6], 0.01, 0.1)


@pytest.mark.slow
def test_in_a_drop_lmmse_knows_the_large_scale_powers_and_not_the_fading():
    scenario = plain.open_space(
        user_box=None, user_positions=[[20, 0, 0]], rician_factors=(0, 0, 0)
    )
    radio = rj.Radio(subarrays=(1, 1), subarray_elements=(1, 1), panel_elements=(2, 1))

    def both(key):
        place, users = scenario._checked(""), np.float32([[20, 0, 0]])
        drop = Drop(key, Open.of(place), panels_of(place), users, scenario_system(place, radio))
        legs = drop.links()[0]
        return large_scale_powers(drop, legs), abs(legs.direct[0, 0, 0, 0]) ** 2

    (direct, through), own = jax.vmap(both)(jax.random.split(KEY, 2000))
    losses = 32.6 + 36.7 * np.log10(np.hypot(80, 100)), 60 + 22 * np.log10(20 * np.hypot(100, 100))
    np.testing.assert_allclose([direct.mean(), through.mean()], 0.1 ** np.divide(losses, 10), 0.03)
    assert abs(np.corrcoef(direct[:, 0], own)[0, 1]) < 0.07


@pytest.mark.parametrize("elements", [16, 100])
def test_two_phases_still_show_the_whole_channel(elements):
    truth = rj.Channels(
        gaussian(RNG, 1, 1), gaussian(RNG, 1, elements, 1), np.ones((1, 1, elements))
    )
    found = rj.estimate_cascade(KEY, truth, rj.Radio(estimator="ls", phase_bits=1), 80.0)
    np.testing.assert_allclose(stacked(found), stacked(truth), atol=0.01)


def given(channels):
    """A channel model that gives these, whatever the room."""
    size, elements = channels.direct.shape[1] // 2, channels.to_panel.shape[1]
    feeds = Feeds(np.zeros((1, size)), np.zeros((1, elements)), np.zeros(1, bool), np.ones(1, bool))
    radio = rj.Radio(subarray_elements=(size, 1), panel_elements=(elements, 1))
    return radio.replace(channel=lambda *_: rj.Link(channels, feeds))


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["scan", "coherent"])
def test_a_scheme_runs_on_the_estimate_and_pays_for_it(scheme):
    radio, users = given(plain.random_problem(1, panels=1)[0]), np.ones((2, 3))
    drop = jax.jit(
        lambda radio: rj.drop_rates(KEY, ROOM, PANELS, users, radio, scheme=scheme, snr_db=30)
    )
    exact, paying = drop(radio), radio.replace(estimator="ls", coherence=300.0)
    loud, quiet = (drop(paying.replace(pilot_power_db=db)) for db in (90.0, -60.0))
    assert loud.beams_tried == 5 * 2 * 3  # patterns, users, and the antennas of a sub-array
    np.testing.assert_allclose(loud.rates, 0.9 * exact.rates, 1e-3)
    assert quiet.rates.sum() < 0.7 * loud.rates.sum()


@pytest.mark.slow
def test_without_a_ris_only_the_direct_channel_is_estimated_and_paid_for():
    channels = plain.random_problem(2, size=1, panels=1)[0]
    radio = given(channels).replace(estimator="ls", coherence=20.0, pilot_power_db=90.0)
    drop = rj.drop_rates(KEY, ROOM, PANELS, np.ones((2, 3)), radio, scheme="no-ris", snr_db=10)
    expected = plain.rates(channels.direct, plain.zero_forcing(channels.direct), 10)
    np.testing.assert_allclose(drop.rates[0], 0.9 * expected, 1e-3)


@pytest.mark.slow
def test_schedulers_give_the_rates_of_their_slots():
    channels = plain.random_problem(2, users=3, size=1, panels=1)[0]

    def slot(*users):
        rates, w = np.zeros(3), channels.direct[[*users]]
        rates[[*users]] = plain.rates(w, plain.zero_forcing(w), snr_db)
        return rates

    def scheduled(name):
        radio = given(channels).replace(scheduler=name)
        return rj.drop_rates(
            KEY, ROOM, PANELS, np.ones((3, 3)), radio, scheme="no-ris", snr_db=[-10, 30]
        )

    in_turn, greedy = scheduled("round-robin"), scheduled("greedy")
    first = int(np.linalg.norm(channels.direct, axis=1).argmax())
    for point, snr_db in enumerate((-10, 30)):  # noqa: B007
        pairs = [slot(*pair) for pair in itertools.combinations(range(3), 2)]
        np.testing.assert_allclose(in_turn.rates[point], np.mean(pairs, axis=0), 1e-4)
        best = max([slot(first), *(x for x in pairs if x[first])], key=sum)
        np.testing.assert_allclose(greedy.rates[point], best, 1e-4)
    assert [np.count_nonzero(x) for x in greedy.rates] == [1, 2]
    assert greedy.routes.tolist() == [0 if k == first else -1 for k in range(3)]
