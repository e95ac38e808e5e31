"""What a sweep's folder says of its settings, and of the user's own functions."""

import dataclasses
import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from risjax.beamforming.schemes import scheme_of
from risjax.channels.antenna_files.table import GainTable
from risjax.channels.defaults import needs_snr
from risjax.channels.each import panel_radios
from risjax.channels.polarizations import is_polarised
from risjax.channels.radio import Radio
from risjax.channels.statistical import StatisticalScenario
from risjax.channels.surfaces import General
from risjax.channels.synthesis import scatters
from risjax.checks.parts import Part
from risjax.checks.user_functions import Own
from risjax.compute.averaging import Estimate, job_of
from risjax.compute.chunks import Job
from risjax.compute.devices import device_mesh
from risjax.compute.fingerprints import fingerprint
from risjax.compute.styles import written_for
from risjax.errors import InputError, quietly, remark
from risjax.geometry.room import ROOM_HEIGHT, Room
from risjax.geometry.sampling import RoomFamily
from risjax.learning.networks import Network
from risjax.studies.per_room import RateStudy
from risjax.studies.rooms import owner

FIRST_ROOMS = 32
OWN = "own_functions"
_NOT_SETTINGS = "_assumed_channel", "lacks_station_height"
_SAME_DEVICE, _OTHER_DEVICE = 1e-5, 0.02  # the share by which the first rooms' results may differ


def describe(value: Any) -> Any:
    """Settings as plain JSON. Weights and coordinates stand as their hash."""
    if isinstance(value, Own):
        return describe(owner(value)) if isinstance(owner(value), RoomFamily) else "own"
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
        record = {x.name: describe(getattr(value, x.name)) for x in dataclasses.fields(value)}
        if isinstance(value, Radio) and _has_turned_port(value):
            record["user_polarization"] = "both"
        record = {name: x for name, x in record.items() if name not in _NOT_SETTINGS}
        return record | {"height": 0.0} if record.pop("height_is_assumed", False) else record
    if isinstance(value, tuple | list):
        return list(map(describe, value))
    return np.asarray(value).tolist()


def _senders(radio: Radio) -> list[Radio]:
    return [radio.replace(**row.settings) for row in radio.each_station] or [radio]


def _has_turned_port(radio: Radio) -> bool:
    """Whether a user who receives both polarisations has other channels than one with V."""
    is_tilted = radio.user_downtilt_deg is not None or any(
        "user_downtilt_deg" in row.names for row in radio.each_user
    )
    is_turned = is_tilted or any(map(is_polarised, _senders(radio)))
    return radio.user_polarization is None and is_turned and not needs_snr(radio)


def revisions(study: Any) -> list[str]:
    """Those of its methods whose results have changed since some release.

    A folder that lacks one of them is not continued, or it would average the old with the new.
    """
    if not isinstance(study, RateStudy):
        return []
    radio, defaults = study.radio, [scheme_of(one)._precoder for one in study.schemes]
    precoders = {radio.precoder or name for name in defaults}
    tilts = [own.panel_downtilt_deg for own in panel_radios(radio, study._panel_count())]
    family = study.family
    is_turned = any(map(is_polarised, _senders(radio))) or any(x is not None for x in tilts)
    had_other_fading = study.station or (radio.interference and is_turned)
    uses = {
        "wmmse-2": "wmmse" in defaults or precoders & {"wmmse", "joint"},
        "mmse-2": "mmse" in precoders and study.users > radio.chains and not radio.scheduler,
        "lmmse-2": radio.estimator == "lmmse",
        "fading-2": had_other_fading and scatters(radio) and radio.nlos_paths,
        "ceiling-2": radio.channel == "traced" and _has_raised_ceiling(family),
        "antenna-2": any(map(_reads_more_of_a_file, _senders(radio))),
        "facing-2": isinstance(family, StatisticalScenario) and family.facing is None,
    }
    return [name for name, is_used in uses.items() if is_used]


def _reads_more_of_a_file(radio: Radio) -> bool:
    """Than its gains: how its antenna stands, or its polarisation."""
    tables = [x for x in (radio.pattern, radio.user_pattern) if isinstance(x, GainTable)]
    is_upright = getattr(radio.pattern, "stands_upright", False) and radio.plane == "xy"
    return is_upright or any(x.boresight != "x" or x.slant_deg is not None for x in tables)


def _has_raised_ceiling(family: Any) -> bool:
    return isinstance(family, Room) and bool(
        family.height_is_assumed & (family.height > ROOM_HEIGHT)
    )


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


def same_functions(
    folder: str | Path, study: Any, first: Estimate, theirs: dict[str, Any] | None
) -> Any:
    """Their results decide, since a fingerprint also changes with the version of JAX or risjax.

    Another device rounds otherwise, and may so pick another beam in a room or two.
    """
    with written_for("accelerator"), quietly():  # the same on any device
        program = fingerprint(study, jax.random.key(0))
    results, device = np.ravel(first[:2]), device_mesh().devices.flat[0].device_kind
    ours = {"fingerprints": [program.digest], "first_rooms": results.tolist(), "device": device}
    begun = ours if theirs is None else theirs.get(OWN)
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
