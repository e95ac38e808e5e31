"""How does the sum rate grow with the elements of a square panel?"""

import numpy as np
import tyro
from ablation import Ablation

import risjax as rj


def main(study: Ablation, sides: tuple[int, ...] = (4, 8, 16)) -> None:
    def point(side: int) -> dict[str, np.ndarray]:
        radio = rj.Radio(panel_elements=(side, side))
        links = study.links(radio)
        return study.compare(links, study.schemes(links, radio))

    study.save("elements", "Elements in a panel", [n * n for n in sides], [point(n) for n in sides])


if __name__ == "__main__":
    tyro.cli(main, config=(tyro.conf.OmitArgPrefixes,))
