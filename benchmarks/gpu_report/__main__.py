"""Write the report: `python -m benchmarks.gpu_report [--out FILE] [--minutes M]`."""

import argparse
import platform
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterable
from importlib.metadata import version
from pathlib import Path

import jax

import risjax as rj
from benchmarks.gpu_report.checks import CHECKS
from benchmarks.gpu_report.timings import timings
from benchmarks.gpu_report.whole_jobs import whole_jobs

Row = tuple[str, str, str]


def header() -> str:
    devices = jax.devices()
    versions = ", ".join(f"{name} {version(name)}" for name in ("jax", "jaxlib", "flax", "optax"))
    backend = " ".join(devices[0].client.platform_version.split())
    return (
        f"# risjax {rj.__version__} on {len(devices)} × {devices[0].device_kind}\n\n"
        f"Python {platform.python_version()}, {versions}; back end {backend}.\n\n"
        "| Work | Size | Result |\n|---|---|---|"
    )


def attempt(name: str, work: Callable[[], Iterable[Row]]) -> Iterable[Row]:
    """One part that fails must not cost the rest of the report."""
    try:
        yield from work()
    except Exception as error:
        traceback.print_exc()
        yield name, "", f"FAILED with {type(error).__name__}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results/gpu-report.md"))
    parser.add_argument("--minutes", type=float, default=6.5, help="after which no timing starts")
    options, start = parser.parse_args(), time.monotonic()
    warnings.simplefilter("ignore", rj.Remark)
    options.out.parent.mkdir(parents=True, exist_ok=True)
    print(text := header(), flush=True)
    for name, work in [*CHECKS.items(), *timings(), *whole_jobs()]:
        is_late = name not in CHECKS and time.monotonic() - start > 60 * options.minutes
        for row in [(name, "", "skipped for lack of time")] if is_late else attempt(name, work):
            print(line := f"| {' | '.join(row)} |", flush=True)
            text += f"\n{line}"
            options.out.write_text(f"{text}\n", encoding="utf-8")
    print(f"\nWritten to {options.out} in {time.monotonic() - start:.0f} s.")
    return int("FAILED" in text)


if __name__ == "__main__":
    sys.exit(main())
