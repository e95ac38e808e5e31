import subprocess
import sys
import threading
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType, SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import linen, nnx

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


class Layer(nnx.Module):
    def __init__(self, value):
        self.weight = nnx.Param(jnp.float32(value))


class Scaling(linen.Module):
    factor: int

    @linen.compact
    def __call__(self, x):
        return self.factor * linen.Dense(1)(x)


SCALING = {1: Scaling(1), 2: Scaling(2)}


def inheriting(member):
    return type("Child", (type("Parent", (), {"member": member}),), {})()


MAKERS = {
    "nnx": lambda value: closing_over(Layer(value)),
    "linen": lambda value: partial(SCALING[value].apply, {}),
    "family": lambda value: rj.RoomFamily("walls", value).draw,
    "inherited": inheriting,
    "property": lambda value: inheriting(property(closing_over(value))),
    "static": lambda value: inheriting(staticmethod(closing_over(value))),
    "range": lambda value: closing_over(range(value)),
    "slice": lambda value: closing_over(slice(value)),
    "path": lambda value: closing_over(Path(str(value))),
    "builtin": lambda value: closing_over([None, min, max][value]),
    "objects": lambda value: closing_over(np.array([{"a": value}])),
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


def test_a_fingerprint_follows_a_module_that_the_function_imports(monkeypatch):
    def function():
        import lab_settings

        return lab_settings.gain

    monkeypatch.setitem(sys.modules, "lab_settings", module := ModuleType("lab_settings"))
    before, module.gain = fingerprint(function), 2
    assert fingerprint(function) != before


def test_what_cannot_be_looked_into_counts_as_changed():
    function = closing_over(threading.Lock())
    assert fingerprint(function) != fingerprint(function)


@pytest.mark.slow
def test_a_fingerprint_is_the_same_in_another_process():
    code = (
        "import jax, risjax as rj\nfrom risjax.checks.own import fingerprint\n"
        "placer, names = rj.Placer('greedy', 1, 8, 4), {'a', 'b', 'c'}\n"
        "print(fingerprint(jax.jit(lambda key, room: (rj.coverage, placer, names, object()))))"
    )
    runs = [subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) for _ in "12"]
    first, second = (run.communicate()[0].strip() for run in runs)
    assert first == second and len(first) == 64
