"""The scheme `gradient`, gradients to positions, and `max-rate`, in an awkward room."""

import jax
import jax.numpy as jnp
import numpy as np
import plain_rates as plain
import pytest
import shapely

import risjax as rj
from risjax.channels.system import resolve
from risjax.placement.rate_surrogate import Drops, direct_snr, estimated_rate, route_gains

KEY = jax.random.key(0)
OUTLINE = [[0, 0], [0, 10], [6, 10], [6, 7], [12, 7], [12, 0]]
WALL, NO_MOUNT = [[8, 2], [8, 5]], [[3, 0], [7, 0]]
STATION = (5, 3.5)
ROOM = rj.make_room(OUTLINE, [STATION, (11, 3)], walls=[WALL], no_mount=[NO_MOUNT], mount_on="any")
PANELS = rj.make_panels(ROOM, [[0, 8], [11, 7]])
RADIO = rj.Radio()


@jax.jit
def fresh_drops(panels):
    def drop(key):
        users = rj.random_users(jax.random.fold_in(key, 1), ROOM, 2)
        link = rj.draw_link(key, ROOM, panels, users, RADIO)
        return users, link, rj.sum_rate(link.channels, rj.scan_beams(link, RADIO), 10.0)

    return jax.vmap(drop)(jax.random.split(jax.random.key(1), 128))


@pytest.mark.release
def test_gradient_beats_coherent_on_average_and_scan_in_every_drop():
    @jax.jit
    @jax.vmap
    def rates(link):
        schemes = rj.gradient_beams(link, RADIO, 10.0), rj.coherent_beams(link, RADIO)
        both = jax.tree.map(lambda *x: jnp.stack(x), *schemes)
        return jax.vmap(rj.sum_rate, (None, 0, None))(link.channels, both, 10.0)

    _, links, scan = fresh_drops(PANELS)
    gradient, coherent = np.transpose(rates(links))
    assert (gradient >= scan).all()
    assert gradient.mean() > max(1.05 * scan.mean(), coherent.mean())


@pytest.mark.slow
def test_gradient_gains_on_the_physical_channel_and_keeps_to_its_phase_bits():
    radio = rj.Radio(channel="physical", nlos_paths=0, phase_bits=2, panel_elements=(4, 4))
    hidden = np.array([[10.0, 5, 1]])  # reached only through a panel, far under the noise
    link = rj.draw_link(KEY, ROOM, PANELS, hidden, radio)
    gradient = rj.gradient_beams(link, radio, radio.snr_db)
    before, after = (
        plain.rates(w := plain.effective(link.channels, beams), plain.zero_forcing(w), radio.snr_db)
        for beams in (rj.scan_beams(link, radio), gradient)
    )
    assert 0 < 1.05 * before < after < 1e-2
    assert np.isin(gradient.panel_phases, np.float32(np.pi / 2) * np.arange(4, dtype="f")).all()


@pytest.mark.slow
def test_the_estimate_is_near_the_simulated_rate():
    @jax.jit
    def estimate(users):
        drops = Drops(ROOM, resolve(RADIO), 10.0, users)
        return estimated_rate(drops, direct_snr(drops), route_gains(drops, PANELS))

    users, _, rates = fresh_drops(PANELS)
    assert float(estimate(users)) == pytest.approx(float(rates.mean()), rel=0.08)


@pytest.mark.slow
def test_the_physical_estimate_has_the_gains_of_the_link_budget():
    radio = rj.Radio(channel="physical", nlos_paths=0, phase_bits=2, user_gain_dbi=6.0)
    users = jnp.array([[[2.0, 2, 1]], [[10, 4, 1]]])

    @jax.jit
    def snrs():
        drops = Drops(ROOM, resolve(radio), radio.snr_db, users)
        best = jnp.maximum(direct_snr(drops), route_gains(drops, PANELS).snr.max(axis=0))
        return best[:, 0], rj.link_budget(ROOM, PANELS, users[:, 0], radio, station=0)

    found, budget = snrs()
    assert budget.routes.tolist() == [0, 2]
    np.testing.assert_allclose(10 * np.log10(found), budget.snr_db, atol=0.01)


@pytest.mark.release
def test_max_rate_adds_a_lit_panel_where_one_may_hang_and_beats_other_places():
    def place(room):
        return rj.max_rate_panels(KEY, room, 1, RADIO, 10.0, panels=existing)

    def rate_with(panel):
        return fresh_drops(jax.tree.map(lambda *x: np.concatenate(x), existing, panel))[2].mean()

    existing = rj.make_panels(ROOM, [[11, 7]])
    added = place(ROOM)
    spot, walls = (
        shapely.Point(added.position[0, :2]),
        shapely.MultiLineString([[*OUTLINE, OUTLINE[0]], WALL]),
    )
    assert added.mask.all()
    assert walls.distance(spot) < 1e-4 and shapely.LineString(NO_MOUNT).distance(spot) > 0.009
    eye = added.position[0, :2] + 1e-4 * added.facing[0]
    assert not walls.intersects(shapely.LineString([STATION, eye]))
    others = [[0, 1], [0, 3.5], [0, 8], [3, 10], [7, 7], [2, 0], [9, 0]]
    assert rate_with(added) >= max(rate_with(rj.make_panels(ROOM, [at])) for at in others)

    nowhere = ROOM.replace(stations=ROOM.stations.at[0, :2].set(-50.0))
    assert not place(nowhere).mask.any()


@pytest.mark.slow
def test_gradients_reach_panels_users_and_the_base_station():
    radio = rj.Radio(
        subarrays=(1, 1), subarray_elements=(2, 2), panel_elements=(2, 2), nlos_paths=0
    )
    on = np.ones(1, bool)
    beams = rj.Beams(np.arange(4.0)[None], np.arange(4.0)[None], on, on, np.zeros(1, int))
    room = rj.make_room([[0, 0], [0, 10], [10, 10], [10, 0]], [[5, 5]])

    def rate(places):
        panels = rj.Panels(places[:1], np.array([[1.0, 0]]), on)
        link = rj.draw_link(KEY, room.replace(stations=places[2:]), panels, places[1:2], radio)
        return rj.sum_rate(link.channels, beams, 20.0)

    places, evaluate = (
        np.array([[0.5, 4, 1.5], [2, 3, 1], [4, 6, 3]]),
        jax.jit(jax.value_and_grad(rate)),
    )
    nudges = 5e-3 * np.eye(9).reshape(9, 3, 3)
    expected = [(evaluate(places + d)[0] - evaluate(places - d)[0]) / 1e-2 for d in nudges]
    assert np.abs(expected).reshape(3, 3).max(axis=1).min() > 0.05
    np.testing.assert_allclose(evaluate(places)[1].ravel(), expected, atol=2e-3)
