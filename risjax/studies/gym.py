"""The environments in Gymnasium's interface."""

from typing import Annotated, Any

import jax
import numpy as np

from risjax.checks.calls import checked
from risjax.checks.values import refuse
from risjax.errors import InputError
from risjax.studies.environments import PhaseEnv, PlacementEnv

_UNBOUNDED = "direct", "cascaded", "rates"


def _environment(name: str, value: Any) -> Any:
    is_one = isinstance(value, PlacementEnv | PhaseEnv)
    return value if is_one else refuse(name, value, "a PlacementEnv or a PhaseEnv")


@checked()
def to_gymnasium(env: Annotated[PlacementEnv | PhaseEnv, _environment]) -> Any:
    """Wrap an environment for libraries that use Gymnasium. It needs the extra `gym`.

    Args:
        env: A `PlacementEnv` or a `PhaseEnv`.

    Returns:
        A `gymnasium.Env` on NumPy arrays. Its `state` is that of the last `TimeStep`. A
        `PlacementEnv` ends as `terminated`, and a `PhaseEnv` as `truncated`.
    """
    try:
        import gymnasium
    except ImportError:
        raise InputError('this needs Gymnasium; install it with pip install ".[gym]"') from None
    from gymnasium.spaces import Box, Dict, Discrete

    reset, step = jax.jit(lambda key: env.reset(key)), jax.jit(lambda *both: env.step(*both))
    seen = jax.eval_shape(reset, jax.random.key(0)).observation

    class Wrapped(gymnasium.Env):
        def __init__(self) -> None:
            most = dict.fromkeys(seen, 1.0) | dict.fromkeys(
                _UNBOUNDED, np.finfo(np.float32).max / 4
            )
            boxes: Any = {name: Box(-most[name], most[name], x.shape) for name, x in seen.items()}
            self.observation_space, self.state = Dict(boxes), None
            is_discrete = isinstance(env, PlacementEnv)
            shape = seen["allowed" if is_discrete else "phases"].shape
            self.action_space = Discrete(*shape) if is_discrete else Box(-1, 1, shape)

        def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
            super().reset(seed=seed)
            first = reset(jax.random.key(self.np_random.integers(2**32, dtype=np.uint32)))
            self.state = first.state
            return jax.tree.map(np.array, first.observation), {}

        def step(self, action: Any) -> Any:
            if self.state is None:
                raise gymnasium.error.ResetNeeded("call reset before step")
            self.state, observation, reward, done = step(self.state, np.asarray(action))
            # A placement is complete with its last RIS. Phases could go on, and are only cut off.
            ends = (bool(done), False) if isinstance(env, PlacementEnv) else (False, bool(done))
            return jax.tree.map(np.array, observation), float(reward), *ends, {}

    return Wrapped()
