"""Drops as .npz or .mat files, for those who train their own networks."""

import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike

from risjax import limits
from risjax.beamforming.drop import PrecoderName
from risjax.channels.features import require_radio
from risjax.channels.link import (
    AnyDrops,
    Beams,
    any_beams,
    arrays_of,
    batch_shape,
    require_fit,
    with_phases_alone,
)
from risjax.channels.statistical import StatisticalScenario
from risjax.checks import values
from risjax.checks.arrays import Snrs, as_array, on_host
from risjax.checks.calls import checked
from risjax.checks.combinations import require_modelled
from risjax.checks.registry import Method, SchemeChoice
from risjax.checks.values import GridSize, Seed
from risjax.compute.averaging import Estimate, Moments, as_json
from risjax.disk import check_writable, replacing_all
from risjax.errors import InputError, remark, require_range
from risjax.files.arrays import array_suffix, write_arrays
from risjax.geometry.raster import GRID
from risjax.geometry.room import Panels
from risjax.learning.networks import Network
from risjax.names import Progress
from risjax.placement.candidates import MOUNT_STEP
from risjax.radio.radio import Radio
from risjax.studies.drops import DropStudy, rows_of, snr_of_drops
from risjax.studies.records import describe
from risjax.studies.rooms import AnyFamily
from risjax.studies.sweeps import rate_study, settled

DATA_FORMAT = 1
PART_BYTES = 2**28  # well under what MATLAB's format 5 holds, and what `load_channels` reads

Arrays = dict[str, np.ndarray]


class DataSet(NamedTuple):
    """What `sweep_channels` has written.

    Attributes:
        files: The file, or its numbered parts.
        sum_rate: The `Estimate` that `sweep_rate` gives for the same arguments.
    """

    files: list[Path]
    sum_rate: Estimate


def _settings(name: str, value: Any) -> Any:
    is_radio = isinstance(value, Radio)
    return describe(values.instance(name, value, Radio)) if is_radio else as_json(name, value)


def _variable(name: str, value: Any) -> Any:
    return np.asarray(as_array(name, value))


@checked(on_host)
def save_channels(
    channels: AnyDrops,
    path: str | Path,
    *,
    beams: Annotated[Beams, any_beams] | None = None,
    arrays: Mapping[str, Annotated[ArrayLike, _variable]] | None = None,
    settings: Annotated[Radio | Mapping[str, Any], _settings] | None = None,
) -> None:
    """Write one drop or a batch to a file that `load_channels` reads.

    Args:
        channels: The `Channels` or a `Cascade`, with one leading axis of drops or none.
        path: A .npz or .mat file. Past 256 MB it becomes numbered parts, such as `data-001.npz`.
        beams: `Beams` to store under the names of their fields.
        arrays: More arrays by name, such as positions, each with the same axis of drops.
        settings: A `Radio` or any JSON, to be stored as text.
    """
    named = arrays_of(channels) | (beams._asdict() if beams else {})
    for name in arrays or {}:
        if name in (*named, "format", "settings") or not _is_variable(name):
            raise InputError(f"arrays: {name!r} is taken, or no name that MATLAB allows")
    drops = batch_shape(channels)
    named = {name: np.asarray(x) for name, x in (named | dict(arrays or {})).items()}
    for name, array in named.items():
        if len(drops) > 1 or array.shape[: len(drops)] != drops or drops == (0,):
            values.refuse(name, array, "one drop, or have the same leading axis of drops as all")
    if beams is not None:
        require_fit(
            *jax.tree.map(lambda x: x[0] if drops else x, (channels, with_phases_alone(beams)))
        )
    is_batch = bool(drops) or channels.mimo  # or R would be read as K
    rows = named if drops else {name: x[None] for name, x in named.items()}
    _write_parts(Path(path), [rows], math.prod(drops), settings or {}, batch_axis=is_batch)


