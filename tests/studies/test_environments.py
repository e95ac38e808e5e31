import jax
import jax.numpy as jnp
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from plain_geometry import SQUARE
from plain_rates import open_space

import risjax as rj

ROOM = rj.make_room(SQUARE, [[5, 5]], walls=[[[7, 3], [7, 7]]])
RADIO = rj.Radio(subarray_elements=(2, 2), panel_elements=(4, 4), nlos_paths=1)
pytestmark = pytest.mark.slow


def rollout(env, key, actions):
    def step(state, action):
        after = env.step(state, action)
        return after.state, after[1:]

    return jax.lax.scan(step, env.reset(key).state, actions)


def test_placement_rewards_add_up_to_the_coverage_gained():
    env, keys = rj.PlacementEnv(ROOM, 2, places=8), jax.random.split(jax.random.key(0), 3)
    # Place 3 is at (7.5, 10), and 6 at (7.5, 0). One repeats, one is none, and one comes too late.
    actions = jnp.array([[3, 6, 1], [3, 3, 6], [99, 4, 3]])
    state, (seen, rewards, done) = jax.jit(jax.vmap(lambda *x: rollout(env, *x)))(keys, actions)
    one, two = (rj.make_panels(ROOM, [[7.5, 10], [7.5, 0]][:n]) for n in (1, 2))
    gains = np.diff([rj.coverage(ROOM, x, grid=64) for x in (None, one, two)])
    assert gains[0] > 0.1 and done.tolist() == [[False, True, True]] * 3
    np.testing.assert_allclose(rewards, [[*gains, 0], [gains[0], 0, 0], [0, 0, 0]], atol=1e-6)
    assert seen["allowed"][0, 0].tolist() == [1, 1, 1, 0, 0, 0, 1, 1]  # 4 and 5 are in the shadow
    assert (seen["floor"][2, 0] == -1).sum() > (seen["floor"][0, 0] == -1).sum()
    assert state.picks[1].tolist() == [3, -1]


def test_the_observation_is_enough_to_work_out_the_reward():
    env = rj.PhaseEnv(open_space(), radio=RADIO.replace(precoder="zf"), snr_db=90.0, steps=2)
    shape = jax.eval_shape(env.reset, jax.random.key(1)).observation["phases"].shape
    actions = np.float32(np.random.default_rng(0).uniform(-1, 1, (3, *shape)))
    seen, rewards, done = jax.device_get(
        jax.jit(lambda *x: rollout(env, *x))(jax.random.key(1), actions)
    )[1]
    direct, cascaded = (seen[name][0] @ [1, 1j] for name in ("direct", "cascaded"))
    for action, reward in zip(actions[:2], rewards, strict=False):
        w = direct + np.einsum("jknl,jn->kl", cascaded, np.exp(1j * np.pi * action))
        sinr = 1 / (2 * np.sum(np.abs(np.linalg.inv(w)) ** 2, axis=0))  # of zero-forcing
        assert reward == pytest.approx(np.log2(1 + sinr).sum(), rel=1e-3) and reward > 0.01
    assert rewards[2] == 0 and done.tolist() == [False, True, True]
    with pytest.raises(rj.InputError, match="does not model subcarriers"):
        rj.PhaseEnv(ROOM, 1, radio=RADIO.replace(subcarriers=2), snr_db=0)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("kind", ["placement", "phases"])
@pytest.mark.release
def test_gymnasiums_checker_passes(kind):
    family = rj.RoomFamily("walls", 2)
    env = rj.PlacementEnv(family, 2)
    if kind == "phases":
        env = rj.PhaseEnv(family, 1, method="random", radio=RADIO, snr_db=10, steps=3)
    check_env(wrapped := rj.to_gymnasium(env), skip_render_check=True)
    first, second = (wrapped.reset(seed=seed)[0] for seed in (0, 1))
    assert any((first[name] != second[name]).any() for name in first)
    zero = np.zeros(wrapped.action_space.shape, wrapped.action_space.dtype)
    ends = [
        wrapped.step(zero + n * (kind == "placement"))[2:4] for n in range(2 + (kind == "phases"))
    ]
    assert ends[-1] == (kind == "placement", kind == "phases") and not np.any(ends[:-1])
