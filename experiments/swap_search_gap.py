"""How far is the swap search, which sweeps use for `optimal`, under the proved optimum?"""

import jax
import numpy as np
import tyro

import risjax as rj


def main(obstacles: str = "walls", count: int = 5, panels: int = 2, rooms: int = 200) -> None:
    family = rj.RoomFamily(obstacles, count)
    placer = rj.make_placer("optimal", rj.sweep_room(family, 0), panels)
    swapped = jax.jit(lambda room: rj.coverage(room, placer(jax.random.key(0), room)))
    gaps = []
    for index in range(rooms):
        room = rj.sweep_room(family, index)
        gaps.append(rj.plan_placement(room, panels).coverage_bound - float(swapped(room)))
    error = np.std(gaps) / np.sqrt(rooms)
    print(f"mean gap {np.mean(gaps):.5f} (standard error {error:.5f}), largest {np.max(gaps):.4f}")


if __name__ == "__main__":
    tyro.cli(main)
