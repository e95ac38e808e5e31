"""The power of given beams, against the link itself and closed forms."""

import jax
import numpy as np
import plain_rates
import pytest
from plain_geometry import SQUARE

import risjax as rj

pytestmark = pytest.mark.slow

KEY, ROOM = jax.random.key(0), rj.make_room(SQUARE, [[5, 5, 3]], walls=[[[7, 3], [7, 7]]])
PANELS, USERS = rj.make_panels(ROOM, [[8.7, 10]]), np.array([[9.75, 6.25, 1], [2.25, 4.25, 1]])
RADIO = rj.Radio(subarray_elements=(2, 2), panel_elements=(16, 16), nlos_paths=0)


def test_a_users_cell_holds_what_it_receives():
    radio = RADIO.replace(channel="physical")
    band = rj.draw_band(KEY, ROOM, PANELS, USERS, radio)
    beams = rj.coherent_beams(band.link, radio)
    effective = plain_rates.effective(band.channels(147.0), beams)
    precoder = plain_rates.regularised(effective, 80)
    floor = rj.power_map(ROOM, PANELS, radio, beams, precoder=precoder, frequency_ghz=147, grid=20)
    found = np.asarray(floor.power_dbm)[:, [12, 8], [19, 4]].T
    np.testing.assert_allclose(
        found, 10 * np.log10(100 / 2 * abs(effective @ precoder) ** 2), atol=0.1
    )
    assert len(rj.plot_power(ROOM, PANELS, floor).axes) == 3


@pytest.mark.parametrize("channel", ["paper", "physical"])
@pytest.mark.parametrize("turned", [False, True])
def test_a_pattern_peaks_at_its_user_and_has_the_arrays_side_lobes(channel, turned):
    def put(points):
        return np.where([turned, turned, False], 10 - np.array(points), points)

    room = rj.make_room(SQUARE, [[5, 5, 3]], walls=[put([[7, 3, 0], [7, 7, 0]])[:, :2]])
    radio, panels = RADIO.replace(channel=channel), rj.make_panels(room, put([[8.7, 10, 1.5]]))
    link = rj.draw_link(KEY, room, panels, put(USERS), radio)
    pattern = rj.panel_pattern(link, radio, rj.coherent_beams(link, radio))
    gain = np.asarray(pattern.gain_db[0])
    row, column = np.unravel_index(gain.argmax(), gain.shape)
    assert pattern.azimuth_deg[column] == round(np.degrees(np.arctan2(1.05, 3.75)))
    assert pattern.elevation_deg[row] == round(np.degrees(np.arctan2(-0.5, np.hypot(1.05, 3.75))))
    assert gain.max() == pytest.approx(0, abs=0.1)
    assert gain[row, : column - 8].max() == pytest.approx(-13.15, abs=0.3)
    assert len(rj.plot_pattern(pattern).axes) == 3
