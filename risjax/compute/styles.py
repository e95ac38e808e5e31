"""What a program is written for. Kernels give the same answers in every style, up to rounding."""

import os
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, Literal, TypeVar, cast

import jax
from jax.extend.core import get_opaque_trace_state
from jax.sharding import NamedSharding, PartitionSpec, auto_axes, get_abstract_mesh

from risjax import cache_folder
from risjax.compute import loops
from risjax.compute.devices import device_mesh

Function = TypeVar("Function", bound=Callable[..., Any])
Style = Literal["tuned", "light", "brief", "once", "accelerator"]
"""A CPU's fastest code; the same with less optimisation; the code that is soonest ready on a CPU;
the same unoptimised, for a long program that runs for a moment; and wide,
plain operations for a GPU, a TPU or a mesh of devices."""

written_for = jax.make_user_context(None)
"""`with written_for(style):` overrides the device's own. `jit` keeps the styles apart."""

plain = jax.make_user_context(os.environ.get("RISJAX_PLAIN", "0") not in ("", "0"))
"""Whether definitions run in place of their twins, without XLA's internal attributes or options."""

with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()


def is_tracing() -> bool:
    return get_opaque_trace_state() != _UNTRACED


def style(device: Any = None) -> Style:
    """That of the running kernel; or else that of `device`, by default the one that JAX uses."""
    if written_for.value:
        return written_for.value
    platform = (device or device_mesh().devices.flat[0]).platform
    return "tuned" if platform == "cpu" and get_abstract_mesh().empty else "accelerator"


def for_its_device(kernel: Function) -> Function:
    """`kernel` in the style of the device that its arrays are pinned to, or else of JAX's default.

    A mesh gets the accelerator's style, since devices cannot share a CPU's loops over rooms.
    """

    def written(chosen: Style, *args: Any, **kwargs: Any) -> Any:
        with written_for(chosen):
            return kernel(*args, **kwargs)

    @wraps(kernel)
    def call(*args: Any, **kwargs: Any) -> Any:
        arrays = [x for x in jax.tree.leaves((args, kwargs)) if isinstance(x, jax.Array)]
        if not all(mesh.empty for mesh in (get_abstract_mesh(), *map(_mesh_of, arrays))):
            return _on_a_mesh(partial(written, written_for.value or "accelerator"), args, kwargs)
        known = (x for x in arrays if not isinstance(x, jax.core.Tracer))
        pinned = (device for x in known if x.committed for device in x.devices())
        return written(written_for.value or style(next(pinned, None)), *args, **kwargs)

    return cast(Function, call)


def _on_a_mesh(kernel: Callable[..., Any], args: Any, kwargs: Any) -> Any:
    """Within a kernel, all arrays vary alike under `shard_map`, and XLA chooses their shardings."""
    leaves, structure = jax.tree.flatten((args, kwargs))
    arrays = {i: x for i, x in enumerate(leaves) if isinstance(x, jax.Array)}

    def run(arrays: dict[int, Any]) -> Any:
        with loops.varies_over(loops.varies_over.value | loops.axes_of(arrays)):
            given = dict(enumerate(leaves)) | loops.varying(arrays)
            args, kwargs = jax.tree.unflatten(structure, given.values())
            return kernel(*args, **kwargs)

    for mesh in (get_abstract_mesh(), *map(_mesh_of, arrays.values())):
        if mesh.explicit_axes:
            whole = NamedSharding(mesh, PartitionSpec())
            return auto_axes(run, axes=mesh.explicit_axes, out_sharding=whole)(arrays)
    return run(arrays)


def _mesh_of(array: jax.Array) -> Any:
    return jax.typeof(array).sharding.mesh


def on_cpu(*_: Any) -> bool:
    """Whether small serial steps pay, because they stay in the cache."""
    return style() != "accelerator"


def is_tuned() -> bool:
    """Whether long formulas pay, because a CPU vectorises them."""
    return style() in ("tuned", "light") and not plain.value


def with_twin(
    twin: Callable[..., Any], when: Any = lambda *_: True
) -> Callable[[Function], Function]:
    """For a plain definition: `when` it applies, the faster `twin` runs, unless RISJAX_PLAIN=1."""

    def decorate(definition: Function) -> Any:
        @wraps(definition)
        def call(*args: Any) -> Any:
            return (twin if not plain.value and when(*args) else definition)(*args)

        return call

    return decorate


def at_once(on_a_cpu: int, elsewhere: int | None = None) -> int:
    """A batch that fits a CPU's cache, or the far larger one that keeps an accelerator busy."""
    return on_a_cpu if on_cpu() else elsewhere or 64 * on_a_cpu


def fast_compile(wanted: Style | None) -> Any:
    """A context for work that is shorter than its compiling. A script may repeat it, and waits."""
    applies = wanted and cache_folder.is_command and on_cpu()
    return written_for(wanted if applies else written_for.value)
