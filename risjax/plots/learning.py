"""Learning curves."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any

import numpy as np
from matplotlib.figure import Figure

from risjax.checks.calls import checked
from risjax.checks.values import instance, labelled, require_distinct, several
from risjax.learning.recipe import VALUE_METHODS
from risjax.learning.training import Trained
from risjax.plots.style import COLOURS, DASHES, new_figure

_POINTS = 40  # of a drawn curve; neighbours are averaged down to it
_MOST_LABELS = 16


def _runs(name: str, value: Any) -> Any:
    run = partial(instance, kind=Trained)
    if not isinstance(value, Mapping):
        runs = several(name, value, run)
        require_distinct(name, labels := [f"{r.network.recipe.name}, seed {r.seed}" for r in runs])
        value = dict(zip(labels, runs, strict=True))
    return labelled(name, value, run)


@checked()
def plot_learning(runs: Annotated[Mapping[str, Trained], _runs]) -> Figure:
    """Plot the coverage that networks reached as they trained.

    Args:
        runs: A `Trained` for each label, or the list that `train` gives.

    Returns:
        A matplotlib figure.
    """
    figure = new_figure(7.5, 4)
    axes = figure.subplots()
    for i, run in enumerate(runs.values()):
        parts = np.array_split(np.arange(len(run.steps)), min(_POINTS, len(run.steps)))
        axes.plot(
            [run.steps[part[-1]] for part in parts],
            [run.coverage[part].mean() for part in parts],
            color=COLOURS[i % len(COLOURS)],
            linestyle=DASHES[i // 2 % len(DASHES)],
            marker=".",
        )
    has_rewards = any(run.network.recipe.method in VALUE_METHODS for run in runs.values())
    what = "reward" if has_rewards else "coverage"
    axes.set(xlabel="Training steps", ylabel=f"Mean {what} in new rooms")
    axes.grid(alpha=0.3)
    if len(runs) <= _MOST_LABELS:
        legend = figure.legend(axes.lines, list(runs), loc="outside right upper", fontsize="small")
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure
