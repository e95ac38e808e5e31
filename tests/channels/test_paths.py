"""A model that only lists paths gets channels and powers: here, a second ray off the floor."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from plain_geometry import SQUARE

import risjax as rj
from risjax.channels.paths import lines_of_sight
from risjax.channels.system import resolve

KEY, FLOOR, BOUNCE = jax.random.key(0), np.diag([1.0, 1, -1]), -0.6 + 0.3j
STATION, PANEL, USER = np.array([[5, 5, 2.5], [0, 4, 1.5], [2, 3, 1]])
ROOM = rj.make_room(SQUARE, [STATION, [1, 1, 2]])
PANELS = rj.make_panels(ROOM, [PANEL])
RADIO = rj.Radio(
    subarrays=(1, 1), subarray_elements=(1, 3), plane="yz", panel_elements=(1, 4), nlos_paths=0
).replace(carrier_ghz=3.0)
WAVELENGTH = 0.299792458 / 3


class TwoRays(rj.Propagation):
    def paths(self, found, start, end, room, radio):
        image, line = FLOOR @ end - start, found.replace(gain=jnp.ones(1))
        arrival, length = FLOOR @ start - end, jnp.linalg.norm(image)
        return line.plus(departure=image, arrival=arrival, length=length, gain=BOUNCE)


def column(centre, count):
    """Elements half a wavelength apart, one above the other."""
    return centre + np.outer(np.arange(count) - (count - 1) / 2, [0, 0, WAVELENGTH / 2])


def element_sum(starts, ends, size, wavelength=WAVELENGTH):
    total = 0
    for gain, images in ((1, ends), (BOUNCE, ends @ FLOOR)):
        r = np.linalg.norm(images[:, None] - starts[None], axis=-1)
        total += gain * size(r) * np.exp(-2j * np.pi * r / wavelength)
    return total


def draw(real_units):
    radio = RADIO.replace(propagation=TwoRays(), channel="physical" if real_units else "paper")
    return rj.draw_link(KEY, ROOM, PANELS, USER[None], radio).channels


def test_real_units_give_the_sum_over_elements_and_images():
    def leg(ahead):
        return lambda r: WAVELENGTH / 2 * np.sqrt(ahead / r / (4 * np.pi)) / r

    antennas, elements = column(STATION, 3), column(PANEL, 4)
    expected = [
        element_sum(antennas, USER[None], lambda r: WAVELENGTH / (4 * np.pi * r)),
        element_sum(antennas, elements, leg(5))[None],
        element_sum(elements, USER[None], leg(2))[None],
    ]
    for ours, theirs in zip(draw(True), expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-3)


def test_plane_waves_arrive_from_the_floor():
    expected = 0
    for gain, mirror in ((1, np.eye(3)), (BOUNCE, FLOOR)):
        leg = mirror @ PANEL - STATION
        leaving = leg / np.linalg.norm(leg)
        towards_source = -mirror @ leaving
        a_panel, a_station = (
            np.exp(1j * np.pi * u[2] * np.arange(n)) for u, n in ((towards_source, 4), (leaving, 3))
        )
        expected += gain * np.outer(a_panel, a_station)
    np.testing.assert_allclose(draw(False).to_panel[0], expected, atol=1e-5)


def test_arrays_keep_their_size_at_another_frequency_and_powers_add():
    radio, short = RADIO.replace(propagation=TwoRays(), channel="physical"), WAVELENGTH / 2
    radio = radio.replace(absorption_db_per_km=0.0)
    channel = rj.draw_band(KEY, ROOM, None, USER[None], radio).channels(6.0).direct
    amplitude = (
        10 ** (rj.link_budget(ROOM, None, [USER], radio, station=0).path_gain_db[0] / 20) / 2
    )
    expected = element_sum(column(STATION, 3), USER[None], lambda r: short / (4 * np.pi * r), short)
    np.testing.assert_allclose(channel, expected, rtol=1e-3)
    lengths = np.linalg.norm([USER - STATION, FLOOR @ USER - STATION], axis=1)
    each = np.abs([1, BOUNCE]) * short / (4 * np.pi * lengths)
    assert amplitude[0] == pytest.approx(np.hypot(*each), rel=1e-5)


def test_paths_come_from_any_base_station():
    system = resolve(rj.Radio())
    for origin in np.asarray(ROOM.stations):
        sites = system.sites(ROOM, PANELS, USER[None], system.stations.usual, jnp.asarray(origin))
        hops = jax.jit(lines_of_sight)(sites)
        np.testing.assert_allclose(hops.direct.leg[0, 0], USER - origin)
        np.testing.assert_allclose(hops.feed.leg[0, 0], PANEL - origin)
