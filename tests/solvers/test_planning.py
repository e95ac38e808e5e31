import itertools

import jax
import numpy as np
import pytest
from plain_geometry import L_SHAPE, ROOT, SQUARE

import risjax as rj
from risjax import limits
from risjax.geometry.coverage import Lighting
from risjax.geometry.padding import pad_room
from risjax.placement.building import wall_mounts
from risjax.placement.milp import prove
from risjax.placement.search import Choices

WALLS = [[[7, 3], [7, 7]], [[1.5, 6], [4, 8.5]], [[2, 2.5], [5.5, 2]], [[8, 8], [9.5, 7]]]
ROOM = rj.make_room(SQUARE, [[5, 5]], walls=WALLS, circles=[[1.5, 4, 0.6]])
OPTIONS = {"step": 1.5, "grid": 32}


def cells_lit(room, panels):
    """[candidates, cells] by the plain definition, one panel at a time."""
    centres = (np.stack(np.meshgrid(*[np.arange(32)] * 2), axis=-1).reshape(-1, 2) + 0.5) * 10 / 32
    single = jax.tree.map(lambda x: x[:, None], panels)
    return np.asarray(
        jax.jit(jax.vmap(rj.is_covered, (None, 0, None)))(pad_room(room), single, centres)
    )


def brute_force(lit, count):
    return max(
        lit[list(s)].any(axis=0).sum() for s in itertools.combinations(range(len(lit)), count)
    )


@pytest.fixture(scope="module")
def best_shares():
    placement = rj.plan_placement(ROOM, 0, **OPTIONS)
    lit = cells_lit(ROOM, placement.candidates)
    free = int(np.sum(rj.coverage_map(ROOM, grid=32).free))
    return [placement.direct] + [brute_force(lit, count) / free for count in (1, 2, 3)]


@pytest.mark.slow
@pytest.mark.parametrize("enumerate_", [True, False], ids=["enumerated", "integer program"])
def test_optimal_equals_brute_force(best_shares, enumerate_, monkeypatch):
    if not enumerate_:
        monkeypatch.setattr(limits, "SUBSETS", 1)
    for count in (1, 2, 3):
        placement = rj.plan_placement(ROOM, count, **OPTIONS)
        assert placement.coverage == placement.coverage_bound == pytest.approx(best_shares[count])
        assert len(placement.panels.mask) == count
    assert rj.coverage(ROOM, placement.panels, grid=32) == pytest.approx(placement.coverage)


@pytest.mark.parametrize("seed", range(4))
def test_the_integer_program_improves_a_poor_start_and_bounds_it_when_out_of_time(seed):
    lit = np.random.default_rng(seed).random((12, 64)) < 0.2
    views = np.packbits(lit, axis=1).view(np.uint32).reshape(12, 1, 2)
    floor = np.full((1, 2), 2**32 - 1, np.uint32)
    candidates = rj.Panels(np.zeros((12, 3)), np.zeros((12, 2)), np.ones(12, bool))
    choices, start = Choices(candidates, views, Lighting(floor, floor)), np.int32([0, 1, 2])
    picks, bound = prove(choices, start, 60)
    assert lit[picks].any(axis=0).sum() == bound == brute_force(lit, 3)
    for seconds in (0, 1e-9):
        assert prove(choices, start, seconds).bound >= bound


@pytest.mark.slow
def test_real_flat(tmp_path):
    path = ROOT.parent / "shared" / "plans" / "flat.json"
    if not path.exists():
        pytest.skip("the real floor plans are not part of the project")
    scene = rj.load_scene(path)
    for count, least in (1, 0.59), (2, 0.69), (3, 0.72):
        placement = rj.plan_placement(scene.make_room(), count, grid=scene.grid, time_limit=0)
        assert placement.coverage >= least
    rj.save_scene(scene.with_panels(placement.panels), tmp_path / "placed.toml")
    again = rj.load_scene(tmp_path / "placed.toml")
    share = rj.coverage(again.make_room(), again.make_panels(), grid=again.grid)
    assert share == pytest.approx(placement.coverage, abs=1e-6)


