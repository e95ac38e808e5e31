"""The physical channels, against closed forms and a plain float64 version."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from risjax.beamforming.beam_training import coherent_beams, scan_beams
from risjax.beamforming.rate import user_rates
from risjax.budget.link_budget import link_budget
from risjax.channels.arrays import antenna_indices
from risjax.channels.draw import draw_link
from risjax.channels.system import resolve
from risjax.geometry.build import make_room
from risjax.geometry.room import Panels
from risjax.radio.radio import Radio

KEY = jax.random.key(0)
# Few shapes, since each one is compiled.
SMALL = Radio(channel="physical", subarray_elements=(2, 1), panel_codebook=(16, 16), nlos_paths=1)
LARGE = SMALL.replace(panel_elements=(512, 512), nlos_paths=0, plane="yz", subarrays=(1, 2))


def decibels(amplitude):
    return 20 * np.log10(np.abs(amplitude))


def hall(station, users, *, turn=0.0):
    """A hall with a panel at the origin that faces +x, and a short wall at x = 3."""
    cos, sin = np.cos(turn), np.sin(turn)
    spin = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
    flat = spin[:2, :2]
    outline = np.array([[-5, -60], [60, -60], [60, 60], [-5, 60]]) @ flat
    room = make_room(outline, [station] @ spin, walls=np.array([[[3, -3], [3, -2]]]) @ flat)
    panels = Panels(jnp.array([[0, 0, 1.5]]), jnp.array([[cos, sin]]), jnp.ones(1, bool))
    return room.replace(convex=True), panels, jnp.asarray(users @ spin, jnp.float32)


def test_known_gains_at_140_ghz():
    scene = hall([5, 0, 1.5], [[5, 0, 1.5], [5, 5, 1.5]])
    gains = link_budget(*scene, SMALL.replace(absorption_db_per_km=0.0)).path_gain_db
    assert gains[0, 1] == pytest.approx(-132.6, abs=0.05)
    assert gains[1, 0] == pytest.approx(-89.3, abs=0.05)


def test_noise_is_ktb_and_the_noise_figure():
    radio = Radio(bandwidth_mhz=400.0, noise_figure_db=9.0, power_dbm=13.0)
    noise_dbm = 10 * np.log10(1.380649e-23 * 290 * 400e6 * 1000) + 9
    assert radio.snr_db == pytest.approx(13 - noise_dbm, abs=1e-3)


@pytest.mark.slow
def test_a_large_panel_with_equal_phases_is_a_mirror():
    ahead, aside = 2 * np.cos(np.pi / 6), 2 * np.sin(np.pi / 6)
    radio = LARGE.replace(carrier_ghz=28.0)
    link = draw_link(KEY, *hall([ahead, aside, 1.5], [[ahead, -aside, 1.5]]), radio)
    _, to_panel, from_panel = jax.device_get(link.channels)
    assert decibels(from_panel[0, 0] @ to_panel[0, :, 0]) == pytest.approx(-73.4, abs=0.3)


@pytest.mark.parametrize(("carrier", "scale"), [(300.0, 10.0), (28.0, 0.1)])
def test_every_entry_matches_float64(carrier, scale):
    """From the near field to 50 m at 300 GHz, where phases across a panel hold to 0.01 rad."""
    radio = LARGE.replace(carrier_ghz=carrier, absorption_db_per_km=100.0)
    radio = radio.replace(station_gain_dbi=3.0, user_gain_dbi=2.0, reflection_loss_db=1.5)
    room, panels, users = hall([4 * scale, 3 * scale, 2], [[3 * scale, 4 * scale, 1]])
    link = jax.device_get(draw_link(KEY, room, panels, users, radio))

    wavelength = 0.299792458 / carrier
    y, z = (antenna_indices(resolve(radio).stations.usual) - 0.5) * wavelength / 2
    antennas = np.asarray(room.stations, float) + np.column_stack([0 * y, y, z])
    y, z = (np.indices((512, 512)).reshape(2, -1) - 255.5) * wavelength / 2
    elements, user = np.column_stack([0 * y, y, z + 1.5]), np.asarray(users, float)

    def wave(ends, starts):
        r = np.linalg.norm(ends[:, None] - starts[None], axis=-1)
        return r, np.exp(-2j * np.pi * r / wavelength) / r * 10 ** (-0.1 * r / 20)

    (_, direct), (r1, feed) = wave(user, antennas), wave(elements, antennas)
    r2, onward = wave(user, elements)
    element = (wavelength / 2) ** 2 / (4 * np.pi)
    direct *= wavelength / (4 * np.pi) * 10 ** (5 / 20)
    feed *= np.sqrt(element * antennas[None, :, 0] / r1) * 10 ** (1.5 / 20)
    onward *= np.sqrt(element * user[0, 0] / r2) * 10 ** (2 / 20)
    for found, expected in zip(link.channels, (direct, feed, onward), strict=True):
        ratio = (found / expected).ravel()
        np.testing.assert_allclose(np.abs(ratio), 1, atol=1e-4)
        assert np.ptp(np.angle(ratio / ratio[0])) < 2e-3
        assert abs(np.angle(ratio[0])) < 0.006 * scale  # the leg's own phase, as float32 allows
    centred = wave(elements, np.asarray(room.stations, float))[1][:, 0]
    assert np.abs(np.angle(np.exp(-1j * link.feeds.arrival[0]) * centred / centred[0])).max() < 2e-3


@pytest.mark.release
def test_scattered_paths_follow_the_rician_factor_and_the_blockage_loss():
    scene = hall([5, -7, 2], [[8, -9, 1], [2, -0.25, 1]])  # the wall hides the second user
    radio = SMALL.replace(rician_db=10.0, blockage_loss_db=15.0)
    draws = [draw_link(jax.random.key(i), *scene, radio).channels for i in range(1000)]
    direct, to_panel, from_panel = map(np.array, zip(*jax.device_get(draws), strict=True))
    free_space = decibels(0.299792458 / 140 / (4 * np.pi * np.sqrt([14, 55.56])))
    scattered = 10 * np.log10(direct.var(axis=0).mean(axis=-1))
    np.testing.assert_allclose(scattered - free_space, [-10, -25], atol=0.4)
    assert decibels(direct[:, 0, 0].mean()) == pytest.approx(free_space[0], abs=0.2)
    for leg in (to_panel, from_panel):
        ratio = leg.var(axis=0) / np.abs(leg.mean(axis=0)) ** 2
        assert 10 * np.log10(ratio.mean()) == pytest.approx(-10, abs=0.4)


def test_nothing_passes_the_back_of_a_panel():
    users = [[-2, 1, 1], [2, 1, 1]]
    channels = jax.device_get(draw_link(KEY, *hall([4, 1, 2], users), SMALL).channels)
    assert not channels.from_panel[0, 0].any()
    assert channels.from_panel[0, 1].all() and channels.to_panel.all()
    assert not np.any(draw_link(KEY, *hall([-4, 1, 2], users), SMALL).channels.to_panel)


@pytest.mark.parametrize("degrees", [37.0, 90.0, 180.0, 251.0])
def test_turning_the_scene_changes_no_gain_and_no_rate(degrees):
    radio = SMALL.replace(carrier_ghz=28.0, power_dbm=50.0, blockage_loss_db=30.0)

    def study(degrees):
        scene = hall([4, -2.3, 2], [[1.3, -2.6, 1], [6, 1.2, 1]], turn=np.deg2rad(degrees))
        link = draw_link(KEY, *scene, radio.replace(azimuth_deg=degrees))
        beams = scan_beams(link, radio), coherent_beams(link, radio)
        assert all(b.routes.tolist() == [1, 0] for b in beams)
        rates = [user_rates(link.channels, b, radio.snr_db) for b in beams]
        return link_budget(*scene, radio.replace(azimuth_deg=degrees)).path_gain_db, np.array(rates)

    (gains, rates), (turned_gains, turned_rates) = study(0.0), study(degrees)
    assert rates.min() > 1
    np.testing.assert_allclose(turned_gains, gains, atol=1e-3)
    np.testing.assert_allclose(turned_rates, rates, atol=0.01)


@jax.jit
def slopes(room, panels, users, radio):
    def rate(stations, position, users):
        link = draw_link(
            KEY, room.replace(stations=stations), panels._replace(position=position), users, radio
        )
        return user_rates(link.channels, coherent_beams(link, radio), radio.snr_db)[0]

    return jax.value_and_grad(rate, (0, 1, 2))(room.stations, panels.position, users)


ONE_USER = SMALL.replace(subarrays=(1, 1), power_dbm=60.0, blockage_loss_db=1000.0, rician_db=200.0)


@pytest.mark.slow
def test_a_lone_user_gets_the_rate_and_the_gradient_of_its_budget():
    room, panels, users = hall([4, -2.3, 2], [[1.3, -2.6, 1]])
    rate, (_, _, slope) = slopes(room, panels, users, ONE_USER)
    for axis, step in enumerate(0.01 * np.eye(3)):
        pair = np.float32(np.asarray(users) + np.array([step, -step]))
        budget = jax.device_get(link_budget(room, panels, pair, SMALL.replace(power_dbm=60.0)))
        assert budget.routes.tolist() == [1, 1]
        assert rate == pytest.approx(budget.rates.mean(), abs=0.01)
        assert slope[0, axis] == pytest.approx((budget.rates[0] - budget.rates[1]) / 0.02, abs=0.01)


@pytest.mark.parametrize("blockage_loss_db", [0.0, 20.0, 60.0, 100.0, 200.0, 1000.0])
@pytest.mark.parametrize(
    ("station", "user"),
    [
        ([4, 1, 2], [4, 1, 2]),  # at the base station
        ([4, 1, 2], [0, 0, 1.5]),  # at the panel
        ([4, 1, 2], [0, 3, 1]),  # in its plane
        ([4, 1, 2], [1e-20, 3, 1]),
        ([0, 4, 2], [2, 1, 1]),
        ([0, 0, 1.5], [2, 1, 1]),
        ([6, -5, 2], [-2, 1.7, 1]),  # every route is blocked
        ([59, -49, 2], [2, -2, 1]),  # far, and fed by scattered paths alone
    ],
)
def test_gradients_stay_finite_at_degenerate_places(station, user, blockage_loss_db):
    radio = ONE_USER.replace(carrier_ghz=300.0, rician_db=20.0, blockage_loss_db=blockage_loss_db)
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(slopes(*hall(station, [user]), radio)))
