"""What a sweep's folder says of its settings, and of the user's own functions."""

import dataclasses
import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from risjax.beamforming.schemes import scheme_of
from risjax.channels.defaults import needs_snr
from risjax.channels.polarizations import is_polarised
from risjax.channels.statistical import StatisticalScenario
from risjax.channels.system import resolve
from risjax.checks.user_functions import Own
from risjax.compute.averaging import Estimate
from risjax.compute.programs import portable_fingerprint
from risjax.errors import InputError, remark
from risjax.geometry.room import ROOM_HEIGHT, Room
from risjax.geometry.sampling import RoomFamily
from risjax.learning.networks import Network
from risjax.radio.active import ActiveSurface
from risjax.radio.antenna_files.table import GainTable
from risjax.radio.beyond_diagonal import BeyondDiagonalSurface
from risjax.radio.builds import StationBuild
from risjax.radio.radio import Radio
from risjax.radio.star import StarSurface
from risjax.studies.compared import ComparedStudy
from risjax.studies.per_room import RateStudy
from risjax.studies.rooms import owner

FIRST_ROOMS = 32
OWN = "own_functions"
_NOT_SETTINGS = "_assumed_channel", "_csi_ages", "lacks_station_height"
_SAME = 1e-4  # the share by which the first rooms' results may differ
_SURFACES = ActiveSurface, StarSurface, BeyondDiagonalSurface
SURFACE_NAMES = dict(
    zip(_SURFACES, ("active surface", "STAR surface", "beyond-diagonal surface"), strict=True)
)
"""As records name them."""


def describe(value: Any) -> Any:
    """Settings as plain JSON. Weights and coordinates stand as their hash."""
    if isinstance(value, Own):
        return describe(owner(value)) if isinstance(owner(value), RoomFamily) else "own"
    if getattr(value, "_own_kind", None):
        return "own"
    if type(value) in SURFACE_NAMES:  # two kinds may have the same fields, or none that is set
        return {"kind": SURFACE_NAMES[type(value)]} | {
            n: describe(x) for n, x in vars(value).items()
        }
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


def _senders(radio: Radio) -> Sequence[StationBuild]:
    stations = resolve(radio).stations
    return stations.own or [stations.usual]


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
    if isinstance(study, ComparedStudy):
        return sorted({name for curve in study.curves for one in curve for name in revisions(one)})
    if not isinstance(study, RateStudy):
        return []
    radio, defaults = study.radio, [scheme_of(one).precoder_name(None) for one in study.schemes]
    precoders = {radio.precoder or name for name in defaults}
    tilts = [own.downtilt_deg for own in resolve(radio).panels.first(study._panel_count())]
    family = study.family
    is_turned = any(map(is_polarised, _senders(radio))) or any(x is not None for x in tilts)
    scatters = radio.nlos_paths and (radio.channel != "traced" or radio.propagation)
    had_other_fading = study.station or (radio.interference and is_turned)
    uses = {
        "wmmse-2": "wmmse" in defaults or precoders & {"wmmse", "joint"},
        "mmse-2": "mmse" in precoders and study.users > radio.chains and not radio.scheduler,
        "lmmse-2": radio.estimator == "lmmse",
        "fading-2": had_other_fading and scatters,
        "ceiling-2": radio.channel == "traced" and _has_raised_ceiling(family),
        "antenna-2": any(_reads_more_of_a_file(one, radio.user_pattern) for one in _senders(radio)),
        "facing-2": isinstance(family, StatisticalScenario) and family.facing is None,
    }
    return [name for name, is_used in uses.items() if is_used]


def _reads_more_of_a_file(station: StationBuild, user_pattern: Any) -> bool:
    """Than its gains: how its antenna stands, or its polarisation."""
    tables = [x for x in (station.pattern, user_pattern) if isinstance(x, GainTable)]
    is_upright = getattr(station.pattern, "stands_upright", False) and station.plane == "xy"
    return is_upright or any(x.boresight != "x" or x.slant_deg is not None for x in tables)


def _has_raised_ceiling(family: Any) -> bool:
    return isinstance(family, Room) and bool(
        family.height_is_assumed & (family.height > ROOM_HEIGHT)
    )


def same_functions(
    folder: str | Path, study: Any, first: Estimate, theirs: dict[str, Any] | None
) -> Any:
    """A folder goes on if the program is the same, or else if the first rooms' results are.

    A fingerprint alone would not do, since it also changes with the version of JAX or risjax.
    """
    program, results = portable_fingerprint(study, jax.random.key(0)), np.ravel(first[:2])
    if theirs is None:
        return {"fingerprints": [program], "first_rooms": results.tolist()}
    begun = theirs.get(OWN)
    try:
        if begun is not None and program and begun["fingerprints"] == [program]:
            return begun
        same = begun is None or np.allclose(begun["first_rooms"], results, _SAME, 0)
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{folder}: its record of your functions is damaged; use another"
        ) from None
    if not same:
        raise InputError(
            f"{folder}: was begun with other functions of your own, which gave other results in "
            f"the first {FIRST_ROOMS} rooms; go back to those, or use another folder"
        )
    remark(
        f"{folder} goes on, though the code or data of your own functions may have changed "
        "since it was begun; use a new folder if their results have"
    )
    return begun
