"""Networks on disk: safetensors, with a format version, the recipe and the command."""

import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import safetensors
import safetensors.numpy
from flax.traverse_util import flatten_dict, unflatten_dict

from risjax import limits
from risjax.checks.arrays import on_host
from risjax.checks.calls import checked
from risjax.disk import read_bytes, replacing
from risjax.errors import InputError
from risjax.learning.networks import Network, layer_shapes
from risjax.learning.recipe import Recipe

FORMAT = 1
_MEND = "train it again with `risjax train`, or use the method 'greedy', which needs no weights"


@checked(on_host)
def save_network(network: Network, path: str | Path, *, half: bool = False) -> None:
    """Write a network as a safetensors file, whole or not at all.

    Args:
        network: The weights to write.
        path: The file.
        half: Store the weights in float16.
    """
    dtype = np.float16 if half else np.float32
    flat = flatten_dict(network.params["params"], sep="/")
    tensors = {name: np.ascontiguousarray(x, dtype) for name, x in flat.items()}
    recipe = dataclasses.asdict(network.recipe)
    about = {"format": FORMAT, "recipe": recipe, "command": network.command}
    about["sha256"] = _digest(recipe, tensors)
    # A single entry, since safetensors writes several in an order that changes from run to run.
    data = safetensors.numpy.save(tensors, {"risjax": json.dumps(about)})
    with replacing(Path(path)) as scratch:
        scratch.write_bytes(data)


@checked()
def load_network(path: str | Path) -> Network:
    """Read and check a file that `save_network` or `risjax train` wrote.

    Args:
        path: The safetensors file.

    Returns:
        The `Network`.
    """
    data = read_bytes(Path(path), limit=limits.WEIGHTS_FILE_BYTES)
    try:
        return _parse(path, data)
    except InputError as error:
        raise InputError(f"{path}: {error}; {_MEND}") from None
    except (safetensors.SafetensorError, ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path}: is damaged, or no risjax weights file; {_MEND}") from None


def _parse(path: str | Path, data: bytes) -> Network:
    tensors = safetensors.numpy.load(data)
    with safetensors.safe_open(path, "numpy") as file:
        about = json.loads(file.metadata()["risjax"])
    if about["format"] != FORMAT:
        raise InputError(
            f"has format {about['format']!r}, but this risjax reads {FORMAT}; upgrade risjax"
        )
    if any(x.dtype.kind != "f" for x in tensors.values()):
        raise InputError("is damaged: its weights are not floating-point numbers")
    if about["sha256"] != _digest(about["recipe"], tensors):
        raise InputError("is damaged: its checksum does not match")
    recipe = Recipe(**about["recipe"])
    if {name: x.shape for name, x in tensors.items()} != layer_shapes(recipe):
        raise InputError(f"its layers are not those of a {recipe.name} network")
    if not all(np.isfinite(x).all() for x in tensors.values()):
        raise InputError("holds weights that are not finite")
    with jax.ensure_compile_time_eval():  # no tracers, even under `jit`: networks are cached
        flat = {name: jnp.asarray(x.astype(np.float32)) for name, x in tensors.items()}
    return Network({"params": unflatten_dict(flat, sep="/")}, recipe, str(about["command"]))


def _digest(recipe: Any, tensors: dict[str, np.ndarray]) -> str:
    """Safetensors has no checksum of its own, and a flipped bit would pass unseen."""
    parts = [tensors[name].tobytes() for name in sorted(tensors)]
    return hashlib.sha256(
        b"".join([json.dumps(recipe, sort_keys=True).encode(), *parts])
    ).hexdigest()
