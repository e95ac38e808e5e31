"""Compiled programs on disk, so that a command's second run neither traces nor compiles.

A file's name is a hash of all that its program can depend on, and it starts with a checksum. One
that is stale is never asked for, and one that is damaged is compiled again.
"""

import hashlib
import io
import os
import pickle
import platform
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
from jax.experimental import serialize_executable
from jax.stages import Compiled

from risjax import cache_folder
from risjax.disk import replacing

MOST_BYTES = 2**29
_SUFFIX = ".program"

Compile = Callable[[], Compiled]


def kept(identity: Any, build: Callable[[], tuple[Compile, Any]]) -> tuple[Future[Compiled], Any]:
    """A program with a note on it: what `build` gave before for this `identity`, or gives now.

    It is traced here and compiled in a thread, so the caller may trace the next one meanwhile.
    Functions in the identity count by their names, so only risjax's own may be in it. With
    an identity of `None`, nothing is kept.
    """
    path, aside = _path(identity), ThreadPoolExecutor(1).submit
    if path is None:
        compile_it, note = build()
        return aside(compile_it), note
    if found := _read(path):
        program, note, told = aside(lambda: found[0]), *found[1:]
    else:
        with warnings.catch_warnings(record=True, action="always") as caught:
            compile_it, note = build()
        told = [warning.message for warning in caught]
        program = aside(lambda: _written(path, compile_it(), note, told))
    for warning in told:  # those made while it was traced
        warnings.warn(warning, stacklevel=2)
    return program, note


def _path(identity: Any) -> Path | None:
    if identity is None or cache_folder.programs is None or jax.process_count() > 1:
        return None
    settings = repr(sorted(jax.config.values.items())), os.environ.get("XLA_FLAGS")
    pickler = pickle.Pickler(described := io.BytesIO())
    pickler.fast = True  # or the bytes would tell one object, met twice, from two equal ones
    pickler.dump((identity, settings, _installation()))
    return cache_folder.programs / f"{hashlib.sha256(described.getvalue()).hexdigest()}{_SUFFIX}"


@cache
def _installation() -> str:
    """The source, the libraries that turn it into machine code, and the machine."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    source = hashlib.sha256(b"\0".join(path.read_bytes() for path in sources)).hexdigest()
    libraries = [version(name) for name in ("jax", "jaxlib", "numpy", "flax", "optax")]
    devices = [(d.device_kind, d.client.platform_version) for d in jax.devices()]
    return repr((source, sys.version, libraries, devices, _processor()))


def _processor() -> list[str]:
    """The hosts of a cluster may share a home folder, but not their instruction sets."""
    with suppress(OSError), open("/proc/cpuinfo") as lines:
        for line in lines:
            if line.startswith(("flags", "Features")):
                return line.split()
    return [platform.machine(), platform.node()]


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _read(path: Path) -> tuple[Compiled, Any, list[Any]] | None:
    try:
        data = path.read_bytes()
        if data[:32] != _checksum(path, data[32:]):
            return None
        (code, inputs, outputs), devices, note, told = pickle.loads(data[32:])  # JAX's own format
        on = [device for device in jax.devices() if device.id in devices]
        program = serialize_executable.deserialize_and_load(
            code, inputs, outputs, execution_devices=on
        )
    except (OSError, jax.errors.JaxRuntimeError):
        return None
    with suppress(OSError):
        path.touch()
    return program, note, told


def _written(path: Path, program: Compiled, note: Any, told: list[Any]) -> Compiled:
    """A full disk, or a program that JAX cannot save, only costs the next run its time."""
    with suppress(OSError, ValueError, RuntimeError, AttributeError, pickle.PicklingError):
        executable: Any = program.runtime_executable()
        devices = [device.id for device in executable.local_devices()]
        content = pickle.dumps((serialize_executable.serialize(program), devices, note, told))
        with replacing(path) as scratch:
            scratch.write_bytes(_checksum(path, content) + content)
        _forget_oldest(path.parent)
    return program


def _forget_oldest(folder: Path) -> None:
    total, files = 0, [(path.stat(), path) for path in folder.glob(f"*{_SUFFIX}")]
    for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
        total += status.st_size
        if total > MOST_BYTES:
            path.unlink(missing_ok=True)
