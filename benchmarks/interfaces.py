"""Each feature by each way of calling it, at the usual size and at ten times that.

A plain call that takes far longer than the same under `jit` spends its time on the host.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import risjax as rj
from benchmarks.harness import measure

BATCH = 64
KEY = jax.random.key(7)


def features(size: int) -> dict[str, tuple[Callable[..., Any], Any]]:
    """Each as a function of one argument, with an example of that. `size` scales its main axis."""
    family = rj.RoomFamily("walls", 4 * size)
    room = rj.sweep_room(family, 11, seed=7)
    panels = rj.make_panels(room, [[0, 2.3], [0, 3.1]])
    users, side = np.asarray(rj.random_users(KEY, room, 2)), round(9 * size**0.5)
    radio = rj.Radio(panel_elements=(side, side))
    real = radio.replace(channel="physical", carrier_ghz=26)
    traced = radio.replace(channel="traced", carrier_ghz=26, reflections=1)
    link = rj.draw_link(KEY, room, panels, users, radio)
    beams = rj.scan_beams(link, radio)
    return {
        "coverage": (lambda x: rj.coverage(x, panels), room),
        "draw_link": (lambda x: rj.draw_link(KEY, room, panels, x, radio), users),
        "scan_beams": (lambda x: rj.scan_beams(x, radio), link),
        "sum_rate": (lambda x: rj.sum_rate(x, beams, 10.0), link.channels),
        "optimize_beams": (lambda x: rj.optimize_beams(x, beams, 10.0).value, link.channels),
        "drop_rates": (lambda x: rj.drop_rates(KEY, room, panels, x, radio, snr_db=10), users),
        "link_budget, physical": (lambda x: rj.link_budget(room, panels, x, real), users),
        "snr_map, physical": (lambda x: rj.snr_map(x, panels, real).snr_db, room),
        "snr_map, traced": (lambda x: rj.snr_map(x, None, traced).snr_db, room),
    }


def timed(function: Callable[..., Any], one: Any) -> dict[str, float]:
    many = jax.tree.map(lambda x: np.stack([x] * BATCH), one)
    jitted, batched = jax.jit(function), jax.jit(jax.vmap(function))
    jax.clear_caches()
    plain = measure(lambda: function(one), repeats=5)
    return {
        "first_call_seconds": plain.compile_seconds,
        "plain_ms": 1e3 * plain.seconds,
        "jit_ms": 1e3 * measure(lambda: jitted(one), repeats=5).seconds,
        "vmap_ms": 1e3 * measure(lambda: batched(many), items=BATCH, repeats=2).seconds,
        "map_rooms_ms": 1e3 * measure(lambda: rj.map_rooms(function, many), items=BATCH).seconds,
    }


def run() -> list[dict[str, Any]]:
    rows = []
    for size in (1, 10):
        found = features(size).items()
        rows += [{"work": name, "size": size, **timed(*feature)} for name, feature in found]
    return rows
