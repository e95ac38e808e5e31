"""The map of SNR over the floor."""

import textwrap
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from risjax.budget.path_list import RayPath
from risjax.budget.radio_map import SnrMap
from risjax.checks.arrays import Sizes, on_host, require_shape
from risjax.checks.calls import checked
from risjax.checks.values import Label
from risjax.geometry.room import Panels, Room
from risjax.plots.room import Marks, Origin, add_legend, draw_room, plan_figure
from risjax.plots.style import new_figure
from risjax.radio.radio import Radio

NO_ROUTE, _CONTOUR, _PATH = "#d9d9d9", "#e4002b", "#ff8c00"
_SPAN_DB, _MOST_GAIN_DB = 70, 40  # of the colour scales


@checked(on_host)
def plot_snr(
    room: Room,
    panels: Panels | None,
    floor: SnrMap,
    *,
    threshold_db: float | None = None,
    users: Marks | None = None,
    title: Label = "",
    origin: Origin = (0, 0),
    without: SnrMap | None = None,
    paths: Sequence[RayPath] = (),
    label: Label = "SNR (dB)",
    radio: Radio | None = None,
) -> Figure:
    """Plot a radio map under the floor plan.

    Args:
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        panels: The J RIS panels, or `None` for none.
        floor: The `SnrMap`.
        threshold_db: An SNR in dB at which to draw a contour.
        users: [K, 2] or [K, 3] users to mark, in metres.
        title: The title of the figure.
        origin: A scene's `origin` in metres, for the axis labels.
        without: The map without a RIS. The figure then shows that, the map with the RIS, and the
            gain.
        paths: Any of the `RayPath` objects of `user_paths`, to draw on the plan.
        label: The label of the colour scale.
        radio: The radio, to show where the antennas point and what kind each panel is.

    Returns:
        A matplotlib figure.
    """
    maps = jax.device_get([floor] if without is None else [without, floor])
    sizes: Sizes = {}
    for one in maps:
        require_shape("floor.snr_db", one.snr_db, "rows columns", sizes)
    figure, panes = _three_panes(room, title) if without else _one_pane(room, title)
    least, most = colour_scale(maps, threshold_db)
    handles: list[Any] = []
    if any((one.free & np.isneginf(one.snr_db)).any() for one in maps):
        handles.append(Patch(color=NO_ROUTE, label="No path"))
    for axes, one in zip(panes, maps, strict=False):
        image = paint_floor(axes, room, one.free, one.snr_db, "viridis", (least, most))
    bar = figure.colorbar(image, ax=panes[:2], extend="min", shrink=0.9)
    bar.set_label(label, parse_math=False)
    if threshold_db is not None and least < threshold_db < most and min(sizes.values()) > 1:
        for axes, one in zip(panes, maps, strict=False):
            levels = np.ma.array(np.maximum(one.snr_db, least), mask=~one.free)
            axes.contour(*one.centres.T, levels.T, [threshold_db], colors=_CONTOUR, linewidths=0.9)
        bar.ax.axhline(threshold_db, color=_CONTOUR)
        handles.append(Line2D([], [], color=_CONTOUR, label=f"{threshold_db:g} dB"))
    if without is not None:
        _paint_gain(figure, panes[2], room, *maps)
    for path in paths:
        panes[0].plot(*path.points[:, :2].T, color=_PATH, linewidth=1, label="Path", zorder=4)
    for axes in panes:
        hung = None if without is not None and axes is panes[0] else panels
        draw_room(axes, room, panels=hung, users=users, origin=origin, radio=radio)
    add_legend(figure, panes, handles, columns=3 if without is None else 4)
    return figure


def colour_scale(maps: Sequence[SnrMap], threshold_db: float | None) -> tuple[float, float]:
    values = np.ma.masked_invalid([one.snr_db for one in maps]).compressed()
    # A few cells graze a panel or lie behind many walls, and would stretch the scale.
    least, most = np.percentile(values, [0.5, 100]) if len(values) else (0, 1)
    return max(least, min(most - _SPAN_DB, (threshold_db or 0) - 10)), most


def _one_pane(room: Room, title: str) -> tuple[Figure, list[Axes]]:
    figure, axes = plan_figure(room, title)
    return figure, [axes]


def _three_panes(room: Room, title: str) -> tuple[Figure, list[Axes]]:
    """Side by side, or one under the other for a long building."""
    width, depth = np.ptp(room.outline, axis=0)
    if width > 2 * depth:
        figure = new_figure(8, 3 * (max(6.5 * depth / width, 1.2) + 0.9) + 1)
        panes = list(figure.subplots(3, 1))
    else:
        figure = new_figure(14, min(3.7 * depth / width, 6) + 1.6)
        panes = list(figure.subplots(1, 3))
    figure.suptitle(textwrap.fill(title, int(10 * figure.get_figwidth())), parse_math=False)
    for axes, name in zip(panes, ("Without RIS", "With RIS", "Gain"), strict=True):
        axes.set_title(name)
    return figure, panes


def _paint_gain(figure: Figure, axes: Axes, room: Room, before: SnrMap, after: SnrMap) -> None:
    """A cell that had no path at all gets the top of the scale."""
    reached = np.isfinite(np.asarray(after.snr_db))
    gain = np.subtract(
        after.snr_db, before.snr_db, where=reached, out=np.full(reached.shape, -np.inf)
    )
    top = float(np.clip(gain.max(), 3, _MOST_GAIN_DB))
    image = paint_floor(axes, room, after.free, np.minimum(gain, top), "YlGnBu", (0, top))
    figure.colorbar(image, ax=axes, label="Gain (dB)", extend="max", shrink=0.9)


def paint_floor(
    axes: Axes, room: Room, free: Any, values: Any, colours: str, scale: tuple[float, float]
) -> Any:
    low, high = np.min(room.outline, axis=0), np.max(room.outline, axis=0)
    place: Any = {"origin": "lower", "extent": (low[0], high[0], low[1], high[1])}
    place["interpolation"] = "nearest"
    axes.imshow(np.ma.masked_equal(free, False), ListedColormap([NO_ROUTE]), **place)
    return axes.imshow(np.ma.masked_invalid(values), colours, vmin=scale[0], vmax=scale[1], **place)
