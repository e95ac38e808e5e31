"""Alternating optimisation on 2,048 drops of Jiang, Cheng and Yu, against NumPy and ascent."""

from functools import partial
from typing import Any

import jax
import numpy as np
from jax.tree_util import Partial

import risjax as rj
from benchmarks.baselines import numpy_wmmse
from benchmarks.harness import compare, measure, on_all_cores, race, require_agreement, warm_up
from experiments.published_baseline import RADIO, SCENARIO
from risjax.beamforming.wmmse import ITERATIONS

DROPS, USERS, STEPS, SNR_DB = 2048, 3, 100, 105.0
WORK = f"{STEPS} rounds of alternating optimisation on {DROPS:,} drops"


def draw(key: jax.Array) -> rj.Link:
    user_key, link_key = jax.random.split(key)
    return SCENARIO.draw_link(link_key, SCENARIO.draw_users(user_key, USERS), RADIO)


def optimised(scheme: Any, steps: int, snr_db: Any, link: rj.Link) -> jax.Array:
    beams = scheme(link, RADIO.replace(precoder="wmmse"), snr_db, steps=steps)
    return rj.sum_rate(link.channels, beams, snr_db, precoder="wmmse")


def job_of(links: rj.Link, scheme: Any, steps: int, snr_db: float) -> Any:
    return partial(rj.map_rooms, Partial(partial(optimised, scheme, steps), snr_db), links)


def run() -> list[dict[str, Any]]:
    links = rj.map_rooms(draw, jax.random.split(jax.random.key(0), DROPS))
    rows = [warm_up(WORK, job := job_of(links, rj.wmmse_beams, STEPS, SNR_DB))]
    start = rj.map_rooms(lambda link: rj.wmmse_beams(link, RADIO, SNR_DB, steps=0), links)
    (direct, to_panel, from_panel), scale = links.channels, (10 ** (SNR_DB / 10) / USERS) ** 0.5
    hops = scale * direct, scale * to_panel[:, 0], from_panel[:, 0]
    drops = numpy_wmmse.Drops(*hops, start.panel_phases[:, 0])

    def by_numpy(size: int) -> Any:
        work = partial(numpy_wmmse.in_batches, size=size, rounds=STEPS, iterations=ITERATIONS)
        return partial(on_all_cores, work, drops), DROPS

    ours, *others = race([(job, DROPS), *map(by_numpy, (128, 256, 1024))], repeats=3)
    theirs = min(others, key=lambda timing: timing.seconds)
    require_agreement(ours.result, theirs.result, tolerance=0.02, share=0.97)
    rows.append(compare(WORK, "Batched NumPy", ours, theirs, target=3))
    for snr_db in (SNR_DB - 15, SNR_DB, SNR_DB + 30):
        for scheme in (rj.wmmse_beams, rj.gradient_beams):
            for steps in (20, STEPS):
                timing = measure(job_of(links, scheme, steps, snr_db), items=DROPS, repeats=1)
                work = f"{scheme.__name__}, {steps} steps, {snr_db:g} dB"
                rate = float(np.mean(timing.result))
                rows.append({"work": work, "sum_rate": rate, "microseconds": 1e6 * timing.seconds})
    return rows
