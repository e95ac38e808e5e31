"""Rooms padded to common shapes, so that they share a batch or a compiled program."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from risjax.checks.arrays import on_host
from risjax.checks.calls import checked
from risjax.compute.batching import round_size
from risjax.errors import InputError
from risjax.geometry.heights import heights_of
from risjax.geometry.materials import slabs_of
from risjax.geometry.room import Room, ceiling


@checked(on_host)
def stack_rooms(rooms: Sequence[Room]) -> Room:
    """Pad rooms to common shapes and stack them, ready for `vmap` or `map_rooms`.

    Args:
        rooms: Rooms with the same `mount_on` and `panel_width`.

    Returns:
        One `Room` whose arrays have a leading axis of rooms.
    """
    if len({(room.mount_on, room.panel_width) for room in rooms}) != 1:
        raise InputError("rooms: give at least one, all with the same mount_on and panel_width")

    if len({room.zones is None for room in rooms}) > 1:
        raise InputError("rooms: give zones to all of them, or to none")
    convex = all(room.convex for room in rooms)

    def stack(path: Any, *leaves: jax.Array) -> jax.Array:
        most = max(np.shape(x)[:1] for x in leaves)
        return jax.device_put(np.stack([_padded(path, x, *most) if most else x for x in leaves]))

    alike = [room.replace(height=np.float32(room.height), convex=convex) for room in rooms]
    if any(room.materials for room in rooms):
        slabs = [slabs_of(room) for room in rooms]
        assumed = tuple(dict.fromkeys(words for some in slabs for words in some.assumed))
        alike = [
            room.replace(materials=some.replace(assumed=assumed))
            for room, some in zip(alike, slabs, strict=True)
        ]
    if any(room.heights for room in rooms):
        alike = [room.replace(heights=heights_of(room)) for room in alike]
    if copies := max(room.zones.copies if room.zones else 0 for room in rooms):
        alike = [x.replace(zones=x.zones and x.zones.replace(copies=copies)) for x in alike]
    return jax.tree.map_with_path(stack, *alike)


def pad_room(room: Room) -> Room:
    """The same room with round numbers of obstacles, so that like scenes share compiled code."""

    def pad(path: Any, x: jax.Array) -> jax.Array:
        name = path[-1].name
        if (
            not np.ndim(x)
            or name.startswith(("station", "shell", "levels"))
            or (room.convex and x is room.outline)
        ):
            return x
        usual = len(x) or name.startswith(("circle", "wall"))
        return jax.device_put(_padded(path, x, round_size(len(x), 5))) if usual else x

    return jax.tree.map_with_path(pad, room)


def for_tracer(room: Room) -> Room:
    """Only what rays meet, in a few fixed sizes, so that most edits compile nothing."""

    def pad(path: Any, x: jax.Array) -> Any:
        name = path[-1].name
        if not np.ndim(x) or name.startswith(("station", "shell")):
            return x
        if name == "outline" and room.convex:
            return x
        if not len(x) and name.startswith(("faces", "no_mount", "lid", "levels")):
            return x
        least = 16 if name.startswith(("polygon", "lid", "faces")) else 8
        if len(x) > 64:  # doubling would cost a large plan too much
            return _padded(path, x, round_size(len(x), 32))
        return _padded(path, x, max(least, 1 << (len(x) - 1).bit_length()))

    bare = room.replace(
        panel_width=0.0,
        mount_on="outline",
        no_mount=np.zeros((0, 2, 2), np.float32),
        no_mount_mask=np.zeros(0, bool),
        zones=None,
        materials=room.materials and room.materials.replace(assumed=()),
    )
    return jax.tree.map_with_path(pad, bare)


def only_station(room: Room, number: int) -> Room:
    """So that rooms with any number of base stations share a program."""
    stations, mask = (np.asarray(x)[number][None] for x in (room.stations, room.station_mask))
    return room.replace(stations=stations, station_mask=mask, height=np.float32(ceiling(room, np)))


def _padded(path: Any, x: jax.Array, size: int) -> np.ndarray:
    mode: Any = "edge" if path[0].name in ("outline", "stations") else "constant"
    return np.pad(x, [(0, size - len(x))] + [(0, 0)] * (x.ndim - 1), mode)
