"""Train all 33 networks that ship in risjax/learning/shipped, from scratch."""

from pathlib import Path

import tyro

import risjax as rj


def main(scale: float = 1.0, out: Path = Path("results/shipped")) -> None:
    """Train `scale` times as long as the shipped networks did. Run it again to resume."""
    groups = {"learned": [rj.Recipe("learned")]}
    for kind in ("circles", "walls"):
        for count in (3, 5):
            groups[f"{count}-{kind}"] = [
                rj.Recipe(method, obstacles=kind, count=count, panels=panels)
                for method in ("supervised", "unsupervised")
                for panels in (1, 2, 3, 4)
            ]
    for name, recipes in groups.items():
        steps = max(1, round(scale * recipes[0].plateau_steps))
        with rj.progress_bar() as progress:
            runs = rj.train(recipes, steps=steps, checkpoint=out / name, progress=progress)
        curves = {run.network.recipe.name: run for run in runs}
        for label, run in curves.items():
            rj.save_network(run.network, out / f"{label}.safetensors", half=True)
        rj.save_figure(rj.plot_learning(curves), out / f"{name}.png")


if __name__ == "__main__":
    tyro.cli(main)
