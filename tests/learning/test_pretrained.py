"""Weights files, and which rooms a network accepts."""

import itertools
import json
from pathlib import Path

import jax
import numpy as np
import pytest
import safetensors.numpy

from risjax import Remark, network_panels
from risjax.errors import InputError
from risjax.geometry.build import make_room
from risjax.geometry.padding import stack_rooms
from risjax.learning.pretrained import SHIPPED, network_for
from risjax.learning.recipe import Recipe
from risjax.learning.weights import load_network, save_network

SAMPLE = Path(__file__).parents[1] / "samples" / "weights-1.safetensors"
SQUARE = [[0, 0], [10, 0], [10, 10], [0, 10]]
CIRCLE, WALL = [2, 2, 1], [[7, 1], [8, 4]]


def room(outline=SQUARE, stations=((5, 5),), **options):
    return make_room(outline, stations, **options)


def test_every_case_of_the_paper_ships_in_under_five_megabytes():
    cases = itertools.product(
        ("supervised", "unsupervised"), ("circles", "walls"), (3, 5), (1, 2, 3, 4)
    )
    for method, kind, count, panels in cases:
        shapes = {kind: [CIRCLE if kind == "circles" else WALL] * count}
        network = network_for(method, room(**shapes), panels)
        assert network.recipe == Recipe(method, obstacles=kind, count=count, panels=panels)
        assert network.command == network.recipe.command(network.recipe.plateau_steps, 0)
        biases = [layer["bias"].size for _, layer in sorted(network.params["params"].items())]
        assert biases == [64, 128, 64, 2 * count]
    learned = network_for("learned", room(circles=[CIRCLE] * 5, walls=[WALL] * 5), 5)
    assert learned.command == learned.recipe.command(learned.recipe.plateau_steps, 0)
    assert sum(path.stat().st_size for path in SHIPPED.parent.rglob("*.safetensors")) < 5e6


def test_padding_extra_vertices_and_fewer_obstacles_are_accepted():
    small = room([[0, 0], [4, 0], *SQUARE[1:]], walls=[WALL] * 4)
    large = room(
        [[0, 0], [9, 0], [9, 4], [4, 4], [4, 9], [0, 9]], [[1, 1], [8, 1]], circles=[CIRCLE]
    )
    padded = jax.tree.map(lambda x: np.asarray(x)[0], stack_rooms([small, large]))
    assert network_for("supervised", padded, 3).recipe.name == "supervised-5-walls-3-panels"


@pytest.mark.parametrize(
    ("method", "options", "count", "message"),
    [
        ("supervised", {"circles": [CIRCLE], "walls": [WALL]}, 2, "only circles.*'learned'"),
        ("unsupervised", {"walls": [WALL] * 6}, 2, "up to 5 walls, not 6.*'learned'"),
        ("unsupervised", {"walls": [WALL]}, 5, "4 panels, not 5.*'learned'"),
        ("supervised", {"walls": [WALL] * 11}, 2, "not 11; use the method 'greedy'"),
        ("learned", {"walls": [WALL] * 11}, 2, "up to 10 obstacles.*'greedy'"),
        ("learned", {}, 6, "up to 5 panels.*'greedy'"),
        ("learned", {"outline": [[0, 0], [12, 0], [12, 10], [0, 10]]}, 2, "square.*'greedy'"),
        ("learned", {"outline": [[0, 0], [10, 0], [10, 10], [0, 8]]}, 2, "square.*'greedy'"),
        ("supervised", {"stations": [[4, 5]]}, 2, "base station.*method 'greedy'"),
        ("learned", {"stations": [[5, 5], [1, 1]]}, 2, "single base station"),
        ("learned", {"polygons": [[[1, 1], [2, 1], [2, 2]]]}, 2, "polygons"),
        ("learned", {"mount_on": "any"}, 2, "mount_on"),
        ("learned", {"panel_width": 2.0}, 2, "wide"),
        ("learned", {"circles": [[1, 1, 4]]}, 2, "radius .* not 4 m"),
        ("learned", {"walls": [[[1, 1], [1.1, 1]]]}, 2, "length .* not 0.1 m"),
        ("learned", {"circles": [[11, 1, 1.5]]}, 2, "centred in the room"),
        ("lerned", {}, 2, "did you mean 'learned'"),
    ],
)
def test_other_rooms_are_refused_with_a_method_that_works(method, options, count, message):
    with pytest.raises(InputError, match=message):
        network_for(method, room(**options), count)


def test_own_weights_are_checked_against_the_request():
    network = load_network(SAMPLE)
    assert network_for("unsupervised", room(walls=[WALL]), 1, network=network) is network
    with pytest.raises(InputError, match="for the method 'unsupervised', not 'learned'"):
        network_for("learned", room(walls=[WALL]), 1, network=network)
    with pytest.raises(InputError, match="only walls"):
        network_for("unsupervised", room(circles=[CIRCLE]), 1, network=network)


def test_saved_sample_opens_and_survives_a_round_trip(tmp_path):
    network = load_network(SAMPLE)
    assert network.recipe == Recipe("unsupervised", obstacles="walls", count=2, panels=1, grid=32)
    save_network(network, tmp_path / "né w.safetensors")
    again = load_network(tmp_path / "né w.safetensors")
    jax.tree.map(np.testing.assert_array_equal, network, again)


def flipped(data):
    return data[:-9] + bytes([data[-9] ^ 1]) + data[-8:]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: b"", "damaged"),
        (lambda data: data[:-100], "damaged"),
        (flipped, "checksum"),
        (lambda data: data.replace(b"walls", b"Walls"), "checksum"),
        (lambda data: data.replace(b'format\\": 1', b'format\\": 7'), "format 7.*upgrade"),
        (lambda data: data.replace(b'"F16"', b'"I16"'), "damaged"),
        (lambda data: safetensors.numpy.save({"x": np.ones(2)}), "no risjax weights"),
        (lambda data: safetensors.numpy.save({"x": np.ones(2)}, {"risjax": json.dumps([])}), "no"),
    ],
)
def test_damaged_files_are_refused(tmp_path, spoil, message):
    path = tmp_path / "bad.safetensors"
    path.write_bytes(spoil(SAMPLE.read_bytes()))
    with pytest.raises(InputError, match=f"bad.safetensors: .*{message}.*'greedy'"):
        load_network(path)


def test_mismatched_and_diverged_weights_are_refused(tmp_path):
    network, path = load_network(SAMPLE), tmp_path / "bad.safetensors"
    mismatched = network.replace(recipe=Recipe("supervised"))
    with pytest.raises(InputError, match="layers are not those"):
        save_network(mismatched, path)
    save_network.__wrapped__(mismatched, path)
    with pytest.raises(InputError, match="layers are not those"):
        load_network(path)
    save_network(jax.tree.map(lambda x: np.full(x.shape, np.nan), network), path)
    with pytest.raises(InputError, match="not finite"):
        load_network(path)


def test_a_room_that_a_network_does_not_know_gets_a_remark():
    network = network_for("unsupervised", room(walls=[WALL]), 1)
    with pytest.warns(Remark, match="only a single base station at"):
        network_panels(network, room(stations=[[2, 2]], walls=[WALL]), 1)