@checked(on_host)
def sweep_channels(
    family: AnyFamily,
    panel_count: int,
    path: str | Path,
    *,
    method: Method | None = None,
    scheme: SchemeChoice | None = None,
    snr_db: Snrs | None = None,
    rooms: int,
    drops: int = 1,
    users: int = 2,
    seed: Seed = 0,
    grid: GridSize = GRID,
    step: float = MOUNT_STEP,
    network: Network | None = None,
    radio: Radio | None = None,
    batch: int | None = None,
    progress: Progress | None = None,
    panels: Panels | None = None,
    user_height: float | None = None,
    station: int = 0,
    precoder: PrecoderName | None = None,
    paths: bool = False,
) -> DataSet:
    """Write the very drops of `sweep_rate` to a file, with their positions, beams and rates.

    Each drop is a row, or else each of its subcarriers and of its scheduler's time slots is. Such a
    slot holds the users in its `seats`.

    Args:
        family: A `RoomFamily`, one `Room`, or any object with a method `draw(key) -> Room`. A
            `StatisticalScenario` brings its own panels, and takes a `panel_count` of 0.
        panel_count: The number of RIS panels that the method adds.
        path: The .npz or .mat file. Past 256 MB it becomes numbered parts.
        method: The placement method. It is "optimal", "full-search", "greedy", "max-rate",
            "supervised", "unsupervised", "learned", "learned-rate", "custom", "random", or your own
            function `f(key, room, count) -> Panels`.
        scheme: The beamforming scheme. It is "scan", "hierarchical", "coherent", "random-phases",
            "no-ris", "gradient", "wmmse", a `Scheme`, or your own function `f(key, link, radio,
            snr_db) -> Beams`. By default it is "scan", or "gradient" for an active, STAR or
            beyond-diagonal surface.
        snr_db: One value of P/N₀ in dB, by default 10. Leave it out for a channel in real units.
        rooms: The number of rooms to draw.
        drops: The number of draws of users and channels in each room.
        users: The number of users in a drop, K.
        seed: The seed of everything that is random.
        grid: The number of grid cells along both sides of the room, or (columns, rows).
        step: The distance in metres between the wall positions of the method "optimal".
        network: Weights to use in place of the shipped ones.
        radio: The arrays, the channel model and the other radio settings.
        batch: The rooms that a device takes at once; by default as many as suit it.
        progress: Called with (label, work done, work in all), as `progress_bar` expects.
        panels: The RIS panels that every room has already.
        user_height: The users' height in metres; by default the family's `user_height`, or else 1.
        station: The base station that serves, counted from 0.
        precoder: "zf", "mmse", "mrt" or "wmmse", in place of `radio.precoder`. By default it is
            "mmse", or "zf" with the paper's channel.
        paths: Whether to store each drop's `impulse_responses` too.

    Returns:
        A `DataSet`.
    """
    require_range("rooms", rooms, 1, limits.ROOMS)
    array_suffix(Path(path))
    check_writable(Path(path))
    if jax.process_count() > 1:
        raise InputError("a data set is written by one process; give each host its own seed")
    snr_db = snr_of_drops(radio or Radio(), family, snr_db)
    if paths and isinstance(family, StatisticalScenario):
        require_modelled(["statistical scenario", "impulse response"])
    if paths:
        require_radio(settled(family, radio or Radio(), snr_db)[1], "impulse response")
    rate = rate_study(
        family,
        panel_count,
        method=method,
        scheme=scheme,
        snr_db=snr_db,
        drops=drops,
        users=users,
        radio=radio,
        panels=panels,
        user_height=user_height,
        station=station,
        grid=grid,
        step=step,
        network=network,
        precoder=precoder,
    )
    study = DropStudy(rate, paths)
    moments = Moments(0, np.zeros(()), np.zeros(()))

    def chunks() -> Iterable[Arrays]:
        nonlocal moments
        for count, rows in rows_of(study, rooms, seed, batch):
            moments = moments.add(rows["rates"].sum(axis=1).reshape(count, -1).mean(1)[:, None])
            yield rows
            if progress:
                progress("Rooms", moments.rooms, rooms)

    settings = {**describe(study.rate), "rooms": rooms, "seed": seed}
    files = _write_parts(Path(path), chunks(), rooms * study.rows, settings)
    return DataSet(files, Estimate(moments.mean, moments.ci95(), rooms))


def _write_parts(
    path: Path, chunks: Iterable[Arrays], total: int, settings: Any, *, batch_axis: bool = True
) -> list[Path]:
    """`total` rows in all. Only one part is in memory at a time."""
    about = {"format": np.array(DATA_FORMAT), "settings": np.array(json.dumps(settings))}
    files: list[Path] = []
    waiting: list[Arrays] = []
    array_suffix(path)
    with replacing_all(path) as scratch_for:
        for chunk in chunks:
            size, held = _rows_a_part(chunk), sum(len(x["direct"]) for x in [*waiting, chunk])
            waiting.append(chunk)
            if held < min(size, total - size * len(files)):
                continue
            rows = {name: np.concatenate([x[name] for x in waiting]) for name in chunk}
            ready = held if size * len(files) + held == total else held - held % size
            for start in range(0, ready, size):
                files.append(path if total <= size else _part(path, len(files) + 1))
                some = slice(start, start + size) if batch_axis else 0
                part = {name: x[some] for name, x in rows.items()} | about
                write_arrays(scratch_for(files[-1]), part, columns=batch_axis)
            waiting = [{name: x[ready:].copy() for name, x in rows.items()}]
    _remark_on_parts(path, files)
    return files


def _rows_a_part(rows: Arrays) -> int:
    size = sum(x[0].nbytes for x in rows.values())
    if size > 2 * PART_BYTES:
        raise InputError(
            f"one drop takes {size >> 20:,} MB, too much for a file; use fewer elements"
        )
    return max(1, PART_BYTES // size)


def _part(path: Path, number: int) -> Path:
    return path.with_stem(f"{path.stem}-{number:03}")


def _remark_on_parts(path: Path, files: list[Path]) -> None:
    whole = files == [path]
    if not whole:
        remark(f"{path} is too large, and is written as {files[0].name} to {files[-1].name}")
    for older in {path, _part(path, 1 if whole else len(files) + 1)} - {*files}:
        if older.exists():
            remark(f"{older} is from an earlier run, and no part of this data set")


def _is_variable(name: Any) -> bool:
    plain = isinstance(name, str) and name.isascii() and name.isidentifier()
    return plain and name[0] != "_" and len(name) <= 31 and name not in ("file", "allow_pickle")
