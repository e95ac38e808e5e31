"""Floor plans: the room, who covers what, and the candidates."""

import textwrap
from typing import Annotated, Any

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch, PathPatch, Polygon
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from numpy.typing import ArrayLike

from risjax.channels.arrays import station_frame, user_element_frame
from risjax.channels.system import resolve
from risjax.checks.arrays import on_host
from risjax.checks.calls import checked, rule_for
from risjax.checks.values import GridSize, Label
from risjax.compute.programs import kernel
from risjax.geometry.coverage import coverage_map
from risjax.geometry.heights import heights_of
from risjax.geometry.positions import Points
from risjax.geometry.room import ENDLESS, Panels, Room
from risjax.geometry.sight import feeds
from risjax.plots.labels import HALO, label_point, note_point, spread_labels
from risjax.plots.style import new_figure
from risjax.radio.apertures import has_boresight
from risjax.radio.radio import Radio

# Blue is light and the reds are darker, so that they also part in grey.
_DIRECT = ("#bcdcf5", "#a5c8f0", "#cfe9f0", "#b4bdf2")
_REFLECTED = ("#e4574f", "#f0895f", "#b8323f", "#e87a9a")
_DARK, _SOLID, _GLASS, _FEED = "#ffffff", "#555555", "#00b5ad", "#7a1fa2"
_BEAM, _FIXED, _LOW, _ZONE = "#d9480f", "#4a5a6a", "#8c5a2b", "#0b3d91"
_BESIDE = np.array([0.8, 0.8])  # where a label goes
_STEEP, _MOST_NUMBERED = 0.85, 40

Origin = Annotated[ArrayLike, rule_for(tuple[float, float])]
Marks = Annotated[ArrayLike, rule_for(Points)]

_feeds = kernel()(feeds)


def draw_room(
    axes: Axes,
    room: Room,
    *,
    panels: Panels | None = None,
    users: ArrayLike | None = None,
    origin: ArrayLike = (0, 0),
    radio: Radio | None = None,
) -> None:
    """Draw the plan, its base stations, panels and users. The `radio` says how they point."""
    room = jax.device_get(room)
    outline = Polygon(room.outline, fill=False, color="black", linewidth=1.2, zorder=3)
    axes.add_patch(outline)
    _draw_obstacles(axes, room, outline)
    if room.no_mount_mask.any():
        _lines(axes, room.no_mount[room.no_mount_mask], _GLASS, 1.6).set_label("No mounting")
    if room.zones is not None:
        zones = _lines(axes, room.zones.edges, _ZONE, 1.2)
        zones.set(linestyle=":", label="Zone", path_effects=HALO)
        for z in np.flatnonzero(room.zones.weights)[:_MOST_NUMBERED]:
            label_point(
                axes, f"Z{z + 1}", room.zones.edges[room.zones.owners == z][0, 0], _BESIDE, 8
            )
    _draw_stations(axes, room, radio)
    if panels is not None and np.any(panels.mask):
        _draw_panels(axes, room, jax.device_get(panels), radio or Radio())
    if users is not None and np.size(users):
        _draw_users(axes, room, np.asarray(users), radio or Radio())
    low, high = room.outline.min(axis=0), room.outline.max(axis=0)
    margin = 0.085 * (high - low).max()  # room for the panels' numbers
    axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
    x, y = (f" {-shift:+.0f}" if shift else "" for shift in np.asarray(origin))
    axes.set(aspect="equal", xlabel=f"x{x} (m)", ylabel=f"y{y} (m)")


def draw_coverage(
    axes: Axes, room: Room, panels: Panels | None = None, *, grid: GridSize = 512
) -> list[Any]:
    """Draw who covers what under the plan: base stations in blues, panels in reds.

    Returns handles for a legend.
    """
    cells = jax.device_get(coverage_map(room, panels, grid=grid))
    image = np.where(cells.free[..., None], to_rgba(_DARK), to_rgba("#e6e6e6"))
    handles, dark = [], np.array(cells.free)
    groups = [  # base stations count from 0, as --station does, and panels from 1, as routes do
        ("Direct" if len(cells.stations) == 1 else "From BS {}", 0, cells.stations, _DIRECT),
        ("Through RIS {}", 1, cells.panels, _REFLECTED),
    ]
    for label, first, views, colours in groups:
        for i, view in enumerate(views):
            colour = colours[i % len(colours)]
            image[view & dark] = to_rgba(colour)
            if view.any() and i < len(colours):
                numbers = ", ".join(str(first + n) for n in range(i, len(views), len(colours))[:4])
                handles.append(Patch(color=colour, label=label.format(numbers)))
            dark &= ~view
    low, high = np.min(room.outline, axis=0), np.max(room.outline, axis=0)
    axes.imshow(image, origin="lower", extent=(low[0], high[0], low[1], high[1]))
    return [*handles, Patch(facecolor=_DARK, edgecolor="black", linewidth=0.5, label="Not covered")]


