"""Blurred shadows, against shapely's exact areas and their differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from plain_geometry import L_SHAPE, SQUARE, exact_coverage

import risjax as rj

WALL = rj.make_room(SQUARE, [[2, 5, 3]], walls=[[[6, 4], [6, 6]]], height=3)
REAL = rj.Radio(channel="physical", carrier_ghz=28.0, panel_elements=(16, 16))


def differences(area, x, step):
    """Central ones, and whether both sides agree, as they do away from a kink."""
    here, steps = area(x), step * np.eye(len(x))
    ahead, behind = (
        np.array([area(x + s * dx) - here for dx in steps]) * s / step for s in (1, -1)
    )
    return (ahead + behind) / 2, np.abs(ahead - behind) <= 0.05 * np.abs(ahead) + 1e-6


def test_a_shadow_grows_as_its_closed_form_says():
    """From a distance d, a wall of 2 m hides 8 + 16/d m² of the 4 m behind it."""
    value, slope = jax.value_and_grad(lambda r: rj.coverage(r, softness=0.1), allow_int=True)(WALL)
    assert value == pytest.approx(0.88, abs=1e-3)
    np.testing.assert_allclose(slope.stations[0], [-0.01, 0, 0], atol=2e-4)
    np.testing.assert_allclose(slope.walls[0, :, 1], [0.06, -0.06], rtol=0.02)


def test_counting_cells_says_that_it_has_no_gradient():
    def moved(x):
        return WALL.replace(stations=x)

    floor = rj.SnrMap(np.ones((2, 2, 2)), np.ones((2, 2), bool), np.ones((2, 2)))
    for hard in (
        lambda x: rj.coverage(moved(x)),
        jax.jit(lambda x: rj.coverage(moved(x), softness=0)),
        lambda x: floor._replace(snr_db=x[0, 0] * floor.snr_db).share(0),
        lambda x: rj.snr_coverage(moved(x), None, REAL, 30.0),
    ):
        with pytest.warns(rj.Remark, match="softness"):
            jax.eval_shape(jax.grad(hard), WALL.stations)
    jax.eval_shape(jax.grad(lambda x: x * rj.coverage(WALL)), 1.0)  # which is no such gradient


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["circles", "walls"])
@pytest.mark.release
def test_gradients_are_those_of_the_exact_area(kind):
    family, errors = rj.RoomFamily(kind, 3), {"station": [], "panel": [], "obstacles": []}

    @jax.jit
    @jax.grad
    def soft(x, room):
        panel = rj.Panels(jnp.array([[0, x[2], 1.5]]), jnp.array([[1.0, 0]]), jnp.ones(1, bool))
        moved = {kind: x[3:].reshape(getattr(room, kind).shape)}
        moved["stations"] = room.stations.at[0, :2].set(x[:2])
        return rj.coverage(room.replace(**moved), panel, softness=0.08)

    for index in range(40):
        room = rj.sweep_room(family, index)
        shapes = np.asarray(getattr(room, kind), float)

        def area(x, shape=shapes.shape):
            obstacles = {kind: x[3:].reshape(shape)}
            return exact_coverage(x[:2], [[1e-6, x[2]]], outline=SQUARE, **obstacles)

        x = np.r_[5, 5, 1 + index / 5, shapes.ravel()]
        exact, smooth = differences(area, x, 2e-3)
        error = np.abs(soft(np.float32(x), room) - exact) / (np.abs(exact) + 1e-12)
        for name, part in zip(errors, np.split(np.arange(len(x)), [2, 3]), strict=True):
            errors[name] += [*error[part][(smooth & (np.abs(exact) > 3e-4))[part]]]
    assert all(len(some) >= 3 and np.median(some) < 0.05 for some in errors.values())


@pytest.mark.slow
def test_polygons_and_an_outline_cast_each_shadow_once():
    block = np.array([[3.1, 8.2], [5, 8.6], [5.8, 10.1], [3.3, 9.7]])
    room = rj.make_room(L_SHAPE, [[4.3, 3.1]], polygons=[block])

    def soft(x):
        stations, corners = (
            room.stations[:, :2] + x[None, :2],
            room.polygon_corners + x[None, None, 2:],
        )
        moved = room.replace(
            stations=room.stations.at[:, :2].set(stations), polygon_corners=corners
        )
        return rj.coverage(moved, softness=0.12, grid=192)

    def area(x):
        return exact_coverage(
            x[:2] + np.array([4.3, 3.1]), outline=L_SHAPE, polygons=[block + x[2:]]
        )

    value, slope = jax.value_and_grad(soft)(jnp.zeros(4))
    exact = differences(area, np.zeros(4), 1e-3)[0]
    assert value == pytest.approx(area(np.zeros(4)), abs=2e-3)
    np.testing.assert_allclose(slope, exact, atol=0.06 * np.abs(exact).max())


@pytest.mark.slow
def test_a_ris_feels_the_edge_of_its_feeds_shadow():
    def covered(y, softness):
        panel = rj.Panels(jnp.array([[10, y, 1.5]]), jnp.array([[-1.0, 0]]), jnp.ones(1, bool))
        return rj.coverage(WALL, panel, softness=softness)

    gain = float(covered(7.01, 0.0) - covered(6.99, 0.0))  # the shadow ends at y = 7
    value, slope = jax.value_and_grad(covered)(7.0, 0.1)
    assert gain > 0.1 and value == pytest.approx(0.88 + gain / 2, abs=4e-3) and slope > 4 * gain


@pytest.mark.release
def test_low_obstacles_wide_panels_and_zones_tend_to_the_count_of_cells():
    room = rj.make_room(
        SQUARE,
        [[2.1, 5.2, 2.6], [9, 9, 2]],
        walls=[{"start": [6, 2], "end": [6.3, 6], "top": 2.0}, [[7, 7.1], [10, 7.3]]],
        polygons=[
            {"vertices": [[1, 1], [3, 1.2], [3, 2.5]], "bottom": 1.2, "top": 1.5},
            [[8, 1], [9, 1], [9, 2]],
        ],
        circles=[{"center": [3.5, 7], "radius": 0.5, "top": 1.8}],
        zones=[SQUARE, {"vertices": [[6, 1], [9.5, 1], [9.5, 6]], "weight": 3}],
        panel_width=0.1,
    )
    panels = rj.make_panels(room, [[7, 0]])
    value, slope = jax.value_and_grad(rj.coverage, allow_int=True)(room, panels, softness=0.04)
    assert value == pytest.approx(float(rj.coverage(room, panels)), abs=5e-3)
    lower = room.replace(heights=room.heights.replace(walls=room.heights.walls.at[0, 1].add(-0.1)))
    higher = room.replace(heights=room.heights.replace(walls=room.heights.walls.at[0, 1].add(0.1)))
    steps = [float(rj.coverage(one, panels, grid=512)) for one in (lower, higher)]
    assert slope.heights.walls[0, 1] == pytest.approx((steps[1] - steps[0]) / 0.2, rel=0.2)
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(slope) if x.dtype == np.float32)


@pytest.mark.slow
def test_the_floor_over_an_snr_is_a_disc_less_a_shadow():
    room = WALL.replace(stations=jnp.array([[5.0, 5, 3]]), walls=jnp.array([[[6.0, 4], [6, 6]]]))
    threshold_db = float(rj.link_budget(room, None, [[1, 5]], REAL).snr_db[0])

    def share(x, power_db, softness=0.1):
        moved = room.replace(walls=room.walls.at[0, :, 0].set(x))
        radio = REAL.replace(power_dbm=20 + power_db)
        return rj.snr_coverage(moved, None, radio, threshold_db, softness=softness, softness_db=0.2)

    def exact(x):
        """Its squared range is 20 m² at first, of which 4 are height."""
        d, square = x[0] - 5, 20 * 10 ** (x[1] / 10) - 4
        return ((np.pi - np.arctan(1 / d)) * square + d) / 100

    value, slope = jax.value_and_grad(share, (0, 1))(6.0, 0.0)
    assert value == pytest.approx(exact([6, 0]), abs=3e-3)
    assert share(6.0, 0.0, 0.0) == pytest.approx(exact([6, 0]), abs=5e-3)
    np.testing.assert_allclose(slope, differences(exact, np.array([6.0, 0]), 1e-4)[0], rtol=0.04)
    with pytest.raises(rj.InputError, match="physical"), pytest.warns(rj.Remark, match="assumes"):
        rj.snr_coverage(room, None, REAL.replace(channel="traced"), 10, softness=0.1)
