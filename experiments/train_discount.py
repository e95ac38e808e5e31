"""What do the discount and the reading of the next state change in the paper's Q-learning?"""

from pathlib import Path

import jax
import tyro

import risjax as rj

READINGS = [(0.0, "same"), (0.5, "same"), (0.95, "same"), (0.95, "new")]


def main(
    obstacles: str = "walls",
    steps: int | None = None,
    rooms: int = 10_000,
    out: Path = Path("results/discount"),
) -> None:
    """Train each reading in the same rooms (I = 5, J = 2), and compare it with the full search."""
    recipes = {
        f"{method}, discount {discount}, {room} room": rj.Recipe(
            method, obstacles=obstacles, discount=discount, next_state=room
        )
        for method in ("supervised", "unsupervised")
        for discount, room in READINGS
    }
    with rj.progress_bar() as progress:
        runs = rj.train(
            [*recipes.values()], steps=steps, checkpoint=out / obstacles, progress=progress
        )
    rj.save_figure(
        rj.plot_learning(dict(zip(recipes, runs, strict=True))), out / f"{obstacles}.png"
    )

    family = rj.RoomFamily(obstacles, 5)
    search = rj.make_placer("full-search", rj.sweep_room(family, 0), 2)

    def coverages(key: jax.Array) -> jax.Array:
        room = family.draw(key)
        placed = [search(key, room), *(rj.network_panels(run.network, room, 2) for run in runs)]
        stacked = jax.tree.map(lambda *x: jax.numpy.stack(x), *placed)
        return jax.vmap(lambda panels: rj.coverage(room, panels))(stacked)

    best, *means = rj.mean_over_rooms(coverages, rooms=rooms).mean
    for label, mean in zip(recipes, means, strict=True):
        print(f"{label:40} {mean / best:.4f} of the full search")


if __name__ == "__main__":
    tyro.cli(main)
