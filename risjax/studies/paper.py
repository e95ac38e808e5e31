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
from risjax.compute.stages import Stage
from risjax.geometry.room import Panels, Room
from risjax.geometry.sampling import RoomFamily
from risjax.learning.networks import Network
from risjax.learning.training import retrain
from risjax.names import OBSTACLES, Progress
from risjax.radio.radio import Radio
from risjax.solvers.placers import Placer, make_placer
from risjax.studies.per_room import CoverageStudy, RateStudy, StagedStudy
from risjax.studies.placing import place_all
from risjax.studies.rate_stages import Furnishing, Setting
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


class _Placing(struct.PyTreeNode):
    """A room's coverages, and for a rate study its `Setting`, which reuses the same panels."""

    coverage: CoverageStudy
    furnishing: Furnishing | None

    @on_any_mesh
    def __call__(self, key: PRNGKeyArray) -> tuple[Array, Setting | None]:
        room, placers = draw_room(self.coverage.family, key), self.coverage.placers
        survey, placed = place_all(key, room, placers)
        if self.furnishing is None:
            return survey.coverages(placed), None
        by_case = {
            (p.method, p.count): found.panels for p, found in zip(placers, placed, strict=True)
        }
        reused = [by_case[p.method, p.count] for p in self.furnishing.placers]
        return survey.coverages(placed), self.furnishing.with_users(key, room, reused)


class _Part(struct.PyTreeNode):
    index: int = struct.field(pytree_node=False)

    def __call__(self, pair: tuple[Any, Any]) -> Any:
        return pair[self.index]


class _Figures(StagedStudy):
    """For each family, its coverages and then any rates [placers, schemes, SNRs]."""

    studies: tuple[tuple[CoverageStudy, RateStudy | None], ...]

    def stages(self) -> list[Stage]:
        stages = []
        for coverage, rate in self.studies:
            placing = Stage(_Placing(coverage, rate.furnishing() if rate else None))
            stages.append(Stage(_Part(0), (placing,)))
            if rate:
                stages += rate.stages(Stage(_Part(1), (placing,)))
        return stages

    def joined(self, results: list[Any], xp: Any = np) -> list[tuple[Any, Any]]:
        found = iter(results)
        return [
            (next(found), rate and rate.joined([next(found) for _ in rate.schemes], xp))
            for _, rate in self.studies
        ]

    def room_bytes(self) -> int:
        return max(coverage.room_bytes() for coverage, _ in self.studies)


def measure_paper(rooms: int, seed: int, networks: Networks, progress: Progress) -> Measurements:
    """All curves of one figure share their rooms, users and channels."""
    families = [RoomFamily(kind, count) for kind in OBSTACLES for count in OBSTACLE_COUNTS]
    studies = tuple(_studies(family, networks) for family in families)
    found = run_study(_Figures(studies), rooms, seed, progress=progress)
    results = Measurements({}, {}, {})
    for index, (family, (_, rate)) in enumerate(zip(families, studies, strict=True)):
        kind, (shares, rates) = family.obstacles, (_part(_part(found, index), i) for i in (0, 1))
        places = np.arange(len(COVERAGE_METHODS) * len(PANEL_COUNTS)).reshape(-1, len(PANEL_COUNTS))
        curves = {m: _part(shares, at) for m, at in zip(COVERAGE_METHODS, places, strict=True)}
        results.coverage[kind, family.count] = curves | {"no-ris": _part(shares, 0 * places[0] - 1)}
        if rate is not None:
            placer = rate.placers[RATE_METHODS.index("unsupervised")]
            results.examples[kind] = _example(family, placer, seed)
            results.rates[kind] = {
                (method, scheme): _part(rates, (m, s))
                for m, method in enumerate(RATE_METHODS)
                for s, scheme in enumerate(RATE_SCHEMES)
            }
    return results


def _studies(family: RoomFamily, networks: Networks) -> tuple[CoverageStudy, RateStudy | None]:
    """Coverage for each method and number of panels, and last for no panel."""

    def placer(method: str, count: int) -> Placer:
        network = networks.get((method, family, count))
        return make_placer(method, sweep_room(family, 0), count, network=network)

    cases = [*itertools.product(COVERAGE_METHODS, PANEL_COUNTS), ("random", 0)]
    shares = CoverageStudy(family, tuple(placer(*case) for case in cases))
    if family.count != RATE_OBSTACLES:
        return shares, None
    placers = tuple(placer(method, RATE_PANELS) for method in RATE_METHODS)
    radio, snr_db = Radio(channel="paper"), np.array(SNR_DB, np.float32)
    return shares, RateStudy(family, RATE_SCHEMES, USERS, DROPS, placers, radio, snr_db)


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
