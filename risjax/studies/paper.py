"""The measurements behind the paper's figures (section V)."""

import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from flax import struct
from jaxtyping import Array, Float, PRNGKeyArray

from risjax.compute.averaging import Estimate
from risjax.compute.meshes import on_any_mesh
from risjax.compute.programs import kernel
from risjax.geometry.room import Panels, Room
from risjax.geometry.sampling import RoomFamily
from risjax.learning.networks import Network
from risjax.learning.training import retrain
from risjax.names import OBSTACLES, Progress
from risjax.radio.radio import Radio
from risjax.solvers.placers import Placer, make_placer
from risjax.studies.per_room import CoverageStudy, RateStudy, place_all
from risjax.studies.rooms import draw_room, sweep_room
from risjax.studies.running import run_study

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
    direct: Float[Array, ""]
    coverage: Float[Array, ""]


class Measurements(NamedTuple):
    coverage: dict[tuple[str, int], dict[str, Estimate]]
    """By obstacle kind and count, then by method or "no-ris": against `PANEL_COUNTS`."""
    rates: dict[str, dict[tuple[str, str], Estimate]]
    """By obstacle kind, then by method and scheme: against `SNR_DB`."""
    examples: dict[str, Example]


def retrain_networks(seed: int, progress: Progress) -> Networks:
    """Every network that the figures use, from scratch."""
    networks: dict[tuple[str, RoomFamily, int], Network] = {}
    learned = retrain(seed=seed, progress=progress)
    for kind, count in itertools.product(OBSTACLES, OBSTACLE_COUNTS):
        trained = learned | retrain(kind, count, seed=seed, progress=progress)
        networks |= {(method, RoomFamily(kind, count), j): n for (method, j), n in trained.items()}
    return networks


class _Figures(struct.PyTreeNode):
    """Coverage and, for some rooms, sum rates. The rates reuse the panels placed for coverage."""

    coverage: CoverageStudy
    rate: RateStudy | None

    @on_any_mesh
    def __call__(self, key: PRNGKeyArray) -> tuple[Array, Array | None]:
        room, placers = draw_room(self.coverage.family, key), self.coverage.placers
        survey, placed = place_all(key, room, placers)
        if self.rate is None:
            return survey.coverages(placed), None
        by_case = {
            (p.method, p.count): found.panels for p, found in zip(placers, placed, strict=True)
        }
        reused = [by_case[p.method, p.count] for p in self.rate.placers]
        return survey.coverages(placed), self.rate.rates(key, room, reused)

    def room_bytes(self) -> int:
        return self.coverage.room_bytes()


def measure_paper(rooms: int, seed: int, networks: Networks, progress: Progress) -> Measurements:
    """All curves of one figure share their rooms, users and channels."""
    families = [RoomFamily(kind, count) for kind in OBSTACLES for count in OBSTACLE_COUNTS]
    results, label = Measurements({}, {}, {}), "Coverage and sum rate"
    progress(label, 0, rooms * len(families))
    studies = [_figures(family, networks) for family in families]
    for index, (family, study) in enumerate(zip(families, studies, strict=True)):
        kind = family.obstacles
        if study.rate is not None:
            placer = study.rate.placers[RATE_METHODS.index("unsupervised")]
            results.examples[kind] = _example(family, placer, seed)

        def report(_: str, done: int, __: int, before: int = index * rooms) -> None:
            progress(label, before + done, rooms * len(families))

        shares, rates = (
            Estimate(mean, ci95, rooms)
            for mean, ci95 in zip(*run_study(study, rooms, seed, progress=report)[:2], strict=True)
        )
        places = np.arange(len(COVERAGE_METHODS) * len(PANEL_COUNTS)).reshape(-1, len(PANEL_COUNTS))
        curves = {m: _part(shares, at) for m, at in zip(COVERAGE_METHODS, places, strict=True)}
        results.coverage[kind, family.count] = curves | {"no-ris": _part(shares, 0 * places[0] - 1)}
        if study.rate is not None:
            results.rates[kind] = {
                (method, scheme): _part(rates, (m, s))
                for m, method in enumerate(RATE_METHODS)
                for s, scheme in enumerate(RATE_SCHEMES)
            }
    return results


def _figures(family: RoomFamily, networks: Networks) -> _Figures:
    """Coverage for each method and number of panels, and last for no panel."""

    def placer(method: str, count: int) -> Placer:
        network = networks.get((method, family, count))
        return make_placer(method, sweep_room(family, 0), count, network=network)

    cases = [*itertools.product(COVERAGE_METHODS, PANEL_COUNTS), ("random", 0)]
    shares = CoverageStudy(family, tuple(placer(*case) for case in cases))
    if family.count != RATE_OBSTACLES:
        return _Figures(shares, None)
    placers = tuple(placer(method, RATE_PANELS) for method in RATE_METHODS)
    snr_db = np.array(SNR_DB, np.float32)
    return _Figures(
        shares,
        RateStudy(family, RATE_SCHEMES, USERS, DROPS, placers, Radio(channel="paper"), snr_db),
    )


def _part(estimate: Estimate, at: Any) -> Estimate:
    return Estimate(estimate.mean[at], estimate.ci95[at], estimate.rooms)


def _example(family: RoomFamily, placer: Placer, seed: int) -> Example:
    """Of the first few rooms, the one whose gain from its panels is the median."""
    rooms = (sweep_room(family, index, seed=seed) for index in range(_EXAMPLE_ROOMS))
    examples = jax.device_get([_look(placer, room) for room in rooms])
    return sorted(examples, key=lambda e: e.coverage - e.direct)[len(examples) // 2]


@kernel()
def _look(placer: Placer, room: Room) -> Example:
    survey, placed = place_all(jax.random.key(0), room, [placer])
    shares = survey.lighting.share(), survey.coverages(placed)[0]
    return Example(room, survey.tangents.candidates, placed[0].panels, *shares)
