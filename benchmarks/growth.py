"""How time grows with each size, up to ten times the paper's, beside how the work grows."""

from functools import partial
from typing import Any

import jax

import risjax as rj
from benchmarks.harness import measure
from benchmarks.link import draw_settings, drop


def coverage_seconds(obstacles: int = 5, grid: int = 128, panels: int = 2) -> float:
    """For one room of a sweep with greedy placement."""
    rooms = 2048 if (obstacles, grid) == (5, 128) else 256
    sweep = partial(rj.sweep_coverage, rj.RoomFamily("walls", obstacles), [panels])
    return measure(
        partial(sweep, method="greedy", rooms=rooms, grid=grid), items=rooms, repeats=2
    ).seconds


def drop_seconds(side: int = 8, users: int = 2, panels: int = 2) -> float:
    paper = (side, users, panels) == (8, 2, 2)
    radio, count = (
        rj.Radio(panel_elements=(side, side), subarrays=(users, 1)),
        2048 if paper else 256,
    )
    settings = draw_settings(count, panels=panels, users=users)
    work = partial(
        rj.map_rooms, jax.tree_util.Partial(drop, radio), settings, batch=None if paper else 4
    )
    return measure(work, items=count, repeats=2).seconds


def run() -> list[dict[str, Any]]:
    room, link = coverage_seconds(), drop_seconds()
    # Each case with the growth of its leading term, and that term.
    cases = [
        (
            "Coverage: 50 obstacles",
            coverage_seconds(obstacles=50) / room,
            100,
            "viewers x obstacles",
        ),
        ("Coverage: 1280 x 1280 cells", coverage_seconds(grid=1280) / room, 100, "cells"),
        ("Coverage: 20 panels", coverage_seconds(panels=20) / room, 10, "panels"),
        ("Drop: 26 x 26 elements", drop_seconds(side=26) / link, (26 / 8) ** 3, "beams x columns"),
        ("Drop: 20 users", drop_seconds(users=20) / link, 100, "users x antennas"),
        ("Drop: 20 panels", drop_seconds(panels=20) / link, 10, "panels"),
    ]
    return [
        {"work": name, "time_grows": time, "work_grows": work, "as": term}
        for name, time, work, term in cases
    ]
