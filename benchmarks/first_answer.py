"""Whole commands, with an empty cache and a filled one, in units of `python -c "import jax"`."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

ROOT = Path(__file__).parents[1]
# Each with its rounds, and the most units wanted with an empty cache and with a filled one.
COMMANDS = {
    "place examples/l_shaped.toml --panels 2": (3, 2.8, 1.5),
    "rate examples/walls.toml --snr-db 10": (3, 2.8, 1.5),
    "sweep rate --snr-db 10 --rooms 2000": (3, 4.5, 2.0),
    "budget examples/traced.toml": (1, 7.0, 3.0),
    "reproduce": (1, 30.0, 20.0),
}


def seconds(arguments: list[str], cache: str) -> float:
    settings = {"JAX_ENABLE_COMPILATION_CACHE": "true", "JAX_COMPILATION_CACHE_DIR": cache}
    # Installed libraries have their bytecode, so a checkout may write its own.
    environment = os.environ | settings | {"PYTHONDONTWRITEBYTECODE": ""}
    start = time.perf_counter()
    command = [sys.executable, *arguments]
    subprocess.run(command, cwd=ROOT, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def one_round(command: str) -> tuple[float, float, float]:
    """Seconds for the unit, which is timed before, between and after, and for the two runs."""
    with tempfile.TemporaryDirectory() as folder:
        out = ["--out", f"{folder}/figures"] * (command == "reproduce")
        unit, ours = ["-c", "import jax"], ["-m", "risjax", *command.split(), *out]
        times = [seconds(arguments, folder) for arguments in (unit, ours, unit, ours, unit)]
    return median(times[::2]), times[1], times[3]


def run() -> list[dict[str, Any]]:
    rows = []
    for command, (rounds, *targets) in COMMANDS.items():
        unit, *times = map(median, zip(*(one_round(command) for _ in range(rounds)), strict=True))
        for cache, taken, target in zip(("empty", "filled"), times, targets, strict=True):
            figures = {"units": taken / unit, "most_units": target, "seconds": taken}
            rows.append({"work": command, "cache": cache, **figures, "unit_seconds": unit})
    return rows
