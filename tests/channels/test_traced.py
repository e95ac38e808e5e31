"""Traced channels and budgets: closed forms, a plain float64 version, and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from plain_geometry import SQUARE
from plain_tracer import AIR, AS_PLAIN, BOARD, LIGHT, METAL, STONE, plain_paths, room_of, slab

import risjax as rj

pytestmark = pytest.mark.slow

KEY, WAVELENGTH = jax.random.key(0), LIGHT / 28e9
RADIO = rj.Radio(channel="traced", carrier_ghz=28.0, panel_elements=(32, 32), **AS_PLAIN)
SINGLE = RADIO.replace(subarrays=(1, 1), subarray_elements=(1, 1))
WALLS = [[[6.5, 1], [7, 6]], [[1, 7], [4, 7.5]]]


def free_space(distance):
    return WAVELENGTH / (4 * np.pi * distance) * np.exp(-2j * np.pi * distance / WAVELENGTH)


def test_two_rays_off_a_metal_wall_fade_as_the_closed_form_says():
    room = room_of(SQUARE, [2, 3, 1.5], AIR, METAL, walls=[[[0.5, 2], [9.5, 2]]])
    users = np.float32([[x, 2.7, 1.5] for x in np.linspace(6, 6.4, 60)])
    direct = jax.vmap(lambda user: rj.draw_link(KEY, room, None, user[None], SINGLE))(users)
    straight, mirrored = (np.linalg.norm(users - [2, y, 1.5], axis=1) for y in (3, 1))
    wanted = free_space(straight) - free_space(mirrored)
    assert np.ptp(20 * np.log10(abs(wanted))) > 20
    np.testing.assert_allclose(
        direct.channels.direct.ravel(), wanted, atol=3e-3 * abs(wanted).max()
    )


def test_all_three_legs_have_every_path_between_every_two_elements():
    room, user = room_of(SQUARE, [3, 4, 2.7], walls=WALLS), np.float32([8.6, 3.1, 1])
    panels = rj.make_panels(room, [[8, 10]])
    radio = RADIO.replace(subarrays=(1, 1), subarray_elements=(3, 2), panel_elements=(6, 4))
    channels = rj.draw_link(KEY, room, panels, [user], radio).channels

    def array(centre, shape, axes):
        steps = np.indices(shape).reshape(2, -1).T - (np.array(shape) - 1) / 2
        return np.asarray(centre, float) + WAVELENGTH / 2 * steps @ axes

    station = array(room.stations[0], (3, 2), np.eye(2, 3))
    panel = array(panels.position[0], (6, 4), np.array([[1, 0, 0], [0, 0, 1]]))

    def waves(starts, ends, from_panel):
        total = 0
        for path in plain_paths(room, starts.mean(axis=0), ends.mean(axis=0), 2, 28):
            images = ends
            for mirror in path["mirrors"][::-1]:
                images = mirror.image(images)
            legs = images[:, None] - starts[None]
            distance = np.linalg.norm(legs, axis=-1)
            gathered = np.sqrt(np.pi * np.maximum(-legs[..., 1], 0) / distance) if from_panel else 1
            total += path["coefficient"] * free_space(distance) * gathered
        return total

    wanted = (
        waves(station, user[None], False),
        waves(panel, station, True).T,
        waves(panel, user[None], True),
    )
    for ours, theirs in zip(channels, wanted, strict=True):
        np.testing.assert_allclose(
            ours.reshape(theirs.shape), theirs, atol=0.01 * abs(theirs).max()
        )


@pytest.mark.release
def test_gradients_reach_positions_and_materials():
    bare = room_of(SQUARE, [3, 4, 2.7], walls=WALLS)
    panels, radio = rj.make_panels(bare, [[8, 10]]), SINGLE.replace(panel_elements=(2, 2))

    def gains(x):
        walls = rj.Material(permittivity=x[0], conductivity=x[1], thickness=x[2])
        room = rj.with_materials(
            bare, rj.Materials(outline=walls, floor=STONE, ceiling=STONE, walls=walls)
        )
        room = room.replace(
            stations=room.stations.at[0, 1].set(x[3]), walls=room.walls.at[0, 0, 0].set(x[4])
        )
        users = jnp.array([[x[5], 3.1, 1]])
        channels = rj.draw_link(KEY, room, panels, users, radio.replace(carrier_ghz=3.0)).channels
        return sum(1e3 * hop.real.sum() for hop in channels)

    x, steps = (
        np.float32([2.7, 0.05, 0.025, 4, 6.5, 8.6]),
        np.float32([1e-2, 2e-3, 2e-4, 1e-3, 1e-3, 1e-3]),
    )
    both = jax.jit(jax.value_and_grad(gains))
    differences = [(both(x + d)[0] - both(x - d)[0]) / (2 * d.sum()) for d in np.diag(steps)]
    np.testing.assert_allclose(both(x)[1], differences, rtol=0.03)


@pytest.mark.release
def test_a_budget_has_finite_gradients_among_metal_air_and_padding():
    room = room_of(SQUARE, [5, 5, 3], AIR, [METAL, BOARD], walls=WALLS, circles=[[2, 2, 0.5]])
    room = room.replace(wall_mask=np.array([True, False]))

    def mean_snr(users, slabs):
        return rj.link_budget(room.replace(materials=slabs), None, users, RADIO).rates.mean()

    users = np.float32([[5, 5, 1], [9, 3, 1], [3, 5, 3], [1, 1, 1]])
    slopes = jax.jit(jax.grad(mean_snr, (0, 1)))(users, room.materials)
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(slopes)) and slopes[0][2, 0] > 0


def shaded(material, wall, user=(8.0, 7.0, 1.5)):
    """What a wall costs a panel at (5, 10), which a base station at (5, 4) lights head-on."""
    room = room_of(SQUARE, [5, 4, 1.5], walls=[wall], walls_of=material)
    panels, radio = rj.make_panels(room, [[5, 10]]), SINGLE.replace(reflections=0)
    rooms = room, room.replace(wall_mask=np.zeros(1, bool))
    budgets = [rj.link_budget(r, panels, [user], radio).path_gain_db[0, 1] for r in rooms]
    feeds = [
        abs(rj.draw_link(KEY, r, panels, [user], radio).channels.to_panel).sum() for r in rooms
    ]
    return float(budgets[0] - budgets[1]), float(20 * np.log10(feeds[0] / feeds[1]))


def test_a_panel_is_fed_and_serves_through_a_wall():
    loss = 20 * np.log10(abs(slab([0, 2.7, 0.2, 0.025], 1.0, 28e9)[2]))
    assert shaded(BOARD, [[4, 6], [6, 6]]) == pytest.approx((loss, loss), abs=0.01)
    assert shaded(BOARD, [[6, 8], [7, 9]]) == pytest.approx((loss, 0), abs=0.01)


@pytest.mark.parametrize("lit", [0.25, 0.5, 0.75])
def test_a_panel_on_a_shadows_edge_counts_its_lit_part(lit):
    edge = 5 + (lit - 0.5) * 16 * WAVELENGTH / 2  # half way there, the beam is half as wide
    loss = 20 * np.log10(lit)
    assert shaded(METAL, [[edge, 7], [6, 7]]) == pytest.approx((loss, loss), abs=0.15)


@pytest.mark.usefixtures("each_branch")
@pytest.mark.release
def test_the_map_is_the_budget_of_every_cell():
    room = room_of(
        SQUARE, [3, 4, 2.7], METAL, [STONE, BOARD], walls=WALLS, circles=[[5, 2, 0.4]], level=AIR
    )
    panels = rj.make_panels(room, [[0, 9], [10, 7.5], [9.9, 0]])  # fed through, past, and by chance
    radio = RADIO.replace(panel_elements=(96, 64), reflections=1)
    floor = jax.device_get(rj.snr_map(room, panels, radio, grid=(40, 36)))
    budget = rj.link_budget(room, panels, floor.centres[floor.free], radio)
    assert {1, 2} <= set(budget.routes.tolist())
    np.testing.assert_allclose(floor.snr_db[floor.free], budget.snr_db, atol=0.1)


@pytest.mark.release
def test_placement_counts_what_panels_add_to_the_walls():
    """Behind air the floor is served already. Behind metal, it takes a panel."""
    booth = np.array([[1, 2.5], [2, 2.5], [1.5, 4]])  # so that every panel is fed through a board
    walls = [*np.stack([booth, np.roll(booth, 1, axis=0)], axis=1), [[0, 6], [8.5, 6]]]
    radio, options = (
        RADIO.replace(reflections=1, panel_elements=(64, 64)),
        {"grid": 32, "step": 0.5},
    )
    light, heavy = (
        room_of(SQUARE, [1.5, 3, 2.7], walls=walls, walls_of=[*[BOARD] * 3, m])
        for m in (AIR, METAL)
    )
    none = rj.plan_placement(light, target=0.9, threshold_db=12, radio=radio, **options)
    assert len(none.panels.mask) == 0 and none.direct > 0.9
    one = rj.plan_placement(heavy, 1, threshold_db=12, radio=radio, **options)
    shares = [float(rj.snr_map(heavy, p, radio, grid=32).share(12)) for p in (None, one.panels)]
    assert [one.direct, one.coverage] == pytest.approx(shares) and one.coverage > one.direct + 0.1
    assert not rj.sees(heavy, heavy.stations[0], one.panels.position[0])


@pytest.mark.release
def test_a_sweep_takes_materials():
    def rate(walls):
        materials = rj.Materials(outline=STONE, floor=STONE, ceiling=STONE, walls=walls)
        family = rj.RoomFamily("walls", 3, materials=materials, station_height=2.7)
        radio = RADIO.replace(panel_elements=(4, 4), reflections=1)
        return rj.sweep_rate(family, 1, method="random", rooms=24, radio=radio).mean[0]

    assert rate(AIR) > rate(METAL) + 0.5
