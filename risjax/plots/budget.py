"""The map of SNR over the floor."""

import jax
import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from risjax.budget.floor import SnrMap
from risjax.checks.arrays import on_host, require_shape
from risjax.checks.calls import checked
from risjax.checks.values import Label
from risjax.geometry.room import Panels, Room
from risjax.plots.room import Marks, Origin, add_legend, draw_room, plan_figure

_NO_ROUTE, _CONTOUR = "#d9d9d9", "#e4002b"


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
) -> Figure:
    """An `snr_map` under the plan, with a line where it crosses the threshold.

    `origin` is a scene's, for the axis labels.
    """
    floor = jax.device_get(floor)
    require_shape("floor.snr_db", floor.snr_db, "rows columns", {})
    low, high = np.min(room.outline, axis=0), np.max(room.outline, axis=0)
    (figure, axes), extent = plan_figure(room, title), (low[0], high[0], low[1], high[1])
    grey, free = ListedColormap([_NO_ROUTE]), np.ma.masked_equal(floor.free, False)
    axes.imshow(free, grey, origin="lower", extent=extent, interpolation="nearest")
    snr = np.ma.masked_invalid(floor.snr_db)
    # A few cells graze a panel, and would stretch the scale by tens of decibels.
    least, most = np.percentile(snr.compressed(), [0.5, 100]) if snr.count() else (0, 1)
    image = axes.imshow(snr, "viridis", origin="lower", extent=extent, interpolation="nearest")
    image.set_clim(least, most)
    bar = figure.colorbar(image, label="SNR (dB)", extend="min", shrink=0.9)
    handles: list[Patch | Line2D] = [Patch(color=_NO_ROUTE, label="No line of sight")]
    if threshold_db is not None and least < threshold_db < most and min(snr.shape) > 1:
        levels = np.ma.array(np.maximum(floor.snr_db, least), mask=~floor.free)
        axes.contour(*floor.centres.T, levels.T, [threshold_db], colors=_CONTOUR, linewidths=0.9)
        bar.ax.axhline(threshold_db, color=_CONTOUR)
        handles.append(Line2D([], [], color=_CONTOUR, label=f"{threshold_db:g} dB"))
    draw_room(axes, room, panels=panels, users=users, origin=origin)
    add_legend(figure, [axes], handles, columns=3)
    return figure
