"""The paper's figures."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from risjax.compute.averaging import Estimate
from risjax.geometry.room import Panels
from risjax.geometry.sight import are_free, is_covered
from risjax.plots.curves import draw_curves
from risjax.plots.labels import label_point
from risjax.plots.room import add_legend, draw_coverage, draw_room
from risjax.plots.style import COLOURS, new_figure
from risjax.studies.paper import Example

Panes = Mapping[str, Mapping[str, Estimate]]
"""Curves by the title of their pane, and then by their label."""


def plot_panes(x: Sequence[float], panes: Panes, *, xlabel: str, ylabel: str) -> Figure:
    """Panes side by side on one scale. A label keeps its look from pane to pane."""
    figure = new_figure(4.2 * len(panes), 4.4)
    row = figure.subplots(1, len(panes), sharey=True)
    for axes, letter, (title, curves) in zip(row, "ab", panes.items(), strict=True):
        # The floor, which every pane lists last, is always grey.
        if axes is row[0]:
            styles = dict(zip(curves, [*range(len(curves) - 1), len(COLOURS) - 1], strict=True))
        spare = (s for s in range(len(COLOURS)) if s not in map(styles.get, curves))
        draw_curves(axes, x, curves, [styles[c] if c in styles else next(spare) for c in curves])
        axes.set(xlabel=xlabel, ylabel=ylabel)
        axes.set_title(f"({letter}) {title}", fontsize=10)
        axes.label_outer()
    return figure


def plot_maps(examples: Mapping[str, Example]) -> Figure:
    """Each example without and with its panels."""
    figure = new_figure(12, 3.9)
    row, handles = figure.subplots(1, 2 * len(examples), sharey=True), []
    cases = [
        (f"{kind.capitalize()}, {name}: {share:.1%}", example.room, panels)
        for kind, example in examples.items()
        for name, share, panels in (
            ("no RIS", example.direct, _switched_off(example.panels)),
            (f"{example.panels.mask.sum()} RIS panels", example.coverage, example.panels),
        )
    ]
    for axes, letter, (title, room, panels) in zip(row, "abcd", cases, strict=True):
        handles = draw_coverage(axes, room, panels)
        draw_room(axes, room, panels=panels)
        axes.set_title(f"({letter}) {title}", fontsize=10)
        axes.label_outer()
    add_legend(figure, list(row), handles, columns=7)
    return figure


def plot_candidates(example: Example) -> Figure:
    """Sight lines to a place of each kind, and the numbered Q* with its tangents."""
    figure = new_figure(8.4, 4.9)
    left, right = figure.subplots(1, 2, sharey=True)
    room, station = example.room, example.room.stations[0, :2]
    one_panel = jax.tree.map(lambda x: x[:1], example.panels)
    draw_room(left, room, panels=one_panel)
    _draw_sight_lines(left, example._replace(panels=one_panel))
    left.set_title("(a) Lines of sight", fontsize=10)

    draw_room(right, room)
    for i in np.flatnonzero(example.candidates.mask):
        point = example.candidates.position[i, :2]
        right.plot(*np.transpose([station, point]), color="0.45", linewidth=0.7, label="Tangent")
        right.plot(*point, "s", color=COLOURS[3], markersize=5, zorder=6, label="Candidate")
        label_point(right, str(i + 1), point, -example.candidates.facing[i])
    right.set_title("(b) The ordered candidates Q*", fontsize=10)
    right.label_outer()
    add_legend(figure, [left, right], [])
    return figure


def _draw_sight_lines(axes: Axes, example: Example) -> None:
    room, station, panel = (
        example.room,
        example.room.stations[0, :2],
        example.panels.position[0, :2],
    )
    sides = np.linspace(0.04, 0.96, 47)[:, None] * room.outline.max(axis=0)
    points: Any = np.stack(np.meshgrid(*sides.T), axis=-1).reshape(-1, 2).astype(np.float32)
    free = np.asarray(are_free(room, points))
    direct, covered = (
        np.asarray(is_covered(room, p, points))
        for p in (_switched_off(example.panels), example.panels)
    )
    kinds: list[tuple[str, Any, Any, str, str]] = [
        ("Direct line of sight", direct, station, COLOURS[1], "-o"),
        ("Through the RIS", covered & ~direct, panel, COLOURS[2], "-^"),
        ("Blocked", free & ~covered, station, "black", ":x"),
    ]
    for label, members, source, colour, look in kinds:
        if members.any():
            # The place that lies deepest among its own kind makes the clearest example.
            gaps = np.linalg.norm(points[members][:, None] - points[~members][None], axis=-1)
            point = points[members][gaps.min(axis=1, initial=np.inf).argmax()]
            axes.plot(
                *np.transpose([source, point]),
                look,
                color=colour,
                markevery=[1],
                label=label,
                zorder=4,
            )


def _switched_off(panels: Panels) -> Panels:
    """No panel, in a shape that needs no second program."""
    return panels._replace(mask=panels.mask & False)
