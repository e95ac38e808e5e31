"""Means over any number of random rooms, in constant memory, and resumable."""

import json
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple, NoReturn

import jax
import numpy as np
from jax.experimental import multihost_utils

from risjax import limits
from risjax.checks.arrays import as_array, on_host, require_shape
from risjax.checks.calls import checked
from risjax.checks.values import Seed, refuse
from risjax.compute.chunks import Job
from risjax.compute.devices import ROOM_BYTES
from risjax.compute.histogram import Histogram, empty_histogram
from risjax.compute.mapping import as_pytree, run_chunks
from risjax.compute.serial import in_one_kernel
from risjax.disk import check_writable, read_text, write_text
from risjax.errors import InputError, require_range
from risjax.names import Progress

SWEEP_FORMAT = 1
_FILE = "sweep.json"
_SAVE_SECONDS = 0.5
_SAME_SNR_DB = 1e-4  # a device may have worked it out, and rounded it in its own way


class Estimate(NamedTuple):
    """A mean over rooms, with its confidence interval.

    Attributes:
        mean: The mean, with the structure of one room's result.
        ci95: Half the width of its 95% confidence interval, and NaN for a single room.
        rooms: The number of rooms behind it.
    """

    mean: Any
    ci95: Any
    rooms: int


class Distribution(Estimate):
    """An `Estimate`, which unpacks as one, with the distribution of the values behind it.

    Attributes:
        mean: [points] the mean for each SNR or number of RIS panels.
        ci95: [points] half the width of its 95% confidence interval.
        rooms: The number of rooms behind it.
        histogram: The counts of all values, from which the two below are read.
        percentiles: [points, percentiles] those that were asked for.
        outage: [points, rates] the share of the users who get no more than each rate.
    """

    histogram: Histogram
    percentiles: np.ndarray
    outage: np.ndarray

    def __new__(cls, mean: Any, ci95: Any, rooms: int, histogram: Any = None) -> "Distribution":
        result = super().__new__(cls, mean, ci95, rooms)
        result.histogram = histogram
        return result

    def at(self, percentiles: Sequence[float], outage: Sequence[float]) -> "Distribution":
        """Read other percentiles and outage probabilities. No room has to run again.

        Args:
            percentiles: From 0 to 100.
            outage: Rates in bit/s/Hz.

        Returns:
            A new `Distribution`.
        """
        result, unknown = Distribution(*self, self.histogram), 0 * np.ravel(self.mean)[:, None]
        result.percentiles = self.histogram.percentiles(percentiles) + unknown  # NaN stays NaN
        result.outage = self.histogram.shares_up_to(outage) + unknown
        return result


def one_point_each(x: Sequence[Any], curves: Mapping[str, Estimate], **_: Any) -> None:
    """For `checked`. One `ci95` may serve a whole curve."""
    for label, curve in curves.items():
        name = f"curves[{label!r}]"
        require_shape(f"{name}.mean", as_array(f"{name}.mean", curve.mean), "x", {"x": len(x)})
        if (ci95 := as_array(f"{name}.ci95", curve.ci95)).size != 1:
            require_shape(f"{name}.ci95", ci95, "x", {"x": len(x)})


class Moments(NamedTuple):
    """Running statistics in float64. Keeping deviations, not squares, loses no precision."""

    rooms: int
    mean: np.ndarray
    deviations: np.ndarray  # the sum of their squares

    def add(self, values: np.ndarray) -> "Moments":
        """With more [rooms, n] values (Chan, Golub and LeVeque's update)."""
        rooms, mean = self.rooms + len(values), values.mean(axis=0, dtype=float)
        shift, weight = mean - self.mean, len(values) / rooms
        deviations = ((values - mean) ** 2).sum(axis=0) + shift**2 * self.rooms * weight
        return Moments(rooms, self.mean + shift * weight, self.deviations + deviations)

    def ci95(self) -> np.ndarray:
        from scipy.special import stdtrit  # which commands without an interval need not import

        if self.rooms < 2:
            return np.full_like(self.mean, np.nan)
        variance = self.deviations / (self.rooms - 1) / self.rooms
        return stdtrit(self.rooms - 1, 0.975) * np.sqrt(variance)


@jax.jit
def room_key(seed: Any, index: Any) -> jax.Array:
    """A room's key follows from its index alone, whatever the batch, device or host."""
    return in_one_kernel(lambda: jax.random.fold_in(jax.random.key(seed), index))


