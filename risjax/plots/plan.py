"""A floor plan as it is drawn, and as it was imported."""

from collections import defaultdict
from typing import Any

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from risjax.checks.calls import checked
from risjax.files.scene import Scene
from risjax.files.schema import CircleTable, PolygonTable
from risjax.floorplans import ImportedPlan, PlanSurvey
from risjax.floorplans.lines import segments_of
from risjax.plots.style import new_figure

_FLOOR, _SOLID, _WALL, _BARE, _STATION = "#fdf0cf", "#e4e4e4", "#1a1a1a", "#1c8fd6", "#d1262c"
_LOW = "#2b8a3e"
_LEFT_OUT = ("#e79fc4", "#8fd0b8", "#b9b0e6")
_NAMED_LAYERS = 30  # in a legend


@checked()
def plot_plan(plan: ImportedPlan, *, details: bool = False) -> Figure:
    """Plot an imported scene over the drawing that it came from.

    Args:
        plan: The `ImportedPlan`.
        details: Colour the walls by material, and label each obstacle with its heights and its
            number in the scene file, such as w3 for `walls[3]`.

    Returns:
        A matplotlib figure, with axes in the coordinates of both.
    """
    scene = plan.scene
    outline = np.array(scene.outline)
    solids = shapely.union_all(
        [shapely.Polygon(one.vertices) for one in scene.polygons if _is_full(one)]
    )
    shown = np.concatenate([outline, shapely.get_coordinates(plan.left_out)])
    drawn = plan.chosen_lines.reshape(-1, 2)
    if plan.crop is not None:
        drawn = drawn[shapely.intersects_xy(plan.crop, *drawn.T)]
    figure, axes = _framed(
        _with_nearby(outline, np.concatenate([shown, drawn])), legend=1.0 * details
    )

    axes.fill(*outline.T, color=_FLOOR, linewidth=0, label="floor")
    _shade(axes, solids, fc=_SOLID)
    for shape, told, colour in zip(plan.left_out, plan.report.left_out, _LEFT_OUT, strict=False):
        label = f"left out, {told['cause']}: {told['area']:,.1f} m²"
        _shade(axes, shape, fc=colour, ec="white", hatch="///", label=label)
    for circle in scene.circles:
        edge = _WALL if _is_full(circle) else _LOW
        axes.add_patch(Circle(circle.center, circle.radius, fc=_SOLID, ec=edge, zorder=3))
    edges = segments_of([shapely.Polygon(outline), solids])
    full = [*filter(_is_full, scene.walls)]
    walls = np.array([[wall.start, wall.end] for wall in full]).reshape(-1, 2, 2)
    mountable = np.array([wall.mountable for wall in full], dtype=bool)
    _draw(axes, plan.other_lines, "other layers", "#cfcfcf", 0.4)
    _draw(axes, plan.chosen_lines, "walls left out", "#a9805b", 0.6)
    if details:
        _draw_details(axes, scene)
    else:
        low = [_shape(one) for one in (*scene.polygons, *scene.walls) if not _is_full(one)]
        _draw(axes, segments_of(low or None), "low or raised", _LOW, 0.9)
        _draw(axes, np.concatenate([edges, walls[mountable]]), "walls kept", _WALL, 1.1)
        _draw(axes, walls[~mountable], "no RIS: glass, gaps, open air", _BARE, 1.8)
    x, y = scene.base_stations[0].position[:2]
    axes.plot(x, y, "*", color=_STATION, markersize=14, label="base station", zorder=4)

    axes.set(xlabel="scene x (m)", ylabel="scene y (m)")
    if source := scene.source:
        for axis, name in enumerate("xy"):
            label = f"drawing {name} ({source.units})"
            _second_axis(axes, axis, source.origin[axis], source.scale[axis], label)
        title = f"{source.file}: {plan.report.free_area:,.1f} m² of floor"
        figure.suptitle(title, parse_math=False)
    figure.legend(
        loc="outside lower center",
        ncols=3 if plan.left_out or details else 6,
        frameon=False,
        fontsize=9,
    )
    return figure


