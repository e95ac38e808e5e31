"""A batch of drops is never taken for a user's antennas, nor the reverse."""

import jax
import numpy as np
import plain_rates
import pytest
from plain_rates import gaussian

import risjax as rj

KEY, RNG = jax.random.key(0), np.random.default_rng(0)


@pytest.mark.parametrize("users", [(2,), (2, 3)])
def test_the_cascade_of_a_batch_is_that_of_each_drop(users):
    shapes = (5, *users, 4), (5, 1, 8, 4), (5, 1, *users, 8)
    batch = rj.Channels(*(gaussian(RNG, *shape) for shape in shapes))
    each = np.einsum("bj...n,bjna->bj...na", batch.from_panel, batch.to_panel)
    np.testing.assert_allclose(batch.cascaded, each, rtol=1e-5)


@pytest.mark.parametrize("users", [1, 2])
def test_an_estimate_for_several_antennas_is_saved_as_one_drop(users, tmp_path):
    shapes = (users, 2, 4), (1, 8, 4), (1, users, 2, 8)
    truth = rj.Channels(*(gaussian(RNG, *shape) for shape in shapes))
    estimate = rj.estimate_cascade(KEY, truth, rj.Radio(estimator="ls"), 80.0)
    rj.save_channels(estimate, tmp_path / "estimate.npz")
    read = rj.load_channels(
        tmp_path / "estimate.npz", direct="direct:BKRA", cascaded="cascaded:BJKRNA"
    )
    assert read.channels.mimo
    np.testing.assert_allclose(read.channels.cascaded, truth.cascaded[None], atol=1e-3)


@pytest.mark.parametrize("drops", [2, 5])
def test_drops_that_share_one_feed_are_refused(drops, tmp_path):
    shapes = (drops, 3, 4), (2, 8, 4), (drops, 2, 3, 8)
    channels = rj.Channels(*(gaussian(RNG, *shape) for shape in shapes))
    with pytest.raises(rj.InputError, match=r"leading axis|from_panel has shape"):
        rj.optimize_channels(KEY, channels, 10.0)
    with pytest.raises(rj.InputError, match=r"leading axis|from_panel has shape"):
        rj.save_channels(channels, tmp_path / "drops.npz")


def test_a_batch_of_effective_channels_gets_a_remark():
    with pytest.warns(rj.Remark, match="100 users with 2 antennas"):
        jax.eval_shape(lambda w: rj.digital_precoder(w, 10.0), gaussian(RNG, 100, 2, 4))


def test_a_cascade_in_the_place_of_a_feed_is_refused():
    channels, beams = plain_rates.random_problem(0)
    mixed = rj.Channels(channels.direct, channels.cascaded, np.ones_like(channels.from_panel))
    with pytest.raises(rj.InputError, match=r"as Cascade\(direct, cascaded\)"):
        rj.sum_rate(mixed, beams, 10.0)


def test_a_joint_precoder_cannot_be_built_from_the_phases():
    channels, beams = plain_rates.random_problem(0)
    with pytest.raises(rj.InputError, match="give the `precoder` of the optimiser's result"):
        rj.user_rates(channels, beams, 10.0, precoder="joint")


def test_the_advice_for_a_star_surface_works_and_its_settings_take_no_phase_noise():
    scenario = plain_rates.open_space(facing=[[1, 0]])
    radio = rj.Radio(subarray_elements=(1, 1), panel_elements=(2, 1), surface=rj.StarSurface())
    with pytest.warns(rj.Remark, match=r"response=StarSurface\(sides=link.feeds.behind\)"):
        link = scenario.draw_link(KEY, [[5, 5, 0], [-5, 5, 0]], radio)
    assert link.feeds.behind.tolist() == [[False, True]]
    beams = rj.random_beams(KEY, link.channels)
    star = rj.StarSurface(sides=link.feeds.behind)
    assert rj.user_rates(link.channels, beams, 120.0, response=star).min() > 0
    with pytest.raises(rj.InputError, match="STAR"):
        rj.with_phase_noise(KEY, beams._replace(panel_phases=np.zeros((1, 2, 3))), 10.0)
