"""One function over many rooms: in chunks, on every core, device and host."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Annotated, Any

import chex
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from risjax.checks import values
from risjax.checks.arrays import on_host
from risjax.checks.calls import checked
from risjax.compute.batching import leading_size
from risjax.compute.chunks import Job, is_pytree, mapper_for
from risjax.compute.cpu import on_cpu
from risjax.compute.devices import (
    ROOM_BYTES,
    batch_size,
    cores_a_device,
    device_mesh,
    is_key,
    least_of_hosts,
    on_the_host,
)
from risjax.compute.threads import threads
from risjax.errors import InputError, require_range


def _callable(name: str, value: Any) -> Any:
    """Reading a signature is slow, so `_Rooms` counts the arguments only if the call fails."""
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
    """Map a function over a batch of any size, in chunks that use every core and device.

    Call it outside `jit`. Each call traces the function, and compiles it only if its program has
    changed, as it does when a value that it reads has. To change a value without compiling, bind it
    with `jax.tree_util.Partial`.

    Args:
        function: A pure function of one item.
        rooms: Any pytree with a leading axis, such as stacked rooms, keys or drops.
        batch: The rooms that a device takes at once; by default as many as suit it.

    Returns:
        What `jax.vmap(function)(rooms)` would, as NumPy arrays.
    """
    count = leading_size(rooms)
    if not count:
        raise InputError("rooms: there are none; give at least one")
    leaves, structure = jax.tree.flatten(rooms)
    # Keys cross to the host as their raw words, and are wrapped again on the device.
    kinds = [jax.random.key_impl(x) if is_key(x) else None for x in leaves]
    raw = list(map(on_the_host, leaves))
    item = [jax.ShapeDtypeStruct(x.shape[1:], jax.dtypes.canonicalize_dtype(x.dtype)) for x in raw]
    job = Job(_Rooms(structure, kinds), as_pytree(function), item)
    chunks = run_chunks(job, lambda a, b: [x[a:b] for x in raw], range(count), batch or None)
    start = 0
    for size, part in chunks:
        if not start:
            results = jax.tree.map(lambda x: np.empty((count, *x.shape[1:]), x.dtype), part)
        for whole, some in zip(jax.tree.leaves(results), jax.tree.leaves(part), strict=True):
            whole[start : start + size] = some
        start += size
    return results


def run_chunks(
    job: Job,
    items: Callable[[int, int], list[np.ndarray]],
    todo: range,
    batch: int | None,
    room_bytes: int | None = None,
) -> Iterator[tuple[int, Any]]:
    """The size and the results of each chunk `items(start, stop)` of `todo`, in order."""
    if not todo:
        return
    mapper = mapper_for(job, first_batch(todo.stop, batch, room_bytes), may_shrink=batch is None)
    leaves = on_all(mesh := device_mesh(), jax.tree.leaves(job.function))
    yield from in_chunks(mapper, lambda some: mapper.start(leaves, some, mesh), items, todo)


def in_chunks(
    mapper: Any,
    start_on: Callable[[list[np.ndarray]], Any],
    items: Callable[[int, int], list[np.ndarray]],
    todo: range,
) -> Iterator[tuple[int, Any]]:
    """The same for programs that are compiled. On a CPU, each core takes a chunk."""
    workers = 1 if mapper.alone or not on_cpu() else cores_a_device()
    size, x64, is_cpu = chunk_size(mapper, todo.stop, workers), jax.enable_x64.value, on_cpu()

    def run(start: int) -> tuple[int, Any]:
        count = min(size, todo.stop - start)
        with jax.enable_x64(x64):  # a thread does not inherit it
            results = start_on(items(start, start + count))
        # An accelerator gets its next chunk at once, and works on it while this one is fetched.
        return count, jax.tree.map(np.asarray, results) if is_cpu else results

    waiting: deque[Future[Any]] = deque()
    try:
        for start in todo[::size]:
            waiting.append(threads(workers).submit(run, start))
            if len(waiting) > workers * (not mapper.alone):
                yield _fetched(*waiting.popleft().result())
        while waiting:
            yield _fetched(*waiting.popleft().result())
    finally:
        for chunk in waiting:
            chunk.cancel()


def _fetched(count: int, results: Any) -> tuple[int, Any]:
    """The first `count` of results [batches, width, ...], on the host."""

    def flat(x: Any) -> np.ndarray:
        return np.asarray(x).reshape(x.shape[0] * x.shape[1], *x.shape[2:])[:count]

    return count, jax.tree.map(flat, results)


def on_all(mesh: Mesh, leaves: list[Any]) -> list[Any]:
    """A copy on every device, wherever they lay before."""
    if jax.process_count() > 1:
        return leaves
    return jax.device_put(leaves, NamedSharding(mesh, PartitionSpec()))


def first_batch(count: int, batch: int | None, room_bytes: int | None) -> int:
    """For `count` items, before the compiler has told what memory that takes."""
    if batch is not None:
        require_range("batch", batch, 1, 2**20)
    return least_of_hosts(batch or usual_batch(count, room_bytes))


def chunk_size(mapper: Any, count: int, workers: int) -> int:
    """As large as the program takes, unless that leaves a worker idle."""
    width = mapper.batch * device_mesh().size
    return width * min(mapper.batches, -(-count // (width * workers)))


def as_pytree(function: Callable[..., Any]) -> Any:
    """A function in a form that `jit` takes as an argument."""
    return function if is_pytree(function) else jax.tree_util.Partial(function)


def usual_batch(count: int, room_bytes: int | None, device: Any = None) -> int:
    """On a CPU, sweeps of any length share a program. Elsewhere few rooms get a small one."""
    most, share = batch_size(room_bytes or ROOM_BYTES, device), -(-count // device_mesh().size)
    if on_cpu():
        return most if room_bytes else min(most, share)
    return min(most, 1 << (share - 1).bit_length())


@dataclass(frozen=True)
class _Rooms:
    """Puts one room together from its arrays, and calls the function on it."""

    structure: Any
    kinds: list[Any]

    def __call__(self, function: Any, raw: list[Any]) -> Any:
        pairs = zip(raw, self.kinds, strict=True)
        leaves = [jax.random.wrap_key_data(x, impl=kind) if kind else x for x, kind in pairs]
        try:
            return function(jax.tree.unflatten(self.structure, leaves))
        except TypeError:
            values.function("function", function, arguments=1)
            raise
