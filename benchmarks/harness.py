"""What the benchmarks share: honest timing, peak memory, and one shape for results.

A benchmark is a module with `run() -> list[dict]`. `python -m benchmarks` runs each in a process
of its own, so that its peak memory is its own.
"""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from risjax import map_rooms
from risjax.compute.batching import leading_size


class Timing(NamedTuple):
    result: Any
    seconds: float
    """For one item, once compiled: the best of the repeats."""
    compile_seconds: float
    """What the first call took beyond a steady one."""


def clock() -> Callable[[], float]:
    """CPU time on a CPU, whatever its threads. That would not count an accelerator's work."""
    return time.process_time if jax.default_backend() == "cpu" else time.perf_counter


def measure(work: Callable[[], Any], *, items: int = 1, repeats: int = 3) -> Timing:
    """Time `work`, which handles `items` items, waiting for its outputs."""
    return race([(work, items)], repeats=repeats)[0]


def race(
    jobs: Sequence[tuple[Callable[[], Any], int]],
    *,
    repeats: int = 5,
    clock: Callable[[], float] = time.perf_counter,
) -> list[Timing]:
    """`measure` for several (work, items) in turns, so that a slow spell hits them alike."""
    times, results = np.zeros((1 + repeats, len(jobs))), [None] * len(jobs)
    for turn, job in np.ndindex(times.shape):
        start = clock()
        results[job] = jax.block_until_ready(jobs[job][0]())
        times[turn, job] = clock() - start
    return [
        Timing(result, steady / items, max(cold - steady, 0))
        for result, (_, items), cold, steady in zip(
            results, jobs, times[0], times[1:].min(axis=0), strict=True
        )
    ]


def batch_curve(work: str, function: Any, items: Any) -> list[dict[str, Any]]:
    """Throughput against the batch size."""
    rows = []
    for batch in (1, 4, 16, 32, 64, 256) + (2048, 8192) * (jax.default_backend() != "cpu"):
        some = first(items, 512 * batch)
        timing = measure(partial(map_rooms, function, some, batch=batch), items=leading_size(some))
        rows.append({"curve": work, "batch": batch, "per_second": 1 / timing.seconds})
    return rows


def warm_up(work: str, job: Callable[[], Any]) -> dict[str, Any]:
    """Our compile time and peak memory, before any baseline has run."""
    seconds = measure(job, repeats=1).compile_seconds
    return {"work": work, "compile_seconds": seconds, "peak_megabytes": peak_megabytes()}


def first(items: Any, count: int) -> Any:
    return jax.tree.map(lambda x: x[:count], items)


def compare(
    work: str, baseline: str, ours: Timing, theirs: Timing, *, target: float
) -> dict[str, Any]:
    """A row of results: how many times as fast we are, in this one run."""
    return {
        "work": work,
        "baseline": baseline,
        "ratio": theirs.seconds / ours.seconds,
        "target": target,
        "microseconds": 1e6 * ours.seconds,
        "baseline_microseconds": 1e6 * theirs.seconds,
        "compile_seconds": ours.compile_seconds,  # near zero if an earlier row compiled it
        "baseline_compile_seconds": theirs.compile_seconds,
    }


def require_agreement(ours: Any, theirs: Any, *, tolerance: float, share: float = 1.0) -> None:
    """Stop unless this `share` of the baseline's answers match our first ones."""
    theirs = np.asarray(theirs)
    close = np.abs(np.asarray(ours)[: len(theirs)] - theirs) <= tolerance
    if close.mean() < share:
        raise SystemExit(f"only {close.mean():.2%} of the answers agree within {tolerance}")


def on_all_cores(function: Callable[[Any], np.ndarray], items: Any) -> np.ndarray:
    """A NumPy baseline, with its items shared out to one process for each core."""
    cores, count = os.cpu_count() or 1, leading_size(items)
    shares = np.array_split(np.arange(count), cores)
    parts = [jax.tree.map(lambda x, share=share: x[share], items) for share in shares]
    return np.concatenate(list(_workers().map(function, parts)))


def stop_workers() -> None:
    if _workers.cache_info().currsize:
        _workers().shutdown()


@cache
def _workers() -> ProcessPoolExecutor:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # inherited; the processes already fill the cores
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)
