"""Work that compiles, beside the caller's. XLA's compiler leaves Python free meanwhile."""

import contextvars
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import jax

Result = TypeVar("Result")


@cache  # starting them takes as long as a small job
def threads(count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count)


def started(work: Callable[[], Result]) -> Future[Result]:
    """In another thread, which would not inherit the caller's precision and device."""
    x64, device = jax.enable_x64.value, jax.default_device.value

    def run() -> Result:
        with jax.enable_x64(x64), jax.default_device(device):
            return work()

    return threads(max(2, os.cpu_count() or 1)).submit(contextvars.copy_context().run, run)
