"""A user's function is known by the program that it traces to, so no result goes stale."""

import os
import subprocess
import sys
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import plain_rates
import pytest
from flax import linen, struct
from plain_geometry import SQUARE

import risjax as rj
from risjax.compute.cpu import materialize
from risjax.compute.programs import kernel, portable_fingerprint

LEVELS = {"gain": 1.0}
X = np.float32([1, 2, 3])


def helper():
    return LEVELS["gain"]


@dataclass
class Scaled:
    factor: object

    def __call__(self, x):
        return self.factor * x


class Noise(NamedTuple):
    scale: float

    def level(self):
        return self.scale * helper()


class Config(dict):
    pass


def in_an_nnx_layer(value):
    try:
        from flax import nnx
    except (ImportError, AttributeError, TypeError) as error:
        pytest.skip(f"flax.nnx does not import under JAX {jax.__version__}: {error}")

    class Layer(nnx.Module):
        def __init__(self):
            self.weight = nnx.Param(jnp.float32(value))

    return holding(Layer(), lambda layer: layer.weight[...])


class Scaling(linen.Module):
    factor: int

    def __call__(self, x):
        return self.factor * x


def holding(value, read=lambda value: value):
    return lambda x: x * read(value)


def inheriting(member):
    return type("Child", (type("Parent", (), {"member": member}),), {})()


def with_attribute(value):
    config = Config()
    config.gain = value
    return config


def with_rule(value):
    same = jax.custom_jvp(lambda x: x)
    same.defjvp(lambda x, dx: (x[0], value * dx[0]))
    return lambda x: x * jax.grad(same)(x)


MAKERS = {  # each of a function that multiplies by its value
    "nnx": in_an_nnx_layer,
    "linen": lambda value: partial(Scaling(value).apply, {}),
    "family": lambda value: holding(rj.RoomFamily("walls", value), lambda family: family.count),
    "inherited": lambda value: holding(inheriting(value), lambda x: x.member),
    "property": lambda value: holding(inheriting(property(lambda _: value)), lambda x: x.member),
    "static": lambda value: holding(inheriting(staticmethod(lambda: value)), lambda x: x.member()),
    "range": lambda value: holding(range(value), len),
    "slice": lambda value: holding(slice(value), lambda x: x.stop),
    "path": lambda value: holding(Path(str(value)), lambda x: int(x.name)),
    "builtin": lambda value: holding([None, min, max][value], lambda pick: pick(1, 2)),
    "objects": lambda value: holding(np.array([{"a": value}]), lambda x: x[0]["a"]),
    "closure": holding,
    "default": lambda value: lambda x, y=value: x * y,
    "partial": lambda value: partial(jnp.multiply, value),
    "attribute": Scaled,
    "method": lambda value: Scaled(value).__call__,
    "namespace": lambda value: holding(
        SimpleNamespace(weights=[jnp.full(3, value)]), lambda x: x.weights[0][1]
    ),
    "key": lambda value: holding(jax.random.key(value), lambda key: jax.random.key_data(key)[1]),
    "jit": lambda value: jax.jit(holding(np.full(3000, value), lambda x: jnp.asarray(x)[1500])),
    "radio": lambda value: holding(rj.Radio(nlos_paths=value), lambda radio: radio.nlos_paths),
    "constant": lambda value: eval(f"lambda x: [x * {value} for _ in range(2)][0]"),
    "dict's attribute": lambda value: holding(with_attribute(value), lambda config: config.gain),
    "derivative's rule": with_rule,
    "loop": lambda value: (
        lambda x: jax.lax.scan(lambda y, _: (y + x, None), 0 * x, length=value)[0]
    ),
    "rules of JAX's own": lambda value: lambda x: jax.checkpoint(jax.nn.relu)(value * x),
}


@pytest.fixture
def compiles(caplog):
    """Counts the programs of `map_rooms` that have been compiled."""
    with jax.log_compiles():
        yield lambda: sum("Compiling jit(on_device)" in r.getMessage() for r in caplog.records)


