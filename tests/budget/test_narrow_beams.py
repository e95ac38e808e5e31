"""A beam that lights only a part of a panel, against the channel's own entries in float64."""

import jax
import numpy as np
import pytest
from plain_geometry import SQUARE

import risjax as rj

RADIO = rj.Radio(
    channel="physical",
    carrier_ghz=28.0,
    subarrays=(2, 1),
    subarray_elements=(16, 16),
    panel_elements=(128, 96),
    plane="xz",
    nlos_paths=0,
)
GRID = 20


def scene(station):
    room = rj.make_room(SQUARE, [station], walls=[[[8.9, 6.5], [8.9, 8.6]]])
    return room, rj.make_panels(room, [[8.7, 10]])


@pytest.mark.slow
@pytest.mark.parametrize("station", [[8, 8, 1.5], [8.2, 9, 2.2], [1, 7, 3]])
def test_budget_and_map_lie_between_coherent_and_the_bound_of_the_channel(station):
    room, panels = scene(station)
    user = np.array([[9.75, 7.75, 1.5]])  # the centre of a cell
    link = rj.draw_link(jax.random.key(0), room, panels, user, RADIO)
    direct, feed, onward = (np.asarray(x, complex) for x in link.channels)
    assert not direct.any()
    bound = RADIO.snr_db + 20 * np.log10(
        np.linalg.norm(onward) * np.linalg.norm(feed[0, :, :256], 2)
    )
    rate = rj.sum_rate(link.channels, rj.coherent_beams(link, RADIO), RADIO.snr_db)
    coherent = 10 * np.log10(2 ** float(rate) - 1)
    budget = rj.link_budget(room, panels, user, RADIO).snr_db[0]
    mapped = rj.snr_map(room, panels, RADIO, user_height=1.5, grid=GRID).snr_db[15, 19]
    assert budget == pytest.approx(coherent, abs=0.01) and budget < bound
    assert mapped == pytest.approx(coherent, abs=0.03)


@pytest.mark.release
def test_sizing_and_placement_count_the_same_light():
    room, panels = scene([8, 8, 1.5])
    cells = np.stack(np.meshgrid(*[np.arange(GRID) / 2 + 0.25] * 2), axis=-1).reshape(-1, 2)

    def share(panels, radio):
        return float(np.mean(rj.link_budget(room, panels, cells, radio).snr_db >= 55))

    wanted = share(panels, RADIO.replace(panel_elements=(96, 96)))
    size = rj.smallest_panel(room, panels, RADIO, threshold_db=55, share=wanted, grid=GRID)
    assert share(None, RADIO) < wanted < 1 and 90 <= size.elements <= 97
    placed = rj.plan_placement(room, 1, method="greedy", threshold_db=55, radio=RADIO, grid=GRID)
    assert placed.direct < placed.coverage == pytest.approx(share(placed.panels, RADIO), abs=0.003)
