"""Means with their 95% bands."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from risjax.checks.calls import checked
from risjax.checks.values import Label, number
from risjax.compute.averaging import Distribution, Estimate, one_point_each
from risjax.errors import InputError
from risjax.plots.style import COLOURS, DASHES, MARKERS, new_figure

_MOST_TICKS, _LETTERS_ACROSS = 10, 44  # between an axis's first and last point


def _tick(name: str, value: Any) -> Any:
    return value if isinstance(value, str | bool | np.generic) else number(name, value)


Axis = Sequence[Annotated[Any, _tick]]
"""The numbers, or names, against which curves run."""


def draw_curves(
    axes: Axes,
    x: Sequence[float],
    curves: Mapping[str, Estimate],
    styles: Sequence[int] | None = None,
) -> None:
    """Each curve has its own colour, marker and dashes, by its number in `styles`."""
    lines, has_names = [], any(isinstance(point, str) for point in x)
    places = np.arange(len(x)) if has_names else x
    for style, curve in zip(styles or range(len(curves)), curves.values(), strict=True):
        mean, ci95 = np.asarray(curve.mean), np.asarray(curve.ci95)
        colour, marker, dashes = (looks[style % len(looks)] for looks in (COLOURS, MARKERS, DASHES))
        axes.fill_between(places, mean - ci95, mean + ci95, color=colour, alpha=0.2, linewidth=0)
        lines += axes.plot(
            places, mean, color=colour, marker=marker, ls=dashes, lw=1.2, ms=5, mfc="none"
        )
    (_name_points if has_names else _mark_points)(axes, x)
    _finish(axes, lines, list(curves))


def _name_points(axes: Axes, x: Sequence[Any]) -> None:
    places, names = np.arange(len(x)), list(map(str, x))
    axes.set_xticks(places, names, parse_math=False)
    if not _fit(places, names):
        for label in axes.get_xticklabels():
            label.set(rotation=45, horizontalalignment="right", rotation_mode="anchor")


def _mark_points(axes: Axes, x: Sequence[Any]) -> None:
    """A tick at each point, unless their labels would touch. Then a wide range gets a log axis."""
    points = np.unique(np.asarray(x, float))
    labels = [f"{point:g}" for point in points]
    if len(x) > _MOST_TICKS:
        return
    if _fit(points, labels):
        axes.set_xticks(x)
    elif points[0] > 0 and points[-1] > 10 * points[0]:
        axes.set_xscale("log")
        if _fit(np.log(points), labels):
            axes.set_xticks(points, labels)
            axes.set_xticks([], minor=True)


def _fit(places: np.ndarray, labels: Sequence[str]) -> bool:
    """Whether labels at these ascending places keep half a letter apart."""
    letters = np.array(list(map(len, labels)))
    needed = (letters[1:] + letters[:-1] + 1) / 2 / _LETTERS_ACROSS
    return len(places) < 2 or bool((np.diff(places) >= needed * np.ptp(places)).all())


def _finish(axes: Axes, lines: list[Any], labels: list[str]) -> None:
    axes.grid(alpha=0.3)
    legend = axes.legend(
        lines,
        labels,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.17),  # below the axes, where it hides no curve
        ncols=2,
        fontsize=8,
        frameon=False,
        handlelength=3,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


@checked(one_point_each)
def plot_curves(
    x: Axis, curves: Mapping[str, Estimate], *, xlabel: Label, ylabel: Label, title: Label = ""
) -> Figure:
    """Plot the results of sweeps with their 95% bands, in styles that also read in grey.

    Args:
        x: The points of the x axis, as numbers or names.
        curves: An `Estimate` for each label, with a point for each of `x`.
        xlabel: The label of the x axis.
        ylabel: The label of the y axis.
        title: The title of the figure.

    Returns:
        A matplotlib figure.
    """
    return plot_side_by_side(x, {ylabel: curves}, xlabel, title)


def plot_side_by_side(
    x: Sequence[Any], panels: Mapping[str, Mapping[str, Estimate]], xlabel: str, title: str = ""
) -> Figure:
    """Curves under each label of a y axis."""
    figure = new_figure(5 * len(panels), 4.4)
    row = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (ylabel, curves) in zip(row, panels.items(), strict=True):
        draw_curves(axes, x, curves)
        axes.set_xlabel(xlabel, parse_math=False)
        axes.set_ylabel(ylabel, parse_math=False)
        axes.set_title(title, parse_math=False)
    return figure


@checked()
def plot_distribution(
    curves: Mapping[str, Distribution],
    *,
    points: Sequence[str] = (),
    xlabel: Label = "A user's rate (bit/s/Hz)",
    title: Label = "",
) -> Figure:
    """Plot the cumulative distribution functions of sweeps.

    Args:
        curves: A `Distribution` for each label.
        points: The legend's words for each of a sweep's SNRs or numbers of RIS panels.
        xlabel: The label of the x axis.
        title: The title of the figure.

    Returns:
        A matplotlib figure.
    """
    figure = new_figure(5, 4.4)
    lines: dict[Any, str] = {}
    axes = figure.subplots()
    most = max(curve.histogram.percentiles([100]).max() for curve in curves.values())
    x = np.linspace(0, 1.02 * most or 1, 600)
    for name, curve in curves.items():
        shares = curve.histogram.shares_up_to(x)
        if len(points) not in (0, len(shares)):
            raise InputError(f"points: give one for each of the {len(shares)} in {name!r}")
        for i, share in enumerate(shares):
            point = points[i] if points else f"{i + 1}" * (len(shares) > 1)
            colour, dashes = (looks[len(lines) % len(looks)] for looks in (COLOURS, DASHES))
            (line,) = axes.plot(x, share, color=colour, ls=dashes, lw=1.2)
            lines[line] = ", ".join(filter(None, (str(name), point)))
    axes.set(ylabel="Share with no more", xlim=(0, x[-1]), ylim=(0, 1.01))
    axes.set_xlabel(xlabel, parse_math=False)
    axes.set_title(title, parse_math=False)
    _finish(axes, list(lines), list(lines.values()))
    return figure