@checked(on_host)
def plot_coverage(
    room: Room,
    panels: Panels | None = None,
    *,
    users: Marks | None = None,
    title: Label = "",
    origin: Origin = (0, 0),
    radio: Radio | None = None,
) -> Figure:
    """Plot the floor plan, with what each base station and RIS covers by line of sight.

    Args:
        room: One room, from `make_room`, `random_room` or `Scene.make_room`.
        panels: The J RIS panels, or `None` for none.
        users: [K, 2] or [K, 3] users to mark, in metres.
        title: The title of the figure.
        origin: A scene's `origin` in metres, for the axis labels.
        radio: The radio, to show where the antennas point and what kind each panel is.

    Returns:
        A matplotlib figure.
    """
    figure, axes = plan_figure(room, title)
    handles = draw_coverage(axes, room, panels, grid=768)
    draw_room(axes, room, panels=panels, users=users, origin=origin, radio=radio)
    add_legend(figure, [axes], handles)
    return figure


def plan_figure(room: Room, title: str) -> tuple[Figure, Axes]:
    """An empty figure of the room's proportions."""
    width, depth = np.ptp(room.outline, axis=0)
    figure = new_figure(7, float(np.clip(6 * depth / width, 2, 7)) + 1.2)
    axes = figure.subplots()
    axes.set_title(textwrap.fill(title, 72), parse_math=False)  # its own wrapping parses math
    return figure, axes


def add_legend(figure: Figure, panes: list[Axes], handles: list[Any], columns: int = 4) -> None:
    """One legend under all panes, with each label once. It completes the figure."""
    drawn = [handle for axes in panes for handle in axes.get_legend_handles_labels()[0]]
    unique = {handle.get_label(): handle for handle in [*handles, *drawn]}
    figure.legend(
        handles=list(unique.values()), loc="outside lower center", ncols=columns, frameon=False
    )
    spread_labels(figure)


def _draw_stations(axes: Axes, room: Room, radio: Radio | None) -> None:
    """They count from 0, as --station does."""
    _marks(axes, room.stations[room.station_mask], "Base station", marker="*", s=170, color="gold")
    for b in np.flatnonzero(room.station_mask).tolist():
        own, away = resolve(radio or Radio(), room).stations.at(b), _BESIDE
        if own.plane != "xy" or own.downtilt_deg or has_boresight(own.pattern):
            away = _draw_boresight(axes, room, room.stations[b], station_frame(own)[2])
        if radio or room.station_mask.sum() > 1:
            label_point(axes, f"BS {b}", room.stations[b], 1.6 * away, size=8)


def _draw_users(axes: Axes, room: Room, users: np.ndarray, radio: Radio) -> None:
    _marks(axes, users, "User", marker="o", s=28, color="white")
    for k, own in enumerate(resolve(radio).users.first(len(users))):
        away = _BESIDE
        if has_boresight(own.pattern):
            away = _draw_boresight(axes, room, users[k], user_element_frame(own)[2])
        if len(users) <= _MOST_NUMBERED:
            label_point(axes, f"U{k + 1}", users[k], away, size=8)


def _draw_boresight(axes: Axes, room: Room, point: Any, boresight: Any) -> np.ndarray:
    """An arrow, and a ring if it is steep. Gives a free side for a label."""
    (x, y, z), start = np.asarray(boresight, float), np.asarray(point)[:2]
    if abs(z) > _STEEP:
        ring: dict[str, Any] = {"mfc": "none", "mec": _BEAM, "mew": 1.4, "ms": 17, "zorder": 5}
        label = f"Points {'down' if z < 0 else 'up'}"
        axes.plot(*start, ls="", marker="o" if z < 0 else "s", label=label, **ring)
    if np.hypot(x, y) < 0.01:
        return 1.3 * _BESIDE
    along = np.array([x, y]) / np.hypot(x, y)
    _arrow(axes, start, 0.08 * np.ptp(room.outline, axis=0).max() * along, _BEAM)
    axes.plot([], [], color=_BEAM, marker=">", label="Boresight")
    return -along


def _arrow(axes: Axes, start: np.ndarray, step: np.ndarray, colour: str) -> None:
    style = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", tuple(start + step), tuple(start), arrowprops=style, zorder=5.5)


