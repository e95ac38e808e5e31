"""What a CPU's programs do, read from the compiler's output and not from a clock."""

import math
import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import risjax as rj
from risjax.compute import serial
from risjax.compute.cpu import for_cpu, materialize, on_cpu
from risjax.studies.per_room import CoverageStudy, RateStudy

FREE = {"parameter", "constant", "bitcast", "broadcast", "reshape", "slice", "transpose", "tuple"}
FAMILY = rj.RoomFamily("circles", 5)


def compiled(function):
    keys = jax.random.split(jax.random.key(0), 8)
    with for_cpu(True):
        return jax.jit(jax.vmap(function)).lower(keys).compile().as_text()


def operations(text):
    """For one room. A fused kernel repeats all its steps for each element that it loops over."""
    bodies = dict(re.findall(r"^(%\S+) \(.*?\{\n(.*?)^\}", text, re.M | re.S))

    def of_kernel(body):
        steps = re.findall(r" = \w+\[([\d,]*)\]\S* ([\w-]+)\(", body)
        sizes = [math.prod(map(int, filter(None, shape.split(",")))) for shape, _ in steps]
        kinds = [kind for _, kind in steps]
        if "dynamic-update-slice" in kinds:  # in place
            return 0
        inner = [size for size, kind in zip(sizes, kinds, strict=True) if kind != "parameter"]
        return sum(kind not in FREE for kind in kinds) * (
            max(inner) if "reduce" in kinds else sizes[-1]
        )

    return sum(of_kernel(bodies[name]) for name in re.findall(r"kLoop, calls=(%[\w.-]+)", text)) / 8


def search():
    return CoverageStudy(FAMILY, (rj.make_placer("full-search", rj.sweep_room(FAMILY, 0), 2),))


def drop():
    placers = (rj.make_placer("random", rj.sweep_room(FAMILY, 0), 2),)
    return RateStudy(FAMILY, ("scan",), 2, 1, placers, rj.Radio(), np.float32([10]))


BUDGETS = {search: 100_000, drop: 1_500_000}
BARRIERS = {search: 60, drop: 78}  # the loss of some only stops a loop from vectorising
SHARES_WHEN_COUNTED = {search: 0.92, drop: 0.99}


@pytest.fixture(autouse=True)
def only_on_a_cpu():
    if not on_cpu():
        pytest.skip("other devices fuse as they like")


@pytest.mark.slow
@pytest.mark.parametrize("study", BUDGETS)
def test_nothing_is_worked_out_again_for_every_element(study):
    text = compiled(study().__call__)
    share = operations(text) / BUDGETS[study]
    assert 0 < share <= 1
    # A program that has become smaller may have that many fewer barriers.
    barriers = len(re.findall(r' call\(.*inlineable="false"', text))
    assert barriers >= BARRIERS[study] * min(share / SHARES_WHEN_COUNTED[study], 1)


def test_the_count_sees_a_lost_stored():
    def wave(keep):
        def of(key):
            x = jax.random.key_data(key)[0] * np.arange(64, dtype=np.float32)
            for _ in range(20):
                x = x * x - 0.5
            return keep(x)[:, None] * np.ones((1, 64), np.float32).cumsum(axis=1)

        return of

    lost, kept = (operations(compiled(wave(keep))) for keep in (lambda x: x, materialize))
    assert lost > 10 * kept


def test_one_kernel_takes_arguments_that_are_constant_or_go_unused():
    def twice(a, b):
        unused, constant = b.astype(int), jnp.arange(4) + 1

        def climb(x):
            return jax.lax.while_loop(lambda x: x[0] < 9, lambda x: x + constant, x + 0 * unused)

        return [serial.in_one_kernel(partial(climb, x.astype(int))) for x in (a, b)]

    found = jax.jit(twice)(np.zeros(4), np.full(4, 8.0))
    np.testing.assert_array_equal(found, [[9, 18, 27, 36], [9, 10, 11, 12]])


def test_one_kernel_may_end_in_a_step_that_xla_would_share_among_threads():
    ones = np.ones((2000, 500), np.float32)
    found = jax.jit(lambda x: serial.in_one_kernel(lambda: jnp.exp(x) + 1))(ones)
    np.testing.assert_allclose(found, np.e + 1, rtol=1e-6)
