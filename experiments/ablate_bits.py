"""What do coarse phases cost, and how much of it does optimising for them win back?"""

import numpy as np
import tyro
from ablation import Ablation, each
from jax.tree_util import Partial

import risjax as rj


def main(study: Ablation, bits: tuple[int, ...] = (1, 2, 3, 4)) -> None:
    links = study.links(rj.Radio())
    ideal = study.schemes(links, rj.Radio())

    def point(bits: int) -> dict[str, np.ndarray]:
        aware = Partial(rj.gradient_beams, radio=rj.Radio(phase_bits=bits), snr_db=study.snr_db)
        beams = {
            "scan, rounded": rj.with_phase_bits(ideal["scan"], bits),
            "gradient, rounded after": rj.with_phase_bits(ideal["gradient"], bits),
            "gradient, aware": each(aware, links),
            "gradient, continuous": ideal["gradient"],
        }
        return {name: study.rates(links, one) for name, one in beams.items()}

    study.save("bits", "Phase bits", bits, [point(b) for b in bits])


if __name__ == "__main__":
    tyro.cli(main, config=(tyro.conf.OmitArgPrefixes,))
