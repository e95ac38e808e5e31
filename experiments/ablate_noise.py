"""How much does each scheme lose when every element misses its phase a little?"""

import numpy as np
import tyro
from ablation import Ablation

import risjax as rj


def main(study: Ablation, degrees: tuple[float, ...] = (0, 15, 30, 45, 60)) -> None:
    links = study.links(rj.Radio())
    ideal, key = study.schemes(links, rj.Radio()), study.keys(3)[0]

    def point(degrees: float) -> dict[str, np.ndarray]:
        noisy = {name: rj.with_phase_noise(key, beams, degrees) for name, beams in ideal.items()}
        return study.compare(links, noisy)

    study.save("noise", "Phase noise (degrees, RMS)", degrees, [point(d) for d in degrees])


if __name__ == "__main__":
    tyro.cli(main, config=(tyro.conf.OmitArgPrefixes,))
