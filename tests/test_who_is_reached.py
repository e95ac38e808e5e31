"""Every kernel agrees on who is reached, wherever base stations and users are put."""

import jax
import jax.numpy as jnp
import numpy as np
import plain_geometry as plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import risjax as rj

GRID, KEY = 12, jax.random.key(0)
SHAPES = {
    "circles": [[4.1, 3.2, 1.5]],
    "walls": [[[6.3, 0.7], [6.9, 5.3]]],
    "polygons": [[[1.1, 6.2], [4.3, 6.4], [4.2, 9.1], [0.9, 8.8]]],
}
OUTLINES = {
    "convex": plain.SQUARE,
    "L": [[0, 0], [10, 0], [10, 6.1], [6.1, 6.1], [6.1, 10], [0, 10]],
}
RADIO = rj.Radio(subarrays=(1, 1), subarray_elements=(1, 1), panel_elements=(1, 1), nlos_paths=0)
SIGHT = RADIO.replace(channel="physical")


@jax.jit
def verdicts(room, panels, users, height):
    """Under `jit`, where no value can be refused. The cells' centres join the users."""
    cells = rj.coverage_map(room, panels, grid=GRID)
    centres = jnp.pad(cells.centres.reshape(-1, 2), ((0, 0), (0, 1)), constant_values=height)
    points = jnp.concatenate([centres, users])

    def has_channel(radio):
        def one(user):
            direct, feed, onward = rj.draw_link(KEY, room, panels, user[None], radio).channels
            return (direct != 0).any() | (onward @ feed != 0).any()

        return jax.vmap(one)(points)

    floor = rj.snr_map(room, panels, SIGHT, user_height=height, grid=GRID)
    return points, {
        "coverage": rj.coverage(room, panels, grid=GRID) * cells.free.sum(),
        "coverage_map": (cells.stations.any(axis=0) | cells.panels.any(axis=0)).ravel(),
        "snr_map": floor.snr_db.ravel() > -jnp.inf,
        "is_covered": rj.is_covered(room, panels, points),
        "link_budget": rj.link_budget(room, panels, points, SIGHT).routes >= 0,
        "paper": has_channel(RADIO),
        "physical": has_channel(SIGHT),
        "scattered": has_channel(RADIO.replace(nlos_paths=1)),
        "candidates": rj.tangent_candidates(room).mask.any(),
    }


@pytest.mark.slow
@pytest.mark.parametrize("outline", OUTLINES)
@settings(max_examples=120)
@given(seed=st.integers(0, 10**6), present=st.sampled_from([True] * 5 + [False]))
def test_all_kernels_agree_with_shapely_on_who_is_reached(outline, seed, present):
    rng, shapes = np.random.default_rng(seed), SHAPES | {"outline": OUTLINES[outline]}
    room = rj.make_room(base_stations=[[5, 0.3]], height=3, **shapes)
    panels = rj.make_panels(room, [[10, 2.3], [0, 4.7]])
    station, users = rng.uniform(-1.5, 11.5, 2), rng.uniform([-3, -3, -1], [13, 13, 4], (30, 3))
    height = rng.choice([1.0, 1.0, 1.0, -0.5, 3.5])
    room = room.replace(stations=np.append(station, 3)[None], station_mask=np.array([present]))
    points, found = jax.device_get(verdicts(room, panels, users, height))

    alive = present and plain.is_free(station[None], **shapes)[0]
    on_floor = plain.is_free(points[:, :2], **shapes)
    inside = on_floor & (points[:, 2] >= 0) & (points[:, 2] <= 3)
    viewers = np.asarray(panels.position[:, :2] + 1e-5 * panels.facing)
    viewers = [station, *viewers[plain.sees(station, viewers, **shapes)]]
    seen = alive & np.any([plain.sees(v, points[:, :2], **shapes) for v in viewers], axis=0)
    for name in ("is_covered", "link_budget", "paper", "physical", "snr_map"):
        np.testing.assert_array_equal(found[name], (seen & inside)[: len(found[name])], name)
    np.testing.assert_array_equal(found["coverage_map"], (seen & on_floor)[: GRID**2])
    assert found["coverage"] == pytest.approx(found["coverage_map"].sum(), abs=1e-3)
    np.testing.assert_array_equal(found["scattered"], alive & inside)
    assert alive or not found["candidates"]


def test_a_panel_over_the_ceiling_serves_nobody_under_jit():
    room = rj.make_room(plain.SQUARE, [[5, 5]], walls=[[[7, 3], [7, 7]]], height=3)
    panel, user = rj.make_panels(room, [[8.7, 10]]), [[8.9, 5.7, 1]]

    @jax.jit
    def reached(height):
        panels = panel._replace(position=panel.position.at[0, 2].set(height))
        served = rj.link_budget(room, panels, user, SIGHT).routes[0] >= 0
        return jnp.stack([rj.is_covered(room, panels, user)[0], served])

    assert reached(2.0).all() and not reached(50.0).any()


def test_the_outline_itself_is_inside_and_nothing_is_seen_through_it():
    room = rj.make_room(plain.SQUARE, [[5, 5]])
    edge = [[0, 5], [10, 5], [5, 10], [10, 10], [10.01, 5]]
    assert rj.is_covered(room, None, edge).tolist() == [True] * 4 + [False]
    assert [bool(rj.sees(room, [5, 5], point)) for point in edge] == [True] * 4 + [False]
    assert rj.coverage(room.replace(stations=np.float32([[10, 5, 3]])), grid=GRID) == 1
