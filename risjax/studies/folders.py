"""Sweep folders of any release: reading one, and whether a sweep may continue it."""

from collections.abc import Callable
from dataclasses import fields
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from risjax.checks.calls import checked
from risjax.checks.user_functions import own_kinds
from risjax.compute.averaging import Distribution, Estimate, differences, read_saved, refuse_folder
from risjax.errors import InputError, tidy
from risjax.geometry.sampling import RoomFamily
from risjax.settings import SETTINGS
from risjax.studies.per_room import COVERAGE_SCALE, RATE_SCALE
from risjax.studies.records import OWN, describe, revisions, same_functions

_UNRECORDED = {
    **{"reflections": 2, "subcarriers": 1, "station": 0, "height": 0.0, "panel_kind": "ris"},
    **{"pattern": "isotropic", "user_pattern": "isotropic", "user_elements": [1, 1]},
    **{"user_spacing": 0.5, "pilot_design": "dft", "pilot_power_db": 0.0},
    **{"absorption_db_per_km": 0.0, "user_polarization": 0.0},
    **{"precoder": "zf", "estimator": "none", "speed_m_s": 0.0, "csi_delay_ms": 0.0},
}
"""What a sweep did before it had a setting, unless that is `None`, `False` or empty. A changed
default changes nothing here."""
_FLAGS = {
    **{name: name for name in (*SETTINGS, *(field.name for field in fields(RoomFamily)))},
    **{name: name for name in ("channel", "method", "rooms", "seed", "users", "drops", "grid")},
    **{"snr_db": "snr_db", "station": "station", "schemes": "scheme", "metric": "metric"},
}


class StoredSweep(NamedTuple):
    """The answer of `load_sweep`. It can be plotted as `Estimate(*stored[:3])`.

    Attributes:
        mean: [points] the mean for each SNR or number of RIS panels. For `mean_over_rooms`, it
            holds all numbers of the function's result in a row. For `compare_schemes`, it holds
            each curve's means, then each one's gains, and then its `unmet` shares.
        ci95: [points] half the width of its 95% confidence interval.
        rooms: The number of rooms behind it. The sweep is finished if that is `settings["rooms"]`.
        settings: The settings that the sweep was begun with, as a dict.
        distribution: Its `Distribution`, if it was begun with percentiles, or else `None`.
    """

    mean: np.ndarray
    ci95: np.ndarray
    rooms: int
    settings: dict[str, Any]
    distribution: Distribution | None


@checked()
def load_sweep(folder: str | Path) -> StoredSweep:
    """Read a sweep's folder, finished or not, from any release. It runs and changes nothing.

    Args:
        folder: The `folder` of a sweep, or the `--out` of `risjax sweep`.

    Returns:
        A `StoredSweep`.
    """
    if (saved := read_saved(folder)) is None:
        raise InputError(f"{folder}: holds no sweep.json; give the folder of a sweep")
    settings, moments, histogram = saved
    means = (np.ravel(x)[: None if moments.rooms else 0] for x in (moments.mean, moments.ci95()))
    estimate, distribution = Estimate(next(means), next(means), moments.rooms), None
    if histogram:
        scale = RATE_SCALE if "schemes" in settings else COVERAGE_SCALE
        distribution = Distribution(*estimate, histogram._replace(scale=scale)).at((), ())
    return StoredSweep(*estimate, _readable(settings), distribution)


def agreed(
    study: Any, folder: str | Path, size: dict[str, int], first_rooms: Callable[[], Estimate]
) -> dict[str, Any]:
    """The settings to hold a folder to, which are its own if the study may continue it.

    `size` holds the rooms and the seed.
    """
    ours = describe(study) | size | {"revisions": revisions(study)}
    saved = read_saved(folder)
    theirs = saved and saved.settings
    if theirs:
        _require_same(folder, theirs, ours)
    if not own_kinds(study):
        return theirs or ours
    return (theirs or ours) | {OWN: same_functions(folder, study, first_rooms(), theirs)}


