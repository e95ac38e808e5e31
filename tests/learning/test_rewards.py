"""The value network: the shipped one for the sum rate, and a user's own."""

import shutil
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import risjax as rj
from risjax.learning.values import lit_places

BEND = rj.make_room([[0, 0], [20, 0], [20, 16], [17, 16], [17, 3], [0, 3]], [[2, 1.5]])


class Corridors:
    """Round one corner, of any width and length, with the base station in the first leg."""

    def draw(self, key):
        width, x, y, share = jax.random.uniform(key, (4,), jnp.float32)
        width, x, y = 2 + 2 * width, 12 + 12 * x, 8 + 12 * y
        outline = [[0, 0], [0, width], [x - width, width], [x - width, y], [x, y], [x, 0]]
        station = jnp.array([[1 + 0.6 * share * x, width / 2, 3]])
        return BEND.replace(outline=jnp.array(outline), stations=station)


@pytest.mark.slow
@pytest.mark.release
def test_a_network_for_corridors_beats_a_random_choice_of_candidates(tmp_path):
    def reward(key, room, panels):
        return rj.is_covered(room, panels, rj.random_users(key, room, 32)).mean()

    recipe, family = rj.Recipe("custom", panels=1, places=16), Corridors()
    (run,) = rj.train(recipe, family=family, reward=reward, steps=300, checkpoint=tmp_path / "run")
    rj.save_network(run.network, tmp_path / "own.safetensors")

    def any_candidate(key, room, count):
        places = lit_places(room, recipe.places)
        chosen = jax.random.categorical(key, jnp.where(places.mask, 0.0, -1e9))
        return jax.tree.map(lambda x: x[chosen][None], places)

    def mean(method, **weights):
        return rj.sweep_coverage(family, [1], method=method, rooms=128, grid=48, **weights).mean[0]

    ours = mean("custom", network=rj.load_network(tmp_path / "own.safetensors"))
    chance = mean(any_candidate)
    assert ours > 0.98 and ours > chance + 0.15
    with pytest.raises(rj.InputError, match="family or reward"):
        rj.train(recipe, family=family, steps=300, checkpoint=tmp_path / "run")


@pytest.mark.slow
@pytest.mark.release
def test_learned_rate_has_97_percent_of_max_rates_sum_rate():
    def rate(job):
        key, is_walls = job
        room = rj.random_room(key, circles=5, walls=5)
        room = room.replace(
            circle_mask=room.circle_mask & ~is_walls, wall_mask=room.wall_mask & is_walls
        )

        def drop(panels, key):
            users = rj.random_users(key, room, 2)
            return rj.drop_rates(key, room, panels, users, rj.Radio(), snr_db=10.0).rates.sum()

        drops = jax.random.split(jax.random.fold_in(key, 9), 8)
        both = jax.tree.map(lambda *x: jnp.stack(x), *(placer(key, room) for placer in placers))
        return jax.lax.map(lambda one: jax.lax.map(partial(drop, one), drops).mean(), both)

    example = rj.sweep_room(rj.RoomFamily("walls", 3), 0)
    placers = [rj.make_placer(method, example, 2) for method in ("learned-rate", "max-rate")]
    jobs = jax.random.split(jax.random.key(5), 192), np.arange(192) >= 96
    learned, searched = rj.map_rooms(rate, jobs, batch=1).reshape(2, -1, 2).mean(axis=1).T
    assert (learned > 0.97 * searched).all() and (searched > 15).all()


def test_what_a_network_cannot_do_is_refused():
    room = rj.sweep_room(rj.RoomFamily("walls", 3), 0)
    for call, words in [
        (lambda: rj.make_placer("custom", room, 1), "needs your own weights"),
        (lambda: rj.make_placer("learned-rate", BEND, 1), "use the method 'max-rate'"),
        (lambda: rj.make_placer("learned-rate", room, 5), "up to 4 panels"),
        (lambda: rj.train(rj.Recipe("supervised"), family=Corridors()), r"Recipe\('custom'\)"),
        (lambda: rj.Recipe("custom", count=3), "your own family"),
    ]:
        with pytest.raises(rj.InputError, match=words):
            call()
    with pytest.warns(rj.Remark, match="two users on the paper's channel"):
        rj.make_placer("learned-rate", room, 2, radio=rj.Radio(channel="physical"))


@pytest.mark.slow
@pytest.mark.release
def test_a_released_checkpoint_opens_with_its_own_family_and_with_no_other(tmp_path):
    """Its fingerprint is not today's, so the rewards of its first steps decide."""
    sample = Path(__file__).parents[1] / "samples" / "checkpoint-1-custom"
    recipe = rj.Recipe("custom", panels=1, places=4, grid=16)
    resume = partial(rj.train, recipe, steps=20, checkpoint=shutil.copytree(sample, tmp_path / "a"))
    with pytest.warns(rj.Remark, match="goes on, though"):
        (run,) = resume(family=rj.RoomFamily("circles", 2))
    np.testing.assert_allclose(run.coverage, [0.9643173], rtol=1e-6)
    with pytest.raises(rj.InputError, match="family or reward"):
        resume(family=rj.RoomFamily("walls", 5))
