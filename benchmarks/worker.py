"""One benchmark in a process of its own. The parent stays free of JAX, and so of the device."""

import importlib
import json
import os
from typing import Any


def run_one(name: str) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """A benchmark's rows, and the versions and device that it ran on."""
    from benchmarks.harness import stop_workers
    from risjax.files.results import environment

    try:
        rows = importlib.import_module(f"benchmarks.{name}").run()
    finally:
        stop_workers()
    return json.loads(json.dumps(rows, default=float)), environment() | {"cores": os.cpu_count()}
