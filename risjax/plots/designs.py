"""The radio map of one among several designs, and what it adds over another."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from risjax.budget.radio_map import SnrMap
from risjax.files.scene import Scene
from risjax.plots.budget import NO_ROUTE, colour_scale, paint_floor
from risjax.plots.room import add_legend, draw_room, plan_figure

_UNDER = {"hatch": "////", "facecolor": (1, 1, 1, 0.45), "edgecolor": "#e4002b", "linewidth": 0.6}
_MOST_DB = 40


def common_scale(floors: Sequence[SnrMap], threshold_db: float) -> tuple[float, float]:
    """One that holds the threshold."""
    least, most = colour_scale(floors, threshold_db)
    return min(least, threshold_db - 5), max(most, threshold_db + 5)


def plot_design(
    scene: Scene, floor: SnrMap, threshold_db: float, scale: tuple[float, float]
) -> Figure:
    room, radio = scene.make_room(), scene.make_radio()
    figure, axes = plan_figure(room, "")
    image = paint_floor(axes, room, floor.free, floor.snr_db, "viridis", scale)
    label = "SINR (dB)" if radio.interference and len(room.stations) > 1 else "SNR (dB)"
    bar = figure.colorbar(image, ax=axes, extend="min", shrink=0.8, label=label)
    bar.ax.axhline(threshold_db, color=_UNDER["edgecolor"])
    under = np.pad(floor.free & ~(floor.snr_db >= threshold_db), 1)
    low, high = np.min(room.outline, axis=0), np.max(room.outline, axis=0)
    x, y = (
        a + (np.arange(n) - 0.5) * (b - a) / (n - 2)
        for a, b, n in zip(low, high, under.shape[::-1], strict=True)
    )
    if under.any():
        axes.contourf(x, y, under, [0.5, 1.5], hatches=[_UNDER["hatch"]]).set(
            **{name: value for name, value in _UNDER.items() if name != "hatch"}
        )
    _draw_scene(axes, scene)
    handles = [Patch(label=f"Under {threshold_db:g} dB", **_UNDER)]  # type: ignore[arg-type]
    if (floor.free & np.isneginf(np.asarray(floor.snr_db))).any():
        handles.append(Patch(color=NO_ROUTE, label="No path"))
    add_legend(figure, [axes], handles, columns=3)
    return figure


def gain_map(floor: SnrMap, first: SnrMap) -> np.ndarray:
    """In dB, within the scale's limits. It is NaN where neither has a path."""
    with np.errstate(invalid="ignore"):
        return np.clip(np.subtract(floor.snr_db, first.snr_db), -_MOST_DB, _MOST_DB)


def plot_gain(scene: Scene, free: Any, gain_db: np.ndarray, top_db: float) -> Figure:
    room = scene.make_room()
    figure, axes = plan_figure(room, "")
    image = paint_floor(axes, room, free, gain_db, "RdBu", (-top_db, top_db))
    figure.colorbar(image, ax=axes, extend="both", shrink=0.8, label="Gain (dB)")
    _draw_scene(axes, scene)
    dark = [Patch(color=NO_ROUTE, label="No path in either")]
    add_legend(figure, [axes], dark if np.isnan(gain_db[free]).any() else [], columns=3)
    return figure


def _draw_scene(axes: Axes, scene: Scene) -> None:
    marks: Any = {"panels": scene.make_panels(), "users": scene.make_users()}
    draw_room(axes, scene.make_room(), radio=scene.make_radio(), origin=scene.origin, **marks)
