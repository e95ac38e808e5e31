"""Models in pairs, each against a closed form or a limit in float64."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import plain_rates
import pytest
from plain_geometry import SQUARE
from plain_rates import gaussian

import risjax as rj

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:channels hold no surface")]

KEY, RNG = jax.random.key(0), np.random.default_rng(0)
LINK_KEY = jax.random.split(KEY)[0]  # that of `drop_rates`
ROOM = rj.make_room(SQUARE, [[2, 5, 1.5]])
MIDDLE = rj.Panels(np.float32([[6, 5, 1.5]]), np.float32([[-1, 0]]), np.ones(1, bool))
TWO = rj.Panels(
    np.float32([[6, 5, 1.5], [4, 10, 1.5]]), np.float32([[-1, 0], [0, -1]]), np.ones(2, bool)
)
USERS = np.float32(
    [[3.75, 3.75, 1], [8.75, 6.25, 1]]
)  # in front and behind, at the centres of cells
BARE = rj.Radio(subarrays=(1, 1), subarray_elements=(1, 1), panel_elements=(2, 2))
ONE = BARE.replace(channel="physical", carrier_ghz=0.3, nlos_paths=0, panel_spacing=0.25)
POWER = 10 ** (float(ONE.snr_db) / 10)
SURFACES = {
    "active": {"surface": rj.ActiveSurface(60.0, 10.0)},
    "STAR": {"surface": rj.StarSurface()},
    "beyond-diagonal": {"surface": rj.BeyondDiagonalSurface()},
    "user_elements": {"user_elements": (2, 1)},
}


def in_float64(channels):
    """[K, R, A], [J, N, A] and [J, K, R, N]."""
    d, g, h = (np.asarray(x, complex) for x in channels)
    return (d, g, h) if channels.mimo else (d[:, None], g, h[:, :, None])


def gains_of(name, feeds, exists=1):
    """[J, 1] the amplitude of a surface with phases alone, whose feeds [J, N, ...] carry P."""
    if name != "active":
        return np.full((len(feeds), 1), 0.5**0.5 if name == "STAR" else 1)
    incoming = POWER * (abs(feeds) ** 2).sum(axis=-1) + 10 * exists
    return np.sqrt(1e6 / incoming.sum(axis=1, keepdims=True))


def heard(links, coefficients):
    """[B, K, R] from one antenna each."""
    return np.array(
        [d[..., 0] + np.einsum("jkrn,jn,jn->kr", h, coefficients, g[..., 0]) for d, g, h in links]
    )


@pytest.mark.parametrize("name", SURFACES)
def test_among_interfering_cells(name):
    room = rj.make_room(SQUARE, [[2, 5, 1.5], [5, 9, 1.5]])
    radio = ONE.replace(**SURFACES[name])
    drop = rj.drop_rates(KEY, room, MIDDLE, USERS, radio, scheme="random-phases")
    assert sorted(drop.stations.tolist()) == [0, 1]
    links = [
        in_float64(rj.draw_link(LINK_KEY, room, MIDDLE, USERS, radio, station=b).channels)
        for b in (0, 1)
    ]
    gains = gains_of(name, np.concatenate([g for _, g, _ in links], axis=-1))
    w = POWER**0.5 * heard(links, gains * np.exp(1j * np.asarray(drop.beams.panel_phases[0])))
    for k, b in enumerate(drop.stations):
        noise = 1 + (10 * np.sum(abs(gains * links[b][2][:, k, 0]) ** 2) if name == "active" else 0)
        covariance = noise * np.eye(w.shape[2]) + np.outer(w[1 - b, k], w[1 - b, k].conj())
        sinr = (w[b, k].conj() @ np.linalg.solve(covariance, w[b, k])).real
        assert drop.rates[0, k] == pytest.approx(np.log2(1 + sinr), rel=1e-3)


@pytest.mark.parametrize("name", [*SURFACES, "scheduler"])
def test_in_a_picture_of_the_beams(name):
    radio = ONE.replace(**SURFACES.get(name, {"scheduler": "round-robin"}))
    phases, routes = RNG.uniform(0, 6, (1, 4)), [0, -1] if name == "scheduler" else [0]
    beams = rj.Beams(phases, np.zeros((1, 1)), [True], [True], routes)
    floor = rj.power_map(ROOM, MIDDLE, radio, beams, grid=4)
    link = rj.draw_link(KEY, ROOM, MIDDLE, USERS, radio)
    channels = in_float64(link.channels)
    w = heard([channels], gains_of(name, channels[1]) * np.exp(1j * phases))[0]
    wanted = 20 + 10 * np.log10((abs(w) ** 2).sum(axis=1))
    np.testing.assert_allclose(floor.power_dbm[:, [1, 2], [1, 3]], wanted[None], atol=0.01)

    in_phase = beams._replace(panel_phases=-np.angle(channels[1][..., 0]), routes=[0, 0])
    broadside = rj.panel_pattern(link, radio, in_phase, step_deg=90).gain_db[0, 1, 1]
    assert broadside == pytest.approx(-3.01 if name == "STAR" else 0, abs=0.01)


@pytest.mark.parametrize("name", ["active", "STAR"])
def test_with_few_bits(name):
    """The cascade is real, so one bit loses nothing."""
    g, h = RNG.normal(size=4), RNG.normal(size=4)
    channels = rj.Channels(np.zeros((1, 1)), g[None, :, None], h[None, None])
    surface = rj.ActiveSurface(10.0) if name == "active" else rj.StarSurface([1])
    best = rj.optimize_channels(KEY, channels, 10.0, response=surface, phase_bits=1, steps=200)
    found = rj.surface_coefficients(channels, best.beams, 10.0, best.precoder, surface)
    np.testing.assert_allclose(found.imag, 0, atol=1e-5)
    amplified = np.sum(10 * (h * g) ** 2 / (h**2 + (10 * g**2 + 1) / 10))
    snr = amplified if name == "active" else 10 * abs(h * g).sum() ** 2
    assert 2**best.value - 1 == pytest.approx(snr, rel=0.01)


@pytest.mark.parametrize("name", ["active", "STAR", "beyond-diagonal"])
def test_on_panels_of_different_sizes(name):
    radio = ONE.replace(each_panel=[{"elements": (2, 1)}, {"elements": (1, 2)}], **SURFACES[name])
    user, scheme = (
        USERS[1:] if name == "STAR" else USERS[:1],
        "random-phases" if name == "active" else None,
    )
    drop = rj.drop_rates(KEY, ROOM, TWO, user, radio, scheme=scheme)
    d, g, h = channels = in_float64(rj.draw_link(LINK_KEY, ROOM, TWO, user, radio).channels)
    exists = np.array([[1, 0, 1, 0], [1, 1, 0, 0]])
    assert ((g[..., 0] != 0) == exists).all() and ((h[:, 0, 0] != 0) == exists).all()
    if name == "active":
        gains = gains_of(name, g, exists) * np.exp(1j * np.asarray(drop.beams.panel_phases))
        snr = abs(heard([channels], gains)) ** 2 / (1 + 10 * np.sum(abs(gains * h[:, 0, 0]) ** 2))
        assert drop.rates[0, 0] == pytest.approx(np.log2(1 + POWER * snr.item()), rel=1e-4)
        return
    through = np.sum(abs(h[:, 0, 0] * g[..., 0]))
    if name == "beyond-diagonal":
        through = np.sum(np.linalg.norm(h[:, 0, 0], axis=1) * np.linalg.norm(g[..., 0], axis=1))
    added = np.sqrt((2 ** float(drop.rates[0, 0]) - 1) / POWER) - abs(d.item())
    assert added == pytest.approx(through, rel=0.02)


def test_a_tilted_star_surface_is_the_same_from_both_sides():
    tilt = np.radians(40)
    normal, along = np.array([-np.cos(tilt), 0, -np.sin(tilt)]), np.array([0, 1, 0])
    # The second lies behind the tilted plane, but in the plan it is in front.
    offsets = np.array([0.8 * normal + along, [-0.2, 1, 1], -0.8 * normal + along])
    radio = ONE.replace(surface=rj.StarSurface(), panel_downtilt_deg=40.0, panel_elements=(1, 1))
    link = rj.draw_link(KEY, ROOM, MIDDLE, MIDDLE.position + offsets, radio)
    assert link.feeds.behind.tolist() == [[False, True, True]]
    h = abs(np.asarray(link.channels.from_panel))[0, :, 0]
    assert h[1] > 0 and h[2] == pytest.approx(h[0], rel=1e-3)


@pytest.mark.parametrize(
    "settings",
    [{"surface": rj.StarSurface()}, {"panel_kind": "plate", "panel_size": (0.3, 0.3)}],
    ids=["STAR", "plate"],
)
def test_impulse_responses_add_up_to_the_channels(settings):
    radio = ONE.replace(panel_elements=(1, 1), nlos_paths=2, **settings)
    taps = rj.impulse_responses(KEY, ROOM, MIDDLE, USERS, radio)
    channels = rj.draw_link(KEY, ROOM, MIDDLE, USERS, radio).channels
    for found, channel in zip(taps, channels, strict=True):
        np.testing.assert_allclose(found.gain.sum(axis=-1).ravel(), channel.ravel(), 1e-4, 1e-9)
    if "surface" in settings:
        assert abs(taps.from_panel.gain[0, :, 0]).min() > 0
    else:
        metres = 4 + np.linalg.norm(USERS[0] - MIDDLE.position[0])
        assert abs(taps.direct.gain[0, -1]) > 0
        assert taps.direct.delay_ns[0, -1] == pytest.approx(metres / 0.299792458, rel=1e-5)


@pytest.mark.parametrize("channel", ["physical", pytest.param("traced", marks=pytest.mark.release)])
@pytest.mark.filterwarnings("ignore:the channel 'traced' assumes")
def test_in_a_budget_a_star_surface_is_a_passive_one_on_either_side(channel):
    room = rj.make_room(SQUARE, [[2, 5, 1.5]], walls=[[[6, 0], [6, 10]]], height=3)
    room = rj.with_materials(room, rj.Materials(walls="metal")) if channel == "traced" else room
    radio = BARE.replace(channel=channel, carrier_ghz=28, phase_bits=2)
    radio = radio.replace(reflections=0) if channel == "traced" else radio
    mirrored = USERS[1:] * [-1, 1, 1] + [12, 0, 0]
    passive = float(rj.link_budget(room, MIDDLE, mirrored, radio).path_gain_db[0, 1])
    radio = radio.replace(surface=rj.StarSurface())
    budget = rj.link_budget(room, MIDDLE, USERS[1:], radio)
    assert budget.routes == 1 and budget.path_gain_db[0, 1] == pytest.approx(passive, abs=0.01)
    floor = rj.snr_map(room, MIDDLE, radio, grid=4)
    assert floor.snr_db[2, 3] == pytest.approx(float(budget.snr_db[0]), abs=0.05)


class Lossy(rj.Surface):
    least: float = 0.4

    def reflection(self, phases):
        return (self.least + (1 - self.least) * phases / (2 * jnp.pi)) * jnp.exp(1j * phases)


@pytest.mark.parametrize("name", ["own", "panel_min_amplitude", "STAR"])
def test_least_squares_has_the_error_of_the_patterns_that_the_surface_makes(name):
    phases = 2 * np.pi * (np.outer(range(5), range(1, 5)) / 5 % 1)
    dip = ((np.sin(phases - 0.43 * np.pi) + 1) / 2) ** 1.6
    settings, amplitudes = {
        "own": ({"surface": Lossy()}, 0.4 + 0.6 * phases / (2 * np.pi)),
        "panel_min_amplitude": ({"panel_min_amplitude": 0.2}, 0.2 + 0.8 * dip),
        "STAR": ({"surface": rj.StarSurface([0, 1])}, 0.5**0.5),
    }[name]
    truth = rj.Channels(gaussian(RNG, 2, 4096), gaussian(RNG, 1, 4, 4096), gaussian(RNG, 1, 2, 4))
    patterns = np.c_[np.ones(5), amplitudes * np.exp(1j * phases)]
    expected = np.diag(np.linalg.inv(10 * patterns.conj().T @ patterns)).real[1:]
    for estimator, snr_db in (("ls", 10.0), ("lmmse", 40.0)):
        found = rj.estimate_cascade(KEY, truth, rj.Radio(estimator=estimator, **settings), snr_db)
        errors = np.mean(abs(found.cascaded - truth.cascaded) ** 2, axis=-1)[0]
        np.testing.assert_allclose(errors * 10 ** (snr_db / 10 - 1), [expected, expected], 0.07)


@pytest.mark.parametrize(
    ("settings", "patterns"),
    [
        ({"each_panel": [{"kind": "plate", "size": (0.3, 0.3)}]}, 5),
        ({"surface": rj.StarSurface(), "phase_bits": 2}, 9),
    ],
    ids=["plate", "STAR with two bits"],
)
def test_with_strong_pilots_an_estimate_is_as_good_as_the_truth(settings, patterns):
    radio = ONE.replace(**settings)
    drop = partial(rj.drop_rates, KEY, ROOM, TWO, USERS[1:], scheme="coherent")
    estimated = drop(radio.replace(estimator="ls", pilots=1e8))
    assert estimated.beams_tried == patterns  # none is spent on a plate
    np.testing.assert_allclose(estimated.rates, drop(radio).rates, rtol=1e-4)


def test_a_star_surface_rates_a_cascade_as_its_two_legs():
    channels, beams = plain_rates.random_problem(0)
    settings = RNG.uniform(0, 6, (*beams.panel_phases.shape, 3))
    sides = np.arange(len(beams.routes)) % 2
    rates = partial(
        rj.user_rates,
        beams=beams._replace(panel_phases=settings),
        snr_db=10.0,
        response=rj.StarSurface(sides),
    )
    np.testing.assert_allclose(
        rates(rj.Cascade(channels.direct, channels.cascaded)), rates(channels), 1e-4
    )


@pytest.mark.filterwarnings("ignore:panels.0. spans")
def test_each_antenna_of_a_user_has_its_own_way_off_a_plate():
    room = rj.make_room(
        SQUARE, [[2, 5, 1.5]], walls=[[[2, 4.5], [3.5, 4.5]]]
    )  # which hides the user
    radio = ONE.replace(panel_kind="plate", panel_size=(0.3, 0.3), user_spacing=0.2)
    both = rj.draw_link(KEY, room, MIDDLE, USERS[:1], radio.replace(user_elements=(2, 1)))
    places = USERS[:1] + np.outer([-0.1, 0.1], [float(radio.wavelength), 0, 0])
    alone = rj.draw_link(KEY, room, MIDDLE, places, radio).channels.direct
    assert abs(alone).min() > 0
    np.testing.assert_allclose(both.channels.direct[0], alone, rtol=1e-3)


def test_pilots_meet_the_noise_of_an_amplifier():
    """Two chains steer by an estimate, whose error has the power of all noise over the pilots'.
    With many pilots, that costs the share 1/(pilots x SNR) of the SNR."""
    radio = ONE.replace(subarrays=(2, 1), surface=rj.ActiveSurface(100.0, 75.0), precoder="mrt")

    def snr(pilots, key):
        def fixed(*_):
            return rj.Beams(np.zeros((1, 4)), np.zeros((2, 1)), [True], [True, True], [1])

        own = radio.replace(pilots=pilots, estimator="none")
        return 2 ** rj.drop_rates(key, ROOM, MIDDLE, USERS[:1], own, scheme=fixed).rates[0, 0] - 1

    each = jax.jit(jax.vmap(jax.vmap(snr, (None, 0)), (0, None)))
    exact, noisy = each(np.float32([1e12, 30]), jax.random.split(KEY, 4096)).mean(axis=1)
    assert 1 < exact < 100
    assert exact - noisy == pytest.approx(1 / 30, rel=0.15)


def scenario_link(rician, **settings):
    scenario = plain_rates.open_space(
        base_station=[100, 0, 0], facing=[[1, 0]], rician_factors=[rician] * 3
    )
    return scenario.draw_link(KEY, [[100, 30, 0]], BARE.replace(**settings)).channels


def test_a_scenario_has_patterns_and_polarisations():
    plain = scenario_link(1e12)
    sector = scenario_link(1e12, pattern="tr38901", plane="yz", azimuth_deg=180.0)
    np.testing.assert_allclose(abs(sector.to_panel / plain.to_panel), 10 ** (8 / 20), rtol=1e-4)
    aside_db = 8 - 12 * (90 / 65) ** 2
    np.testing.assert_allclose(abs(sector.direct / plain.direct), 10 ** (aside_db / 20), rtol=1e-3)
    slanted = scenario_link(1e12, polarization=60.0, user_polarization="V")
    np.testing.assert_allclose(abs(slanted.direct / plain.direct), 0.5, rtol=1e-4)
    # A dipole loses nothing, so it gathers as much of what comes from all round.
    np.testing.assert_allclose(
        scenario_link(0, user_pattern="dipole").direct, scenario_link(0).direct, 1e-3
    )


def test_a_scenarios_base_station_and_panels_have_their_own_builds():
    turned = {"plane": "yz", "azimuth_deg": 30.0}
    own = scenario_link(1e12, subarrays=(2, 1), each_station=[turned]).direct[0]
    assert np.angle(own[1] / own[0]) == pytest.approx(np.pi * np.cos(np.radians(30)), abs=1e-3)

    scenario = plain_rates.open_space(
        panels=[[0, 0, 0]] * 2, facing=[[1, 0]] * 2, rician_factors=[1e12] * 3
    )
    radio = BARE.replace(each_panel=[{"elements": (2, 1)}, {}])
    g = np.asarray(scenario.draw_link(KEY, [[20, 5, 0]], radio).channels.to_panel)[..., 0]
    np.testing.assert_allclose(g[0], g[1] * [1, 0, 1, 0], rtol=1e-4)


def test_a_data_set_has_a_row_for_each_time_slot(tmp_path):
    radio = BARE.replace(scheduler="round-robin")
    options = {"radio": radio, "scheme": "random-phases", "users": 3, "rooms": 4, "snr_db": 110}
    written = rj.sweep_channels(plain_rates.open_space(), 0, tmp_path / "slots.npz", **options)
    rows = np.load(tmp_path / "slots.npz")
    assert rows["seats"].ravel().tolist() == [0, 1, 2] * 4
    turned = np.exp(1j * rows["panel_phases"][:, 0]) * rows["to_panel"][:, 0, :, 0]
    w = rows["direct"][:, 0, 0] + np.sum(rows["from_panel"][:, 0, 0] * turned, axis=1)
    np.testing.assert_allclose(rows["rates"][:, 0], np.log2(1 + 1e11 * abs(w) ** 2), rtol=1e-3)
    mean = rj.sweep_rate(plain_rates.open_space(), **options).mean
    np.testing.assert_allclose(written.sum_rate.mean, mean, rtol=1e-5)
