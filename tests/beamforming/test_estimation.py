"""Cascaded estimates against theory, and schedulers against the drops of their slots."""

import itertools

import jax
import numpy as np
import plain_rates as plain
import pytest
from plain_geometry import SQUARE
from plain_rates import gaussian

import risjax as rj
from risjax.channels.link import Feeds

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
