"""Inference: the paper's input layer and choice, the set network's symmetries, and quality."""

import itertools

import jax
import numpy as np
import pytest

from risjax.geometry.build import make_room
from risjax.geometry.padding import stack_rooms
from risjax.learning.networks import network_picker
from risjax.learning.paper import candidate_set, input_layer, top_picks
from risjax.learning.pretrained import SHIPPED, network_for
from risjax.learning.recipe import Recipe
from risjax.learning.sets import Outlook, plan_picks
from risjax.learning.weights import load_network
from risjax.placement.candidates import tangent_candidates
from risjax.placement.search import full_search, make_choices

SQUARE = [[0, 0], [10, 0], [10, 10], [0, 10]]
ROOMS = 96


def square(**shapes):
    return make_room(SQUARE, [[5, 5]], **shapes)


def test_input_layer_is_station_then_padded_candidates_then_obstacles():
    recipe = Recipe("unsupervised", obstacles="walls", count=3)
    room = square(walls=[[[7.5, 4], [7.5, 6]], [[4, 7.5], [6, 7.5]]])
    layer = jax.jit(lambda r: input_layer(r, candidate_set(r, recipe), recipe))(room)
    candidates = np.array([[-2, 5], [2, 5], [5, 2], [5, -2], [0, 0], [0, 0]]) / 2.5
    walls = [[0, 1, 0.8, -np.pi / 2], [1, 0, 0.8, 0], [0, 0, 0, 0]]
    np.testing.assert_allclose(layer, [0, 0, *candidates.ravel(), *np.ravel(walls)], atol=1e-3)


def test_fixed_set_stays_out_of_the_input_layer():
    recipe = Recipe("supervised", count=1, places=4)
    room = square(circles=[[7.5, 5, 0.8]])
    places = jax.jit(candidate_set, static_argnums=1)(room, recipe)
    middles = [[0, 5], [5, 10], [10, 5], [5, 0]]
    np.testing.assert_allclose(places.position[:, :2], middles, atol=1e-4)
    layer = jax.jit(input_layer, static_argnums=2)(room, places, recipe)
    np.testing.assert_allclose(layer, [0, 0, 1, 0, 0.8], atol=1e-6)


def test_top_picks_skips_absent_candidates_and_pads():
    values, valid = np.float32([1, 9, 3, 3]), np.array([True, False, True, True])
    assert jax.jit(top_picks, static_argnums=2)(values, valid, 5).tolist() == [2, 3, 0, -1, -1]


def test_picks_know_the_earlier_ones_and_look_ahead():
    # The first candidate is the best alone, but the next two together light everything.
    lights = np.array([[0, 1, 1, 0], [1, 1, 0, 0], [0, 0, 1, 1], [1, 1, 1, 1]])
    outlook = Outlook(np.float32([2, 3, 3, 2]), np.float32(-30 * lights.T))
    plan, valid = jax.jit(plan_picks, static_argnums=2), np.array([True, True, True, False])
    assert plan(outlook, valid, 1).tolist() == [0]
    assert plan(outlook, valid, 2).tolist() == [1, 2]
    assert sorted(plan(outlook, valid, 4).tolist()) == [-1, 0, 1, 2]
    assert plan(outlook, valid & False, 2).tolist() == [-1, -1]


def draw_shapes(random, circles, walls):
    """The paper's obstacles, drawn apart from the package's own sampler."""
    discs = random.uniform([0, 0, 0.5], [10, 10, 1.5], (50, 3))
    discs = discs[np.hypot(*(discs[:, :2] - 5).T) > discs[:, 2]][:circles]
    centre, angle = random.uniform(0, 10, (walls, 2)), random.uniform(0, np.pi, walls)
    half = random.uniform(0.5, 3.65, (walls, 1)) * np.stack([np.cos(angle), np.sin(angle)], axis=1)
    return {"circles": discs, "walls": np.stack([centre - half, centre + half], axis=1)}


@jax.jit
def pairs(networks, rooms):
    """The positions and the coverage of the pair that each network picks, then of the best."""

    def one(room):
        choices = make_choices(room, tangent_candidates(room), grid=64)
        picks = [network_picker(n, room, choices.candidates)(2) for n in networks]
        picks = jax.numpy.stack([*picks, full_search(choices, 2)])
        return choices.candidates.position[picks, :2], jax.vmap(choices.coverage)(picks)

    return jax.lax.map(one, rooms)


@pytest.fixture(scope="module")
def place():
    """One compiled program for all: rooms are padded to five circles and five walls."""
    names = [
        f"{m}-5-{k}-2-panels" for k in ("circles", "walls") for m in ("supervised", "unsupervised")
    ]
    networks = [load_network(SHIPPED / f"{name}.safetensors") for name in (*names, "learned")]
    fullest = square(**draw_shapes(np.random.default_rng(0), 5, 5))

    def run(shapes):
        rooms = [square(**one) for one in shapes]
        batch = stack_rooms(rooms + [fullest] * (ROOMS + 1 - len(rooms)))
        return [np.asarray(x)[: len(rooms)] for x in pairs(networks, batch)]

    return run


@pytest.mark.parametrize(
    ("circles", "walls", "floors"),
    [
        (5, 0, {0: 0.984, 1: 0.984, 4: 0.995}),
        (0, 5, {2: 0.955, 3: 0.955, 4: 0.993}),
        (4, 4, {4: 0.993}),
    ],
)
def test_shipped_networks_come_near_the_full_search(place, circles, walls, floors):
    random = np.random.default_rng(1)
    means = place([draw_shapes(random, circles, walls) for _ in range(ROOMS)])[1].mean(axis=0)
    for index, floor in floors.items():
        assert floor < means[index] / means[-1] <= 1


def test_learned_ignores_the_order_of_obstacles_and_the_symmetries_of_the_square(place):
    shapes = draw_shapes(np.random.default_rng(2), 3, 3)
    signs = [np.diag(s) for s in itertools.product((1, -1), repeat=2)]
    turns = signs + [m[::-1] for m in signs]
    variants = []
    for i, turn in enumerate(turns):
        circles = shapes["circles"].copy()
        circles[:, :2] = (circles[:, :2] - 5) @ turn + 5
        walls = ((shapes["walls"] - 5) @ turn + 5)[:, :: 1 if i % 3 else -1]
        variants.append({"circles": np.roll(circles, i, 0), "walls": np.roll(walls, i, 0)})
    found = [(p[4] - 5) @ turn.T for p, turn in zip(place(variants)[0], turns, strict=True)]
    for pair in found:
        np.testing.assert_allclose(np.sort(pair, axis=0), np.sort(found[0], axis=0), atol=1e-3)


def test_awkward_obstacles_give_a_sound_choice(place):
    walls = [[[6, 5], [9, 5]], [[0, 2], [0, 6]], [[2, 8], [8, 8]]]  # edge-on, and on the outline
    covered = place([{"walls": walls, "circles": [[10, 0, 1.5], [3, 3, 1], [3, 3, 1]]}, {}])[1]
    assert covered[0, 4] > covered[0, -1] - 0.02
    assert (covered[1] == 1).all()


@pytest.mark.parametrize("method", ["supervised", "learned"])
def test_an_empty_room_gets_no_panels(method):
    room = square()
    picks = network_picker(network_for(method, room, 2), room, tangent_candidates(room))(2)
    assert picks.tolist() == [-1, -1]
