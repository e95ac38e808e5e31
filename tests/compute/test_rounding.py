"""What only a GPU gets wrong, as far as a CPU can show it. `make gpu-report` has the rest."""

import re

import jax
import jax.numpy as jnp
import numpy as np
from plain_geometry import ROOT
from plain_rates import gaussian

from risjax.compute.algebra import decibels_of, product, safe_divisor, safe_sqrt
from risjax.compute.cpu import for_cpu


def test_the_smallest_normal_numbers_count_as_zero_too():
    tiny = np.float32([0, 2e-38, -2e-38, 1e-36])
    np.testing.assert_array_equal(safe_divisor(tiny), np.float32([1, 1, 1, 1e-36]))
    np.testing.assert_allclose(safe_sqrt(abs(tiny)), [0, 0, 0, 1e-18], 1e-6)
    np.testing.assert_allclose(decibels_of(abs(tiny)), [-np.inf] * 3 + [-720], 1e-6)


def test_no_kernel_swaps_a_divisor_by_a_test_for_zero():
    guard = re.compile(r"jnp\.where\((\w+) == 0, [^,]+, \1\)|jnp\.where\((\w+) (?:>|!=) 0, \2, 1")
    assert guard.search("y / jnp.where(x == 0, 1, x)") and guard.search("jnp.where(x > 0, x, 1)")
    sources = (ROOT / "risjax").rglob("*.py")
    assert [path.name for path in sources if guard.search(path.read_text("utf-8"))] == []


def test_an_accelerator_takes_small_complex_products_as_sums():
    rng = np.random.default_rng(0)
    for rows, is_sum in (3, True), (5, False):
        a, b = gaussian(rng, 2, rows, 7), gaussian(rng, 2, 7, 6)
        with for_cpu(False):
            assert ("dot_general" not in str(jax.make_jaxpr(product)(a, b))) == is_sum
            np.testing.assert_allclose(product(jnp.asarray(a), jnp.asarray(b)), a @ b, atol=1e-5)
