"""Several schemes against one varied setting, on the same drops."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from risjax.beamforming.defaults import BY_STRENGTH, precoder_of
from risjax.beamforming.rated import Metric
from risjax.checks import values as rules
from risjax.checks.arrays import on_host
from risjax.checks.calls import CallError, checked
from risjax.checks.values import Label, Seed
from risjax.compute.averaging import Estimate
from risjax.errors import InputError, blaming, remark, suggest
from risjax.files.results import save_table
from risjax.names import METRICS, Progress
from risjax.plots.curves import Figure, plot_side_by_side
from risjax.plots.style import save_figure
from risjax.radio.radio import Radio
from risjax.studies.compared import ComparedStudy
from risjax.studies.per_room import RateStudy
from risjax.studies.rooms import AnyFamily
from risjax.studies.running import run_study
from risjax.studies.scenarios import ScenarioStudy
from risjax.studies.sweeps import rate_study
from risjax.summary import model_in_words

_OF_A_SWEEP = list(inspect.signature(rate_study).parameters)
_OF_A_RADIO = [field.name for field in dataclasses.fields(Radio) if field.repr]


@dataclass(frozen=True)
class Comparison:
    """The answer of `compare_schemes`. Printing it gives a table.

    Attributes:
        x: The points of the x axis.
        xlabel: What they are.
        curves: Each scheme's mean sum rate in bit/s/Hz, or its mean metric, as an `Estimate` with a
            point for each x.
        gains: The same for each scheme's rate less that of the first, drop by drop. These paired
            intervals tell whether two schemes differ, where their own intervals overlap.
        models: For each scheme, its channel, RIS and precoder at the first point, in words.
        ylabel: What the curves are.
        unmet: For each scheme, the share of the drops at each point that could not meet its bounds,
            and sent nothing.
    """

    x: tuple[Any, ...]
    xlabel: str
    curves: dict[str, Estimate]
    gains: dict[str, Estimate]
    models: dict[str, str] = dataclasses.field(default_factory=dict)
    ylabel: str = METRICS["sum"]
    unmet: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    def plot(self) -> Figure:
        """Plot the rates, and beside them the paired gains.

        Returns:
            A matplotlib figure.
        """
        first, *others = self.curves
        unit = "".join(self.ylabel.partition(" (")[1:])
        beside = {f"Gain over {first}{unit}": self.gains} if others else {}
        return plot_side_by_side(self.x, {self.ylabel: self.curves} | beside, self.xlabel)

    @checked()
    def save(self, path: str | Path) -> None:
        """Write the figure, and beside it a CSV file with one point in each row.

        Args:
            path: The picture, such as "rates.png". The table is then "rates.csv".
        """
        save_figure(self.plot(), path)
        headers = "curve", self.xlabel, "mean", "ci95", "rooms", "gain", "gain_ci95"
        save_table(headers, self._rows(), Path(path).with_suffix(".csv"))

    def __str__(self) -> str:
        names, points = (max(len(str(x)) for x in column) for column in (self.curves, self.x))
        lines = (
            f"{name!s:{names}}  {x!s:>{points}} {mean:8.3f} ± {ci95:.3f} {gain:+8.3f} ± {both:.3f}"
            for name, x, mean, ci95, _, gain, both in self._rows()
        )
        models = [f"{name}: {words}" for name, words in self.models.items()]
        models = [*{*self.models.values()}] if len({*self.models.values()}) == 1 else models
        models += [
            f"{name}: the bounds fail in {', '.join(f'{x:.1%}' for x in shares)} of the drops"
            for name, shares in self.unmet.items()
            if shares.any()
        ]
        what = "sum rate" if self.ylabel == METRICS["sum"] else self.ylabel
        return "\n".join(
            [f"Scheme, {self.xlabel}, {what}, and gain over the first", *lines, *models]
        )

    def _rows(self) -> list[tuple[Any, ...]]:
        return [
            (name, x, mean, ci95, curve.rooms, *gain)
            for name, curve in self.curves.items()
            for x, mean, ci95, *gain in zip(self.x, *curve[:2], *self.gains[name][:2], strict=True)
        ]


class _Fixed(dict[str, Any]):
    """A curve whose settings are the same at every point."""

    def __call__(self, _: Any) -> Mapping[str, Any]:
        return self


def _schemes(name: str, value: Any) -> dict[str, Callable[[Any], Mapping[str, Any]]]:
    """Each curve's own settings, as a function of the varied value."""
    if not isinstance(value, Mapping):
        rules.require_distinct(name, names := rules.several(name, value, rules.text))
        value = dict(zip(names, names, strict=True))
    each = rules.labelled(name, value, lambda _, one: one)

    def settings_of(curve: Any) -> Callable[[Any], Mapping[str, Any]]:
        if isinstance(curve, Mapping):
            return _Fixed(curve)
        given = inspect.signature(curve).parameters.values() if callable(curve) else ()
        needs = [x.kind for x in given if x.default is x.empty]
        takes_one = len(needs) == 1 and needs[0] != inspect.Parameter.VAR_POSITIONAL
        return curve if takes_one else _Fixed({"scheme": curve})

    return {str(label): settings_of(x) for label, x in each.items()}


