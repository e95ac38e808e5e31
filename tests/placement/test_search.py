import itertools

import jax
import jax.numpy as jnp
import numpy as np
import plain_geometry as plain
import pytest
from plain_geometry import L_SHAPE, SQUARE, reference

import risjax as rj
from risjax.geometry.padding import pad_room
from risjax.geometry.sight import feeds
from risjax.placement.candidates import random_mounts
from risjax.placement.search import full_search, greedy, local_optimum, make_choices
from risjax.placement.subsets import best_subset


@jax.jit
def survey(room):
    choices = make_choices(room, rj.tangent_candidates(room))
    picks = [full_search(choices, count) for count in (1, 2, 3)] + [greedy(choices, 3)]
    return choices, picks, [choices.coverage(p) for p in picks], choices.lighting.share()


def found(room):
    candidates = jax.device_get(rj.tangent_candidates(room))
    return candidates.position[candidates.mask, :2], candidates.facing[candidates.mask]


@pytest.mark.parametrize("case", reference("placement"))
@pytest.mark.usefixtures("each_branch")
def test_reference_placement(case):
    scene = rj.parse_scene(case["scene"])
    choices, _, shares, direct = jax.device_get(survey(pad_room(scene.make_room())))
    count = len(case["candidates"])
    np.testing.assert_array_equal(choices.candidates.mask, np.arange(20) < count)
    expected = np.reshape(case["candidates"], (-1, 2))
    np.testing.assert_allclose(choices.candidates.position[:count, :2], expected, atol=0.005)
    assert direct == pytest.approx(case["direct"], abs=0.003)
    np.testing.assert_allclose(shares[:3], list(case["full_search"].values()), atol=0.003)
    assert scene.free_area() == pytest.approx(case["free_area"], rel=0.002)


@pytest.mark.parametrize("case", reference("placement")[:4])
@pytest.mark.usefixtures("each_branch")
def test_searches_match_python_sets(case):
    choices, picks, _, _ = jax.device_get(
        survey(pad_room(rj.parse_scene(case["scene"]).make_room()))
    )
    views = choices.views[choices.candidates.mask]
    cells = [set(np.flatnonzero(np.unpackbits(view.view(np.uint8)))) for view in views]

    def gain(subset):
        return len(set().union(*(cells[i] for i in subset)))

    assert tuple(picks[2]) == max(itertools.combinations(range(len(cells)), 3), key=gain)
    chosen = []
    for _ in range(3):
        chosen.append(
            max(sorted(set(range(len(cells))) - set(chosen)), key=lambda i: gain([*chosen, i]))
        )
    assert list(picks[3]) == chosen


@pytest.mark.parametrize(
    ("walls", "count"),
    [
        ([], 0),
        ([[[4, 4], [7, 4]], [[6.5, 3], [5, 7]], [[5.5, 7], [4, 3.5]]], 0),  # shut in
        ([[[7, 3], [7, 7]]], 2),
    ],
)
def test_fewer_candidates_than_panels(walls, count):
    _, picks, shares, direct = survey(pad_room(rj.make_room(SQUARE, [[5, 5]], walls=walls)))
    for chosen in picks[2:]:
        assert sorted(chosen.tolist()) == [-1] * (3 - count) + list(range(count))
    assert (shares[2] > direct) == (count > 0)


def test_every_later_step_finds_a_tangent_candidate_lit():
    def check(key):
        room = rj.random_room(key, circles=3, walls=3)
        candidates = rj.tangent_candidates(room)
        return candidates.mask, feeds(room, candidates)[:, 0], room, candidates.position[:, :2]

    masks, lit, rooms, points = jax.device_get(
        jax.jit(jax.vmap(check))(jax.random.split(jax.random.key(0), 200))
    )
    np.testing.assert_array_equal(masks, lit)
    for mask, circles, walls, places in zip(masks, rooms.circles, rooms.walls, points, strict=True):
        shapes = {"outline": SQUARE, "circles": circles.tolist(), "walls": walls.tolist()}
        assert not mask.any() or plain.sees([5, 5], places[mask].tolist(), **shapes).all()


