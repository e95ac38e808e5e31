"""Labels on a plan, none of which covers another."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike

HALO = [withStroke(linewidth=2.5, foreground="white")]
_NAME, _NOTE = "name", "note"
_STEP = 11  # points
# From where a label would like to be, nearest first.
_MOVES = [0, *(_STEP * r * np.exp(2j * np.pi * k / 8) for r in (0.7, 1.4, 2.2) for k in range(8))]
_STYLE: dict[str, Any] = {"ha": "center", "va": "center", "textcoords": "offset points"}


def label_point(
    axes: Axes, text: str, point: ArrayLike, towards: ArrayLike, size: float | None = None
) -> None:
    """A label a little way from `point`, along the unit vector `towards`."""
    (x, y), (dx, dy) = np.asarray(point)[:2], _STEP * np.asarray(towards)
    look: dict[str, Any] = {"weight": "bold", "size": size, "zorder": 7, "path_effects": HALO}
    axes.annotate(text, (x, y), (dx, dy), label=f"_{_NAME}", **look, **_STYLE)


def note_point(axes: Axes, text: str, point: tuple[float, float]) -> None:
    """Small print, which is left out if it finds no room."""
    look: dict[str, Any] = {"size": 6, "zorder": 4, "path_effects": HALO, "clip_on": True}
    axes.annotate(text, point, (0, 0), label=f"_{_NOTE}", **look, **_STYLE)


def spread_labels(figure: Figure) -> None:
    """Once the figure is whole, move each label off those before it. Names go first."""
    texts = [x for axes in figure.axes for x in axes.texts if isinstance(x, Annotation)]
    if not texts:  # a layout takes time
        return
    figure.draw_without_rendering()
    taken: list[Any] = []
    for kind in (_NAME, _NOTE):
        for label in (x for x in texts if x.get_label() == f"_{kind}"):
            box, pixels = label.get_window_extent().padded(1.5), figure.dpi / 72
            tried = ((x, box.translated(x.real * pixels, x.imag * pixels)) for x in _MOVES)
            move, box = next((x for x in tried if not x[1].count_overlaps(taken)), (None, box))
            if move is not None:
                label.xyann = label.xyann[0] + move.real, label.xyann[1] + move.imag
            label.set_visible(move is not None or kind == _NAME)
            taken += [box] * label.get_visible()
        taken += _marks(figure)  # which would hide a note


def _marks(figure: Figure) -> list[Bbox]:
    marks = (x for axes in figure.axes for x in axes.collections if isinstance(x, PathCollection))
    points = [p for x in marks for p in x.get_offset_transform().transform(x.get_offsets())]
    return [Bbox([p, p]).padded(3 * figure.dpi / 72) for p in points]
