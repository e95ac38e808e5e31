"""Quality against time for every placement method: 5 walls, 2 panels, the same rooms."""

from functools import partial
from typing import Any

import jax

import risjax as rj
from benchmarks.harness import measure
from risjax.names import METHODS

FAMILY = rj.RoomFamily("walls", 5)
ROOMS, FEW = 4096, 256


def place(placer: rj.Placer, job: tuple[jax.Array, rj.Room]) -> rj.Panels:
    return placer(*job)


def covered(job: tuple[rj.Room, rj.Panels]) -> jax.Array:
    return rj.coverage(*job)


def run() -> list[dict[str, Any]]:
    keys = jax.random.split(jax.random.key(1), (2, ROOMS))
    jobs, timings, shares = (keys[0], rj.map_rooms(FAMILY.draw, keys[1])), {}, {}
    for method in (name for name in METHODS if name != "custom"):
        slow = method in ("optimal", "max-rate")
        some = jax.tree.map(lambda x, n=FEW if slow else ROOMS: x[:n], jobs)
        placer = jax.tree_util.Partial(place, rj.make_placer(method, rj.sweep_room(FAMILY, 0), 2))
        work = partial(rj.map_rooms, placer, some, batch=2 if slow else None)
        timings[method] = timing = measure(work, items=len(some[0]), repeats=2)
        shares[method] = rj.map_rooms(covered, (some[1], timing.result))
    return [
        {
            "work": f"Placement by {method}",
            "coverage_over_full_search": share.mean() / shares["full-search"][: len(share)].mean(),
            "time_over_full_search": timings[method].seconds / timings["full-search"].seconds,
            "microseconds": 1e6 * timings[method].seconds,
            "rooms": len(share),
        }
        for method, share in shares.items()
    ]
