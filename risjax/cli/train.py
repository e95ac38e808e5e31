"""`risjax train`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from risjax import limits
from risjax.cli.options import Command
from risjax.cli.output import print_json, print_table, progress_bar
from risjax.disk import check_writable
from risjax.errors import require_range
from risjax.names import NetworkMethod, Obstacles


@dataclass(frozen=True, kw_only=True)
class Train(Command):
    """Train a network for RIS placement.

    Run the same command again to resume. Give the weights to `place` or `sweep` with --weights.
    """

    method: tuple[NetworkMethod, ...] = ("unsupervised",)
    """One or both of the paper's networks, `learned` for all rooms, or `learned-rate`."""
    obstacles: Obstacles = "circles"
    """The kind of obstacle."""
    count: int = 5
    """Obstacles in a room (I)."""
    panels: tuple[int, ...] = (2,)
    """The numbers of RIS panels (J), one network for each."""
    places: int = 0
    """Choose among this many evenly spaced places, and not among the tangent candidates."""
    discount: float = 0.95
    """The discount factor of Q-learning."""
    next_state: Literal["same", "new"] = "same"
    """The room that follows an action."""
    grid: int = 64
    """Rewards are counted on this many cells a side."""
    steps: int | None = None
    """Minibatches to learn from; 15,000, or 8,000 for up to 3 obstacles and for `learned`, and
    1,000 for `learned-rate`."""
    seeds: int = 1
    """Train this many of each network at once, from --seed upwards."""
    out: Path | None = None
    """A folder for weights, learning curves and checkpoints; by default results/NETWORK."""

    def run(self) -> None:
        from risjax.files.results import save_table
        from risjax.learning.recipe import Recipe
        from risjax.learning.training import train
        from risjax.learning.weights import save_network
        from risjax.plots.learning import plot_learning
        from risjax.plots.style import save_figure

        require_range("--seeds", self.seeds, 1, limits.NETWORKS_AT_ONCE)
        recipes = [
            Recipe(
                method,
                obstacles=self.obstacles,
                count=self.count,
                panels=panels,
                places=self.places,
                discount=self.discount,
                next_state=self.next_state,
                grid=self.grid,
            )
            for method in dict.fromkeys(self.method)
            for panels in dict.fromkeys(self.panels)
        ]
        require_range("the number of networks", len(recipes), 1, limits.NETWORKS_AT_ONCE)
        out = self.out or Path("results", recipes[0].name)
        seeds = range(self.seed, self.seed + self.seeds)
        suffixes = [f"-seed-{seed}" for seed in seeds] if self.seeds > 1 else [""]
        names = [recipe.name + suffix for suffix in suffixes for recipe in recipes]
        paths = [out / f"{name}.safetensors" for name in names]
        for path in (*paths, out / "curves.csv", out / "curves.png"):
            check_writable(path)
        with progress_bar() as report:
            runs = train(
                recipes,
                steps=self.steps,
                seeds=seeds,
                checkpoint=out / "checkpoint",
                progress=report,
            )
        curves = dict(zip(names, runs, strict=True))
        for run, path in zip(runs, paths, strict=True):
            save_network(run.network, path)
        points = zip(runs[0].steps, *(run.coverage for run in runs), strict=True)
        save_table(["steps", *names], list(points), out / "curves.csv")
        save_figure(plot_learning(curves), out / "curves.png")

        steps, reached = int(runs[0].steps[-1]), [float(run.coverage[-1]) for run in runs]
        measure = "sum_rate" if "learned-rate" in self.method else "coverage"
        if self.json:
            print_json({"weights": list(map(str, paths)), "steps": steps, measure: reached})
        else:
            rows = [(path, f"{share:.4f}") for path, share in zip(paths, reached, strict=True)]
            what = "Estimated sum rate" if measure == "sum_rate" else "Coverage"
            print_table(["Weights", f"{what} in training"], rows, title=f"After {steps:,} steps")
