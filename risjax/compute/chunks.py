"""The program that maps a function over a chunk: some batches, each shared among the devices."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Compiled, Lowered

from risjax.compute.cpu import for_cpu, on_cpu, plain
from risjax.compute.devices import (
    bytes_needed,
    device_mesh,
    memory_budget,
    power_of_two_within,
)
from risjax.compute.effort import chunk_options, effort_at_hand
from risjax.compute.programs import fingerprint, remembered

_MOST_BATCHES = 32  # a chunk: enough to hide the cost of a call
_CHUNK_BYTES = 2**22  # of items and results, unless one batch has more
_numbers = itertools.count()


class Job(NamedTuple):
    """`apply(function, item)` for items that are lists of arrays."""

    apply: Callable[[Any, list[Any]], Any]
    function: Any
    """A pytree, or a tuple that starts with one. Its leaves may change without recompiling."""
    item: list[jax.ShapeDtypeStruct]
    own: bool = True
    """Whether it runs a user's code, which may do something else each time."""

    def leaves(self) -> list[Any]:
        """The function's, as the program sees them: wherever they lie now does not count."""
        types = map(jax.typeof, jax.tree.leaves(self.function))
        return [jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak_type) for x in types]

    def jitted(self) -> Any:
        """`f(leaves, item)`, which is traced anew."""
        structure = jax.tree.structure(self.function)
        return jax.jit(lambda leaves, item: self.apply(jax.tree.unflatten(structure, leaves), item))


class Mapper(NamedTuple):
    program: Compiled
    batch: int
    batches: int
    """The most that a chunk holds."""
    alone: bool
    """Whether two chunks at once could deadlock."""

    def start(self, leaves: list[Any], items: list[np.ndarray], mesh: Mesh) -> Any:
        """Start on a chunk's `items`. The results [batches, width, ...] stay on the devices."""
        return self.program(leaves, *spread(items, self.batch, self.batches, mesh))


