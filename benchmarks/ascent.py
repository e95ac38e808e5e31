"""100 steps of ascent on 2,048 drops of the paper's sizes, from the beams of `scan`."""

from functools import partial
from importlib.util import find_spec
from typing import Any

import jax

import risjax as rj
from benchmarks.harness import compare, measure, race, require_agreement, warm_up
from benchmarks.link import draw_settings

DROPS, STEPS, SNR_DB = 2048, 100, 10.0
WORK = f"{STEPS} steps of ascent on {DROPS:,} drops"


def scanned(setting: tuple[Any, ...]) -> tuple[rj.Channels, rj.Beams]:
    radio = rj.Radio()
    link = rj.draw_link(*setting, radio)
    return link.channels, rj.scan_beams(link, radio)


def ascent(start: tuple[rj.Channels, rj.Beams]) -> jax.Array:
    return rj.optimize_beams(*start, SNR_DB, steps=STEPS).value


def run() -> list[dict[str, Any]]:
    starts = rj.map_rooms(scanned, draw_settings(DROPS))
    job = partial(rj.map_rooms, ascent, starts)
    rows = [warm_up(WORK, job)]
    if find_spec("torch") is None:
        microseconds = 1e6 * measure(job, items=DROPS).seconds
        note = "install the extra `torch` to compare with PyTorch"
        return [*rows, {"work": WORK, "microseconds": microseconds, "note": note}]

    from benchmarks.baselines import torch_ascent  # only now, to keep it out of our peak memory

    by_torch = partial(torch_ascent.in_chunks, torch_ascent.prepare(*starts, SNR_DB), STEPS)
    ours, theirs = race([(job, DROPS), (by_torch, DROPS)], repeats=3)
    # Rounding sends a few drops up other hills, so only the means must agree.
    mean = ours.result.mean()
    require_agreement([mean], [theirs.result.mean()], tolerance=2e-3 * mean)
    return [*rows, compare(WORK, "Batched PyTorch", ours, theirs, target=6)]
