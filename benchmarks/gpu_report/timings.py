"""Time on the clock against batch size, among five walls, with two panels and two users."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np

import risjax as rj

FAMILY, RADIO = rj.RoomFamily("walls", 5), rj.Radio()
_STEPS, _BATCHES = 200, 8  # of a training run, and of a call of `map_rooms`

Rows = Iterator[tuple[str, str, str]]


def covered(key: jax.Array) -> jax.Array:
    return rj.coverage(FAMILY.draw(key))


def search(placer: rj.Placer, key: jax.Array) -> jax.Array:
    return placer(key, FAMILY.draw(key)).position


def drop(key: jax.Array, *, gradient: bool = False) -> jax.Array:
    room_key, panel_key, user_key, link_key = jax.random.split(key, 4)
    room = FAMILY.draw(room_key)
    panels = rj.make_placer("random", room, 2)(panel_key, room)
    link = rj.draw_link(link_key, room, panels, rj.random_users(user_key, room, 2), RADIO)
    beams = rj.scan_beams(link, RADIO)

    def rate(phases: jax.Array) -> jax.Array:
        return rj.sum_rate(link.channels, beams._replace(panel_phases=phases), 10.0)

    return (jax.grad(rate) if gradient else rate)(beams.panel_phases).sum()


def traced_map(key: jax.Array) -> jax.Array:
    radio = rj.Radio(channel="traced", carrier_ghz=28.0, reflections=2)
    return rj.snr_map(FAMILY.draw(key), None, radio).share(20.0)


def timed(name: str, size: str, work: Callable[[], Any], count: int, unit: str) -> Rows:
    """The best of two calls after the first, which compiles."""
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        results = jax.device_get(work())
        seconds.append(time.perf_counter() - start)
    if not all(np.isfinite(x).all() for x in jax.tree.leaves(results)):
        raise FloatingPointError(f"{name} gave NaN or infinity")
    each = 1e6 * min(seconds[1:]) / count
    yield (
        name,
        size,
        f"{each:,.{1 if each < 100 else 0}f} µs a {unit}; first call {seconds[0]:.1f} s",
    )


def mapped(name: str, function: Any, batch: int, batches: int = _BATCHES) -> Rows:
    count = batch * batches * jax.device_count()
    keys = jax.random.split(jax.random.key(0), count)
    work = partial(rj.map_rooms, function, keys, batch=batch)
    yield from timed(name, f"batch of {batch:,}", work, count, "room")


def training(name: str, seeds: int) -> Rows:
    recipe = rj.Recipe("unsupervised", obstacles="walls", count=5, panels=2)

    def work() -> Any:
        return [run.coverage for run in rj.train(recipe, steps=_STEPS, seeds=range(seeds))]

    yield from timed(name, f"{seeds} at once", work, _STEPS * seeds, "step")


def timings() -> Iterator[tuple[str, Callable[[], Rows]]]:
    """Every kind of work comes up once before any does again, in case the time runs out."""
    on_cpu, example = jax.default_backend() == "cpu", rj.sweep_room(FAMILY, 0)
    kernels: dict[str, Any] = {"Coverage": covered}
    for method in ("greedy", "full-search"):
        kernels[f"Placement by `{method}`"] = partial(search, rj.make_placer(method, example, 2))
    kernels |= {"A drop": drop, "A drop with its gradient": partial(drop, gradient=True)}
    # Rooms in a batch, networks that train together, and traced maps in a batch.
    sizes = [(32, 1, 1), (4, 0, 0)] if on_cpu else [(2048, 1, 1), (65_536, 16, 4), (128, 0, 0)]
    for batch, seeds, maps in sizes:
        for name, kernel in kernels.items():
            yield name, partial(mapped, name, kernel, batch, _BATCHES * (4 if on_cpu else 1))
        if seeds:
            yield (name := "Training the paper's network"), partial(training, name, seeds)
        if maps:
            yield (name := "A traced map, 128 × 128"), partial(mapped, name, traced_map, maps, 2)
