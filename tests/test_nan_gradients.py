"""An ascent whose gradient is NaN does not pass its start off as an optimum."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from plain_geometry import SQUARE
from plain_rates import random_problem

import risjax as rj

KEY = jax.random.key(0)


def never_applies(x):
    """Zero, with the usual NaN behind a `where`."""
    return jnp.where(x > 1000, jnp.sqrt(x - 1000), 0)


def test_placement():
    room = rj.make_room(SQUARE, [[2, 5, 2.8]])
    panels = rj.make_panels(room, [[4, 10]])

    def climb(key):
        objective = lambda _, panels, *__: never_applies(panels.position[0, 0])  # noqa: E731
        return rj.optimize_placement(key, room, panels, objective, steps=4).score

    with pytest.raises(rj.InputError, match="gradient is NaN"):
        climb(KEY)
    assert np.isnan(jax.jit(climb)(KEY))


@pytest.mark.slow
@pytest.mark.parametrize(
    "own",
    [
        {"objective": lambda rates: rates.sum() + never_applies(rates[0])},
        {"response": lambda phases: 1 + never_applies(phases)},
    ],
    ids=["objective", "response"],
)
def test_phases(own):
    channels, beams = random_problem(0)
    with pytest.raises(rj.InputError, match="gradient is NaN"):
        rj.optimize_beams(channels, beams, 0.0, steps=2, **own)
    with pytest.raises(rj.InputError, match="gradient is NaN"):
        rj.optimize_channels(KEY, channels, 0.0, steps=2, precoder="zf", **own)
