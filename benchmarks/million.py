"""The memory of a sweep of a million rooms, against one of ten thousand."""

from typing import Any

import risjax as rj
from benchmarks.harness import peak_megabytes


def run() -> list[dict[str, Any]]:
    rows = []
    for rooms in (10_000, 1_000_000):
        estimate = rj.sweep_coverage(
            rj.RoomFamily("walls", 5), [2], method="full-search", rooms=rooms
        )
        rows.append(
            {
                "work": f"Sweep of {rooms:,} rooms",
                "mean": estimate.mean[0],
                "peak_megabytes": peak_megabytes(),
            }
        )
    return rows
