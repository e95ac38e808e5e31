"""Paths against Sionna RT's, a plain float64 image method, and their own limits at corners."""

import json

import jax
import numpy as np
import pytest
from plain_geometry import ROOT, SQUARE
from plain_tracer import (
    AS_PLAIN,
    BOARD,
    METAL,
    STONE,
    amplitude,
    plain_gain_db,
    plain_paths,
    room_of,
)

import risjax as rj
from risjax.geometry.padding import pad_room

RADIO = rj.Radio(channel="traced", carrier_ghz=28.0, **AS_PLAIN)
REFERENCE = [json.loads(line) for line in (ROOT / "tests/reference/traced.jsonl").open()]
L_SHAPE = [[0, 0], [12, 0], [12, 5], [6, 5], [6, 9], [0, 9]]
BUSY = room_of(
    L_SHAPE,
    [2.3, 2.1, 2.6],
    walls=[[[4, 1], [4.6, 4]], [[1, 6], [5, 6.4]], [[3, 5], [3.3, 8]]],
    polygons=[[[8, 2], [9.2, 2.2], [8.5, 3.4]]],
    polygons_of=STONE,
    circles=[[6.5, 1.5, 0.4]],
)

OPTIMISED = [pytest.mark.optimised, pytest.mark.release]  # so that .ci/run takes it only once


def total_db(room, user, radio=RADIO):
    paths = rj.user_paths(pad_room(room), [user], radio)[0]
    return 10 * np.log10(sum(10 ** (path.gain_db / 10) for path in paths))


@pytest.mark.parametrize("reflections", [pytest.param(1, marks=pytest.mark.slow), 2])
@pytest.mark.usefixtures("each_branch")
def test_the_reference_scenes_give_sionnas_paths(reflections):
    """The answers are from Sionna RT 2.2, with full polarisation."""
    scenes = [rj.parse_scene(case["scene"]) for case in REFERENCE]
    rooms = rj.stack_rooms([scene.make_room().replace(panel_width=0.0) for scene in scenes])
    for i, (case, scene) in enumerate(zip(REFERENCE, scenes, strict=True)):
        room = jax.tree.map(lambda x, i=i: np.asarray(x)[i], rooms)  # padded, so one program serves
        radio = scene.make_radio().replace(**AS_PLAIN | {"reflections": reflections})
        found = rj.user_paths(room, scene.make_users(), radio)
        for ours, theirs in zip(found, case[f"reflections_{reflections}"], strict=True):
            total = 10 * np.log10(sum(10 ** (path.gain_db / 10) for path in ours))
            assert total == pytest.approx(theirs["total_gain_db"], abs=0.02), case["id"]
            for length, gain_db, kinds in theirs["paths"]:
                alike = [p for p in ours if abs(p.length_m - length) < 1e-3 and p.kinds == kinds]
                assert any(abs(p.gain_db - gain_db) < 0.1 for p in alike), (case["id"], kinds)


