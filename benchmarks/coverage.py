"""The best pair in Q*, and one line-of-sight map: 5 obstacles on 128 x 128 cells."""

import functools
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from differt2d.geometry import segments_intersect

import risjax as rj
from benchmarks.baselines import jax_coverage, numba_coverage, numba_rows, numpy_coverage
from benchmarks.harness import (
    batch_curve,
    clock,
    compare,
    first,
    on_all_cores,
    race,
    require_agreement,
    warm_up,
)
from risjax.compute.averaging import room_key
from risjax.geometry.coverage import station_views
from risjax.geometry.raster import make_grid, unpack
from risjax.placement.search import full_search, make_choices
from risjax.studies.rooms import draw_room

ROOMS = 16_384
CELLS = np.stack([numpy_coverage.XS, numpy_coverage.YS], axis=1)
ONE_CELL = 1.5 / 128**2


def best_pair(room: rj.Room) -> jax.Array:
    choices = make_choices(room, rj.tangent_candidates(room), lit_mounts=True)  # as sweeps do
    return choices.coverage(full_search(choices, 2))


def sight_map(room: rj.Room) -> jax.Array:
    grid = make_grid(room, 128)
    return station_views(room, grid)[0]


def sight_map_by_differt2d(room: rj.Room) -> jax.Array:
    def blocks(wall: jax.Array, cell: jax.Array) -> jax.Array:
        return segments_intersect(*wall, room.stations[0, :2], cell, tol=0.0, approx=False)

    crossings = [jax.vmap(blocks, (None, 0))(wall, jnp.asarray(CELLS)) for wall in room.walls]
    return ~functools.reduce(jnp.logical_or, crossings)


def baselines(rooms: rj.Room, obstacles: np.ndarray) -> dict[str, tuple[Any, int, float]]:
    """Each with its work, the rooms that it handles, and the ratio to reach."""
    numba = partial(numba_coverage.best_pairs, obstacles[:4096], *CELLS.T.copy())
    loop = partial(on_all_cores, numpy_coverage.best_pairs, obstacles[:512])
    cells = partial(rj.map_rooms, jax_coverage.best_pair, first(rooms, 1024), batch=1)
    return {
        "Numba, cell by cell": (numba, 4096, 4),
        "NumPy loop": (loop, 512, 50),
        "JAX, vmap over cells": (cells, 1024, 20),
    }


def in_a_sweep(kind: str) -> dict[str, Any]:
    """By CPU time, since the baseline has one thread. Ours also draws its rooms."""
    family = rj.RoomFamily(kind, 5)
    rooms = rj.map_rooms(lambda i: draw_room(family, room_key(0, i)), np.arange(ROOMS))
    sweep = partial(rj.sweep_coverage, family, [2], method="full-search", rooms=ROOMS)
    by_rows = partial(numba_rows.best_pairs, getattr(rooms, kind).reshape(ROOMS, 5, -1))
    ours, theirs = race([(sweep, ROOMS), (by_rows, ROOMS)], repeats=9, clock=clock())
    require_agreement(ours.result.mean, [theirs.result.mean()], tolerance=ONE_CELL)
    work = f"Best pair in Q*, {kind}, in a sweep, by CPU time"
    return compare(work, "Numba, row intervals", ours, theirs, target=1)


def run() -> list[dict[str, Any]]:
    keys = jax.random.split(jax.random.key(0), ROOMS)
    rooms = {kind: rj.map_rooms(rj.RoomFamily(kind, 5).draw, keys) for kind in ("walls", "circles")}
    jobs = {kind: partial(rj.map_rooms, best_pair, some) for kind, some in rooms.items()}
    rows = [warm_up(f"Best pair in Q*, {kind}", job) for kind, job in jobs.items()]
    for kind, some in rooms.items():
        rows.append(in_a_sweep(kind))
        work, obstacles = f"Best pair in Q*, {kind}", getattr(some, kind).reshape(ROOMS, 5, -1)
        for name, (job, count, target) in baselines(some, obstacles).items():
            ours, theirs = race([(jobs[kind], ROOMS), (job, count)])
            require_agreement(ours.result, theirs.result, tolerance=3 * ONE_CELL, share=0.99)
            rows.append(compare(work, name, ours, theirs, target=target))
        rows += batch_curve(work, best_pair, some)
    return [*rows, sight_maps(rooms["walls"])]


def sight_maps(rooms: rj.Room) -> dict[str, Any]:
    by_differt2d = partial(rj.map_rooms, sight_map_by_differt2d, first(rooms, 2048), batch=8)
    ours, theirs = race([(partial(rj.map_rooms, sight_map, rooms), ROOMS), (by_differt2d, 2048)])
    grid = make_grid(jax.tree.map(lambda x: x[0], rooms), 128)
    cells = jax.vmap(lambda bits: unpack(grid, bits).ravel())(ours.result[:2048])
    require_agreement(np.int8(cells), np.int8(theirs.result), tolerance=0, share=0.9999)
    return compare("Line-of-sight map, walls", "differt2d", ours, theirs, target=10)
