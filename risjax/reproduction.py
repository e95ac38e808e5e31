"""The main job: every figure of the paper, with its numbers and a record of the run."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from risjax import limits
from risjax.checks.calls import checked
from risjax.checks.values import Seed
from risjax.disk import check_writable
from risjax.errors import require_range
from risjax.files.results import curve_rows, save_record, save_table
from risjax.geometry.raster import GRID
from risjax.geometry.sampling import RoomFamily
from risjax.names import OBSTACLES, Progress
from risjax.placement.candidates import MOUNT_STEP
from risjax.plots.paper import Panes, plot_candidates, plot_maps, plot_panes
from risjax.plots.style import save_figure
from risjax.radio.radio import Radio
from risjax.studies import paper
from risjax.studies.claims import Claim, judge_claims
from risjax.studies.records import describe

_METHOD_LABELS = {
    "optimal": "Optimal",
    "full-search": "Full search in Q*",
    "learned": "Learned (set network) in Q*",
    "supervised": "Supervised in Q*",
    "unsupervised": "Unsupervised in Q*",
    "random": "Random",
    "no-ris": "No RIS",
}
_PLACEMENT_LABELS = {"optimal": "OPT", "unsupervised": "UL", "random": "RND"}
_SCHEME_LABELS = {"coherent": "Coherent", "scan": "Scan", "random-phases": "Random phases"}


class Reproduction(NamedTuple):
    claims: list[Claim]
    """Each with `paper`, `measured` and `holds`."""
    files: list[Path]


@checked()
def reproduce(
    folder: str | Path = "figures",
    *,
    rooms: int = 2000,
    seed: Seed = 0,
    retrain: bool = False,
    progress: Progress | None = None,
) -> Reproduction:
    """Draw the paper's figures, each as PNG, PDF and CSV, and judge its claims.

    Args:
        folder: The folder to write into.
        rooms: The number of random rooms behind each point.
        seed: The seed of everything that is random.
        retrain: Train all networks from scratch first, in place of the shipped ones.
        progress: Called with (label, work done, work in all), as `progress_bar` expects.

    Returns:
        A pair of `claims`, each with `paper`, `measured` and `holds`, and the `files` written.
    """
    folder, progress = Path(folder), progress or (lambda label, done, total: None)
    require_range("rooms", rooms, 1, limits.ROOMS)
    check_writable(folder, folder=True)
    networks = paper.retrain_networks(seed, progress) if retrain else {}
    results = paper.measure_paper(rooms, seed, networks, progress)
    progress("Drawing", 0, 1)
    files = save_figures(results, folder)
    claims = judge_claims(results)
    files += [folder / "claims.csv", folder / "record.json"]
    save_table(Claim._fields, claims, files[-2])
    save_record(
        {"seed": seed, "rooms": rooms, "retrained": retrain, "settings": _settings()}, files[-1]
    )
    return Reproduction(claims, files)


def save_figures(results: paper.Measurements, folder: Path) -> list[Path]:
    files = []

    def save(name: str, figure: Any, headers: list[str], rows: list[tuple[Any, ...]]) -> None:
        png, pdf, csv = (folder / f"{name}.{suffix}" for suffix in ("png", "pdf", "csv"))
        save_figure(figure, png)
        save_figure(figure, pdf)
        save_table(headers, rows, csv)
        files.extend([png, pdf, csv])

    def save_panes(
        name: str, x: tuple[int, ...], panes: Panes, column: str, xlabel: str, ylabel: str
    ) -> None:
        rows = [(title, *row) for title, curves in panes.items() for row in curve_rows(x, curves)]
        figure = plot_panes(x, panes, xlabel=xlabel, ylabel=ylabel)
        save(name, figure, ["pane", "curve", column, "mean", "ci95", "rooms"], rows)

    first = results.examples["circles"]
    places = first.candidates.position[first.candidates.mask]
    rows: list[tuple[Any, ...]] = [(i + 1, x, y) for i, (x, y, _) in enumerate(places)]
    save("candidates", plot_candidates(first), ["candidate", "x_m", "y_m"], rows)
    rows = [
        (kind, e.direct, e.coverage, j + 1, *e.panels.position[j, :2])
        for kind, e in results.examples.items()
        for j in np.flatnonzero(e.panels.mask)
    ]
    headers = ["obstacles", "direct", "coverage", "panel", "x_m", "y_m"]
    save("coverage_maps", plot_maps(results.examples), headers, rows)
    for kind in OBSTACLES:
        labels = "Number of RISs J", "Mean normalised coverage"
        save_panes(
            f"coverage_{kind}",
            paper.PANEL_COUNTS,
            _coverage_panes(results, kind),
            "panels",
            *labels,
        )
        labels = "SNR P/N₀ (dB)", "Mean sum rate (bit/s/Hz)"
        save_panes(f"rate_{kind}", paper.SNR_DB, _rate_panes(results, kind), "snr_db", *labels)
    return files


def _coverage_panes(results: paper.Measurements, kind: str) -> Panes:
    return {
        f"{count} {kind}": {
            _METHOD_LABELS[m]: curve for m, curve in results.coverage[kind, count].items()
        }
        for count in paper.OBSTACLE_COUNTS
    }


def _rate_panes(results: paper.Measurements, kind: str) -> Panes:
    rates = results.rates[kind]

    def scan_and(other: str) -> dict[str, Any]:
        curves = {
            f"{_SCHEME_LABELS[scheme]}, {label}": rates[method, scheme]
            for scheme in sorted(("scan", other), key=paper.RATE_SCHEMES.index)
            for method, label in _PLACEMENT_LABELS.items()
        }
        return curves | {"No RIS": rates["optimal", "no-ris"]}

    rooms = f"{paper.RATE_OBSTACLES} {kind}"
    return {
        f"{rooms}: scan and coherent": scan_and("coherent"),
        f"{rooms}: scan and random phases": scan_and("random-phases"),
    }


def _settings() -> dict[str, Any]:
    return {
        "families": describe([RoomFamily(k, n) for k in OBSTACLES for n in paper.OBSTACLE_COUNTS]),
        "grid": GRID,
        "step": MOUNT_STEP,
        "panel_counts": paper.PANEL_COUNTS,
        "rate": {"panels": paper.RATE_PANELS, "users": paper.USERS, "drops": paper.DROPS},
        "snr_db": paper.SNR_DB,
        "radio": describe(Radio()),
    }
