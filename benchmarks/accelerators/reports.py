"""What a compiler made of a program."""

import re
import sys
import time
from functools import cache
from typing import Any, NamedTuple

from jax.experimental.topologies import get_topology_desc

from benchmarks.accelerators.programs import CARD_BYTES, PROGRAMS, Program
from risjax.compute.cpu import for_cpu
from risjax.compute.devices import bytes_needed

_A100 = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "device_memory_size": 85_100_068_864,
    "memory_bandwidth": 2_039_040_000_000,
    "l2_cache_size": 40 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
}
_NO_KERNEL = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all"}


class Report(NamedTuple):
    name: str
    device: str
    batch: int
    launches: int | None
    """With one round of each loop that asks the host. A TPU runs a whole program by itself."""
    host_loops: int | None
    scratch_megabytes: int
    faults: list[str]


def compile_for(device: str, words: list[str]) -> list[Report]:
    chosen = [p for p in PROGRAMS if not words or any(word in p.name for word in words)]
    return [report(program, device) for program in chosen]


def report(program: Program, device: str) -> Report:
    start = time.monotonic()
    with for_cpu(False):
        lowered, compiled, batch = program.build(_absent(device))
    launches, loops = count_launches(compiled.as_text()) if device == "A100" else (None, None)
    scratch = compiled.memory_analysis().temp_size_in_bytes // 2**20
    limits = [
        ("launches", launches, program.launches),
        ("loops that ask the host", loops, program.host_loops),
        ("kB of scratch an item", scratch * 1024 // batch, program.scratch_kilobytes),
        ("bytes in all", bytes_needed(compiled), CARD_BYTES // 4),
    ]
    faults = [f"over {most:,} {what}" for what, found, most in limits if (found or 0) > most]
    faults += faults_in(lowered.as_text())
    print(f"{device}: {program.name}, {time.monotonic() - start:.0f} s", file=sys.stderr)
    return Report(program.name, device, batch, launches, loops, scratch, faults)


def faults_in(text: str) -> list[str]:
    """In StableHLO. Unless told otherwise, these devices multiply matrices in fewer bits."""
    products = re.findall(r"stablehlo\.dot_general.*", text)
    found = {
        "float64": re.search(r"[<x]f64>", text),
        "a call to the host": re.search(r"@\w*callback|infeed|outfeed|\.(send|recv)\b", text),
        "a CPU's tuning": "inlineable" in text,
        "a rounded product": any("HIGHEST" not in p for p in products),
    }
    return [fault for fault, is_found in found.items() if is_found]


def count_launches(text: str) -> tuple[int, int]:
    """In optimised HLO: the kernels that run, and the loops whose length the compiler lacks."""
    bodies = dict(re.findall(r"^(?:ENTRY )?(%\S+) \(.*?\{\n(.*?)^\}", text, re.M | re.S))

    def in_line(line: str) -> tuple[int, int]:
        found = re.search(r" = .*?[\])}] ([a-z][\w-]*)\(", line)
        if not found or found[1] in _NO_KERNEL or found[1].endswith("-done"):
            return 0, 0
        if found[1] not in ("while", "call", "conditional"):
            return 1, 0
        inner = [count(name) for name in re.findall(r"%[\w.-]+", line) if name in bodies]
        launches, loops = map(sum, zip(*inner, strict=True))
        if found[1] != "while":
            return launches, loops
        trips = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
        return (launches * int(trips[1]), loops) if trips else (launches, loops + 1)

    def count(name: str) -> tuple[int, int]:
        launches, loops = zip(*map(in_line, bodies[name].splitlines()), strict=True)
        return sum(launches), sum(loops)

    return count(re.findall(r"^ENTRY (%\S+)", text, re.M)[0])


@cache
def _absent(device: str) -> Any:
    if device != "A100":
        return get_topology_desc("v5e:2x2", "tpu").devices[0]
    facts = " ".join(f"{name}: {value}" for name, value in _A100.items())
    config = (
        'platform_name: "CUDA" device_description_str: "A100" '
        f"gpu_device_info {{ cuda_compute_capability {{ major: 8 }} {facts} }}"
    )
    return get_topology_desc("a100", "cuda", target_config=config, topology="1x1x1").devices[0]
