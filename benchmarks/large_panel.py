"""Two panels of 256 x 256 elements: the budget, the sum rate with `coherent`, and its gradient."""

from pathlib import Path
from typing import Any

import jax
import numpy as np

import risjax as rj
from benchmarks.harness import measure, peak_megabytes, require_agreement

SCENE = Path(__file__).parents[1] / "examples" / "link-budget.toml"
TARGET_MEGABYTES = 2000
TARGET_MAP_SECONDS = 60


def run() -> list[dict[str, Any]]:
    # At 28 GHz such a panel is 1.4 m wide, and most of the floor needs the near-field sum.
    scene = rj.load_scene(SCENE).with_radio(panel_elements=(256, 256), carrier_ghz=28)
    room, panels, users = scene.make_room(), scene.make_panels(), scene.make_users()
    radio = scene.make_radio().replace(phase_bits=None)  # rounding has no gradient

    def rate(position: jax.Array, users: jax.Array) -> jax.Array:
        moved = panels._replace(position=position)
        link = rj.draw_link(jax.random.key(0), room, moved, users, radio)
        return rj.sum_rate(link.channels, rj.coherent_beams(link, radio), radio.snr_db)

    forward, gradient = jax.jit(rate), jax.jit(jax.grad(rate, (0, 1)))
    jobs = {
        "SNR map": lambda: rj.snr_map(room, panels, radio),
        "sum rate with coherent": lambda: forward(panels.position, users),
        "gradient of the sum rate": lambda: gradient(panels.position, users),
    }
    rows = []
    for name, job in jobs.items():
        timing = measure(job)
        if name == "SNR map":
            _check_map(timing.result, room, panels, radio)
        elif not all(np.isfinite(x).all() for x in jax.tree.leaves(timing.result)):
            raise SystemExit(f"the {name} is not finite")
        rows.append(
            {
                "work": f"256 x 256 panels: {name}",
                "seconds": timing.seconds,
                "compile_seconds": timing.compile_seconds,
                "target_seconds": TARGET_MAP_SECONDS if name == "SNR map" else None,
                "peak_megabytes": peak_megabytes(),  # of this and all that came before
                "target_megabytes": TARGET_MEGABYTES,
            }
        )
    return rows


def _check_map(floor: rj.SnrMap, room: rj.Room, panels: rj.Panels, radio: rj.Radio) -> None:
    """Against the sum over all elements, in every 97th cell that has a route."""
    floor = jax.device_get(floor)
    reached = np.isfinite(floor.snr_db)
    users = np.pad(floor.centres[reached][::97], ((0, 0), (0, 1)), constant_values=1)
    exact = rj.link_budget(room, panels, users, radio).snr_db
    require_agreement(floor.snr_db[reached][::97], exact, tolerance=0.02)
