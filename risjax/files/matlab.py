"""The variables of MATLAB's files: through SciPy up to -v7, and through h5py for -v7.3."""

import io
import struct
import zlib
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.io

from risjax import limits
from risjax.errors import InputError
from risjax.files.variables import Variable, require_readable, require_size

_NUMERIC = ("double", "single", "int", "uint", "logical")
_COMPRESSED = 15  # the format's code


def matlab_variables(data: bytes) -> dict[str, Variable]:
    if data[124:128] in (b"\0\2IM", b"\2\0MI") or data.startswith(b"\x89HDF"):
        import h5py

        return _members(h5py.File(io.BytesIO(data), "r"))
    if data[124:128] not in (b"\0\1IM", b"\1\0MI"):
        raise InputError("not a MATLAB file of version 5 or later; save it with save(..., '-v7')")
    # Each variable as a file of its own, since one object keeps `whosmat` from listing any.
    files = scipy.io.matlab.varmats_from_mat(io.BytesIO(data))
    return dict(_listed(name, file) for name, file in files if name)


def _listed(name: str, file: io.BytesIO) -> tuple[str, Variable]:
    """The only variable of `file`, which is loaded when it is asked for."""
    size = _unpacked_size(file.getvalue())

    def load() -> Any:
        return scipy.io.loadmat(file, chars_as_strings=False)[name]

    def read() -> np.ndarray:
        array = load()
        require_readable(name, _loaded(array))  # a sparse matrix may be listed as "logical"
        return array

    @cache
    def fields() -> dict[str, Variable]:
        if size > (most := limits.CHANNEL_FILE_BYTES):  # SciPy loads a struct whole
            raise InputError(f"a struct unpacks to over {most // 2**20} MB; save its fields apart")
        return _fields(load())

    try:
        ((_, shape, kind),) = scipy.io.whosmat(file, chars_as_strings=False)
    except TypeError:  # a table, string or gpuArray has no shape
        if name == "None":  # and older versions of SciPy leave its name in its content
            return load()["s0"].item().decode("latin1"), Variable(())
        return name, Variable(())
    if kind == "char":
        return name, Variable(shape, text=load)
    if (kind, shape) == ("struct", (1, 1)):
        return name, Variable(shape, fields=fields)
    return name, Variable(shape, read if kind.startswith(_NUMERIC) else None)


def _unpacked_size(data: bytes) -> int:
    """Of a file of one variable, from the tag after its header. SciPy does not tell it."""
    tag = struct.Struct("<II" if data[126:128] == b"IM" else ">II")
    code, size = tag.unpack_from(data, 128)
    if len(data) < 136 + size:  # or the variables after it would go missing unseen
        raise ValueError("the file is cut short")
    if code == _COMPRESSED:
        _, size = tag.unpack(zlib.decompressobj().decompress(data[136:4096], tag.size))
    return size


def _fields(record: np.ndarray) -> dict[str, Variable]:
    return {name: _loaded(record[0, 0][name]) for name in record.dtype.names or ()}


def _loaded(value: Any) -> Variable:
    if type(value) is not np.ndarray:  # SciPy gives objects as subclasses
        return Variable(())
    if value.dtype.names and value.shape == (1, 1):
        return Variable(value.shape, fields=partial(_fields, value))
    return Variable(value.shape, (lambda: value) if value.dtype.kind in "biufc" else None)


def _members(group: Any) -> dict[str, Variable]:
    """Of a -v7.3 file, which is HDF5. Links to other files are not followed."""
    import h5py

    def variable(name: str) -> Variable:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            return Variable(())
        node = group[name]
        kind = np.bytes_(node.attrs.get("MATLAB_class", b"")).decode("latin1")
        if isinstance(node, h5py.Group):
            is_struct = kind in ("struct", "") and "MATLAB_sparse" not in node.attrs
            return Variable((1, 1), fields=partial(_members, node) if is_struct else None)
        if node.attrs.get("MATLAB_empty", 0):
            return Variable((0, 0))
        numbers = node.dtype.kind in "biufc" or node.dtype.names == ("real", "imag")
        own = not node.external and not node.is_virtual
        if kind == "char" and own:
            return Variable(node.shape[::-1], text=lambda: _dataset(node).astype("u4").view("U1"))
        readable = numbers and own and (not kind or kind.startswith(_NUMERIC))
        return Variable(node.shape[::-1], partial(_dataset, node) if readable else None)

    return {name: variable(name) for name in group if not name.startswith("#")}


def _dataset(node: Any) -> np.ndarray:
    """MATLAB's first axis is HDF5's last."""
    require_size(f"a chunk of {node.name}", node.chunks or ())
    if node.dtype.itemsize > 32:
        raise ValueError("numbers are not that large")
    array = np.asarray(node[()])
    return (array["real"] + 1j * array["imag"] if array.dtype.names else array).T
