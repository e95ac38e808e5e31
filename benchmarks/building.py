"""Four panels in a large building, by `optimal`, from a cold start.

Set RISJAX_BENCH_SCENE to a scene file to time your own building in place of the made-up mall.
"""

import os
import time
from typing import Any

import numpy as np

import risjax as rj
from benchmarks.harness import peak_megabytes


def made_up_mall() -> rj.Scene:
    """240 x 170 m, with 70 uneven blocks of shops."""
    rng, corners = (
        np.random.default_rng(0),
        np.array([[-1, -1], [1, -1], [1, 1], [0, 1.1], [-1, 1]]),
    )
    centres = [(12 + 24 * i, 13 + 24 * j) for i in range(10) for j in range(7)]
    shops = [
        {"vertices": (centre + corners * rng.uniform(8, 10, (5, 2))).tolist()} for centre in centres
    ]
    outline = [[0, 0], [240, 0], [240, 170], [0, 170]]
    stations = [{"position": [120, 73]}]
    return rj.parse_scene(
        {
            "format": 1,
            "outline": outline,
            "polygons": shops,
            "base_stations": stations,
            "mount_on": "any",
        }
    )


def run() -> list[dict[str, Any]]:
    start, path = time.perf_counter(), os.environ.get("RISJAX_BENCH_SCENE")
    scene = rj.load_scene(path) if path else made_up_mall()
    placement = rj.plan_placement(scene.make_room(), 4, grid=scene.grid)
    return [
        {
            "work": f"Four panels in {os.path.basename(path) if path else 'a made-up mall'}",
            "seconds": time.perf_counter() - start,
            "target_seconds": 60,
            "cell_metres": float(np.max(np.ptp(scene.outline, axis=0) / scene.grid)),
            "candidates": len(placement.candidates.mask),
            "direct": placement.direct,
            "coverage": placement.coverage,
            "coverage_bound": placement.coverage_bound,
            "peak_megabytes": peak_megabytes(),
        }
    ]
