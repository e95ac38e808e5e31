"""Pictures of a beam: its power over the floor, and the panels' patterns."""

import math
import textwrap

import jax
import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from risjax.beamforming.patterns import Pattern, PowerMap
from risjax.checks.arrays import on_host, require_shape
from risjax.checks.calls import checked
from risjax.checks.values import Label
from risjax.errors import InputError
from risjax.geometry.room import Panels, Room
from risjax.plots.budget import NO_ROUTE, paint_floor
from risjax.plots.room import Marks, Origin, add_legend, draw_room
from risjax.plots.style import COLOURS, new_figure
from risjax.radio.radio import Radio

_FLOOR_SPAN_DB, _PATTERN_SPAN_DB = 70, 40


@checked(on_host)
def plot_power(
    room: Room,
    panels: Panels | None,
    floor: PowerMap,
    *,
    users: Marks | None = None,
    title: Label = "",
    origin: Origin = (0, 0),
    radio: Radio | None = None,
) -> Figure:
    """Plot a `power_map` under the floor plan, with a pane for each user's stream.

    Args:
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        panels: The J RIS panels, or `None` for none.
        floor: The `PowerMap`.
        users: [K, 2] or [K, 3] users to mark, in metres.
        title: The title of the figure.
        origin: A scene's `origin` in metres, for the axis labels.
        radio: The radio, to show where the antennas point and what kind each panel is.

    Returns:
        A matplotlib figure.
    """
    require_shape("floor.power_dbm", floor.power_dbm, "K rows columns", {})
    floor, (width, depth) = jax.device_get(floor), np.ptp(room.outline, axis=0)
    columns = min(len(floor.power_dbm), 1 if width > 2 * depth else 3)
    rows, inches = math.ceil(len(floor.power_dbm) / columns), 7 if width > 2 * depth else 4
    figure = new_figure(inches * columns + 1.4, rows * (min(inches * depth / width, 6) + 0.7) + 1)
    figure.suptitle(textwrap.fill(title, int(10 * figure.get_figwidth())), parse_math=False)
    most = np.ma.masked_invalid(floor.power_dbm).filled(-300).max()
    panes = [figure.add_subplot(rows, columns, k + 1) for k in range(len(floor.power_dbm))]
    for k, (axes, stream) in enumerate(zip(panes, floor.power_dbm, strict=True)):
        image = paint_floor(
            axes, room, floor.free, stream, "viridis", (most - _FLOOR_SPAN_DB, most)
        )
        draw_room(axes, room, panels=panels, users=users, origin=origin, radio=radio)
        whose = "RF chain" if radio and radio.scheduler else "User"
        axes.set_title(f"{whose} {k + 1}'s stream", fontsize=10)
    figure.colorbar(image, ax=panes, label="Received power (dBm)", extend="min", shrink=0.9)
    dark = (floor.free[None] & np.isneginf(floor.power_dbm)).any()
    add_legend(figure, panes, [Patch(color=NO_ROUTE, label="No path")] * int(dark), columns=3)
    return figure


@checked(on_host)
def plot_pattern(pattern: Pattern, *, title: Label = "") -> Figure:
    """Plot the far-field pattern of each RIS that is on, and the cut through its peak.

    Args:
        pattern: The `Pattern`, from `panel_pattern`.
        title: The title of the figure.

    Returns:
        A matplotlib figure.
    """
    require_shape("pattern.gain_db", pattern.gain_db, "J Y X", {})
    azimuths, elevations, gains = jax.device_get(pattern)
    shown = np.flatnonzero(np.isfinite(gains).any(axis=(1, 2)))
    if not len(shown):
        raise InputError("these beams use no RIS, so there is no pattern to draw")
    figure = new_figure(9, 3.3 * len(shown) + 0.4)
    figure.suptitle(textwrap.fill(title, 90), parse_math=False)
    for j, (left, right) in zip(shown, figure.subplots(len(shown), 2, squeeze=False), strict=True):
        gain = np.maximum(gains[j], -_PATTERN_SPAN_DB)
        row, column = np.unravel_index(gain.argmax(), gain.shape)
        image = left.imshow(
            gain, origin="lower", extent=(-90, 90, -90, 90), vmin=-_PATTERN_SPAN_DB, vmax=0
        )
        figure.colorbar(image, ax=left, label="Gain (dB)", extend="min")
        left.axhline(elevations[row], color="white", linewidth=0.6, linestyle="--")
        left.set(title=f"RIS {j + 1}", xlabel="Azimuth (°)", ylabel="Elevation (°)")
        right.plot(azimuths, gain[row], color=COLOURS[1], linewidth=1.2)
        right.set(xlabel="Azimuth (°)", ylabel="Gain (dB)", xlim=(-90, 90))
        right.set(ylim=(-_PATTERN_SPAN_DB, 1), xticks=range(-90, 91, 30))
        right.set_title(f"Peak at {azimuths[column]:.1f}°, elevation {elevations[row]:.1f}°")
        right.grid(alpha=0.3)
    return figure
