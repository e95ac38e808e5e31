"""The candidates of one building and what they light, without the padding. Runs on the host."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy.spatial import KDTree

from risjax import limits
from risjax.errors import InputError
from risjax.geometry.coverage import Lighting
from risjax.geometry.room import Panels, Room
from risjax.geometry.sight import lit
from risjax.placement.candidates import face_length, mount_count, mounts_at
from risjax.placement.search import Choices

_BATCH = 16  # candidates whose whole maps are in memory at once
_MOUNTS_A_CALL = 512


def present(panels: Panels) -> Panels:
    """Without the absent ones, as NumPy arrays."""
    mask = np.asarray(panels.mask)
    return jax.tree.map(lambda x: np.asarray(x)[mask], panels)


def wall_mounts(room: Room, step: float, *, lit_only: bool = True) -> Panels:
    """Even steps along every face where a panel may hang."""
    count = mount_count(room, step)
    if count > limits.CANDIDATES:
        raise InputError(
            f"steps of {step:g} m make {count:,} wall positions, over the limit of "
            f"{limits.CANDIDATES:,}; use a larger step"
        )
    distances = (np.arange(count, dtype=np.float32) + 0.5) / count * np.float32(face_length(room))
    padded = np.pad(distances, (0, -count % _MOUNTS_A_CALL), constant_values=np.inf)
    parts = [present(_mounts(room, some, lit_only)) for some in padded.reshape(-1, _MOUNTS_A_CALL)]
    return jax.tree.map(lambda *x: np.concatenate(x), *parts)


def with_tangents(mounts: Panels, tangents: Panels) -> tuple[Panels, np.ndarray]:
    """Both in one list that still follows the walls, and where the tangent candidates went."""
    count = len(mounts.mask)
    if not count or not len(tangents.mask):
        return (mounts if count else tangents), np.arange(len(tangents.mask))
    places = [np.hstack([p.position, p.facing]) for p in (mounts, tangents)]
    order = np.argsort(
        np.append(np.arange(count), KDTree(places[0]).query(places[1])[1]), kind="stable"
    )
    both = jax.tree.map(lambda *x: np.concatenate(x)[order], mounts, tangents)
    return both, np.argsort(order)[count:]


def compact_choices(candidates: Panels, choose: Callable[[Panels], Choices]) -> Choices:
    """`choose(candidates)` in small batches, keeping only the words that hold dark cells.

    The maps lose their shape, which the searches do not mind. Absent candidates pad the end.
    """
    count = len(candidates.mask)
    total = max(_BATCH, count + -count % _BATCH)
    padded = jax.tree.map(
        lambda x: np.pad(x, [(0, total - count)] + [(0, 0)] * (x.ndim - 1)), candidates
    )
    for start in range(0, total, _BATCH):
        some = choose(jax.tree.map(lambda x, s=start: x[s : s + _BATCH], padded))
        if not start:
            dark = np.ravel(some.lighting.dark)
            kept = np.flatnonzero(dark)
            width = 512 * max(1, -(-len(kept) // 512))
            if 4 * width * total > limits.VIEW_BYTES:
                raise InputError(
                    f"{count:,} candidates on this grid need over {limits.VIEW_BYTES // 2**20} MB; "
                    "use a coarser grid or a larger step"
                )
            views = np.zeros((total, width), np.uint32)
        views[start : start + _BATCH, : len(kept)] = np.reshape(
            np.asarray(some.views), (_BATCH, -1)
        )[:, kept]
    light = Lighting(some.lighting.free, np.pad(dark[kept], (0, width - len(kept))).reshape(4, -1))
    return jax.device_put(Choices(padded, views.reshape(total, 4, -1), light))


@partial(jax.jit, static_argnames="lit_only")
def _mounts(room: Room, distances: jax.Array, lit_only: bool) -> Panels:
    mounts = mounts_at(room, jnp.minimum(distances, 2 * face_length(room)))
    return lit(room, mounts) if lit_only else mounts
