import jax
import jax.numpy as jnp
import numpy as np
import plain_radio as plain
import pytest
from plain_geometry import SQUARE, reference

import risjax as rj
from risjax.beamforming.assignment import assign_routes
from risjax.compute.algebra import phasor
from risjax.geometry.padding import pad_room

KEY = jax.random.key(0)
CLEAR = rj.Radio(nlos_paths=0)
SCHEMES = {"scan": rj.scan_beams, "coherent": rj.coherent_beams, "no-ris": rj.no_ris_beams}
STATION = np.array([5.0, 5, 3])
EMPTY = pad_room(rj.make_room(SQUARE, [STATION]))
USERS = jnp.array([[2.3, 6.4, 1], [8.1, 3.3, 1]])


def two(panels):
    """Padded to two panels, so that cases share compiled code."""
    return jax.tree.map(lambda x: np.pad(x, [(0, 2 - len(x))] + [(0, 0)] * (x.ndim - 1)), panels)


@pytest.mark.parametrize("case", reference("rate"), ids=lambda case: case.get("name"))
@pytest.mark.usefixtures("each_branch")
def test_reference_rates(case):
    scene = rj.parse_scene(case["scene"])
    link = rj.draw_link(
        KEY, pad_room(scene.make_room()), two(scene.make_panels()), scene.make_users(), CLEAR
    )
    for name in SCHEMES.keys() & case.keys():
        beams = SCHEMES[name](link, CLEAR)
        assert [None if r < 0 else r for r in beams.routes.tolist()] == case[name]["routes"]
        rates = rj.sum_rate(link.channels, beams, np.float32(case["snr_db"]))
        np.testing.assert_allclose(rates, case[name]["sum_rate"], atol=0.003)


def test_aligned_gains_and_lemma_1():
    panels = rj.make_panels(EMPTY, [[0, 4.3], [6, 10]])
    channels, feeds = jax.device_get(rj.draw_link(KEY, EMPTY, panels, USERS, CLEAR))
    first, user, panel = (
        plain.station_elements(CLEAR)[:16],
        np.asarray(USERS[0]),
        np.array([0, 4.3, 1.5]),
    )
    beam = plain.response(first, user - STATION).conj() / 4
    assert abs(channels.direct[0, :16] @ beam) ** 2 == pytest.approx(
        16 / np.sum((user - STATION) ** 2), rel=1e-5
    )
    incoming = channels.to_panel[0, :, :16] @ np.exp(1j * feeds.pointing[0]) / 4
    expected = 16 * 64**2 / np.sum((panel - STATION) ** 2) / np.sum((user - panel) ** 2)
    assert np.abs(channels.from_panel[0, 0] * incoming).sum() ** 2 == pytest.approx(
        expected, rel=1e-5
    )
    # Lemma 1: whatever the beam, every sub-array gives a user the same power.
    book = np.array([plain.response(first, u).conj() for u in plain.station_directions(CLEAR)])
    amplitudes = np.abs(channels.direct.reshape(2, 2, 16) @ book.T)
    np.testing.assert_allclose(amplitudes[:, 0], amplitudes[:, 1], atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("radio", "users", "panels"),
    [
        (
            rj.Radio(
                subarrays=(2, 2),
                subarray_elements=(3, 2),
                panel_elements=(11, 3),
                panel_codebook=(9, 21),
                plane="yz",
            ),
            3,
            3,
        ),
        (
            rj.Radio(
                subarrays=(1, 2), subarray_elements=(2, 5), station_codebook=(5, 7), plane="xz"
            ),
            1,
            0,
        ),
    ],
)
def test_any_shapes_match_the_plain_algorithms(radio, users, panels):
    room = rj.make_room(
        [[0, 0], [10, 0], [10, 8], [7, 10], [0, 10]], [STATION], walls=[[[7, 3], [7, 6]]]
    )
    hung = rj.make_panels(room, [[0, 4.3], [8.5, 9], [9, 0]][:panels])

    def drop(key):
        places = rj.random_users(key, room, users)
        link = rj.draw_link(key, room, hung, places, radio)
        beams = rj.scan_beams(link, radio)
        bare = rj.draw_link(key, room, hung, places, radio.replace(nlos_paths=0)).channels
        return places, link.channels, bare, beams.routes, rj.sum_rate(link.channels, beams, 10.0)

    results = jax.device_get(
        jax.jit(lambda keys: jax.lax.map(drop, keys))(jax.random.split(KEY, 8))
    )
    positions, facings = np.asarray(hung.position, float), np.asarray(hung.facing, float)
    antennas = plain.station_elements(radio)
    for i in range(8):
        places, channels, bare, routes, rate = jax.tree.map(lambda x, i=i: x[i], results)
        expected_routes, effective = plain.scan(channels, radio, STATION, positions, facings)
        assert routes.tolist() == expected_routes
        assert rate == pytest.approx(plain.zero_forcing_sum_rate(effective, 10), rel=1e-3)
        leg = places[0] - STATION
        if bare.direct[0].any():
            np.testing.assert_allclose(
                bare.direct[0], plain.response(antennas, leg) / np.linalg.norm(leg), atol=1e-5
            )
    for j, (position, facing) in enumerate(zip(positions, facings, strict=True)):
        leg, elements = position - STATION, plain.panel_elements(radio, facing)
        feed = np.outer(
            plain.response(elements, -leg), plain.response(antennas, leg)
        ) / np.linalg.norm(leg)
        np.testing.assert_allclose(bare.to_panel[j], feed, atol=1e-5)


