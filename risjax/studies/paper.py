"""The measurements behind the paper's figures (section V)."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np

from risjax.geometry.coverage import coverage
from risjax.geometry.room import Panels, Room
from risjax.geometry.sampling import RoomFamily
from risjax.learning.pretrained import Network
from risjax.learning.training import retrain
from risjax.names import OBSTACLES
from risjax.placement.candidates import tangent_candidates
from risjax.radio.settings import Radio
from risjax.studies.averaging import Estimate, Progress
from risjax.studies.methods import Placer, make_placer
from risjax.studies.sweeps import CoverageStudy, RateStudy, run_study, sweep_room, typical_room

OBSTACLE_COUNTS = (3, 5)
PANEL_COUNTS = (1, 2, 3, 4)
COVERAGE_METHODS = ("optimal", "full-search", "learned", "supervised", "unsupervised", "random")
RATE_METHODS = ("optimal", "unsupervised", "random")
RATE_SCHEMES = ("coherent", "scan", "random-phases", "no-ris")
SNR_DB = (-10, -5, 0, 5, 10, 15, 20, 25, 30)
RATE_OBSTACLES, RATE_PANELS, USERS, DROPS = 5, 2, 2, 4
_EXAMPLE_ROOMS = 64  # among which the maps show a typical one

Networks = Mapping[tuple[str, RoomFamily, int], Network]
"""By method, rooms and number of panels. The shipped ones fill any gap."""


class Example(NamedTuple):
    room: Room
    candidates: Panels
    panels: Panels
    direct: float
    coverage: float


class Measurements(NamedTuple):
    coverage: dict[tuple[str, int], dict[str, Estimate]]
    """By obstacle kind and count, then by method or "no-ris": against `PANEL_COUNTS`."""
    rates: dict[str, dict[tuple[str, str], Estimate]]
    """By obstacle kind, then by method and scheme: against `SNR_DB`."""
    examples: dict[str, Example]


def retrain_networks(seed: int, progress: Progress) -> Networks:
    """Every network that the figures use, from scratch."""
    networks, learned = {}, retrain(seed=seed, progress=progress)
    for kind, count in itertools.product(OBSTACLES, OBSTACLE_COUNTS):
        trained = learned | retrain(kind, count, seed=seed, progress=progress)
        networks |= {(method, RoomFamily(kind, count), j): n for (method, j), n in trained.items()}
    return networks


def measure_paper(rooms: int, seed: int, networks: Networks, progress: Progress) -> Measurements:
    """All curves of one figure share their rooms, users and channels."""

    def placer(method: str, family: RoomFamily, count: int) -> Placer:
        network = networks.get((method, family, count))
        return make_placer(method, typical_room(family), count, network=network)

    def coverage_curves(family: RoomFamily, report: Progress) -> dict[str, Estimate]:
        placers = [placer(m, family, count) for m in COVERAGE_METHODS for count in PANEL_COUNTS]
        study = CoverageStudy(family, (*placers, placer("random", family, 0)))
        result = run_study(study, rooms, seed, progress=report)
        places = dict(
            zip(
                COVERAGE_METHODS,
                np.arange(len(placers)).reshape(-1, len(PANEL_COUNTS)),
                strict=True,
            )
        )
        places["no-ris"] = np.full(len(PANEL_COUNTS), -1)
        return {
            name: Estimate(result.mean[at], result.ci95[at], rooms) for name, at in places.items()
        }

    def rate_curves(family: RoomFamily, report: Progress) -> dict[tuple[str, str], Estimate]:
        placers = tuple(placer(method, family, RATE_PANELS) for method in RATE_METHODS)
        study = RateStudy(family, RATE_SCHEMES, USERS, DROPS, placers, Radio(), np.float32(SNR_DB))
        result = run_study(study, rooms, seed, progress=report)
        return {
            (method, scheme): Estimate(result.mean[m, s], result.ci95[m, s], rooms)
            for m, method in enumerate(RATE_METHODS)
            for s, scheme in enumerate(RATE_SCHEMES)
        }

    families = {(k, n): RoomFamily(k, n) for k in OBSTACLES for n in OBSTACLE_COUNTS}
    shown = {kind: RoomFamily(kind, RATE_OBSTACLES) for kind in OBSTACLES}
    done = np.zeros(len(families) + len(shown), int)

    def reporter(job: int) -> Progress:
        def report(_: str, count: int, total: int) -> None:
            done[job] = count
            progress("Coverage and sum rate", int(done.sum()), total * len(done))

        return report

    progress("Coverage and sum rate", 0, rooms * len(done))
    curves = {k: coverage_curves(f, reporter(i)) for i, (k, f) in enumerate(families.items())}
    rates = {k: rate_curves(f, reporter(-1 - i)) for i, (k, f) in enumerate(shown.items())}
    examples = {
        k: _example(f, placer("unsupervised", f, RATE_PANELS), seed) for k, f in shown.items()
    }
    return Measurements(curves, rates, examples)


def _example(family: RoomFamily, placer: Placer, seed: int) -> Example:
    """Of the first few rooms, the one whose gain from its panels is the median."""

    @jax.jit
    def look(room: Room) -> Example:
        panels = placer(jax.random.key(0), room)
        return Example(
            room, tangent_candidates(room), panels, coverage(room), coverage(room, panels)
        )

    rooms = (sweep_room(family, index, seed=seed) for index in range(_EXAMPLE_ROOMS))
    examples = sorted(jax.device_get(list(map(look, rooms))), key=lambda e: e.coverage - e.direct)
    return examples[len(examples) // 2]
