"""Compile for an A100 and a TPU v5e, and hold each program to its budget: `make accelerators`.

The compilers give a program and its memory, but no times.
"""

import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from pathlib import Path

from rich.console import Console
from rich.table import Table

# Read when JAX starts. Without the second, libtpu asks a cloud about its host.
ENVIRONMENT = {
    "JAX_PLATFORMS": "cpu",
    "TPU_SKIP_MDS_QUERY": "1",
    "TPU_ACCELERATOR_TYPE": "v5litepod-4",
    "TPU_WORKER_HOSTNAMES": "localhost",
    "JAX_ENABLE_COMPILATION_CACHE": "false",
}
DEVICES = ("A100", "TPU v5e")


def has_network() -> bool:
    """Whether any route leads out. A new network namespace has none."""
    routes = Path("/proc/net/route").read_text().splitlines()[1:]
    if (newer := Path("/proc/net/ipv6_route")).exists():
        routes += [line for line in newer.read_text().splitlines() if line.split()[-1] != "lo"]
    return bool(routes)


def main(words: list[str]) -> int:
    """`words` choose programs by their names."""
    if has_network():
        sys.exit("the TPU's compiler must run without a network; use `make accelerators`")
    os.environ.update(ENVIRONMENT)
    from benchmarks.accelerators.reports import compile_for

    devices = DEVICES if find_spec("libtpu") else DEVICES[:1]
    with ProcessPoolExecutor(len(devices), multiprocessing.get_context("spawn")) as pool:
        by_device = list(pool.map(compile_for, devices, [words] * len(devices)))
    table = Table("Program", "Device", "Batch", "Launches", "Host loops", "Scratch MB", "Budget")
    reports = [report for pair in zip(*by_device, strict=True) for report in pair]
    for r in reports:
        figures = r.batch, r.launches, r.host_loops, r.scratch_megabytes
        shown = ("" if x is None else f"{x:,}" for x in figures)
        table.add_row(r.name, r.device, *shown, "; ".join(r.faults) or "kept")
    Console(width=140).print(table)
    if devices != DEVICES:
        print("NOT CHECKED: the TPU v5e, since its compiler, libtpu, is not installed")
    return int(not reports or any(r.faults for r in reports))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
