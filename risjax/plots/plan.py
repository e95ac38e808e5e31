"""The preview of an imported floor plan."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from risjax.checks.calls import checked
from risjax.plans import ImportedPlan
from risjax.plots.style import new_figure

_FLOOR, _SOLID, _WALL, _BARE, _STATION = "#fdf0cf", "#e4e4e4", "#1a1a1a", "#1c8fd6", "#d1262c"


@checked()
def plot_plan(plan: ImportedPlan) -> Figure:
    """The scene over the drawing that it came from, with axes in the coordinates of both."""
    scene = plan.scene
    outline = np.array(scene.outline)
    rings = [outline, *(np.array(polygon.vertices) for polygon in scene.polygons)]
    low, high = _view(outline, plan.chosen_lines.reshape(-1, 2))
    aspect = np.clip((high - low)[1] / (high - low)[0], 0.25, 1.2)
    figure = new_figure(10, 8.6 * aspect + 1.9)
    axes = figure.add_subplot(aspect="equal", xlim=(low[0], high[0]), ylim=(low[1], high[1]))

    axes.fill(*outline.T, color=_FLOOR, linewidth=0, label="floor")
    axes.add_collection(PolyCollection(rings[1:], facecolor=_SOLID), autolim=False)
    for circle in scene.circles:
        axes.add_patch(Circle(circle.center, circle.radius, fc=_SOLID, ec=_WALL, zorder=3))
    edges = [np.stack([ring, np.roll(ring, -1, axis=0)], axis=1) for ring in rings]
    walls = np.array([[wall.start, wall.end] for wall in scene.walls]).reshape(-1, 2, 2)
    mountable = np.array([wall.mountable for wall in scene.walls], dtype=bool)
    _draw(axes, plan.other_lines, "other layers", "#cfcfcf", 0.4)
    _draw(axes, plan.chosen_lines, "walls left out", "#a9805b", 0.6)
    _draw(axes, np.concatenate([*edges, walls[mountable]]), "walls kept", _WALL, 1.1)
    _draw(axes, walls[~mountable], "no panels: glass, gaps, open air", _BARE, 1.8)
    x, y = scene.base_stations[0].position[:2]
    axes.plot(x, y, "*", color=_STATION, markersize=14, label="base station", zorder=4)

    axes.set(xlabel="scene x (m)", ylabel="scene y (m)")
    if source := scene.source:
        for axis, name in enumerate("xy"):
            label = f"drawing {name} ({source.units})"
            _second_axis(axes, axis, source.origin[axis], source.scale[axis], label)
        title = f"{source.file}: {plan.report.free_area:,.1f} m² of floor"
        figure.suptitle(title, parse_math=False)
    figure.legend(loc="outside lower center", ncols=6, frameon=False, fontsize=9)
    return figure


def _view(outline: np.ndarray, drawn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The corners of a view of the floor and the walls around it, but not of distant strays."""
    nearby = np.abs(drawn - outline.mean(axis=0)).max(axis=1) < 4 * np.ptp(outline, axis=0).max()
    points = np.concatenate([outline, drawn[nearby]])
    margin = 0.04 * np.ptp(points, axis=0).max()
    return points.min(axis=0) - margin, points.max(axis=0) + margin


def _draw(axes: Axes, segments: np.ndarray, label: str, color: str, width: float) -> None:
    # Long broken lines draw far faster than a collection of short ones.
    for start in range(0, len(segments), 5_000):
        batch = segments[start : start + 5_000]
        points = np.concatenate([batch, np.full_like(batch[:, :1], np.nan)], axis=1).reshape(-1, 2)
        axes.plot(*points.T, color=color, linewidth=width, label=None if start else label)


def _second_axis(axes: Axes, axis: int, origin: float, scale: float, label: str) -> None:
    convert: Any = (lambda metres: origin + metres / scale, lambda drawn: (drawn - origin) * scale)
    if axis == 0:
        second = axes.secondary_xaxis("top", functions=convert, xlabel=label)
    else:
        second = axes.secondary_yaxis("right", functions=convert, ylabel=label)
    second.ticklabel_format(useOffset=False, style="plain")