def spread(items: list[np.ndarray], batch: int, batches: int, mesh: Mesh) -> tuple[list[Any], Any]:
    """A chunk as [batches, width, ...], filled up with its last item, and the batches in use."""
    count, width = len(items[0]), batch * mesh.size

    def of(x: np.ndarray) -> Any:
        x = x if count == batches * width else x[np.minimum(np.arange(batches * width), count - 1)]
        x = x.reshape(batches, width, *x.shape[1:])
        if jax.process_count() == 1:
            return x  # the program hands it to its devices faster than we can
        return jax.make_array_from_callback(
            x.shape, NamedSharding(mesh, _split(mesh)), x.__getitem__
        )

    return [*map(of, items)], np.int32(-(-count // width))


def mapper_for(job: Job, batch: int, *, may_shrink: bool) -> Mapper:
    """It is compiled once."""
    one, budget = job.jitted(), memory_budget() if may_shrink else None
    key = *program_key(job, one), batch, budget
    return remembered(key, lambda: fitted(partial(lower_chunks, job, one=one), batch, budget))


def program_key(job: Job, one: Any) -> tuple[Any, ...]:
    """A user's function is traced each time, as `one`, to see whether it has changed."""
    name: Any = jax.tree.structure(job.function), job.apply
    if job.own:
        traced = one.trace(job.leaves(), job.item)
        name = fingerprint(traced), traced.out_tree
    settings = (
        on_cpu(),
        plain.value,
        effort_at_hand("light"),
        *_settings.eval_shape(),
        device_mesh(),
    )
    return *name, *job.leaves(), *job.item, settings


def fitted(lower: Callable[[int], tuple[Lowered, int]], batch: int, budget: int | None) -> Mapper:
    """With smaller batches, until the compiler says that the program fits the `budget` of bytes."""
    while True:
        lowered, batches = lower(batch)
        program = lowered.compile(chunk_options())
        if budget is None or batch == 1 or bytes_needed(program) <= budget:
            return Mapper(program, batch, batches, can_deadlock(lowered))
        batch = power_of_two_within(batch * budget // bytes_needed(program))


def lower_chunks(
    job: Job,
    batch: int,
    device: Any = None,
    one: Any = None,
    *,
    is_stage: bool = False,
    gather: bool = True,
) -> tuple[Lowered, int]:
    """The program for the devices at hand or for `device`, and the batches that its chunks hold.

    `one` is the `job.jitted()`, if that has been traced already. A stage takes one batch at a
    time. Unless it is to `gather` its results, they stay where the next stage takes them.
    """
    one, mesh = one or job.jitted(), device_mesh()
    # A function may hold arrays that lie on its user's mesh, which `shard_map` does not take.
    is_users = not jax.sharding.get_abstract_mesh().empty
    by_hand = mesh.size > 1 and not device and not is_users
    width = batch if device else batch * mesh.size

    @jax.jit
    def work(leaves: list[Any], items: list[Any]) -> Any:
        return jax.vmap(one, (None, 0))(leaves, items)

    def items(*axes: int, sharding: Any = None) -> list[jax.ShapeDtypeStruct]:
        shapes = [((*axes, *x.shape), x.dtype) for x in job.item]
        return [jax.ShapeDtypeStruct(*shape, sharding=sharding) for shape in shapes]

    def on_device(leaves: list[Any], items: list[Any], count: jax.Array) -> Any:
        def step(i: Any, done: Any) -> Any:
            some = work(leaves, [jax.lax.dynamic_index_in_dim(x, i, 0, False) for x in items])
            return jax.tree.map(
                partial(jax.lax.dynamic_update_index_in_dim, index=i, axis=0), done, some
            )

        if batches == 1:
            return jax.tree.map(lambda x: x[None], work(leaves, [x[0] for x in items]))
        done = jax.tree.map(lambda x: jnp.zeros((batches, *x.shape), x.dtype), results)
        return jax.lax.fori_loop(0, count, step, done)

    program: Any = on_device
    whole, split = PartitionSpec(), _split(mesh)
    there, outputs = device and jax.sharding.SingleDeviceSharding(device), None
    if by_hand or is_users:
        there = NamedSharding(mesh, split)
    if by_hand:
        specs: Any = {"in_specs": (whole, split, whole), "out_specs": split}
        program = jax.shard_map(on_device, mesh=mesh, check_vma=False, **specs)
    if not gather:
        outputs = there
    elif jax.process_count() > 1:  # every host needs every result
        outputs = NamedSharding(mesh, whole)
    with for_cpu(on_cpu()):  # which it would not be under `shard_map`
        results = work.eval_shape(job.leaves(), items(batch))
        batches = 1 if is_stage else _batches_in_a_chunk((items(batch), results))
        chunk = job.leaves(), items(batches, width, sharding=there), np.int32(0)
        return jax.jit(program, out_shardings=outputs).lower(*chunk), batches


def can_deadlock(lowered: Lowered) -> bool:
    """On a CPU, LAPACK and FFT calls wait for help from XLA's thread pool while they occupy it.

    With one on every core they wait for ever.
    """
    module: Any = lowered.compiler_ir()
    text = module.operation.get_asm(large_elements_limit=0)
    return "lapack_" in text or "stablehlo.fft" in text


def is_pytree(function: Any) -> bool:
    """Whether `jit` takes it as an argument. A dataclass without arrays would pass for a leaf."""
    is_leaf = jax.tree_util.treedef_is_leaf(jax.tree.structure(function))
    return not is_leaf or hasattr(function, "replace")


def _batches_in_a_chunk(arrays: Any) -> int:
    size = sum(math.prod(x.shape) * x.dtype.itemsize for x in jax.tree.leaves(arrays))
    return int(np.clip(_CHUNK_BYTES // max(size, 1), 1, _MOST_BATCHES)) if on_cpu() else 1


@jax.jit
def _settings() -> dict[int, None]:
    """A number that is new whenever JAX's settings would make `jit` trace again."""
    return {next(_numbers): None}


def _split(mesh: Mesh) -> PartitionSpec:
    return PartitionSpec(None, mesh.axis_names)
