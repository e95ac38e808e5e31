"""What happens with more users than panels, each with a sub-array of its own?"""

import numpy as np
import tyro
from ablation import Ablation

import risjax as rj

SUBARRAYS = {2: (2, 1), 4: (2, 2), 8: (4, 2)}


def main(study: Ablation, users: tuple[int, ...] = tuple(SUBARRAYS)) -> None:
    def point(users: int) -> dict[str, np.ndarray]:
        radio = rj.Radio(subarrays=SUBARRAYS[users])
        links = study.links(radio)
        return study.compare(links, study.schemes(links, radio))

    study.save("users", "Users", users, [point(count) for count in users])


if __name__ == "__main__":
    tyro.cli(main, config=(tyro.conf.OmitArgPrefixes,))