@checked()
def plot_survey(survey: PlanSurvey) -> Figure:
    """Plot a floor plan with a colour for each layer, and the suggested base station.

    Args:
        survey: The `PlanSurvey`.

    Returns:
        A matplotlib figure.
    """
    corners = np.reshape(survey.extent, (2, 2))
    stretch = 1 / np.cos(np.radians(corners[0, 1])) if survey.units == "deg" else 1.0
    figure, axes = _framed(
        corners, stretch=stretch, legend=min(len(survey.lines), _NAMED_LAYERS) // 12
    )
    palette = [*colormaps["tab20"](range(0, 20, 2)), *colormaps["tab20"](range(1, 20, 2))]
    palette += [*colormaps["tab20b"](range(20))]
    names = sorted(survey.lines, key=lambda name: name not in survey.roles)
    handles, labels = [], []
    for index, name in enumerate(names):
        role, colour = survey.roles.get(name), palette[index % len(palette)]
        _draw(axes, survey.lines[name], None, colour, 1.2 if role else 0.5, zorder=2 + bool(role))
        if index < _NAMED_LAYERS:
            handles.append(Line2D([], [], color=colour, linewidth=3))
            labels.append(f"{name[-40:]} ({role})" if role else name[-40:])
    if (point := survey.options.get("base_station")) is not None:
        handles += axes.plot(*point, "*", color=_STATION, markersize=14, zorder=4)
        labels.append("base station")
    unit = f" ({survey.units})" if survey.units in ("deg", "px") else ""
    axes.set(xlabel=f"drawing x{unit}", ylabel=f"drawing y{unit}")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.grid(linewidth=0.3)
    level = f", level {survey.level}" if len(survey.levels) > 1 else ""
    figure.suptitle(survey.path.name + level, parse_math=False)
    legend = figure.legend(
        handles, labels, loc="outside lower center", ncols=3, frameon=False, fontsize=9
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _is_full(obstacle: Any) -> bool:
    return getattr(obstacle, "bottom", None) is getattr(obstacle, "top", None) is None


def _shape(one: Any) -> shapely.Geometry:
    if isinstance(one, CircleTable):
        return shapely.Point(one.center).buffer(one.radius)
    if isinstance(one, PolygonTable):
        return shapely.Polygon(one.vertices)
    return shapely.LineString(getattr(one, "vertices", None) or [one.start, one.end])


def _draw_details(axes: Axes, scene: Scene) -> None:
    """Later lines lie over earlier ones, as walls replace faces, and faces the outline."""
    colours: dict[str, Any] = {}

    def draw(shape: Any, material: Any, thickness: float | None = None, dashes: str = "-") -> None:
        words = "not stated"
        if material is not None:
            words = material.name or f"ε = {material.permittivity:g}, {material.conductivity:g} S/m"
            words = (
                "open air" if (material.permittivity, material.conductivity) == (1, 0) else words
            )
        if metres := thickness or (material and material.thickness):
            words += f", {1000 * metres:g} mm" * (words != "open air")
        label = None if words in colours else words
        colour = colours.setdefault(words, colormaps["tab10"](len(colours) % 10))
        corners = shapely.get_coordinates(shape)
        axes.plot(*corners.T, color=colour, linewidth=1.8, linestyle=dashes, label=label)

    draw(shapely.LinearRing(scene.outline), scene.materials.outline)
    notes = defaultdict(list)
    for kind in ("circles", "polygons", "faces", "walls"):
        for number, one in reversed([*enumerate(getattr(scene, kind))]):
            if kind == "faces" and not (one.mountable or one.material):  # a door's frame
                continue
            shape, text = _shape(one), f"{kind[0]}{number}"
            if kind != "circles":
                draw(
                    shape,
                    one.material or scene.materials.walls,
                    one.thickness,
                    "-" if _is_full(one) else ":",
                )
            if not _is_full(one):
                text += f" {one.bottom or 0:g}–{one.top or scene.height:g}"
            middle = (
                shape.point_on_surface() if shape.area else shape.interpolate(0.5, normalized=True)
            )
            notes[round(middle.x, 1), round(middle.y, 1)].append(text)
    style: Any = {"ha": "center", "va": "center", "size": 7 if len(notes) < 100 else 4, "zorder": 5}
    for (x, y), texts in notes.items():
        axes.text(
            x, y, "\n".join(texts), path_effects=[withStroke(linewidth=2, foreground="w")], **style
        )
    axes.plot(
        [],
        [],
        " ",
        label="w3 is walls[3]; p: polygons, c: circles, f: faces. Dotted is low or raised",
    )


def _with_nearby(outline: np.ndarray, drawn: np.ndarray) -> np.ndarray:
    """The floor's points and those around it, but not distant strays."""
    nearby = np.abs(drawn - outline.mean(axis=0)).max(axis=1) < 4 * np.ptp(outline, axis=0).max()
    return np.concatenate([outline, drawn[nearby]])


def _framed(
    points: np.ndarray, *, stretch: float = 1.0, legend: float = 0.0
) -> tuple[Figure, Axes]:
    """Axes around the points, with y stretched, and some more inches for a legend."""
    margin = 0.04 * np.ptp(points, axis=0).max()
    low, high = points.min(axis=0) - margin, points.max(axis=0) + margin
    aspect = np.clip(stretch * (high - low)[1] / (high - low)[0], 0.25, 1.2)
    figure = new_figure(10, 8.6 * aspect + 1.9 + legend)
    return figure, figure.add_subplot(
        aspect=stretch, xlim=(low[0], high[0]), ylim=(low[1], high[1])
    )


def _shade(axes: Axes, shape: shapely.Geometry, **style: Any) -> None:
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(shape)))
    path = Path.make_compound_path(*(Path(shapely.get_coordinates(r), closed=True) for r in rings))
    axes.add_patch(PathPatch(path, linewidth=0, **style))


def _draw(
    axes: Axes, segments: np.ndarray, label: str | None, color: Any, width: float, zorder: int = 2
) -> None:
    # Long broken lines draw far faster than a collection of short ones.
    for start in range(0, len(segments), 5_000):
        batch = segments[start : start + 5_000]
        points = np.concatenate([batch, np.full_like(batch[:, :1], np.nan)], axis=1).reshape(-1, 2)
        axes.plot(
            *points.T, color=color, linewidth=width, label=None if start else label, zorder=zorder
        )


def _second_axis(axes: Axes, axis: int, origin: float, scale: float, label: str) -> None:
    convert: Any = (lambda metres: origin + metres / scale, lambda drawn: (drawn - origin) * scale)
    if axis == 0:
        second = axes.secondary_xaxis("top", functions=convert, xlabel=label)
    else:
        second = axes.secondary_yaxis("right", functions=convert, ylabel=label)
    second.ticklabel_format(useOffset=False, style="plain")
