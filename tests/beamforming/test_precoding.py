"""The precoders against dense float64 algebra, singular channels included."""

import jax
import numpy as np
import plain_rates as plain
import pytest

from risjax.beamforming.precoding import regularised, zero_forcing
from risjax.beamforming.signal_model import rates


def rates_from(w, precoder, snr_db):
    return rates(w[None, :, None], precoder[None], snr_db)


def awkward_channels(users, chains):
    w = plain.gaussian(np.random.default_rng(users + chains), 8, users, chains)
    w[1, 0] = 0  # an unserved user
    w[2] = 0
    w[3, -1] = 2j * w[3, 0]  # two users in one spot
    w[4, -1] = w[4, 0] + 2e-3 * w[4, -1]  # and nearly so
    w[5, 0] *= 1e-3
    w[6] = np.eye(users, chains)  # equal singular values
    return w


@pytest.mark.parametrize(("users", "chains"), [(1, 2), (2, 1), (2, 3), (3, 2), (3, 4), (12, 12)])
def test_zero_forcing_is_the_normalised_pseudo_inverse(users, chains):
    w = awkward_channels(users, chains)
    expected = np.array([plain.zero_forcing(x) for x in w])
    precode = jax.jit(jax.vmap(zero_forcing))
    for scale in (1, 1e-15):
        found = np.asarray(precode(scale * w))
        np.testing.assert_allclose(found, expected, atol=5e-4)
        assert not found[1, :, 0].any()


@pytest.mark.parametrize(("users", "chains"), [(2, 2), (3, 4)])
def test_the_regularised_precoder_is_right_at_any_snr_with_a_finite_gradient(users, chains):
    def rate(w, snr_db):
        return rates_from(w, regularised(w, snr_db), snr_db).sum()

    w, evaluate = (
        awkward_channels(users, chains),
        jax.jit(jax.vmap(jax.value_and_grad(rate), (0, None))),
    )
    for snr_db in (-40.0, 0.0, 60.0):
        expected = [plain.rates(x, plain.regularised(x, snr_db), snr_db).sum() for x in w]
        for scale_db in (0, 140):
            found, slope = evaluate(w * 10 ** (-scale_db / 20), snr_db + scale_db)
            np.testing.assert_allclose(found, expected, rtol=1e-3)
            assert np.isfinite(slope).all()


@pytest.mark.parametrize(("users", "chains"), [(5, 2), (3, 4)])
def test_the_regularised_precoder_keeps_to_float64_up_to_110_db(users, chains):
    def exact(w, snr_db):
        u, values, v = np.linalg.svd(w, full_matrices=False)
        values *= values > 1e-12
        inverse = (v.conj().T * values / (values**2 + users / 10 ** (snr_db / 10))) @ u.conj().T
        return plain.rates(w, plain.unit(inverse, 0), snr_db).sum()

    w = plain.gaussian(np.random.default_rng(0), 30, users, chains).astype(np.complex64)
    w[10:20, 1] = w[10:20, 0]
    w[20:, 1:] *= 1e-3
    rate = jax.jit(
        jax.vmap(lambda x, snr: rates_from(x, regularised(x, snr), snr).sum(), (0, None))
    )
    for snr_db in (20.0, 50.0, 80.0, 110.0):
        expected = [exact(x.astype(complex), snr_db) for x in w]
        np.testing.assert_allclose(rate(w, snr_db), expected, rtol=1e-3)
