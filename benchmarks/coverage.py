"""The best pair in Q*, and one line-of-sight map: 5 obstacles on 128 x 128 cells."""

import functools
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from differt2d.geometry import segments_intersect

import risjax as rj
from benchmarks.baselines import jax_coverage, numba_coverage, numpy_coverage
from benchmarks.harness import compare, measure, on_all_cores, peak_megabytes, require_agreement
from risjax.geometry.coverage import station_views
from risjax.geometry.raster import make_grid, unpack
from risjax.placement.search import full_search, make_choices

ROOMS = 16_384
CELLS = np.stack([numpy_coverage.XS, numpy_coverage.YS], axis=1)
ONE_CELL = 1.5 / 128**2


def best_pair(room: rj.Room) -> jax.Array:
    choices = make_choices(room, rj.tangent_candidates(room))
    return choices.coverage(full_search(choices, 2))


def sight_map(room: rj.Room) -> jax.Array:
    grid = make_grid(room, 128)
    return station_views(room, grid)[0]


def sight_map_by_differt2d(room: rj.Room) -> jax.Array:
    def blocks(wall: jax.Array, cell: jax.Array) -> jax.Array:
        return segments_intersect(*wall, room.stations[0, :2], cell, tol=0.0, approx=False)

    crossings = [jax.vmap(blocks, (None, 0))(wall, jnp.asarray(CELLS)) for wall in room.walls]
    return ~functools.reduce(jnp.logical_or, crossings)


def first(rooms: rj.Room, count: int) -> rj.Room:
    return jax.tree.map(lambda x: x[:count], rooms)


def run() -> list[dict[str, Any]]:
    keys = jax.random.split(jax.random.key(0), ROOMS)
    rooms = {kind: rj.map_rooms(rj.RoomFamily(kind, 5).draw, keys) for kind in ("walls", "circles")}
    ours = {
        kind: measure(partial(rj.map_rooms, best_pair, some), items=ROOMS)
        for kind, some in rooms.items()
    }
    rows: list[dict[str, Any]] = [
        {"work": "Best pair, before any baseline", "peak_megabytes": peak_megabytes()}
    ]
    for kind, some in rooms.items():
        obstacles = getattr(some, kind).reshape(ROOMS, 5, -1)
        baselines = {
            "Numba, cell by cell": (
                4,
                4096,
                partial(numba_coverage.best_pairs, obstacles[:4096], *CELLS.T.copy()),
            ),
            "NumPy loop": (
                50,
                512,
                partial(on_all_cores, numpy_coverage.best_pairs, obstacles[:512]),
            ),
            "JAX, vmap over cells": (
                20,
                1024,
                partial(rj.map_rooms, jax_coverage.best_pair, first(some, 1024), batch=1),
            ),
        }
        for name, (target, count, work) in baselines.items():
            theirs = measure(work, items=count)
            require_agreement(ours[kind].result, theirs.result, tolerance=3 * ONE_CELL, share=0.99)
            rows.append(
                compare(f"Best pair in Q*, {kind}", name, ours[kind], theirs, target=target)
            )
        for batch in (1, 4, 16, 32, 64, 256) + (2048, 8192) * (jax.default_backend() != "cpu"):
            count = min(ROOMS, 512 * batch)
            timing = measure(
                partial(rj.map_rooms, best_pair, first(some, count), batch=batch),
                items=count,
                repeats=2,
            )
            rows.append(
                {
                    "curve": f"Best pair in Q*, {kind}",
                    "batch": batch,
                    "per_second": 1 / timing.seconds,
                }
            )

    walls = rooms["walls"]
    maps = measure(partial(rj.map_rooms, sight_map, walls), items=ROOMS)
    theirs = measure(
        partial(rj.map_rooms, sight_map_by_differt2d, first(walls, 2048), batch=8), items=2048
    )
    grid = make_grid(jax.tree.map(lambda x: x[0], walls), 128)
    cells = jax.vmap(lambda bits: unpack(grid, bits).ravel())(maps.result[:2048])
    require_agreement(
        cells.astype(np.int8), theirs.result.astype(np.int8), tolerance=0, share=0.9999
    )
    return [*rows, compare("Line-of-sight map, walls", "differt2d", maps, theirs, target=10)]
