"""What a sweep's folder says of its settings, and whether a sweep may go on from it."""

import dataclasses
import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import numpy as np

from risjax.beamforming.baselines import OneChainAUser
from risjax.channels.gain_files import GainTable
from risjax.channels.surfaces import General
from risjax.checks.parts import Part
from risjax.checks.user_functions import Own
from risjax.compute.averaging import Estimate, differences, job_of, stored_settings
from risjax.compute.chunks import Job
from risjax.compute.devices import device_mesh
from risjax.compute.fingerprints import fingerprint
from risjax.compute.styles import written_for
from risjax.errors import InputError, quietly, remark
from risjax.geometry.room import USER_HEIGHT
from risjax.geometry.sampling import RoomFamily
from risjax.learning.networks import Network
from risjax.learning.pretrained import superseded
from risjax.solvers.placers import Placer
from risjax.studies.rooms import owner

FIRST_ROOMS = 32
_OWN = "own_functions"
_SAME_DEVICE, _OTHER_DEVICE = 1e-5, 0.02  # the share by which the first rooms' results may differ
_DERIVED = {"snr_db"}  # settings that a device may have worked out, and rounded in its own way


def describe(value: Any, like: Any = None) -> Any:
    """Settings as plain JSON. Weights and coordinates stand as their hash.

    A field that the older record `like` lacks is left out while it has its default. So a new
    setting, whose default is what was done before it, locks nobody out of a folder.
    """
    if isinstance(value, Own):
        return describe(owner(value), like) if isinstance(owner(value), RoomFamily) else "own"
    if isinstance(value, Part) and value._is_own:
        return "own"
    if isinstance(value, General):  # two kinds may have the same fields, or none that is set
        return {"kind": value._name} | {n: describe(x) for n, x in vars(value).items()}
    if isinstance(value, GainTable):
        return f"{value.digest} from {value.first_azimuth_deg:g}"
    if isinstance(value, Network) or getattr(value, "ndim", 0) > 1:
        numbers = b"".join(np.asarray(x, np.float32).tobytes() for x in jax.tree.leaves(value))
        return hashlib.sha256(numbers).hexdigest()
    if dataclasses.is_dataclass(value):
        older, record = like if isinstance(like, dict) else {}, {}
        for field in dataclasses.fields(value):
            record[field.name] = now = describe(getattr(value, field.name), older.get(field.name))
            if older and field.name not in older and now == describe(field.default):
                del record[field.name]
            elif field.name in _DERIVED and _same_but_for_rounding(now, older.get(field.name)):
                record[field.name] = older[field.name]
        return record
    if isinstance(value, tuple | list):
        likes = like if isinstance(like, list) and len(like) == len(value) else [None] * len(value)
        return list(map(describe, value, likes))
    return np.asarray(value).tolist()


def _same_but_for_rounding(ours: Any, theirs: Any) -> bool:
    with suppress(TypeError, ValueError):
        return np.shape(ours) == np.shape(theirs) and np.allclose(ours, theirs, 0, 1e-4)
    return False


def own_kinds(value: Any) -> Iterator[str]:
    """Of the user's functions and parts in a study."""
    if isinstance(value, Own):
        yield value.kind
    elif isinstance(value, Part) and value._is_own:
        yield value._kind.lower()
    elif dataclasses.is_dataclass(value) or isinstance(value, tuple):
        for part in value if isinstance(value, tuple) else vars(value).values():
            yield from own_kinds(part)


def study_job(study: Any, seed: int) -> Job:
    return job_of(study, seed, own=any(own_kinds(study)))


def agreed(
    study: Any, folder: str | Path, first_rooms: Callable[[], Estimate]
) -> tuple[Any, dict[str, Any]]:
    """The study as its folder began it, and the settings to hold the folder to."""
    theirs = stored_settings(folder)
    fits = theirs is not None and _fits(study, theirs)
    if theirs is not None and getattr(study, "every_chain", False) and "every_chain" not in theirs:
        study = study.replace(radio=OneChainAUser(**vars(study.radio)), every_chain=False)
        if fits := _fits(study, theirs):
            remark(
                f"{folder} was begun with one RF chain for each user, and goes on so; use a new "
                "folder for a base station that uses all its chains"
            )
    if theirs is not None and not fits and _fits(earlier := _as_released(study), theirs):
        study, is_network = earlier, any(p.network is not None for p in earlier.placers)
        what = (
            "the weights that shipped before these"
            if is_network
            else "panels placed for users at 1 m"
        )
        remark(
            f"{folder} was begun with {what}, and goes on with them; use a new folder to start anew"
        )
    settings = describe(study, theirs)
    if any(own_kinds(study)) and (theirs is None or fits):
        settings[_OWN] = _same_functions(folder, study, first_rooms(), theirs)
    return study, settings


def _fits(study: Any, theirs: dict[str, Any]) -> bool:
    ours = describe(study, theirs)
    return not differences({name: theirs.get(name) for name in ours}, ours)


def _as_released(study: Any) -> Any:
    """What version 0.1.0 made of the same request."""

    def earlier(placer: Placer) -> Placer:
        if placer.network is not None:
            return placer.replace(network=superseded(placer.network))
        ignored_height = placer.user_height is not None and not hasattr(study, "schemes")
        return placer.replace(user_height=np.float32(USER_HEIGHT)) if ignored_height else placer

    return study.replace(placers=tuple(map(earlier, study.placers)))


def _same_functions(
    folder: str | Path, study: Any, first: Estimate, theirs: dict[str, Any] | None
) -> Any:
    """Their results decide, since a fingerprint also changes with the version of JAX or risjax.

    Another device rounds otherwise, and may so pick another beam in a room or two.
    """
    with written_for("accelerator"), quietly():  # the same on any device
        program = fingerprint(study, jax.random.key(0))
    results, device = np.ravel(first[:2]), device_mesh().devices.flat[0].device_kind
    ours = {"fingerprints": [program.digest], "first_rooms": results.tolist(), "device": device}
    begun = ours if theirs is None else theirs.get(_OWN)
    try:
        unchanged = begun is not None and begun["fingerprints"] == ours["fingerprints"]
        unchanged &= begun is ours or program.is_complete
        if unchanged or begun is None or begun.get("device", "cpu") != device:
            tolerances = 0.0, _OTHER_DEVICE * np.abs(results).max()
        else:
            tolerances = _SAME_DEVICE, 0.0
        same = begun is None or np.allclose(begun["first_rooms"], results, *tolerances)
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{folder}: its record of your functions is damaged; use another"
        ) from None
    if not same:
        raise InputError(
            f"{folder}: was begun with other functions of your own, which gave other results in "
            f"the first {FIRST_ROOMS} rooms; go back to those, or use another folder"
        )
    if not unchanged:
        remark(
            f"{folder} goes on, though the code or data of your own functions may have changed "
            "since it was begun; use a new folder if their results have"
        )
    return begun