def _require_same(folder: str | Path, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    theirs, ours = (_stated(_as_run(_readable(one | {OWN: None}))) for one in (stored, wanted))
    if not (differing := differences(theirs, ours)):
        return
    # A placer repeats some settings of the study. If only its own differ, no flag sets them.
    asked = differences(_as_asked(theirs), _as_asked(ours))
    asked.pop("revisions", None)
    if {"snr_db"} < asked.keys():  # it may follow from the others
        del asked["snr_db"]
    flags = [_flag(name, value) for name, value in asked.items()]
    if not asked or "every_chain" in asked:
        mend = "It was begun with other weights, or with a method that has changed since."
    elif all(flags):
        mend = f"To continue it, {' and '.join(flags)}, or in Python the same settings."
    else:
        mend = "Repeat those to continue it."
    refuse_folder(folder, differing, mend)


def _as_run(record: dict[str, Any]) -> dict[str, Any]:
    """With what a `None` stood for, where that depends on other settings."""
    family, radio = record.get("family"), record.get("radio")
    if isinstance(family, dict) and "obstacles" in family and family.get("station_height") is None:
        record = record | {"family": family | {"station_height": family.get("height")}}
    if radio and record.get("schemes") == ["wmmse"] and radio.get("precoder") is None:
        record = record | {"radio": radio | {"precoder": "wmmse"}}
    return record


def _as_asked(record: dict[str, Any]) -> dict[str, Any]:
    placers = record.get("placers", ())
    asked: Any = {
        name: [one.get(name) for one in placers][:1] for name in ("method", "grid", "mounts")
    }
    asked["panel counts"] = [one.get("count") for one in placers]
    asked["radio"] = record.get("radio", placers[0].get("radio") if placers else None)
    return record | asked | {"placers": None}


def _flag(name: str, value: Any) -> str:
    """What gives a setting its stored value, or nothing if no flag does."""
    value = _UNRECORDED.get(name) if value is None else value
    if name not in _FLAGS or isinstance(value, dict) or value in ("own", ["own"]):
        return ""
    if name == "interference" and not value:
        return "give --station 0 and no --interference"
    if name == "diffraction":
        return "leave out --no-diffraction" if value else "give --no-diffraction"
    flag = f"--{tidy(_FLAGS[name])}"
    if value is None or value is True:
        return f"give {flag}" if value else f"leave out {flag}"
    return f"give {flag} {' '.join(map(str, np.ravel(value).tolist()))}"


def _stated(record: Any) -> Any:
    """Without what an older record says by leaving it out."""
    if isinstance(record, list):
        return list(map(_stated, record))
    if not isinstance(record, dict):
        return record
    if record.get("channel") in ("paper", "physical"):
        record = record | {"reflections": None, "diffraction": None}
    return {
        name: _stated(value)
        for name, value in record.items()
        if value is not False and value not in (None, [], _UNRECORDED.get(name))
    }


def _readable(record: Any) -> Any:
    """With each base station's own settings as a dict of those that differ from the radio's."""
    if isinstance(record, list):
        return list(map(_readable, record))
    if not isinstance(record, dict):
        return record
    if record.keys() == {"static", "names", "numbers"}:
        return dict(record["static"]) | dict(zip(record["names"], record["numbers"], strict=True))
    record = {name: _readable(value) for name, value in record.items()}
    if "subarrays" in record and record.keys() & {"station_arrays", "each_station"}:
        arrays = [{"plane": a, "azimuth_deg": b} for a, b in record.pop("station_arrays", ())]
        both: Any = zip_longest(record.get("each_station", ()), arrays, fillvalue={})
        rows = [{n: x for n, x in (a | b).items() if x != record.get(n)} for a, b in both]
        record["each_station"] = rows if any(rows) else []
    return record