def test_a_tangent_lands_on_the_first_wall_that_may_hold_a_panel():
    near, far = [[6, 4.5], [6, 5.5]], [[8, 5], [8, 7]]

    def room(**options):
        return rj.make_room(SQUARE, [[5, 5]], walls=[near, far], **options)

    places, facing = found(room(mount_on="any"))
    on_far = np.abs(places[:, 0] - 8) < 1e-5
    np.testing.assert_allclose(places[on_far], [[8, 6.5]], atol=0.002)
    np.testing.assert_allclose(facing[on_far], [[-1, 0]], atol=1e-6)
    for closed in (room(), room(mount_on="any", no_mount=[far])):
        assert (np.abs(found(closed)[0][:, 0] - 8) > 0.1).all()


def test_corners_of_the_outline_and_of_polygons_cast_tangents():
    room = rj.make_room(L_SHAPE, [[14, 4]], polygons=[[[4, 3], [6, 3], [6, 5], [4, 5]]])
    for same in (room, pad_room(room)):
        np.testing.assert_allclose(found(same)[0], [[0, 2.25], [0, 5.75], [0, 11]], atol=0.005)


def test_random_mounts_are_uniform_where_panels_may_hang():
    room = rj.make_room(SQUARE, [[5, 5]], no_mount=[[[0, 0], [10, 0]]])
    panels = jax.jit(random_mounts, static_argnums=2)(jax.random.key(0), room, 3000)
    assert panels.mask.all()
    normals, counts = np.unique(panels.facing + 0.0, axis=0, return_counts=True)
    np.testing.assert_array_equal(normals, [[-1, 0], [0, -1], [1, 0]])
    np.testing.assert_allclose(counts, 1000, atol=90)


def test_swap_search_mends_a_greedy_mistake():
    # Greedy takes the large middle set first; the two outer ones are better together.
    views = jnp.array([0b0011_1100, 0b1111_0000, 0b0000_1111], jnp.uint32).reshape(3, 1, 1)
    choices = survey(pad_room(rj.make_room(SQUARE, [[5, 5]])))[0]
    candidates = rj.Panels(jnp.zeros((3, 3)), jnp.zeros((3, 2)), jnp.ones(3, bool))
    light = choices.lighting._make([jnp.full((1, 1), 255, jnp.uint32)] * 2)
    choices = choices._make([candidates, views, light])
    assert 0 in jax.jit(greedy, static_argnums=1)(choices, 2).tolist()
    assert sorted(jax.jit(local_optimum, static_argnums=1)(choices, 2).tolist()) == [1, 2]


def test_a_search_too_large_names_another_method():
    with pytest.raises(rj.InputError, match=r"subsets.*'greedy'"):
        rj.sweep_coverage(rj.RoomFamily("walls", 30), [8], method="full-search", rooms=10)


@pytest.mark.usefixtures("each_branch")
@pytest.mark.parametrize(("total", "size"), [(2, 2), (9, 1), (40, 2), (9, 3), (12, 4), (8, 5)])
def test_the_first_of_the_best_subsets_wins_however_many_are_present(total, size):
    rng = np.random.default_rng(total)
    present = np.arange(total)[None] < rng.integers(0, total + 1, (24, 1))
    views = np.uint32(1 << rng.integers(0, 4, (24, total, 1, 3))) * present[..., None, None]
    found = jax.jit(jax.vmap(lambda *room: best_subset(*room, size)))(views, present)
    subsets = np.array(list(itertools.combinations(range(total), size)))
    gains = np.bitwise_count(np.bitwise_or.reduce(views[:, subsets], axis=2)).sum(axis=(2, 3))
    np.testing.assert_array_equal(found, subsets[gains.argmax(axis=1)])
