"""What the gradient of the sum rate costs beside its value, at the paper's sizes."""

from typing import Any

import jax
import numpy as np

import risjax as rj
from benchmarks.harness import compare, measure, require_agreement
from risjax.compute.batching import map_batches

DROPS, BATCH, SNR_DB = 1024, 32, 10.0
MOST_TIMES_THE_VALUE = 4


def run() -> list[dict[str, Any]]:
    radio, room = rj.Radio(), rj.random_room(jax.random.key(0), walls=5)
    panels = rj.make_placer("full-search", room, 2)(jax.random.key(0), room)

    def draw(key: jax.Array) -> tuple[rj.Channels, rj.Beams]:
        user_key, link_key = jax.random.split(key)
        link = rj.draw_link(link_key, room, panels, rj.random_users(user_key, room, 2), radio)
        return link.channels, rj.scan_beams(link, radio)

    def rate(phases: tuple[jax.Array, jax.Array], channels: rj.Channels, beams: rj.Beams) -> Any:
        moved = beams._replace(panel_phases=phases[0], analog_phases=phases[1])
        return rj.sum_rate(channels, moved, SNR_DB)

    channels, beams = jax.device_put(rj.map_rooms(draw, jax.random.split(jax.random.key(1), DROPS)))
    drops = (beams.panel_phases, beams.analog_phases), channels, beams

    def timed(function: Any) -> Any:
        program = jax.jit(lambda drops: map_batches(lambda drop: function(*drop), drops, BATCH))
        return measure(lambda: program(drops), items=DROPS, repeats=10)

    value, both = timed(rate), timed(jax.value_and_grad(rate))
    require_agreement(both.result[0], value.result, tolerance=1e-3)
    if not all(np.isfinite(slope).all() and slope.any() for slope in both.result[1]):
        raise SystemExit("the gradient is zero or not finite")
    work = "sum rate with its gradient to all phases"
    return [compare(work, "the sum rate alone", both, value, target=1 / MOST_TIMES_THE_VALUE)]
