"""Placement for the sum rate by network and by search, and placement by gradient ascent."""

from functools import partial
from typing import Any

import jax
import numpy as np

import risjax as rj
from benchmarks.harness import clock, measure, race

ROOMS, DROPS, CLIMBED = 1024, 16, 64
RADIO = rj.Radio()


def mean_rate(job: tuple[jax.Array, rj.Room, rj.Panels]) -> jax.Array:
    def drop(key: jax.Array) -> jax.Array:
        users = rj.random_users(key, job[1], 2)
        return rj.drop_rates(key, *job[1:], users, RADIO, snr_db=10.0).rates.sum()

    return jax.lax.map(drop, jax.random.split(job[0], DROPS)).mean()


def for_rate(kind: str) -> list[dict[str, Any]]:
    """The strongest baseline is `max-rate` itself, on as few drops and places as will do."""
    family, keys = rj.RoomFamily(kind, 5), jax.random.split(jax.random.key(1), (3, ROOMS))
    rooms, rows = rj.map_rooms(family.draw, keys[0]), []
    names = "max-rate", "learned-rate", "full-search"
    methods: dict[str, Any] = {n: rj.make_placer(n, rj.sweep_room(family, 0), 2) for n in names}
    methods["max-rate, 8 drops and 16 places"] = partial(
        rj.max_rate_panels, count=2, radio=RADIO, snr_db=10.0, drops=8, spots=16
    )
    for name, method in methods.items():
        place = partial(
            rj.map_rooms, lambda job, f=method: f(*job), batch=2 if name == names[0] else 16
        )
        (timing,) = race([(partial(place, (keys[1], rooms)), ROOMS)], repeats=2, clock=clock())
        rate, seconds = (
            rj.map_rooms(mean_rate, (keys[2], rooms, timing.result)).mean(),
            timing.seconds,
        )
        rows.append(
            {"work": f"{name} among {kind}", "sum_rate": rate, "microseconds": 1e6 * seconds}
        )
    first = rows[0]
    return [
        row
        | {f"{key}_over_max_rate": row[key] / first[key] for key in ("sum_rate", "microseconds")}
        for row in rows
    ]


def by_gradient() -> dict[str, Any]:
    """Mean coverage among five walls with two RISs, and a base station that stays or moves."""
    family = rj.RoomFamily("walls", 5)
    rooms = [rj.sweep_room(family, index) for index in range(CLIMBED)]
    placer = rj.make_placer("full-search", rooms[0], 2)

    def climb(job: tuple[jax.Array, rj.Room]) -> tuple[jax.Array, jax.Array]:
        best = rj.optimize_placement(*job, placer(*job), move=("panels", "stations"), starts=16)
        return best.start, best.score

    jobs = jax.random.split(jax.random.key(0), CLIMBED), rj.stack_rooms(rooms)
    timing = measure(partial(rj.map_rooms, climb, jobs, batch=2), items=CLIMBED, repeats=1)
    on_host = [rj.plan_placement(room, 2, stations=1).coverage for room in rooms]
    fixed, moved = np.mean(timing.result, axis=1)
    row = {"work": "Ascent on a base station and two RISs", "seconds": timing.seconds}
    return row | {"fixed_station": fixed, "ascent": moved, "search_on_host": np.mean(on_host)}


def run() -> list[dict[str, Any]]:
    return [*for_rate("circles"), *for_rate("walls"), by_gradient()]
