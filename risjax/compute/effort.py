"""How hard a CPU's compiler tries. An accelerator's is left as it is."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

UNOPTIMISED = {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}
_FOR_CHUNKS = UNOPTIMISED | {
    "xla_backend_optimization_level": 1,
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",  # each core has a chunk of its own
}
_is_short = ContextVar("is_short", default=False)


@contextmanager
def unoptimised_if(is_short: bool) -> Iterator[None]:
    """Kernels and sweeps then compile in under half the time, and run about six times as long."""
    token = _is_short.set(is_short or _is_short.get())
    try:
        yield
    finally:
        _is_short.reset(token)


def is_unoptimised() -> bool:
    return _is_short.get() and _may_choose()


def chunk_options() -> dict[str, Any] | None:
    """They save a third of the compiling, and a batch of rooms runs no slower."""
    if not _may_choose():
        return None
    return UNOPTIMISED if _is_short.get() else _FOR_CHUNKS


def _may_choose() -> bool:
    from risjax.compute.cpu import on_cpu, plain  # commands answer --help without JAX
    from risjax.compute.devices import device_mesh

    is_chosen = plain.value or "optimization_level" in os.environ.get("XLA_FLAGS", "")
    return not is_chosen and on_cpu() and device_mesh().devices.flat[0].platform == "cpu"
