"""Where does a panel of each size pay, by carrier and wall, and does the paper's gain survive?"""

from functools import partial
from pathlib import Path
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import tyro
from matplotlib.figure import Figure

import risjax as rj

CARRIERS_GHZ = (28.0, 60.0, 140.0)
WALLS = {"plasterboard": 0.025, "glass": 0.01, "concrete": 0.15}  # and their thickness
SLIDE = 0.18  # metres: half of the widest panel
SHELL = {
    "outline": rj.Material("concrete", 0.2),
    "floor": rj.Material("concrete", 0.2),
    "ceiling": rj.Material("ceiling_board", 0.02),
}


def main(
    sides: tuple[int, ...] = (8, 16, 32, 64),
    rooms: int = 48,
    drops: int = 4,
    reflections: int | Literal["auto"] = 4,
    out: Path = Path("results/real-walls"),
) -> None:
    """The paper's comparison of `scan` with `no-ris`: five walls, two panels and two users."""
    family = rj.RoomFamily("walls", 5, station_height=2.8)
    placer = rj.make_placer("full-search", rj.sweep_room(family, 0), 2)

    def draw(index: jax.Array) -> Any:
        keys = jax.random.split(jax.random.key(index // drops), 2 + drops)
        room = family.draw(keys[0])
        users = rj.random_users(keys[2 + index % drops], room, 2)
        return index + rooms, room, into_the_light(room, placer(keys[1], room)), users

    drawn = rj.map_rooms(draw, np.arange(rooms * drops))
    each_size = (partial(sum_rates, side, reflections) for side in sides)
    rates = np.array([rj.map_rooms(rate, drawn, batch=1) for rate in each_size])
    rates = rates.reshape(len(sides), rooms, drops, *rates.shape[2:]).mean(axis=2)
    rates = rates.transpose(2, 3, 4, 0, 1)  # [carriers, walls, schemes, sides, rooms]
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    panes = figure.subplots(1, len(CARRIERS_GHZ), sharey=True)
    for carrier, pane, table in zip(CARRIERS_GHZ, panes, rates, strict=True):
        labels = ("lines of sight only", *WALLS)
        for label, style, (scan, no_ris) in zip(
            labels, ("k:", "o-", "s--", "^-."), table, strict=True
        ):
            gap = scan - no_ris
            mean, ci95 = gap.mean(axis=1), 2 * gap.std(axis=1, ddof=1) / rooms**0.5
            pane.errorbar(sides, mean, ci95, fmt=style, capsize=2, label=label)
            gains = map("{:+.2f} ± {:.2f}".format, mean, ci95)
            print(f"{carrier:3.0f} GHz  {label:20} no-ris {no_ris.mean():5.2f}", *gains, sep="  ")
        pane.set(title=f"{carrier:g} GHz", xscale="log", xlabel="Elements a side")
        pane.set_xticks(sides, map(str, sides))
        pane.minorticks_off()
    panes[0].set_ylabel("scan − no-ris (bit/s/Hz)")
    panes[-1].legend(loc="upper left")
    rj.save_figure(figure, out / "gain.png")
    np.savez(out / "gain.npz", sides=sides, carriers_ghz=CARRIERS_GHZ, rates=rates)


def into_the_light(room: rj.Room, panels: rj.Panels) -> rj.Panels:
    """The paper hangs panels on a shadow's edge, half dark. Slide each to the side that is lit."""
    along = jnp.stack([-panels.facing[:, 1], panels.facing[:, 0], 0 * panels.facing[:, 0]], axis=1)
    for side in (1, -1):
        moved = panels.position + side * SLIDE * along
        is_lit = partial(rj.is_covered, room, None)
        better = is_lit(moved) & ~is_lit(panels.position - side * 0.01 * along)
        panels = panels._replace(position=jnp.where(better[:, None], moved, panels.position))
    return panels


def sum_rates(side: int, reflections: int | str, drop: Any) -> jax.Array:
    """[carriers, lines of sight and each wall, scan and no-ris] for one drop."""
    seed, bare, panels, users = drop
    walled = [
        rj.with_materials(bare, rj.Materials(**SHELL, walls=rj.Material(name, thickness)))
        for name, thickness in WALLS.items()
    ]

    def rates(channel: str, carrier_ghz: jax.Array, room: rj.Room) -> jax.Array:
        radio = rj.Radio(channel=channel, panel_elements=(side, side), carrier_ghz=carrier_ghz)
        radio = radio.replace(reflections=reflections) if channel == "traced" else radio
        radio = radio.replace(absorption_db_per_km=0)  # so that only walls tell the carriers apart
        link = rj.draw_link(jax.random.key(seed), room, panels, users, radio)
        beams = stack([rj.scan_beams(link, radio), rj.no_ris_beams(link, radio)])
        return jax.lax.map(lambda one: rj.sum_rate(link.channels, one, radio.snr_db), beams)

    def at(carrier_ghz: jax.Array) -> jax.Array:
        traced = jax.lax.map(partial(rates, "traced", carrier_ghz), stack(walled))
        return jnp.concatenate([rates("physical", carrier_ghz, bare)[None], traced])

    return jax.lax.map(at, jnp.array(CARRIERS_GHZ))


def stack(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)


if __name__ == "__main__":
    tyro.cli(main)