def _names(name: str, value: Any) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else tuple(rules.several(name, value, rules.text))


def _varied(names: Sequence[str], value: Any, left_out: set[str]) -> dict[str, Any]:
    if len(names) > 1 and (not isinstance(value, tuple | list) or len(value) != len(names)):
        rules.refuse("values", value, f"a tuple for each point, with its {' and '.join(names)}")
    pairs = zip(names, value if len(names) > 1 else [value], strict=True)
    return {name: x for name, x in pairs if name not in left_out}


def _fields(family: Any) -> list[str]:
    return [f.name for f in dataclasses.fields(family)] if dataclasses.is_dataclass(family) else []


def _known(family: Any) -> list[str]:
    return list(dict.fromkeys([*_OF_A_SWEEP, *_OF_A_RADIO, *_fields(family)]))


def _points(name: str, value: Any) -> dict[Any, Any]:
    """Each setting by its place on the axis."""
    given = value if isinstance(value, Mapping) else rules.several(name, value, lambda _, x: x)
    places = [x.tolist() if hasattr(x, "tolist") else x for x in given]
    settings = given.values() if isinstance(given, Mapping) else places
    places = places if all(type(x) in (int, float) for x in places) else list(map(str, places))
    points = dict(zip(places, settings, strict=True))
    if len(points) < max(len(given), 1):
        rules.refuse(name, value, "a list of different values")
    return points


