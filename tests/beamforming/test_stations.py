"""Several base stations, against plain NumPy and against each of them alone."""

import jax
import numpy as np
import plain_rates
import pytest
from plain_geometry import SQUARE

import risjax as rj

pytestmark = pytest.mark.slow

KEY, STATIONS = jax.random.key(0), [[2, 5, 3], [8, 6, 3]]
RADIO = rj.Radio(subarray_elements=(2, 2), panel_elements=(4, 4), nlos_paths=0)
SHARED = RADIO.replace(interference=True)
USERS = np.array([[8.7, 8.2, 1], [1.2, 3.1, 1], [3.6, 8.3, 1]])


def plain_rates_of(drop, links, snr_db):
    """Given who joined which, and their analog beams."""
    signal, total = np.zeros((2, len(drop.stations)))
    for b, link in enumerate(links):
        beams = jax.tree.map(lambda x, b=b: np.asarray(x[b]), drop.beams)
        heard = plain_rates.effective(link, beams._replace(routes=0 * drop.routes))
        if len(own := np.flatnonzero(drop.stations == b)):
            powers = abs(heard @ plain_rates.zero_forcing(heard[own])) ** 2 / len(own)
            signal[own], total = np.diag(powers[own]), total + powers.sum(axis=1)
    return np.log2(1 + signal / (total - signal + 10 ** (-snr_db / 10)))


def each_users_channels(draw, users):
    """More users than one base station serves."""
    direct, to_panel, from_panel = zip(*(draw(user[None]) for user in users), strict=True)
    return rj.Channels(np.vstack(direct), to_panel[0], np.hstack(from_panel))


def test_the_sinr_is_that_of_plain_numpy(each_branch):
    room = rj.make_room(SQUARE, STATIONS, walls=[[[2.5, 7], [7, 7.2]]])
    panels, arrays = rj.make_panels(room, [[0, 7.7], [10, 9]]), (("yz", 20.0), ("xy", 0.0))
    own = [{"plane": plane, "azimuth_deg": turn} for plane, turn in arrays]
    drop = rj.drop_rates(KEY, room, panels, USERS, SHARED.replace(each_station=own), snr_db=20)

    def channels(b):
        radio = RADIO.replace(plane=arrays[b][0], azimuth_deg=arrays[b][1])
        draw = lambda user: rj.draw_link(KEY, room, panels, user, radio, station=b).channels  # noqa: E731
        return each_users_channels(draw, USERS)

    assert drop.stations.tolist() == [1, 0, 0] and drop.routes[0] == 2 and drop.routes.min() >= 0
    wanted = plain_rates_of(drop, [channels(0), channels(1)], 20)
    np.testing.assert_allclose(drop.rates[0], wanted, atol=2e-3)


@pytest.mark.release
def test_two_sealed_rooms_give_their_separate_rates_over_a_band():
    room = rj.make_room(SQUARE, STATIONS, walls=[[[5, 0], [5, 10]], [[2, 7], [5, 7]]])
    radio = RADIO.replace(channel="physical", subcarriers=4, bandwidth_mhz=9000, power_dbm=80)
    panels = rj.make_panels(room, [[0, 7.7], [10, 9]])
    both = rj.drop_rates(KEY, room, panels, USERS, radio.replace(interference=True))
    for b, own in enumerate(([1, 2], [0])):
        alone = rj.drop_rates(KEY, room, panels, USERS[own], radio, station=b)
        np.testing.assert_allclose(both.rates[0, np.array(own)], alone.rates[0], atol=2e-3)
        assert alone.rates.min() > 1 and (alone.stations == b).all()
    assert both.routes.tolist() == [0, 0, 1] and both.beams_tried == 2 * (64 + 1024)


