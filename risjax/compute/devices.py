"""The cores, devices and hosts at hand, and how many rooms each takes at once."""

import os
from contextlib import suppress
from functools import cache
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh
from jax.stages import Compiled

from risjax.errors import InputError

ROOM_BYTES = 2**16  # the working memory of a room of the paper's size
_CPU_CACHE_BYTES, _MOST_ON_CPU, _MOST_ON_ACCELERATOR = 2**21, 32, 65_536
_MEMORY_SHARE = 4  # a program may take one part in so many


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


def device_mesh() -> Mesh:
    """The devices in use: those of `jax.set_mesh` or `jax.default_device`, or else all."""
    if not jax.sharding.get_abstract_mesh().empty:
        with suppress(ValueError):  # under `jit`, a mesh does not tell its devices
            return jax.sharding.get_mesh()
    return _mesh_of(jax.default_device.value if jax.process_count() == 1 else None)


@cache
def _mesh_of(chosen: Any) -> Mesh:
    devices = [chosen] if isinstance(chosen, jax.Device) else jax.devices(chosen)
    return Mesh(np.array(devices), ("rooms",))


def is_key(array: Any) -> bool:
    return jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key)


def on_the_host(array: Any) -> np.ndarray:
    """Random keys become their raw words."""
    is_keys = hasattr(array, "dtype") and is_key(array)
    return np.asarray(jax.random.key_data(array) if is_keys else array)


def least_of_hosts(value: int) -> int:
    """Hosts that differ must still run the same program."""
    if jax.process_count() == 1:
        return value
    return int(multihost_utils.process_allgather(np.int32(value)).min())


def memory_budget(device: Any = None) -> int | None:
    """The bytes that a program may take on the smallest accelerator. None on a CPU."""
    devices = [device] if device else device_mesh().local_devices
    if devices[0].platform == "cpu":
        return None
    memory = min((d.memory_stats() or {}).get("bytes_limit", 2**33) for d in devices)
    return least_of_hosts(memory >> 20) * 2**20 // _MEMORY_SHARE


def batch_size(room_bytes: int = ROOM_BYTES, device: Any = None) -> int:
    """Rooms that a device takes at once: what fits a CPU's cache, or an accelerator's memory."""
    if (budget := memory_budget(device)) is None:
        return int(np.clip(_CPU_CACHE_BYTES // room_bytes, 1, _MOST_ON_CPU))
    return power_of_two_within(min(budget // room_bytes, _MOST_ON_ACCELERATOR))


def power_of_two_within(count: int) -> int:
    return 1 << max(count, 1).bit_length() - 1


def bytes_needed(program: Compiled) -> int:
    """On each device, by the compiler's own count."""
    if (use := program.memory_analysis()) is None:
        return 0
    return use.temp_size_in_bytes + use.argument_size_in_bytes + use.output_size_in_bytes


def cores_a_device() -> int:
    """XLA makes poor use of several cores for one small program, so each core gets its own."""
    devices = device_mesh().devices
    if devices.flat[0].platform != "cpu" or jax.process_count() > 1:
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, (cores or 1) // devices.size)
