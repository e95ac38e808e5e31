"""The candidates of one building and what they light, without the padding. Runs on the host."""

import math
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Array

from risjax import limits
from risjax.activity import doing
from risjax.checks.values import GridSize
from risjax.compute.batching import round_size
from risjax.compute.cpu import at_once
from risjax.compute.programs import kernel
from risjax.errors import InputError, require_range
from risjax.geometry.coverage import Lighting
from risjax.geometry.room import Panels, Room
from risjax.geometry.sight import lit
from risjax.placement.candidates import faces, on_faces
from risjax.placement.search import Choices, require_space

_BATCH = 16  # candidates whose whole maps a CPU has in memory at once
_CELLS_AT_ONCE = 2**30  # of an accelerator's maps, which are 128 MB
_MOUNTS_A_CALL = 512

_faces = kernel()(faces)


def present(panels: Panels) -> Panels:
    """Without the absent ones, as NumPy arrays."""
    mask = np.asarray(panels.mask)
    return jax.tree.map(lambda x: np.asarray(x)[mask], panels)


def wall_mounts(room: Room, step: float, *, lit_only: bool = True) -> Panels:
    """The midpoints of equal steps, at most `step` metres long, along each face in turn.

    So even a face shorter than a step has one: a door's reveal often looks into the next room.
    """
    require_range("step", step, 1e-3, limits.SCENE_METRES)
    start, end, mask = jax.device_get(_faces(room))
    counts = np.ceil(np.linalg.norm(end - start, axis=1) / step * (1 - 1e-6)).astype(int) * mask
    if counts.sum() > limits.CANDIDATES:
        raise InputError(
            f"steps of {step:g} m make {counts.sum():,} wall positions, over the limit of "
            f"{limits.CANDIDATES:,}; use a larger step"
        )
    face = np.repeat(np.arange(len(counts), dtype=np.int32), counts)
    share = (np.arange(len(face)) - (counts.cumsum() - counts)[face] + 0.5) / counts[face]
    places = face, share.astype(np.float32), np.ones(len(face), bool)
    calls = (np.pad(x, (0, -len(x) % _MOUNTS_A_CALL)).reshape(-1, _MOUNTS_A_CALL) for x in places)
    parts = [present(_mounts(room, lit_only, *some)) for some in zip(*calls, strict=True)]
    return jax.tree.map(lambda *x: np.concatenate(x), *parts)


def with_tangents(mounts: Panels, tangents: Panels) -> tuple[Panels, np.ndarray]:
    """Both in one list that still follows the walls, and where the tangent candidates went."""
    count = len(mounts.mask)
    if not count or not len(tangents.mask):
        return (mounts if count else tangents), np.arange(len(tangents.mask))
    places, others = (np.hstack([p.position, p.facing]) for p in (mounts, tangents))
    nearest = [np.square(places - other).sum(axis=1).argmin() for other in others]
    order = np.argsort(np.append(np.arange(count), nearest), kind="stable")
    both = jax.tree.map(lambda *x: np.concatenate(x)[order], mounts, tangents)
    return both, np.argsort(order)[count:]


def compact_choices(
    candidates: Panels, choose: Callable[[Panels], Choices], grid: GridSize
) -> Choices:
    """`choose(candidates)` in batches, keeping only the words that hold dark cells.

    The maps lose their shape, which the searches do not mind. Absent candidates pad the end.
    """
    count, cells = len(candidates.mask), math.prod(np.broadcast_to(grid, 2).tolist())
    total = round_size(count, _BATCH)
    batch = at_once(_BATCH, min(total, max(_BATCH, _CELLS_AT_ONCE // cells)))

    def part(start: int, size: int) -> Panels:
        def padded(x: np.ndarray) -> np.ndarray:
            return np.pad(x, [(0, size - len(x))] + [(0, 0)] * (x.ndim - 1))

        return jax.tree.map(lambda x: padded(x[start : start + size]), candidates)

    for start in range(0, max(count, 1), batch):
        doing(f"Trying the places for a RIS, {start:,} of {count:,}")
        some = choose(part(start, batch))
        if not start:
            dark = np.ravel(some.lighting.dark)
            kept = np.flatnonzero(dark)
            width = round_size(len(kept), 512)
            require_space(count, 4 * width * total)
            views = np.zeros((total, width), np.uint32)
        found = np.asarray(some.views).reshape(batch, -1)[: total - start, kept]
        views[start : start + batch, : len(kept)] = found
    darkness = np.pad(dark[kept], (0, width - len(kept))).reshape(4, -1)
    padded, maps, unlit = jax.device_put((part(0, total), views.reshape(total, 4, -1), darkness))
    return Choices(padded, maps, Lighting(some.lighting.free, unlit))


@kernel("lit_only")
def _mounts(room: Room, lit_only: bool, face: Array, share: Array, valid: Array) -> Panels:
    mounts = on_faces(room, face, share, valid)
    return lit(room, mounts) if lit_only else mounts
