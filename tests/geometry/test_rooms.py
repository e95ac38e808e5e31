import jax
import numpy as np
import pytest
from plain_geometry import L_SHAPE, SQUARE
from scipy import stats

import risjax as rj

KEYS = jax.random.split(jax.random.key(0), 4000)


def test_random_rooms_follow_the_papers_distributions():
    rooms = jax.jit(jax.vmap(lambda key: rj.random_room(key, circles=2, walls=2)))(KEYS)
    x, y, radius = np.asarray(rooms.circles).reshape(-1, 3).T
    assert (np.hypot(x - 5, y - 5) > radius).all()
    # Redrawing whole circles weights each radius by the floor that is left for its centre.
    radii = np.linspace(0.5, 1.5, 1001)
    assert radius.mean() == pytest.approx(
        np.average(radii, weights=100 - np.pi * radii**2), abs=0.01
    )
    start, end = np.asarray(rooms.walls).reshape(-1, 2, 2).transpose(1, 2, 0)
    for values, low, high in [
        (np.hypot(*(end - start)), 1, 7.3),
        (np.arctan2(*(end - start)[::-1]), 0, np.pi),
        *((centre, 0, 10) for centre in (start + end) / 2),
    ]:
        assert stats.kstest(values, stats.uniform(low, high - low).cdf).pvalue > 1e-3


def test_users_are_uniform_on_the_free_floor():
    room = rj.make_room(L_SHAPE, [[1, 1]], circles=[[4, 10, 2]])
    users = np.asarray(jax.jit(rj.random_users, static_argnums=2)(KEYS[0], room, 20_000))
    x, y, z = users.T
    assert (z == 1).all()
    assert ((x <= 8) | (y <= 7)).all()
    assert (np.hypot(x - 4, y - 10) >= 2).all()
    assert np.mean(y < 7) == pytest.approx(126 / (182 - 4 * np.pi), abs=0.01)


@pytest.mark.parametrize("outline", [SQUARE, SQUARE[::-1], [*SQUARE[2:], *SQUARE[:3]]])
def test_outlines_run_clockwise_from_the_lower_left(outline):
    room = rj.make_room(outline, [[5, 5]])
    np.testing.assert_array_equal(room.outline, [[0, 0], [0, 10], [10, 10], [10, 0]])


def test_a_panel_typed_just_behind_a_slanted_wall_is_seated_on_it():
    room = rj.make_room([[0, 0], [9, 0], [0, 3]], [[1, 1]])
    panels = rj.make_panels(room, [[4, 1.667]])
    x, y, z = panels.position[0].tolist()
    assert (x / 9 + y / 3, z) == pytest.approx((1, 1.5), abs=1e-6)
    np.testing.assert_allclose(panels.facing[0], -np.array([1, 3]) / 10**0.5, rtol=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rj.make_room(SQUARE, []), "base_stations: there is none"),
        (lambda: rj.make_room(SQUARE, [5, 5]), "base_stations: expected a list"),
        (lambda: rj.make_room(SQUARE, [[5, np.nan]]), "NaN"),
        (lambda: rj.make_room(SQUARE, [[5, 5]], circles=[[1, 1]]), r"circles: expected .*\[n, 3\]"),
        (lambda: rj.make_room(SQUARE, [[5, 5]], mount_on="anny"), "did you mean 'any'"),
        (lambda: rj.make_room(np.multiply(SQUARE, 1000), [[5, 5]]), "units are metres"),
        (lambda: rj.coverage(rj.make_room(SQUARE, [[5, 5]]), grid=10**6), "grid"),
        (lambda: rj.RoomFamily("circle", 3), "did you mean 'circles'"),
        (lambda: rj.RoomFamily("walls", -1), "count"),
        (lambda: rj.stack_rooms([]), "at least one"),
    ],
)
def test_bad_rooms_are_refused(make, message):
    with pytest.raises(rj.InputError, match=message):
        make()
