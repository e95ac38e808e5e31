"""The programs, each as the package itself would build it on a card of 16 GB, with its budget."""

from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.stages import Compiled, Lowered

import risjax as rj
from benchmarks.traced import five_walls
from risjax.budget.radio_map import bare_map, with_panels
from risjax.channels.powers import direct_paths
from risjax.channels.system import resolve
from risjax.compute.averaging import job_of
from risjax.compute.chunks import fitted, lower_chunks
from risjax.compute.devices import memory_budget
from risjax.compute.mapping import usual_batch
from risjax.geometry.coverage import lighting
from risjax.geometry.raster import make_grid
from risjax.geometry.room import no_panels
from risjax.learning.training import STRETCH, go_on, make_learner, start
from risjax.placement.candidates import even_mounts, random_mounts
from risjax.placement.snr import snr_choices
from risjax.studies.per_room import CoverageStudy, RateStudy

_ROOMS = 2000  # a sweep's default
CARD_BYTES = 16 * 10**9
_CARD = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": CARD_BYTES})

Built = tuple[Lowered, Compiled, int]


class Program(NamedTuple):
    name: str
    build: Callable[[Any], Built]
    """For a device. The number is the batch."""
    launches: int
    host_loops: int
    scratch_kilobytes: int
    """For each item of the batch."""


def coverage_sweep(
    method: str, counts: tuple[int, ...], device: Any, walls: int | None = None
) -> Built:
    family = rj.RoomFamily("walls", walls) if walls else rj.RoomFamily("circles", 5)
    placers = tuple(rj.make_placer(method, rj.sweep_room(family, 0), n) for n in counts)
    return _sweep(CoverageStudy(family, placers), device)


def rate_sweep(device: Any) -> Built:
    family = rj.RoomFamily("circles", 5)
    placers = (rj.make_placer("full-search", rj.sweep_room(family, 0), 2),)
    return _sweep(RateStudy(family, ("scan",), 2, 1, placers, rj.Radio(), np.float32([10])), device)


def ascent(device: Any) -> Built:
    def start_of(key: jax.Array) -> tuple[rj.Channels, rj.Beams]:
        room = rj.random_room(key)
        panels, users = random_mounts(key, room, 2), rj.random_users(key, room, 2)
        link = rj.draw_link(key, room, panels, users, rj.Radio())
        return link.channels, rj.scan_beams(link, rj.Radio())

    starts = jax.eval_shape(jax.vmap(start_of), jax.random.split(jax.random.key(0), 2048))
    climb = jax.vmap(lambda *start: rj.optimize_beams(*start, 10.0, steps=100))
    return *_alone(climb, starts, device)[:2], 2048


def training(device: Any) -> Built:
    learner = make_learner((rj.Recipe("supervised"),))
    keys = jax.random.split(jax.random.key(0), 1)
    state = jax.eval_shape(jax.vmap(partial(start, learner)), keys)
    steps = np.arange(STRETCH, dtype=np.int32), np.int32(STRETCH)
    return _alone(partial(go_on, learner), (state, keys, *steps), device)


def traced_map(device: Any) -> Built:
    room = rj.sweep_room(rj.RoomFamily("walls", 20), 0)
    panels, radio = (
        rj.make_panels(room, [[0, 4], [6, 10]]),
        rj.Radio(channel="traced", reflections=2),
    )

    def snr_db(room: rj.Room, panels: rj.Panels, radio: rj.Radio) -> jax.Array:
        system = resolve(radio)
        return with_panels(bare_map(room, system, 1.0, 128)[0], room, panels, system, 1.0).snr_db

    return _alone(snr_db, (room, panels, radio), device)


def five_walls_map(device: Any) -> Built:
    """The map that is timed against Sionna RT."""
    scene = five_walls()

    def snr_db(room: rj.Room, radio: rj.Radio) -> jax.Array:
        return bare_map(room, resolve(radio), 1.0, 128, add_powers=True).snr.snr_db

    radio = scene.make_radio().replace(reflections=2, diffraction=False)
    return _alone(snr_db, (scene.make_room(), radio), device)


def threshold_views(device: Any) -> Built:
    """What `place --threshold-db` works out for each of 64 places."""
    room, radio = (
        rj.sweep_room(rj.RoomFamily("walls", 20), 0),
        rj.Radio(channel="traced", reflections=2),
    )

    def views(room: rj.Room, radio: rj.Radio) -> jax.Array:
        light = lighting(room, make_grid(room, 128))
        return snr_choices(room, even_mounts(room, 64), resolve(radio), 10.0, light, 1.0).views

    return *_alone(views, (room, radio), device)[:2], 64


def traced_links(device: Any) -> Built:
    room, radio = (
        rj.sweep_room(rj.RoomFamily("walls", 100), 0),
        rj.Radio(channel="traced", reflections=2),
    )

    def gains(room: rj.Room, users: jax.Array, radio: rj.Radio) -> jax.Array:
        system = resolve(radio)
        sites = system.sites(room, no_panels(), users, system.stations.usual)
        return direct_paths(system.propagation.find, sites).gain

    return *_alone(gains, (room, np.zeros((32, 3), np.float32), radio), device)[:2], 32


def _sweep(study: Any, device: Any) -> Built:
    tried = []

    def lower(batch: int) -> tuple[Lowered, int]:
        tried.append(lower_chunks(job_of(study, 0, own=False), batch, device))
        return tried[-1]

    mapper = fitted(lower, usual_batch(_ROOMS, study.room_bytes(), _CARD), memory_budget(_CARD))
    return tried[-1][0], mapper.program, mapper.batch


def _alone(function: Callable[..., Any], arguments: tuple[Any, ...], device: Any) -> Built:
    there = jax.sharding.SingleDeviceSharding(device)
    shapes = jax.eval_shape(lambda *x: x, *arguments)
    placed = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=there), shapes)
    lowered = jax.jit(function).lower(*placed)
    return lowered, lowered.compile(), 1


def _search(method: str, *counts: int, walls: int | None = None) -> Callable[[Any], Built]:
    return partial(coverage_sweep, method, counts, walls=walls)


# Budgets leave about a third of room over what JAX 0.10.2 makes, on the worse of the two devices.
PROGRAMS = [
    Program("coverage, 2 random panels", _search("random", 2), 60, 1, 14),
    Program("greedy, 4 panels", _search("greedy", 4), 120, 1, 100),
    Program("full-search, 1 to 4 panels", _search("full-search", 1, 2, 3, 4), 90, 1, 320),
    Program("full-search, 20 walls, 4 panels", _search("full-search", 4, walls=20), 90, 0, 10_000),
    Program("optimal, 2 panels", _search("optimal", 2), 115, 2, 4400),
    Program("a drop with scan", rate_sweep, 185, 2, 270),
    Program("ascent, 100 steps", ascent, 4000, 0, 55),
    Program("training, 100 steps", training, 11_500, 1, 3000),
    Program("a traced map, 5 walls", five_walls_map, 120, 3, 1_500_000),
    Program("a traced map, 20 walls, 2 panels", traced_map, 1800, 24, 1_500_000),
    Program("places for an SNR threshold", threshold_views, 46_000, 16, 9000),
    Program("traced links, 100 walls", traced_links, 290, 4, 24_000),
]
