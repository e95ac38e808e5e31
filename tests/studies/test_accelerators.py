"""Programs lower for accelerators, in single precision and with no call back to the host."""

import re

import jax
import numpy as np
import pytest

import risjax as rj
from risjax.studies.sweeps import CoverageStudy, RateStudy

FAMILY = rj.RoomFamily("circles", 3)


def placers(*methods):
    return tuple(rj.make_placer(method, rj.sweep_room(FAMILY, 0), 2) for method in methods)


def rate_study(channel, *schemes):
    return RateStudy(
        FAMILY, schemes, 2, 1, placers("random"), rj.Radio(channel=channel), np.float32([10])
    )


STUDIES = {
    "coverage": lambda: CoverageStudy(FAMILY, placers("greedy", "optimal")),
    "link": lambda: rate_study("physical", "scan", "coherent"),
    "gradient": lambda: rate_study("paper", "gradient"),
}


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.slow
def test_lowers_for_cuda_and_tpu(name):
    keys = jax.random.split(jax.random.key(0), 2)
    program = jax.jit(jax.vmap(STUDIES[name]().__call__))
    text = jax.export.export(program, platforms=["cuda", "tpu"])(keys).mlir_module()
    assert not re.search(r"[<x]f64>", text)
    assert not re.search(r"custom_call @\w*callback|infeed|outfeed|stablehlo\.(send|recv)", text)
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert all("HIGHEST, HIGHEST" in product for product in products)
