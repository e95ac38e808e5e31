"""Cooperating base stations, two RISs in a row, moving users, and links to anywhere."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from plain_geometry import SQUARE
from plain_rates import open_space
from scipy.special import j0

import risjax as rj
from risjax.channels.motion import jakes

KEY = jax.random.key(0)
LINK_KEY = jax.random.split(KEY)[0]  # that of `drop_rates`
DIGITAL = rj.Radio(subarrays=(2, 1), subarray_elements=(1, 1), panel_elements=(2, 2))
SIGHT = DIGITAL.replace(channel="physical", carrier_ghz=3.0, nlos_paths=0)
ROOM, USER = rj.make_room(SQUARE, [[2, 5, 1.5], [5, 9, 1.5]], height=3), [[7.0, 3.0, 1.0]]
WAVELENGTH = 0.299792458 / 3

# The base station sees only the first RIS, and the user only the second.
WALLS = [[[3, 0], [3, 6]], [[7, 10], [7, 4]]]
ZIGZAG = rj.make_room(SQUARE, [[1, 2, 1.5]], walls=WALLS, height=3)
TWO = rj.Panels(
    np.float32([[2, 10, 1.5], [7.5, 0, 1.5]]), np.float32([[0, -1], [0, 1]]), np.ones(2, bool)
)
HIDDEN = np.float32([[8.75, 8.75, 1.0]])
CHAINED = SIGHT.replace(subarrays=(1, 1), carrier_ghz=28.0, power_dbm=110.0, ris_to_ris=True)


def snr_of(rates):
    return np.expm1(np.log(2) * np.asarray(rates, float))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "size"), [("no-ris", 1), ("coherent", 2), ("wmmse", 2), ("gradient", 1)]
)
def test_cooperation_adds_the_amplitudes_at_each_ones_own_power(scheme, size):
    radio = SIGHT.replace(subarrays=(2 // size, 1), subarray_elements=(size, 1))
    radio = radio.replace(each_station=[{}, {"power_dbm": 8.0}])
    each = [
        rj.draw_link(LINK_KEY, ROOM, None, USER, radio, station=b).channels.direct for b in (0, 1)
    ]
    wanted = 10 ** (float(radio.snr_db) / 10) * np.linalg.norm(each, axis=2).sum() ** 2
    drop = rj.drop_rates(KEY, ROOM, None, USER, radio.replace(cooperation=True), scheme=scheme)
    assert snr_of(drop.rates).item() == pytest.approx(wanted, 5e-3)


@pytest.mark.release
def test_base_stations_of_a_scenario_have_their_own_fading_and_limits():
    two = open_space(base_station=[[100, -100, 0], [60, 40, 0]])
    users = two.draw_users(KEY, 2)
    first, second = (two.draw_link(KEY, users, DIGITAL, station=b).channels for b in (0, 1))
    alone = open_space().draw_link(KEY, users, DIGITAL).channels
    np.testing.assert_allclose(first.direct, alone.direct, rtol=1e-5)
    np.testing.assert_allclose(first.from_panel, second.from_panel, rtol=1e-5)
    assert not np.allclose(np.angle(first.direct), np.angle(second.direct), atol=0.1)

    options = {"radio": DIGITAL, "scheme": "wmmse", "rooms": 16}
    with pytest.warns(rj.Remark, match="own rate"):
        found = rj.compare_schemes(
            two, {"apart": {}, "together": {"cooperation": True}}, "snr_db", [120], **options
        )
    assert found.gains["together"].mean > 2 * found.gains["together"].ci95
    options["radio"] = DIGITAL.replace(cooperation=True, each_station=[{}, {"power_dbm": 10.0}])

    def most(drop):
        error = abs(
            drop.gains - rj.effective_channel(drop.channels, beams) @ drop.transmitted
        ).max()
        return (drop.station_powers / np.array([1e12, 1e11])).max() + 1e3 * error / abs(
            drop.gains
        ).max()

    beams = rj.Beams(np.zeros((1, 4)), np.zeros((4, 1)), [False], np.ones(4), [0, 0])
    found = rj.sweep_rate(two, snr_db=120, metric=most, **options | {"scheme": "no-ris"})
    assert found.mean == pytest.approx(1, 2e-3) and found.ci95 < 1e-3


def two_hops_db(elements):
    """Far apart, each element passes on (A/4π)·√(cos θᵢ·cos θᵣ), and a hop takes 1/r."""
    points = np.vstack([ZIGZAG.stations, TWO.position, HIDDEN])
    lengths = np.linalg.norm(legs := np.diff(points, axis=0), axis=1)
    cosines, wavelength = abs(legs[:, 1]) / lengths, 0.299792458 / 28
    areas = (
        (elements * wavelength**2 / 4) ** 2 * cosines[:2].prod() ** 0.5 * cosines[1:].prod() ** 0.5
    )
    return 20 * np.log10(areas / (4 * np.pi * wavelength * lengths.prod()))


@pytest.mark.release
def test_two_riss_in_a_row_gain_the_fourth_power_of_their_elements():
    found = []
    for shape in ((4, 2), (4, 4)):
        radio = CHAINED.replace(panel_elements=shape, absorption_db_per_km=0.0)
        wanted = two_hops_db(np.prod(shape)) + float(radio.snr_db)
        found.append(
            10 * np.log10(snr_of(rj.drop_rates(KEY, ZIGZAG, TWO, HIDDEN, radio).rates).item())
        )
        assert found[-1] == pytest.approx(wanted, abs=0.04)
    assert found[1] - found[0] == pytest.approx(12.04, abs=0.04)
    budget = rj.link_budget(ZIGZAG, TWO, HIDDEN, radio)
    assert budget.routes.tolist() == [3] and budget.snr_db[0] == pytest.approx(wanted, abs=0.04)
    assert rj.snr_map(ZIGZAG, TWO, radio, grid=4).snr_db[3, 3] == pytest.approx(wanted, abs=0.04)
    channels = rj.draw_link(KEY, ZIGZAG, TWO, HIDDEN, radio).channels
    start = rj.random_beams(KEY, channels)
    best = rj.optimize_beams(channels, start, radio.snr_db, algorithm="wmmse")
    assert 10 * np.log10(snr_of(best.value)) == pytest.approx(wanted, abs=0.04)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the channel 'traced' assumes")
@pytest.mark.parametrize("channel", ["paper", "traced", "scenario"])
def test_the_rate_over_two_riss_is_that_of_the_documented_sum(channel):
    radio = DIGITAL.replace(ris_to_ris=True)
    if channel == "scenario":
        scenario = open_space(panels=[[0, 0, 0], [1, 1, 0]], facing=None, to_panel_loss_db=(0, 20))
        channels = scenario.draw_link(KEY, HIDDEN, radio).channels
    else:
        radio = radio.replace(
            channel=channel,
            **({"reflections": 1, "diffraction": False} if channel == "traced" else {}),
        )
        channels = rj.draw_link(KEY, ZIGZAG, TWO, HIDDEN, radio).channels
    d, g, h, between = (np.asarray(x, complex) for x in channels)
    np.testing.assert_allclose(between[0, 1], between[1, 0].T, rtol=1e-5)
    assert between[0, 1].all() and not between[0, 0].any()
    between /= abs(between).max()
    turns = np.exp(1j * np.asarray((beams := rj.random_beams(KEY, channels)).panel_phases))
    wanted = d + np.einsum("jkn,jn,jna->ka", h, turns, g)
    wanted += np.einsum("jkn,jn,jinm,im,ima->ka", h, turns, between, turns, g)
    found = rj.effective_channel(channels._replace(between_panels=between), beams)
    np.testing.assert_allclose(found, wanted, rtol=1e-3)


def test_bessels_function_holds_near_and_far():
    x = np.concatenate([np.linspace(0, 60, 200), [200, 900]])
    np.testing.assert_allclose(jakes(jnp.asarray(x, jnp.float32)), j0(x), atol=1e-4)


@pytest.mark.slow
def test_rayleigh_fading_ages_as_jakes_has_it():
    scenario, radio = open_space(), DIGITAL.replace(carrier_ghz=3.0, speed_m_s=10.0)

    @jax.jit
    def after(ms):
        draw = jax.vmap(lambda key: scenario.draw_link(key, HIDDEN, radio, after_ms=ms).channels)
        return draw(jax.random.split(KEY, 200_000))

    now = after(0.0)
    for ms in (1.0, 3.0, 6.0):
        later = after(ms)
        moments = np.array([np.mean(later.direct * x.direct.conj()) for x in (now, later)])
        wanted = [j0(2 * np.pi * ms / 100 / WAVELENGTH), 1]
        np.testing.assert_allclose(moments / np.mean(abs(now.direct) ** 2), wanted, atol=0.01)
        np.testing.assert_array_equal(later.to_panel, now.to_panel)


@pytest.mark.release
@pytest.mark.filterwarnings("ignore:the channel 'traced' assumes")
def test_in_a_room_the_paths_turn_as_if_the_user_had_moved():
    from risjax.channels.motion import shifts

    room = rj.make_room(SQUARE, [[2, 5, 1.5]], height=3)
    radio = SIGHT.replace(
        channel="traced", reflections=1, diffraction=False, nlos_paths=3, speed_m_s=2.0
    )
    users = np.float32([[7, 3, 1], [4, 8, 1]])
    now, later = (rj.draw_link(LINK_KEY, room, None, users, radio, after_ms=x) for x in (0.0, 10.0))
    there = rj.draw_link(
        LINK_KEY, room, None, users + shifts(LINK_KEY, 2, 0.02), radio, after_ms=0.0
    )
    error = abs(later.channels.direct - there.channels.direct).max()
    assert error < 0.02 * abs(later.channels.direct - now.channels.direct).max()

    beams = rj.no_ris_beams(now.channels)
    precoder = rj.digital_precoder(now.channels.direct, radio.snr_db, precoder="mmse")
    wanted = rj.user_rates(later.channels, beams, radio.snr_db, precoder=precoder)
    drop = rj.drop_rates(KEY, room, None, users, radio.replace(csi_delay_ms=10.0), scheme="no-ris")
    np.testing.assert_allclose(drop.rates[0], wanted, rtol=2e-3)


def test_what_is_not_used_costs_nothing():
    def steps(radio):
        def rates(radio):
            return rj.drop_rates(KEY, ROOM, None, USER, radio, scheme="no-ris", snr_db=0.0).rates

        return str(jax.make_jaxpr(rates)(radio))

    assert steps(DIGITAL) == steps(
        DIGITAL.replace(speed_m_s=3.0, ris_to_ris=True).replace(ris_to_ris=False)
    )
    assert len(steps(DIGITAL.replace(speed_m_s=3.0, csi_delay_ms=1.0))) > len(steps(DIGITAL))


@pytest.mark.slow
@pytest.mark.parametrize("channel", ["paper", "physical"])
def test_a_line_of_sight_is_a_multiple_of_the_steering_vector(channel):
    radio = DIGITAL.replace(
        channel=channel, nlos_paths=0, subarray_elements=(2, 2), azimuth_deg=20.0
    )
    start, end, room = (
        np.float32([2, 5, 2.5]),
        np.float32(USER[0]),
        rj.make_room(SQUARE, [[5, 5, 3]]),
    )
    for j in (0, 1):
        ris = jax.tree.map(lambda x, j=j: x[j : j + 1], TWO)
        pairs = [
            (
                rj.channel_between(KEY, room, start, end, radio),
                rj.steering_vector(radio, end - start),
            ),
            (
                rj.channel_between(KEY, room, ris, end, radio),
                rj.steering_vector(radio, end - ris.position[0], ris)[0],
            ),
            (
                rj.channel_between(KEY, room, start, ris, radio).T,
                rj.steering_vector(radio, start - ris.position[0], ris)[0],
            ),
        ]
        for found, response in jax.device_get(pairs):
            assert abs(np.vdot(response, found[0])) == pytest.approx(abs(found[0]).sum(), 1e-4)