def as_json(name: str, value: Any) -> Any:
    try:
        return json.loads(json.dumps({**value}, default=_plain))
    except (TypeError, ValueError, RecursionError):
        refuse(name, value, "a dict of numbers, text and lists, as JSON holds them")


def _plain(value: Any) -> Any:
    if (array := np.asarray(value)).dtype == object:
        raise TypeError
    return array.tolist()


Settings = Annotated[Mapping[str, Any], as_json]


@checked(on_host)
def mean_over_rooms(
    function: Callable[[jax.Array], Any],
    *,
    rooms: int,
    seed: Seed = 0,
    batch: int | None = None,
    folder: str | Path | None = None,
    settings: Settings | None = None,
    progress: Progress | None = None,
) -> Estimate:
    """The Monte Carlo mean of your function of a random key, in constant memory.

    It runs as `map_rooms` does.

    Args:
        function: A pure function from a key to any pytree of real arrays.
        rooms: The number of keys to average over.
        seed: The seed of everything that is random.
        batch: The rooms that a device takes at once; by default as many as suit it.
        folder: A folder in which the sweep saves its state, and from which it resumes.
        settings: Any JSON that describes the function. A `folder` needs it, and resumes only if it
            matches.
        progress: Called with (label, work done, work in all), as `progress_bar` expects.

    Returns:
        An `Estimate` with the structure of the function's result.
    """
    job = job_of(jax.tree_util.Partial(_in_arrays, as_pytree(function)), seed, own=True)
    chunks = partial(run_chunks, job, room_numbers, batch=batch, room_bytes=ROOM_BYTES)
    return mean_of(job, chunks, rooms, seed, folder, settings, progress)


def mean_of(
    job: Job,
    chunks: Callable[[range], Iterator[tuple[int, Any]]],
    rooms: int,
    seed: int,
    folder: str | Path | None = None,
    settings: Settings | None = None,
    progress: Progress | None = None,
    scale: float | None = None,
) -> Estimate:
    """`mean_over_rooms` for a `job_of`, whose results for any rooms come in these `chunks`.

    With a `scale`, it gives a pair: what to average, and values [curves, n] for a `Histogram`.
    """
    require_range("rooms", rooms, 1, limits.ROOMS)
    if folder is not None and settings is None:
        raise InputError("a folder needs settings, to tell this sweep from another")
    record = _Record(folder, {**(settings or {}), "rooms": rooms, "seed": seed}, scale)
    moments = record.read()
    shapes: list[Any] = []
    if moments.rooms:
        one = job.jitted().eval_shape(job.leaves(), job.item)
        shapes = [one[0] if scale else one]
        record.require_whole(moments, shapes[0], one[1].shape if scale else None)
    for _, results in chunks(range(moments.rooms, rooms)):
        if record.histogram:
            results, values = results
            record.histogram = record.histogram.add(np.hstack(values))
        shapes = shapes or [jax.tree.map(lambda x: x[0], results)]
        columns = [x.reshape(len(x), x[0].size) for x in jax.tree.leaves(results)]
        if not columns or any(map(np.iscomplexobj, columns)):
            raise InputError("the function must return real numbers, to take their mean")
        moments = moments.add(np.concatenate(columns, axis=1, dtype=float))
        record.write(moments, final=moments.rooms == rooms)
        if progress:
            progress("Rooms", moments.rooms, rooms)
    (like,) = shapes
    means = _unflatten(like, moments.mean), _unflatten(like, moments.ci95()), rooms
    return Distribution(*means, record.histogram) if scale else Estimate(*means)


def room_numbers(start: int, stop: int) -> list[np.ndarray]:
    """The items of a `job_of`."""
    return [np.arange(start, stop, dtype=np.uint32)]


class Saved(NamedTuple):
    """What a sweep folder holds."""

    settings: dict[str, Any]
    moments: Moments
    histogram: Histogram | None
    """With a scale of one."""


def read_saved(folder: str | Path) -> Saved | None:
    """`None` if no sweep was begun there."""
    if not (path := Path(folder) / _FILE).exists():
        return None
    try:
        state = json.loads(read_text(path))
        if state["format"] > SWEEP_FORMAT:
            raise InputError(f"{path}: format {state['format']} is newer; upgrade risjax")
        sums = np.array([state["mean"], state["deviations"]], float)
        require_range("done", done := int(state["done"]), 0, state["settings"]["rooms"])
        counts = empty_histogram(1).unpacked(state["histogram"]) if "histogram" in state else None
        return Saved({**state["settings"]}, Moments(done, sums[0], sums[1]), counts)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError):
        raise InputError(f"{path}: is damaged, or no sweep's record; use another folder") from None