@pytest.mark.slow
def test_scattered_paths_have_their_power_and_directions_even_when_blocked():
    room = pad_room(rj.make_room(SQUARE, [STATION], walls=[[[7, -1], [7, 11]]]))
    panels, users = rj.make_panels(room, [[10, 5]]), jnp.array([[9.0, 5, 1]])
    draw = jax.vmap(lambda key: rj.draw_link(key, room, panels, users, rj.Radio()).channels)
    channels = jax.device_get(jax.jit(draw)(jax.random.split(KEY, 3000)))
    for blocked in (channels.direct, channels.to_panel):
        assert np.mean(np.abs(blocked) ** 2) == pytest.approx(1e-3, rel=0.05)
    # Vertical neighbours correlate as the mean of exp(jπ cos θ) over θ in ±π/2.
    theta = plain.midpoints(-np.pi / 2, np.pi / 2, 1000)
    found = np.mean(channels.to_panel[:, 0, 1, 0] * channels.to_panel[:, 0, 0, 0].conj()) / 1e-3
    assert abs(found - np.exp(1j * np.pi * np.cos(theta)).mean()) < 0.06


def test_random_phases_switch_on_every_present_panel_and_serve_directly():
    link = rj.draw_link(KEY, EMPTY, two(rj.make_panels(EMPTY, [[0, 4.3]])), USERS, CLEAR)
    beams = rj.random_phase_beams(KEY, link, CLEAR)
    assert (beams.panels_on.tolist(), beams.routes.tolist()) == ([True, False], [0, 0])
    assert np.std(beams.panel_phases) == pytest.approx(np.pi / 3**0.5, rel=0.15)


def test_assignment_matches_algorithm_3_with_ties_and_zeros():
    gains = np.random.default_rng(0).integers(0, 3, (300, 3, 4)).astype(np.float32)
    assert jax.jit(jax.vmap(assign_routes))(gains).tolist() == [plain.assign(g) for g in gains]


def test_phasor_and_its_derivative():
    x = np.linspace(-np.pi, np.pi, 10_001, dtype=np.float32)
    value, slope = jax.jit(lambda x: jax.jvp(phasor, (x,), (jnp.ones_like(x),)))(x)
    np.testing.assert_allclose(value, np.exp(1j * x.astype(float)), atol=3e-7)
    np.testing.assert_allclose(slope, 1j * np.exp(1j * x.astype(float)), atol=3e-7)


def test_only_a_scheme_that_cannot_serve_more_users_than_chains_refuses_them():
    link = jax.eval_shape(rj.draw_link, KEY, EMPTY, None, jnp.ones((3, 3)), CLEAR)
    assert jax.eval_shape(lambda x: rj.wmmse_beams(x, CLEAR, 0.0), link).routes.shape == (3,)
    with pytest.raises(rj.InputError, match=r"3 users .* \(K > L\)"):
        jax.eval_shape(lambda link: rj.scan_beams(link, CLEAR), link)
    with pytest.raises(rj.InputError, match=r"3 users .* \(K > L\).* scheduler"):
        rj.drop_rates(KEY, EMPTY, None, jnp.ones((3, 3)), CLEAR, snr_db=0)


def test_idle_chains_get_a_remark():
    radio = CLEAR.replace(subarrays=(4, 2), subarray_elements=(1, 1))
    link = jax.eval_shape(rj.draw_link, KEY, EMPTY, None, USERS, radio)
    with pytest.warns(rj.Remark, match="6 of the 8 are idle"):
        jax.eval_shape(lambda link: rj.coherent_beams(link, radio), link)
    with pytest.warns(rj.Remark, match="6 of the 8 are idle"):
        jax.eval_shape(lambda: rj.drop_rates(KEY, EMPTY, None, USERS, radio, snr_db=0))
