"""The traced map: against Sionna RT among five walls, and from a cold start in two buildings.

Sionna is optional. Install `sionna-rt` here, or set RISJAX_SIONNA_PYTHON to a Python that has it.
Set RISJAX_BENCH_SCENE to a scene file to time your own building in place of the made-up mall.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import jax
import numpy as np

import risjax as rj
from benchmarks.building import made_up_mall
from benchmarks.harness import clock

CELLS, SIDE, AGREEMENT = 128, 10.0, 0.95
SAMPLES = [round(3e6 * 1.1**step) for step in range(12)]
RADIO = {"channel": "traced", "carrier_ghz": 28}
MATERIALS = {
    "outline": {"name": "concrete", "thickness": 0.2},
    "floor": {"name": "concrete", "thickness": 0.2},
    "ceiling": {"name": "ceiling_board", "thickness": 0.02},
    "walls": {"name": "plasterboard", "thickness": 0.025},
}
_COLD_START = """
import json, sys, time
start = time.perf_counter()
import risjax as rj
from benchmarks.harness import peak_megabytes
scene = rj.load_scene(sys.argv[1])
floor = rj.snr_map(scene.make_room(), None, scene.make_radio(), grid=json.loads(sys.argv[2]))
floor.snr_db.block_until_ready()
print(json.dumps({"seconds": time.perf_counter() - start, "peak_megabytes": peak_megabytes()}))
"""


def five_walls() -> rj.Scene:
    walls = np.clip(rj.sweep_room(rj.RoomFamily("walls", 5), 0).walls, 0, SIDE).tolist()
    return rj.parse_scene(
        {
            "format": 1,
            "outline": [[0, 0], [SIDE, 0], [SIDE, SIDE], [0, SIDE]],
            "walls": [{"start": start, "end": end} for start, end in walls],
            "base_stations": [{"position": [SIDE / 2, SIDE / 2, 2.8]}],
            "materials": MATERIALS,
            "radio": RADIO,
        }
    )


def our_map(scene: rj.Scene, reflections: int) -> tuple[np.ndarray, float]:
    """Path gains in dB, and the least seconds for them."""
    room, seconds = scene.make_room(), []
    radio = scene.make_radio().replace(reflections=reflections, subarray_elements=(1, 1))
    radio = radio.replace(
        user_polarization="V", absorption_db_per_km=0, diffraction=False
    )  # as Sionna RT has them
    now = clock()
    for _ in range(10):
        start = now()
        floor = jax.block_until_ready(rj.snr_map(room, None, radio, grid=CELLS, add_powers=True))
        seconds.append(now() - start)
    return np.asarray(floor.snr_db - radio.snr_db), min(seconds)


def against_sionna(scene: rj.Scene, folder: Path) -> dict[str, Any]:
    """Sionna's depth counts transmissions too, so it gets whichever depth costs less."""
    python = os.environ.get("RISJAX_SIONNA_PYTHON", sys.executable)
    if subprocess.run([python, "-c", "import sionna.rt"], capture_output=True).returncode:
        return {"skipped": "Sionna RT does not load; see docs/performance.md"}
    script, (ours, _) = Path(__file__).parent / "baselines" / "sionna_map.py", our_map(scene, 2)
    rj.export_scene(scene, folder)

    def fewest_samples(depth: int) -> dict[str, Any]:
        for samples in SAMPLES:
            words = map(
                str, (python, script, folder, CELLS, SIDE, samples, depth, clock().__name__)
            )
            seconds = float(subprocess.check_output(list(words)).split()[-1])
            theirs = 10 * np.log10(np.maximum(np.load(folder / "gains.npy"), 1e-30))
            if (share := float(np.mean(np.abs(theirs - ours) <= 1))) >= AGREEMENT:
                break
        if samples == SAMPLES[0] or share < AGREEMENT:
            raise SystemExit("the fewest samples that Sionna needs lie outside SAMPLES")
        found = {"samples": samples, "depth": depth, "within_1_db": share}
        ratio = seconds / our_map(scene, 2)[1]  # right after theirs, since a machine's speed drifts
        return found | {f"baseline_{_seconds()}": seconds, "ratio": ratio, "target": 50}

    return min(map(fewest_samples, (2, 3)), key=lambda row: row["ratio"])


def drop_over_physical() -> dict[str, Any]:
    """A drop of a sweep among five walls, with two RISs of 32 × 32 elements at 28 GHz."""
    family, now = rj.RoomFamily("walls", 5, station_height=2.8), clock()

    def seconds(channel: str, rooms: int = 512) -> float:
        radio = rj.Radio(channel=channel, carrier_ghz=28, reflections=2, panel_elements=(32, 32))
        start = now()
        rj.sweep_rate(family, 2, method="full-search", radio=radio, rooms=rooms)
        return (now() - start) / rooms

    traced, physical = np.min([[*map(seconds, ("traced", "physical"))] for _ in range(3)], axis=0)
    return {"work": "A traced drop", _seconds(): traced, "over_physical": traced / physical}


def cold_start(name: str, scene: rj.Scene, grid: Any, folder: Path) -> dict[str, Any]:
    path = folder / "building.toml"
    rj.save_scene(
        rj.parse_scene(scene.model_dump() | {"materials": MATERIALS, "radio": RADIO}), path
    )
    words = [sys.executable, "-c", _COLD_START, str(path), json.dumps(grid)]
    row = {"work": f"Traced map of {name}, from a cold start", "grid": grid}
    return row | json.loads(subprocess.check_output(words, cwd=Path(__file__).parents[1]))


def _seconds() -> str:
    return "cpu_seconds" if clock() is time.process_time else "seconds"


def run() -> list[dict[str, Any]]:
    # Before JAX starts, which would take three quarters of a card from the processes below.
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    scene, path = five_walls(), os.environ.get("RISJAX_BENCH_SCENE")
    rows: list[dict[str, Any]] = [
        {"work": f"Traced map, {n} reflections", _seconds(): our_map(scene, n)[1]} for n in (2, 3)
    ]
    plan = Path(__file__).parents[1] / "examples" / "office.dxf"
    layers: Any = {"layers": ["walls", "columns"], "glass": ["glass"]}
    office = rj.import_plan(plan, base_station=(7500, 7000), **layers).scene
    mall = rj.load_scene(path) if path else made_up_mall()
    half_metres = np.ceil(np.ptp(mall.outline, axis=0) / 0.5).astype(int).tolist()
    with tempfile.TemporaryDirectory() as folder:
        rows[0] |= against_sionna(scene, Path(folder))
        rows.append(drop_over_physical())
        rows.append(cold_start("the office", office, office.grid, Path(folder)))
        name = os.path.basename(path) if path else "a made-up mall"
        rows.append(cold_start(name, mall, half_metres, Path(folder)))
    return rows
