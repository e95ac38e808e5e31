"""Sionna RT's map of an exported scene: `python sionna_map.py FOLDER CELLS SIDE SAMPLES DEPTH`.

It needs only Sionna, so that it can run in an environment of its own. It prints CPU seconds, and
writes the path gains to FOLDER/gains.npy.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from sionna import rt


def main(
    folder: Path, cells: int, side: float, samples: int, depth: int, now: Callable[[], float]
) -> None:
    setup, scene = (
        json.loads((folder / "setup.json").read_text()),
        rt.load_scene(str(folder / "scene.xml")),
    )
    scene.frequency = 1e9 * setup["carrier_ghz"]
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("station", position=setup["base_stations"][0]))
    plane = {"center": [side / 2, side / 2, 1], "orientation": [0, 0, 0], "size": [side, side]}
    solver, seconds = rt.RadioMapSolver(), []
    for _ in range(3):  # the first compiles
        start = now()
        result = solver(
            scene, **plane, cell_size=[side / cells] * 2, samples_per_tx=samples, max_depth=depth
        )
        gains = result.path_gain.numpy()[0]
        seconds.append(now() - start)
    np.save(folder / "gains.npy", gains)
    print(min(seconds[1:]))


if __name__ == "__main__":
    folder, cells, side, samples, depth, clock = sys.argv[1:]
    main(Path(folder), int(cells), float(side), int(samples), int(depth), getattr(time, clock))
