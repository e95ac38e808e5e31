"""Least power and cooperative WMMSE on 2,048 drops, against NumPy and at ten times the size."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

import risjax as rj
from benchmarks.baselines import numpy_duality, numpy_wmmse
from benchmarks.harness import clock, compare, measure, race, require_agreement
from risjax.beamforming.wmmse import ITERATIONS
from risjax.compute.batching import map_batches
from risjax.compute.cpu import at_once

DROPS, USERS, ANTENNAS, STATIONS, SINR_DB, SNR_DB = 2048, 4, 8, 2, 10.0, 10.0


def channels(drops: int = DROPS, users: int = USERS, antennas: int = ANTENNAS) -> np.ndarray:
    """Rayleigh fading, with each user up to 20 dB weaker from each base station."""
    rng = np.random.default_rng(0)
    fading = rng.normal(size=(drops, users, antennas, 2)).view(complex)[..., 0] / 2**0.5
    gains = 10 ** rng.uniform(-1, 0, (drops, users, STATIONS))
    return (fading * np.repeat(gains, antennas // STATIONS, axis=2)).astype(np.complex64)


def least_power(h: Any) -> Any:
    precoder = rj.digital_precoder(h, 0.0, precoder="least-power", sinr_db=SINR_DB)
    return (precoder.real**2 + precoder.imag**2).sum() / len(h)


def cooperative_rate(h: Any) -> Any:
    channels = rj.Channels(h, np.zeros((0, 1, h.shape[1])), np.zeros((0, len(h), 1)))
    beams = rj.no_ris_beams(channels)
    return rj.sum_rate(channels, beams, SNR_DB, precoder="wmmse", stations=STATIONS)


def least_power_in_numpy(h: np.ndarray) -> np.ndarray:
    return numpy_wmmse.power(numpy_duality.least_power(h, 10 ** (SINR_DB / 10))).sum(axis=(0, 1))


def cooperative_rate_in_numpy(h: np.ndarray) -> np.ndarray:
    amplitude = np.float32(10 ** (SNR_DB / 10) / len(h)) ** 0.5
    return numpy_wmmse.cooperative_rates(amplitude * h, STATIONS, ITERATIONS)


def ours(function: Callable[[Any], Any], h: np.ndarray) -> tuple[Callable[[], Any], int]:
    batched = jax.jit(partial(map_batches, function, size=at_once(32, DROPS)))
    return partial(batched, jax.device_put(h)), len(h)


def theirs(function: Callable[[Any], Any], h: np.ndarray, size: int) -> tuple[Any, int]:
    """It is handed its batches in the layout that suits it."""
    parts = [np.moveaxis(h[i : i + size], 0, -1).copy() for i in range(0, len(h), size)]
    return lambda: np.concatenate([*map(function, parts)]), len(h)


def repeated(work: Callable[[], Any], items: int, times: int) -> tuple[Any, int]:
    """A clock of CPU time may tick only every 10 ms."""
    return lambda: [jax.block_until_ready(work()) for _ in range(times)][-1], items * times


def run() -> list[dict[str, Any]]:
    rows, h = [], channels()
    for name, function, baseline, times in (
        ("Least power", least_power, least_power_in_numpy, 50),
        ("Cooperative WMMSE", cooperative_rate, cooperative_rate_in_numpy, 2),
    ):
        jobs = ours(function, h), *(theirs(baseline, h, size) for size in (256, 1024, 2048))
        for kind, read in (("", time.perf_counter), (", CPU time", clock())):
            usual, *others = race([repeated(*job, times) for job in jobs], clock=read)
            best = min(others, key=lambda timing: timing.seconds)
            rows.append(compare(name + kind, "Batched NumPy", usual, best, target=2))
        require_agreement(usual.result / best.result, np.ones(DROPS), tolerance=0.01, share=0.95)
        usual = measure(jobs[0][0], items=DROPS)
        for what, larger, work in (
            ("drops", channels(10 * DROPS), 10),
            ("antennas", channels(256, antennas=10 * ANTENNAS), 10),
            ("users and antennas", channels(16, 10 * USERS, 10 * ANTENNAS), 1000),
        ):
            seconds = measure(ours(function, larger)[0], items=len(larger), repeats=2).seconds
            grows = seconds / usual.seconds * (10 if what == "drops" else 1)
            rows.append(
                {"work": f"{name}, ten times the {what}", "time_grows": grows, "work_grows": work}
            )
    return rows
