"""An amplifier, a transmitting surface and a scheme's precoder, written from outside."""

import jax
import jax.numpy as jnp
import numpy as np
import plain_rates
import pytest
from plain_geometry import SQUARE
from plain_rates import gaussian

import risjax as rj

KEY, RNG = jax.random.key(0), np.random.default_rng(0)
ONE = rj.Radio(subarrays=(1, 1), subarray_elements=(1, 1), panel_elements=(4, 1))


class Amplifier(rj.Surface):
    """Any amplitude for each element, and the power P_A for each panel."""

    power: float
    noise: float

    def settings(self, phases, streams):
        return jnp.stack([phases, jnp.zeros_like(phases)], axis=-1)

    def coefficients(self, settings, incoming):
        shape = jnp.exp(settings[..., 1])
        sent = jnp.sum(shape**2 * incoming, axis=1, keepdims=True)
        return jnp.sqrt(self.power / sent) * shape * jnp.exp(1j * settings[..., 0])

    def noise_power(self):
        return self.noise


class Window(rj.Surface):
    """It passes a fixed share of the energy."""

    passed: float
    transmits = True

    def apply(self, coefficients, rows, behind):
        share = jnp.where(behind, self.passed, 1 - self.passed)[..., None, None]
        return rows * jnp.sqrt(share) * coefficients[:, None, None]


def best_amplified(g, h, power, surface):
    """Without a direct link, the highest SNR of one antenna."""
    noise = surface.noise * abs(h) ** 2 + (power * abs(g) ** 2 + surface.noise) / surface.power
    return np.sum(power * abs(h * g) ** 2 / noise, axis=-1)


def test_an_amplifier_of_ones_own_meets_the_closed_form():
    g, h, surface = gaussian(RNG, 4), gaussian(RNG, 4), Amplifier(power=30.0, noise=2.0)
    channels = rj.Channels(np.zeros((1, 1)), g[None, :, None], h[None, None])
    best = rj.optimize_beams(channels, rj.random_beams(KEY, channels), 10.0, response=surface)
    assert 2**best.value - 1 == pytest.approx(best_amplified(g, h, 10, surface), rel=1e-3)


@pytest.mark.release
def test_it_runs_in_a_sweep_and_reaches_that_optimum_in_every_drop(tmp_path):
    scenario, surface = plain_rates.open_space(direct_loss_db=None), Amplifier(1e9, noise=2.0)
    options = {"radio": ONE.replace(surface=surface), "users": 1, "snr_db": 100, "rooms": 16}
    mean = rj.sweep_rate(scenario, **options).mean
    rj.sweep_channels(
        scenario, 0, tmp_path / "drops.npz", **options | {"radio": ONE}, scheme="no-ris"
    )
    _, g, h = rj.load_channels(tmp_path / "drops.npz").channels
    best = np.log2(1 + best_amplified(g[:, 0, :, 0], h[:, 0, 0], 1e10, surface))
    assert mean == pytest.approx(best.mean(), rel=1e-3)


@pytest.mark.slow
def test_a_transmitting_surface_of_ones_own_reaches_budgets_and_rates():
    room = rj.make_room(SQUARE, [[2, 5, 1.5]])
    panels = rj.Panels(np.float32([[6, 5, 1.5]]), np.float32([[-1, 0]]), np.ones(1, bool))
    radio, users = ONE.replace(channel="physical", nlos_paths=0), [[4, 3, 1], [8, 3, 1]]
    passive = rj.link_budget(room, panels, users, radio).path_gain_db[0, 1]
    radio = radio.replace(surface=Window(0.2))
    gains = rj.link_budget(room, panels, users, radio).path_gain_db[:, 1]
    np.testing.assert_allclose(gains - passive, 10 * np.log10([0.8, 0.2]), atol=0.01)

    drop = rj.drop_rates(KEY, room, panels, users[1:], radio, scheme="random-phases")
    with pytest.warns(rj.Remark, match="hold no surface"):
        d, g, h = rj.draw_link(jax.random.split(KEY)[0], room, panels, users[1:], radio).channels
    through = 0.2**0.5 * np.sum(h[0, 0] * np.exp(1j * drop.beams.panel_phases[0]) * g[0, :, 0])
    snr = 10 ** (radio.snr_db / 10) * abs(d[0, 0] + through) ** 2
    assert abs(through) > 0 and drop.rates[0, 0] == pytest.approx(np.log2(1 + snr), rel=1e-4)


def fairest(key, link, radio, snr_db):
    start = rj.random_beams(key, link.channels)
    options = {"objective": "weakest", "precoder": "joint", "steps": 30}
    return rj.optimize_beams(link.channels, start, snr_db, **options)


@pytest.mark.slow
@pytest.mark.parametrize("as_a_pair", [False, True])
def test_a_scheme_is_rated_with_the_precoder_that_it_returns(as_a_pair):
    room, users = rj.make_room(SQUARE, [[5, 5, 3]]), [[2, 2], [9, 8]]
    panels, radio = rj.make_panels(room, [[0, 4]]), ONE.replace(subarrays=(2, 1))
    link_key, scheme_key = jax.random.split(KEY)
    found = fairest(scheme_key, rj.draw_link(link_key, room, panels, users, radio), radio, 20.0)
    result = (found.beams, found.precoder) if as_a_pair else found
    drop = rj.drop_rates(KEY, room, panels, users, radio, scheme=lambda *_: result, snr_db=20)
    np.testing.assert_allclose(drop.rates[0], found.rates, rtol=1e-4)

    with pytest.raises(rj.InputError, match="your scheme must return it"):
        options = {"scheme": lambda *_: found.beams, "precoder": "joint", "snr_db": 20}
        rj.drop_rates(KEY, room, panels, users, radio, **options)
    with pytest.raises(rj.InputError, match="sends 4 times the power"):
        loud = found.beams, 2 * found.precoder
        rj.drop_rates(KEY, room, panels, users, radio, scheme=lambda *_: loud, snr_db=20)


def test_a_propagation_may_find_its_own_paths():
    class Tunnel(rj.Propagation):
        def find(self, sites, **options):
            found = super().find(sites, **options)
            return found._replace(direct=found.direct.replace(gain=0 * found.direct.gain + 0.1))

    room = rj.make_room(SQUARE, [[2, 5, 1]], walls=[[[4, 1], [4, 9]]])
    radio = ONE.replace(channel="physical", carrier_ghz=28, absorption_db_per_km=0)
    budget = rj.link_budget(room, None, [[6, 5, 1]], radio.replace(propagation=Tunnel()))
    friis_db = 20 * np.log10(radio.wavelength / (4 * np.pi * 4))
    assert budget.path_gain_db[0, 0] == pytest.approx(friis_db - 20, abs=0.01)
