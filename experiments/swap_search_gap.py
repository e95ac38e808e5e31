"""How far is the swap search, which sweeps use for `optimal`, under the proved optimum?"""

import jax
import numpy as np
import tyro

import risjax as rj


def main(
    obstacles: str = "walls", count: int = 5, panels: tuple[int, ...] = (2, 3, 4), rooms: int = 100
) -> None:
    family = rj.RoomFamily(obstacles, count)
    some = [rj.sweep_room(family, index) for index in range(rooms)]
    for size in panels:
        placer = rj.make_placer("optimal", some[0], size)
        swapped = jax.jit(lambda room, placer: rj.coverage(room, placer(jax.random.key(0), room)))
        gaps = [
            rj.plan_placement(room, size).coverage_bound - float(swapped(room, placer))
            for room in some
        ]
        error = np.std(gaps) / np.sqrt(rooms)
        print(f"J = {size}: mean gap {np.mean(gaps):.5f} ± {error:.5f}, largest {max(gaps):.4f}")


if __name__ == "__main__":
    tyro.cli(main)
