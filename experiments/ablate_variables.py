"""Where does the gain of gradient ascent come from: panels, sub-arrays or the precoder?"""

from dataclasses import replace
from functools import partial

import numpy as np
import tyro
from ablation import Ablation, each
from jax.tree_util import Partial

import risjax as rj

climb = partial(rj.optimize_beams, steps=100)
ASCENTS = {
    "analog phases": partial(climb, vary="analog"),
    "panel phases": partial(climb, vary="panels"),
    "both": climb,
    "both and precoder (joint)": partial(climb, precoder="joint"),
}


def main(study: Ablation, offsets_db: tuple[float, ...] = (-10, 0, 10)) -> None:
    """The SNRs are --snr-db plus each offset."""
    links = study.links(rj.Radio())
    scan, coherent = (
        each(Partial(scheme, radio=rj.Radio()), links)
        for scheme in (rj.scan_beams, rj.coherent_beams)
    )

    def point(snr_db: float) -> dict[str, np.ndarray]:
        at = replace(study, snr_db=snr_db)
        rates = {"scan": at.rates(links, scan), "coherent": at.rates(links, coherent)}
        for name, ascent in ASCENTS.items():
            rates[name] = each(ascent, links.channels, scan, np.full(study.rooms, snr_db)).value
        scheme = Partial(rj.gradient_beams, radio=rj.Radio(), snr_db=snr_db)
        return rates | {"both, idle panels on (gradient)": at.rates(links, each(scheme, links))}

    snrs = [study.snr_db + offset for offset in offsets_db]
    study.save("variables", "P/N₀ (dB)", snrs, [point(snr) for snr in snrs])


if __name__ == "__main__":
    tyro.cli(main, config=(tyro.conf.OmitArgPrefixes,))
