"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import json
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from risjax import limits
from risjax.errors import InputError


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Keys and numbers are ASCII in every code page, so only names can come out wrong."""
    if not isinstance(error, UnicodeDecodeError) or error.encoding != "utf-8":
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("risjax-windows-1252", _as_windows_1252)


def read_bytes(path: Path, *, limit: int = limits.TEXT_FILE_BYTES) -> bytes:
    """The content of a file of at most `limit` bytes."""
    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size  # zero for a pipe, hence the second test
            data = file.read(limit + 1) if size <= limit else b""
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if max(size, len(data)) > limit:
        raise InputError(f"{path}: larger than the limit of {limit // 2**20} MB; split or crop it")
    return data


def read_text(path: Path, *, limit: int = limits.TEXT_FILE_BYTES) -> str:
    """A text file in UTF-8, UTF-16, UTF-32 or Windows-1252, with its line ends made "\\n"."""
    return decode_text(read_bytes(path, limit=limit), path)


def decode_text(data: bytes, name: object) -> str:
    """`read_text` for bytes that came from the file `name`."""
    refusal = InputError(f"{name}: not a text file, or a damaged one; save it again as UTF-8")
    try:
        # JSON's rule for telling the UTFs apart holds for any text that begins in ASCII.
        # A statistical guess would not do: among numbers, it takes some UTF-8 for Windows-1252.
        text = data.decode(json.detect_encoding(data), "risjax-windows-1252")
    except UnicodeDecodeError:
        raise refusal from None
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise refusal
    return text.replace("\r\n", "\n").replace("\r", "\n")


def check_writable(path: Path, *, folder: bool = False) -> None:
    """Find out before the work starts that a file (or folder) can be written. Leaves no trace."""
    try:
        target = _target(path, folder=folder)
        nearest = next(p for p in (target / "_" if folder else target).parents if p.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise _unwritable(path, error) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path with the same suffix, which takes the place of `path` if all goes well."""
    with replacing_all(path) as scratch_for:
        yield scratch_for(path)


@contextmanager
def replacing_all(name: Path) -> Iterator[Callable[[Path], Path]]:
    """`replacing` for a set of files, such as the parts of `name`. It gives each its scratch path.

    No old file goes before all new ones are whole, and none is left once a new one has come.
    """
    scratches: dict[Path, Path] = {}
    folders: dict[Path, Path] = {}

    def scratch_for(path: Path) -> Path:
        target = _target(path, folder=False)
        if target.parent not in folders:  # a rename cannot follow a link to another disk
            target.parent.mkdir(parents=True, exist_ok=True)
            folder = tempfile.TemporaryDirectory(prefix=".partial-", dir=target.parent)
            folders[target.parent] = Path(stack.enter_context(folder))
        scratches[target] = folders[target.parent] / path.name
        return scratches[target]

    try:
        with ExitStack() as stack:
            yield scratch_for
            for target, scratch in scratches.items():
                with open(scratch, "rb+") as file:
                    os.fsync(file.fileno())
                if target.exists():
                    scratch.chmod(target.stat().st_mode)
            for target in list(scratches)[1:]:
                target.unlink(missing_ok=True)
            for target, scratch in scratches.items():
                scratch.replace(target)
    except OSError as error:
        raise _unwritable(name, error) from None


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace", newline="")


def _target(path: Path, *, folder: bool) -> Path:
    """Where `path` leads. A rename replaces whatever is there, so that is looked at first."""
    if path.parts[:1] == ("~",):
        raise InputError(f"{path}: only a shell expands the ~; give the full path")
    if path.exists():
        found = "folder" if path.is_dir() else "file" if path.is_file() else "device or pipe"
        if found != (wanted := "folder" if folder else "file"):
            raise InputError(f"{path}: is a {found}; name a {wanted}")
        if not os.access(path, os.W_OK):
            raise InputError(f"{path}: cannot be written (it is read-only); choose another place")
    return Path(os.path.realpath(path))


def _unwritable(path: Path, error: OSError) -> InputError:
    cause = error.strerror or error
    return InputError(f"{path}: cannot be written ({cause}); choose another place")
