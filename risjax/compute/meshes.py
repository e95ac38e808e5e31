"""Kernels whose arrays lie on a mesh of devices."""

from functools import wraps
from typing import Any, cast

import jax
from jax.sharding import NamedSharding, PartitionSpec, auto_axes, get_abstract_mesh

from risjax.checks.calls import Function
from risjax.compute import loops
from risjax.compute.cpu import for_cpu


def on_any_mesh(kernel: Function) -> Function:
    """Within a kernel, all arrays vary alike under `shard_map`, and XLA chooses their shardings."""

    @wraps(kernel)
    def call(*args: Any, **kwargs: Any) -> Any:
        leaves, structure = jax.tree.flatten((args, kwargs))
        arrays = {i: x for i, x in enumerate(leaves) if isinstance(x, jax.Array)}
        meshes = [get_abstract_mesh(), *(jax.typeof(x).sharding.mesh for x in arrays.values())]
        if all(mesh.empty for mesh in meshes):
            return kernel(*args, **kwargs)

        def run(arrays: dict[int, Any]) -> Any:
            axes = loops.varies_over.value | loops.axes_of(arrays)
            with loops.varies_over(axes), for_cpu(bool(for_cpu.value)):
                given = dict(enumerate(leaves)) | loops.varying(arrays)
                args, kwargs = jax.tree.unflatten(structure, given.values())
                return kernel(*args, **kwargs)

        for mesh in meshes:
            if mesh.explicit_axes:
                whole = NamedSharding(mesh, PartitionSpec())
                return auto_axes(run, axes=mesh.explicit_axes, out_sharding=whole)(arrays)
        return run(arrays)

    return cast(Function, call)
