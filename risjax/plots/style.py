"""What all pictures share. Nothing here touches matplotlib's global settings."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from risjax.checks.calls import checked
from risjax.checks.values import refuse
from risjax.disk import check_writable, replacing
from risjax.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, safe for colour-blind readers. Markers and dashes carry them into grey.
COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#777777")
MARKERS = ("o", "s", "^", "v", "D", "x", "P", "*")
DASHES = ("-", "--", "-.", ":")

_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps")


def new_figure(width: float, height: float) -> "Figure":
    """Sizes are in inches."""
    from risjax.plots.figure import ShownFigure

    return ShownFigure(figsize=(width, height), layout="constrained")


def check_picture(path: Path) -> None:
    """Find out before the work starts that a picture can be saved there."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: a picture must end in one of {', '.join(_SUFFIXES)}")
    check_writable(path)


def _figure(name: str, value: Any) -> Any:
    return value if hasattr(value, "savefig") else refuse(name, value, "a matplotlib figure")


@checked()
def save_figure(figure: Annotated["Figure", _figure], path: str | Path) -> None:
    """Write a figure whole or not at all, with fonts that publishers accept.

    Args:
        figure: A matplotlib figure.
        path: A .png, .pdf, .svg, .jpg or .eps file.
    """
    import matplotlib

    check_picture(Path(path))
    # Publishers refuse the Type 3 fonts that matplotlib embeds by default.
    with replacing(Path(path)) as scratch, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(scratch, dpi=200, bbox_inches="tight")