@pytest.mark.parametrize("name", MAKERS)
def test_a_fingerprint_follows_what_a_function_holds(name):
    first, again, other = (portable_fingerprint(MAKERS[name](value), X[0]) for value in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize("name", ["jit", "dict's attribute", "derivative's rule"])
def test_map_rooms_compiles_for_a_changed_function_and_only_then(name, compiles):
    held = []

    def work(x):
        return held[-1](x) + len(name)

    for value, compiled in ((1, 1), (1, 1), (2, 2), (1, 2)):
        held.append(MAKERS[name](value))
        np.testing.assert_array_equal(rj.map_rooms(work, X), value * X + len(name))
        assert compiles() == compiled


def test_a_new_lambda_of_unchanged_kernels_compiles_nothing(compiles):
    keys = jax.random.split(jax.random.key(0), 3)
    for _ in range(2):
        rj.map_rooms(lambda key: rj.coverage(rj.random_room(key, walls=1), grid=16), keys)
    assert compiles() == 1


def test_globals_modules_and_the_environment_are_followed(monkeypatch):
    def work(x):
        import lab_settings

        return x * Noise(1.0).level() * lab_settings.gain * float(os.environ["LAB_GAIN"])

    monkeypatch.setitem(sys.modules, "lab_settings", module := ModuleType("lab_settings"))
    monkeypatch.setenv("LAB_GAIN", "1")
    module.gain, found = 1, []
    for change in (
        lambda: None,
        lambda: monkeypatch.setitem(LEVELS, "gain", 2.0),
        lambda: setattr(module, "gain", 3),
        lambda: monkeypatch.setenv("LAB_GAIN", "5"),
    ):
        change()
        found.append(rj.mean_over_rooms(lambda key: work(1.0), rooms=2).mean)
    assert found == [1, 2, 6, 30]


def test_an_array_that_changes_in_place_is_followed():
    table = np.zeros(3000, np.float32)

    def look_up(index):
        return jnp.asarray(table)[index] + (table * index).sum()

    for table[1500] in (1, 2, 1):
        assert rj.map_rooms(look_up, np.array([1500])) == 1501 * table[1500]


def test_another_callback_is_another_program():
    def through(callback):
        return lambda x: jax.pure_callback(callback, x, x, vmap_method="sequential")

    for callback in (np.negative, np.square):
        np.testing.assert_array_equal(rj.map_rooms(through(callback), X), callback(X))
    assert portable_fingerprint(through(np.square), X) is None
    assert portable_fingerprint(jnp.linalg.norm, X)


@pytest.mark.slow
def test_a_fingerprint_is_the_same_in_another_process():
    code = (
        "import jax, risjax as rj\nfrom risjax.compute.programs import portable_fingerprint as of\n"
        "print(of(lambda key: rj.random_room(key, circles=1), jax.random.key(0)))"
    )
    runs = [subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) for _ in "12"]
    first, second = (run.communicate()[0].strip() for run in runs)
    assert first == second and len(first) == 64


def test_dataclasses_of_one_shape_are_never_mixed_up():
    """JAX takes their structures for equal, and `jit` then confuses about one in a hundred."""
    fields = [{"__annotations__": {f"a{i}": object}} for i in range(400)]
    classes = [type(f"C{i}", (struct.PyTreeNode,), one) for i, one in enumerate(fields)]
    same, wrong = kernel()(lambda tree: tree), []

    def look(x):
        wrong.extend(type(f(kind(x))) is not kind for kind in classes for f in (materialize, same))

    jax.eval_shape(look, X)
    assert len(wrong) == 800 and not any(wrong)


@pytest.mark.release
def test_a_changed_response_objective_or_schedule_is_followed(monkeypatch):
    channels, beams = plain_rates.random_problem(0)

    def response(phases):
        return 0 * phases + 1 / helper()

    def objective(rates):
        return helper() * rates.sum()

    optimizer = optax.sgd(lambda step: 0.1 * (helper() - 1))
    climb = partial(rj.optimize_beams, channels, beams, 5.0, steps=1)
    plain = float(rj.sum_rate(channels, beams, 5.0))
    for gain in (1.0, 2.0):
        monkeypatch.setitem(LEVELS, "gain", gain)
        dimmed = float(rj.sum_rate(channels, beams._replace(panels_on=np.full(2, 1 / gain)), 5.0))
        assert rj.sum_rate(channels, beams, 5.0, response=response) == pytest.approx(dimmed, 1e-5)
        assert climb(response=response).start_value == pytest.approx(dimmed, 1e-5)
        assert climb(objective=objective).start_value == pytest.approx(gain * plain, 1e-5)
        assert (climb(optimizer=optimizer).value > 1.001 * plain) == (gain > 1)


@pytest.mark.slow
def test_a_changed_family_or_channel_is_followed(monkeypatch):
    room = rj.make_room(SQUARE, [[5, 5]])
    family = SimpleNamespace(draw=lambda key: room.replace(panel_height=jnp.float32(helper())))

    def channel(key, room, panels, users, radio):
        link = rj.draw_link(key, room, panels, users, radio.replace(channel="paper"))
        return link._replace(channels=link.channels._replace(direct=helper() * link.channels[0]))

    radio = rj.Radio(channel=channel, subarray_elements=(2, 2))
    beams = rj.Beams(np.zeros((0, 64)), np.zeros((2, 4)), np.zeros(0, bool), [True, True], [0, 0])
    powers = []
    for gain in (1.0, 2.0):
        monkeypatch.setitem(LEVELS, "gain", gain)
        assert rj.sweep_room(family, 0).panel_height == gain
        powers.append(rj.power_map(room, None, radio, beams, grid=(2, 1))[2][0, 0, 0])
    assert powers[1] - powers[0] == pytest.approx(6.02, abs=0.01)


def test_a_notebooks_cell_that_defines_its_functions_anew_compiles_once(caplog):
    channels, beams = plain_rates.random_problem(0)

    def cell():
        options = {
            "objective": lambda rates: rates.sum() + rates.min(),
            "optimizer": optax.adam(0.1),
        }
        return rj.optimize_beams(channels, beams, 5.0, steps=1, **options).value

    first = cell()
    with jax.log_compiles():
        again = cell()
    assert again == first
    assert not [r for r in caplog.records if "XLA compilation" in r.getMessage()]
