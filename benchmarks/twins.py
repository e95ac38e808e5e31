"""What the tuned twins gain over the plain definitions, which RISJAX_PLAIN=1 runs alone."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax

import risjax as rj
from benchmarks import ascent, link, traced
from benchmarks.harness import compare, race, require_agreement
from risjax.compute.styles import plain


def jobs() -> dict[str, Callable[[], Any]]:
    """Each gives an array whose mean the two forms must agree on."""
    drops, scene = link.draw_settings(512), traced.five_walls()
    room, radio = scene.make_room(), scene.make_radio()
    search = partial(rj.sweep_coverage, link.FAMILY, [2], method="full-search", rooms=4096)
    return {
        "Best pair in Q*": lambda: search().mean,
        "A whole drop": partial(rj.map_rooms, jax.tree_util.Partial(link.drop, rj.Radio()), drops),
        "Ascent": partial(rj.map_rooms, ascent.ascent, rj.map_rooms(ascent.scanned, drops)),
        "A traced map": lambda: rj.snr_map(room, None, radio).snr_db,
    }


def run() -> list[dict[str, Any]]:
    rows = []
    for work, job in jobs().items():

        def plainly(job: Callable[[], Any] = job) -> Any:
            with plain(True):
                return job()

        twins, definitions = race([(job, 1), (plainly, 1)], repeats=3)
        mean = float(twins.result.mean())
        require_agreement([mean], [definitions.result.mean()], tolerance=2e-3 * abs(mean))
        rows.append(compare(work, "The plain definitions", twins, definitions, target=1.2))
    return rows
