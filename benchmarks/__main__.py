"""Run the benchmarks: `python -m benchmarks [NAME ...]`."""

import json
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, Literal, get_args

import tyro

from benchmarks.worker import run_one
from risjax.disk import write_text
from risjax.plots.style import COLOURS, DASHES, new_figure, save_figure

Name = Literal[
    "first_answer",
    "interfaces",
    "coverage",
    "link",
    "training",
    "gradient",
    "ascent",
    "alternating",
    "precoders",
    "growth",
    "million",
    "methods",
    "placing",
    "building",
    "large_panel",
    "traced",
]


def main(names: tuple[Name, ...] = get_args(Name), /, out: Path = Path("results/bench")) -> None:
    """Time risjax and its baselines, and write bench.json and throughput.png to `out`."""
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"  # compile times are to be real ones
    results: dict[str, Any] = {"benchmarks": {}}
    for name in names:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            rows, setting = process.submit(run_one, name).result()
        results["benchmarks"][name] = rows
        results |= setting
        print(f"\n{name} on {setting['device']['count']} x {setting['device']['kind']}")
        for row in rows:
            shown = {
                k: f"{v:.4g}" if isinstance(v, float) else v
                for k, v in row.items()
                if v is not None
            }
            print("  " + ", ".join(f"{key}: {value}" for key, value in shown.items()), flush=True)
    write_text(out / "bench.json", json.dumps(results, indent=1) + "\n")
    plot_throughput(results, out / "throughput.png")


def plot_throughput(results: dict[str, Any], path: Path) -> None:
    rows = [row for rows in results["benchmarks"].values() for row in rows]
    works = list(dict.fromkeys(row["curve"] for row in rows if "curve" in row))
    if not works:
        return
    figure = new_figure(3.8 * len(works), 4.2)
    for axes, work in zip(
        figure.subplots(1, len(works), sharey=True, squeeze=False)[0], works, strict=True
    ):
        points = [(row["batch"], row["per_second"]) for row in rows if row.get("curve") == work]
        axes.plot(*zip(*points, strict=True), "o-", color=COLOURS[1], label="risjax")
        baselines = [
            row for row in rows if row.get("work", "").startswith(work) and "baseline" in row
        ]
        for row, colour, dashes in zip(
            baselines, COLOURS[2:], (*DASHES[1:], DASHES[0]), strict=False
        ):
            axes.axhline(
                1e6 / row["baseline_microseconds"],
                color=colour,
                linestyle=dashes,
                label=row["baseline"] + ", one core" * ("CPU time" in row["work"]),
            )
        axes.set(xscale="log", yscale="log", xlabel="Batch size", ylabel="Rooms or drops a second")
        axes.set_title(f"{work} ({results['device']['kind']})", fontsize=10)
        axes.label_outer()
        axes.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.2), frameon=False)
    save_figure(figure, path)


if __name__ == "__main__":
    tyro.cli(main)
