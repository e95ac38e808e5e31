"""A figure that a notebook shows."""

import io

from matplotlib.figure import Figure


class ShownFigure(Figure):
    """Jupyter learns to show matplotlib's own only from pyplot, which has global state."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", bbox_inches="tight")
        return picture.getvalue()
