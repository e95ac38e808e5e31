import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from plain_geometry import SQUARE

import risjax as rj

KEY = jax.random.key(0)
ROOM = rj.make_room(SQUARE, [[2, 5, 2.8]], walls=[[[6, 3], [6, 7]]], height=3)
pytestmark = pytest.mark.slow


@pytest.mark.release
def test_a_movable_station_and_two_panels_cover_96_percent_among_five_walls():
    family = rj.RoomFamily("walls", 5)
    placer = rj.make_placer("full-search", rj.sweep_room(family, 0), 2)

    def climbed(key):
        room = family.draw(key)
        panels = placer(key, room)
        best = rj.optimize_placement(key, room, panels, move=["panels", "stations"], starts=16)
        return (
            best.score,
            best.start,
            rj.coverage(best.room, best.panels),
            rj.coverage(room, panels),
        )

    score, start, again, given = jax.jit(jax.vmap(climbed))(jax.random.split(KEY, 12))
    np.testing.assert_allclose([score, start], [again, given], atol=2e-4)
    assert (score >= start).all() and score.mean() > 0.96


def test_own_objectives_move_a_panel_round_a_corner_and_turn_it():
    panels, goal = rj.make_panels(ROOM, [[0, 9, 1.2]]), jnp.array([1.5, 10, 2.2])

    def objective(room, panels, radio, softness):
        tilt = radio.each_panel[0].settings["panel_downtilt_deg"]
        return -jnp.sum((panels.position[0] - goal) ** 2) - ((tilt - 12) / 30) ** 2

    radio = rj.Radio(each_panel=[{"downtilt_deg": 0.0, "elements": (4, 4)}])
    move = "panels", "heights", "tilts"
    best = rj.optimize_placement(KEY, ROOM, panels, objective, move=move, radio=radio, steps=100)
    np.testing.assert_allclose(best.panels.position[0], goal, atol=0.05)
    np.testing.assert_array_equal(best.panels.facing, [[0, -1]])
    np.testing.assert_array_equal(best.room.stations, ROOM.stations)
    own = best.radio.each_panel[0].settings
    assert own["panel_downtilt_deg"] == pytest.approx(12, abs=1) and own["panel_elements"] == (4, 4)


def test_a_misleading_gradient_leaves_the_start_as_it_was():
    panels = rj.make_panels(ROOM, [[3.3, 4.4]], facing=[[1, 0]])  # on no wall

    def objective(room, panels, radio, softness):
        away = jnp.sum((panels.position[0, :2] - jnp.array([3.3, 4.4])) ** 2)
        return jnp.where(softness > 0, away, -away)

    best = rj.optimize_placement(KEY, ROOM, panels, objective, optimizer=optax.sgd(1e-3), steps=3)
    assert best.score == best.start == 0
    np.testing.assert_array_equal(best.panels.position, panels.position)


@pytest.mark.release
def test_tilt_and_height_raise_the_floor_over_an_snr():
    radio = rj.Radio(channel="physical", carrier_ghz=28.0, panel_elements=(16, 16))
    radio, panels = radio.replace(panel_downtilt_deg=-50.0), rj.make_panels(ROOM, [[8, 10]])

    def share(room, panels, radio, softness):
        return rj.snr_coverage(
            room, panels, radio, 12.0, softness=softness, softness_db=3.0, grid=24
        )

    move = "heights", "tilts"
    best = rj.optimize_placement(KEY, ROOM, panels, share, move=move, radio=radio, steps=24)
    assert best.score > best.start + 0.01
    assert abs(best.radio.each_panel[0].settings["panel_downtilt_deg"]) < 30
    assert best.score == pytest.approx(float(share(*best[:3], 0.0)))


def test_a_panel_climbs_no_higher_than_its_wall():
    wall = {"start": [6, 3], "end": [6, 7], "top": 1.8}
    room = rj.make_room(SQUARE, [[2, 5]], walls=[wall], mount_on="any", height=3)
    panels = rj.make_panels(room, [[6, 5, 1]], facing=[[-1, 0]])
    best = rj.optimize_placement(
        KEY, room, panels, lambda r, p, *_: p.position[0, 2], move="heights"
    )
    assert 1.3 < best.score == best.panels.position[0, 2] < 1.8
