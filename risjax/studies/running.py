"""The one way to run a study: in chunks of rooms, which are then averaged, kept or written."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from risjax.beamforming.precoding import require_reached
from risjax.checks.user_functions import own_kinds
from risjax.compute.averaging import Estimate, job_of, mean_of, room_numbers
from risjax.compute.chunks import Job
from risjax.compute.mapping import run_chunks
from risjax.compute.stages import run_stages
from risjax.errors import InputError, remark
from risjax.names import Progress
from risjax.studies.folders import agreed
from risjax.studies.per_room import RateStudy, StagedStudy, Study
from risjax.studies.records import FIRST_ROOMS


def study_chunks(
    study: Any, seed: int, batch: int | None, rooms: range, progress: Progress | None = None
) -> Iterator[tuple[int, Any]]:
    """Each chunk's number of rooms, and their results with a leading axis."""
    kinds, is_power = own_kinds(study), getattr(study, "metric", None) == "power"
    for count, results in _chunks(study, seed, batch, rooms, progress):
        if is_power and any(np.isinf(x).any() for x in jax.tree.leaves(results)):
            require_reached(False, "in some drop nothing is sent, or no power reaches sinr_db")
        if kinds and not all(np.isfinite(x).all() for x in jax.tree.leaves(results)):
            panel = ", or a RIS panel at an impossible height or whose facing is no unit vector"
            raise InputError(
                f"your {' or '.join(sorted(kinds))} gave NaN or infinity in some room"
                f"{panel if 'method' in kinds else ''}; look for it among those of sweep_room"
            )
        yield count, results


def _chunks(
    study: Any, seed: int, batch: int | None, rooms: range, progress: Progress | None
) -> Iterator[tuple[int, Any]]:
    if not isinstance(study, StagedStudy):
        yield from run_chunks(_job(study, seed), room_numbers, rooms, batch, study.room_bytes())
        return
    stages, unmet = study.stages(), 0.0
    shown = progress if len(stages) > 1 else None
    for count, results in run_stages(stages, seed, rooms, batch, study.room_bytes(), shown):
        if isinstance(study, RateStudy) and results[0].unmet is not None:
            unmet += results[0].unmet.sum(axis=0) / len(rooms)
        yield count, study.joined(results)
    if np.any(unmet):
        remark(
            f"up to {np.max(unmet):.1%} of the drops could not meet the bounds, and sent nothing"
        )


def run_study(
    study: Study,
    rooms: int,
    seed: int,
    batch: int | None = None,
    folder: str | Path | None = None,
    progress: Progress | None = None,
) -> Estimate:
    """The mean over the rooms, which resumes from a folder."""
    scale, settings = getattr(study, "histogram_scale", None), None
    chunks = partial(study_chunks, study, seed, batch, progress=progress)
    mean = partial(mean_of, _job(study, seed), chunks, seed=seed, scale=scale)
    if folder is not None:
        settings = agreed(study, folder, {"rooms": rooms, "seed": seed}, partial(mean, FIRST_ROOMS))
    return mean(rooms, folder=folder, settings=settings, progress=progress)


def _job(study: Any, seed: int) -> Job:
    return job_of(study, seed, own=bool(own_kinds(study)))
