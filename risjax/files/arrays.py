"""Named numeric arrays in NumPy's .npz and MATLAB's .mat files."""

import copy
import io
import math
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import scipy.io

from risjax.errors import InputError
from risjax.files.matlab import matlab_variables
from risjax.files.variables import Variable, require_readable

_RESAVE = {".npz": "numpy.savez", ".mat": "save(..., '-v7')"}
_MOST_LISTED, _DEEPEST = 200, 4
_LONGEST_TEXT = 2**22


class ArrayFile:
    """A file's variables by name, where `data.Hd` is a field of a struct. Only asked ones load."""

    def __init__(self, data: bytes, suffix: str) -> None:
        self._suffix = suffix
        with self._guarded():
            self._top = (_npz_variables if self._suffix == ".npz" else matlab_variables)(data)

    @staticmethod
    def joined(files: Mapping[str, "ArrayFile"]) -> "ArrayFile":
        """The variables of all. A name that several have is a field of each file's own name."""
        counts = Counter(name for file in files.values() for name in file._top)
        whole = copy.copy(next(iter(files.values())))
        whole._top = {n: x for f in files.values() for n, x in f._top.items() if counts[n] == 1}
        for stem, file in files.items():
            if shared := {name: x for name, x in file._top.items() if counts[name] > 1}:
                if stem in whole._top:
                    raise InputError(f"{stem!r} names a file and a variable; rename the file")
                whole._top[stem] = Variable((), fields=partial(dict, shared))
        return whole

    def find(self, name: str) -> Variable | None:
        """The letter case counts only where it tells variables apart."""
        if name in self._top:
            return self._top[name]
        found: Variable | None = Variable((), fields=lambda: self._top)
        for part in name.split("."):
            with self._guarded():
                fields = found.fields() if found and found.fields else {}
            alike = [field for field in fields if field.lower() == part.lower()]
            found = fields.get(alike[0] if len(alike) == 1 else part)
        return found

    def read(self, name: str, variable: Variable) -> np.ndarray:
        require_readable(name, variable)
        with self._guarded():
            return variable.read()  # type: ignore[misc]

    def text(self, name: str) -> str | None:
        """That of a short variable of characters, if there is one."""
        variable = self._top.get(name)
        if variable is None or variable.text is None or math.prod(variable.shape) > _LONGEST_TEXT:
            return None
        with self._guarded():
            return "".join(variable.text().ravel().tolist())

    def listing(self) -> dict[str, Variable]:
        """The first variables, with structs opened as far as they can be."""
        return dict(islice(_opened(self._top, "", _DEEPEST), _MOST_LISTED))

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except InputError:
            raise
        except MemoryError:
            raise InputError("does not fit into the memory that is free; split the batch") from None
        except Exception:  # on a damaged file the libraries raise errors of a dozen kinds
            raise InputError(
                f"not a {self._suffix} file, or a damaged one; "
                f"save it again with {_RESAVE[self._suffix]}"
            ) from None


def array_suffix(path: Path) -> str:
    if path.suffix.lower() not in _RESAVE:
        raise InputError(f"{path}: the name must end in .npz or .mat")
    return path.suffix.lower()


def write_arrays(scratch: Path, arrays: Mapping[str, np.ndarray], *, columns: bool = False) -> None:
    """In the format that the extension names. MATLAB gets a vector as a row, or as a column."""
    with open(scratch, "wb") as file:
        if array_suffix(scratch) == ".npz":
            np.savez(file, allow_pickle=False, **arrays)
        else:
            scipy.io.savemat(file, arrays, oned_as="column" if columns else "row")


def _opened(
    variables: Mapping[str, Variable], prefix: str, depth: int
) -> Iterator[tuple[str, Variable]]:
    for name, variable in variables.items():
        fields: Mapping[str, Variable] = {}
        with suppress(Exception):  # then it is listed unopened
            fields = variable.fields() if variable.fields and depth else {}
        if fields:
            yield from _opened(fields, f"{prefix}{name}.", depth - 1)
        else:
            yield prefix + name, variable


def _npz_variables(data: bytes) -> dict[str, Variable]:
    archive, formats = zipfile.ZipFile(io.BytesIO(data)), np.lib.format

    def read(member: str) -> np.ndarray:
        with archive.open(member) as file:
            return formats.read_array(file, allow_pickle=False)

    def variable(member: str) -> Variable:
        if not member.endswith(".npy"):
            return Variable(())
        with archive.open(member) as file:
            old = formats.read_magic(file) == (1, 0)
            header = formats.read_array_header_1_0 if old else formats.read_array_header_2_0
            shape, _, dtype = header(file)
        if dtype.kind == "U" and not shape and dtype.itemsize <= 4 * _LONGEST_TEXT:
            return Variable(shape, text=partial(read, member))
        return Variable(shape, partial(read, member) if dtype.kind in "biufc" else None)

    return {member.removesuffix(".npy"): variable(member) for member in archive.namelist()}