def refuse_folder(folder: str | Path, names: Iterable[str], mend: str) -> NoReturn:
    raise InputError(
        f"{folder}: holds a sweep with other settings ({', '.join(sorted(names))}), and is left "
        f"unchanged. {mend} Read what it holds with risjax.load_sweep, or use another folder"
    )


def job_of(function: Callable[[jax.Array], Any], seed: int, *, own: bool) -> Job:
    """From a room's index to `function` of its key."""
    seeded = as_pytree(function), np.uint32(seed)
    return Job(_at_index, seeded, [jax.ShapeDtypeStruct((), np.uint32)], own)


def _at_index(seeded: tuple[Any, jax.Array], item: list[jax.Array]) -> Any:
    function, seed = seeded
    return function(room_key(seed, *item))


def _in_arrays(function: Callable[[jax.Array], Any], key: jax.Array) -> Any:
    return jax.tree.map(lambda x: as_array("the function's result", x), function(key))


def _unflatten(like: Any, flat: np.ndarray) -> Any:
    leaves, structure = jax.tree.flatten(like)
    parts = np.split(flat, np.cumsum([x.size for x in leaves])[:-1])
    return jax.tree.unflatten(
        structure, [p.reshape(x.shape) for p, x in zip(parts, leaves, strict=True)]
    )


class _Record:
    """A sweep folder's one file, `sweep.json`. It is replaced whole, so a kill cannot tear it."""

    def __init__(
        self, folder: str | Path | None, settings: dict[str, Any], scale: float | None
    ) -> None:
        self.path = None if folder is None else Path(folder) / _FILE
        self.settings = settings
        self.saved_at = -np.inf
        self.histogram = empty_histogram(scale) if scale else None

    def read(self) -> Moments:
        moments = Moments(0, np.zeros(()), np.zeros(()))
        if self.path is None:
            return moments
        check_writable(self.path.parent, folder=True)
        if saved := read_saved(self.path.parent):
            if differing := differences(saved.settings, self.settings):
                refuse_folder(self.path.parent, differing, "Repeat those to continue it.")
            moments = saved.moments
            if self.histogram and saved.histogram:
                self.histogram = self.histogram._replace(counts=saved.histogram.counts)
        if jax.process_count() > 1:
            counts = multihost_utils.process_allgather(np.int32(moments.rooms))
            if np.ptp(counts):
                raise InputError(f"{self.path}: differs between hosts; use a folder that all share")
        if not moments.rooms:
            self.write(moments, final=True)  # claims the folder for these settings
        return moments

    def require_whole(self, moments: Moments, like: Any, counted: Any) -> None:
        """Refuse a record that lacks entries, given one room's result and its values' shape."""
        is_whole = moments.mean.shape == (sum(x.size for x in jax.tree.leaves(like)),)
        if self.histogram:
            curves, each = counted
            totals = np.atleast_2d(self.histogram.counts).sum(axis=1).tolist()
            is_whole &= totals == [each * moments.rooms] * curves
        if not is_whole:
            raise InputError(
                f"{self.path}: is damaged, since its numbers do not add up to its "
                f"{moments.rooms:,} rooms; use another folder"
            )

    def write(self, moments: Moments, *, final: bool) -> None:
        due = final or time.monotonic() - self.saved_at > _SAVE_SECONDS
        if self.path is None or jax.process_index() or not due:
            return
        state = {"format": SWEEP_FORMAT, "settings": self.settings, "done": moments.rooms}
        state |= {"mean": moments.mean.tolist(), "deviations": moments.deviations.tolist()}
        if self.histogram and moments.rooms:
            state["histogram"] = self.histogram.packed()
        write_text(self.path, json.dumps(state, indent=1) + "\n")
        self.saved_at = time.monotonic()


def differences(theirs: Any, ours: Any, name: str = "settings") -> dict[str, Any]:
    """The innermost keys under which two JSON values differ, with `theirs` for each."""
    if isinstance(theirs, dict) and isinstance(ours, dict):
        found = [differences(theirs.get(key), ours.get(key), key) for key in theirs | ours]
    elif isinstance(theirs, list) and isinstance(ours, list) and len(theirs) == len(ours):
        found = [differences(a, b, name) for a, b in zip(theirs, ours, strict=True)]
    else:
        is_rounding = name == "snr_db" and {type(theirs), type(ours)} == {float}
        is_same = abs(theirs - ours) < _SAME_SNR_DB if is_rounding else theirs == ours
        return {} if is_same else {name: theirs}
    return {key: theirs if key == name else x for some in found for key, x in some.items()}
