"""The readers behind `make accelerators`, on programs whose answers are known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from benchmarks.accelerators.reports import count_launches, faults_in
from risjax.compute.cpu import for_cpu, materialize

HLO = """
%inside (p: f32[4]) -> f32[4] {
  ROOT %n = f32[4]{0} negate(%p)
}

%body (s: (s32[], f32[4])) -> (s32[], f32[4]) {
  %x = f32[4]{0} get-tuple-element(%s), index=1
  %one = f32[4]{0} fusion(%x), kind=kLoop, calls=%inside
  %two = (f32[4]{0}, s8[9]{0}) custom-call(%one), custom_call_target="gemm"
  ROOT %t = (s32[], f32[4]{0}) tuple(%i, %one)
}

%test (s: (s32[], f32[4])) -> pred[] {
  ROOT %less = pred[] fusion(%s), kind=kLoop, calls=%inside
}

ENTRY %main (a: f32[4]) -> f32[4] {
  %a = f32[4]{0} parameter(0)
  %c = f32[4]{0} copy(%a)
  %w = (s32[], f32[4]{0}) while(%t), condition=%test, body=%body, {"known_trip_count":{"n":"10"}}
  ROOT %v = (s32[], f32[4]{0}) while(%w), condition=%test, body=%body
}
"""


def test_a_known_loop_multiplies_its_launches_and_another_asks_the_host():
    assert count_launches(HLO) == (1 + 10 * 3 + 3, 1)


@pytest.mark.parametrize(
    ("function", "faults"),
    [
        (lambda x: jnp.matmul(x, x, precision="highest"), []),
        (lambda x: x @ x, ["a rounded product"]),
        (lambda x: x.astype(jnp.float64), ["float64"]),
        (lambda x: jax.pure_callback(abs, x, x), ["a call to the host"]),
        (lambda x: materialize(x + 1), ["a CPU's tuning"]),
    ],
)
def test_each_fault_is_seen(function, faults):
    with jax.enable_x64(), for_cpu(True):
        text = jax.jit(function).lower(np.ones((2, 2), np.float32)).as_text()
    assert faults_in(text) == faults
