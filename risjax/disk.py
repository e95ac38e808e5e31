"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import hashlib
import os
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from risjax import limits
from risjax.errors import InputError

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# What "surrogateescape" leaves of bytes that are not UTF-8, read as Windows-1252.
_STRAY_BYTES = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}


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
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        # Keys and numbers are ASCII in every code page, so only names can come out wrong.
        text = data.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{name}: not a text file, or a damaged one; save it again as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    # Unmarked UTF-16 shows in the zero half of its first, ASCII, character.
    if data[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if data[:1] == b"\0" else "utf-8"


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
    tag = hashlib.sha256(os.fsencode(name.name)).hexdigest()[:8]

    def scratch_for(path: Path) -> Path:
        target = _target(path, folder=False)
        if target.parent not in {other.parent for other in scratches}:
            target.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(_writing_in(target.parent, tag))
        scratches[target] = target.with_name(f".partial-{tag}-{uuid.uuid4().hex}{path.suffix}")
        stack.callback(scratches[target].unlink, missing_ok=True)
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


@contextmanager
def _writing_in(folder: Path, tag: str) -> Iterator[None]:
    """Writers share a lock on the folder. One that is alone clears what killed ones left behind."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):  # not every system has these locks
            import fcntl

            stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
            with suppress(OSError):
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
                # The lock may not reach other hosts, so the scratch of other names is left alone.
                for stale in folder.glob(f".partial-{tag}-*"):
                    stale.unlink()
            fcntl.flock(handle, fcntl.LOCK_SH | fcntl.LOCK_NB)
        yield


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
