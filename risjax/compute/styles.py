"""What a program is written for. Kernels give the same answers in every style, up to rounding."""

from typing import Any, Literal

import jax

from risjax import cache_folder

Style = Literal["tuned", "light", "brief", "accelerator"]
"""A CPU's fastest code; the same with less optimisation; the code that is soonest ready on a CPU;
and wide, plain operations for a GPU or TPU."""

written_for = jax.make_user_context(None)
"""`with written_for(style):` overrides the platform's own. `jit` keeps the styles apart."""


def style() -> Style:
    return written_for.value or ("tuned" if jax.default_backend() == "cpu" else "accelerator")


def on_cpu() -> bool:
    """Whether small serial steps pay, because they stay in the cache."""
    return style() != "accelerator"


def is_tuned() -> bool:
    """Whether long formulas pay, because a CPU vectorises them."""
    return style() in ("tuned", "light")


def at_once(on_a_cpu: int) -> int:
    """A batch that fits a CPU's cache, or the far larger one that keeps an accelerator busy."""
    return on_a_cpu if on_cpu() else 64 * on_a_cpu


def hurried(wanted: Style | None) -> Any:
    """A context for work that is shorter than its compiling. A script may repeat it, and waits."""
    applies = wanted and cache_folder.is_command and on_cpu()
    return written_for(wanted if applies else written_for.value)


def compiler_options(*, one_core: bool = False) -> dict[str, Any]:
    """For an outermost program. With `one_core`, its copies fill the other cores already."""
    if jax.default_backend() != "cpu" or not on_cpu():
        return {}
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    if one_core:
        options["xla_disable_hlo_passes"] = "cpu-parallel-task-assigner"
    if style() == "tuned":
        return options
    options |= {"xla_backend_optimization_level": 1, "xla_llvm_disable_expensive_passes": True}
    if jax.__version_info__ < (0, 11):  # with the newer code generator, level 0 saves no time
        level = int(style() == "light")
        options |= {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": level}
    return options
