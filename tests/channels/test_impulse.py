"""Impulse responses against the band's channels, and scattering that follows a position."""

import jax
import numpy as np
import pytest
from plain_geometry import SQUARE
from scipy.special import j0

import risjax as rj

KEY = jax.random.key(0)
ROOM = rj.make_room(SQUARE, [[3, 5, 2.7]], walls=[[[6, 0], [6, 7]]], height=3)
PANELS, USERS = rj.make_panels(ROOM, [[7, 10]]), np.array([[8.5, 3, 1], [2, 8, 1]])
POINTS = {"subarrays": (1, 1), "subarray_elements": (1, 1), "panel_elements": (1, 1)}


@pytest.mark.release
@pytest.mark.filterwarnings("ignore:the channel 'traced' assumes")
@pytest.mark.parametrize(
    "model",
    [{"channel": "physical", "rician_db": 0.0}, {"channel": "traced", "reflections": 1}],
    ids=str,
)
def test_the_taps_add_up_to_the_channels_off_the_carrier(model):
    radio = rj.Radio(carrier_ghz=28.0, pattern="dipole", **POINTS, **model)
    found = rj.impulse_responses(KEY, ROOM, PANELS, USERS, radio)
    channels = rj.draw_band(KEY, ROOM, PANELS, USERS, radio).channels(28.0)
    for taps, channel in zip(found, channels, strict=True):
        np.testing.assert_allclose(taps.gain.sum(-1).ravel(), channel.ravel(), 5e-3)
    if model["channel"] == "physical":
        shifted = rj.draw_band(KEY, ROOM, PANELS, USERS, radio).channels(28.02).direct[:, 0]
        turned = found.direct.gain * np.exp(-2j * np.pi * 0.02 * found.direct.delay_ns)
        np.testing.assert_allclose(turned.sum(-1), shifted, 0.01)
    x, y, z = leg = USERS[1] - [3, 5, 2.7]
    angles = np.degrees([np.arctan2(y, x), np.arcsin(z / np.linalg.norm(leg))])
    np.testing.assert_allclose(found.direct.departure_deg[1, 0], angles, 1e-4)
    np.testing.assert_allclose(found.direct.arrival_deg[1, 0], [angles[0] - 180, -angles[1]], 1e-4)
    assert found.direct.delay_ns[1, 0] == pytest.approx(np.linalg.norm(leg) / 0.299792458, 1e-5)


def test_the_delay_spread_of_two_paths_and_of_none():
    taps = rj.Taps(np.array([[10.0, 30], [5, 7]]), np.array([[3e-25, 3e-25j], [0, 0]]), None, None)
    np.testing.assert_allclose(taps.delay_spread_ns, [10, 0], 1e-6)


@pytest.mark.slow
def test_scattering_follows_a_position_and_a_users_array():
    radio = rj.Radio(channel="physical", carrier_ghz=28.0, nlos_paths=20, **POINTS)
    radio, wavelength = radio.replace(spatial_consistency=True), 0.299792458 / 28
    steps = np.array([0, 0, 0.25, 0.5, 50])
    users = USERS[0] + np.outer(steps * wavelength, [1, 0, 0])

    def direct(users, radio):
        draw = jax.vmap(lambda key: rj.draw_link(key, ROOM, None, users, radio).channels.direct)
        return np.asarray(jax.jit(draw)(jax.random.split(KEY, 3000)))[..., 0]

    walk = direct(users, radio)
    alike = (walk[:, :1].conj() * walk).mean(axis=0) / np.mean(abs(walk[:, 0]) ** 2)
    # θ is uniform, so the mean of J₀(2πd sin θ) is J₀(πd)².
    np.testing.assert_allclose(alike, j0(np.pi * steps) ** 2, atol=0.06)
    pair = direct(users[2:3], radio.replace(user_elements=(2, 1)))[:, 0]
    np.testing.assert_allclose(pair, walk[:, [0, 3]], atol=0.02 * abs(walk).max())
