"""How fine must a panel's codebook be?"""

from functools import partial

import numpy as np
import tyro
from ablation import Ablation, each
from jax.tree_util import Partial

import risjax as rj


def main(study: Ablation, sides: tuple[int, ...] = (8, 16, 32, 64)) -> None:
    links = study.links(rj.Radio())
    coherent = study.rates(links, each(Partial(rj.coherent_beams, radio=rj.Radio()), links))
    climb = partial(rj.optimize_beams, snr_db=study.snr_db, steps=100)

    def point(side: int) -> dict[str, np.ndarray]:
        scan = each(Partial(rj.scan_beams, radio=rj.Radio(panel_codebook=(side, side))), links)
        climbed = each(climb, links.channels, scan)
        return {
            "scan": climbed.start_value,
            "coherent": coherent,
            "ascent from scan": climbed.value,
        }

    study.save("codebook", "Beams for each angle", sides, [point(side) for side in sides])


if __name__ == "__main__":
    tyro.cli(main, config=(tyro.conf.OmitArgPrefixes,))