@pytest.mark.slow
@pytest.mark.parametrize("reflections", [0, pytest.param(2, marks=OPTIMISED), 3])
def test_every_path_of_a_busy_room_is_the_plain_ones(reflections):
    users = [[11.1, 4.2, 1.0], [1.4, 8.3, 1.4], [5.23, 7.84, 2.6]]
    found = rj.user_paths(BUSY, users, RADIO.replace(reflections=reflections))
    for ours, user in zip(found, users, strict=True):
        theirs = plain_paths(BUSY, BUSY.stations[0], user, reflections, 28)
        assert len(ours) == len(theirs) > 10 * reflections
        for path in theirs:
            alike = [one for one in ours if one.kinds == path["kinds"]]
            one = min(alike, key=lambda one: np.abs(one.points - path["points"]).max())
            np.testing.assert_allclose(one.points, path["points"], atol=5e-3)
            wave = 10 ** (one.gain_db / 20) * np.exp(1j * one.phase)
            assert wave == pytest.approx(amplitude(path, 28), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("reflections", [0, 1, pytest.param(3, marks=OPTIMISED)])
def test_the_map_loses_no_path_that_the_plain_method_finds(reflections):
    radio = RADIO.replace(reflections=reflections, subarray_elements=(1, 1))
    floor = jax.device_get(rj.snr_map(BUSY, None, radio, grid=(46, 34), add_powers=True))
    cells = np.random.default_rng(0).permutation(np.argwhere(floor.free))[: 120 // 2**reflections]
    for cell in map(tuple, cells):
        wanted = plain_gain_db(BUSY, BUSY.stations[0], [*floor.centres[cell], 1], reflections, 28)
        assert float(floor.snr_db[cell] - radio.snr_db) == pytest.approx(wanted, abs=0.02)
    assert np.isneginf(floor.snr_db[~floor.free]).all()


@pytest.mark.release
def test_the_map_is_a_kernel():
    def mapped(room):
        return rj.snr_map(room, None, RADIO.replace(reflections=1), grid=12).snr_db

    rooms = [room_of(SQUARE, [5, 5, 2.5], walls=[[[x, 1], [x, 8]]]) for x in (3.1, 7.3)]
    together = jax.vmap(mapped)(rj.stack_rooms(rooms))
    np.testing.assert_allclose(jax.jit(lambda: mapped(rooms[1]))(), together[1], atol=1e-3)
    assert np.abs(together[0] - together[1]).max() > 5


def turned(points, degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    points = np.array(points, float)
    points[..., :2] = (points[..., :2] - 5) @ [[cos, sin], [-sin, cos]] + 5
    return points


TIES = {  # the walls, a base station, and a user whose rays meet an end of a wall exactly
    "through a seam": ([[[6, 1], [6, 5]], [[6, 9], [6, 5]]], [3, 4, 2.5], [9, 6, 1]),
    "off a seam": ([[[6, 1], [6, 5]], [[6, 5], [6, 9]]], [4, 4, 2.5], [4, 6, 1]),
    "into the room's corners": ([], [5, 5, 2.5], [7, 7, 1]),
    "straight down": ([], [5, 5, 2.5], [5, 5, 1]),
    "through a corner": ([[[6, 6], [6, 2]], [[6, 6], [2, 6]]], [4, 4, 2.5], [8, 8, 1]),
    "through a junction": ([[[6, 2], [6, 8]], [[6, 5], [9, 5]]], [4, 4, 2.5], [8, 6, 1]),
    "through a crossing": ([[[6, 2], [6, 8]], [[3, 5], [9, 5]]], [4, 4, 2.5], [8, 6, 1]),
    "past a free end": ([[[7, 6], [7, 2.6]]], [5, 5, 2.5], [9, 7, 1]),
    "along a wall": ([[[4, 5], [6, 5]]], [2, 5, 1], [8, 5, 1]),
}


@pytest.mark.slow
@pytest.mark.parametrize("tie", TIES)
def test_a_ray_that_meets_a_corner_counts_once_from_both_ends_and_however_turned(tie):
    walls, station, user = TIES[tie]

    def room(degrees, station=station):
        shapes = {"walls": turned(np.reshape(walls, (-1, 2, 2)), degrees)}
        return room_of(turned(SQUARE, degrees), turned(station, degrees), **shapes)

    exact = total_db(room(0), user)
    shifts = np.random.default_rng(0).normal(size=(6, 3)) * [1e-4, 1e-4, 0]
    beside = [plain_gain_db(room(0), station, user + shift, 2, 28) for shift in shifts]
    assert min(beside) - 0.02 < exact < max(beside) + 0.02
    assert total_db(room(0, user), station) == pytest.approx(exact, abs=0.01)
    for degrees in range(7, 360, 23) if user[2] != station[2] else ():
        assert total_db(room(degrees), turned(user, degrees)) == pytest.approx(exact, abs=0.01)


@pytest.mark.slow
@pytest.mark.usefixtures("each_branch")
def test_pieces_repeats_and_windows_are_one_surface():
    def gains(outline=SQUARE, **shapes):
        room = room_of(outline, [3, 4, 2.5], **shapes)
        return [total_db(room, user) for user in ([9, 6, 1], [3, 6, 1], [1.3, 2.2, 1])]

    whole, part = [[6, 1], [6, 9]], [[6, 7], [6, 3]]
    for walls in ([whole, whole], [part, whole], [[[6, 1], [6, 6]], [[6, 4], [6, 9]]]):
        np.testing.assert_allclose(gains(walls=walls), gains(walls=[whole]), atol=0.01)
    cut = gains(walls=[[[6, 1], [6, 3]], part, [[6, 7], [6, 9]]], walls_of=[BOARD, METAL, BOARD])
    np.testing.assert_allclose(gains(walls=[whole, part], walls_of=[BOARD, METAL]), cut, atol=0.01)
    lining = np.stack([SQUARE, np.roll(SQUARE, 1, axis=0)], axis=1) + 0.002
    np.testing.assert_allclose(
        gains(walls=lining, level=STONE), gains(shell=BOARD, level=STONE), atol=0.02
    )


@pytest.mark.slow
@pytest.mark.usefixtures("each_branch")
def test_antennas_on_a_surface_get_the_limit_from_inside():
    def gain(station, user):
        room = room_of(SQUARE, [5, 5, 2.5]).replace(stations=np.float32([station]))
        return total_db(room, user)

    for station, user in (([0, 3, 3], [10, 7.3, 1]), ([4, 10, 2], [0, 0, 0])):
        inside = [
            np.clip(point, 1e-4, [10 - 2e-4, 10 - 1e-4, 3 - 1e-4]) for point in (station, user)
        ]
        wanted = plain_gain_db(room_of(SQUARE, [5, 5, 2.5]), *inside, 2, 28)
        assert gain(station, user) == pytest.approx(wanted, abs=0.02)


@pytest.mark.slow
def test_a_link_keeps_its_straight_line_and_its_strongest_paths():
    user = [[11.1, 4.2, 1.0]]
    every = rj.user_paths(BUSY, user, RADIO)[0]
    kept = rj.user_paths(BUSY, user, RADIO.replace(max_paths=4))[0]
    straight, bent = ([p.gain_db for p in every if ("R" in p.kinds) == r] for r in (False, True))
    assert sorted(p.gain_db for p in kept) == pytest.approx(sorted(straight + bent[:3]), abs=1e-3)


def test_hours_of_work_get_a_remark_before_they_begin():
    racks = [[[x, 1], [x, 39]] for x in (np.arange(456) + 0.37) * 40 / 456]
    hall = [[0, 0], [40, 0], [40, 40], [0, 40]]
    room = room_of(hall, [20.01, 20, 2.5], walls=racks)
    with pytest.raises(rj.Remark, match="3 reflections among 460 surfaces take hours at worst"):
        rj.snr_map(room, None, RADIO.replace(reflections=3), grid=32)


def test_too_many_surfaces_are_refused_at_once():
    posts = [[1 + i / 20, 1 + j / 20, 0.01] for i in range(100) for j in range(100)]
    with pytest.raises(rj.InputError, match="10,004 surfaces"):
        rj.link_budget(room_of(SQUARE, [8, 8, 2.5], circles=posts), None, [[9, 5]], RADIO)
