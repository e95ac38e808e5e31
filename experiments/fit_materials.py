"""Fit a room's materials to measured powers by gradient, and judge on points held out."""

import csv
import math
import sys
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
import tyro
from matplotlib.figure import Figure

import risjax as rj

COLUMNS = ("x", "y", "z", "power_dbm")
EXAMPLE = Path(__file__).parents[1] / "examples" / "traced.toml"
GUESS = (3.0, 0.3)  # a permittivity, and a conductivity in S/m
TRUTH = {"outline": (5.0, 0.9), "walls[0]": (2.2, 0.5), "walls[1]": (6.5, 0.12)}
NOISE_DB, MADE_UP = 2.0, 300


def main(
    scene: Path = EXAMPLE,
    measurements: Path | None = None,
    held_out: float = 0.3,
    steps: int = 200,
    seed: int = 0,
    out: Path = Path("results/fit-materials"),
) -> None:
    """Fit a permittivity and a conductivity to the outline, to each wall and to the polygons.

    Args:
        scene: gives the plan, the thicknesses, the floor and the ceiling, and the radio.
        measurements: a CSV with the columns x, y, z and power_dbm: the local mean power from the
            first base station, between single antennas. Without it, they are made up.
        held_out: the share of the points that only judges the fit.
        steps: of Adam.
        seed: for the split, and for made-up measurements.
        out: the folder for the picture, and for made-up measurements.
    """
    loaded, rng = rj.load_scene(scene), np.random.default_rng(seed)
    room, radio = loaded.make_room(), loaded.make_radio().replace(channel="traced")
    if radio.reflections == "auto":  # whose number would change from step to step
        radio = radio.replace(reflections=2)
    if room.materials is None:
        raise rj.InputError(f"{scene}: states no materials, so no thickness is known; add them")
    names = ["outline", *(f"walls[{i}]" for i in range(len(room.walls))), "polygons"]

    @jax.jit
    def predict(numbers: jax.Array, points: jax.Array) -> jax.Array:
        gain_db = rj.link_budget(made_of(room, numbers), None, points, radio).path_gain_db[:, 0]
        return gain_db + radio.power_dbm + radio.station_gain_dbi + radio.user_gain_dbi

    if measurements is None:
        points = rj.random_users(jax.random.key(seed), room, MADE_UP)
        truth = np.array([TRUTH.get(name, GUESS) for name in names])
        powers = predict(truth, points) + NOISE_DB * rng.normal(size=MADE_UP)
        out.mkdir(parents=True, exist_ok=True)
        table, measurements = (
            np.column_stack([loaded.to_scene(points), powers]),
            out / "made-up.csv",
        )
        np.savetxt(measurements, table, "%.4f", ",", header=",".join(COLUMNS), comments="")
    table = read_measurements(measurements)
    points, powers = np.float32(table[:, :3] - [*loaded.origin, 0]), np.float32(table[:, 3])
    start = np.tile(np.float32(GUESS), (len(names), 1))
    for row in np.flatnonzero(~np.isfinite(guessed := predict(start, points))):
        raise rj.InputError(f"{measurements}: no path reaches point {row + 1}; is it in the room?")
    unseen, seen = np.split(rng.permutation(len(table)), [math.ceil(held_out * len(table))])
    if not len(unseen) or not len(seen):
        raise rj.InputError("there must be points both to fit and to hold out")

    numbers = fit(lambda numbers: predict(numbers, points[seen]) - powers[seen], start, steps)
    for name, (permittivity, conductivity) in zip(names, numbers, strict=True):
        if name != "polygons" or len(room.polygon_mask):
            print(f"{name:10} permittivity = {permittivity:.2f}, conductivity = {conductivity:.3f}")
    figure = Figure(figsize=(5, 4.5), layout="constrained")
    axes = figure.subplots()
    for label, marker, model in (("guess", "x", guessed), ("fit", "o", predict(numbers, points))):
        rms = [np.sqrt(np.mean((model - powers)[part] ** 2)) for part in (seen, unseen)]
        print(f"{label:10} rms error: {rms[0]:.2f} dB on fitted points, {rms[1]:.2f} dB held out")
        axes.plot(
            powers[unseen], model[unseen], marker, ms=4, label=f"{label}: {rms[1]:.1f} dB rms"
        )
    axes.axline((powers[0], powers[0]), slope=1, color="black", linewidth=0.7)
    axes.set(xlabel="Measured (dBm)", ylabel="Traced (dBm)", title="Points held out of the fit")
    axes.legend()
    rj.save_figure(figure, out / "fit.png")


def made_of(room: rj.Room, numbers: jax.Array) -> rj.Room:
    """With a (permittivity, conductivity) for the outline, each wall, and all other faces."""

    def own(rows: Any, pairs: jax.Array) -> jax.Array:
        return jnp.asarray(rows).at[..., 0].set(0).at[..., 1:3].set(pairs)

    slabs = room.materials
    shell = jnp.concatenate([own(slabs.shell[:1], numbers[:1]), slabs.shell[1:]])
    walls, polygons = own(slabs.walls, numbers[1:-1]), own(slabs.polygons, numbers[-1:])
    faces = jnp.asarray(slabs.faces).at[:, 4:8].set(own(slabs.faces[:, 4:8], numbers[-1:]))
    fitted = slabs.replace(shell=shell, walls=walls, polygons=polygons, faces=faces)
    return room.replace(materials=fitted)


def fit(errors_db: Any, start: np.ndarray, steps: int) -> np.ndarray:
    """Least squares in dB, on logarithms that keep the numbers physical."""
    least, adam = np.float32([[1, 0]]), optax.adam(optax.cosine_decay_schedule(0.1, steps))

    @jax.jit
    def step(logs: jax.Array, state: Any) -> tuple[jax.Array, Any]:
        slope = jax.grad(lambda logs: jnp.mean(errors_db(least + jnp.exp(logs)) ** 2))(logs)
        change, state = adam.update(slope, state)
        return logs + change, state

    logs = jnp.log(start - least)
    state = adam.init(logs)
    for _ in range(steps):
        logs, state = step(logs, state)
    return least + np.exp(logs)


def read_measurements(path: Path) -> np.ndarray:
    """[points, 4] from a file in UTF-8 with a header, and commas, semicolons or tabs."""
    try:
        lines = path.read_text(encoding="utf-8-sig").splitlines()
    except (OSError, UnicodeError) as error:
        raise rj.InputError(f"{path}: cannot be read as UTF-8 text ({error})") from None
    delimiter = max(",;\t", key=next(filter(str.strip, lines), "").count)
    numbered = enumerate(csv.reader(lines, delimiter=delimiter), start=1)
    rows = [(number, row) for number, row in numbered if "".join(row).strip()]
    header = [name.strip().lower() for name in rows[0][1]] if rows else []
    if len(rows) < 2 or not {*COLUMNS} <= {*header}:
        raise rj.InputError(f"{path}: needs the header {','.join(COLUMNS)} first, and then points")

    def point(number: int, row: list[str]) -> np.ndarray:
        try:
            cells = dict(zip(header, row, strict=True))
            return np.asarray_chkfinite([float(cells[name]) for name in COLUMNS])
        except ValueError:
            raise rj.InputError(
                f"{path}, line {number}: {row} needs a finite number, such as -71.5, in each column"
            ) from None

    return np.array([point(*row) for row in rows[1:]])


if __name__ == "__main__":
    try:
        tyro.cli(main)
    except rj.InputError as error:
        sys.exit(str(error))
