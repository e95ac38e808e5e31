"""A folder from which stopped training goes on: its settings, and Orbax's latest checkpoint."""

import json
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jax
import numpy as np
import orbax.checkpoint as ocp

from risjax.disk import check_writable, read_text, write_text
from risjax.errors import InputError, remark

FORMAT = 1
OWN_FUNCTIONS = "family or reward"
"""The setting that holds their fingerprint."""
TEXT = "text:"
"""It begins a fingerprint of the lowered text. Those of 0.1.0 were of the jaxpr."""
_SAME, _NEAR = 1e-6, 0.02  # the share by which the first mean reward may differ
SECONDS_BETWEEN_SAVES = 20.0
_SPARE_BYTES = 2**17
_SETTINGS = "training.json"
_MEND = "name another folder to start again"


class Checkpoints:
    """Trees are stored as numbered leaves, so that a renamed optax class does them no harm."""

    def __init__(self, folder: Path, manager: ocp.CheckpointManager, theirs: str | None) -> None:
        """`theirs` is the fingerprint of the functions that it was begun with, if that differs."""
        self._folder, self._manager, self._saved_at = folder, manager, time.monotonic()
        self._theirs = theirs

    def require_same_functions(self, agree_within: Callable[[float], bool]) -> None:
        """A fingerprint also changes with the version of JAX or risjax, so results then decide.

        One without the `TEXT` never matches, so another machine's rounding must not count there.
        """
        if self._theirs is None:
            return
        if not agree_within(_SAME if str(self._theirs).startswith(TEXT) else _NEAR):
            raise _differs(self._folder, OWN_FUNCTIONS)
        remark(
            f"{self._folder} goes on, though your family or reward may have changed since it was "
            "begun; use a new folder if it has"
        )

    def latest_step(self) -> int:
        return self._manager.latest_step() or 0

    def restore(self, step: int, like: Any) -> Any:
        """The tree of that step, which has the shapes of `like`."""
        wanted = _numbered(jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), like))
        try:
            found = self._manager.restore(step, args=ocp.args.StandardRestore(wanted))
        except Exception as error:  # Orbax and TensorStore raise many kinds, bare Exception too
            raise _unreadable(self._folder, error) from None
        # Orbax does not check the shapes of NumPy arrays.
        if jax.tree.map(np.shape, found) != jax.tree.map(np.shape, wanted):
            raise InputError(f"{self._folder}: the checkpoint of step {step} is damaged; {_MEND}")
        return jax.tree.unflatten(jax.tree.structure(like), [found[k] for k in wanted])

    def save(self, step: int, tree: Any, *, force: bool) -> None:
        """Save if it is time. Orbax renames a checkpoint into place only once it is whole."""
        if not force and time.monotonic() - self._saved_at < SECONDS_BETWEEN_SAVES:
            return
        leaves = _numbered(tree)
        try:
            # On a full disk, Orbax's threads each print a traceback. So the room is tried first.
            with tempfile.TemporaryFile(dir=self._folder) as probe:
                probe.write(os.urandom(2 * sum(x.nbytes for x in leaves.values()) + _SPARE_BYTES))
            self._manager.save(step, args=ocp.args.StandardSave(leaves), force=True)
        except (OSError, ValueError) as error:  # TensorStore reports a full disk as a ValueError
            cause = getattr(error, "strerror", None) or str(error).partition("\n")[0][:200]
            raise InputError(f"{self._folder}: cannot be written ({cause})") from None
        self._saved_at = time.monotonic()


@contextmanager
def open_checkpoints(folder: Path, settings: dict[str, Any]) -> Iterator[Checkpoints]:
    """Claim a new or empty folder for these settings, or open one that has the same."""
    check_writable(folder, folder=True)
    changed = _claim(folder, {"format": FORMAT, **settings})
    if others := [name for name in changed if name != OWN_FUNCTIONS]:
        raise _differs(folder, others[0])
    options = ocp.CheckpointManagerOptions(
        max_to_keep=1, enable_async_checkpointing=False, cleanup_tmp_directories=True
    )
    try:
        manager = ocp.CheckpointManager(folder.resolve(), options=options)  # no relative paths
    except OSError as error:
        raise _unreadable(folder, error) from None
    with manager:
        yield Checkpoints(folder, manager, changed.get(OWN_FUNCTIONS))


def _claim(folder: Path, settings: dict[str, Any]) -> dict[str, Any]:
    """The folder's own settings, where they differ."""
    path = folder / _SETTINGS
    if not path.exists():
        # Orbax would take any numbered folder for an old checkpoint, and delete it.
        if any(not p.name.startswith(".") for p in folder.glob("*")):
            raise InputError(f"{folder}: holds other files; name a new or empty folder")
        write_text(path, json.dumps(settings, indent=1) + "\n")
    text = read_text(path)  # its own refusal names the cause, which may pass
    try:
        found = json.loads(text)
        return {name: found[name] for name in settings if found[name] != settings[name]}
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{path}: is damaged, or from another version; {_MEND}") from None


def _differs(folder: Path, setting: str) -> InputError:
    return InputError(
        f"{folder}: is from a run that differs in its {setting} (see {_SETTINGS} there); "
        f"repeat those settings, or {_MEND}"
    )


def _unreadable(folder: Path, error: BaseException) -> InputError:
    while error.__cause__:  # Orbax wraps the error that says what happened
        error = error.__cause__
    cause = f"{type(error).__name__}: {error}"[:400]  # TensorStore appends its whole configuration
    return InputError(
        f"{folder}: the checkpoint cannot be read ({cause}); "
        f"keep the folder and try again, or {_MEND}"
    )


def _numbered(tree: Any) -> dict[str, np.ndarray]:
    return {f"leaf{i}": np.asarray(leaf) for i, leaf in enumerate(jax.tree.leaves(tree))}
