import subprocess
import sys
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import risjax as rj
from risjax.checks.own import fingerprint

LEVELS = {"gain": 1.0}


def helper():
    return LEVELS["gain"]


@dataclass
class Scaled:
    factor: object

    def __call__(self, x):
        return self.factor * x


def closing_over(value):
    return lambda x: value


MAKERS = {
    "closure": closing_over,
    "default": lambda value: lambda x, y=value: y,
    "partial": lambda value: partial(jnp.multiply, value),
    "attribute": Scaled,
    "method": lambda value: Scaled(value).__call__,
    "namespace": lambda value: closing_over(SimpleNamespace(weights=[jnp.full(3, value)])),
    "key": lambda value: closing_over(jax.random.key(value)),
    "jit": lambda value: jax.jit(jax.vmap(closing_over(np.full(3, value)))),
    "radio": lambda value: closing_over(rj.Radio(nlos_paths=value)),
    "constant": lambda value: eval(f"lambda x: [x + {value} for _ in range(2)]"),
}


@pytest.mark.parametrize("name", MAKERS)
def test_a_fingerprint_follows_what_a_function_holds(name):
    first, again, other = (fingerprint(MAKERS[name](value)) for value in (1, 1, 2))
    assert first == again != other


def test_a_fingerprint_follows_globals_through_other_functions(monkeypatch):
    before = fingerprint(lambda: helper())
    monkeypatch.setitem(LEVELS, "gain", 2.0)
    assert fingerprint(lambda: helper()) != before


def test_a_fingerprint_is_the_same_in_another_process():
    code = (
        "import jax, risjax as rj\nfrom risjax.checks.own import fingerprint\n"
        "placer, names = rj.Placer('greedy', 1, 8, 4), {'a', 'b', 'c'}\n"
        "print(fingerprint(jax.jit(lambda key, room: (rj.coverage, placer, names, object()))))"
    )
    runs = [subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) for _ in "12"]
    first, second = (run.communicate()[0].strip() for run in runs)
    assert first == second and len(first) == 64
