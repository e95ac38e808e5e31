"""One function over many rooms: in chunks, on every core, device and host."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, lru_cache
from typing import Annotated, Any

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from risjax.checks import values
from risjax.checks.arrays import on_host
from risjax.checks.calls import checked
from risjax.compute.batching import leading_size, tuned_jit
from risjax.errors import InputError, require_range

ROOM_BYTES = 2**16  # the working memory of a room of the paper's size
_BATCHES_A_CHUNK = 32  # enough to hide the cost of a call
_CPU_CACHE_BYTES, _MOST_ON_CPU, _MOST_ON_ACCELERATOR = 2**21, 32, 8192


def join_hosts() -> None:
    """Join the other processes of a cluster that JAX detects, before any device is used."""
    if jax.distributed.is_initialized():
        return
    try:
        jax.distributed.initialize()
    except ValueError as error:
        raise InputError(
            f"no cluster was detected ({error}); launch with srun, with mpirun or on a TPU pod, "
            "or call jax.distributed.initialize in a script"
        ) from None


def batch_size(room_bytes: int = ROOM_BYTES, device: Any = None) -> int:
    """Rooms that a device takes at once: what fits a CPU's cache, or an accelerator's memory."""
    device = device or jax.local_devices()[0]
    if device.platform == "cpu":
        return int(np.clip(_CPU_CACHE_BYTES // room_bytes, 1, _MOST_ON_CPU))
    memory = (device.memory_stats() or {}).get("bytes_limit", 2**33)
    return int(np.clip(memory // 8 // room_bytes, 1, _MOST_ON_ACCELERATOR))


def chunk_size(batch: int) -> int:
    require_range("batch", batch, 1, 2**20)
    return batch * _BATCHES_A_CHUNK * jax.device_count()


def _callable(name: str, value: Any) -> Any:
    """Reading a signature is slow, so `_unwrapper` counts the arguments, once, as it is traced."""
    return value if callable(value) else values.function(name, value, arguments=1)


def _stacked(name: str, value: Any) -> Any:
    if isinstance(value, list) and all(type(item) in (int, float) for item in value):
        value = np.array(value)
    try:
        chex.assert_equal_shape_prefix(jax.tree.leaves(value), 1)
        leading_size(value)  # fails if there is no array, or no axis to share
    except (AssertionError, AttributeError, IndexError, TypeError):
        raise InputError(
            f"{name} must hold arrays that share their leading axis; stack rooms with "
            "stack_rooms, or draw them under jax.vmap"
        ) from None
    return value


@checked(on_host)
def map_rooms(
    function: Annotated[Callable[[Any], Any], _callable],
    rooms: Annotated[Any, _stacked],
    *,
    batch: int | None = None,
) -> Any:
    """`vmap(function)(rooms)` on the tuned path, as NumPy arrays. Call it outside `jit`.

    `rooms` is any pytree with a leading axis: stacked rooms, keys, drops. They run `batch` at a
    time on each device, by default as many as suit the platform. To change a value without
    recompiling, bind it with `jax.tree_util.Partial`.
    """
    count = leading_size(rooms)
    if not count:
        raise InputError("rooms: there are none; give at least one")
    batch = batch or min(batch_size(), -(-count // jax.device_count()))
    size, (leaves, structure) = chunk_size(batch), jax.tree.flatten(rooms)
    # Keys cross to the host as their raw words, and are wrapped again on the device.
    kinds = tuple(jax.random.key_impl(x) if _is_key(x) else None for x in leaves)
    raw = [np.asarray(jax.random.key_data(x) if _is_key(x) else x) for x in leaves]
    unwrap = jax.tree_util.Partial(_unwrapper(structure, kinds), as_pytree(function))
    starts = range(0, count, size)
    chunks = ([x[start : start + size] for x in raw] for start in starts)
    for start, part in zip(starts, run_chunks(unwrap, chunks, batch), strict=True):
        if not start:
            results = jax.tree.map(lambda x: np.empty((count, *x.shape[1:]), x.dtype), part)
        for whole, some in zip(jax.tree.leaves(results), jax.tree.leaves(part), strict=True):
            whole[start : start + size] = some
    return results


def run_chunks(function: Any, chunks: Iterable[Any], batch: int) -> Iterator[Any]:
    """The results for each chunk of at most `chunk_size(batch)` items, in order."""
    waiting: deque[Future[Any]] = deque()
    pool = ThreadPoolExecutor(_cores_a_device())
    try:
        for index, chunk in enumerate(chunks):
            if not index:  # compiles, which must happen once, and where Ctrl-C can reach it
                lowered = _program().lower(*_arguments(function, chunk, batch))
                program, ahead = lowered.compile(), _chunks_ahead(lowered)
            waiting.append(pool.submit(_run, program, function, chunk, batch))
            if len(waiting) > ahead:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def as_pytree(function: Callable[..., Any]) -> Any:
    """A function in a form that `jit` takes as an argument."""
    is_leaf = jax.tree_util.treedef_is_leaf(jax.tree.structure(function))
    return (
        jax.tree_util.Partial(function)
        if is_leaf and not hasattr(function, "replace")
        else function
    )


def _cores_a_device() -> int:
    """XLA makes poor use of several cores for one small program, so each core gets its own."""
    if jax.default_backend() != "cpu" or jax.process_count() > 1:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, (cores or 1) // jax.device_count())


def _chunks_ahead(lowered: Any) -> int:
    """How many chunks to start before the first of them is done.

    On a CPU, LAPACK and FFT calls wait for help from XLA's thread pool while they occupy it. With
    one on every core they wait for ever, so programs that hold them run a chunk at a time.
    """
    return 0 if _can_deadlock(lowered.compiler_ir()) else _cores_a_device()


@lru_cache(maxsize=16)  # reading a program takes as long as running it on thousands of rooms
def _can_deadlock(module: Any) -> bool:
    text = module.operation.get_asm(large_elements_limit=0)
    return "lapack_" in text or "stablehlo.fft" in text


def _run(program: Any, function: Any, chunk: Any, batch: int) -> Any:
    def flat(x: jax.Array) -> np.ndarray:
        return np.asarray(x).reshape(x.shape[0] * x.shape[1], *x.shape[2:])[: leading_size(chunk)]

    return jax.tree.map(flat, program(*_arguments(function, chunk, batch)))


def _arguments(function: Any, chunk: Any, batch: int) -> tuple[Any, Any, np.int32]:
    """Items as [batches, devices * batch], filled up with the last, and how many batches count."""
    width, count = batch * jax.device_count(), leading_size(chunk)

    def spread(x: np.ndarray) -> Any:
        if count < chunk_size(batch):
            x = x[np.minimum(np.arange(chunk_size(batch)), count - 1)]
        x = x.reshape(_BATCHES_A_CHUNK, width, *x.shape[1:])
        if jax.process_count() == 1:
            return x  # the program hands it to its devices faster than we can
        sharding = NamedSharding(_mesh(), PartitionSpec(None, "rooms"))
        return jax.make_array_from_callback(x.shape, sharding, x.__getitem__)

    return function, jax.tree.map(spread, chunk), np.int32(-(-count // width))


@cache
def _mesh() -> Mesh:
    return Mesh(np.array(jax.devices()), ("rooms",))


@cache
def _program() -> Any:
    def on_device(function: Any, items: Any, batches: jax.Array) -> Any:
        def step(_: None, job: tuple[jax.Array, Any]) -> tuple[None, Any]:
            index, rooms = job
            return None, jax.lax.cond(index < batches, work, skip, rooms)

        def skip(rooms: Any) -> Any:
            return jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(work, rooms))

        work = jax.jit(jax.vmap(function))
        results = jax.lax.scan(step, None, (jnp.arange(_BATCHES_A_CHUNK), items))[1]
        return jax.lax.all_gather(results, "rooms", axis=1, tiled=True) if shared else results

    shared = jax.process_count() > 1  # every host needs every result
    whole, split = PartitionSpec(), PartitionSpec(None, "rooms")
    return tuned_jit(
        jax.shard_map(
            on_device,
            mesh=_mesh(),
            in_specs=(whole, split, whole),
            out_specs=whole if shared else split,
            check_vma=False,
        )
    )


def _is_key(x: Any) -> bool:
    return jnp.issubdtype(x.dtype, jax.dtypes.prng_key)


@cache
def _unwrapper(structure: Any, kinds: tuple[Any, ...]) -> Callable[[Any, list[Any]], Any]:
    def call(function: Any, raw: list[Any]) -> Any:
        values.function("function", function, arguments=1)
        pairs = zip(raw, kinds, strict=True)
        leaves = [
            x if kind is None else jax.random.wrap_key_data(x, impl=kind) for x, kind in pairs
        ]
        return function(jax.tree.unflatten(structure, leaves))

    return call
