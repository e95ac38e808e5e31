"""How hard a CPU's compiler tries. An accelerator's is left as it is."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, Literal

Effort = Literal["none", "light", "full"]
_NONE = {"xla_backend_optimization_level": 0, "xla_llvm_disable_expensive_passes": True}
OPTIONS: dict[Effort, Any] = {
    "none": _NONE,  # compiles in under half the time, and runs about six times as long
    "light": _NONE  # saves a third, and runs no slower where each core has work of its own
    | {
        "xla_backend_optimization_level": 1,
        "xla_cpu_prefer_vector_width": 512,
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    },
    "full": None,
}
_asked: ContextVar[Effort | None] = ContextVar("effort", default=None)


@contextmanager
def with_effort(effort: Effort) -> Iterator[None]:
    """For the kernels and the sweeps that are called within."""
    token = _asked.set(effort)
    try:
        yield
    finally:
        _asked.reset(token)


def unoptimised_if(is_short: bool) -> AbstractContextManager[None]:
    return with_effort("none") if is_short else nullcontext()


def as_a_side_step(is_short: bool = True) -> AbstractContextManager[None]:
    """For a small part of a job that is run once, which is sooner run than optimised."""
    return unoptimised_if(is_short and _asked.get() == "light")


def effort_at_hand(usual: Effort) -> Effort:
    from risjax.compute.cpu import on_cpu, plain  # commands answer --help without JAX
    from risjax.compute.devices import device_mesh

    effort = _asked.get() or usual
    if effort == "full" or plain.value or "optimization_level" in os.environ.get("XLA_FLAGS", ""):
        return "full"
    return effort if on_cpu() and device_mesh().devices.flat[0].platform == "cpu" else "full"


def chunk_options() -> dict[str, Any] | None:
    return OPTIONS[effort_at_hand("light")]
