"""Active, STAR and beyond-diagonal surfaces: their constraints, and the closed forms."""

import jax
import numpy as np
import plain_rates as plain
import pytest
from plain_geometry import SQUARE
from plain_rates import gaussian

import risjax as rj

KEY, RNG = jax.random.key(0), np.random.default_rng(0)
D, G, H = gaussian(RNG, 1, 1), gaussian(RNG, 1, 16, 1), gaussian(RNG, 1, 1, 16)
g, h = abs(G.ravel()), abs(H.ravel())
SURFACES = {
    "active": (rj.ActiveSurface(5.0, 3.0), 2),
    "star": (rj.StarSurface([0, 1]), 3),
    "beyond-diagonal": (rj.BeyondDiagonalSurface(4), 9),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("surface", "direct", "snr"),
    [
        (rj.StarSurface([1]), D, (abs(D.item()) + h @ g) ** 2),
        (rj.BeyondDiagonalSurface(), D, (abs(D.item()) + np.sqrt((h @ h) * (g @ g))) ** 2),
        (
            rj.ActiveSurface(10.0, -10.0),
            0 * D,
            np.sum((h * g) ** 2 / (0.1 * h**2 + (g**2 + 0.1) / 10)),
        ),
    ],
    ids=["star", "beyond-diagonal", "active"],
)
def test_one_user_reaches_the_closed_form(surface, direct, snr):
    channels = rj.Channels(direct, G, H)
    best = rj.optimize_beams(channels, rj.random_beams(KEY, channels), 0.0, response=surface)
    assert 2 ** float(best.value) - 1 == pytest.approx(snr, 1e-3)


@pytest.mark.parametrize("name", SURFACES)
def test_any_settings_keep_the_constraints_and_give_the_plain_rates(name):
    (surface, width), rng = SURFACES[name], np.random.default_rng(1)
    direct, feeds, onward = channels = rj.Channels(
        gaussian(rng, 2, 2, 3), gaussian(rng, 2, 8, 3), gaussian(rng, 2, 2, 2, 8)
    )
    beams = rj.Beams(rng.normal(size=(2, 8, width)), np.zeros((3, 1)), [1, 1], [1] * 3, [0, 0])
    precoder, power, noise = gaussian(rng, 3, 4) / 3, 10**0.6, None
    found = np.asarray(rj.surface_coefficients(channels, beams, 6.0, precoder, surface), complex)
    if name == "star":
        np.testing.assert_allclose((abs(found) ** 2).sum(axis=1), 1, 1e-5)
        rows = onward * found[:, :, None]  # user 0 is in front, and user 1 behind
    elif name == "active":
        incoming = power / 2 * (abs(feeds @ precoder) ** 2).sum(axis=-1)
        sent = (abs(found) ** 2 * (incoming + 10**0.3)).sum(axis=1)
        np.testing.assert_allclose(sent, 10**0.5 * np.cos(beams[0][..., 1].mean(1)) ** 2, 1e-4)
        rows = onward * found[:, None, None]
        noise = np.eye(2) + 10**0.3 * (rows @ rows.conj().mT).sum(axis=0)
    else:
        np.testing.assert_allclose(found, found.mT, atol=1e-5)
        np.testing.assert_allclose(found @ found.conj().mT - np.eye(4), 0, atol=1e-5)
        rows = np.einsum("jkrbn,jbnm->jkrbm", onward.reshape(2, 2, 2, 2, 4), found)
    seen = direct + np.einsum("jkrn,jna->kra", rows.reshape(onward.shape), feeds)
    precoders = precoder.reshape(3, 2, 2).swapaxes(0, 1) * np.sqrt(power / 2)
    rates = rj.user_rates(channels, beams, 6.0, precoder=precoder, response=surface)
    np.testing.assert_allclose(rates, plain.mimo_rates(seen, precoders, noise), 1e-4)


@pytest.mark.slow
def test_a_star_on_an_inner_wall_serves_a_user_behind_as_it_does_its_mirror_image():
    room = rj.make_room(SQUARE, [[2, 3, 2]], walls=[[[5, 0], [5, 10]]], mount_on="any", height=3)
    panels, users = rj.make_panels(room, [[5, 5]], facing=[[-1, 0]]), [[4, 6.5, 1], [6, 6.5, 1]]
    radio = rj.Radio(channel="physical", nlos_paths=0, surface=rj.StarSurface())
    front, back = rj.draw_band(KEY, room, panels, users, radio).link.channels.from_panel[0]
    np.testing.assert_allclose(back, front, atol=1e-3 * abs(front).max())
    behind = rj.drop_rates(KEY, room, panels, users[1:], radio, scheme="coherent").rates
    passive = radio.replace(surface=None)
    link = rj.draw_link(KEY, room, panels, users, passive).channels
    assert not link.from_panel[0, 1].any() and not link.direct[1].any()
    lit = abs(np.asarray(front) * np.linalg.norm(link.to_panel[0, :, :16], axis=1)).sum().item()
    assert 2 ** behind.item() - 1 == pytest.approx(
        lit**2 / 2 * 10 ** (radio.snr_db.item() / 10), 0.02
    )


@pytest.mark.parametrize(
    ("surface", "words"),
    [
        (rj.StarSurface(), "which users are behind"),
        (rj.StarSurface([0, 1]), r"\[K\] or \[J, K\]"),
        (rj.StarSurface([2]), "0 for a user in front"),
        (rj.BeyondDiagonalSurface(5), "choose from 1, 2, 4, 8, 16"),
        (rj.BeyondDiagonalSurface(0), "at least 1"),
        (rj.ActiveSurface(np.nan), "power_db"),
    ],
)
def test_a_bad_surface_is_refused(surface, words):
    beams = rj.Beams(np.zeros((1, 16)), np.zeros((1, 1)), [True], [True], [0])
    with pytest.raises(rj.InputError, match=words):
        rj.sum_rate(rj.Channels(D, G, H), beams, 0.0, response=surface)