def test_a_face_shorter_than_a_step_has_a_position_and_a_detailed_plan_a_finer_grid():
    outline = [[0, 0], [0, 10], [10, 10], [10, 0.01], [9.99, 0]]
    room = rj.make_room(outline, [[5, 5]], walls=WALLS, circles=[[1.5, 4, 0.6]])
    mounts = wall_mounts(pad_room(room), 1.5, lit_only=False)
    assert len(mounts.mask) == 4 * 7 + 1
    assert np.abs(mounts.position[:, :2] - [9.995, 0.005]).sum(axis=1).min() < 1e-4

    def grid(corners):
        turns = np.arange(corners) * 2 * np.pi / corners
        ring = 5 * np.stack([np.cos(turns), np.sin(turns)], axis=1)
        stations = [{"position": [0, 0]}]
        return rj.parse_scene(
            {"format": 1, "outline": ring.tolist(), "base_stations": stations}
        ).grid

    assert (grid(32), grid(33)) == ((128, 128), (256, 256))


def test_the_fewest_panels_for_a_target(best_shares):
    assert best_shares == sorted(set(best_shares))
    for count in (0, 2):
        placement = rj.plan_placement(ROOM, target=best_shares[count] - 1e-4, **OPTIONS)
        assert (len(placement.panels.mask), placement.fewest_proved) == (count, True)
    capped = rj.plan_placement(ROOM, 1, target=best_shares[2], **OPTIONS)
    assert capped.coverage == pytest.approx(best_shares[1])
    assert capped.fewest_proved is None


def test_an_unreachable_target_gives_the_most_reachable_coverage():
    room = rj.make_room(SQUARE, [[5, 5]], walls=[[[7.5, -1], [7.5, 11]], [[2, 4], [2, 6]]])
    placement = rj.plan_placement(room, target=0.95, **OPTIONS)
    assert placement.direct < placement.coverage == placement.reachable == 0.75


@pytest.mark.usefixtures("each_branch")
def test_new_panels_add_to_those_that_hang(best_shares):
    first = rj.plan_placement(ROOM, 1, **OPTIONS)
    second = rj.plan_placement(ROOM, 1, panels=first.panels, **OPTIONS)
    assert second.direct == first.direct
    assert best_shares[1] < second.coverage <= best_shares[2] + 1e-6
    assert not np.allclose(second.panels.position, first.panels.position)


@pytest.mark.release
def test_base_stations_go_to_rooms_that_are_cut_off():
    room = rj.make_room(
        L_SHAPE, [[17, 6]], walls=[[[0, 8], [8, 8]]], polygons=[[[4, 2], [6, 2], [6, 4], [4, 4]]]
    )
    alone = rj.plan_placement(room, 2, method="greedy", grid=32)
    both = rj.plan_placement(room, 2, method="greedy", stations=2, grid=32)
    assert alone.coverage < 0.75 and both.coverage > 0.99
    assert sorted((both.room.stations[:, 1] > 8).tolist()) == [False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "--panels"),
        ({"target": 95}, "0.95"),
        ({"count": -1}, "number of RIS panels"),
        ({"count": 1, "method": "gready"}, "did you mean 'greedy'"),
        ({"target": 0.9, "method": "random"}, "takes no target"),
        ({"count": 1, "step": 0}, "step"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(rj.InputError, match=message):
        rj.plan_placement(ROOM, **options)


def test_a_target_that_is_met_exactly_is_met():
    room = rj.make_room(SQUARE, [[5, 5]], walls=[[[9, -1], [9, 11]]])
    for target in (0.9, float(np.nextafter(np.float32(0.9), np.float32(1)))):
        placement = rj.plan_placement(room, target=target, grid=10, step=5)
        assert (placement.coverage, len(placement.panels.mask), placement.fewest_proved) == (
            0.9,
            0,
            True,
        )
