"""A whole drop: channels, both scans, assignment, zero-forcing and the sum rate."""

from functools import partial
from typing import Any

import jax
import numpy as np

import risjax as rj
from benchmarks.baselines import numpy_link
from benchmarks.harness import (
    batch_curve,
    compare,
    first,
    on_all_cores,
    race,
    require_agreement,
    warm_up,
)

DROPS = 8192
FAMILY = rj.RoomFamily("walls", 5)
# Each with its batch, whether its scan is separable, the drops that it handles, and our target.
BASELINES = {
    "Batched NumPy, separable scan": (128, True, DROPS, 1),
    "Batched NumPy, dense codebook": (32, False, DROPS, 10),
    "NumPy loop": (1, False, 1024, 10),
}


def drop(radio: rj.Radio, setting: tuple[Any, ...]) -> jax.Array:
    link = rj.draw_link(*setting, radio)
    return rj.sum_rate(link.channels, rj.scan_beams(link, radio), 10.0)


def draw_settings(count: int, *, panels: int = 2, users: int = 2) -> tuple[Any, ...]:
    """A key, a room, its panels and its users, for each drop."""
    placer = rj.make_placer("random", rj.sweep_room(FAMILY, 0), panels)

    def draw(key: jax.Array) -> tuple[Any, ...]:
        room_key, panel_key, user_key = jax.random.split(key, 3)
        room = FAMILY.draw(room_key)
        return room, placer(panel_key, room), rj.random_users(user_key, room, users)

    keys = jax.random.split(jax.random.key(0), (2, count))
    return keys[0], *rj.map_rooms(draw, keys[1])


def run() -> list[dict[str, Any]]:
    settings = _, rooms, panels, users = draw_settings(DROPS)
    drops = numpy_link.Drops(rooms.walls, panels.position, panels.facing, users)
    scattered, clear = (jax.tree_util.Partial(drop, rj.Radio(nlos_paths=q)) for q in (3, 0))
    job = partial(rj.map_rooms, scattered, settings)
    rows = [warm_up("A whole drop", job)]

    # Without scattered paths the two must agree drop by drop; with them, in the mean.
    theirs = numpy_link.in_batches(drops, 64, seed=0, scattered=0)
    require_agreement(rj.map_rooms(clear, settings), theirs, tolerance=0.03, share=0.99)
    for name, (size, separable, count, target) in BASELINES.items():
        work = partial(numpy_link.in_batches, size=size, seed=0, separable=separable)
        ours, timing = race(
            [(job, DROPS), (partial(on_all_cores, work, first(drops, count)), count)]
        )
        gaps = timing.result - ours.result[:count]
        require_agreement([0], [gaps.mean()], tolerance=4 * np.std(gaps) / count**0.5)
        rows.append(compare("A whole drop", name, ours, timing, target=target))
    return rows + batch_curve("A whole drop", scattered, settings)