def _draw_panels(axes: Axes, room: Room, panels: Panels, radio: Radio) -> None:
    size = 0.03 * np.ptp(room.outline, axis=0).max()
    kinds = [own.kind for own in resolve(radio).panels.first(len(panels.mask))]
    fed = np.asarray(_feeds(room, panels))
    for j in np.flatnonzero(panels.mask):
        centre, facing = np.asarray(panels.position[j, :2]), np.asarray(panels.facing[j])
        half = max(size, room.panel_width / 2) * np.array([-facing[1], facing[0]])
        bar = Line2D(*np.transpose([centre - half, centre + half]), color=_FEED, linewidth=4)
        bar.set(solid_capstyle="butt", path_effects=[withStroke(linewidth=5.5, foreground="white")])
        name = "RIS" if kinds[j] == "ris" else kinds[j].capitalize()
        bar.set_color(_FEED if kinds[j] == "ris" else _FIXED)
        axes.add_line(bar).set(zorder=5, label=f"{name} and its normal")
        _arrow(axes, centre, 2 * size * facing, _FEED if kinds[j] == "ris" else _FIXED)
        label_point(axes, f"{j + 1}" if fed[j].any() else f"{j + 1} (no LoS)", centre, -facing)
        for station in np.asarray(room.stations)[fed[j], :2]:
            axes.plot(
                *np.transpose([station, centre]),
                "--",
                color=_FEED,
                lw=1,
                label="BS–RIS link",
                zorder=4,
            )


def _draw_obstacles(axes: Axes, room: Room, outline: Polygon) -> None:
    """Those that are low or raised let the map show through, and a few carry their heights."""
    heights, width = heights_of(room), 1.8 if len(room.walls) <= 30 else 0.8
    kinds = (
        (room.circles, room.circle_mask, np.asarray(heights.circles)),
        (room.polygon_corners[:, 1:], room.polygon_mask, np.asarray(heights.polygons)),
        (room.walls, room.wall_mask, np.asarray(heights.walls)),
    )
    notes: dict[tuple[float, ...], list[str]] = {}
    for bottom, top in np.unique(np.vstack([spans[mask] for _, mask, spans in kinds]), axis=0):
        circles, edges, walls = (
            x[mask & (spans == (bottom, top)).all(axis=1)] for x, mask, spans in kinds
        )
        is_full = bottom == 0 and top == ENDLESS
        solids = [*(Circle((x, y), r) for x, y, r in np.asarray(circles)), *_polygon_patches(edges)]
        face, edge = (_SOLID, "black") if is_full else (to_rgba(_LOW, 0.3), _LOW)
        for solid in solids:
            solid.set(facecolor=face, edgecolor=edge, linewidth=0.5 if is_full else 1, zorder=2)
            axes.add_patch(solid).set_clip_path(outline)
        lines = _lines(axes, walls, edge, width)
        lines.set_clip_path(outline)
        if not is_full:
            lines.set(linestyle=(0, (3, 1)), label="Low or raised (heights in m)")
            middles = [
                *circles[:, :2],
                *walls.mean(axis=1),
                *(r[:, 0].mean(axis=0) for r in _rings(edges)),
            ]
            text = f"over {bottom:.3g}" if top == ENDLESS else f"{bottom:.3g}–{top:.3g}"
            for middle in middles:
                notes.setdefault(tuple(middle.tolist()), []).append(text)
    for (x, y), texts in notes.items() if len(notes) <= _MOST_NUMBERED else ():
        note_point(axes, "\n".join(texts[::-1]), (x, y))


def _rings(edges: Any) -> list[np.ndarray]:
    starts = np.flatnonzero((edges[1:, 0] != edges[:-1, 1]).any(axis=1)) + 1
    return np.split(edges, starts) if len(edges) else []


def _polygon_patches(edges: Any) -> list[PathPatch]:
    """All rings as one path, so that holes stay open."""
    if not len(edges):
        return []
    rings = [Path([*ring[:, 0], ring[-1, 1]], closed=True) for ring in _rings(edges)]
    return [PathPatch(Path.make_compound_path(*rings))]


def _lines(axes: Axes, segments: Any, colour: str, width: float) -> LineCollection:
    lines = LineCollection(list(np.asarray(segments)), colors=colour, linewidths=width, zorder=3)
    axes.add_collection(lines)
    return lines


def _marks(axes: Axes, points: ArrayLike, label: str, *, marker: str, s: int, color: str) -> None:
    x, y = np.asarray(points).T[:2]
    axes.scatter(
        x, y, s, color, marker=marker, edgecolors="black", linewidths=0.7, label=label, zorder=6
    )