@checked(on_host)
def compare_schemes(
    family: AnyFamily,
    schemes: Annotated[Sequence[str] | Mapping[str, Any], _schemes],
    vary: Annotated[str | Sequence[str], _names],
    values: Annotated[Sequence[Any] | Mapping[Any, Any], _points],
    *,
    rooms: int,
    seed: Seed = 0,
    metric: Metric = "sum",
    xlabel: Label = "",
    ylabel: Label = "",
    batch: int | None = None,
    folder: str | Path | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Comparison:
    """Compare several schemes against a setting, by the sum rate or a metric, on the same drops.

    A setting is an argument of `sweep_rate`, such as `snr_db`, `users`, `method` or `radio`, or a
    field of `Radio` or of the `family`. Each point is what `sweep_rate` gives for its settings.
    All curves share one precoder, the strongest that any has by default, unless a curve states its
    own.

    Args:
        family: A `RoomFamily`, one `Room`, a `StatisticalScenario`, or any object with a method
            `draw(key) -> Room`.
        schemes: A list of names, or a dict from labels to schemes. In place of a scheme may stand
            a dict of settings, such as `{"scheme": "wmmse", "estimator": "ls"}`. These come last,
            so a curve may also hold the varied setting fixed. A function of one argument gives that
            dict for each varied value. The gains are over the first.
        vary: The name of the setting on the x axis, or a list of several that change together.
            With curves that are functions, it may be any name of your own.
        values: Its values, or a dict from the points of the axis to them. For several settings,
            each value is a tuple.
        rooms: The number of rooms to average over.
        seed: The seed of everything that is random.
        metric: What is averaged. It is "sum" for the sum rate, "weakest" for the least rate,
            "power" for the transmit power in dB over the noise, "uplink" for the uplink's sum rate,
            or your own function from a `RatedDrop` to a number.
        xlabel: The label of the x axis; by default the setting's name.
        ylabel: The label of the y axis; by default the metric's name.
        batch: The rooms that a device takes at once; by default as many as suit it.
        folder: A folder in which the comparison saves its state, and from which it resumes.
        progress: Called with (label, work done, work in all), as `progress_bar` expects.
        settings: The settings that all curves share, as further keyword arguments.

    Returns:
        A `Comparison`, to print, `plot` or `save`.
    """
    points, curves = dict(values), dict(schemes)  # type: ignore[arg-type]
    for name in vary:
        if name in settings or all(isinstance(x, _Fixed) and name in x for x in curves.values()):
            raise InputError(f"{name} is the setting to vary, but is also given for every curve")
    are_all_fixed = all(isinstance(own, _Fixed) for own in curves.values())
    ours = set() if are_all_fixed else {*vary} - {*_known(family)}  # only the functions read them
    planned = []
    for label, own in curves.items():  # all are checked before any runs
        with blaming(label):
            each = (settings | _varied(vary, x, ours) | _own(own(x)) for x in points.values())
            planned += [_study(family, one | {"metric": metric}) for one in each]
    studies = _with_one_precoder(planned)
    rows = tuple(tuple(studies[i : i + len(points)]) for i in range(0, len(studies), len(points)))
    mean, ci95, _ = run_study(ComparedStudy(rows), rooms, seed, batch, folder, progress)
    means, gains = (
        {name: Estimate(mean[kind, i], ci95[kind, i], rooms) for i, name in enumerate(curves)}
        for kind in (0, 1)
    )
    models = dict(zip(curves, map(_model, studies[:: len(points)]), strict=True))
    unmet = dict(zip(curves, mean[2], strict=True))
    for name in (name for name in unmet if unmet[name].any()):
        most = unmet[name].max()
        remark(f"{name}: up to {most:.1%} of the drops could not meet the bounds, and sent nothing")
    own_name = getattr(getattr(metric, "function", None), "__name__", "").replace("_", " ")
    ylabel = ylabel or METRICS.get(metric) or own_name.replace("<lambda>", "") or "Metric"
    return Comparison(tuple(points), xlabel or ", ".join(vary), means, gains, models, ylabel, unmet)


def _own(settings: Any) -> dict[str, Any]:
    if not isinstance(settings, Mapping) or "metric" in settings:
        rules.refuse("a curve", settings, "a scheme, or a dict of settings other than the metric")
    return dict(settings)


def _with_one_precoder(planned: list[tuple[RateStudy, bool]]) -> list[RateStudy]:
    """Or a better precoder would pass for a better RIS."""
    brought = [precoder_of(one.radio, one.schemes[0]) for one, is_open in planned if is_open]
    best = max(brought, key=BY_STRENGTH.index, default=None)
    return [
        one.replace(radio=one.radio.replace(precoder=best)) if is_open else one
        for one, is_open in planned
    ]


def _model(study: RateStudy) -> str:
    in_rooms = not isinstance(study, ScenarioStudy)
    return model_in_words(study.radio, study.schemes[0], study._panel_count(), in_rooms=in_rooms)


def _study(family: Any, settings: dict[str, Any]) -> tuple[RateStudy, bool]:
    """With the settings sorted among the sweep, its radio and its family, and whether they leave
    the precoder open."""
    family = settings.pop("family", family)
    fields, known = _fields(family), _known(family)
    if unknown := settings.keys() - known:
        raise CallError(f"there is no setting {min(unknown)!r}: {suggest(min(unknown), known)}")
    of_family = {n: settings.pop(n) for n in [*settings] if n in fields and n not in _OF_A_RADIO}
    of_radio = {n: settings.pop(n) for n in [*settings] if n not in _OF_A_SWEEP}
    family = dataclasses.replace(family, **of_family) if of_family else family
    radio = rules.instance("radio", settings.pop("radio", None) or Radio(), Radio).replace(
        **of_radio
    )
    study = rate_study(family, radio=radio, **settings)
    if np.size(study.snr_db) > 1:
        raise InputError("snr_db: give one number, or make it the setting to vary")
    is_own = precoder_of(study.radio, study.schemes[0]) == "own"
    return study, not (is_own or radio.precoder or settings.get("precoder"))
