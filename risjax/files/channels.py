"""Users' own channels from .npz and .mat files, and optimised phases back into them."""

import difflib
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from risjax import limits
from risjax.errors import InputError, require_range
from risjax.files.arrays import read_arrays, write_arrays
from risjax.optimize.ascent import Optimized
from risjax.radio.link import Channels

Shape = tuple[int, ...]

_AXES = {"direct": "KA", "to_panel": "JNA", "from_panel": "JKN"}
_EXPECTED = (
    "direct [K, A], to_panel [J, N, A] and from_panel [J, K, N], for K users, A antennas and "
    "J panels of N elements, with one leading batch axis on all three or on none"
)


class ChannelFile(NamedTuple):
    channels: Channels
    """NumPy arrays in complex128, with a leading batch axis if the file has one."""
    weights: np.ndarray
    """[K] ones if the file has none."""


def load_channels(path: str | Path) -> ChannelFile:
    """Read `direct`, `to_panel`, `from_panel` and, if it is there, `weights`.

    Arrays may be real. Axes of length one that were dropped are restored, where the three shapes
    allow one reading only.
    """
    arrays, others = read_arrays(Path(path), [*_AXES, "weights"])
    try:
        _check_names(list(arrays), others)
        sizes = _sizes({name: arrays[name].shape for name in _AXES})
        require_range("the number of users", sizes["K"], 1, limits.USERS)
        require_range("the number of antennas", sizes["A"], 1, limits.STATION_ELEMENTS)
        require_range("the number of elements in a panel", sizes["N"], 1, limits.PANEL_ELEMENTS)
        require_range("the number of drops", sizes.get("B", 1), 1, limits.FILE_ARRAY_ENTRIES)
        arrays = {name: _finite(name, array) for name, array in arrays.items()}
        weights = _weights(arrays.get("weights", np.ones(sizes["K"])), sizes["K"])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    shaped = (arrays[name].reshape(_shape(sizes, name)) for name in _AXES)
    return ChannelFile(Channels(*shaped), weights)  # type: ignore[arg-type]


def save_phases(result: Optimized, path: str | Path) -> None:
    """Write `panel_phases` and `analog_phases` in [0, 2π), `precoder` and `rates`, as doubles."""
    arrays = {
        "panel_phases": np.asarray(result.beams.panel_phases, float) % (2 * np.pi),
        "analog_phases": np.asarray(result.beams.analog_phases, float) % (2 * np.pi),
        "precoder": np.asarray(result.precoder, complex),
        "rates": np.asarray(result.rates, float),
    }
    write_arrays(Path(path), arrays)


def _check_names(found: list[str], others: list[str]) -> None:
    """Other arrays may share the file, unless one looks like a misspelling of a missing one."""
    for name in [*_AXES, "weights"]:
        if name in found:
            continue
        alike = [x for x in others if difflib.SequenceMatcher(None, name, x.lower()).ratio() > 0.8]
        if alike:
            raise InputError(f"there is no {name!r}, but there is {alike[0]!r}; rename it")
        if name in _AXES:
            holds = ", ".join(map(repr, [*found, *others][:12])) or "nothing"
            raise InputError(f"{name!r} is missing (the file holds {holds}); expected {_EXPECTED}")


def _sizes(shapes: dict[str, Shape]) -> dict[str, int]:
    """The length of each axis. A vector's orientation is ignored only if nothing else fits."""
    given = ", ".join(f"{name} is {list(shape)}" for name, shape in shapes.items())
    for turn_vectors in (False, True):
        readings = list(_readings(shapes, turn_vectors))
        if all(len(shapes[name]) <= len(axes) for name, axes in _AXES.items()):
            # No array shows a batch axis, so a batch of one is none.
            readings = [{a: n for a, n in r.items() if (a, n) != ("B", 1)} for r in readings]
        whole = [r for r in readings if all(_shape(r, name) == shapes[name] for name in _AXES)]
        readings = whole or readings
        if len(readings) == 1:
            return readings[0]
        if readings:
            first, second = (
                ", ".join(f"{'batch' if axis == 'B' else axis} = {n}" for axis, n in sizes.items())
                for sizes in readings[:2]
            )
            raise InputError(
                f"{given}, which could mean ({first}) or ({second}); "
                f"keep the axes of length one: expected {_EXPECTED}"
            )
    raise InputError(f"{given}, which do not fit together; expected {_EXPECTED}")


def _shape(sizes: dict[str, int], name: str) -> Shape:
    return tuple(sizes[axis] for axis in "B" + _AXES[name] if axis in sizes)


def _readings(shapes: dict[str, Shape], turn_vectors: bool) -> Iterator[dict[str, int]]:
    """Every length of the axes on which the three arrays can agree."""
    options = []
    for name, axes in _AXES.items():
        shape = shapes[name]
        if turn_vectors and len(shape) == 2 and 1 in shape:
            shape = (shape[0] * shape[1],)
        wholes = _with_ones(shape, 1 + len(axes))
        options.append([set(zip("B" + axes, whole, strict=True)) for whole in wholes])
    for choice in itertools.product(*options):
        pairs = set().union(*choice)
        if len(pairs) == len(sizes := dict(sorted(pairs))):
            yield sizes


def _with_ones(shape: Shape, rank: int) -> list[Shape]:
    """Every shape of `rank` axes that leaves `shape` when axes of length one are dropped."""
    wholes = set()
    for places in itertools.combinations(range(rank), len(shape)):
        sides = dict(zip(places, shape, strict=True))
        wholes.add(tuple(sides.get(place, 1) for place in range(rank)))
    return sorted(wholes)


def _finite(name: str, array: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        array = array.astype(np.complex128)
    bad = ~np.isfinite(array)
    if bad.any():
        place = [int(i) for i in np.unravel_index(bad.argmax(), array.shape)]
        raise InputError(
            f"{name} has NaN or infinity in {bad.sum():,} of its entries, first at {place} "
            "(counting from 0); expected finite numbers, with 0 for a blocked path"
        )
    return array


def _weights(weights: np.ndarray, users: int) -> np.ndarray:
    if weights.size != users or max(weights.shape, default=1) != users:
        raise InputError(
            f"weights is {list(weights.shape)}; expected [K] = [{users}], one for each user and "
            "the same for the whole batch"
        )
    if weights.imag.any() or weights.real.min() < 0 or not 1e-9 <= weights.real.max() <= 1e9:
        raise InputError(
            "weights must be real and not negative, with the largest between 1e-9 and 1e9"
        )
    return weights.real.ravel()
