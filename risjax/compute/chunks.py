"""The program that maps a function over a chunk: some batches, each shared among the devices."""

import itertools
import math
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from types import MethodType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Compiled, Lowered

from risjax.checks.own import fingerprint
from risjax.compute.devices import bytes_needed, cores_a_device, memory_budget, power_of_two_within
from risjax.compute.programs import MOST_SHAPES, shape_of
from risjax.compute.store import Compile, kept
from risjax.compute.styles import compiler_options, on_cpu, style

_MOST_BATCHES = 32  # a chunk: enough to hide the cost of a call
_CHUNK_BYTES = 2**22  # of items and results, unless one batch has more
_SPLIT = PartitionSpec(None, "rooms")

_numbers = itertools.count()
_known: dict[Any, "Mapper"] = {}  # the last used comes last


class Job(NamedTuple):
    """`apply(function, item)` for items that are lists of arrays."""

    apply: Callable[[Any, list[Any]], Any]
    function: Any
    """A pytree, or a tuple that starts with one. Its leaves may change without recompiling."""
    item: list[jax.ShapeDtypeStruct]


class Mapper(NamedTuple):
    compiled: Compile
    """Gives the program, or waits for it."""
    batch: int
    batches: int
    """The most that a chunk holds."""
    alone: bool
    """Whether two chunks at once could deadlock."""

    @property
    def program(self) -> Compiled:
        return self.compiled()

    @property
    def width(self) -> int:
        """Items in a batch, on all devices together."""
        return self.batch * jax.device_count()

    def run(self, leaves: list[Any], items: list[np.ndarray]) -> Any:
        """The results for a chunk's `items`, given the function's `leaves`."""
        count, room = len(items[0]), self.batches * self.width

        def spread(x: np.ndarray) -> Any:
            x = x if count == room else x[np.minimum(np.arange(room), count - 1)]
            x = x.reshape(self.batches, self.width, *x.shape[1:])
            if jax.process_count() == 1:
                return x  # the program hands it to its devices faster than we can
            sharding = NamedSharding(_mesh(), _SPLIT)
            return jax.make_array_from_callback(x.shape, sharding, x.__getitem__)

        results = self.program(leaves, [*map(spread, items)], np.int32(-(-count // self.width)))
        return jax.tree.map(lambda x: np.asarray(x).reshape(room, *x.shape[2:])[:count], results)


def mapper_for(job: Job, batch: int, *, may_shrink: bool) -> Mapper:
    """Compiled once for as long as the function lives, and nothing that it reads has changed."""
    leaves, structure = jax.tree.flatten(job.function)
    shapes = tuple(map(shape_of, [*leaves, *job.item]))
    budget = memory_budget() if may_shrink else None
    owner, sizes = _owner(job.function), (shapes, batch, budget, style())

    def name() -> Any:
        code = fingerprint((job.apply, structure))
        return id(owner), code, sizes, *_settings.eval_shape(), jax.config.jax_default_device

    def build() -> tuple[Compile, Any]:
        compile_it, *facts = fitted(partial(lower_chunks, job), batch, budget)
        return compile_it, facts

    if (mapper := _known.pop(key := name(), None)) is None:
        program, facts = kept((job.apply, structure, sizes), build)
        mapper, key = Mapper(program.result, *facts), name()  # tracing may change what it reads
        with suppress(TypeError):
            weakref.finalize(owner, _known.pop, key, None)
    _known[key] = mapper
    for oldest in list(_known)[:-MOST_SHAPES]:
        _known.pop(oldest, None)
    return mapper


def fitted(lower: Callable[[int], tuple[Lowered, int]], batch: int, budget: int | None) -> Mapper:
    """With smaller batches, until the compiler says that the program fits the `budget` of bytes."""
    while True:
        lowered, batches = lower(batch)
        program = cache(partial(lowered.compile, compiler_options(one_core=cores_a_device() > 1)))
        if budget is None or batch == 1 or (needed := bytes_needed(program())) <= budget:
            return Mapper(program, batch, batches, can_deadlock(lowered))
        batch = power_of_two_within(batch * budget // needed)


def lower_chunks(job: Job, batch: int, device: Any = None) -> tuple[Lowered, int]:
    """The program for the devices at hand or for `device`, and the batches that its chunks hold."""
    leaves, structure = jax.tree.flatten(job.function)
    devices = 1 if device else jax.device_count()

    @jax.jit
    def work(leaves: list[Any], items: list[Any]) -> Any:
        # A traced function is batched sooner than its Python would be.
        one = jax.jit(lambda leaves, item: job.apply(jax.tree.unflatten(structure, leaves), item))
        if style() in ("brief", "light"):  # batching takes longer to trace than it saves
            return jax.lax.map(partial(one, leaves), items)
        return jax.vmap(one, (None, 0))(leaves, items)

    def items(*axes: int) -> list[jax.ShapeDtypeStruct]:
        there = device and jax.sharding.SingleDeviceSharding(device)
        return [jax.ShapeDtypeStruct((*axes, *x.shape), x.dtype, sharding=there) for x in job.item]

    results = work.eval_shape(leaves, items(batch))
    size = sum(map(_bytes, jax.tree.leaves((items(batch), results))))
    batches = int(np.clip(_CHUNK_BYTES // max(size, 1), 1, _MOST_BATCHES)) if on_cpu() else 1

    def on_device(leaves: list[Any], items: list[Any], count: jax.Array) -> Any:
        def step(i: Any, done: Any) -> Any:
            some = work(leaves, [jax.lax.dynamic_index_in_dim(x, i, 0, False) for x in items])
            return jax.tree.map(
                partial(jax.lax.dynamic_update_index_in_dim, index=i, axis=0), done, some
            )

        done = jax.tree.map(lambda x: jnp.zeros((batches, *x.shape), x.dtype), results)
        done = step(0, done) if batches == 1 else jax.lax.fori_loop(0, count, step, done)
        return jax.lax.all_gather(done, "rooms", axis=1, tiled=True) if shared else done

    shared, whole = jax.process_count() > 1, PartitionSpec()  # every host needs every result
    specs: Any = {"in_specs": (whole, _SPLIT, whole), "out_specs": whole if shared else _SPLIT}
    spread = partial(jax.shard_map, mesh=_mesh(), check_vma=False, **specs)
    program = jax.jit(on_device if devices == 1 else spread(on_device))
    return program.lower(leaves, items(batches, batch * devices), np.int32(0)), batches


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


def _bytes(array: Any) -> int:
    return math.prod(array.shape) * array.dtype.itemsize


def _owner(function: Any) -> Any:
    """What the caller holds on to, of a function that may be wrapped anew for each call."""
    if type(function) is tuple:
        return _owner(function[0])
    if isinstance(function, partial):
        return _owner(function.func)
    if isinstance(function, MethodType):
        return function.__self__
    return type(function) if is_pytree(function) else function


@jax.jit
def _settings() -> dict[int, None]:
    """A number that is new whenever JAX's settings would make `jit` trace again."""
    return {next(_numbers): None}


@cache
def _mesh() -> Mesh:
    return Mesh(np.array(jax.devices()), ("rooms",))
