"""Named numeric arrays in NumPy's .npz and MATLAB's .mat files."""

import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import scipy.io

from risjax import limits
from risjax.disk import read_bytes, replacing
from risjax.errors import InputError

_RESAVE = {".npz": "numpy.savez", ".mat": "save(..., '-v7')"}
_NUMBERS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}  # the .mat format's codes for types of data
_COMPRESSED = 15
_SPARSE, _LAST_NUMERIC, _OPAQUE = 5, 15, 17  # and for classes of array


def array_suffix(path: Path) -> str:
    if path.suffix.lower() not in _RESAVE:
        raise InputError(f"{path}: the name must end in .npz or .mat")
    return path.suffix.lower()


def read_arrays(path: Path, names: Collection[str]) -> tuple[dict[str, np.ndarray], list[str]]:
    """Those of `names` that the file holds, and the names of all else in it, which is not read."""
    suffix = array_suffix(path)
    data = read_bytes(path, limit=limits.CHANNEL_FILE_BYTES)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            arrays, found = (_read_npz if suffix == ".npz" else _read_mat)(data, names)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except Exception:  # on a damaged file both libraries raise errors of a dozen kinds
        raise InputError(
            f"{path}: not a {suffix} file, or a damaged one; save it again with {_RESAVE[suffix]}"
        ) from None
    return arrays, [name for name in found if name not in names]


def write_arrays(path: Path, arrays: Mapping[str, np.ndarray]) -> None:
    """Write a file whole or not at all, in the format that its extension names."""
    suffix = array_suffix(path)
    with replacing(path) as scratch, open(scratch, "wb") as file:
        if suffix == ".npz":
            np.savez(file, allow_pickle=False, **arrays)
        else:
            scipy.io.savemat(file, arrays)


def _read_npz(data: bytes, names: Collection[str]) -> tuple[dict[str, np.ndarray], list[str]]:
    arrays = {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {member.removesuffix(".npy"): member for member in archive.namelist()}
        for name in filter(members.__contains__, names):
            with archive.open(members[name]) as file:
                old = np.lib.format.read_magic(file) == (1, 0)
                formats = np.lib.format
                header = formats.read_array_header_1_0 if old else formats.read_array_header_2_0
                shape, _, dtype = header(file)
                _check_array(name, shape, numeric=dtype.kind in "biufc")
                file.seek(0)
                arrays[name] = formats.read_array(file, allow_pickle=False)
    return arrays, list(members)


def _read_mat(data: bytes, names: Collection[str]) -> tuple[dict[str, np.ndarray], list[str]]:
    """SciPy trusts a file's sizes and type codes, and crashes on wrong ones. So they come first."""
    if data[124:128] in (b"\0\2IM", b"\2\0MI") or data.startswith(b"\x89HDF"):
        raise InputError("a v7.3 (HDF5) file cannot be read; save it again with save(..., '-v7')")
    if data[124:128] not in (b"\0\1IM", b"\1\0MI"):
        raise InputError("not a MATLAB file of version 5 to 7; save it again with save(..., '-v7')")
    order = "<" if data[126:128] == b"IM" else ">"
    arrays, found, rest = {}, [], memoryview(data)[128:]
    while len(rest):
        kind, size = struct.unpack_from(order + "II", rest)
        variable, rest = rest[: 8 + size], rest[8 + size :]
        head = _inflated(variable, 4096) if kind == _COMPRESSED else variable
        (_, flags), (_, sides), (_, label) = _elements(head[8:], order, 3)
        array_class = struct.unpack_from(order + "I", flags)[0] & 0xFF
        if array_class == _OPAQUE:  # a table, string or gpuArray has its name first, and no sides
            sides, label = sides[:0], sides
        found.append(name := bytes(label).decode("latin1"))
        if name not in names:
            continue
        shape = struct.unpack(f"{order}{len(sides) // 4}i", sides)
        _check_array(name, shape, numeric=_SPARSE < array_class <= _LAST_NUMERIC)
        if kind == _COMPRESSED:
            variable = _inflated(variable, 4096 + 16 * math.prod(shape))
        is_complex = struct.unpack_from(order + "I", flags)[0] >> 11 & 1
        parts = _elements(variable[8:], order, 4 + is_complex)[3:]
        if any(code not in _NUMBERS for code, _ in parts):
            raise ValueError("an unknown type of data")
        arrays[name] = np.asarray(scipy.io.loadmat(io.BytesIO(data[:128] + variable))[name])
        if arrays[name].shape != shape:
            raise ValueError("SciPy gives a message in place of a variable that it cannot read")
    return arrays, [name for name in found if name]


def _inflated(variable: memoryview, most: int) -> memoryview:
    stream = zlib.decompressobj()
    inflated = stream.decompress(variable[8:], most)
    if len(inflated) < most and not stream.eof:
        raise ValueError("the checksum is missing")
    return memoryview(inflated)


def _elements(data: memoryview, order: str, count: int) -> list[tuple[int, memoryview]]:
    """The type codes and contents of the first elements of a variable."""
    elements = []
    for _ in range(count):
        code, size = struct.unpack_from(order + "II", data)
        start, end = 8, 8 + size + -size % 8
        if code >> 16:  # a small element keeps its size and its content in its tag
            code, size, start, end = code & 0xFFFF, code >> 16, 4, 8
        if start + size > len(data):
            raise ValueError("an element runs past the end")
        elements.append((code, data[start : start + size]))
        data = data[end:]
    return elements


def _check_array(name: str, shape: tuple[int, ...], *, numeric: bool) -> None:
    if not numeric:
        raise InputError(
            f"{name} is not a full array of numbers; "
            "turn cells, structs, tables, lists, text, a gpuArray or a sparse matrix into one"
        )
    if math.prod(shape) > limits.FILE_ARRAY_ENTRIES:
        raise InputError(
            f"{name} has {math.prod(shape):,} entries, over the limit of "
            f"{limits.FILE_ARRAY_ENTRIES:,}; split the batch into several files"
        )
