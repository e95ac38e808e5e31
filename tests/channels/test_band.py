"""A wide band, against float64 sums over the elements."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import plain_rates
import pytest
from plain_geometry import SQUARE
from plain_radio import lattice, station_elements

import risjax as rj
from risjax import limits

pytestmark = pytest.mark.slow

KEY, STATION, PANEL = jax.random.key(0), np.array([5, 5, 3.0]), np.array([8.7, 10, 1.5])
ROOM = rj.make_room(SQUARE, [STATION], walls=[[[7, 3], [7, 7]]], height=3)
PANELS, USERS = rj.make_panels(ROOM, [PANEL]), np.array([[8.9, 5.7, 1], [2.3, 4.4, 1]])
WIDE = rj.Radio(channel="physical", bandwidth_mhz=14_000, subcarriers=8, nlos_paths=0, power_dbm=45)
SMALL = WIDE.replace(subarray_elements=(2, 2), panel_elements=(16, 16), power_dbm=70)


def plain_channels(radio, ghz):
    """The first user is in the wall's shadow, and the second sees all."""
    pitch, wavenumber = 0.299792458 / 140 / 2, 2 * np.pi * ghz / 0.299792458
    spots = station_elements(radio), lattice(radio.panel_elements, np.eye(3)[[0, 2]])
    antennas, elements = (
        c + pitch * (x - x.mean(0)) for c, x in zip((STATION, PANEL), spots, strict=True)
    )

    def wave(ends, starts):
        distance = np.linalg.norm(ends[:, None] - starts[None], axis=-1)
        return np.exp(-1j * wavenumber * distance) / distance

    def leg(points):
        waves = wave(points, elements)
        return waves * pitch * np.sqrt((10 - points[:, 1:2]) * abs(waves) / (4 * np.pi))

    direct = wave(USERS, antennas) / (2 * wavenumber) * [[0], [1]]
    return rj.Channels(direct, leg(antennas).T[None], leg(USERS)[None])


def plain_band_rates(radio, beams):
    count = radio.subcarriers
    each = (
        plain_rates.effective(plain_channels(radio, 133 + 14 * (s + 0.5) / count), beams)
        for s in range(count)
    )
    snr_db = float(radio.snr_db)
    return np.mean([plain_rates.rates(w, plain_rates.zero_forcing(w), snr_db) for w in each], 0)


def test_a_focused_panel_squints_as_its_elements_add_up(each_branch):
    radio = WIDE.replace(panel_elements=(96, 96), subcarriers=16)
    drop = rj.drop_rates(KEY, ROOM, PANELS, USERS, radio, scheme="coherent")
    np.testing.assert_allclose(drop.rates[0], plain_band_rates(radio, drop.beams), atol=0.01)
    narrow = plain_band_rates(radio.replace(subcarriers=1), drop.beams)
    assert drop.routes.tolist() == [1, 0] and drop.rates[0, 0] < narrow[0] - 1


@pytest.mark.release
def test_the_carrier_is_the_link_and_scattered_paths_are_delayed():
    radio = SMALL.replace(nlos_paths=3, rician_db=0)
    band = rj.draw_band(KEY, ROOM, PANELS, USERS, radio)
    link = rj.draw_link(KEY, ROOM, PANELS, USERS, radio.replace(subcarriers=1))
    for ours, theirs in zip(band.channels(140.0), link.channels, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-3 * abs(theirs).max())
    shadowed = jax.vmap(lambda f: abs(band.channels(f).direct[0, 0]))
    near, far = (shadowed(140 + span * jnp.linspace(0, 1, 50)) for span in (0.001, 1.0))
    assert near.std() < 0.05 * near.mean() and far.std() > 0.2 * far.mean()


@pytest.mark.release
def test_a_traced_tone_is_the_channel_of_that_frequency():
    """With single antennas, nothing depends on the carrier. Its band may pass a table's end."""
    radio = WIDE.replace(
        channel="traced", subarray_elements=(1, 1), subarrays=(1, 1), reflections=1
    )
    radio = radio.replace(nlos_paths=3, subcarriers=1)
    thin = rj.Material("concrete", 0.01)
    room = rj.with_materials(ROOM, rj.Materials(outline=thin, floor=thin, ceiling=thin, walls=thin))
    drop = KEY, room, None, USERS[:1]
    found = rj.draw_band(*drop, radio).channels(146.0).direct
    wanted = rj.draw_link(*drop, radio.replace(carrier_ghz=146.0)).channels.direct
    np.testing.assert_allclose(found, wanted, rtol=0.01)
    assert np.isfinite(rj.draw_band(*drop, radio.replace(carrier_ghz=99.0)).channels(105.0).direct)


@pytest.mark.parametrize("kept", [limits.KEPT_BAND_ENTRIES, 0])
@pytest.mark.release
def test_ascent_climbs_the_mean_over_the_band(kept, monkeypatch):
    monkeypatch.setattr(limits, "KEPT_BAND_ENTRIES", kept)
    band = rj.draw_band(KEY, ROOM, PANELS, USERS, SMALL.replace(panel_elements=(160, 2)))
    start = rj.coherent_beams(band.link, band.radio)
    result = rj.optimize_beams(band, start, band.radio.snr_db, steps=40 + bool(kept))
    np.testing.assert_allclose(result.rates, plain_band_rates(band.radio, result.beams), atol=0.01)
    assert result.start_value == pytest.approx(plain_band_rates(band.radio, start).sum(), abs=0.01)
    assert result.value > result.start_value + 0.1


@pytest.mark.release
def test_gradients_reach_phases_and_memory_does_not_grow_with_the_subcarriers():
    link = rj.draw_link(KEY, ROOM, PANELS, USERS, SMALL.replace(subcarriers=1))
    beams = rj.coherent_beams(link, SMALL)

    def rate(count, users, phases):
        band = rj.draw_band(KEY, ROOM, PANELS, users, SMALL.replace(subcarriers=count))
        return rj.sum_rate(band, beams._replace(panel_phases=phases), SMALL.snr_db)

    phases, nudge = np.float32(beams.panel_phases) + 0.3, np.linspace(-1, 1, 256)[None] ** 3
    few, many = (
        jax.jit(jax.grad(partial(rate, count), (0, 1))).lower(USERS, phases).compile()
        for count in (8, 512)
    )
    sizes = [x.memory_analysis().temp_size_in_bytes for x in (few, many)]
    assert sizes[1] < 1.1 * sizes[0]
    up, down = (
        plain_band_rates(SMALL, beams._replace(panel_phases=phases + x * nudge)).sum()
        for x in (1e-4, -1e-4)
    )
    by_users, by_phases = few(USERS, phases)
    assert np.sum(by_phases * nudge) == pytest.approx((up - down) / 2e-4, abs=2e-3)
    assert np.isfinite(by_users).all() and by_users.any()


def test_a_band_is_never_taken_for_one_tone_in_silence():
    def shapes(function, radio, **options):
        return jax.eval_shape(partial(function, KEY, ROOM, PANELS, USERS, radio, **options))

    with pytest.warns(rj.Remark, match="carrier alone"):
        shapes(rj.draw_link, SMALL)
    with pytest.warns(rj.Remark, match="'paper' ignores subcarriers"):
        shapes(rj.drop_rates, rj.Radio(subcarriers=4), snr_db=0)
    with pytest.raises(rj.InputError, match="knows only the carrier"):
        shapes(rj.drop_rates, SMALL.replace(channel=rj.draw_link))
    with pytest.raises(rj.InputError, match="reaches under"):
        shapes(rj.drop_rates, SMALL.replace(carrier_ghz=6))
