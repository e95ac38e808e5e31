"""The precoders of least power, of max-min fairness and of cooperation, against float64."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from plain_rates import gaussian, least_powers, max_min_sinr, rates
from scipy.optimize import minimize

import risjax as rj
from risjax.beamforming.duality import least_power, max_min


def drops(users, chains, count=24):
    """With users up to 40 dB apart."""
    rng = np.random.default_rng(users + chains)
    return gaussian(rng, count, users, chains) * 10 ** rng.uniform(-1, 1, (count, users, 1))


def sinrs(h, precoder):
    return np.expm1(np.log(2) * rates(h, precoder, 10 * np.log10(len(h))))


@pytest.mark.parametrize(("users", "chains", "targets"), [(3, 4, [0.01, 3, 300]), (4, 2, [0.8])])
def test_least_power_is_the_fixed_point_of_duality(users, chains, targets, each_branch):
    h, solve = drops(users, chains), jax.jit(jax.vmap(least_power, (0, None)))
    for target in targets:
        wanted = target * np.linspace(0.7, 1.1, users)
        for one, found in zip(h, np.asarray(solve(h, wanted)), strict=True):
            np.testing.assert_allclose(sinrs(one, found), wanted, rtol=2e-3)
            assert (abs(found) ** 2).sum() == pytest.approx(least_powers(one, wanted).sum(), 2e-3)


def test_sinrs_that_no_power_reaches_are_refused_or_masked():
    h = drops(3, 4)[:4]
    h[1, 0], h[2, 1] = 0, 2j * h[2, 0]  # one user is cut off; two are alike
    build = jax.vmap(lambda x: rj.digital_precoder(x, 0.0, precoder="least-power", sinr_db=3))
    assert jax.jit(build)(h).any(axis=(1, 2)).tolist() == [True, False, False, True]
    with pytest.raises(rj.InputError, match="no power reaches sinr_db"):
        rj.digital_precoder(h[2], 0.0, precoder="least-power", sinr_db=3)
    assert rj.digital_precoder(h[2], 0.0, precoder="least-power", sinr_db=-1).any()
    with pytest.raises(rj.InputError, match="sinr_db: the least power"):
        rj.digital_precoder(h[0], 0.0, precoder="least-power")


@pytest.mark.parametrize(("users", "chains"), [(3, 4), (4, 2)])
def test_max_min_is_the_bisection_on_that_power(users, chains):
    solve, weights = jax.jit(jax.vmap(max_min, (0, None))), np.linspace(1, 2, users)
    for gain in (1e-3, 1, 100):
        h = gain * drops(users, chains, 6)
        for one, found in zip(h, np.asarray(solve(h, np.ones(users))), strict=True):
            np.testing.assert_allclose(sinrs(one, found), max_min_sinr(one, users), rtol=5e-3)
            assert (abs(found) ** 2).sum() == pytest.approx(users, 1e-4)
        for one, found in zip(h, np.asarray(solve(h, weights)), strict=True):
            fair = weights * np.log1p(sinrs(one, found))
            np.testing.assert_allclose(fair, fair.mean(), rtol=5e-3)


def test_max_min_leaves_out_whom_it_cannot_reach_and_shares_among_the_alike():
    h = 1e4 * drops(3, 4, 6)
    h[:, 0], h[:, 2] = 0, h[:, 1] / 3
    for one, found in zip(h, jax.jit(jax.vmap(max_min, (0, None)))(h, np.ones(3)), strict=True):
        np.testing.assert_allclose(sinrs(one, found), [0, 1, 1], atol=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["least-power", "max-min"])
def test_the_gradients_are_those_of_the_optimum(name):
    h, change = drops(3, 4, 2), drops(3, 4, 4)[2:] / 30

    def ours(t, h, change):
        if name == "least-power":
            return jnp.sum(abs(least_power(h + t * change, jnp.full(3, 2.0))) ** 2)
        gains = abs((h + t * change) @ max_min(h + t * change, jnp.ones(3))) ** 2
        return gains[0, 0] / (1 + gains[0, 1:].sum())

    def plain(h):
        return (
            least_powers(h, np.full(3, 2.0)).sum() if name == "least-power" else max_min_sinr(h, 3)
        )

    found = jax.jit(jax.vmap(jax.grad(ours), (None, 0, 0)))(0.0, h, change)
    wanted = [
        (plain(a + b / 100) - plain(a - b / 100)) * 50 for a, b in zip(h, change, strict=True)
    ]
    np.testing.assert_allclose(found, wanted, rtol=0.01)


@pytest.mark.parametrize("name", ["zf", "mmse", "mrt", "wmmse", "max-min"])
def test_cooperating_base_stations_add_their_amplitudes(name):
    h = gaussian(np.random.default_rng(0), 1, 6) * np.repeat([1, 0.05, 0], 2)
    found = np.asarray(rj.digital_precoder(h, 10.0, precoder=name, stations=3))
    wanted = (np.sqrt(10 / 3) * np.linalg.norm(h.reshape(3, 2), axis=1).sum()) ** 2
    assert 10 * abs(h @ found).item() ** 2 == pytest.approx(wanted, 2e-3)
    assert (abs(found.reshape(3, 2)) ** 2).sum(axis=1).max() <= 1.001 / 3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wmmse", "max-min"])
def test_no_precoder_near_that_of_cooperation_is_better(name):
    rng, goal = np.random.default_rng(1), {"wmmse": np.sum, "max-min": np.min}[name]
    h = gaussian(rng, 6, 3, 4) * np.repeat(10 ** rng.uniform(-0.5, 0.5, (6, 3, 2)), 2, axis=2)
    build = jax.vmap(lambda x: rj.digital_precoder(x, 12.0, precoder=name, stations=2))
    for one, found in zip(h, np.asarray(build(h), complex), strict=True):

        def slack(x, one=one):
            precoder = x[1:].view(complex).reshape(4, 3)
            each = rates(one, precoder, 12.0)
            spare = 1.5 - (abs(precoder.reshape(2, -1)) ** 2).sum(axis=1)
            return np.append(spare, (each.sum() if name == "wmmse" else each) - x[0])

        start = np.append(ours := goal(rates(one, found, 12.0)), found.ravel().view(float))
        best = minimize(lambda x: -x[0], start, constraints={"type": "ineq", "fun": slack})
        assert slack(start).min() > -1e-3
        assert ours > 0.99 * best.x[0]
