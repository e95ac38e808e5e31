"""From what size does a panel pay in real units, and what does a far-field codebook lose?"""

from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import tyro
from matplotlib.figure import Figure

import risjax as rj

CARRIERS_GHZ = (28.0, 140.0, 300.0)


def main(
    sides: tuple[int, ...] = (8, 16, 32, 64, 128),
    obstacles: str = "walls",
    rooms: int = 64,
    out: Path = Path("results/panel-size"),
) -> None:
    """The paper's sum-rate comparison (I = 5, J = 2), with square panels of these sides."""
    family = rj.RoomFamily(obstacles, 5)
    placers = [rj.make_placer(m, rj.sweep_room(family, 0), 2) for m in ("full-search", "random")]

    def draw(index: jax.Array) -> Any:
        keys = jax.random.split(jax.random.key(index), 3)
        room = family.draw(keys[0])
        placed = stack([placer(keys[1], room) for placer in placers])
        return index + rooms, room, placed, rj.random_users(keys[2], room, 2)

    drops = rj.map_rooms(draw, np.arange(rooms))
    rates = np.array([rj.map_rooms(partial(sum_rates, side), drops, batch=1) for side in sides])
    figure = Figure(figsize=(10, 6), layout="constrained")
    panes = figure.subplots(2, 3, sharex=True, sharey="row")
    rates = rates.transpose(2, 3, 4, 0, 1)  # [carriers, placements, schemes, sides, rooms]
    for carrier, (top, bottom), table in zip(CARRIERS_GHZ, panes.T, rates, strict=True):
        (coherent, scan, random_phases, no_ris), (_, scan_anywhere, _, _) = table
        top.plot(sides, coherent.mean(axis=1), "o-", label="coherent")
        top.plot(sides, scan.mean(axis=1), "s-", label="scan")
        top.plot(sides, scan_anywhere.mean(axis=1), "^--", label="scan, random places")
        top.plot(sides, random_phases.mean(axis=1), "v-.", label="random-phases")
        top.plot(sides, no_ris.mean(axis=1), "k:", label="no-ris")
        top.set(title=f"{carrier:g} GHz", xscale="log")
        # Differences within a room have far narrower intervals than the rates themselves.
        gaps = {"scan − no-ris": scan - no_ris, "coherent − scan": coherent - scan}
        for (label, gap), style in zip(gaps.items(), ("C4D-", "C5x--"), strict=True):
            mean, ci95 = gap.mean(axis=1), 2 * gap.std(axis=1, ddof=1) / rooms**0.5
            bottom.errorbar(sides, mean, ci95, fmt=style, capsize=2, label=label)
            print(f"{carrier:3.0f} GHz  {label:16}", *map("{:6.2f} ± {:.2f}".format, mean, ci95))
        pitch_mm = 500 * float(rj.Radio(carrier_ghz=carrier).wavelength)
        bottom.set_xlabel(f"Elements a side, {pitch_mm:.2g} mm each")
        bottom.set_xticks(sides, map(str, sides))
        bottom.minorticks_off()
    panes[0, 0].set_ylabel("Sum rate (bit/s/Hz)")
    panes[1, 0].set_ylabel("Difference (bit/s/Hz)")
    for pane in panes[:, 2]:
        pane.legend(loc="upper left")
    rj.save_figure(figure, out / f"{obstacles}.png")
    np.savez(out / f"{obstacles}.npz", sides=sides, carriers_ghz=CARRIERS_GHZ, rates=rates)


def sum_rates(side: int, drop: Any) -> jax.Array:
    """[carriers, placements, schemes] for one drop."""
    seed, room, placed, users = drop
    link_key, phase_key = jax.random.split(jax.random.key(seed))
    random_phases = partial(rj.random_phase_beams, phase_key)
    schemes = rj.coherent_beams, rj.scan_beams, random_phases, rj.no_ris_beams

    def rates(carrier_ghz: jax.Array, panels: rj.Panels) -> jax.Array:
        radio = rj.Radio(channel="physical", panel_elements=(side, side), carrier_ghz=carrier_ghz)
        link = rj.draw_link(link_key, room, panels, users, radio)
        beams = stack([scheme(link, radio) for scheme in schemes])
        return jax.lax.map(lambda one: rj.sum_rate(link.channels, one, radio.snr_db), beams)

    return jax.lax.map(lambda f: jax.lax.map(partial(rates, f), placed), jnp.array(CARRIERS_GHZ))


def stack(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)


if __name__ == "__main__":
    tyro.cli(main)
