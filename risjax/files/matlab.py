"""The variables of MATLAB's files: through SciPy up to -v7, and through h5py for -v7.3.

SciPy cannot list a struct's fields without loading them all, allocates whatever size a header
claims, and crashes the process on a wrong type code. So the headers are walked here, and SciPy
gets one checked array at a time.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import scipy.io

from risjax import limits
from risjax.errors import InputError
from risjax.files.variables import Variable, require_size

_NUMBERS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}  # the format's codes for types of data
_TEXT, _ARRAY, _COMPRESSED = 1, 14, 15
_WIDE_TEXT = 4, 17
_STRUCT, _CHARS, _SPARSE, _LAST_NUMERIC, _OPAQUE = 2, 4, 5, 15, 17  # and for classes of array
_HEAD_BYTES = 4096
_NUMERIC = ("double", "single", "int", "uint", "logical")

_Element = tuple[int, memoryview]


def matlab_variables(data: bytes) -> dict[str, Variable]:
    if data[124:128] in (b"\0\2IM", b"\2\0MI") or data.startswith(b"\x89HDF"):
        import h5py

        return _members(h5py.File(io.BytesIO(data), "r"))
    if data[124:128] not in (b"\0\1IM", b"\1\0MI"):
        raise InputError("not a MATLAB file of version 5 or later; save it with save(..., '-v7')")
    order = "<" if data[126:128] == b"IM" else ">"
    named = (_variable(data[:128], order, e) for e in _elements(memoryview(data)[128:], order))
    return {name: variable for name, variable in named if name}


def _variable(header: bytes, order: str, element: _Element) -> tuple[str, Variable]:
    def parts(most: int) -> Iterator[_Element]:
        """Flags, sides, name and content, of which at most `most` bytes are unpacked."""
        code, body = element
        return _elements(_inflated(body, most)[8:] if code == _COMPRESSED else body, order)

    def read() -> np.ndarray:
        *head, _ = islice(rest := parts(_HEAD_BYTES + 16 * math.prod(shape)), 3)
        content = [next(rest) for _ in range(1 + (flags >> 11 & 1))]  # real, and imaginary
        if any(code not in _NUMBERS for code, _ in content):
            raise ValueError("an unknown type of data")
        body = b"".join(_packed(order, *e) for e in [*head, (_TEXT, b"x"), *content])
        array = np.asarray(scipy.io.loadmat(io.BytesIO(header + _packed(order, _ARRAY, body)))["x"])
        if array.shape != shape:
            raise ValueError("SciPy gives a message in place of a variable that it cannot read")
        return array

    def text() -> np.ndarray:
        *_, (code, content) = islice(parts(_HEAD_BYTES + 4 * math.prod(shape)), 4)
        wide = "utf-16-le" if order == "<" else "utf-16-be"
        return np.array(bytes(content).decode(wide if code in _WIDE_TEXT else "utf-8", "replace"))

    def fields() -> dict[str, Variable]:
        (_, width), (_, labels) = islice(rest := parts(limits.CHANNEL_FILE_BYTES), 3, 5)
        step = struct.unpack(order + "i", width)[0]
        names = (bytes(labels[i : i + step]).split(b"\0")[0] for i in range(0, len(labels), step))
        return {n.decode("latin1"): _variable(header, order, next(rest))[1] for n in names}

    if not len(element[1]):  # an empty field
        return "", Variable((0, 0))
    (_, words), (_, sides), (_, label) = islice(parts(_HEAD_BYTES), 3)
    flags = struct.unpack_from(order + "I", words)[0]
    kind = flags & 0xFF
    if kind == _OPAQUE:  # a table, string or gpuArray has its name first, and no sides
        sides, label = sides[:0], sides
    shape = struct.unpack(f"{order}{len(sides) // 4}i", sides)
    is_numeric, is_struct = _SPARSE < kind <= _LAST_NUMERIC, (kind, shape) == (_STRUCT, (1, 1))
    variable = Variable(shape, read if is_numeric else None, fields if is_struct else None)
    return bytes(label).decode("latin1"), variable._replace(text=text if kind == _CHARS else None)


def _elements(data: memoryview, order: str) -> Iterator[_Element]:
    """Type codes with their contents."""
    while len(data):
        code, size = struct.unpack_from(order + "II", data)
        start, end = 8, 8 + size + -size % 8 * (code != _COMPRESSED)
        if code >> 16:  # a small element keeps its size and its content in its tag
            code, size, start, end = code & 0xFFFF, code >> 16, 4, 8
        if start + size > len(data):
            raise ValueError("an element runs past the end")
        yield code, data[start : start + size]
        data = data[end:]


def _packed(order: str, code: int, content: Any) -> bytes:
    return b"".join(
        [struct.pack(order + "II", code, len(content)), content, bytes(-len(content) % 8)]
    )


def _inflated(packed: memoryview, most: int) -> memoryview:
    stream = zlib.decompressobj()
    inflated = stream.decompress(packed, most)
    if len(inflated) < most and not stream.eof:
        raise ValueError("the checksum is missing")
    if len(inflated) == most == limits.CHANNEL_FILE_BYTES:
        raise InputError(f"a struct unpacks to over {most // 2**20} MB; save its fields apart")
    return memoryview(inflated)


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
