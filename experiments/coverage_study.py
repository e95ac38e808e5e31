"""How much floor does each further panel light, under each way of placing them?"""

from pathlib import Path

import tyro

import risjax as rj


def main(
    obstacles: str = "walls",
    count: int = 5,
    panels: tuple[int, ...] = (1, 2, 3, 4),
    rooms: int = 2000,
    out: Path = Path("results/coverage_study"),
) -> None:
    family = rj.RoomFamily(obstacles, count)
    curves = {
        method: rj.sweep_coverage(family, panels, method=method, rooms=rooms)
        for method in ("optimal", "full-search", "greedy", "random")
    }
    figure = rj.plot_curves(
        panels,
        curves,
        xlabel="Number of panels J",
        ylabel="Mean coverage",
        title=f"{count} {obstacles}",
    )
    rj.save_figure(figure, out / "coverage.png")
    rj.save_curves(panels, curves, out / "coverage.csv", xlabel="panels")


if __name__ == "__main__":
    tyro.cli(main)
