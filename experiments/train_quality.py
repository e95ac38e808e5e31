"""How near do the shipped networks come to a search, in rooms that training never saw?"""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import tyro

import risjax as rj


def main(
    circles: int = 0,
    walls: int = 5,
    panels: int = 2,
    methods: tuple[str, ...] = ("full-search", "greedy", "supervised", "unsupervised", "learned"),
    rooms: int = 10_000,
    out: Path = Path("results/quality"),
) -> None:
    """Mean coverage over that of the first method, with a random choice from Q* as the floor."""
    example = rj.random_room(jax.random.key(0), circles=circles, walls=walls)
    placers = [rj.make_placer(method, example, panels) for method in methods]

    def coverages(key: jax.Array) -> tuple[jax.Array, jax.Array]:
        room_key, key = jax.random.split(key)
        room = rj.random_room(room_key, circles=circles, walls=walls)
        candidates = rj.tangent_candidates(room)
        lots = jax.random.uniform(key, candidates.mask.shape) + candidates.mask
        drawn = jax.tree.map(lambda x: x[jax.lax.top_k(lots, panels)[1]], candidates)
        placed = jax.tree.map(lambda *x: jnp.stack(x), *[p(key, room) for p in placers], drawn)
        covered = jax.vmap(lambda some: rj.coverage(room, some))(placed)
        return covered, covered[0] - covered

    (means, _), (_, errors), _ = rj.mean_over_rooms(coverages, rooms=rooms)
    table = {}
    for name, mean, error in zip([*methods, "random from Q*"], means, errors, strict=True):
        table[name] = {"coverage": mean, "ratio": mean / means[0], "ci95": error / means[0]}
        print(
            f"{name:15} {mean:.4f}, {mean / means[0]:.4f} ± {error / means[0]:.4f} of {methods[0]}"
        )
    out.mkdir(parents=True, exist_ok=True)
    (out / f"{circles}-circles-{walls}-walls-{panels}-panels.json").write_text(json.dumps(table))


if __name__ == "__main__":
    tyro.cli(main)
