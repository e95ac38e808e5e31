"""What users wait for: whole commands from an empty cache, and the map against Sionna RT."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from benchmarks import first_answer
from benchmarks.gpu_report.timings import Rows


def first_answers(series: list[first_answer.Run]) -> Rows:
    for run, seconds in zip(series, first_answer.seconds(series, first_answer.ROOT), strict=True):
        yield run.work, "a whole process", f"{seconds:.1f} s"


def against_sionna(name: str) -> Rows:
    from benchmarks import traced

    scene = traced.five_walls()
    yield name, "risjax", f"{1e3 * traced.our_map(scene, 2)[1]:.1f} ms"
    with tempfile.TemporaryDirectory() as folder:
        found = traced.against_sionna(scene, Path(folder))
    yield name, "Sionna RT", found.get("skipped") or f"{found['ratio']:.1f} times as long"


def whole_jobs() -> Iterator[tuple[str, Callable[[], Rows]]]:
    if not all(map(find_spec, ("shapely", "tyro", "matplotlib"))):
        yield "Commands", lambda: iter([("Commands", "", "skipped; install risjax for them")])
        return
    yield (name := "The map among five walls"), partial(against_sionna, name)
    for series in first_answer.SERIES:
        yield series[0].work, partial(first_answers, series)