@pytest.mark.release
def test_a_full_base_station_hands_its_weakest_user_on_and_all_is_differentiable():
    room, radio = rj.make_room(SQUARE, STATIONS), SHARED.replace(pilots=100.0, nlos_paths=1)
    users = np.array([[1.2, 4.1, 1], [4.4, 5.3, 1], [2.6, 6.2, 1], [20, 20, 1]])

    def total(users):
        drop = rj.drop_rates(KEY, room, None, users, radio, scheme="hierarchical", snr_db=30)
        return drop.rates.sum(), drop

    slope, drop = jax.jit(jax.grad(total, has_aux=True))(users)
    assert drop.stations.tolist() == [0, 1, 0, -1] and drop.rates[0, 3] == 0
    assert np.isfinite(slope).all() and slope[:3].all()
    with pytest.raises(rj.InputError, match="5 users need"):
        rj.drop_rates(KEY, room, None, np.ones((5, 2)), radio, snr_db=0)


@pytest.mark.release
def test_one_base_station_gives_exactly_what_it_did():
    room, radio = rj.make_room(SQUARE, STATIONS[:1]), RADIO.replace(nlos_paths=3)
    drop = room, rj.make_panels(room, [[0, 7.7]]), USERS[:2]
    link = rj.draw_link(jax.random.split(KEY)[0], *drop, radio)
    found = rj.drop_rates(KEY, *drop, radio.replace(interference=True), snr_db=10).rates[0]
    wanted = rj.user_rates(link.channels, rj.scan_beams(link, radio), 10)
    np.testing.assert_allclose(found, wanted, rtol=1e-5)


@pytest.mark.parametrize("station", [None, 1])
def test_the_map_of_sinr_in_open_space(station):
    room, radio = rj.make_room(SQUARE, STATIONS), rj.Radio(channel="physical", interference=True)
    radio = radio.replace(absorption_db_per_km=0)
    floor = rj.snr_map(room, None, radio, station=station, grid=16)
    squares = ((floor.centres[:, :, None] - np.array(STATIONS)[None, None, :, :2]) ** 2).sum(-1) + 4
    each = 10 ** (float(radio.snr_db) / 10) * (float(radio.wavelength) / (4 * np.pi)) ** 2 / squares
    own = each.max(axis=-1) if station is None else each[..., station]
    wanted = 10 * np.log10(16 * own / (1 + each.sum(axis=-1) - own))
    np.testing.assert_allclose(floor.snr_db, wanted, atol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("polarization", [None, "H"])
def test_each_station_has_its_own_fading_and_all_share_that_of_the_ris(polarization):
    walls = [[[3, 1], [3, 9]], [[7, 1], [7, 9]]]  # which hide both from the user
    room = rj.make_room(SQUARE, [[1, 5, 3], [9, 4, 3]], walls=walls)
    panels, antennas = rj.make_panels(room, [[5, 10]]), {"subarray_elements": (8, 1)}
    radio = RADIO.replace(nlos_paths=8, polarization=polarization, **antennas)

    def both(key):
        drop = key, room, panels, [[5, 5]], radio
        band = rj.draw_band(*drop, station=1)
        legs = band._drop.replace(stations=(0, 1)).links()[0]
        shared = legs.direct[:, :, 0], legs.to_panel[:, :, 0, 0], legs.from_panel[..., 0, :]
        links = rj.draw_link(*drop), rj.draw_link(*drop, station=1), band.link
        return [*(link.channels for link in links), shared]

    first, second, of_band, shared = jax.jit(jax.vmap(both))(jax.random.split(KEY, 200))
    a, b = (plain_rates.unit(np.asarray(x.direct[:, 0]), 1) for x in (first, second))
    assert abs(np.sum(a * b.conj(), axis=1)).mean() < 0.45
    np.testing.assert_allclose(first.from_panel, second.from_panel, atol=1e-6)
    for ours, again, among_all in zip(second, of_band, shared, strict=True):
        np.testing.assert_allclose(again, ours, atol=1e-6)
        np.testing.assert_allclose(among_all[:, 1], ours, atol=1e-6)
