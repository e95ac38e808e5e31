"""What does placing panels for sum rate gain, and what does it cost in coverage?"""

import numpy as np
import tyro
from ablation import Ablation, each
from jax.tree_util import Partial

import risjax as rj


def main(study: Ablation, panels: tuple[int, ...] = (1, 2, 3), drops: int = 8) -> None:
    """Both methods are judged with `scan`, on `drops` drops a room that neither has seen."""

    def rate(placed: rj.Panels, drop: int) -> np.ndarray:
        links = study.links(rj.Radio(), placed, drop=drop)
        return study.rates(links, each(Partial(rj.scan_beams, radio=rj.Radio()), links))

    rates, coverages = [], []
    for count in panels:
        placed = {method: study.place(method, count) for method in ("full-search", "max-rate")}
        rates.append({m: np.mean([rate(p, d) for d in range(drops)], 0) for m, p in placed.items()})
        coverages.append({m: each(rj.coverage, study.all_rooms, p) for m, p in placed.items()})
    study.save("placement", "Panels", panels, rates)
    study.save("placement_coverage", "Panels", panels, coverages, ylabel="Coverage")


if __name__ == "__main__":
    tyro.cli(main, config=(tyro.conf.OmitArgPrefixes,))
