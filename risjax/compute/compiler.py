"""The options that XLA's compiler for CPUs is given. They only save time, so any may be refused."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
from jax.stages import Compiled, Lowered

from risjax.compute.devices import device_mesh
from risjax.compute.styles import on_cpu, plain, style
from risjax.errors import remark

Result = TypeVar("Result")

_REFUSALS = jax.errors.JaxRuntimeError, ValueError, TypeError
_refused: set[str] = set()


def compiler_options(*, one_core: bool = False) -> dict[str, Any]:
    """For an outermost program. With `one_core`, its copies fill the other cores already."""
    if plain.value or device_mesh().devices.flat[0].platform != "cpu" or not on_cpu():
        return {}
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    if one_core:
        options["xla_disable_hlo_passes"] = "cpu-parallel-task-assigner"
    if style() == "tuned":
        return options
    level = int(style() != "once")
    options |= {"xla_backend_optimization_level": level, "xla_llvm_disable_expensive_passes": True}
    if jax.__version_info__ < (
        0,
        11,
    ):  # with the newer code generator, level 0 saves short programs no time
        level = int(style() == "light")
        options |= {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": level}
    return options


def compiling(lowered: Lowered, *, one_core: bool = False) -> Callable[[], Compiled]:
    """What compiles `lowered` with the options that apply now. Any thread may call it."""
    return partial(with_options, lowered.compile, compiler_options(one_core=one_core))


def with_options(attempt: Callable[[dict[str, Any]], Result], wanted: dict[str, Any]) -> Result:
    """`attempt(options)`, with those of the `wanted` that this JAX takes."""
    options = {name: value for name, value in wanted.items() if name not in _refused}
    try:
        return attempt(options)
    except _REFUSALS:
        refused = [name for name, value in options.items() if not _is_taken({name: value})]
        if not refused:
            raise
    _refused.update(refused)
    remark(
        f"JAX {jax.__version__} rejects the compiler option {', '.join(refused)}, so risjax goes "
        "on without it; the results are the same, but they may take longer"
    )
    return with_options(attempt, wanted)


def _is_taken(option: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda x: x).lower(0.0).compile(option)
    except _REFUSALS:
        return False
    return True
