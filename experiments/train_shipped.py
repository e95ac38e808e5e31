"""Train all 34 networks that ship in risjax/learning/shipped, from scratch."""

from pathlib import Path

import numpy as np
import tyro
from matplotlib.figure import Figure

import risjax as rj


def main(
    scale: float = 1.0, only: tuple[str, ...] = (), out: Path = Path("results/shipped")
) -> None:
    """Train `scale` times as long as the shipped networks did. Run it again to resume.

    `only` chooses among 3-circles, 5-circles, 3-walls, 5-walls, learned and learned-rate.
    """
    groups = {}
    for kind in ("circles", "walls"):
        for count in (3, 5):
            groups[f"{count}-{kind}"] = [
                rj.Recipe(method, obstacles=kind, count=count, panels=panels)
                for method in ("supervised", "unsupervised")
                for panels in (1, 2, 3, 4)
            ]
    groups |= {name: [rj.Recipe(name)] for name in ("learned", "learned-rate")}
    runs = {}
    for name in only or groups:
        recipes = groups[name]
        steps = max(1, round(scale * recipes[0].plateau_steps))
        with rj.progress_bar() as progress:
            runs[name] = rj.train(recipes, steps=steps, checkpoint=out / name, progress=progress)
        for network, *_ in runs[name]:
            rj.save_network(network, out / f"{network.recipe.name}.safetensors", half=True)
    if rate := runs.pop("learned-rate", None):
        rj.save_figure(rj.plot_learning(rate), out / "learning-rate.png")
    if runs:
        rj.save_figure(plot_curves(runs), out / "learning.png")


def plot_curves(groups: dict[str, list[rj.Trained]]) -> Figure:
    """One plot for each group of networks, each curve as 30 means over equal stretches."""
    figure = Figure(figsize=(11, 6), layout="constrained")
    *plots, key = figure.subplots(2, 3).flat
    for axes, (name, runs) in zip(plots, groups.items(), strict=False):
        for network, _, steps, coverage in runs:
            parts = np.array_split(np.arange(len(steps)), min(30, len(steps)))
            method, panels = network.recipe.method, network.recipe.panels
            axes.plot(
                [steps[part].mean() / 1000 for part in parts],
                [coverage[part].mean() for part in parts],
                color="k" if method == "learned" else f"C{panels - 1}",
                linestyle="--" if method == "unsupervised" else "-",
                label=f"{method}, J = {panels}",
            )
        axes.set(title=name.replace("-", " "), xlabel="Thousands of steps", ylabel="Coverage")
        axes.grid(alpha=0.3)
    key.axis("off")
    key.legend(*plots[0].get_legend_handles_labels(), loc="center", frameon=False)
    return figure


if __name__ == "__main__":
    tyro.cli(main)
